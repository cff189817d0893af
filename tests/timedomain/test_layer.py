"""The time-domain layer against the frequency-domain layer, a direct convolution and closed forms."""

import math
from itertools import pairwise

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchchan as tc
from tests.contract.linklevel import mixture
from tests.helpers import SIGMAS, assert_mean, relative_error, scattered, seeded

ARRAYS = {"bs_array": tc.PanelArray(1, 2, "cross")}


def noise(*shape, seed=1):
    return torch.randn(shape, dtype=torch.complex64, generator=seeded(seed))


def one_path(delay=0.0, doppler=0.0, **options):
    return tc.TimeChannelLayer(tc.PathSampler([[1.0]], [[delay]], 3.5e9, doppler=[[doppler]]), **options)


@pytest.mark.parametrize(
    ("sampler", "grid", "options"),
    [
        (tc.CDL("C", 3.5e9, speed=0), tc.OFDMGrid(), {}),
        (tc.TDL("D", 3.5e9, 50e-9, 0), tc.OFDMGrid(3276, 30e3, 2), {"direction": "downlink", "power": "fading"}),
        (tc.CDL("A", 28e9, 10e-9, 0, num_ut=2), tc.OFDMGrid(792, 120e3, 3), {}),
        (
            tc.ChannelSampler(tc.UMi(3.5e9), tc.SingleSector(speed=0)),
            tc.OFDMGrid(217, 15e3, 3, 20e-6),
            {"power": "absolute"},
        ),
    ],
)
def test_equals_the_frequency_domain_without_motion(sampler, grid, options):
    layer = tc.TimeChannelLayer(sampler, grid, **ARRAYS, **options)
    drop = sampler(4, generator=seeded())
    x = noise(4, drop.shape[2], layer.tx_ports, grid.num_symbols, grid.num_subcarriers)
    y = layer.demodulator(layer(layer.modulator(x), drop=drop))
    expected = tc.ChannelLayer(sampler, grid, **ARRAYS, **options)(x, drop=drop)
    assert max(map(relative_error, y, expected)) < 10 ** (-55 / 20)
    assert torch.equal(layer(x, drop=drop), y)


@pytest.mark.parametrize(("direction", "power"), [("uplink", "unit"), ("downlink", "fading")])
def test_is_the_convolution_with_its_taps(direction, power):
    sampler = tc.ChannelSampler(tc.UMi(28e9))
    layer = tc.TimeChannelLayer(sampler, tc.OFDMGrid(48), direction=direction, power=power, max_delay=3e-6, **ARRAYS)
    drop = sampler(scattered(2, ut_velocity=torch.tensor([138.0, 0, 0])), generator=seeded())
    x, start = noise(2, 3 if direction == "uplink" else 2, layer.tx_ports, 1200), torch.tensor([0.0, 10.0])
    samples = torch.arange(0, 1200, 11)
    past = torch.nn.functional.pad(x, (layer.num_taps - 1, 0)).unfold(-1, layer.num_taps, 1).flip(-1)[..., samples, :]
    expected = torch.einsum("britjnl,btjnl->brin", layer.taps(drop, samples, start), past)
    assert relative_error(layer(x, drop=drop, start_time=start)[..., samples], expected) < 1e-4


def test_a_tone_is_delayed_and_shifted():
    layer = one_path(333e-9, 1500.0, power="absolute")
    time = torch.arange(5000, dtype=torch.float64) / layer.sample_rate
    y = layer(torch.exp(2j * math.pi * 1.1e6 * time)[None, None])[0, 0]
    middles = (22 + 274 * torch.arange(14) + 255 / 2) / layer.sample_rate
    clock = time - (middles - layer.grid.times).mean()
    expected = torch.exp(2j * math.pi * (1.1e6 * (time - 333e-9 - layer.latency / layer.sample_rate) + 1500 * clock))
    assert relative_error(y[layer.num_taps :], expected[layer.num_taps :]) < 3e-3


def test_blocks_join_without_a_seam():
    layer = tc.TimeChannelLayer(mixture(), power="fading", **ARRAYS)
    drop, x = layer.sampler(8, generator=seeded()), noise(8, 1, 2500)
    parts = [
        layer(x[..., a:b], drop=drop, history=x[..., :a], start_time=a / layer.sample_rate)
        for a, b in pairwise((0, 7, 8, 1300, 2500))
    ]
    whole = layer(x, drop=drop)
    assert (torch.cat(parts, -1) - whole).abs().max() < 2e-4 * whole.abs().max()


def test_slots_join_on_the_grid():
    with pytest.warns(tc.ValidityWarning):
        one, two = (one_path(5e-6, 700.0, grid=tc.OFDMGrid(num_symbols=n), power="fading") for n in (14, 28))
    drop, x = one.sampler(1), noise(1, 1, 28, 132)
    second = one(x[..., 14:, :], drop=drop, history=x[..., :14, :], start_time=one.grid.duration)
    assert relative_error(second, two(x, drop=drop)[..., 14:, :]) < 2e-4


def test_doppler_gives_the_expected_interference_between_subcarriers():
    layer = one_path(doppler=1500.0, power="fading")
    drop, x = layer.sampler(16), noise(16, 1, 14, 132)
    y, plain = layer(x, drop=drop), layer.response(drop)[:, 0, 0] * x
    kept = math.sin(math.pi * 0.05) / (math.pi * 0.05)
    assert complex((y * plain.conj()).sum() / plain.norm() ** 2) == pytest.approx(kept, abs=3e-3)
    assert relative_error(y - kept * plain + plain, plain) ** 2 == pytest.approx(1 - kept**2, rel=0.05)


def test_a_short_prefix_warns_and_symbols_interfere():
    with pytest.warns(tc.ValidityWarning, match="interfere"):
        layer = one_path(40 / 7.68e6, power="fading")
    x = noise(200, 1, 14, 132)
    x[..., 6, :] = 0
    leaked = layer(x)[..., 6, :].abs().square().mean()
    assert float(leaked) == pytest.approx((40 - 18) / 256, rel=0.1)


def test_paths_past_max_delay_are_lost_and_do_not_wrap():
    with pytest.warns(tc.ValidityWarning, match="max_delay"):
        layer = one_path(50e-6, grid=tc.OFDMGrid(num_symbols=1), max_delay=1e-6)
    assert not layer(noise(1, 1, 600)).any()


@pytest.mark.parametrize("power", ["unit", "absolute"])
def test_snr_is_per_subcarrier(power):
    layer = tc.TimeChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9)), power=power)
    drop = layer.sampler(8, generator=seeded())
    y = layer(torch.zeros(8, 1, 14, 132), drop=drop, snr_db=10.0, generator=seeded())
    assert_mean(y.abs().square() / layer.response(drop).abs().square().flatten(1).mean(1).view(-1, 1, 1, 1), 0.1)


def test_gradients():
    def send(x, samples):
        sampler = tc.PathSampler([[1.0, 0.5j]], samples / 3.84e6, 3.5e9, doppler=[[100.0, -300.0]]).double()
        return tc.TimeChannelLayer(sampler, tc.OFDMGrid(12), max_delay=2e-6)(x)

    inputs = noise(1, 1, 12).to(torch.complex128), torch.tensor([[0.3, 2.6]], dtype=torch.float64)
    assert torch.autograd.gradcheck(send, tuple(value.requires_grad_() for value in inputs), fast_mode=True)


class Largest(TorchDispatchMode):
    elements = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor):
            self.elements = max(self.elements, result.untyped_storage().nbytes() // 8)
        return result


@pytest.mark.parametrize("max_delay", [1e-6, 30e-6])
def test_no_tensor_has_samples_taps_and_port_pairs(max_delay):
    array = tc.PanelArray(2, 2, "cross")
    layer = tc.TimeChannelLayer(tc.CDL("C", 3.5e9), bs_array=array, ut_array=array, max_delay=max_delay)
    x = noise(1, 8, 40000)
    with Largest() as largest:
        layer(x)
    assert largest.elements < 3 * x.numel()


def test_bad_input():
    layer, x = one_path(), noise(2, 1, 100)
    drop = layer.sampler(2)
    for call, message in (
        (lambda: layer(noise(2, 3, 100)), "takes samples"),
        (lambda: layer(x[..., :0]), "takes samples"),
        (lambda: layer(x, history=x), "same drop"),
        (lambda: layer(x, drop=drop, history=x), "seam"),
        (lambda: layer(x, drop=drop, history=x[:1]), "history has shape"),
        (lambda: one_path(max_delay=3), "Did you mean 3e-6"),
        (lambda: one_path(max_doppler=1e7), "too fast"),
        (lambda: one_path(options=[tc.BeamSquint()]), "BeamSquint"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(tc.ValidityWarning, match="fft_size"):
        one_path(fft_size=132)


@pytest.mark.parametrize("option", [tc.AbsoluteDelay, lambda: tc.Mobility(3, 1.0)])
def test_follows_the_samplers_options(option):
    sampler = tc.ChannelSampler(tc.RMa(2e9), tc.SingleSector(speed=1), options=[option()])
    grid = tc.OFDMGrid(48, 15e3, 2, 40e-6)
    drop, x = sampler(8, generator=seeded()), noise(8, 1, 2, 48)
    expected = tc.ChannelLayer(sampler, grid)(x, drop=drop, start_time=2.5)
    assert relative_error(tc.TimeChannelLayer(sampler, grid)(x, drop=drop, start_time=2.5), expected) < 3e-3


@pytest.mark.parametrize("kind", [tc.UMa, tc.RMa, tc.SMa, tc.InF])
@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
def test_default_max_delay_covers_the_tail(kind):
    layer = tc.TimeChannelLayer(tc.ChannelSampler(kind(3.5e9), tc.SingleSector()))
    rays = layer.sampler(3000, generator=seeded()).rays
    lost = (rays.power.sum(-1) * (rays.delay > layer.max_delay)).sum(-1)
    assert int((lost > 1e-4).sum()) <= 1.8 + SIGMAS * math.sqrt(1.8)  # 6 in 10,000

"""What `ChannelLayer` promises of shapes, power, noise, time and direction."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchchan as tc

from ..helpers import assert_mean, one_link, relative_error, scattered, seeded

pytestmark = pytest.mark.filterwarnings("ignore:The cyclic prefix")
PURE_LOS = {"los": {"k_mean_db": 100, "k_std_db": 0}}


def make(bs=(1, 2, "cross"), ut=(1, 1, "vh"), grid=(36, 30e3, 3), scenario=None, **arguments):
    sampler = tc.ChannelSampler(scenario or tc.UMa(3.5e9), tc.SingleSector(speed=(0, 30)))
    return tc.ChannelLayer(sampler, tc.OFDMGrid(*grid), tc.PanelArray(*bs, "sector"), tc.PanelArray(*ut), **arguments)


def symbols(*shape, dtype=torch.complex64):
    return torch.randn(shape, dtype=dtype, generator=seeded(9))


@given(
    bs=st.sampled_from([(1, 1, "v"), (1, 2, "cross"), (4, 4, "cross")]),
    ut=st.sampled_from([(1, 1, "v"), (1, 2, "vh"), (2, 7, "vh")]),
    sizes=st.tuples(*[st.integers(1, 3)] * 3),
    grid=st.tuples(st.sampled_from([1, 7, 31, 48]), st.just(30e3), st.sampled_from([1, 2, 9])),
    direction=st.sampled_from(["uplink", "downlink"]),
    power=st.sampled_from(["unit", "fading", "absolute"]),
)
def test_y_is_h_x_and_paths_give_h(bs, ut, sizes, grid, direction, power):
    layer = make(bs, ut, grid, direction=direction, power=power).double()
    drop = layer.sampler(scattered(*sizes), generator=seeded())
    h = layer.response(drop, 0.25)
    rx, tx = sizes[1:] if direction == "uplink" else sizes[:0:-1]
    assert h.shape == (sizes[0], rx, layer.rx_ports, tx, layer.tx_ports, grid[2], grid[0])
    x = symbols(sizes[0], *h.shape[3:], dtype=h.dtype)
    assert relative_error(layer(x, drop=drop, start_time=0.25), torch.einsum("brptqsf,btqsf->brpsf", h, x)) < 1e-10
    gains, delays = layer.paths(drop, layer.grid.times + 0.25)
    tones = torch.exp(-2j * math.pi * delays[..., None] * layer.grid.frequencies)
    assert relative_error(torch.einsum("brptqns,brtnf->brptqsf", gains, tones), h) < 1e-9
    if power == "unit":
        torch.testing.assert_close(h.abs().square().mean((2, 4, 5, 6)), torch.ones_like(delays[..., 0]))


def test_the_device_axis_may_be_left_out():
    layer, x = make(), symbols(5, 2, 3, 36)
    y = layer(x, generator=seeded())
    assert y.shape == (5, 4, 3, 36)
    assert torch.equal(y, layer(x[:, None], generator=seeded())[:, 0])
    assert tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))(torch.ones(2, 1, 14, 132)).shape == (2, 1, 14, 132)


def test_uplink_is_the_transpose_of_downlink():
    drop = make().sampler(scattered(2), generator=seeded())
    assert torch.equal(make().response(drop), make(direction="DownLink").response(drop).permute(0, 3, 4, 1, 2, 5, 6))


def test_power_modes():
    drop = make().sampler(4000, generator=seeded())
    fading, absolute = make(power="fading").response(drop), make(power="absolute").response(drop)
    step_12 = 10 ** ((drop.lsp.sf_db - drop.pathloss_db) / 20)
    assert relative_error(absolute / step_12.view(-1, 1, 1, 1, 1, 1, 1), fading) < 1e-5
    isotropic = tc.ChannelLayer(make().sampler, tc.OFDMGrid(1, 30e3, 1), tc.PanelArray(), power="fading")
    assert_mean(isotropic.response(drop).abs().square().flatten() / drop.rays.power.sum((-2, -1)).flatten(), 1)


@pytest.mark.parametrize("start", [0.0, 10.0])
def test_consecutive_slots_join_and_float32_keeps_up(start):
    slot, double = (make(grid=(24, 120e3, n), scenario=tc.UMa(28e9), power="fading") for n in (14, 28))
    drop = slot.sampler(one_link(16, ut_velocity=torch.tensor([0.6, 0.8, 0]) * 500 / 3.6), generator=seeded())
    joined = torch.cat([slot.response(drop, start), slot.response(drop, start + slot.grid.duration)], -2)
    assert relative_error(joined, double.response(drop, start)) < 1e-4
    assert relative_error(joined, double.double().response(drop, start)) < 1e-4


def test_long_grids_and_a_start_time_per_sample():
    layer = make(grid=(4, 15e3, 3000), scenario=tc.UMa(28e9), power="fading")
    drop, starts = layer.sampler(2, generator=seeded()), torch.tensor([1.0, 7.5])
    h = layer.response(drop, starts)
    for sample, start in enumerate(starts.tolist()):
        assert relative_error(h[sample], layer.double().response(drop, start)[sample]) < 1e-4


def test_doppler_of_the_los_ray():
    layer = make(scenario=tc.UMa(3e9, overrides=PURE_LOS), power="fading")
    drop = layer.sampler(one_link(1, 100, 1.5, los=True, ut_velocity=torch.tensor([-500 / 3.6, 0, 0])))
    gains, _ = layer.paths(drop, [0.0, 1e-4])
    turn = (gains[0, 0, 0, 0, 0, 0, 1] / gains[0, 0, 0, 0, 0, 0, 0]).angle()
    assert float(turn) == pytest.approx(2 * math.pi * (500 / 3.6 / 0.1) * 1e-4, rel=1e-4)


def test_a_slot_lasts_half_a_millisecond():
    grid = tc.OFDMGrid(12, 30e3, 15)
    assert float(grid.times[14]) == pytest.approx(0.5e-3)
    assert grid.frequencies[[0, 6, 11]].tolist() == [-180e3, 0, 150e3]


@pytest.mark.parametrize("power", ["unit", "fading", "absolute"])
def test_snr_refers_to_each_receivers_strongest_link(power):
    layer = make(grid=(600, 30e3, 4), direction="downlink", power=power)
    sites = torch.tensor([[0.0, 0, 25], [3000, 0, 25]]).expand(3, 2, 3)
    topology = tc.Topology(sites, torch.tensor([[[600.0, 0, 1.5], [2900, 0, 1.5]]]), indoor=True, los=False)
    drop, snr_db = layer.sampler(topology, generator=seeded()), torch.tensor([10.0, -5, 30])
    assert drop.pathloss_db.max() > 140
    noise = layer(torch.zeros(3, 2, 4, 4, 600), drop=drop, snr_db=snr_db, generator=seeded()).to(torch.complex128)
    strongest = layer.response(drop).to(torch.complex128).abs().square().mean((2, 4, 5, 6)).amax(2)
    scaled = noise / (strongest / 10 ** (snr_db[:, None] / 10)).sqrt()[..., None, None, None]
    for receiver in scaled.flatten(0, 1):
        assert_mean(receiver.abs().square(), 1)
    assert_mean((scaled * scaled).real, 0)


@pytest.mark.parametrize("level", [2e-13, [2e-13] * 8, torch.tensor(2e-13)])
def test_noise_power_sets_the_noise_outright(level):
    noise = make(power="absolute")(torch.zeros(8, 2, 3, 36), noise_power=level, generator=seeded())
    assert_mean(noise.abs().square() / 2e-13, 1)


@pytest.mark.parametrize("level", [0.3, torch.tensor(0.3)])
def test_the_noise_is_the_generators_normal_values_at_that_power(level):
    layer = make()
    noise = layer(torch.zeros(2, 2, 3, 36), drop=layer.sampler(2), noise_power=level, generator=seeded())
    expected = math.sqrt(0.3 / 2) * torch.randn(*noise.shape, 2, generator=seeded())
    torch.testing.assert_close(torch.view_as_real(noise), expected)


def test_pure_los_has_the_full_array_gain_at_the_true_angle():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9, overrides=PURE_LOS))
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(1, 30e3, 1), tc.PanelArray(1, 16), tc.PanelArray(2, 2), power="fading")
    topology = tc.Topology(torch.tensor([[[0, 0, 10.0]]]), torch.tensor([[[100 * 3**0.5, 100, 10.0]]]), los=True)
    h = layer.response(sampler(topology, generator=seeded()))[0, 0, :, 0, :, 0, 0]
    assert float(torch.linalg.matrix_norm(h, 2) ** 2) == pytest.approx(16 * 4, rel=1e-3)
    azimuths = torch.arange(-90.0, 91)
    beams = torch.exp(-1j * math.pi * torch.arange(16) * azimuths.deg2rad().sin()[:, None])
    assert azimuths[(beams @ h[:, 0]).abs().argmax()] == 30


def test_128_elements_on_32_ports():
    panel = tc.PanelArray(8, 8, "cross", "sector", spacing=(0.8, 0.5), ports=(2, 8), downtilt_deg=12, pan_deg=0)
    assert (panel.num_ports, panel.port_shape) == (32, (1, 1, 2, 8, 2))
    free = tc.AntennaArray(panel.positions, "cross", "sector", weights=panel.weights)
    zenith = torch.arange(60.0, 140).deg2rad()
    fields = panel(zenith, torch.tensor(0.3))
    assert relative_error(fields, free(zenith, torch.tensor(0.3))) < 1e-5
    isotropic = tc.PanelArray(10, 1, ports=(1, 1), downtilt_deg=12)(zenith, torch.tensor(0.0))[:, 0, 0].abs()
    assert (60 + int(isotropic.argmax()), float(isotropic.max() ** 2)) == (102, pytest.approx(10))


def test_a_pattern_of_ones_own():
    class Circular(torch.nn.Module):
        def forward(self, zenith, azimuth):
            return zenith.sin() + 0j, 1j * zenith.sin()

    class Dipole(torch.nn.Module):
        def forward(self, zenith, azimuth):
            return zenith.sin()

    drop, grid = make().sampler(scattered(), generator=seeded()), tc.OFDMGrid(4, 30e3, 2)
    circular, pair = (
        tc.ChannelLayer(make().sampler, grid, array, power="fading").response(drop)
        for array in (tc.PanelArray(element=Circular()), tc.PanelArray(1, 1, "vh", Dipole()))
    )
    assert relative_error(circular[:, :, 0], pair[:, :, 0] + 1j * pair[:, :, 1]) < 1e-5


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_a_reused_output(direction):
    layer = make(direction=direction)
    first, second = (layer.sampler(scattered(2, seed=seed)) for seed in (0, 1))
    out = layer.response(first)
    assert layer.response(second, out=out).data_ptr() == out.data_ptr()
    assert torch.equal(out, layer.response(second))


def test_a_large_result_is_reused_only_once_nothing_refers_to_it():
    layer = make((8, 8, "cross"), grid=(1200, 30e3, 4))
    h = layer.response(layer.sampler(1))
    address, kept, expected = h.data_ptr(), h[..., :9].numpy(), h[..., :9].clone()
    del h
    others = [layer.response(layer.sampler(1)) for _ in range(3)]
    assert address not in [other.data_ptr() for other in others]
    assert torch.equal(torch.from_numpy(kept), expected)
    del kept
    assert layer.response(layer.sampler(1)).data_ptr() == address


def test_large_results_equal_those_that_track_gradients():
    layer = make((8, 8, "cross"), grid=(1200, 30e3, 4))
    drop = layer.sampler(scattered(1, 1, 2, dtype=torch.float32), generator=seeded())
    turned = drop.topology.replace(bs_orientation=drop.topology.bs_orientation.clone().requires_grad_())
    assert relative_error(layer.response(drop), layer.response(drop.replace(topology=turned))) < 1e-6

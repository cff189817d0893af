"""The layer's own arguments: arrays per BS, assignments, links without paths, and sizes that do not fit."""

import re
import subprocess
import sys

import pytest
import torch

import torchchan as tc
from torchchan import config

from ..helpers import ROOT, relative_error, scattered, seeded

GRID = tc.OFDMGrid(12, 30e3, 2)


def arrays():
    macro, small = tc.PanelArray(4, 1, "cross", "sector", ports=(1, 1), downtilt_deg=12), tc.PanelArray(1, 2)
    return [macro, small, macro]


@pytest.mark.parametrize("attachment", [None, tc.Attachment(interferers=1)])
@pytest.mark.parametrize(
    ("options", "layer_options"), [([], []), ([], [tc.BeamSquint()]), ([tc.Mobility(2, 1e-3)], [tc.BeamSquint()])]
)
def test_each_link_goes_through_the_array_of_its_bs(attachment, options, layer_options):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), attachment=attachment, options=options)
    drop, given = sampler(scattered(2, 3, 4), generator=seeded()), arrays()

    def response(array):
        layer = tc.ChannelLayer(sampler, GRID, array, power="absolute", options=layer_options)
        return layer.response(drop, 4e-4).movedim(3, 2)  # [B, bs, ut, ...]

    index = torch.arange(3).view(1, 3, 1) if attachment is None else drop.bs_index
    expected = torch.where((index == 1)[..., None, None, None, None], response(given[1]), response(given[0]))
    assert (index == 1).any() and relative_error(response(given), expected) < 1e-5


@pytest.mark.parametrize("kind", [tc.ChannelLayer, tc.TimeChannelLayer])
@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
def test_each_bs_receives_through_its_own_array(kind):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), attachment=tc.Attachment(interferers=1))
    drop, given, x = sampler(scattered(2, 3, 4), generator=seeded()), arrays(), torch.ones(2, 4, 1, 2, 12)
    expected = torch.stack([kind(sampler, GRID, array)(x, drop=drop)[:, bs] for bs, array in enumerate(given)], 1)
    assert relative_error(kind(sampler, GRID, given)(x, drop=drop), expected) < 1e-5


def test_a_list_of_arrays_is_checked_and_can_come_from_a_config():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9))
    with pytest.raises(ValueError, match=r"\[1, 2\] ports"):
        tc.ChannelLayer(sampler, GRID, [tc.PanelArray(), tc.PanelArray(1, 2)])
    with pytest.raises(ValueError, match="3 arrays, but the drop's topology has 1 BSs"):
        tc.ChannelLayer(sampler, GRID, arrays()).response(sampler(1))
    tdl = {"class_path": "torchchan.TDL", "init_args": {"model": "A", "carrier_frequency": 2e9}}
    arguments = {"sampler": tdl, "bs_array": [{"class_path": "torchchan.PanelArray"}] * 2}
    assert len(config.build({"class_path": "torchchan.ChannelLayer", "init_args": arguments}).bs_array) == 2


@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
def test_what_is_assigned_to_a_layer_is_applied():
    given = {
        "sampler": tc.ChannelSampler(tc.UMi(28e9)),
        "grid": tc.OFDMGrid(24, 120e3, 3),
        "bs_array": [tc.PanelArray(1, 8)],
        "ut_array": tc.PanelArray(2),
        "direction": "Downlink",
        "power": "fading",
    }
    edited, made = tc.ChannelLayer(tc.TDL("A", 2e9)), tc.ChannelLayer(**given, options=[tc.BeamSquint()])
    for name, value in given.items():
        setattr(edited, name, value)
    edited.options.append(tc.BeamSquint())
    x = torch.ones(2, 8, 3, 24)
    assert torch.equal(edited(x, generator=seeded()), made(x, generator=seeded()))
    edited.sampler = torch.compile(edited.sampler, backend="eager")
    with pytest.raises(ValueError, match="direction='up'"):
        edited.direction = "up"


def test_what_others_were_derived_from_cannot_be_assigned():
    layer = tc.TimeChannelLayer(tc.TDL("A", 2e9))
    fixed = {
        layer: ("sampler", "grid", "options", "max_delay", "max_doppler", "latency", "num_taps", "sample_rate"),
        layer.grid: ("subcarrier_spacing", "num_subcarriers", "num_symbols", "cyclic_prefix", "times", "frequencies"),
        layer.demodulator: ("fft_size", "latency", "window_delay", "prefix_lengths"),
    }
    for module, names in fixed.items():
        for name in names:
            with pytest.raises(AttributeError, match="Make a new"):
                setattr(module, name, getattr(module, name))
    with pytest.raises(AttributeError, match="Make a new"):
        layer.options.append(tc.BeamSquint())


@pytest.mark.parametrize("kind", [tc.ChannelLayer, tc.TimeChannelLayer])
@pytest.mark.parametrize("power", ["unit", "fading", "absolute"])
def test_a_link_without_paths_harms_no_gradient(kind, power):
    def gradients(rows):
        positions = torch.nn.Parameter(torch.tensor([[0, 0.0, 0], [0, 0.5, 0.1]]))
        gains = torch.tensor([[1e-5, 2e-5j], [0, 0]])
        sampler = tc.PathSampler(gains, [[0, 1e-7]] * 2, 3.5e9, angles=torch.tensor([[1.0], [2.0]]).expand(2, 2, 4))
        layer = kind(sampler, GRID, tc.AntennaArray(positions), power=power)
        snr_db = torch.tensor(300.0, requires_grad=True)
        y = layer(torch.ones(len(rows), 1, 2, 12), drop=sampler.drop(rows), snr_db=snr_db, generator=seeded())
        return torch.autograd.grad(y.real.sum(), (positions, snr_db))

    (both, level), (alone, _) = gradients([0, 1]), gradients([0])
    assert level.isfinite() and relative_error(both, alone) < 1e-4


def test_a_factory_hall_with_the_default_element_gets_a_warning():
    sampler = tc.ChannelSampler(tc.InF(3.5e9), tc.FactoryHall())
    with pytest.warns(tc.ValidityWarning, match="isotropic"):
        tc.ChannelLayer(sampler)


def test_a_device_mismatch_names_the_way_to_several_gpus():
    with pytest.raises(ValueError, match=r"DistributedDataParallel.*nn\.DataParallel is not supported"):
        tc.ChannelLayer(tc.TDL("A", 2e9))(torch.ones(1, 1, 14, 132, device="meta"))


CAPPED = """
import resource, torchchan as tc
resource.setrlimit(resource.RLIMIT_AS, (int(open("/proc/self/statm").read().split()[0]) * 4096 + 2**29,) * 2)
layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(3276), tc.PanelArray(8, 8))
for batch in (500_000, 100, 20):
    try:
        layer.response(layer.sampler(batch))
    except (ValueError, RuntimeError, MemoryError) as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_a_batch_that_does_not_fit_says_its_size_and_what_to_reduce():
    run = subprocess.run([sys.executable, "-c", CAPPED], cwd=ROOT, capture_output=True, text=True, check=True)
    messages = run.stdout.splitlines()
    assert len(messages) == 3
    for message, size in zip(messages, ("500,?000", "100", "20"), strict=True):
        assert re.search(f"{size}.*smaller batch_size", message) and re.search("GB|[GM]iB", message), message


@pytest.mark.parametrize("kind", [tc.ChannelLayer, tc.TimeChannelLayer])
def test_a_layer_computes_on_the_cpu_for_an_apple_gpu(kind):
    from ..setups.fake_mps import apple_silicon

    def run(device):
        layer, x = kind(tc.CDL("C", 3.5e9), GRID).to(device), torch.ones(2, 1, 2, 12, device=device, requires_grad=True)
        snr_db, start = (torch.tensor(values, device=device) for values in ([10.0, 20.0], [0.0, 1e-3]))
        y = layer(x, snr_db=snr_db, start_time=start, generator=seeded())
        assert (layer.device.type, y.device.type, y.dtype) == ("cpu", device, torch.complex64)
        return y.cpu(), torch.autograd.grad(y.abs().sum(), x)[0].cpu()

    with apple_silicon():
        emulated = run("mps")
    torch.testing.assert_close(emulated, run("cpu"))

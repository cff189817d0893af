"""Our channels inside Sionna's blocks."""

import pytest
import torch

import torchchan as tc
from tests.helpers import relative_error, scattered, seeded

phy = pytest.importorskip("sionna.phy")
from sionna.phy.channel import tr38901  # noqa: E402

from torchchan.sionna import SionnaChannel, from_sionna_array, port_order  # noqa: E402

CARRIER = 3.5e9


def panel(rows, cols, kind, pattern="38.901", **options):
    return tr38901.PanelArray(rows, cols, "single" if len(kind) == 1 else "dual", kind, pattern, CARRIER, **options)


@pytest.mark.parametrize("kind", ["V", "H", "VH", "cross"])
def test_port_order(kind):
    theirs = panel(2, 3, kind, num_rows=2, num_cols=3, element_vertical_spacing=0.8, panel_horizontal_spacing=2.5)
    ours = from_sionna_array(theirs)
    zenith, azimuth = torch.rand(2, 9, generator=seeded()) * 3
    direction = torch.stack((zenith.sin() * azimuth.cos(), zenith.sin() * azimuth.sin(), zenith.cos()), -1)
    expected = torch.exp(2j * torch.pi * (direction @ theirs.ant_pos.T) * CARRIER / 299792458)[..., None]
    expected = expected.repeat(1, 1, 2)
    expected[:, theirs.ant_ind_pol1] *= torch.stack(theirs.ant_pol1.field(zenith, azimuth), -1)[:, None]
    if len(kind) > 1:
        expected[:, theirs.ant_ind_pol2] *= torch.stack(theirs.ant_pol2.field(zenith, azimuth), -1)[:, None]
    assert relative_error(ours(zenith, azimuth)[:, port_order(ours)], expected) < 1e-4


@pytest.mark.parametrize(("polarization", "ports"), [("single", 8), ("dual", 16)])
def test_handheld(polarization, ports):
    theirs = tr38901.HandheldUTArray(7e9, polarization, port_power_offsets_db=torch.arange(ports) / 4)
    ours = from_sionna_array(theirs)
    zenith, azimuth = torch.rand(2, 50, generator=seeded()) * torch.tensor([[3], [6]])
    direction = torch.stack((zenith.sin() * azimuth.cos(), zenith.sin() * azimuth.sin(), zenith.cos()), -1)
    phase = torch.exp(2j * torch.pi * (direction @ theirs.ant_pos.T) * 7e9 / 3e8)
    expected = theirs.element_field(zenith, azimuth).transpose(0, 1) * phase[..., None]
    assert relative_error(ours(zenith, azimuth)[:, port_order(ours)], expected) < 1e-4


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_ofdm_channel_applies_our_response(direction):
    grid = phy.ofdm.ResourceGrid(4, 64, 30e3, cyclic_prefix_length=8)
    model = SionnaChannel(tc.CDL("C", CARRIER, speed=30), panel(1, 1, "cross"), panel(2, 2, "cross"), direction)
    h = phy.channel.GenerateOFDMChannel(model, grid)(3)
    bs, ut = model.layer.bs_array, model.layer.ut_array
    layer = tc.ChannelLayer(model.layer.sampler, tc.OFDMGrid(64, 30e3, 4, 1 / 8 / 30e3), bs, ut, direction, "absolute")
    rx, tx = map(port_order, (bs, ut) if direction == "uplink" else (ut, bs))
    assert relative_error(h, layer.response(model.drop)[:, :, rx][:, :, :, :, tx]) < 1e-4


def test_time_channel_seed_and_precision():
    model = SionnaChannel(tc.ChannelLayer(tc.TDL("A", CARRIER), bs_array=tc.PanelArray(1, 2)), precision="double")
    channel = phy.channel.TimeChannel(model, 1e6, 50, precision="double")
    x = torch.ones(3, 1, 1, 50, dtype=torch.complex128)
    results = []
    for seed in (1, 1, 2):
        with torch.random.fork_rng():
            phy.config.seed = seed
            results.append(channel(x))
    assert results[0].shape[:3] == (3, 1, 2) and model(1, 1, 1.0)[0].dtype == torch.complex128
    assert torch.equal(results[0], results[1]) and not torch.equal(results[0], results[2])


def test_set_topology():
    model = SionnaChannel(tc.ChannelSampler(tc.UMi(CARRIER)), panel(1, 1, "V"), panel(1, 2, "cross"), "uplink")
    given = phy.channel.gen_single_sector_topology(5, 3, "umi")
    model.set_topology(*given, los=False)
    gains, delays = model(None, 2, 1e4)
    assert gains.shape[:5] == (5, 1, 4, 3, 1) and delays.shape[:3] == (5, 1, 3)
    assert torch.equal(model.drop.topology.ut_position, given[0]) and not model.drop.los.any()
    model.set_topology(ut_velocities=torch.ones(5, 3, 3), los="random")
    model(None, 1, 1.0)
    assert torch.equal(model.drop.topology.indoor, given[5]) and model.drop.topology.los is None
    model.set_topology(scattered(2))
    assert model(None, 1, 1.0)[1].shape[:3] == (2, 2, 3)


def test_bad_input():
    sampler = tc.CDL("A", CARRIER)
    with pytest.raises(ValueError, match="its own arrays"):
        SionnaChannel(tc.ChannelLayer(sampler), direction="downlink")
    with pytest.raises(TypeError, match="must be a Sampler"):
        SionnaChannel(tc.UMa(CARRIER))
    with pytest.raises(TypeError, match="An array must be"):
        SionnaChannel(sampler, 4)
    with pytest.raises(ValueError, match="needs ut_loc"):
        SionnaChannel(sampler).set_topology(los=True)


def test_the_gains_follow_a_track():
    sampler = tc.ChannelSampler(tc.UMi(28e9), options=[tc.Mobility(21, 0.1)])
    model = SionnaChannel(sampler, bs_array=tc.PanelArray())
    bs, start = torch.tensor([0, 0, 10.0]), torch.tensor([50, -8, 1.5])
    model.set_topology(tc.Topology(bs[None, None], start[None, None], ut_velocity=[0, 8.0, 0], los=True))
    direct = model(1, 200, 100.0)[0][0, 0, 0, 0, 0, 0]
    distance = ((start - bs).double() + torch.arange(200.0).double()[:, None] * torch.tensor([0, 8, 0]) / 100).norm(
        dim=-1
    )
    assert (direct * torch.exp(2j * torch.pi * distance * 28e9 / 3e8)).angle().abs().max() < 0.01

"""CDL, TDL, InF and the time domain against Sionna's."""

import math

import pytest
import torch

import torchchan as tc
from tests.helpers import SIGMAS, assert_mean, relative_error, seeded

phy = pytest.importorskip("sionna.phy")
from sionna.phy.channel import tr38901  # noqa: E402

from torchchan.sionna import SionnaChannel  # noqa: E402

CARRIER = 3.5e9


@pytest.fixture(autouse=True)
def seed():
    with torch.random.fork_rng():
        phy.config.seed = 5
        yield


def assert_same_covariance(one, other):
    """Of samples [B, n], within the standard error of each entry."""
    products = [values[:, :, None] * values[:, None].conj() for values in (one, other)]
    error = sum(product.var(0) / len(product) for product in products).sqrt()
    assert ((products[0].mean(0) - products[1].mean(0)).abs() <= SIGMAS * error).all()


def response(model, batch):
    """At two times and two frequencies, [B, n]."""
    return phy.channel.cir_to_ofdm_channel(torch.tensor([0, 1.5e6]), *model(batch, 2, 1e3)).flatten(1)


@pytest.mark.parametrize(("model", "direction"), [(m, "uplink") for m in "ACE"] + [(m, "downlink") for m in "BD"])
def test_cdl(model, direction):
    ut = tr38901.AntennaArray(1, 1, "dual", "VH", "38.901", CARRIER)
    bs = tr38901.AntennaArray(2, 2, "dual", "cross", "38.901", CARRIER)
    turn, velocity = torch.tensor([0.3, 0.2, 0.1]), torch.tensor([0, 20.0, 0])
    theirs = tr38901.CDL(model, 100e-9, CARRIER, ut, bs, direction, bs_orientation=turn, ut_velocity=velocity)
    ours = SionnaChannel(tc.CDL(model, CARRIER, 100e-9, 20, heading_deg=90, bs_orientation=turn), ut, bs, direction)
    assert_same_covariance(response(ours, 600), response(theirs, 600))


@pytest.mark.parametrize("model", [*"ABCDE", "A10", "A30", "B100", "C60", "C300", "D10", "D30"])
def test_tdl(model):
    spread = 100e-9 if len(model) == 1 else None
    theirs = tr38901.TDL(model, spread, CARRIER, min_speed=10, max_speed=30, num_rx_ant=2)
    ours = SionnaChannel(tc.TDL(model, CARRIER, spread, (10, 30)), bs_array=tc.PanelArray(1, 2))
    assert_same_covariance(response(ours, 1000), response(theirs, 1000))
    first = int(model[0] in "DE")
    power = ours.drop.rays.power[0].sum(-1).flatten()
    assert relative_error(ours.drop.rays.delay[0, 0, 0, first:] * 1e9, theirs.delays * 1e9) < 1e-3
    assert (
        relative_error(torch.cat((power[: first + 1].sum(0, True), power[first + 1 :])), theirs.mean_powers.real) < 1e-5
    )


def test_time_domain():
    sampler = tc.CDL("C", CARRIER, speed=100)
    layer = tc.TimeChannelLayer(sampler, tc.OFDMGrid(48, 30e3, 2), tc.PanelArray(1, 2), power="fading")
    drop = sampler(2, generator=seeded())
    spectrum = torch.randn(2, 1, 1, 600, dtype=torch.complex64, generator=seeded())
    x = torch.fft.ifft(spectrum * (torch.fft.fftfreq(600).abs() < 0.18)) * torch.hann_window(600)
    # Sionna's sinc has no window, so it needs many taps, and its output starts that much earlier.
    reach, skip = 300, 300 - layer.latency
    times = (torch.arange(600 + 2 * reach, dtype=torch.float64) - skip - layer._origin) / layer.sample_rate
    taps = phy.channel.cir_to_time_channel(layer.sample_rate, *layer.paths(drop, times), -reach, reach)
    expected = phy.channel.ApplyTimeChannel(600, 2 * reach + 1)(x, taps)[..., skip : skip + 600]
    assert relative_error(layer(x, drop=drop), expected) < 10 ** (-55 / 20)


def test_modulator():
    x = torch.randn(2, 3, 64, dtype=torch.complex64, generator=seeded())
    ours = tc.OFDMModulator(tc.OFDMGrid(64, 30e3, 3, 6 / 64 / 30e3), 64)
    assert relative_error(ours(x), phy.ofdm.OFDMModulator(6)(x)) < 1e-6


@pytest.mark.parametrize("kind", ["SL", "DL", "SH", "DH"])
def test_factory(kind):
    antenna = tr38901.Antenna("single", "V", "omni", CARRIER)
    theirs, sampler = (
        tr38901.InF(CARRIER, antenna, antenna, "uplink", kind),
        tc.ChannelSampler(tc.InF(CARRIER, kind=kind)),
    )
    ut = torch.rand(5000, 1, 3, generator=seeded()) ** 3 * torch.tensor([55, 25, 0]) + torch.tensor([1.5, 0, 1.5])
    bs = torch.tensor([0, 0, 8.0 if kind[1] == "H" else 1.5]).repeat(5000, 1, 1)
    zero, indoor = torch.zeros_like(ut), torch.ones(5000, 1, dtype=torch.bool)
    theirs.set_topology(ut, bs, zero, zero, zero, indoor)
    scenario = theirs._scenario
    assert_mean(sampler.links(tc.Topology(bs, ut), generator=seeded()).los.float() - scenario.los_probability, 0)
    links = sampler.links(tc.Topology(bs, ut, los=scenario.los), generator=seeded())
    assert (links.pathloss_db - scenario.basic_pathloss).abs().max() < 1e-3
    lsp = theirs._lsp_sampler()
    for name in ("ds", "asd", "asa", "zsd", "zsa"):
        value = getattr(lsp, name) * (1 if name == "ds" else math.pi / 180)
        assert_mean((getattr(links.lsp, name) / value).log(), 0)

"""Statistics, against closed forms and literal transcriptions."""

import math

import numpy as np
import pytest
import torch

import torchchan as tc
from torchchan import stats

from ..helpers import assert_mean, one_link, scattered, seeded


def annex_a(angle, power, rotations=20000):
    """TR 25.996 (A-4) to (A-6), searched over rotations."""

    def wrapped(value):
        return np.mod(value + np.pi, 2 * np.pi) - np.pi

    turned = wrapped(angle + np.linspace(0, 2 * np.pi, rotations)[:, None])
    mean = (turned * power).sum(1, keepdims=True) / power.sum()
    return np.sqrt((wrapped(turned - mean) ** 2 * power).sum(1) / power.sum()).min()


@pytest.mark.parametrize("width", [1e-3, 0.3, 1.5, 20])
def test_angle_spreads_are_those_of_the_annexes(width):
    rng = np.random.default_rng(0)
    angle, power = rng.normal(np.pi, width, (12, 15)), rng.exponential(1e-12, (12, 15)) * (rng.random((12, 15)) > 0.2)
    tensors = torch.tensor(angle, dtype=torch.float32), torch.tensor(power, dtype=torch.float32)
    circular = [annex_a(*link) for link in zip(angle, power, strict=True)]
    logarithmic = np.sqrt(-2 * np.log(abs((np.exp(1j * angle) * power).sum(1) / power.sum(1))))
    np.testing.assert_allclose(stats.angle_spread(*tensors), circular, rtol=1e-3)
    np.testing.assert_allclose(stats.angle_spread(*tensors, "38.901"), logarithmic, rtol=1e-3)


def test_spreads_in_closed_form():
    assert stats.delay_spread(torch.tensor([1e-6, 1.1e-6]), torch.tensor([1, 3])) == pytest.approx(43.3e-9, rel=1e-3)
    assert stats.angle_spread(torch.arange(360.0).deg2rad(), torch.ones(1)) == pytest.approx(math.pi / 3**0.5, rel=1e-4)


@pytest.mark.parametrize("power", [[1.0, 0.0], [0.0, 0.0]])
def test_one_ray_or_none_has_no_spread_and_finite_gradients(power):
    values, power = torch.tensor([0.0, 1.0], requires_grad=True), torch.tensor(power, requires_grad=True)
    each = [stats.delay_spread(values, power), *(stats.angle_spread(values, power, d) for d in ("25.996", "38.901"))]
    assert [spread.item() for spread in each] == [0, 0, 0]
    assert all(gradient.isfinite().all() for gradient in torch.autograd.grad(sum(each), (values, power)))


@pytest.mark.parametrize("los", [True, False])
def test_a_drops_spreads_are_those_of_its_rays(los):
    drop = tc.ChannelSampler(tc.UMa(3.5e9))(scattered(2, los=los), generator=seeded())
    measured, link = stats.spreads(drop), (1, 0, 2)
    power = drop.rays.power[link].double().numpy()
    assert measured.ds.shape == drop.shape
    variance = np.cov(drop.rays.delay[link].numpy(), aweights=power.sum(-1), bias=True)
    assert measured.ds[link] == pytest.approx(variance**0.5, rel=1e-3)
    for spread, angle in {"asd": "aod", "asa": "aoa", "zsd": "zod", "zsa": "zoa"}.items():
        expected = annex_a(getattr(drop.rays, angle)[link].numpy()[power > 0], power[power > 0], 2000)
        assert getattr(measured, spread)[link] == pytest.approx(expected, rel=1e-3)


ARRAYS = {
    "single": lambda: tc.PanelArray(),
    "dual": lambda: tc.PanelArray(1, 1, "vh"),
    "model 1": lambda: tc.PanelArray(1, 1, "cross", "sector", polarization_model=1),
    "beam": lambda: tc.PanelArray(4, 2, "cross", "sector", ports=(1, 1), downtilt_deg=12),
    "weighted": lambda: tc.AntennaArray([[0, 0, 0], [0, 0.5, 0]], weights=[[1, 0.5j]]),
    "handheld": lambda: tc.HandheldArray(3.5e9),
}


@pytest.mark.parametrize("bs_name", ["single", "beam", "weighted"])
@pytest.mark.parametrize("ut_name", ARRAYS)
def test_rsrp_is_equation_8_1_1(bs_name, ut_name):
    bs_array, ut_array = ARRAYS[bs_name]().double(), ARRAYS[ut_name]().double()
    topology = scattered(2, los=torch.tensor([True, False, True]))
    drop = tc.ChannelSampler(tc.UMa(3.5e9)).double()(topology, generator=seeded())
    rays = drop.rays
    sent = bs_array(rays.zod, rays.aod, topology.bs_orientation[:, :, None, None, None])[..., 0, :]
    taken = ut_array(rays.zoa, rays.aoa, topology.ut_orientation[:, None, :, None, None])
    alpha = torch.einsum("...ui,...ij,...j->...u", taken, torch.polar(rays.magnitude, rays.phase), sent)
    expected = drop.gain_db + 10 * alpha.abs().square().sum((3, 4)).mean(-1).log10()
    torch.testing.assert_close(stats.rsrp_db(drop, bs_array, ut_array), expected)


def test_rsrp_is_the_mean_power_of_the_response():
    bs_array, ut_array = ARRAYS["beam"](), ARRAYS["dual"]()
    layer = tc.ChannelLayer(
        tc.ChannelSampler(tc.UMi(3.5e9)), tc.OFDMGrid(12, 1e6, 1), bs_array, ut_array, power="absolute"
    )
    drop = layer.sampler(2000, generator=seeded())
    power = layer.response(drop)[:, 0, 0].abs().square().flatten(1).mean(1)
    assert_mean(power / 10 ** (stats.rsrp_db(drop, bs_array, ut_array).flatten() / 10), 1)


def test_coupling_gain_on_the_beam():
    distance = 23.5 / math.tan(math.radians(12))
    links = tc.ChannelSampler(tc.UMa(2e9)).links(one_link(distance=distance))
    column = tc.PanelArray(10, 1, "v", "sector", ports=(1, 1), downtilt_deg=12)
    gain = stats.coupling_gain_db(links, column)
    assert gain - links.gain_db == pytest.approx(10 + 8 - 12 * (12 / 65) ** 2, abs=1e-3)
    assert torch.equal(stats.coupling_loss_db(links, column), -gain[:, 0])


def test_sir_sinr_and_the_link_budget():
    power = torch.tensor([-90.0, -80.0, -90.0]).view(1, 3, 1)
    assert stats.sir_db(power) == pytest.approx(10 * math.log10(5))
    assert stats.sir_db(power - 500) == pytest.approx(10 * math.log10(5))
    assert stats.sir_db(torch.tensor([0.0, -120.0]).view(1, 2, 1)) == pytest.approx(120)
    assert stats.sir_db(power[:, :1]) == math.inf
    assert stats.sinr_db(power, -90) == pytest.approx(10 * math.log10(10 / 3))
    assert stats.sinr_db(power[:, :1], torch.tensor([-100.0])) == pytest.approx(10)
    budget = stats.LinkBudget(tx_power_dbm=46, bandwidth=10e6, noise_figure_db=14)
    assert budget.noise_dbm == pytest.approx(-90)
    assert budget.snr_db(torch.tensor(-126.0)) == pytest.approx(10)
    assert budget.sinr_db(power - 46) == pytest.approx(10 * math.log10(10 / 3))


def test_prb_singular_values():
    h = torch.randn(2, 3, 2, 1, 4, 2, 24, dtype=torch.complex64, generator=seeded()) * 1e-8
    values = stats.prb_singular_values(h)
    assert values.shape == (2, 3, 1, 2, 2, 2) and values.dtype == torch.float32
    block = h[1, 2, :, 0, :, 1, 12:].numpy().astype(complex)
    covariance = sum(block[..., f] @ block[..., f].conj().T for f in range(12)) / 12
    np.testing.assert_allclose(values[1, 2, 0, 1, 1], np.linalg.eigvalsh(covariance)[::-1], rtol=1e-5)
    uplink = stats.prb_singular_values(h.permute(0, 3, 4, 1, 2, 5, 6))
    torch.testing.assert_close(uplink.transpose(1, 2), values, atol=0, rtol=1e-5)
    torch.testing.assert_close(stats.prb_singular_values(h[:, 0, :, 0]), values[:, 0, 0], atol=0, rtol=1e-5)


def test_gradients_reach_the_tilt():
    tilt = torch.tensor(8.0, dtype=torch.float64, requires_grad=True)
    drop = tc.ChannelSampler(tc.UMa(3.5e9)).double()(scattered(), generator=seeded())

    def sir(angle):
        column = tc.PanelArray(4, 1, "v", "sector", ports=(1, 1), downtilt_deg=angle).double()
        return stats.sir_db(stats.rsrp_db(drop, column, tc.PanelArray().double())).sum()

    (gradient,) = torch.autograd.grad(sir(tilt), tilt)
    assert gradient == pytest.approx((sir(8.001) - sir(7.999)).item() / 0.002, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stats.angle_spread(torch.ones(3), torch.ones(3), "rms"), "25.996"),
        (lambda: stats.delay_spread(torch.ones(3), torch.ones(4)), r"\[3\].*\[4\]"),
        (lambda: stats.delay_spread(torch.ones(3), torch.ones(3) * 1j), "abs"),
        (lambda: stats.sir_db(torch.ones(3)), r"\[B, bs, ut\]"),
        (lambda: stats.LinkBudget(46, 20), "Did you mean 20e6"),
        (lambda: stats.prb_singular_values(torch.ones(1, 2, 2, 1, 13)), "multiple"),
        (lambda: stats.spreads(tc.ChannelSampler(tc.UMa(2e9)).links(1)), "must be a Drop"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()

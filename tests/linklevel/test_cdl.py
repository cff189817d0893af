"""CDL against clause 7.7.1, 7.7.5.1 and 7.7.6."""

import cmath
import math

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, relative_error, seeded
from torchchan.scenarios.tables.profiles import CDL_PROFILES

OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
NAMES = ("asd_deg", "asa_deg", "zsd_deg", "zsa_deg")


def draw(model, batch=1, **options):
    return tc.CDL(model, 3.5e9, **options).double()(batch, generator=seeded())


def delay_spread(drop):
    power, delay = drop.rays.power.sum(-1), drop.rays.delay
    return ((power * delay**2).sum(-1) - (power * delay).sum(-1) ** 2).sqrt()


def circular(angles, power):
    """Annex A: the mean and the spread in degrees."""
    total = complex((power * torch.exp(1j * angles)).sum() / power.sum())
    return math.degrees(cmath.phase(total)), math.degrees(math.sqrt(-2 * math.log(abs(total))))


def centres(drop, which):
    """The cluster angles with the LOS ray's, and their powers."""
    angles = drop.clusters.angles[0, 0, 0, :, which]
    if drop.los.all():
        angles = torch.cat((drop.rays.angles[0, 0, 0, :1, 0, which], angles))
    return angles, drop.rays.power[0, 0, 0].sum(-1)


@pytest.mark.parametrize("model", "ABCDE")
def test_rays_follow_the_table(model):
    drop, table = draw(model, delay_spread=300e-9), CDL_PROFILES[model]
    rows, first = np.array(table.rows), int(model in "DE")
    power = 10 ** (rows[:, 1] / 10)
    np.testing.assert_allclose(drop.rays.power[0, 0, 0].sum(-1), power / power.sum())
    np.testing.assert_allclose(drop.rays.delay[0, 0, 0], rows[:, 0] * 300e-9)
    assert float(delay_spread(drop)) == pytest.approx(300e-9, rel=0.01)
    np.testing.assert_allclose(drop.rays.xpr_db[0, 0, 0, first:], table.xpr_db)
    offsets = (np.degrees(drop.rays.angles[0, 0, 0].numpy()) - rows[:, None, 2:] + 180) % 360 - 180
    expected = np.sort([*OFFSETS, *-OFFSETS])[:, None] * table.spreads
    np.testing.assert_allclose(np.sort(offsets[first:], 1) - expected, 0, atol=1e-9)
    np.testing.assert_allclose(offsets[:first, 0], 0, atol=1e-9)
    assert bool(drop.los) == bool(first)


def test_coupling_is_independent_between_angles():
    drop = draw("B", 300)
    offsets = torch.sin(drop.rays.angles - drop.clusters.angles[..., None, :])
    for one, other in torch.combinations(torch.arange(4)):
        assert_mean((offsets[..., one] * offsets[..., other]).mean(-1), 0)


def test_los_ray_keeps_its_polarisation():
    array = tc.PanelArray(polarization="vh")
    layer = tc.ChannelLayer(tc.CDL("E", 3.5e9), bs_array=array, ut_array=array, power="fading")
    gains = layer.paths(layer.sampler(5, generator=seeded()), [0.0])[0][:, 0, :, 0, :, 0, 0]
    assert relative_error(gains / gains[:, :1, :1], torch.tensor([[1.0, 0], [0, -1]]).expand(5, 2, 2)) < 1e-5


# Table 7.7.5.1-1
@pytest.mark.parametrize(
    ("model", "which", "spread", "factor"),
    [
        ("A", 0, 25, 0.3405),
        ("A", 1, 60, 0.6981),
        ("A", 3, 10, 0.4802),
        ("B", 0, 5, 0.1238),
        ("B", 2, 3, 0.5822),
        ("C", 1, 45, 0.6447),
        ("C", 3, 15, 1.9504),
        ("D", 0, 25, 5.8637),
        ("D", 2, 1, 0.4477),
        ("E", 1, 30, 2.9733),
        ("E", 3, 15, 27.2849),
    ],
)
def test_v19_scale_factors(model, which, spread, factor):
    before, power = centres(draw(model), which)
    drop = draw(model, angles=tc.AngleScaling(**{NAMES[which]: spread}))
    mean = circular(before, power)[0]
    centred = torch.angle(torch.exp(1j * (before - math.radians(mean))))
    after = drop.clusters.angles[0, 0, 0, :, which]
    centred = centred[-len(after) :]
    assert float((after - after[0]).norm() / (centred - centred[0]).norm()) == pytest.approx(factor, abs=2e-4)
    assert circular(*centres(drop, which)) == pytest.approx((mean, spread), abs=1e-6)


def test_v19_keeps_cluster_spreads_and_moves_the_mean():
    drop = draw("C", angles=tc.AngleScaling(asa_deg=30, aoa_deg=40))
    assert circular(*centres(drop, 1)) == pytest.approx((40, 30))
    assert float(drop.rays.aoa[0, 0, 0, 0].std(correction=0).rad2deg()) == pytest.approx(15, rel=1e-3)
    assert float(drop.lsp.asa.rad2deg()) == pytest.approx(circular(drop.rays.aoa, drop.rays.power)[1])


def test_v19_can_keep_the_los_ray():
    drop = draw("D", angles=tc.AngleScaling(asd_deg=25, zsd_deg=5, keep_los=True))
    assert drop.rays.angles[0, 0, 0, 0, 0, ::2].rad2deg().tolist() == pytest.approx([0, 98.5])
    assert circular(*centres(drop, 0))[1] == pytest.approx(25)


def test_v16_scales_ray_angles():
    plain, scaled = draw("B"), draw("B", angles=tc.AngleScaling(asd_deg=10, aod_deg=20), spec="38.901-V16")
    mean, spread = circular(plain.rays.aod, plain.rays.power)
    assert relative_error(scaled.rays.aod.rad2deg(), 10 / spread * (plain.rays.aod.rad2deg() - mean) + 20) < 1e-9


def test_zeniths_are_clipped():
    zoa = draw("A", angles=tc.AngleScaling(zoa_deg=170)).rays.zoa
    assert zoa.min() >= 0 and zoa.max() == math.pi


@pytest.mark.parametrize("kind", [tc.CDL, tc.TDL])
@pytest.mark.parametrize(("model", "k_db"), [("D", -3.0), ("E", 20.0)])
def test_k_factor_scaling(kind, model, k_db):
    drop = kind(model, 3.5e9, 50e-9, k_db=k_db).double()(1)
    power, plain = (d.rays.power.sum(-1).flatten() for d in (drop, kind(model, 3.5e9).double()(1)))
    assert float(10 * (power[0] / power[1:].sum()).log10()) == pytest.approx(k_db) == float(drop.lsp.k_db)
    assert relative_error(power[1:] / power[1], plain[1:] / plain[1]) < 1e-12
    assert float(delay_spread(drop)) == pytest.approx(50e-9, rel=1e-9)


@pytest.mark.parametrize("kind", [tc.CDL, tc.TDL])
def test_ranges_are_drawn_per_link(kind):
    drop = kind("A", 3.5e9, (100e-9, 300e-9), (10, 30), num_ut=2)(500, generator=seeded())
    assert drop.shape == (500, 1, 2)
    assert relative_error(delay_spread(drop) * 1e9, drop.lsp.ds * 1e9) < 1e-3
    spread, speed = (drop.lsp.ds[:, 0] * 1e9 - 100) / 200, (drop.topology.ut_velocity.norm(dim=-1) - 10) / 20
    for unit in (spread, speed):
        assert_mean(unit, 1 / 2)
        assert_mean(unit**2, 1 / 3)
    assert_mean(spread * speed, 1 / 4)
    assert_mean(spread[:, 0] * spread[:, 1], 1 / 4)


def test_mean_angle_range_and_heading():
    drop = draw("D", 400, speed=5, heading_deg=90, angles=tc.AngleScaling(aod_deg=(-60, 20)))
    mean = (drop.rays.power * torch.exp(1j * drop.rays.aod)).sum((-2, -1)).angle().rad2deg()
    assert_mean(mean, -20)
    assert_mean((mean + 20) ** 2, 80**2 / 12)
    assert drop.topology.ut_velocity[0, 0].tolist() == pytest.approx([0, 5, 0])


def test_vertical_travel_shifts_each_ray_by_the_cosine_of_its_zenith():
    sampler = tc.CDL("D", 3e9, speed=10, k_db=50, heading_zenith_deg=0).double()
    drop = sampler(2, generator=seeded())
    assert drop.topology.ut_velocity[0, 0].tolist() == pytest.approx([0, 0, 10])
    grid = tc.OFDMGrid(2, 15e3, 2)
    h = tc.ChannelLayer(sampler, grid).response(drop)[..., 0].reshape(2, 2)
    doppler = (h[:, 1] / h[:, 0]).angle() / (2 * math.pi * grid.symbol_duration)
    assert doppler.tolist() == pytest.approx([100 * math.cos(math.radians(81.5))] * 2, abs=0.5)
    x, y, z = draw("A", 500, speed=1, heading_deg=90, heading_zenith_deg=(60, 100)).topology.ut_velocity.unbind(-1)
    assert_mean(torch.atan2(y, z).rad2deg(), 80)
    assert x.abs().max() < 1e-12 and (y.hypot(z) - 1).abs().max() < 1e-12


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *((kind, *edit) for kind in (tc.CDL, tc.TDL) for edit in (("delay_spread", 3e-7), ("speed", 9), ("num_ut", 2))),
        (tc.CDL, "heading_deg", 10),
        (tc.CDL, "heading_zenith_deg", (0, 90)),
    ],
)
def test_an_edit_gives_the_model_that_was_built_so(kind, name, value):
    edited, built = kind("A", 3.5e9), kind("A", 3.5e9, **{name: value})
    setattr(edited, name, value)
    ours, expected = (sampler(3, generator=seeded()) for sampler in (edited, built))
    assert ours.rays.delay.equal(expected.rays.delay) and edited.channel_length == built.channel_length
    assert ours.topology.ut_velocity.equal(expected.topology.ut_velocity)


def test_other_edits_are_refused():
    cdl, tdl = tc.CDL("D", 3.5e9), tc.TDL("A", 3.5e9)
    for owner, names in (
        (cdl, ("model", "carrier_frequency", "k_db", "los", "spec", "angles")),
        (cdl.angles, ("asd_deg", "spreads_deg", "keep_los")),
        (tdl, ("correlation", "bs_correlation", "num_sinusoids", "spatial_filter")),
    ):
        for name in names:
            with pytest.raises(AttributeError, match="Make a new"):
                setattr(owner, name, None)


def test_orientation_takes_a_gradient():
    tilt = torch.nn.Parameter(torch.tensor([0.0, 0.5, 0.0]))
    layer = tc.ChannelLayer(tc.CDL("D", 3.5e9, bs_orientation=tilt), power="fading")
    layer.response(layer.sampler(8, generator=seeded())).abs().square().mean().backward()
    assert tilt.grad[1] < 0  # The LOS ray leaves 8.5 degrees below the horizon.


@pytest.mark.parametrize("name", ["c", "CDL-C", " cdl_c"])
def test_spellings(name):
    assert tc.CDL(name, 3.5e9).model == "C"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tc.CDL("F", 3.5e9), "model="),
        (lambda: tc.CDL("A", 3.5), "Did you mean 3.5e9"),
        (lambda: tc.CDL("A", 3.5e9, 100), "Did you mean 100e-9"),
        (lambda: tc.CDL("A", 100e-9, 3.5e9), "carrier_frequency"),
        (lambda: tc.CDL("A", 3.5e9, k_db=3), "has none"),
        (lambda: tc.CDL("A", 3.5e9, bs_orientation=(0, 12, 0)), "radians"),
        (lambda: tc.CDL("D", 3.5e9, angles=tc.AngleScaling(asa_deg=45)), "out of this model's reach"),
        (lambda: tc.CDL("A", 3.5e9, angles=tc.AngleScaling(keep_los=True)), "LOS ray"),
        (lambda: tc.AngleScaling(keep_los=True, aod_deg=0), "one of them"),
        (lambda: tc.CDL("A", 3.5e9)(2**30), "limit"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_short_prefix_warns():
    with pytest.warns(tc.ValidityWarning, match="cyclic prefix"):
        tc.ChannelLayer(tc.CDL("C", 3.5e9, 1e-6))


def test_v16_scales_about_the_mean_of_the_rays_and_not_of_the_clusters():
    plain = draw("D", spec="38.901-v16")
    scaled = draw("D", spec="38.901-v16", angles=tc.AngleScaling(asa_deg=10, aoa_deg=30))
    resultant = complex((plain.rays.power * torch.exp(1j * plain.rays.aoa)).sum())
    stretch = math.radians(10) / math.sqrt(-2 * math.log(abs(resultant)))
    from_mean = (torch.exp(1j * plain.rays.aoa[..., 0, 0]) / resultant).angle()  # The LOS ray's, by
    torch.testing.assert_close(scaled.rays.aoa[..., 0, 0], stretch * from_mean + math.radians(30))  # (7.7-5)

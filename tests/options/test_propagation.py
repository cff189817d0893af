"""Clauses 7.6.1, 7.6.5, 7.6.8 and 7.6.9."""

import math

import numpy as np
import pytest
import torch

import torchchan as tc

from ..helpers import assert_mean, assert_moments, one_link, relative_error, scattered, seeded

PURE_LOS = {"los": {"k_mean_db": 100, "k_std_db": 0}}


def draw(scenario, options, topology):
    return tc.ChannelSampler(scenario, options=options).double()(topology, generator=seeded())


def plain_layer(grid=(1, 30e3, 1), polarization="v"):
    array = tc.PanelArray(polarization=polarization)
    return tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3e9)), tc.OFDMGrid(*grid), array, array, power="fading").double()


@pytest.mark.parametrize(("ghz", "per_km"), [(60, 15), (62.5, 12.4), (52.5, 0.5), (28, 0), (70, 0)])
def test_oxygen_takes_its_share_of_each_clusters_length(ghz, per_km):
    topology = one_link(3, 1000, 1.5, los=True)
    plain, absorbed = (draw(tc.UMa(ghz * 1e9), options, topology) for options in ([], [tc.OxygenAbsorption()]))
    used = plain.rays.power.sum(-1) > 0
    loss = 10 * (plain.rays.power.sum(-1) / absorbed.rays.power.sum(-1)).log10()
    length = 1000 + 3e8 * plain.clusters.delay.gather(-1, plain.rays.cluster)
    torch.testing.assert_close(loss[used], per_km * length[used] / 1000)
    assert float(loss[0, 0, 0, 0]) == pytest.approx(per_km, abs=1e-9)


def test_oxygen_counts_the_first_nlos_delay():
    topology = one_link(4000, 1000, 1.5, los=False)
    plain, absorbed = (draw(tc.UMa(60e9), options, topology) for options in ([], [tc.OxygenAbsorption()]))
    length = 10 * (plain.rays.power[..., 1, 0] / absorbed.rays.power[..., 1, 0]).log10() / 15 * 1000
    assert_mean(((length - 1000) / 3e8 / plain.lsp.ds)[length.isfinite()], 2.3 / 20)


def test_oxygen_over_a_wide_band():
    drop = draw(tc.UMa(62e9, overrides=PURE_LOS), [tc.OxygenAbsorption(True)], one_link(1, 1000, 1.5, los=True))
    loss = -20 * plain_layer((5, 1e9, 1)).response(drop).abs().log10()
    assert loss.flatten().tolist() == pytest.approx([15, 14.6, 14.3, 10.5, 6.8], abs=0.01)


@pytest.mark.parametrize(("material", "a", "c", "d"), [("concrete", 5.31, 0.0326, 0.8095), ("metal", 1, 1e7, 0)])
@pytest.mark.parametrize("polarization", ["v", "h"])
def test_ground_reflection_is_the_two_ray_model(material, a, c, d, polarization):
    x = np.linspace(20, 900, 300)
    users = torch.tensor(np.stack([x, 0 * x, 0 * x + 1.5], -1))[:, None]
    topology = tc.Topology(one_link(bs_height=10).bs_position, users, los=True)
    drop = draw(tc.UMi(3e9, overrides=PURE_LOS), [tc.GroundReflection(material)], topology)
    h = plain_layer((2, 50e6, 1), polarization).response(drop).squeeze()

    direct, bounced = np.hypot(x, 8.5), np.hypot(x, 11.5)
    epsilon = a - 1j * c * 3**d / (2 * np.pi * 3e9 * 8.854187817e-12)
    grazing, root = 11.5 / bounced, np.sqrt(epsilon - (x / bounced) ** 2)
    weight = epsilon if polarization == "v" else 1
    fresnel = (weight * grazing - root) / (weight * grazing + root)
    for tone, frequency in enumerate((3e9 - 50e6, 3e9)):
        expected = 1 + fresnel * direct / bounced * np.exp(-2j * np.pi * frequency * (bounced - direct) / 3e8)
        assert relative_error(h[:, tone].abs(), np.abs(expected)) < 1e-4
    if (material, polarization) == ("metal", "h"):  # The last null is at 2 hBS hUT / lambda.
        assert x[x > 200][h[x > 200, 1].abs().argmin()] == pytest.approx(2 * 10 * 1.5 / 0.1, abs=3)


def test_no_ground_reflection_without_a_los_ray():
    assert not draw(tc.UMa(3e9), [tc.GroundReflection()], one_link(5, los=False)).rays.power[..., -1, :].any()


def test_absolute_delays():
    flight = math.hypot(100, 23.5) / 3e8
    for los in (True, False):
        plain, timed = (draw(tc.UMa(3e9), options, one_link(3000, los=los)) for options in ([], [tc.AbsoluteDelay()]))
        excess = timed.rays.delay - plain.rays.delay - flight
        assert (excess - excess[..., :1]).abs().max() < 1e-18
        if los:
            assert excess.abs().max() < 1e-18
        else:
            assert_moments(excess[..., 0].log10(), -7.4, 0.2)


def test_a_hall_bounds_the_excess_delay():
    drop = draw(tc.InF(3e9, hall=(18, 10, 9)), [tc.AbsoluteDelay()], one_link(500, 9, 1.5, los=False))
    assert float(drop.rays.delay[..., 1].max()) == pytest.approx((9 + 2 * 18) / 3e8)


@pytest.mark.parametrize("extra", [[], [tc.SpatialConsistency()], [tc.Mobility(2, 1e-3, "B")]])
def test_bands_share_geometry_and_not_phases(extra):
    low = draw(
        tc.UMi(3.5e9), [tc.MultiFrequency([28e9]), *extra], scattered(300, 1, 2, indoor=torch.tensor([False, True]))
    )
    (high,) = low.bands
    assert high.carrier_frequency[0] == 28e9 and torch.equal(low.los, high.los)
    torch.testing.assert_close(low.clusters.delay, high.clusters.delay, atol=1e-15, rtol=1e-9)
    torch.testing.assert_close(low.clusters.angles, high.clusters.angles)
    torch.testing.assert_close(low.lsp.sf_db, high.lsp.sf_db)
    assert (high.pathloss_db - low.pathloss_db).min() > 10
    assert_mean((low.rays.phase - high.rays.phase)[0, 0, 0, 1:9].cos(), 0)
    standard = []
    for drop, carrier in ((low, 3.5e9), (high, 28e9)):
        table = tc.UMi(carrier).table["nlos"]
        standard.append(((drop.lsp.ds.log10() - table["lg_ds_mean"]) / table["lg_ds_std"])[..., 0][~low.los[..., 0]])
    torch.testing.assert_close(*standard)


def test_band_powers_follow_7_6_30a():
    scenario = tc.UMa(6e9, overrides={"nlos": {"cluster_shadowing_db": 0}})
    low = draw(scenario, [tc.MultiFrequency([60e9])], one_link(1000, los=False))
    zod = math.atan2(100, -23.5)
    offsets = low.clusters.angles - torch.tensor([0, math.pi, zod, math.pi - zod], dtype=torch.float64)
    assert_mean(low.clusters.delay / low.lsp.ds[..., None], 1.5)
    assert_moments(offsets[..., 2] / low.lsp.zsd[..., None], 0, 1.5)
    for drop in (low, *low.bands):
        exponent = 0
        for place, name in enumerate(("asd", "asa", "zsd", "zsa", "ds")):
            own, anchor = getattr(drop.lsp, name)[..., None], 1.5 * getattr(low.lsp, name)[..., None]
            if place < 2:
                exponent += (offsets[..., place] * (anchor**2 - own**2).relu().sqrt() / (own * anchor) / 2**0.5) ** 2
            else:
                value = low.clusters.delay if name == "ds" else 2**0.5 * offsets[..., place].abs()
                exponent += value * (anchor - own).relu() / (own * anchor)
        torch.testing.assert_close(drop.clusters.power, (-exponent).softmax(-1))

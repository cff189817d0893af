"""Clause 7.7.4 against (7.7-4) with the angles of (7.1-7) and (7.1-8)."""

import numpy as np
import pytest
import torch

import torchchan as tc
from torchchan.samplers.spatial_filter import SpatialFilter
from torchchan.scenarios.tables.profiles import CDL_PROFILES


def taps(model, *filters, k_db=None, **options):
    drop = tc.TDL(model, 28e9, 1e-7, k_db=k_db, spatial_filter=SpatialFilter(*filters, **options)).double()(1)
    return drop, drop.rays.delay.flatten().numpy() * 1e7, drop.rays.power.sum(-1).flatten().numpy()


def local_deg(zenith, azimuth, pointing):
    theta, phi, beta = np.radians(zenith), np.radians(azimuth - pointing[1]), np.radians(pointing[0] - 90)
    up = np.cos(beta) * np.cos(theta) + np.sin(beta) * np.cos(phi) * np.sin(theta)
    ahead = np.cos(beta) * np.sin(theta) * np.cos(phi) - np.sin(beta) * np.cos(theta)
    return np.degrees(np.arccos(up)), np.degrees(np.arctan2(np.sin(theta) * np.sin(phi), ahead))


@pytest.mark.parametrize("model", "ABCDE")
@pytest.mark.parametrize("pointing", [None, (110, -25)])
def test_a_sector_element_at_the_bs_and_a_mask_at_the_user(model, pointing):
    delay, power_db, aod, aoa, zod, zoa = np.array(CDL_PROFILES[model].rows).T
    best = power_db.argmax()
    theta, phi = local_deg(zod, aod, pointing or (zod[best], aod[best]))
    power_db = power_db - np.minimum(12 * ((theta - 90) / 65) ** 2 + 12 * (phi / 65) ** 2, 30)
    theta, phi = local_deg(zoa, aoa, (zoa[best], aoa[best]))
    inside = (abs(theta - 90) <= 75) & (abs(phi) <= 75)
    power = 10 ** (power_db[inside] / 10) / (10 ** (power_db[inside] / 10)).sum()

    drop, our_delay, our_power = taps(model, tc.PanelArray(element="sector"), 150, bs_pointing_deg=pointing)
    assert not inside.all()
    np.testing.assert_allclose(our_delay, delay[inside])
    np.testing.assert_allclose(our_power, power, rtol=1e-6)
    spread = np.sqrt(power @ delay[inside] ** 2 - (power @ delay[inside]) ** 2)
    assert float(drop.lsp.ds) == pytest.approx(spread * 1e-7, rel=1e-5)


def test_isotropic_filters_give_the_tdl_of_the_tr():
    _, delay, power = taps("A")
    plain = tc.TDL("A", 28e9, 1e-7).double()(1).rays
    np.testing.assert_allclose(delay, plain.delay.flatten() * 1e7, atol=1e-4)
    np.testing.assert_allclose(power, plain.power.sum(-1).flatten(), rtol=1e-6)


def test_the_los_path_and_its_k_factor():
    assert float(taps("D", k_db=3)[0].lsp.k_db) == pytest.approx(3)
    assert float(taps("D", 20, k_db=3)[0].lsp.k_db) > 4
    assert not taps("D", 30, bs_pointing_deg=(85, 89))[0].los


def test_a_function_and_scaled_angles():
    as_function = taps("C", lambda zenith, azimuth: ((zenith - torch.pi / 2).abs() < 0.3) & (azimuth.abs() < 0.3))
    np.testing.assert_allclose(as_function[2], taps("C", np.degrees(0.6))[2])
    assert len(taps("C", 30, angles=tc.AngleScaling(asd_deg=2))[2]) > len(taps("C", 30)[2])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: taps("A30", 30), "no angles"),
        (lambda: taps("A", 5, bs_pointing_deg=(0, 0)), "No cluster"),
        (lambda: taps("A", 400), "degrees"),
        (lambda: taps("A", 30, bs_pointing_deg=30), "pair"),
        (lambda: taps("A", lambda zenith, azimuth: -zenith), "linear power"),
        (lambda: taps("A", 30, angles=tc.AngleScaling(aod_deg=(0, 9))), "not a range"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()

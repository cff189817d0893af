"""Steps 2 and 3 against Tables 7.4.1-1, 7.4.2-1 and 7.4.3-2, written out one case at a time."""

from math import exp, hypot, log10, pi, sqrt

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchchan as tc
from torchchan.scenarios import LinkGeometry

from ..helpers import assert_mean, assert_moments, one_link, seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
SPECS = ("36.873", "38.900", "38.901-v16", "38.901-v19")


def two_slope(a, n, m, fc, d2d, bs, ut, environment=1):
    d3d, corner = hypot(d2d, bs - ut), 4 * (bs - environment) * (ut - environment) * fc * 1e9 / 3e8
    if d2d <= corner:
        return a + n * log10(d3d) + 20 * log10(fc)
    return a + 40 * log10(d3d) + 20 * log10(fc) - m * log10(corner**2 + (bs - ut) ** 2)


def macro(fc, d3d, bs, h, w):
    first = 161.04 - 7.1 * log10(w) + 7.5 * log10(h) - (24.37 - 3.7 * (h / bs) ** 2) * log10(bs)
    return first + (43.42 - 3.1 * log10(bs)) * (log10(d3d) - 3) + 20 * log10(fc)


def literal(name, spec, fc, d2d, bs, ut):
    """(LOS, NLOS) path loss."""
    d3d = hypot(d2d, bs - ut)
    if name == "UMa":
        los = two_slope(*((32.4, 20, 10) if spec == "38.900" else (28, 22, 9)), fc, d2d, bs, ut)
        nlos = 13.54 + 39.08 * log10(d3d) + 20 * log10(fc) - 0.6 * (ut - 1.5)
        if spec == "36.873":
            nlos = macro(fc, d3d, bs, 20, 20) - (3.2 * log10(17.625) ** 2 - 4.97) - 0.6 * (ut - 1.5)
    elif name == "UMi":
        los = two_slope(*((28, 22, 9) if spec == "36.873" else (32.4, 21, 9.5)), fc, d2d, bs, ut)
        nlos = 35.3 * log10(d3d) + 22.4 + 21.3 * log10(fc) - 0.3 * (ut - 1.5)
        if spec == "36.873":
            nlos = 36.7 * log10(d3d) + 22.7 + 26 * log10(fc) - 0.3 * (ut - 1.5)
    elif name == "RMa":

        def first(d):
            near = 20 * log10(40 * pi * d * fc / 3) + min(0.03 * 5**1.72, 10) * log10(d)
            return near - min(0.044 * 5**1.72, 14.77) + 0.002 * log10(5) * d

        corner = 2 * pi * bs * ut * fc * 1e9 / 3e8
        los = first(d3d) if d2d <= corner else first(corner) + 40 * log10(d3d / corner)
        nlos = macro(fc, d3d, bs, 5, 20) - (3.2 * log10(11.75 * ut) ** 2 - 4.97)
        if spec == "36.873":
            return los, nlos
    else:
        los, nlos = 32.4 + 17.3 * log10(d3d) + 20 * log10(fc), 38.3 * log10(d3d) + 17.3 + 24.9 * log10(fc)
    return los, max(los, nlos)


def geometry(d2d, bs, ut):
    d2d, d3d, bs, ut, chance = torch.tensor([d2d, hypot(d2d, bs - ut), bs, ut, 0], dtype=torch.float64)
    return LinkGeometry(d2d, d3d, d2d, bs, ut, torch.tensor(False), chance)


def links(scenario, topology):
    return tc.ChannelSampler(scenario).to(topology.ut_position.dtype).links(topology, generator=seeded())


@pytest.mark.parametrize(
    ("name", "spec"), [(name, spec) for name in ("UMa", "UMi", "RMa", "InH") for spec in SPECS[name == "InH" :]]
)
@given(fc=st.floats(0.5, 100), d2d=st.floats(10, 9000), bs=st.floats(10, 50), ut=st.floats(1.5, 22.5))
def test_path_loss(name, spec, fc, d2d, bs, ut):
    loss = getattr(tc, name)(fc * 1e9, spec).path_loss(geometry(d2d, bs, ut), torch.tensor([True, False]))
    assert loss.tolist() == pytest.approx(literal(name, spec, fc, d2d, bs, ut), abs=1e-6)


@given(d=st.floats(0, 3000), ut=st.floats(1.5, 22.5))
def test_los_probability(d, ut):
    def street(decay):
        return 1 if d <= 18 else 18 / d + exp(-d / decay) * (1 - 18 / d)

    height = 0 if ut <= 13 else ((ut - 13) / 10) ** 1.5
    expected = {
        tc.UMi(3.5e9): street(36),
        tc.UMa(3.5e9): 1 if d <= 18 else min(1, street(63) * (1 + height * 5 / 4 * (d / 100) ** 3 * exp(-d / 150))),
        tc.RMa(3.5e9): 1 if d <= 10 else exp(-(d - 10) / 1000),
        tc.InH(3.5e9): 1 if d <= 5 else exp(-(d - 5) / 70.8) if d <= 49 else exp(-(d - 49) / 211.7) * 0.54,
        tc.InH(3.5e9, office="mixed"): (
            1 if d <= 1.2 else exp(-(d - 1.2) / 4.7) if d < 6.5 else exp(-(d - 6.5) / 32.6) * 0.32
        ),
    }
    for scenario, value in expected.items():
        assert float(scenario.los_probability(geometry(d, 25, ut))) == pytest.approx(value, abs=1e-9)


def test_uma_los_at_100_m():
    drawn = links(tc.UMa(3.5e9), one_link(distance=sqrt(100**2 - 23.5**2), los=True))
    assert float(drawn.pathloss_db) == pytest.approx(82.88, abs=0.005)


def test_umi_los_share_at_100_m():
    assert_mean(links(tc.UMi(3.5e9), one_link(40_000, bs_height=10)).los, 0.231)


def test_los_probability_of_indoor_users_uses_the_outdoor_distance():
    drawn = links(tc.UMi(3.5e9), one_link(40_000, 120, 10, indoor=True, indoor_distance=20.0))
    assert_mean(drawn.los, 0.231)


@pytest.mark.parametrize(("scenario", "slope", "std"), [(tc.UMa, 30, 7.8), (tc.UMi, 31.9, 8.2), (tc.InH, 31.9, 8.29)])
def test_optional_nlos(scenario, slope, std):
    drawn = links(scenario(28e9, optional_nlos=True), one_link(20_000, los=False))
    assert float(drawn.pathloss_db[0]) == pytest.approx(32.4 + 20 * log10(28) + slope * log10(hypot(100, 23.5)))
    assert_moments(drawn.lsp.sf_db, 0, std)


def test_environment_height():
    d, ut = 700, 22.5
    odds = ((ut - 13) / 10) ** 1.5 * 5 / 4 * (d / 100) ** 3 * exp(-d / 150)
    loss = links(tc.UMa(0.5e9), one_link(20_000, d, 25, ut, torch.float64, los=True)).pathloss_db
    shares = {1: 1 / (1 + odds)} | dict.fromkeys((12, 15, 18, 21), odds / (1 + odds) / 4)
    expected = {}
    for height, share in shares.items():
        value = round(two_slope(28, 22, 9, 0.5, d, 25, ut, height), 6)
        expected[value] = expected.get(value, 0) + share
    assert len(expected) == 4
    for value, share in expected.items():
        assert_mean((loss - value).abs() < 1e-5, share)


def wall(*parts):
    return 5 - 10 * log10(sum(share * 10 ** (-loss / 10) for share, loss in parts))


def penetration(scenario, **fields):
    return (
        links(scenario, one_link(40_000, los=False, **fields)).pathloss_db
        - links(scenario, one_link(los=False)).pathloss_db
    )


LOW = wall((0.3, 2 + 0.2 * 28), (0.7, 5 + 4 * 28))
HIGH = wall((0.7, 23 + 0.3 * 28), (0.3, 5 + 4 * 28))


@pytest.mark.parametrize(
    ("spec", "o2i", "mean", "std"),
    [
        ("38.901-v16", "low", LOW, 4.4),
        ("38.901-v16", "HIGH", HIGH, 6.5),
        ("38.901-v19", "high", wall((0.7, 25.4 + 0.11 * 28), (0.3, 5 + 4 * 28)), 6.5),
        ("38.900", 0.2, 0.8 * LOW + 0.2 * HIGH, sqrt(0.8 * 4.4**2 + 0.2 * 6.5**2 + 0.16 * (HIGH - LOW) ** 2)),
    ],
)
def test_wall_loss(spec, o2i, mean, std):
    assert_moments(penetration(tc.UMa(28e9, spec, o2i=o2i), indoor=True, indoor_distance=8.0), mean + 4, std)


def test_indoor_distance():
    assert_moments(penetration(tc.UMa(3.5e9), indoor=True), 20 + 0.5 * 12.5, 0.5 * 25 / sqrt(12))
    assert_moments(penetration(tc.UMa(28e9), indoor=True), LOW + 0.5 * 25 / 3, sqrt(4.4**2 + 0.25 * 25**2 / 18))


def test_car_loss():
    assert_moments(penetration(tc.RMa(2e9), in_car=True), 9, 5)
    assert_moments(penetration(tc.RMa(2e9, car_loss_db=20), in_car=True), 20, 5)


def test_rma_shadowing_grows_past_the_breakpoint():
    for distance, std in ((500, 4), (2000, 6)):
        assert_moments(links(tc.RMa(0.7e9), one_link(20_000, distance, 35, los=True)).lsp.sf_db, 0, std)


@pytest.mark.parametrize(("h", "w"), [(12, 35), (29, 5), (50, 50)])
def test_rural_buildings_and_streets(h, w):
    d3d = hypot(900, 60 - 1.5)
    los = 20 * log10(40 * pi * d3d * 3 / 3) + min(0.03 * h**1.72, 10) * log10(d3d) - min(0.044 * h**1.72, 14.77)
    los, nlos = los + 0.002 * log10(h) * d3d, macro(3, d3d, 60, h, w) - (3.2 * log10(11.75 * 1.5) ** 2 - 4.97)
    loss = tc.RMa(3e9, building_height=h, street_width=w).path_loss(geometry(900, 60, 1.5), torch.tensor([True, False]))
    assert loss.tolist() == pytest.approx([los, max(los, nlos)], abs=1e-6)


@pytest.mark.parametrize(
    ("material", "a", "b"),
    [("glass", 2, 0.2), ("irr_glass", 25.4, 0.11), ("concrete", 5, 4), ("plywood", 1.03, 0.17), ("wood", 4.85, 0.12)],
)
def test_each_material_of_table_7_4_3_1(material, a, b):
    assert [tc.Wall({material: 1}).loss_db(f * 1e9) for f in (1, 60)] == pytest.approx([5 + a + b, 5 + a + 60 * b])

"""InF, SMa and Release 19's buildings against a literal reading of clause 7.4 and Table 7.2-5."""

import math
from math import exp, log, log10

import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, assert_moments, one_link, seeded
from tests.model.test_pathloss import geometry


def links(scenario, batch=1, *place, **fields):
    topology = one_link(batch, *place, dtype=torch.float64, **fields)
    return tc.ChannelSampler(scenario).double().links(topology, generator=seeded())


def factory_loss(kind, los, d3d, fc):
    clear = 31.84 + 21.5 * log10(d3d) + 19 * log10(fc)
    sparse_low = 33 + 25.5 * log10(d3d) + 20 * log10(fc)
    blocked = {
        "SL": max(sparse_low, clear),
        "DL": max(18.6 + 35.7 * log10(d3d) + 20 * log10(fc), clear, sparse_low),
        "SH": max(32.4 + 23 * log10(d3d) + 20 * log10(fc), clear),
        "DH": max(33.63 + 21.9 * log10(d3d) + 20 * log10(fc), clear),
    }
    return clear if los else blocked[kind]


def suburban_loss(los, d2d, bs, ut, fc, h=10, w=10):
    def near(d):
        slope, offset = min(0.03 * h**1.72, 10), min(0.044 * h**1.72, 14.77)
        return 20 * log10(40 * math.pi * d * fc / 3) + slope * log10(d) - offset + 0.002 * log10(h) * d

    d3d, corner = math.hypot(d2d, bs - ut), 2 * math.pi * bs * ut * fc * 1e9 / 3e8
    if los:
        return near(d3d) if d2d < corner else near(corner) + 40 * log10(d3d / corner)
    return (
        161.04
        - 7.1 * log10(w)
        + 7.5 * log10(h)
        - (24.37 - 3.7 * (h / bs) ** 2) * log10(bs)
        + (43.42 - 3.1 * log10(bs)) * (log10(d3d) - 3)
        + 20 * log10(fc)
        - (3.2 * log10(11.75 * ut) ** 2 - 4.97)
    )


@pytest.mark.parametrize(("kind", "std"), [("SL", 5.7), ("DL", 7.2), ("SH", 5.9), ("DH", 4.0)])
@pytest.mark.parametrize("los", [True, False])
def test_factory_path_loss(kind, std, los):
    for fc, d2d in ((0.5, 1.5), (3.5, 12.0), (28, 90.0), (100, 500.0)):
        drawn = links(tc.InF(fc * 1e9, kind=kind), 2000, d2d, 8.0, 1.5, los=los)
        assert float(drawn.pathloss_db[0]) == pytest.approx(factory_loss(kind, los, math.hypot(d2d, 6.5), fc))
    assert_moments(drawn.lsp.sf_db, 0, 4.3 if los else std)


@pytest.mark.parametrize("kind", ["SL", "DL", "SH", "DH", "HH"])
def test_factory_los_probability(kind):
    scenario = tc.InF(3.5e9, kind=kind, clutter_density=0.3, clutter_size=5.0, clutter_height=4.0)
    k = -5 / log(1 - 0.3) * ((8 - 1.5) / (4 - 1.5) if kind[1] == "H" else 1)
    assert_mean(links(scenario, 20000, 15.0, 8.0, 1.5).los, 1 if kind == "HH" else exp(-15 / k))


@pytest.mark.parametrize("los", [True, False])
@pytest.mark.parametrize(("fc", "d2d", "bs", "ut"), [(0.7, 40, 35, 1.5), (0.7, 3000, 26, 1.5), (7, 900, 30, 13.5)])
def test_suburban_path_loss(los, fc, d2d, bs, ut):
    drawn = links(tc.SMa(fc * 1e9), 4000, d2d, bs, ut, los=los)
    assert float(drawn.pathloss_db[0]) == pytest.approx(suburban_loss(los, d2d, bs, ut, fc))
    assert_moments(drawn.lsp.sf_db, 0, (6 if d2d == 3000 else 4) if los else 8)


@pytest.mark.parametrize(
    ("vegetation", "d2d", "ut", "inside"),
    [(0, 400, 1.5, 0), (0.1, 300, 4.5, 0), (0.2, 600, 10.5, 20), (0.2, 25, 1.5, 16)],
)
def test_suburban_los_probability(vegetation, d2d, ut, inside):
    clutter = ((0.02, 20 - ut), (0.18, max(8 - ut, 0)), (vegetation, 15 - ut))
    expected = math.prod(exp((d2d - inside) * log(1 - r) / 30 * above / (35 - ut)) for r, above in clutter)
    fields = {"indoor": inside > 0, "indoor_distance": float(inside)}
    drawn = links(tc.SMa(7e9, vegetation=vegetation), 20000, d2d, 35, ut, **fields)
    assert_mean(drawn.los, expected if d2d - inside > 10 else 1)
    probability = tc.SMa(7e9, vegetation=vegetation).los_probability(geometry(d2d - inside, 35, ut))
    assert float(probability) == pytest.approx(expected if d2d - inside > 10 else 1)


@pytest.mark.parametrize(("commercial", "depth"), [(False, 10), (True, 25)])
@pytest.mark.parametrize(
    ("o2i", "parts", "std"),
    [
        ("low", ((0.3, 2 + 0.2 * 7), (0.7, 5 + 4 * 7)), 4.4),
        ("high", ((0.7, 25.4 + 0.11 * 7), (0.3, 5 + 4 * 7)), 6.5),
        ("low-a", ((0.3, 2 + 0.2 * 7), (0.7, 1.03 + 0.17 * 7)), 4.4),
    ],
)
def test_release_19_buildings(o2i, parts, std, commercial, depth):
    drawn = links(tc.SMa(7e9, o2i=o2i), 20000, 300, 35, 1.5, los=False, indoor=True, commercial=commercial)
    wall = 5 - 10 * log10(sum(share * 10 ** (-loss / 10) for share, loss in parts))
    # The lesser of two uniform values has mean 1/3 and variance 1/18.
    excess = drawn.pathloss_db - suburban_loss(False, 300, 35, 1.5, 7)
    assert_moments(excess, wall + 0.5 * depth / 3, math.sqrt(std**2 + (0.5 * depth) ** 2 / 18))


def test_suburban_users():
    topology = tc.SingleSector()(40000, tc.SMa(7e9), generator=seeded())
    indoor, height = topology.indoor, topology.ut_position[..., 2]
    assert_mean(indoor, 0.8)
    assert_mean(topology.commercial[indoor], 0.1)
    assert (height[~indoor] == 1.5).all() and torch.equal(topology.in_car, ~indoor)
    for inside, floors in ((indoor & topology.commercial, 5), (indoor & ~topology.commercial, 2)):
        assert height[inside].max() == 1.5 + 3 * (floors - 1)
        for floor in range(floors):
            assert_mean(height[inside] == 1.5 + 3 * floor, 1 / floors)
    assert topology.ut_position[..., :2].norm(dim=-1).min() >= 35
    assert (topology.bs_position[..., 2] == 35).all()


@pytest.mark.parametrize("kind", ["SL", "DL", "SH", "DH"])
def test_the_default_clutter_is_that_of_table_7_8_7(kind):
    factory, expected = tc.InF(3.5e9, kind=kind), {"S": (0.2, 2, 10), "D": (0.6, 6, 2)}[kind[0]]
    assert (factory.clutter_density, factory.clutter_height, factory.clutter_size) == expected

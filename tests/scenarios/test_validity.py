"""Each range of the path loss tables: a value on its edge passes, and one beyond it warns."""

import warnings

import pytest

import torchchan as tc
from torchchan.scenarios import RMaAV, UMaAV, UMiAV

from ..helpers import one_link

OLD = "36.873"
# The scenario, the link's other settings, the one that varies, and its values inside and outside the range.
RANGES = [
    (lambda: tc.UMi(6e9), {}, "bs_height", 10, 1.6),
    (lambda: tc.UMi(6e9), {}, "bs_height", 10, 25),
    (lambda: tc.UMa(6e9), {}, "bs_height", 25, 10),
    (lambda: tc.UMa(6e9, OLD), {}, "bs_height", 150, 160),
    (lambda: tc.UMa(6e9), {}, "distance", 10, 9),
    (lambda: tc.UMi(6e9), {}, "distance", 5000, 5100),
    (lambda: tc.UMa(6e9), {}, "ut_height", 22.5, 24),
    (lambda: tc.UMi(6e9), {}, "ut_height", 1.5, 1),
    (lambda: tc.UMi(6e9, OLD), {"los": False}, "distance", 2000, 3000),
    (lambda: tc.UMi(6e9, OLD), {"los": True}, "distance", 5000, 5100),
    (lambda: tc.UMa(6e9, OLD), {"indoor": True}, "distance", 1000, 1100),
    (lambda: tc.UMa(6e9), {"indoor": True}, "indoor_distance", 25.0, 30.0),
    (lambda: tc.RMa(6e9), {"los": False}, "distance", 5000, 8000),
    (lambda: tc.RMa(6e9), {}, "distance", 5000, 8000),
    (lambda: tc.RMa(6e9), {"los": True}, "distance", 10000, 11000),
    (lambda: tc.RMa(6e9), {}, "bs_height", 10, 9),
    (lambda: tc.RMa(6e9), {}, "ut_height", 10, 11),
    (lambda: tc.SMa(6e9), {}, "distance", 5000, 5100),
    (lambda: tc.SMa(6e9), {}, "bs_height", 25, 24),
    (lambda: tc.SMa(6e9), {}, "ut_height", 14, 15),
    (lambda: tc.InH(6e9), {"distance": 0.1}, "ut_height", 2, 2.5),
    (lambda: tc.InH(6e9), {}, "distance", 149, 151),
    (lambda: tc.InH(6e9, OLD), {}, "distance", 3, 2),
    (lambda: tc.InH(6e9, OLD), {"los": False}, "distance", 10, 9),
    (lambda: tc.InH(6e9, OLD), {}, "bs_height", 6, 7),
    (lambda: tc.InH(6e9, OLD), {}, "ut_height", 2.5, 2.8),
    (lambda: tc.InF(6e9, kind="SL"), {}, "distance", 1, 0.5),
    (lambda: tc.InF(6e9, kind="SL"), {}, "distance", 600, 610),
    (lambda: UMaAV(2e9), {}, "ut_height", 300, 310),
    (lambda: UMaAV(2e9), {"los": False}, "ut_height", 100, 110),
    (lambda: RMaAV(2e9), {"los": False}, "ut_height", 40, 45),
    (lambda: UMiAV(2e9), {"ut_height": 50}, "distance", 4000, 4100),
    (lambda: RMaAV(2e9), {"ut_height": 50}, "distance", 10000, 11000),
    (lambda: UMaAV(2e9), {"distance": 1}, "ut_height", 50, 20),
]


def caught(action):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        action()
    return [str(one.message) for one in found if one.category is tc.ValidityWarning]


@pytest.mark.parametrize(("scenario", "others", "name", "inside", "outside"), RANGES)
def test_a_topology(scenario, others, name, inside, outside):
    sampler = tc.ChannelSampler(scenario())
    usual = {"distance": 100, "bs_height": sampler.scenario.deployment.bs_height, "ut_height": 1.5}
    assert not caught(lambda: sampler.links(one_link(**usual | others | {name: inside})))
    assert caught(lambda: sampler.links(one_link(**usual | others | {name: outside})))


@pytest.mark.parametrize(
    ("scenario", "layout", "words"),
    [
        (tc.UMi(3.5e9), tc.SingleSector(bs_height=1.6), "bs_height"),
        (tc.RMa(3.5e9), tc.SingleSector(isd=12000), "nlos_distance"),
        (tc.RMa(3.5e9), tc.SingleSector(isd=12000, los=True), None),
        (tc.UMi(3.5e9, OLD), tc.SingleSector(isd=4500, indoor_share=0), "nlos_distance"),
        (tc.UMa(3.5e9, OLD), tc.SingleSector(isd=1800), "o2i_distance"),
        (tc.UMa(3.5e9), tc.SingleSector(ut_height=100), "tc.UMaAV"),
        (tc.InH(6e9), tc.IndoorOffice(ut_height=2.8), "distance_3d"),
        (tc.UMa(3.5e9, OLD), tc.HexagonalGrid(), None),
        (tc.HetNet(tc.UMa(2e9), tc.UMi(2e9)), tc.HeterogeneousGrid(), None),
        (tc.HetNet(tc.UMa(2e9), tc.UMi(2e9)), tc.HeterogeneousGrid(node_height=3), "bs_height"),
        (tc.InH(3.5e9, OLD), tc.IndoorOffice(), None),
        (tc.InH(6e9), tc.IndoorOffice(), None),
        (tc.InF(6e9, kind="SL"), tc.FactoryHall(), None),
        (RMaAV(2e9), tc.HexagonalGrid(aerial_share=0.5), None),
    ],
)
def test_a_layout(scenario, layout, words):
    messages = caught(lambda: tc.ChannelSampler(scenario, layout))
    assert words in " ".join(messages) if words else not messages

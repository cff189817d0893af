"""Clauses 7.6.15 and 7.6.16."""

import pytest
import torch

import torchchan as tc
from torchchan import ClusterVariability, PolarizationVariability

from ..helpers import assert_mean, assert_moments, one_link, seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
EVEN = {state: {"delay_scaling": 1, "cluster_shadowing_db": 0} for state in ("los", "nlos", "o2i")}
"""All clusters have one power, so step 6 removes none."""


def draw(scenario, options, count, state="nlos"):
    topology = one_link(count, los=state == "los", indoor=state == "o2i")
    return tc.ChannelSampler(scenario, options=options).double()(topology, generator=seeded())


@pytest.mark.parametrize(
    ("kind", "ranges"),
    [
        (tc.UMi, {"los": (6, 12), "nlos": (6, 19), "o2i": (6, 12)}),
        (tc.UMa, {"los": (10, 12), "nlos": (15, 20), "o2i": (10, 12)}),
        (tc.InH, {"los": (7, 15), "nlos": (6, 19)}),
    ],
)
def test_counts_are_uniform_over_table_7_6_15_1(kind, ranges):
    for state, (fewest, most) in ranges.items():
        count = (draw(kind(7e9, overrides=EVEN), [ClusterVariability()], 300, state).clusters.power > 0).sum(-1)
        assert count.unique().tolist() == list(range(fewest, most + 1))
        assert_mean(count, (fewest + most) / 2)


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_one_count_is_the_model_with_that_many_clusters(state):
    """O2I keeps the number of slots, so that the draws are the same."""
    wide = {"o2i": {"num_clusters": 19}}
    ours = tc.ChannelSampler(tc.UMi(7e9), options=[ClusterVariability(**{state: 8}), tc.SpatialConsistency()])
    theirs = tc.ChannelSampler(
        tc.UMi(7e9, overrides=wide | {state: {"num_clusters": 8}}), options=[tc.SpatialConsistency()]
    )
    drops = [sampler(one_link(20, los=state == "los"), generator=seeded()) for sampler in (ours, theirs)]
    torch.testing.assert_close(drops[0].clusters._fields(), drops[1].clusters._fields())


def test_a_count_between_the_tabulated_ones_takes_factors_between():
    drop = draw(tc.UMi(7e9), [ClusterVariability(nlos=9)], 400)
    power = drop.clusters.power
    depth = -(power / power.amax(-1, keepdim=True)).log()
    primed = 2 / 1.4 * depth.sqrt() / ((1.018 + 1.090) / 2)
    clear = (power > 0) & (primed > 1)
    assert_moments(((drop.clusters.aod / drop.lsp.asd[..., None]).abs() - primed)[clear], 0, 1 / 7)


def test_polarization_powers_follow_7_6_61_and_7_6_62():
    plain, varied = (draw(tc.UMa(7e9), options, 40, "los").rays for options in ([], [PolarizationVariability()]))
    assert varied.magnitude[:, :, :, 0].equal(plain.magnitude[:, :, :, 0]) and varied.phase.equal(plain.phase)
    used = plain.power[:, :, :, 1:] > 0
    before, after = (rays.magnitude[:, :, :, 1:][used].flatten(1).square() for rays in (plain, varied))
    torch.testing.assert_close(after.sum(1), before.sum(1))
    eta_db = 10 * (after / before).log10()
    for one, other in torch.combinations(torch.arange(4)):
        assert_moments(eta_db[:, one] - eta_db[:, other], 0, 3 * 2**0.5)
    assert (varied.magnitude[:, :, :, 1:][~used] == 0).all()


@pytest.mark.parametrize(
    ("scenario", "option", "words"),
    [
        (tc.RMa(2e9), ClusterVariability, "not for RMa"),
        (tc.UMa(7e9, "38.901-v16"), PolarizationVariability, "38.901-v19"),
        (tc.UMi(7e9), lambda: ClusterVariability(nlos=(6, 25)), "room for 19"),
        (tc.UMi(7e9), lambda: ClusterVariability(los=3), "los=3"),
    ],
)
def test_refusals(scenario, option, words):
    with pytest.raises(ValueError, match=words):
        tc.ChannelSampler(scenario, options=[option()])

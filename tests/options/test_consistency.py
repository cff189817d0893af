"""Clauses 7.6.3.1, 7.6.3.3 and 7.6.3.4."""

import math

import pytest
import torch
from scipy import stats

import torchchan as tc

from ..helpers import assert_mean, assert_moments, one_link, relative_error, scattered, seeded


def row(batch, gaps, distance=100.0, **fields):
    users = torch.tensor([[distance, gap, 1.5] for gap in gaps]).expand(batch, -1, 3)
    return tc.Topology(one_link().bs_position, users, **fields)


def draw(topology, scenario=None, **settings):
    sampler = tc.ChannelSampler(scenario or tc.UMa(6e9), options=[tc.SpatialConsistency(**settings)])
    return sampler.to(topology.ut_position.dtype)(topology, generator=seeded())


@pytest.mark.parametrize("soft_los", [False, True])
def test_a_seeded_world_answers_in_any_call_and_order(soft_los):
    whole = scattered(1, 2, 6, indoor=torch.arange(6) > 3)
    order = torch.tensor([5, 0, 3])
    names = ("ut_position", "ut_orientation", "ut_velocity", "indoor")
    some = tc.Topology(
        whole.bs_position, bs_orientation=whole.bs_orientation, **{n: getattr(whole, n)[0, order, None] for n in names}
    )

    def response(topology, seed):
        options = [tc.SpatialConsistency(seed, soft_los=soft_los), tc.BlockageA(), tc.AbsoluteDelay()]
        sampler = tc.ChannelSampler(tc.UMa(6e9), options=options)
        layer = tc.ChannelLayer(sampler, tc.OFDMGrid(4), tc.PanelArray(4, 4), power="absolute", direction="downlink")
        return layer.double().response(sampler(topology))

    state = torch.get_rng_state()
    assert relative_error(response(some, 7)[:, 0], response(whole, 7)[0, order]) < 1e-8
    assert torch.equal(torch.get_rng_state(), state)
    assert relative_error(response(whole, 8), response(whole, 7)) > 0.5


@pytest.mark.parametrize(
    ("scenario", "fields", "distance"),
    [
        (tc.UMa, {"los": False}, 50),
        (tc.UMi, {"los": True}, 12),
        (tc.UMa, {"indoor": True}, 15),
        (tc.InH, {"los": False}, 10),
    ],
)
def test_ray_variables_decorrelate_at_the_tables_distance(scenario, fields, distance):
    """XPRs of one cluster give a sample's correlation. Sorting reorders clusters, so sums over all are compared."""
    gaps = [0, 0.2 * distance, distance, 3 * distance]
    model = scenario(
        6e9, overrides={s: {"cluster_shadowing_db": 0, "delay_scaling": 1} for s in ("los", "nlos", "o2i")}
    )
    rays = draw(row(1500, gaps, **fields), model).rays
    column = model.table["o2i_los" if "indoor" in fields else "los" if fields["los"] else "nlos"]
    used = rays.power[..., 1:, :] > 0
    standard = (rays.xpr_db[..., 1:, :] - column["xpr_mean_db"]) / column["xpr_std_db"] * used
    total = standard.sum((-2, -1))[:, 0] / math.sqrt(20 * column["num_clusters"])
    total = total / total.square().mean().sqrt()
    for user, gap in enumerate(gaps):
        assert_mean(total[:, 0] * total[:, user], math.exp(-gap / distance))


def test_single_links_keep_the_statistics_of_clause_7_5():
    topology = one_link(3000, 150)
    plain, consistent = tc.ChannelSampler(tc.UMa(6e9))(topology, generator=seeded(1)), draw(topology)

    def summaries(drop):
        spreads = tc.stats.spreads(drop)
        return *spreads, drop.gain_db, drop.clusters.power.amax(-1), drop.rays.phase[..., 3, 0, 0, 1]

    for one, other in zip(summaries(plain), summaries(consistent), strict=True):
        assert stats.ks_2samp(one.flatten(), other.flatten()).pvalue > 1e-4


def test_the_los_state_is_a_thresholded_field():
    scenario, gaps = tc.UMi(6e9), [0, 10, 50]
    users = torch.tensor(
        [[60 * math.cos(angle), 60 * math.sin(angle), 1.5] for angle in (2 * math.asin(g / 120) for g in gaps)]
    )
    sampler = tc.ChannelSampler(scenario, options=[tc.SpatialConsistency()])
    los = sampler.links(tc.Topology(one_link(8000).bs_position, users[None]), generator=seeded()).los[:, 0]
    share = 18 / 60 + math.exp(-1 * 60 / 36) * (1 - 18 / 60)
    assert_mean(los[:, 0], share)
    for user in (1, 2):
        rho = math.exp(-gaps[user] / 50)
        assert_mean(
            los[:, 0] & los[:, user],
            stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf([stats.norm.ppf(share)] * 2),
        )


def test_o2i_terms_are_shared_by_all_sites_and_decorrelate_over_10_m():
    sites = torch.tensor([[0, 0, 25.0], [200, 0, 25]]).expand(6000, 2, 3)
    topology = tc.Topology(sites, row(1, [-5, 5]).ut_position, indoor=True, indoor_distance=0.0, los=False)
    sampler = tc.ChannelSampler(tc.UMa(28e9), options=[tc.SpatialConsistency()])
    links = sampler.links(topology, generator=seeded())
    loss = links.pathloss_db - links.pathloss_db.mean()
    torch.testing.assert_close(loss[:, 0], loss[:, 1])
    assert_moments(loss[:, 0, 0], 0, 4.4)
    assert_mean(loss[:, 0, 0] * loss[:, 0, 1] / 4.4**2, math.exp(-1))
    assert_mean(links.lsp.sf_db[:, 0, 0] * links.lsp.sf_db[:, 1, 0], 0)


def test_the_indoor_state_is_a_field():
    sampler = tc.ChannelSampler(tc.UMa(6e9), options=[tc.SpatialConsistency(indoor_share=0.5)])
    indoor = sampler.links(row(8000, [0, 50]), generator=seeded()).topology.indoor
    assert_mean(indoor[:, 0], 0.5)
    assert_mean(indoor.all(1), 0.25 + math.asin(math.exp(-1)) / (2 * math.pi))


def test_soft_los_blends_the_two_channels():
    topology, scenario = row(1, torch.linspace(-150, 150, 400).tolist(), 40).to(torch.float64), tc.UMi(3e9)
    soft, hard = draw(topology, scenario, seed=3, soft_los=True), draw(topology, scenario, seed=3)
    clear = draw(topology.replace(los=True), scenario, seed=3)
    assert torch.equal(soft.los, hard.los) and 0 < hard.los.sum() < 400
    half = clear.rays.delay.shape[-1]
    power = soft.rays.power.sum(-1) * 10 ** (soft.gain_db[..., None] / 10)
    weight = (power[..., :half].sum(-1) / (clear.rays.power.sum((-2, -1)) * 10 ** (clear.gain_db / 10))).sqrt()
    assert torch.equal(weight > 0.5, hard.los)
    # (7.6-18), solved for G, must give a field of unit variance with the 50 m of Table 7.6.3.1-2.
    many = row(3000, [0, 50], 40).to(torch.float64)
    soft, clear = draw(many, scenario, soft_los=True), draw(many.replace(los=True), scenario)
    ratio = soft.rays.power[..., 0, 0] / clear.rays.power[..., 0, 0] * 10 ** ((soft.gain_db - clear.gain_db) / 10)
    distance = many.ut_position[0, :, :2].norm(dim=-1)
    chance = 18 / distance + (-distance / 36).exp() * (1 - 18 / distance)
    field = (math.pi * (ratio.sqrt()[:, 0] - 0.5)).tan() / math.sqrt(20 / 0.1) - 2**0.5 * (2 * chance - 1).erfinv()
    assert_moments(field[:, 0], 0, 1)
    assert_mean(field.prod(1), math.exp(-1))

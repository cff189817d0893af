"""Steps 5 to 10 against a literal NumPy version, and the distributions of their draws."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import torchchan as tc

from ..helpers import assert_mean, assert_moments, one_link, seeded
from ..reference.literal import SUB_CLUSTERS

OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()
SCALING = {12: (1.146, 1.104), 20: (1.289, 1.178)}
SCALING_36873 = {12: (1.146, 1.04), 20: (1.289, 1.1918)}
LINKS = 3000


def draw(state, spec="38.901-v16", batch=LINKS, **overrides):
    scenario = tc.UMa(6e9, spec, overrides={state: overrides})
    topology = one_link(batch, 200, dtype=torch.float64, los=state == "los", indoor="o2i" in state)
    return tc.ChannelSampler(scenario).double()(topology, generator=seeded()), scenario.table[state]


def literal_clusters(rng, table, ds, spreads, k_db, spec):
    """(7.5-1) to (7.5-17): delays, powers, and (aod, aoa, zod, zoa) less their central angles."""
    count, r = int(table["num_clusters"]), table["delay_scaling"]
    tau = -r * ds * np.log(rng.random(count))
    tau = np.sort(tau - tau.min())
    power = np.exp(-tau * (r - 1) / (r * ds)) * 10 ** (-rng.normal(0, table["cluster_shadowing_db"], count) / 10)
    power /= power.sum()
    c_phi, c_theta = (SCALING_36873 if spec == "36.873" else SCALING)[count]
    with_los = power
    if (k := k_db) is not None:
        tau = tau / (0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3)
        ricean = 10 ** (k / 10)
        with_los = power / (ricean + 1) + (np.arange(count) == 0) * ricean / (ricean + 1)
        c_phi *= 1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3
        c_theta *= (1.35 + 0.0202 * k if spec == "36.873" else 1.3086 + 0.0339 * k) - 0.0077 * k**2 + 0.0002 * k**3
    depth, angles = -np.log(with_los / with_los.max()), []
    for kind, spread in enumerate(spreads):
        prime = 2 * (spread / 1.4) * np.sqrt(depth) / c_phi if kind < 2 else spread * depth / c_theta
        angle = rng.choice([-1, 1], count) * prime + rng.normal(0, spread / 7, count)
        angles.append(angle if k is None else angle - angle[0])
    return tau, np.where(power >= power.max() * 10**-2.5, power, 0), np.array(angles).T


@pytest.mark.parametrize(
    ("state", "spec"), [(s, "38.901-v16") for s in ("los", "nlos", "o2i_nlos")] + [("los", "36.873")]
)
def test_clusters_are_distributed_as_the_literal_steps(state, spec):
    drop, table = draw(state, spec)
    ds, k_db = drop.lsp.ds.flatten().numpy(), drop.lsp.k_db.flatten().numpy()
    spreads = torch.stack([drop.lsp.asd, drop.lsp.asa, drop.lsp.zsd, drop.lsp.zsa], -1).flatten(0, 2).numpy()
    rng = np.random.default_rng(0)
    theirs = [
        literal_clusters(rng, table, ds[i], spreads[i], k_db[i] if state == "los" else None, spec) for i in range(LINKS)
    ]
    lg, zod = math.log10(6), math.atan2(200, -23.5)
    offset = (
        0 if state == "los" else 7.66 * lg - 5.96 - 10 ** ((0.208 * lg - 0.782) * math.log10(200) - 0.13 * lg + 2.03)
    )
    centre = [0, math.pi, zod + math.radians(offset), math.pi / 2 if "o2i" in state else math.pi - zod]
    ours = [part.flatten(0, 2).numpy() for part in (drop.clusters.delay, drop.clusters.power, drop.clusters.angles)]
    ours[2] = ours[2] - centre

    def summaries(delay, power, angles):
        scaled, weight = angles / spreads[:, None], power[..., None]
        moments = [*(weight * scaled).sum(1).T, *(weight * scaled**2).sum(1).T]
        return [(power * delay).sum(1) / ds, power.max(1), power[:, 0], (power > 0).sum(1), *moments]

    for one, other in zip(summaries(*ours), summaries(*map(np.array, zip(*theirs, strict=True))), strict=True):
        assert stats.ks_2samp(one, other).pvalue > 1e-4


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_rays_sit_at_the_tables_offsets_and_couple_within_sub_clusters(state):
    drop, table = draw(state, batch=20, lg_zsa_mean=0, lg_zsd_std=0, k_std_db=0)
    zsd = 3 / 8 * 10 ** (-2.1 * 0.2 + (0.75 if state == "los" else 0.9))
    widths = np.radians([table["cluster_asd_deg"], table["cluster_asa_deg"], zsd, table["cluster_zsa_deg"]])
    for link in ((sample, 0, 0) for sample in range(20)):
        power, used = drop.clusters.power[link], drop.rays.power[link] > 0
        strongest, groups = power.topk(2).indices.tolist(), {}
        for path in range(1, len(used)):
            cluster, members = int(drop.rays.cluster[link][path]), used[path].numpy()
            if members.any():
                offsets = (drop.rays.angles[link][path] - drop.clusters.angles[link][cluster]).numpy()[members]
                offsets = np.angle(np.exp(1j * offsets)) / widths
                np.testing.assert_allclose(np.sort(offsets, 0).T, [np.sort(OFFSETS[members])] * 4, atol=1e-6)
                groups.setdefault(cluster, []).append((np.flatnonzero(members) + 1).tolist())
        assert sorted(groups) == power.nonzero().flatten().tolist()
        for cluster, found in groups.items():
            assert found == (SUB_CLUSTERS if cluster in strongest else [list(range(1, 21))])


def test_coupling_is_random_and_per_link():
    drop, _ = draw("nlos", lg_zsa_mean=0, lg_zsd_std=0)
    whole = (drop.rays.power[:, 0, 0, 5] > 0).all(-1)
    offsets = (drop.rays.angles[:, 0, 0, 5] - drop.clusters.angles[:, 0, 0, 4, None])[whole].sin()
    for first, second in ((0, 1), (2, 3), (0, 2)):
        assert_mean((offsets[..., first] * offsets[..., second]).mean(-1), 0)
    assert len(offsets.argsort(1).flatten(1).unique(dim=0)) == len(offsets)


def test_xpr_and_phases():
    drop, table = draw("o2i_nlos", batch=100)
    used = drop.rays.power > 0
    assert_moments(drop.rays.xpr_db[used], table["xpr_mean_db"], table["xpr_std_db"])
    phases = drop.rays.phase[used].flatten(1)
    for entry in phases.T:
        assert stats.kstest(entry.numpy(), "uniform", (-math.pi, 2 * math.pi)).pvalue > 1e-4
    assert_mean((phases[:, 0] - phases[:, 3]).cos(), 0)


def test_the_los_ray_has_its_share_and_only_outdoors():
    drop, _ = draw("los", batch=50)
    ricean = 10 ** (drop.lsp.k_db / 10)
    torch.testing.assert_close(drop.rays.power[..., 0, :].sum(-1), ricean / (ricean + 1))
    torch.testing.assert_close(drop.rays.power[..., 1:, :].sum((-2, -1)), drop.clusters.power.sum(-1) / (ricean + 1))
    assert not tc.ChannelSampler(tc.UMa(6e9))(one_link(9, indoor=True, los=True)).rays.power[..., 0, :].any()


def test_the_los_phase_is_random_in_tr_36_873():
    drop, _ = draw("los", "36.873")
    assert_mean(drop.rays.phase[..., 0, 0, 0, 0].cos(), 0)


@pytest.mark.parametrize(
    ("spec", "k_db"), [("38.901-v19", k) for k in (-10.0, -9.9965, -20.4, -20.3775)] + [("36.873", -10.7)]
)
def test_angles_are_finite_where_the_los_scaling_crosses_zero(spec, k_db):
    scenario = tc.UMa(6e9, spec, overrides={"los": {"k_mean_db": k_db, "k_std_db": 0.01}})
    rays = tc.ChannelSampler(scenario)(one_link(300, los=True), generator=seeded()).rays
    assert rays.angles.abs().max() <= math.pi + 1e-3
    assert rays.zoa.min() >= 0 and rays.zod.min() >= 0

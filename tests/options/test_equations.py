"""Each option equals its equations on the same draws: with and without a LOS ray, and for every row of its tables.

The tables here are typed in from TR 38.901 V19, apart from the package's.
"""

import numpy as np
import pytest
import torch
from numpy import exp, log, pi, sqrt
from numpy.testing import assert_allclose
from scipy import stats

import torchchan as tc

from ..helpers import seeded
from ..reference import steps
from ..reference.recording import geometry, links_in, recorded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

SPREADS = ("asd", "asa", "zsd", "zsa")
states = pytest.mark.parametrize("state", ["los", "nlos", "o2i_los"])
outdoor_states = pytest.mark.parametrize("state", ["los", "nlos"])


def of_links(values):
    """[B, ...] from [B, 1, 1, ...]."""
    return np.asarray(values)[:, 0, 0]


def k_r_of(drop, state):
    return 10 ** (of_links(drop.lsp.k_db)[:, None] / 10) * (state == "los")


def spreads_of(drop):
    return np.array([of_links(getattr(drop.lsp, name))[:, None] for name in SPREADS])


def direct_angles(drop):
    """[4, B, 1] in radians."""
    ends = zip(drop.topology.bs_position[:, 0].numpy(), drop.topology.ut_position[:, 0].numpy(), strict=True)
    return np.radians([steps.los_directions(*pair) for pair in ends]).T[..., None]


def sorted_like_clusters(values, draws, count):
    """Draws [..., B, 1, 1, cluster] of a link's own clusters, in the order of their delays: [..., B, cluster]."""
    order = np.argsort(-of_links(draws["delay"])[:, :count])
    values = values[..., 0, 0, :count]
    return np.take_along_axis(values, np.broadcast_to(order, values.shape), -1)


def d3d_of(drop):
    return of_links(drop.los_vector.norm(dim=-1))[:, None]


@states
def test_clause_7_6_5_1(state):
    high, draws = recorded(tc.UMi(28e9), links_in(state, 6, 10.0), [tc.MultiFrequency([3e9])])
    (anchor,) = high.bands
    n = int(tc.UMi(3e9).table[state]["num_clusters"])
    uniform, normal = draws["delay"][:, :, 0, 0, :n], draws["angle"][:, :, 0, 0, :n]
    ds_0, spreads_0 = 1.5 * of_links(anchor.lsp.ds)[:, None], 1.5 * spreads_of(anchor)
    tau = -ds_0 * log(uniform[0])
    laplacian = np.sign(uniform[1:] - 0.5) * log(1 - 2 * abs(uniform[1:] - 0.5)) / sqrt(2)
    primed = np.angle(exp(-1j * spreads_0 * np.concatenate((normal, laplacian))))
    if state == "los":
        tau[:, 0] = primed[..., 0] = 0
    for drop, shadowing in zip((high, anchor), draws["shadowing*"], strict=True):
        ds, spreads, k_r = of_links(drop.lsp.ds)[:, None], spreads_of(drop), k_r_of(drop, state)
        g_azimuth = sqrt(np.maximum(spreads_0[:2] ** 2 - spreads[:2] ** 2, 0)) / (spreads_0[:2] * spreads[:2])
        g_zenith = np.maximum(spreads_0[2:] - spreads[2:], 0) / (spreads_0[2:] * spreads[2:])
        exponent = -tau * np.maximum(ds_0 - ds, 0) / (ds_0 * ds) - ((primed[:2] * g_azimuth / sqrt(2)) ** 2).sum(0)
        zeta = tc.UMi(3e9).table[state]["cluster_shadowing_db"]
        p = exp(exponent - (sqrt(2) * abs(primed[2:]) * g_zenith).sum(0)) * 10 ** (
            zeta * of_links(shadowing)[:, :n] / 10
        )
        assert_allclose(of_links(drop.clusters.power)[:, :n], p / p.sum(-1, keepdims=True))
        assert_allclose(of_links(drop.clusters.delay)[:, :n], sqrt(1 + k_r / 2) * tau)
        angles = np.degrees(sqrt(1 + k_r) * primed + direct_angles(drop))
        steps.assert_same_angles(of_links(drop.clusters.angles)[:, :n], np.moveaxis(angles, 0, -1))
    assert not np.allclose(*draws["shadowing*"])


@outdoor_states
def test_a_further_band_of_tr_36_873_draws_step_6_again(state):
    scenario = tc.UMa(2e9, "36.873")
    first, draws = recorded(scenario, links_in(state), [tc.MultiFrequency([2.2e9])])
    table, kept = scenario.table[state], of_links(first.clusters.power) > 0
    r_tau, order = table["delay_scaling"], np.argsort(-of_links(draws["delay"])[:, : int(table["num_clusters"])])
    x, z = (np.take_along_axis(of_links(values), order, -1) for values in (draws["delay"], draws["shadowing*"][-1]))
    # (7.5-5) takes the delays of (7.5-1), before the LOS scaling.
    p = x ** (r_tau - 1) * 10 ** (-table["cluster_shadowing_db"] * z / 10) * kept[:, : x.shape[1]]
    expected = p / p.sum(-1, keepdims=True) * (p >= p.max(-1, keepdims=True) * 10**-2.5)
    assert_allclose(of_links(first.bands[0].clusters.power)[:, : x.shape[1]], expected)


@states
def test_procedure_b(state):
    scenario, topology = tc.UMa(6e9), links_in(state, 6)
    drop, draws = recorded(scenario, topology, [tc.Mobility(1, procedure="B")])
    table, steps_drawn = scenario.table[state], draws["delay"].shape[1] // 6
    n = int(table["num_clusters"])
    lg_zsd, zod_offset = (of_links(v)[:, None] for v in scenario.zenith_departure(geometry(topology), drop.los))
    table["lg_zsd_mean"] += lg_zsd
    widest = {name: 2 * 10 ** (table[f"lg_{name}_mean"] + table[f"lg_{name}_std"]) for name in ("ds", *SPREADS)}
    (aod, zod, tau), (aoa, zoa) = (draws[name][:, ::steps_drawn, 0, 0, :n] for name in ("delay", "angle"))
    tau = tau * widest["ds"]  # (7.6-15)
    primed = np.radians([widest[name] * (2 * x - 1) for name, x in zip(SPREADS, (aod, aoa, zod, zoa), strict=True)])
    if state == "los":
        tau[:, 0] = primed[..., 0] = 0
    k_r, z = k_r_of(drop, state), -table["cluster_shadowing_db"] * draws["shadowing"][::steps_drawn, 0, 0, :n]
    ds, spreads = sqrt(1 + k_r / 2) * of_links(drop.lsp.ds)[:, None], sqrt(1 + k_r) * spreads_of(drop)
    p = exp(-tau / ds) * exp(-sqrt(2) * abs(primed) / spreads).prod(0) * 10 ** (-z / 10)  # (7.6-17)
    assert_allclose(of_links(drop.clusters.power)[:, :n], p / p.sum(-1, keepdims=True), atol=1e-200)
    assert_allclose(of_links(drop.clusters.delay)[:, :n], tau - tau.min(-1, keepdims=True))
    centre = direct_angles(drop)
    centre[2] += zod_offset
    centre[3] = pi / 2 if "o2i" in state else centre[3]
    steps.assert_same_angles(of_links(drop.clusters.angles)[:, :n], np.moveaxis(np.degrees(primed + centre), 0, -1))


EXCESS = {
    "UMa": (-7.4, 0.2),
    "UMi": (-7.5, 0.5),
    "RMa": (-8.33, 0.26),
    "SMa": (-7.702, 0.4),
    "InH": (-8.6, 0.1),
    "InF": (-7.5, 0.4),
}


def excess_of(name, state, draws):
    mean, std = EXCESS[name]
    return 10 ** (mean + std * of_links(draws["excess"])[:, None]) * (state != "los")


@pytest.mark.parametrize("name", EXCESS)
@states
def test_absolute_delay(name, state):
    scenario, topology = getattr(tc, name)(6e9), links_in(state)
    (plain, _), (drop, draws) = recorded(scenario, topology), recorded(scenario, topology, [tc.AbsoluteDelay()])
    shift = d3d_of(drop) / 3e8 + excess_of(name, state.removeprefix("o2i_") if "In" in name else state, draws)
    assert_allclose(of_links(drop.rays.delay), of_links(plain.rays.delay) + shift)
    assert_allclose(of_links(drop.clusters.delay), of_links(plain.clusters.delay) + shift)


@pytest.mark.parametrize(
    ("name", "k1", "alpha", "beta"),
    [("UMa", 2, 1.93, 1.33), ("UMi", 2, 1.53, 1.42), ("InH", 4, 1.25, 1.27), ("InF", 4, 1.38, 1.26)],
)
@outdoor_states
def test_near_field_distances(name, k1, alpha, beta, state):
    scenario = getattr(tc, name)(6e9)
    drop, draws = recorded(scenario, links_in(state), [tc.NearField(ut_side=True)])
    n = int(scenario.table[state]["num_clusters"])
    power, live = of_links(drop.clusters.power)[:, :n], of_links(drop.rays.power).any(-1)
    cluster = of_links(drop.rays.cluster).clip(max=n - 1)
    length = d3d_of(drop) + 3e8 * (excess_of(name, state, draws) + of_links(drop.rays.delay))
    s_bs, s_ut = np.moveaxis(of_links(drop.rays.source_distance) / length[..., None], -1, 0)
    specular = np.take_along_axis(power >= np.sort(power)[:, -k1, None], cluster, -1) | (np.arange(live.shape[1]) == 0)
    assert_allclose([s_bs[live & specular], s_ut[live & specular]], 1)
    uniform, rest = np.take_along_axis(sorted_like_clusters(draws["source"], draws, n), cluster, -1), live & ~specular
    assert_allclose(stats.beta.cdf(s_bs[rest], alpha, beta), uniform[rest], atol=6e-4)  # The table has 1,024 quantiles.
    assert_allclose(s_ut[rest], 1 - s_bs[rest])


@pytest.mark.parametrize(
    ("name", "mu", "sigma", "a", "b", "r", "variance"),
    [
        ("RMa", 0.14, 0.08, 0.16, 0.74, 60, 0.0016),
        ("SMa", 0.24, 0.07, 0.06, 0.56, 23, 0.0013),
        ("UMa", 0.56, 0.20, 0.15, 0.45, 33, 0.0015),
        ("UMi", 0.49, 0.18, 0.12, 0.48, 50, 0.001),
        ("InH", 0.31, 0.08, 0, 0.6, 1, 0.0011),
        ("InF", 0.32, 0.06, 0, 0.57, 1, 0.002),
    ],
)
@outdoor_states
def test_visibility_regions(name, mu, sigma, a, b, r, variance, state):
    scenario = getattr(tc, name)(6e9)
    drop, draws = recorded(scenario, links_in(state, 100), [tc.SpatialNonStationarity()])
    n = int(scenario.table[state]["num_clusters"])
    pr_sns = stats.truncnorm.ppf(of_links(draws["limited"]), -mu / sigma, (1 - mu) / sigma, mu, sigma)[:, None]
    own = sorted_like_clusters(draws["visibility"][..., 1:], draws, n)
    x, delta, width, right, upper = np.concatenate((draws["visibility"][:, :, 0, 0, :1], own), -1)
    p_db = 10 * np.log10(np.hstack((k_r_of(drop, state), of_links(drop.clusters.power)[:, :n])) + 1e-300)
    v = a * exp(-(p_db.max(-1, keepdims=True) - p_db) / r) + b + stats.norm.ppf(delta, 0, sqrt(variance))  # (7.6-57)
    v = np.where(x < pr_sns, v.clip(max=1), 1)
    width = v + (1 - v) * width
    regions, live = np.stack((width, v / width, right > 0.5, upper > 0.5), -1), of_links(drop.rays.power).any(-1)
    slot = (of_links(drop.rays.cluster) + 1).clip(max=n) * (np.arange(live.shape[1]) > 0)
    assert_allclose(of_links(drop.rays.visibility)[live], np.take_along_axis(regions, slot[..., None], 1)[live])


@pytest.mark.parametrize(
    ("ghz", "one_hand", "two_hands", "head"),
    [
        (0.7, (13.6, 2.4), (5.8, 5.6), (15.1, 4.9)),
        (
            8.4,
            (0.7, 4.1, 3.3, 7.2, 10.8, 9.1, 0.7, 0.6),
            (11, 1.1, 10.5, 5.6, 1.5, 1.4, 1.3, 6.2),
            (3.7, 4.6, 4.3, 7.8, 11.7, 10.1, 2.9, 4.2),
        ),
        (
            15,
            (1, 2.4, 3.8, 3.6, 3.8, 2.4, 1, 1),
            (3.8, 3.8, 3.8, 2.6, 1, 1, 1, 2.6),
            (4, 3.7, 3.3, 3.3, 3.3, 3.7, 4, 4),
        ),
    ],
)
def test_hand_grip(ghz, one_hand, two_hands, head):
    drop, draws = recorded(tc.UMa(ghz * 1e9), links_in("los", 300), [tc.HandGrip()])
    usage = np.digitize(of_links(draws["grip"]), 0.9 * np.cumsum([0.58, 0.29, 0.13]))
    loss_db = np.array([one_hand, two_hands, head, np.zeros(len(head))])[usage]
    assert_allclose(of_links(drop.grip), 10 ** (-loss_db / 20))


@outdoor_states
def test_a_moving_scatterer_turns_its_ray_as_7_6_46_says(state):
    drop, draws = recorded(tc.UMa(6e9), links_in(state), [tc.MovingScatterers(5.0, share=0.4)])
    n = int(tc.UMa(6e9).table[state]["num_clusters"])
    number = np.take_along_axis(
        np.argsort(-of_links(draws["delay"])[:, :n]), of_links(drop.rays.cluster).clip(max=n - 1), -1
    )
    chance, speed = np.take_along_axis(draws["scatterers"][:, :, 0, 0], number[None, ..., None], 2)
    doppler = 2 * (chance < 0.4) * (speed * 10 - 5) / 0.05 * (np.arange(number.shape[1]) > 0)[:, None]
    rays = of_links(torch.polar(drop.rays.magnitude, drop.rays.phase)[..., 0, 0])
    layer = tc.ChannelLayer(
        tc.ChannelSampler(tc.UMa(6e9)), tc.OFDMGrid(1, 30e3, 2), tc.PanelArray(), tc.PanelArray(), power="fading"
    ).double()
    times = 1e-3 + layer.grid.times.numpy()
    expected = (rays[..., None] * exp(2j * pi * doppler[..., None] * times)).sum((1, 2))
    assert_allclose(layer.response(drop, 1e-3).reshape(4, 2), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("material", "ghz", "a", "b", "c", "d"),
    [
        ("concrete", 28, 5.31, 0, 0.0326, 0.8095),
        ("brick", 6, 3.75, 0, 0.038, 0),
        ("plasterboard", 28, 2.94, 0, 0.0116, 0.7076),
        ("wood", 28, 1.99, 0, 0.0047, 1.0718),
        ("floorboard", 70, 3.66, 0, 0.0044, 1.3515),
        ("metal", 28, 1, 0, 1e7, 0),
        ("very dry ground", 6, 3, 0, 0.00015, 2.52),
        ("medium dry ground", 6, 15, -0.1, 0.035, 1.63),
        ("wet ground", 6, 30, -0.4, 0.15, 1.3),
    ],
)
def test_the_ground_ray(material, ghz, a, b, c, d):
    drop, _ = recorded(tc.UMi(ghz * 1e9), links_in("los", 4, 10.0), [tc.GroundReflection(material)])
    d2d, d3d, k_r = of_links(drop.los_vector[..., :2].norm(dim=-1)), d3d_of(drop)[:, 0], k_r_of(drop, "los")[:, 0]
    d_gr, theta = np.hypot(d2d, 11.5), pi - np.arctan(d2d / 11.5)
    epsilon = a * ghz**b - 1j * c * ghz**d / (2 * pi * ghz * 1e9 * 8.854187817e-12)  # (7.6-40) to (7.6-42)
    root = sqrt(epsilon - np.sin(theta) ** 2)
    parallel = (epsilon * np.cos(theta) + root) / (epsilon * np.cos(theta) - root)  # (7.6-38)
    perpendicular = (np.cos(theta) + root) / (np.cos(theta) - root)  # (7.6-39)
    common = sqrt(k_r / (k_r + 1)) * d3d / d_gr * exp(-2j * pi * d_gr * ghz / 0.3)
    ours = of_links(torch.polar(drop.rays.magnitude, drop.rays.phase))[:, -1].sum(1).reshape(4, 4).T
    assert_allclose(ours, common * np.array([parallel, 0 * root, 0 * root, -perpendicular]), atol=1e-8)
    assert_allclose(of_links(drop.rays.delay)[:, -1], (d_gr - d3d) / 3e8)
    aod = direct_angles(drop)[0, :, 0]
    steps.assert_same_angles(of_links(drop.rays.angles)[:, -1, 0].T, np.degrees([aod, aod + pi, theta, theta]))


@states
def test_oxygen_loss(state):
    scenario, topology = tc.UMi(57.25e9), links_in(state)
    (plain, _), (drop, draws) = recorded(scenario, topology), recorded(scenario, topology, [tc.OxygenAbsorption()])
    table = scenario.table[state]
    primed = -table["delay_scaling"] * of_links(drop.lsp.ds)[:, None] * log(of_links(draws["delay"]))
    tau_delta = primed[:, : int(table["num_clusters"])].min(-1, keepdims=True) * (state != "los")
    tau = of_links(drop.clusters.delay.gather(-1, drop.rays.cluster))
    loss_db = (0.75 * 9.7 + 0.25 * 12.6) / 1000 * (d3d_of(drop) + 3e8 * (tau + tau_delta))  # (7.6-1)
    assert_allclose(of_links(drop.rays.power), of_links(plain.rays.power) * 10 ** (-loss_db[..., None] / 10))


@states
def test_rays_of_a_large_bandwidth(state):
    scenario, topology = tc.UMi(28e9), links_in(state, 4, 10.0)
    drop, draws = recorded(scenario, topology, [tc.LargeBandwidth(6)])
    table = scenario.table[state]
    n, c_ds = int(table["num_clusters"]), table["cluster_ds_ns"] * 1e-9
    uniform = np.moveaxis(sorted_like_clusters(np.moveaxis(draws["spokes"], -1, 1), draws, n), 1, -1)
    alpha, tau = 4 * uniform[:4] - 2, 2 * c_ds * uniform[4]  # (7.6-5)
    tau = tau - tau.min(-1, keepdims=True)
    c_zsd = 3 / 8 * 10 ** of_links(scenario.zenith_departure(geometry(topology), drop.los)[0])  # (7.6-7)
    widths = np.array(
        np.broadcast_arrays(table["cluster_asd_deg"], table["cluster_asa_deg"], c_zsd, table["cluster_zsa_deg"])
    )[..., None, None]
    share = exp(-tau / c_ds) * exp(-sqrt(2) * abs(alpha) / widths).prod(0)  # (7.6-6)
    k_r, clusters = k_r_of(drop, state), drop.clusters
    power = of_links(clusters.power)[:, :n, None] * share / share.sum(-1, keepdims=True) / (1 + k_r[..., None])

    def ours(values):
        return of_links(values)[:, 1 : 1 + 6 * n].reshape(4, n, 6)

    assert_allclose(ours(drop.rays.power), power, atol=1e-20)
    assert_allclose(of_links(drop.rays.power)[:, 0], k_r / (1 + k_r))
    assert_allclose(ours(drop.rays.delay), of_links(clusters.delay)[:, :n, None] + tau)
    for kind in range(4):
        angle = of_links(clusters.angles)[:, :n, None, kind] + np.radians(widths[kind] * alpha[kind])
        assert_allclose(np.cos(ours(drop.rays.angles[..., kind])), np.cos(angle), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "widths", "heights", "r"),
    [*((name, (5, 15), (5, 5), 10) for name in ("UMa", "UMi", "RMa", "SMa")), ("InH", (15, 45), (5, 15), 2)],
)
@outdoor_states
def test_blockage_model_a(name, widths, heights, r, state):
    scenario, topology = getattr(tc, name)(6e9), links_in(state, 6, 3.0)
    (plain, _), (drop, draws) = recorded(scenario, topology), recorded(scenario, topology, [tc.BlockageA(9)])
    phi, size = 360 * draws["blocker"][:, :, 0], draws["blocker_size"][:, :, 0]
    x, y = widths[0] + np.ptp(widths) * size[:9], heights[0] + np.ptp(heights) * size[9:]
    aoa, zoa = np.degrees(of_links(drop.clusters.aoa)), np.degrees(np.arccos(np.cos(of_links(drop.clusters.zoa))))

    def f_1_plus_f_2(offset, span):
        """(7.6-23) with Table 7.6.4.1-3."""
        edges = (
            (offset - span / 2, np.where(offset > span / 2, -1, 1)),
            (offset + span / 2, np.where(offset > -span / 2, 1, -1)),
        )
        terms = [sign * pi / 2 * sqrt(pi / 0.05 * r * abs(1 / np.cos(np.radians(angle)) - 1)) for angle, sign in edges]
        return np.arctan(terms).sum(0) / pi * (abs(offset) < span)

    passed = (1 - f_1_plus_f_2((aoa - phi + 180) % 360 - 180, x) * f_1_plus_f_2(zoa - 90, y)).prod(0)  # (7.6-22)
    assert passed.min() < 0.95
    passed = np.take_along_axis(passed, of_links(drop.rays.cluster), -1)[..., None]
    assert_allclose(of_links(drop.rays.power), of_links(plain.rays.power) * passed**2, rtol=1e-6)


def test_the_soft_los_state():
    scenario, topology = tc.UMi(28e9, o2i="low"), links_in(None, 40, 10.0)
    drop, draws = recorded(scenario, topology, [tc.SpatialConsistency(soft_los=True)])
    link = geometry(topology)
    g = -stats.norm.ppf(draws["los"][0, :40])  # The batch holds the LOS parts and then the NLOS parts.
    soft = 0.5 + np.arctan(sqrt(20 * 28 / 0.3) * (g + stats.norm.ppf(scenario.los_probability(link)))) / pi  # (7.6-18)
    clear, blocked = (10 ** (-scenario.path_loss(link, torch.tensor(los)).numpy() / 10) for los in (True, False))
    assert_allclose(10 ** (-drop.pathloss_db / 10), soft**2 * clear + (1 - soft**2) * blocked, rtol=1e-6)  # (7.6-19)
    assert np.array_equal(drop.los, soft > 0.5)
    assert torch.equal(drop.lsp.k_db > -100, drop.los) and 0 < drop.los.sum() < 40  # It is the greater part's.
    # The NLOS part has no LOS ray, so its clusters hold exactly the power of its rays.
    assert_allclose(drop.clusters.power[..., 19:].sum(-1), drop.rays.power[..., 24:, :].sum((-2, -1)))


@pytest.mark.parametrize("wrap_by", ["geographical", "radio"])
def test_a_soft_state_has_the_wrap_around_copies_and_the_attachment_of_the_hard_one(wrap_by):
    def draw(soft_los):
        layout, option = tc.HexagonalGrid(6, num_sites=7), tc.SpatialConsistency(soft_los=soft_los)
        sampler = tc.ChannelSampler(tc.UMi(6e9), layout, attachment=tc.Attachment(interferers=2), options=[option])
        topology = layout(1, sampler.scenario, generator=seeded())
        return sampler(topology.replace(wrap_by=wrap_by), generator=seeded())

    soft, hard = draw(True), draw(False)
    assert torch.equal(soft.bs_index, hard.bs_index) and torch.equal(soft.los_vector, hard.los_vector)


def test_each_band_of_a_soft_state_splits_its_own_strongest_clusters():
    options = [tc.SpatialConsistency(soft_los=True), tc.MultiFrequency([3e9])]
    (band,) = recorded(tc.UMi(28e9), links_in(None, 10, 10.0), options)[0].bands
    assert torch.equal(band.rays.cluster[..., -2:] - 19, band.clusters.power[..., 19:].topk(2).indices)


def test_the_widest_band_sets_the_range_of_procedure_bs_delays():
    drop, draws = recorded(tc.UMa(28e9), links_in("nlos"), [tc.Mobility(1, procedure="B"), tc.MultiFrequency([7e9])])
    table, x = tc.UMa(7e9).table["nlos"], of_links(draws["delay"][2])
    longest = 2 * 10 ** (table["lg_ds_mean"] + table["lg_ds_std"])
    for band in (drop, *drop.bands):
        assert_allclose(of_links(band.clusters.delay), longest * (x - x.min(-1, keepdims=True)))


def test_the_indoor_share_is_the_fields_threshold():
    drop, draws = recorded(tc.UMa(6e9), links_in("los", 400), [tc.SpatialConsistency(indoor_share=0.8)])
    assert np.array_equal(drop.topology.indoor, draws["indoor"][:, 0] < 0.8)


@pytest.mark.parametrize(("inside", "outside"), [(8.4, 8.41), (14.5, 14.49), (15.5, 15.51)])
def test_the_bands_of_the_hand_grip_end_where_the_tables_do(inside, outside):
    assert tc.ChannelSampler(tc.UMa(inside * 1e9), options=[tc.HandGrip()])(1).grip.shape[-1] == 8
    with pytest.raises(ValueError, match="defines HandGrip"):
        tc.ChannelSampler(tc.UMa(outside * 1e9), options=[tc.HandGrip()])

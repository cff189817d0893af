"""Steps 2 to 10 equal a literal transcription on the same draws, in every scenario, revision and state."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import torchchan as tc
from torchchan._kernels.native import library

from ..reference import steps
from ..reference.literal import SUB_CLUSTERS
from ..reference.recording import geometry, links_in, recorded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

OUTDOOR, INDOOR = ("los", "nlos", "o2i_los", "o2i_nlos"), ("los", "nlos")
SPECS = ("36.873", "38.900", "38.901-v16", "38.901-v19")
CASES = [
    (name, spec, state)
    for name, specs, states in (
        ("UMa", SPECS, OUTDOOR),
        ("UMi", SPECS, OUTDOOR),
        ("RMa", SPECS, OUTDOOR),
        ("SMa", SPECS[3:], OUTDOOR),
        ("InH", SPECS[1:], INDOOR),
        ("InF", SPECS[2:], INDOOR),
    )
    for spec in specs
    for state in states
]


@pytest.fixture(autouse=True, params=[None, *list(library.LIBRARIES)[:1]], ids=lambda name: name or "pytorch")
def with_and_without_native_code(request, monkeypatch):
    monkeypatch.setattr(library, "instructions", request.param)


def check_link(scenario, state, drop, draws, sample, consistent):
    link, table = (sample, 0, 0), scenario.table[state]
    count, r_tau = int(table["num_clusters"]), table["delay_scaling"]
    place, los = geometry(drop.topology, "o2i" in state), drop.los
    lg_zsd, zod_offset = (float((0 * place.d2d + value)[link]) for value in scenario.zenith_departure(place, los))
    lg_zsd += table["lg_zsd_mean"]
    sf_std = float(scenario.shadow_std(place, los, 0 * place.d2d + table["sf_std_db"])[link])

    lsp = steps.step_4(draws["lsp field"][link], table, lg_zsd, sf_std)
    k, spreads = lsp["k"] if state == "los" else None, [lsp[name] for name in ("asd", "asa", "zsd", "zsa")]
    assert_allclose([drop.lsp.ds[link], drop.lsp.sf_db[link]], [lsp["ds"], lsp["sf"]])
    assert_allclose([getattr(drop.lsp, name)[link] for name in ("asd", "asa", "zsd", "zsa")], np.radians(spreads))
    assert_allclose(drop.lsp.k_db[link], -100 if k is None else k)

    uniform = draws["delay"][link][:count]
    number = np.argsort(-uniform) if consistent else np.arange(count)  # Clause 7.6.3.1 draws before sorting.
    tau, scaled = steps.step_5(uniform, lsp["ds"], r_tau, k)
    z = -table["cluster_shadowing_db"] * draws["shadowing"][link][number]
    p, with_los, kept = steps.step_6(tau, z, lsp["ds"], r_tau, k)
    assert_allclose(drop.clusters.delay[link][:count], scaled * kept, atol=1e-18)
    assert_allclose(drop.clusters.power[link][:count], p * kept)
    assert not drop.clusters.power[link][count:].any()

    bs, ut = drop.topology.bs_position[sample, 0].numpy(), drop.topology.ut_position[sample, 0].numpy()
    direct = steps.los_directions(bs, ut)
    centres = [*direct[:2], direct[2] + np.degrees(zod_offset), 90 if "o2i" in state else direct[3]]
    x, normal = np.sign(draws["sign"][:, sample, 0, 0, number]), draws["jitter"][:, sample, 0, 0, number]
    angles = np.array(
        [steps.step_7(with_los, x[i], normal[i], spreads[i], centres[i], i > 1, k, scenario.spec) for i in range(4)]
    ).T
    steps.assert_same_angles(drop.clusters.angles[link][:count][kept], angles[kept])

    # Steps 7 to 10 for rays. Which ray has which offset is random, and test_small_scale.py checks how.
    rays, k_r = drop.rays, 0 if k is None else 10 ** (k / 10)
    widths = [table["cluster_asd_deg"], table["cluster_asa_deg"], 3 / 8 * 10**lg_zsd, table["cluster_zsa_deg"]]
    expected = {(n, tuple(range(20))): 0.0 for n in np.flatnonzero(kept)}
    for n in np.argsort(-p)[: min(2, kept.sum())]:
        del expected[n, tuple(range(20))]
        for members, offset in zip(SUB_CLUSTERS, (0, 1.28, 2.56), strict=True):
            expected[n, tuple(m - 1 for m in members)] = offset * table["cluster_ds_ns"] * 1e-9
    magnitude, ours, phase = (values[link].numpy() for values in (rays.magnitude, rays.angles, rays.phase))
    for path in np.flatnonzero(magnitude[1:].any((1, 2, 3))) + 1:
        n, m = int(rays.cluster[link][path]), np.flatnonzero(magnitude[path, :, 0, 0])
        assert_allclose(rays.delay[link][path], scaled[n] + expected.pop((n, tuple(m))), atol=1e-18)
        theirs = (angles[n] + steps.ALPHA[m, None] * widths + 180) % 360 - 180
        theirs[:, 2:] = abs(theirs[:, 2:])
        assert_allclose(np.sort(np.degrees(ours[path, m]), 0), np.sort(theirs, 0), atol=1e-6)
        slot = number[n] if consistent else path
        leak = 10 ** (-(table["xpr_mean_db"] - table["xpr_std_db"] * draws["xpr"][link][slot, m]) / 20)
        matrix = np.stack([0 * leak + 1, leak, leak, 0 * leak + 1], -1) * np.sqrt(p[n] / 20 / (k_r + 1))
        assert_allclose(magnitude[path, m].reshape(-1, 4), matrix)
        assert_allclose(phase[path, m].reshape(-1, 4), draws["phase"][:, sample, 0, 0, slot, m].T)
    assert not expected

    # (7.5-29)
    ours_los = magnitude[0] * np.exp(1j * phase[0])
    turn = -2 * np.pi * np.linalg.norm(ut - bs) * scenario.carrier_frequency / 3e8
    turn = draws["phase"][0][link][0, 0] if scenario.spec == "36.873" else turn
    assert_allclose(ours_los[0], np.sqrt(k_r / (k_r + 1)) * np.exp(1j * turn) * np.diag([1, -1]), atol=1e-9)
    assert not ours_los[1:].any()
    if k is not None:
        steps.assert_same_angles(ours[0, 0], direct)


@pytest.mark.parametrize(("name", "spec", "state"), CASES)
def test_steps_4_to_10(name, spec, state):
    scenario = getattr(tc, name)(6e9, spec)
    drop, draws = recorded(scenario, links_in(state, 3, scenario.deployment.bs_height))
    for sample in range(3):
        check_link(scenario, state, drop, draws, sample, consistent=False)


@pytest.mark.parametrize("state", OUTDOOR)
def test_spatial_consistency_ties_draws_to_clusters_before_sorting(state):
    scenario = tc.UMi(28e9)
    drop, draws = recorded(scenario, links_in(state, 3, 10.0, 7.5), [tc.SpatialConsistency()])
    for sample in range(3):
        check_link(scenario, state, drop, draws, sample, consistent=True)


def test_shadow_fading_past_the_rural_breakpoint_reaches_step_4():
    scenario = tc.RMa(1e9)
    drop, draws = recorded(scenario, links_in("los", 2, 35.0, reach=3000.0))
    assert_allclose(drop.lsp.sf_db.flatten() / draws["lsp field"][:, 0, 0, 0], [4, 6])


def wall_db(*parts):
    return 5 - 10 * np.log10(sum(share * 10 ** (-loss / 10) for share, loss in parts))


@pytest.mark.parametrize(
    ("name", "o2i", "high_share", "depth"),
    [
        ("UMa", "low", 0, 25),
        ("UMi", "high", 1, 25),
        ("UMa", 0.3, 0.3, 25),
        ("RMa", None, 0, 10),
        ("SMa", "mixed", 0.5, 10),
    ],
)
def test_steps_2_and_3(name, o2i, high_share, depth):
    scenario, indoor = (
        getattr(tc, name)(6e9, "38.901-v19", o2i=o2i, car_loss_db=20),
        torch.arange(200)[:, None] % 2 == 0,
    )
    commercial = (torch.arange(200)[:, None] % 4 == 0) & (name == "SMa")
    topology = links_in(None, 200, indoor=indoor, in_car=torch.arange(200)[:, None] % 4 < 2, commercial=commercial)
    drop, draws = recorded(scenario, topology)
    inside = indoor[:, None].numpy()
    d2d_in = draws["indoor_distance"].min(0) * np.where(commercial[:, None], 25, depth)
    link = geometry(topology)
    link = link._replace(indoor=indoor[:, None], d2d_out=link.d2d - torch.tensor(d2d_in * inside))
    assert np.array_equal(drop.los, draws["los"][0] < scenario.los_probability(link).numpy())

    low = wall_db((0.3, 2 + 0.2 * 6), (0.7, 5 + 4 * 6)) + 4.4 * draws["penetration"][0]
    high = wall_db((0.7, 25.4 + 0.11 * 6), (0.3, 5 + 4 * 6)) + 6.5 * draws["penetration"][1]
    building = np.where(draws.get("building", 0.0) >= 1 - high_share, high, low) + 0.5 * d2d_in
    car = (20 + 5 * draws["car"]) * topology.in_car[:, None].numpy()
    assert_allclose(drop.pathloss_db - scenario.path_loss(link, drop.los), np.where(inside, building, car), atol=1e-9)


def test_the_fixed_wall_has_one_indoor_distance():
    scenario, topology = tc.UMa(3e9), links_in("o2i_nlos", 20)
    drop, draws = recorded(scenario, topology)
    loss = drop.pathloss_db - scenario.path_loss(geometry(topology, True), drop.los)
    assert_allclose(loss, 20 + 0.5 * 25 * draws["indoor_distance"][0])


def test_map_coordinates_in_float64_reach_a_float32_sampler_unrounded():
    near = links_in("los", 4, 10.0)
    origin = torch.tensor([691000.0, 5335000.0, 0.0], dtype=torch.float64)
    far = near.replace(bs_position=near.bs_position + origin, ut_position=near.ut_position + origin)
    options = [tc.SpatialConsistency(3), tc.GroundReflection()]
    single, double = tc.ChannelSampler(tc.UMi(28e9), options=options)(far), recorded(tc.UMi(28e9), far, options)[0]
    assert single.rays.phase.dtype == single.lsp.ds.dtype == torch.float32
    assert_allclose(single.los_vector, near.ut_position[:, None] - near.bs_position[:, :, None], atol=1e-4)
    steps.assert_same_angles(
        single.rays.phase[..., [0, -1], 0, 0, 0], double.rays.phase[..., [0, -1], 0, 0, 0].rad2deg().numpy(), 1e-3
    )

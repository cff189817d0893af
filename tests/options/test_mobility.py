"""Clauses 7.6.3.2, 7.6.6, 7.6.7 and 7.6.10."""

import math

import numpy as np
import pytest
import torch
from numpy import cos, pi, sin

import torchchan as tc

from ..helpers import assert_mean, assert_moments, one_link, relative_error, seeded
from ..reference.literal import rotation, unit

PURE_LOS = {"los": {"k_mean_db": 100, "k_std_db": 0}}


def make(mobility, *options, scenario=None, **arguments):
    sampler = tc.ChannelSampler(scenario or tc.UMa(3e9), options=[mobility, *options])
    return tc.ChannelLayer(sampler, tc.OFDMGrid(1, 30e3, 1), power="fading", **arguments).double()


def steps(values, count):
    return values.unflatten(0, (-1, count))


def literal_update(length, angles, mirror, v_tx, v_rx):
    """(7.6-9) to (7.6-14) for one cluster, with steps in place of velocities."""
    aod, aoa, zod, zoa = angles
    r_rx = (
        rotation(aod + pi, pi / 2 - zod, 0)
        @ np.diag([1, mirror, 1])
        @ rotation(0, pi / 2 - zoa, 0)
        @ rotation(-aoa, 0, 0)
    )

    def turn(step, theta, phi):
        along_theta = np.array([cos(theta) * cos(phi), cos(theta) * sin(phi), -sin(theta)])
        return step @ [-sin(phi), cos(phi), 0] / (length * sin(theta)), step @ along_theta / length

    (d_aod, d_zod), (d_aoa, d_zoa) = turn(r_rx @ v_rx - v_tx, zod, aod), turn(r_rx.T @ v_tx - v_rx, zoa, aoa)
    return length - unit(zoa, aoa) @ v_rx - unit(zod, aod) @ v_tx, angles + np.array([d_aod, d_aoa, d_zod, d_zoa])


@pytest.mark.parametrize("los", [False, True])
def test_procedure_a_is_the_recursion_of_the_tr_also_where_a_path_gets_shorter_than_the_direct_one(los):
    v_tx, v_rx = np.array([0.1, -0.2, 0.05]), np.array([0.8, 0.5, 0.01])
    motion = {"bs_velocity": torch.tensor(v_tx) * 10, "ut_velocity": torch.tensor(v_rx) * 10}
    topology = one_link(1, 40.0, 10.0, dtype=torch.float64, los=los, **motion)
    absolute, relative = (
        make(tc.Mobility(40, 0.1), *extra, scenario=tc.UMi(28e9)).sampler(topology, generator=seeded(1)).snapshots
        for extra in ([tc.AbsoluteDelay()], [])
    )
    live = (absolute.clusters.power[0] > 0).flatten()
    lengths, angles = absolute.clusters.delay.flatten(1)[:, live] * 3e8, absolute.clusters.angles.flatten(1, 3)[:, live]
    assert (lengths[-1] < absolute.los_vector[-1].norm() - 1).any()
    mirrors = set()
    for cluster in range(los, len(lengths[0])):
        errors = {}
        for mirror in (1, -1):
            state = float(lengths[0, cluster]), angles[0, cluster].numpy()
            for _ in range(39):
                state = literal_update(*state, mirror, v_tx, v_rx)
            errors[mirror] = (
                abs(state[0] - float(lengths[-1, cluster])) + abs(state[1] - angles[-1, cluster].numpy()).max()
            )
        assert min(errors.values()) < 1e-7
        mirrors.add(min(errors, key=errors.get))
    assert mirrors == {1, -1}

    # (7.6-10a), and step 6 from those delays. In LOS the paths start alike with and without AbsoluteDelay.
    delay, power = (value.flatten(1)[:, live] for value in (relative.clusters.delay, relative.clusters.power))
    assert ((delay[1:] == 0).sum(1) == 1).all() and delay.min() == 0
    if los:
        torch.testing.assert_close(delay * 3e8, lengths - lengths.amin(1, keepdim=True))
    r_tau, k = tc.UMi(28e9).table["los" if los else "nlos"]["delay_scaling"], relative.lsp.k_db[0, 0]
    unscaled = delay * (0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3 if los else 1)  # (7.5-3), (7.5-4)
    expected = power[0] * (-(unscaled - unscaled[0]) * (r_tau - 1) / (r_tau * relative.lsp.ds[0, 0])).exp()
    torch.testing.assert_close(power, expected / expected.sum(1, keepdim=True) * power[0].sum())


def test_oxygen_absorbs_along_each_paths_own_length_where_one_gets_shorter_than_the_direct_one():
    topology = one_link(1, 40.0, 10.0, dtype=torch.float64, los=True, ut_velocity=[8.0, 5, 0])
    options = tc.OxygenAbsorption(wideband=True), tc.AbsoluteDelay()
    drop = make(tc.Mobility(40, 0.1), *options, scenario=tc.UMi(60e9)).sampler(topology, generator=seeded(1)).snapshots
    lengths, live = 3e8 * drop.clusters.delay.gather(-1, drop.rays.cluster), drop.rays.power.any(-1)
    assert (lengths < lengths[..., :1] - 1)[live].any()
    torch.testing.assert_close(drop.rays.absorbing_length[live], lengths[live])


def test_procedure_a_keeps_the_spreads_while_the_gain_follows_the_position():
    topology = one_link(dtype=torch.float64, los=False, ut_velocity=torch.tensor([6.0, 8, 0]))
    moving = make(tc.Mobility(5, 0.1), tc.SpatialConsistency(2)).sampler(topology).snapshots
    still = tc.ChannelSampler(tc.UMa(3e9), options=[tc.SpatialConsistency(2)]).double()(moving.topology)
    torch.testing.assert_close((moving.pathloss_db, moving.lsp.sf_db), (still.pathloss_db, still.lsp.sf_db))
    for name in ("ds", "asd", "asa", "zsd", "zsa"):
        np.testing.assert_allclose(getattr(moving.lsp, name), float(getattr(still.lsp, name)[0]))


@pytest.mark.parametrize(
    ("distance", "limit", "message"), [(100.0, 1.0, "allows 1 m"), (5.0, 0.5, "d3D / 10")], ids=["metre", "tenth"]
)
@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
def test_procedure_a_takes_steps_up_to_the_trs_limits_and_no_further(distance, limit, message):
    sampler = make(tc.Mobility(2, 1.0), tc.AbsoluteDelay()).sampler
    assert sampler(one_link(1, distance, 1.5, ut_velocity=[0, limit, 0])).num_steps == 2
    with pytest.raises(ValueError, match=message):
        sampler(one_link(1, distance, 1.5, ut_velocity=[0, 1.002 * limit, 0]))


def test_procedure_a_starts_from_the_consistent_drop_and_follows_its_delays():
    topology = one_link(4, dtype=torch.float64, los=False, ut_velocity=torch.tensor([6.0, 8, 0]))
    layer = make(tc.Mobility(5, 0.01), tc.SpatialConsistency(2), tc.AbsoluteDelay())
    moving = layer.sampler(topology)
    still = tc.ChannelSampler(tc.UMa(3e9), options=[tc.SpatialConsistency(2), tc.AbsoluteDelay()]).double()(topology)
    assert relative_error(layer.response(moving), layer.response(still)) < 1e-8
    clusters = moving.snapshots.clusters
    closing = (clusters.zoa.sin() * (6 * clusters.aoa.cos() + 8 * clusters.aoa.sin()))[:4]
    later = clusters.power[1:5] > 0
    torch.testing.assert_close(clusters.delay[:5].diff(dim=0)[later] * 3e8, -closing[later] * 0.01)


def test_the_response_runs_on_across_an_update():
    layer = make(tc.Mobility(3, 1e-2), bs_array=tc.PanelArray(1, 4))
    drop = layer.sampler(one_link(20, ut_velocity=torch.tensor([0, 10.0, 0])), generator=seeded())
    assert relative_error(layer.response(drop, 2e-2 - 1e-6), layer.response(drop, 2e-2)) < 0.03
    assert relative_error(layer.response(drop, 1e-2), layer.response(drop, 2e-2)) > 0.5
    times = torch.tensor([0.004, 0.024], dtype=torch.float64).repeat(10)
    assert relative_error(layer.response(drop, times)[1::2], layer.response(drop, 0.024)[1::2]) < 1e-9


@pytest.mark.parametrize("procedure", ["A", "B"])
def test_the_los_phase_follows_the_distance_along_a_curve(procedure):
    """Time-varying Doppler: a user on a circle, whose radial speed changes all the time."""
    angle = torch.arange(1200, dtype=torch.float64) * 1e-3
    track = torch.stack((60 + 2 * angle.cos(), 2 * angle.sin(), 1.5 + 0 * angle), -1)
    layer = make(tc.Mobility(interval=1e-3, procedure=procedure), scenario=tc.UMa(3e9, overrides=PURE_LOS))
    drop = layer.sampler(
        tc.Trajectory(one_link(dtype=torch.float64, los=True), track[None, :, None]), generator=seeded()
    )
    distance = (track - torch.tensor([0, 0, 25])).norm(dim=-1)
    assert distance[0] - distance[-1] > 10 * 0.1
    assert (
        layer.response(drop.snapshots).flatten() * torch.exp(2j * math.pi * distance / 0.1)
    ).angle().abs().max() < 5e-3


def test_dual_mobility_shifts_the_los_ray_by_the_closing_speed():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(6e9, overrides=PURE_LOS)), power="fading").double()
    speeds = {"bs_velocity": torch.tensor([30.0, 5, 0]), "ut_velocity": torch.tensor([-20.0, 9, 0])}
    drop = layer.sampler(one_link(1, 100, 1.5, los=True, **speeds))
    for h in (layer.response(drop)[0, 0, 0, 0, 0, :2, 0], layer.paths(drop, layer.grid.times)[0][0, 0, 0, 0, 0, 0]):
        assert float((h[1] / h[0]).angle()) == pytest.approx(
            2 * math.pi * 50 / 0.05 * layer.grid.symbol_duration, rel=1e-4
        )


def test_moving_scatterers():
    sampler = tc.ChannelSampler(tc.UMi(6e9), options=[tc.MovingScatterers(3.0, 0.25)])
    drop = sampler(one_link(200, los=True), generator=seeded())
    term = drop.rays.scatterer_speed[..., 1:13, :]
    assert_mean(term != 0, 0.25)
    assert_moments(term[term != 0], 0, 2 * 6 / math.sqrt(12))
    gains, _ = tc.ChannelLayer(sampler, power="fading").paths(drop, [0, 0.01])
    assert (
        torch.equal(gains[..., 0, 0], gains[..., 0, 1]) and relative_error(gains[..., 1:, 0], gains[..., 1:, 1]) > 0.1
    )


def test_rotation_turns_the_users_pattern():
    mobility = tc.Mobility(5, 0.25, rotation_rate=(math.pi, 0, 0))
    layer = make(
        mobility,
        scenario=tc.UMa(3e9, overrides=PURE_LOS),
        bs_array=tc.PanelArray(),
        ut_array=tc.PanelArray(element="sector"),
    )
    drop = layer.sampler(one_link(1, 100, 1.5, los=True))
    expected = [8 - min(12 * (off / 65) ** 2, 30) for off in (180, 135, 90, 45, 0)]
    assert (20 * layer.response(drop.snapshots).abs().log10()).flatten().tolist() == pytest.approx(expected, abs=0.01)
    assert drop.at(0.6).topology.ut_orientation.flatten().tolist() == pytest.approx([0.6 * math.pi, 0, 0])


def test_procedure_b_follows_its_equations():
    scenario = tc.UMa(6e9, overrides={"nlos": {"cluster_shadowing_db": 0}})
    table = scenario.table["nlos"]
    drop = make(tc.Mobility(1, procedure="B"), scenario=scenario).sampler(one_link(1500, los=False), generator=seeded())
    clusters, lsp = drop.clusters, drop.lsp
    reach = {name: 2 * 10 ** (table[f"lg_{name}_mean"] + table[f"lg_{name}_std"]) for name in ("ds", "asd")}
    assert_moments(clusters.aod[..., 3].rad2deg(), 0, reach["asd"] / math.sqrt(3))
    assert_mean(clusters.delay.amax(-1) / reach["ds"], 19 / 21)
    lg, zod = math.log10(6), math.atan2(100, -23.5)
    offset = math.radians(7.66 * lg - 5.96 - 10 ** ((0.208 * lg - 0.782) * 2 - 0.13 * lg + 2.03))
    away = (clusters.angles - torch.tensor([0, math.pi, zod + offset, math.pi - zod], dtype=torch.float64)).abs()
    spreads = torch.stack((lsp.asd, lsp.asa, lsp.zsd, lsp.zsa), -1)[..., None, :]
    expected = (-clusters.delay / lsp.ds[..., None] - 2**0.5 * (away / spreads).sum(-1)).softmax(-1)
    torch.testing.assert_close(clusters.power, expected, atol=1e-6, rtol=1e-5)


def test_only_procedure_b_changes_the_los_state_and_attachment_holds():
    layout = tc.HexagonalGrid(30, 20, num_sites=7, indoor_share=0)
    for procedure in "AB":
        options = [tc.Mobility(12, 0.05, procedure)]
        sampler = tc.ChannelSampler(tc.UMi(3e9), layout, attachment=tc.Attachment(interferers=1), options=options)
        snapshots = sampler(2, generator=seeded()).snapshots
        los, index = steps(snapshots.los, 12), steps(snapshots.bs_index, 12)
        assert bool((los != los[:, :1]).any()) == (procedure == "B")
        assert (index == index[:, :1]).all()

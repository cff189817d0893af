"""Clauses 7.6.3.2, 7.6.6, 7.6.7 and 7.6.10."""

import math

import numpy as np
import pytest
import torch
from numpy import cos, pi, sin

import torchchan as tc
from torchchan.options.procedures import drift

from ..helpers import assert_mean, assert_moments, one_link, relative_error, scattered, seeded
from ..reference.literal import rotation, unit

PURE_LOS = {"los": {"k_mean_db": 100, "k_std_db": 0}}


def make(mobility, *options, scenario=None, **arguments):
    sampler = tc.ChannelSampler(scenario or tc.UMa(3e9), options=[mobility, *options])
    return tc.ChannelLayer(sampler, tc.OFDMGrid(1, 30e3, 1), power="fading", **arguments).double()


def steps(values, count):
    return values.unflatten(0, (-1, count))


def test_an_update_equals_the_matrices_of_procedure_a():
    rng = np.random.default_rng(0)
    for mirror in (1, -1):
        (aod, aoa), (zod, zoa), (v_tx, v_rx) = rng.uniform(-3, 3, 2), rng.uniform(0.5, 2.5, 2), rng.normal(size=(2, 3))
        r_rx = (
            rotation(aod + pi, pi / 2 - zod, 0)
            @ np.diag([1, mirror, 1])
            @ rotation(0, pi / 2 - zoa, 0)
            @ rotation(-aoa, 0, 0)
        )
        at_bs, at_ut = r_rx @ v_rx - v_tx, r_rx.T @ v_tx - v_rx

        def turn(step, theta, phi):
            along_theta = np.array([cos(theta) * cos(phi), cos(theta) * sin(phi), -sin(theta)])
            return step @ [-sin(phi), cos(phi), 0] / (80 * sin(theta)), step @ along_theta / 80

        (d_aod, d_zod), (d_aoa, d_zoa) = turn(at_bs, zod, aod), turn(at_ut, zoa, aoa)
        inputs = ([80.0], [[aod], [aoa], [zod], [zoa]], [mirror], v_tx[:, None], v_rx[:, None])
        length, angles = drift(*(torch.tensor(np.array(value, float)) for value in inputs))
        assert float(length) == pytest.approx(80 - unit(zoa, aoa) @ v_rx - unit(zod, aod) @ v_tx)
        assert angles.flatten().tolist() == pytest.approx([aod + d_aod, aoa + d_aoa, zod + d_zod, zoa + d_zoa])


def test_procedure_a_starts_from_the_consistent_drop_and_follows_its_delays():
    topology = one_link(4, dtype=torch.float64, los=False, ut_velocity=torch.tensor([6.0, 8, 0]))
    layer = make(tc.Mobility(5, 0.01), tc.SpatialConsistency(2), tc.AbsoluteDelay())
    moving = layer.sampler(topology)
    still = tc.ChannelSampler(tc.UMa(3e9), options=[tc.SpatialConsistency(2), tc.AbsoluteDelay()]).double()(topology)
    assert relative_error(layer.response(moving), layer.response(still)) < 1e-8
    clusters = moving.snapshots.clusters
    closing = (clusters.zoa.sin() * (6 * clusters.aoa.cos() + 8 * clusters.aoa.sin()))[:4]
    later = (clusters.power[1:5] > 0) & (clusters.delay[1:5] > 110 / 3e8)
    torch.testing.assert_close(clusters.delay[:5].diff(dim=0)[later] * 3e8, -closing[later] * 0.01)


@pytest.mark.parametrize("procedure", ["A", "B"])
@pytest.mark.parametrize("extra", [[], [tc.GroundReflection(), tc.MovingScatterers(5.0), tc.LargeBandwidth(4)]])
def test_the_phase_of_every_ray_is_continuous(procedure, extra):
    topology = scattered(2, los=torch.tensor([[True], [False]]), bs_velocity=torch.tensor([3.0, -4, 0]))
    layer = make(tc.Mobility(4, 5e-3, procedure), *extra)
    drop = layer.sampler(topology, generator=seeded())
    for time in (5e-3, 10e-3, 15e-3):
        before, after = (
            snapshot.rays.phase + 2 * math.pi * time * snapshot._doppler_shift()[..., None, None]
            for snapshot in (drop.at(time - 1e-6), drop.at(time))
        )
        assert not torch.equal(drop.at(time - 1e-6).rays.angles, drop.at(time).rays.angles)
        assert (1 - (after - before).cos()).max() < 1e-12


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


def test_a_stream_of_sequences():
    sampler = tc.ChannelSampler(tc.UMa(3e9), tc.SingleSector(speed=10.0), options=[tc.Mobility(6, 1e-3)])
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(8, 30e3, 1), tc.PanelArray(1, 2), power="fading")
    batch = tc.SequenceDataset(layer, 4).batch(0)
    assert (batch["h"].shape, batch["los"].shape) == ((4, 6, 2, 1, 1, 8), (4, 6))
    torch.testing.assert_close(batch["position"].diff(dim=1).norm(dim=-1), torch.full((4, 5), 0.01), atol=1e-4, rtol=0)
    with pytest.raises(ValueError, match="Mobility"):
        tc.SequenceDataset(tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3e9))), 4).batch(0)

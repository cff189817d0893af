"""The reference models of clause 7.9.3, the background, and the add-ons of clause 7.9.5."""

import math

import numpy as np
import pytest
import scipy.stats
import torch

import torchchan as tc
from torchchan.samplers.pipeline import Pipeline
from torchchan.samplers.sensing.background import ReferencePoints, gamma
from torchchan.samplers.sensing.cases import reference
from torchchan.samplers.sensing.scene import Group

from ..helpers import assert_mean, assert_moments, one_link, seeded

CARRIER = 3e9
pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


def geometry(d2d, bs_height, ut_height):
    d2d, bs_height, ut_height = torch.tensor([d2d, bs_height, ut_height], dtype=torch.float64)
    return tc.LinkGeometry(d2d, d2d.hypot(bs_height - ut_height), d2d, bs_height, ut_height, d2d < 0, 0 * d2d)


def street(d2d, d1, p1):
    return d1 / d2d + math.exp(-d2d / p1) * (1 - d1 / d2d)


@pytest.mark.parametrize(
    ("scenario", "heights", "expected"),
    [
        (tc.UMaAV, (1.5, 20), street(900, 18, 36)),
        (tc.UMaAV, (1.5, 100), street(900, 294.05 * 2 - 432.94, 233.98 * 2 - 0.95)),
        (tc.UMiAV, (100, 30), street(900, 460 * 2 - 700, 4300 * 2 - 3800)),
        (tc.UMiAV, (30, 101), 1),
        (tc.RMaAV, (1.5, 9), street(900, 18, 36)),
        (tc.RMaAV, (1.5, 30), street(900, 1350.8 * math.log10(30) - 1602, 15021 * math.log10(30) - 16053)),
        (tc.RMaAV, (11, 41), 1),
    ],
)
def test_los_probability_between_a_user_and_a_drone(scenario, heights, expected):
    model = reference(scenario(CARRIER), "ut", "uav", target=True)
    assert float(model.los_probability(geometry(900, *heights))) == pytest.approx(expected)


def test_a_low_target_has_the_breakpoint_of_a_user():
    model, corner = reference(tc.UMi(CARRIER), "bs", "ut", target=True), 4 * 9 * 0.5 * CARRIER / 3e8
    link, base = geometry(300, 10, 0.25), 32.4 + 20 * math.log10(3)
    clear = base + 40 * math.log10(link.d3d) - 9.5 * math.log10(corner**2 + 9.75**2)
    blocked = 22.4 + 35.3 * math.log10(link.d3d) + 21.3 * math.log10(3) - 0.3 * (0.25 - 1.5)
    assert model.path_loss(link, torch.tensor([True, False])).tolist() == pytest.approx([clear, blocked])


def test_rural_links_between_equals_have_one_ends_spreads():
    for ends, heights, lg_asd in ((("bs", "bs"), (35, 35), 0.95), (("ut", "ut"), (1.5, 1.5), 1.52)):
        model = reference(tc.RMaAV(CARRIER), *ends, target=False)
        topology = one_link(2000, 900, *heights, los=False)
        links = tc.ChannelSampler(model).links(topology, generator=seeded())
        assert_mean(
            links.lsp.asd.rad2deg()
            .log10()
            .clamp(max=lg_asd + 0.3)
            .sub(links.lsp.asa.rad2deg().log10().clamp(max=lg_asd + 0.3)),
            0,
        )
        assert_mean(links.lsp.zsd.log() - links.lsp.zsa.log(), 0)
        assert float(links.lsp.asa.rad2deg().log10().median()) == pytest.approx(lg_asd, abs=0.06)
        assert links.pathloss_db.equal(tc.ChannelSampler(tc.RMa(CARRIER)).links(topology).pathloss_db)


def test_of_two_drones_the_one_nearer_to_a_bs_height_takes_its_place():
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [], transmitter="uav", receiver="uav")
    scene = tc.Scene([[[0, 0, 30], [0, 9, 250]]], None, [[[300, 0, 200], [300, 50, 40], [0, 400, 25]]], los=True)
    drop, leg = sampler(scene), sampler._clutter
    offset = (scene.rx_position[:, None] - scene.tx_position[:, :, None]).float()
    torch.testing.assert_close(drop.rays.zod[..., 0, 0].cos(), offset[..., 2] / offset.norm(dim=-1))
    torch.testing.assert_close(drop.rays.aoa[..., 0, 0].cos(), -offset[..., 0] / offset[..., :2].norm(dim=-1))
    topology, _ = leg._topology(scene._group("tx", torch.float32), scene._group("rx", torch.float32), True)
    assert topology.bs_position[:, 0, 2].tolist() == [30, 30, 25, 200, 40, 25]


@pytest.mark.parametrize("uplink", [False, True])
def test_a_bistatic_background_is_the_communication_channel(uplink):
    topology, ends = one_link(6, 150.0), ("ut", "bs") if uplink else ("bs", "ut")
    scenario, array, grid = tc.InF(CARRIER), tc.PanelArray(1, 2, "cross", "sector"), tc.OFDMGrid(6, 1e6, 1)
    ordinary = tc.ChannelSampler(scenario, options=[tc.AbsoluteDelay()])
    sampler = tc.SensingSampler(scenario, [], transmitter=ends[0], receiver=ends[1])
    scene = tc.Scene(getattr(topology, f"{ends[0]}_position"), None, getattr(topology, f"{ends[1]}_position"))
    h = tc.ChannelLayer(sampler, grid, array, array, "downlink", "absolute").response(
        sampler(scene, generator=seeded())
    )
    layer = tc.ChannelLayer(ordinary, grid, array, array, "uplink" if uplink else "downlink", "absolute")
    expected = layer.response(ordinary(topology, generator=seeded()))
    assert (h - expected).norm() < 1e-3 * expected.norm()


@pytest.mark.parametrize("shape", [0.04, 0.83, 16.2])
def test_gamma_draws(shape):
    draws = gamma(torch.full((5000,), shape, dtype=torch.float64), seeded())
    assert scipy.stats.kstest(draws, scipy.stats.gamma(shape).cdf).pvalue > 1e-4


def test_reference_points():
    radar = Group(torch.tensor([5.0, 7, 25]).expand(2000, 1, 3), *torch.zeros(2, 2000, 1, 3))
    points, nearest = ReferencePoints(tc.UMa(CARRIER), "bs", []).points(radar, seeded())
    x, y, _ = (points.position - radar.position).unbind(-1)
    assert_moments(x.hypot(y), 68.7778 + 10.337 / 0.1317, math.sqrt(10.337) / 0.1317)
    assert_moments(points.position[..., 2], 2.6142 + 16.2253 / 1.9218, math.sqrt(16.2253) / 1.9218)
    assert_moments(y.atan2(x)[:, 0], 0, math.pi / math.sqrt(3))
    assert (y.atan2(x).diff().remainder(2 * math.pi) - 2 * math.pi / 3).abs().max() < 1e-4
    assert float(nearest[0]) == pytest.approx(math.hypot(68.7778, 25 - 2.6142))


@pytest.mark.parametrize("station", ["bs", "ut", "uav"])
@pytest.mark.parametrize(
    ("scenario", "least"), [(tc.UMiAV, 50), (tc.UMaAV, 80), (tc.RMaAV, 90), (tc.InH, 0), (tc.InF, 0)]
)
def test_a_monostatic_background_returns_the_way_it_left(scenario, least, station):
    if station == "uav" and not least:
        with pytest.raises(ValueError, match="UMaAV"):
            tc.SensingSampler(scenario(CARRIER), [], transmitter=station)
        return
    sampler = tc.SensingSampler(scenario(CARRIER), [], transmitter=station)
    drop = sampler(sampler.scene(8, generator=seeded()).replace(tx_velocity=[3, 0, 0]), generator=seeded())
    rays, live = drop.rays, drop.rays.power > 0
    assert rays.aod.equal(rays.aoa) and rays.zod.equal(rays.zoa) and not drop.los.any()
    assert station == "uav" or rays.zoa[live].min() >= math.radians(least)
    assert (rays.delay > 0).all() and drop.pathloss_db.isfinite().all() and drop.targets is None
    expected = 2 * 3 * rays.zod.sin() * rays.aod.cos() * CARRIER / 3e8
    torch.testing.assert_close(drop._doppler_shift().float(), expected, atol=1e-4, rtol=0)


def test_a_monostatic_backgrounds_first_delay():
    """It is the distance to the point, less the least such distance, and then UMa's excess delay."""
    clutter = ReferencePoints(tc.UMa(CARRIER), "bs", []).double()
    radar = Group(torch.tensor([0.0, 0, 25]).double().expand(60, 1, 3), *torch.zeros(2, 60, 1, 3).double())
    points, nearest = clutter.points(radar, seeded())
    flight = ((points.position - radar.position).norm(dim=-1) - nearest).relu() / 3e8
    assert_moments((clutter(radar, seeded()).rays.delay[:, 0].amin(-1) - flight).log10(), -7.4, 0.2)


@pytest.mark.parametrize("los", [True, False])
def test_a_metal_wall_is_a_mirror(los):
    """The field along the wall changes sign. The ray has the LOS path loss of the direct link, over the longer way."""
    tx, rx, normal = np.array([0, 0, 10.0]), np.array([80, 30, 1.5]), np.array([-1, 2, 0]) / math.sqrt(5)
    walls = [
        tc.Facade((-20, 40), (180, 140), 20, "metal"),
        tc.Facade((-20, 40), (180, 140), 2, "metal"),  # Too low
        tc.Facade((100, 100), (180, 140), 20, "metal"),  # Too short
        tc.Facade((40, -99), (40, 99), 20, "metal"),  # Between the two
    ]
    scenario = tc.UMi(CARRIER, overrides={state: {"sf_std_db": 0} for state in ("los", "nlos")})
    sampler = tc.SensingSampler(scenario, [], receiver="ut", facades=walls).double()
    drop = sampler(tc.Scene(tx[None, None], None, rx[None, None], los=los))
    assert (drop.rays.power[0, 0, 0, 1:5, 0] > 0).tolist() == [True, False, False, False]
    mirror = np.eye(3) - 2 * np.outer(normal, normal)
    way = rx - (mirror @ (tx - [0, 50, 0]) + [0, 50, 0])

    def basis(direction):
        phi = np.cross([0, 0, 1], direction)
        return np.stack([vector / np.linalg.norm(vector) for vector in (np.cross(phi, direction), phi)])

    length, direct = np.linalg.norm(way), np.linalg.norm(rx - tx)
    amplitude = 10 ** (-(32.4 + 21 * np.log10(direct) + 20 * np.log10(3)) / 20) * direct / length
    expected = -basis(-way) @ mirror @ basis(mirror @ way).T * amplitude * np.exp(-2j * np.pi * length / 0.1)
    ray = drop.rays._map(lambda value: value[0, 0, 0, 1])
    matrix = torch.polar(ray.magnitude[0], ray.phase[0]) * 10 ** (float(drop.gain_db) / 20)
    np.testing.assert_allclose(matrix, expected, atol=2e-3 * amplitude)
    assert float(ray.delay) == pytest.approx(length / 3e8)
    assert float(ray.aoa) == pytest.approx(math.atan2(-way[1], -way[0]))
    assert float(ray.aod) == pytest.approx(math.atan2(*(mirror @ way)[1::-1]))


def test_a_wall_gives_ghost_echoes_that_have_its_loss():
    """Straight behind the target, concrete reflects (sqrt(5.31) - 1) / (sqrt(5.31) + 1) of the field."""
    scenario = tc.UMaAV(CARRIER, overrides={"los": {"k_mean_db": 100}})
    target, walls = tc.Target(rcs_std_db=0), [tc.Facade((150, -50), (150, 50), 40)]
    sampler = tc.SensingSampler(scenario, [target], background=False, facades=walls, max_paths=4)
    rays = sampler(tc.Scene([[[0, 0, 25]]], [[[100, 0, 25]]], los=True)).rays
    assert (rays.delay.flatten() * 3e8).tolist() == pytest.approx([200, 300, 300, 400])
    once = (0.5 * (math.sqrt(5.31) - 1) / (math.sqrt(5.31) + 1)) ** 2
    power = rays.power.flatten()
    assert (power / power[0]).tolist() == pytest.approx([1, once * 10**-0.3, once * 10**-0.3, once**2], rel=0.02)


def test_weak_clusters():
    """They have the delay spread of NLOS, and 25 dB less power in all than the strongest cluster."""
    fixed = {"lg_ds_std": 0, "sf_std_db": 0}
    scenario = tc.UMa(CARRIER, overrides={"los": fixed | {"lg_ds_mean": -8}, "nlos": fixed | {"lg_ds_mean": -6.5}})
    sampler = tc.SensingSampler(scenario, [], receiver="ut", weak_clusters=True, options=[tc.MovingScatterers(1)])
    drop = sampler._clutter.pipeline.drop(one_link(24, 60.0), seeded())
    power = drop.rays.power.sum(-1)
    assert drop.los.any() and not drop.los.all()
    strongest = (
        torch.zeros_like(drop.clusters.power).scatter_add(-1, drop.rays.cluster[..., 1:], power[..., 1:]).amax(-1)
    )
    share = power[..., -360:].sum(-1) / strongest / 10**-2.5
    assert (share > 0.95).all() and (share < 1.0001).all()
    spread = tc.stats.delay_spread(drop.rays.delay[..., -360:], power[..., -360:]) / 10**-6.5
    assert 0.7 < spread.min() < spread.max() < 1.2
    assert sampler(1).rays.delay.shape[-1] == 1 + 400 + 360
    varied = tc.SensingSampler(tc.UMa(CARRIER), [], receiver="ut", weak_clusters=True)._clutter.pipeline
    drop = varied.drop(one_link(24, 60.0, los=False), seeded())
    spread = tc.stats.delay_spread(drop.rays.delay[..., -360:], drop.rays.power[..., -360:, 0]) / drop.lsp.ds
    assert 0.7 < spread.min() < spread.max() < 1.2


def test_moving_scatterers_add_on_both_ways_but_not_to_the_direct_echo():
    settings = {"background": False, "receiver": "bs", "options": [tc.MovingScatterers(2.0, 1.0)], "threshold_db": -300}
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [tc.Target(speed=0)], **settings)
    rays = sampler(sampler.scene(4, generator=seeded()).replace(los=True), generator=seeded()).rays
    speed, live = rays.scatterer_speed[..., 0], rays.power[..., 0] > 0
    assert not speed[..., 0].any()
    assert_moments(speed[..., 1:801][live[..., 1:801]], 0, 4 / math.sqrt(3))
    assert_moments(speed[..., 801:][live[..., 801:]], 0, 4 * math.sqrt(2 / 3))


def test_a_screen_shades_the_echo_twice():
    scene, screen = tc.Scene([[[0, 0, 10]]], [[[60, 0, 1.5]]], los=True), tc.BlockageB([[55, 0, 2]], (4, 4))
    clear, shaded = (
        tc.SensingSampler(tc.UMi(28e9), [tc.Target("human")], background=False, max_paths=1, options=options)(
            scene, generator=seeded()
        )
        for options in ([], [screen])
    )
    link = tc.ChannelSampler(tc.UMi(28e9))(one_link(1, 60.0, 10.0, los=True))
    once_db = 10 * float((link.rays.power / screen(link).rays.power)[0, 0, 0, 0, 0].log10())
    assert once_db > 10 and float(clear.gain_db - shaded.gain_db) == pytest.approx(2 * once_db, abs=0.01)


def test_a_seeded_world_keeps_the_links_to_a_moving_target():
    settings = {"background": False, "max_paths": 1, "options": [tc.SpatialConsistency(seed=1)]}
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [tc.Target(rcs_std_db=0)], **settings)
    gains = [float(sampler(tc.Scene([[[0, 0, 25]]], [[[90 + x, 0, 30]]], los=True)).gain_db) for x in (0, 0, 0.01)]
    assert gains[0] == pytest.approx(gains[1], abs=1e-3) and gains[0] == pytest.approx(gains[2], abs=0.3)


def test_spatial_consistency_gives_a_bodys_points_one_los_state():
    def agreement(options):
        sampler = tc.SensingSampler(
            tc.UMi(CARRIER), [tc.Target("agv-multipoint")], background=False, max_paths=1, options=options
        )
        scene = tc.Scene([[[0, 0, 10]]], torch.tensor([50, 0, 0.25]).expand(40, 1, 3))
        clear = sampler(scene, generator=seeded()).rays.power[:, 0, 0, :, 0] > 0
        return float((clear == clear[:, :1]).all(1).float().mean())

    assert agreement([]) < 0.3 and agreement([tc.SpatialConsistency()]) > 0.7


def links_of(sampler, scene, monkeypatch):
    """The drops of clause 7.5 from which the sampler builds its own."""
    drops, draw = [], Pipeline.drop
    monkeypatch.setattr(Pipeline, "drop", lambda *arguments: drops.append(draw(*arguments)) or drops[-1])
    sampler(scene, generator=seeded())
    return drops


def test_two_sites_and_their_background_have_fields_of_their_own(monkeypatch):
    sampler = tc.SensingSampler(
        tc.RMa(CARRIER), [tc.Target("human")], receiver="bs", max_paths=1, options=[tc.SpatialConsistency(seed=1)]
    )
    # The target is as far from both sites, and right below the receiver, so one field would give equal draws.
    scene = tc.Scene([[[-200, 0, 35]]], [[[0, 0, 1.5]]], [[[0, 0, 35]]], los=False)
    to_target, background = links_of(sampler, scene, monkeypatch)
    shadows = torch.cat((to_target.lsp.sf_db.flatten(), background.lsp.sf_db.flatten()))
    assert len(shadows) == 3 and torch.pdist(shadows[:, None]).min() > 0.01


def test_targets_of_several_kinds_lie_in_one_world():
    targets = [tc.Target(kind, rcs_dbsm=0, rcs_std_db=0) for kind in ("human", "uav-small", "human")]
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), targets, max_paths=1, options=[tc.SpatialConsistency()])
    places = torch.tensor([[90, 0, 1.5], [60, 0, 150], [90, 0, 1.5]]).expand(8, 3, 3)
    drop = sampler(tc.Scene([[[0, 0, 25]]], places, los=True), generator=seeded())
    first, drone, last = drop.targets.gain_db.unbind(-1)
    torch.testing.assert_close(first, last, atol=1e-3, rtol=0)
    assert first.std() > 1 and (first - drone).abs().min() > 0.01
    torch.testing.assert_close(drop.rays.delay[..., :3], 2 * drop.targets.range / 3e8, rtol=1e-6, atol=0)


@pytest.mark.parametrize(("alternative", "direct"), [(1, True), (3, False)])
def test_the_los_label_says_whether_there_is_a_direct_echo(alternative, direct):
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER, fast_fading=alternative), background=False, max_paths=2)
    drop = sampler(tc.Scene([[[0, 0, 25]]], [[[300, 0, 35]]], los=False))
    assert bool(drop.targets.los) == bool(drop.rays.power[..., 0, 0] > 0) == direct

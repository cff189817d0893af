"""Which places, states, sites, bands and times share each random variable: clauses 7.6.3 and 7.6.5, row by row.

`test_own_options.py` measures that a field has the correlation distance that it is given. Here each variable must equal
the field that has the TR's distance.
"""

from unittest import mock

import numpy as np
import pytest
import torch

import torchchan as tc
from torchchan.options.spatial import SpatialRandomSource

from ..helpers import scattered, seeded
from ..reference.literal import SUB_CLUSTERS
from ..reference.recording import geometry, links_in, recorded
from ..reference.steps import ALPHA

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

OF_CLUSTERS = ("delay", "shadowing", "sign", "jitter", "xpr", "phase")
# Table 7.6.3.1-2 (clusters in LOS, NLOS and O2I; the LOS state) and Table 7.6.9-1 (the excess delay), in m.
DISTANCES = {
    "RMa": (lambda: tc.RMa(6e9, o2i="mixed"), (50, 60, 15), 60, 50),
    "UMi": (lambda: tc.UMi(6e9, o2i="mixed"), (12, 15, 15), 50, 15),
    "UMa": (lambda: tc.UMa(6e9, o2i="mixed"), (40, 50, 15), 50, 50),
    "SMa": (lambda: tc.SMa(6e9, o2i="mixed"), (40, 50, 15), 50, 50),
    "InH": (lambda: tc.InH(6e9), (10, 10, 10), 10, 10),
    "InF-DL": (lambda: tc.InF(6e9, kind="DL"), (10, 10, 10), 2 / 2, 6),
    "InF-SH": (lambda: tc.InF(6e9, kind="SH", clutter_size=7), (10, 10, 10), 7 / 2, 11),
}


def assert_distances(scenario, topology, options, expected):
    original, calls = SpatialRandomSource.draw, {}

    def record(source, variable, *args, **kwargs):
        values = original(source, variable, *args, **kwargs)
        calls[variable.name] = source, variable, args, kwargs, values
        return values

    with mock.patch.object(SpatialRandomSource, "draw", record):
        tc.ChannelSampler(scenario, options=options).double()(topology, generator=seeded())
    for name, distance in expected.items():
        source, variable, args, kwargs, values = calls[name]
        fresh = SpatialRandomSource(source.sinusoids, source.key, args[0].shape, 1, (1e9,) * 4, source)
        field = fresh.draw(variable, *args, **kwargs | {"correlation_distance": float(distance)})
        torch.testing.assert_close(values, field, msg=f"{name} does not have a distance of {distance} m")


@pytest.mark.parametrize("name", DISTANCES)
@pytest.mark.parametrize(("state", "column"), [("los", 0), ("nlos", 1), ("o2i_los", 2), ("o2i_nlos", 2)])
def test_correlation_distances(name, state, column):
    scenario, clusters, los, excess = DISTANCES[name]
    options = [tc.SpatialConsistency(1), tc.AbsoluteDelay(), tc.MovingScatterers(1.0)]
    expected = dict.fromkeys((*OF_CLUSTERS, "scatterers"), clusters[column]) | {"los": los, "excess": excess}
    if not name.startswith("In"):  # Clause 7.6.3.3
        expected |= {"indoor_distance": 25, "building": 50, "penetration": 10}
    if not name.startswith("InF"):  # Table 7.6.4.1-4
        options.append(tc.BlockageA())
        expected |= dict.fromkeys(("blocker", "blocker_size"), 5 if name == "InH" or column == 2 else 10)
    assert_distances(scenario(), links_in(state, 2), options, expected)


@pytest.mark.parametrize(("state", "shadow_fading"), [("los", 37), ("nlos", 50)])
def test_the_correlation_distances_of_procedure_b(state, shadow_fading):
    table = tc.UMa(6e9).table[state]
    near = 2 * 3e8 * 10 ** (table["lg_ds_mean"] + table["lg_ds_std"])
    options = [tc.SpatialConsistency(1), tc.Mobility(1, procedure="B")]
    assert_distances(tc.UMa(6e9), links_in(state, 2), options, {"delay": near, "angle": 50, "shadowing": shadow_fading})


def test_what_a_moving_user_keeps():
    scenario = tc.UMa(6e9, o2i="mixed")
    options = [tc.Mobility(2, procedure="B"), tc.MovingScatterers(1.0), tc.NearField(), tc.HandGrip()]
    topology = links_in("nlos", 1, ut_velocity=torch.tensor([20.0, 0, 0]), in_car=True)
    _, draws = recorded(scenario, topology, [*options, tc.SpatialNonStationarity(), tc.LargeBandwidth(2)])

    def is_held(values):
        batch = values.shape.index(1) - 1  # The bs axis follows it.
        return np.array_equal(values.take(0, batch), values.take(-1, batch))

    held = {name for name, values in draws.items() if not name.endswith("*") and is_held(values)}
    assert held == {"building", "car", "phase", "scatterers", "spokes", "source", "visibility", "limited", "grip"}


@pytest.mark.parametrize("consistent", [False, True])
def test_bands_differ_in_cluster_shadowing_and_steps_8_to_10_alone(consistent):
    options = [tc.MultiFrequency([28e9]), tc.AbsoluteDelay(), tc.BlockageA(), *[tc.SpatialConsistency()] * consistent]
    _, draws = recorded(tc.UMa(6e9), links_in("nlos"), options)
    own = {name[:-1] for name, values in draws.items() if name.endswith("*") and not np.array_equal(*values)}
    assert own == {"shadowing", "coupling", "xpr", "phase"}


@pytest.mark.parametrize("options", [[], [tc.SpatialConsistency()]])
def test_a_floor_is_3_m_high_and_has_fields_of_its_own(options):
    heights = torch.tensor([1.5, 2.9, 3.1, 5.9, 6.1, 1.5, 1.5])
    users = torch.stack((0 * heights + 100, 0 * heights, heights), -1)[None]
    topology = tc.Topology(scattered(1, 1).bs_position, users, indoor=torch.arange(7) < 5, los=torch.arange(7) == 6)
    fields = recorded(tc.UMa(6e9), topology, options)[1]["lsp field"][0, 0]
    assert [next(i for i in range(7) if np.allclose(fields[i], field)) for field in fields] == [0, 0, 2, 2, 4, 5, 6]


def test_a_soft_states_parts_are_independent_also_indoors():
    drop, draws = recorded(tc.UMa(6e9), links_in(None, indoor=True), [tc.SpatialConsistency(soft_los=True)])
    assert not np.allclose(*np.split(draws["delay"], 2))
    clear, blocked = drop.rays.cluster.chunk(2, -1)
    assert clear.max() < 20 <= blocked.min()
    torch.testing.assert_close(
        drop.clusters.delay.gather(-1, blocked[..., 1:21]), drop.rays.delay[..., 26:46], atol=0, rtol=0
    )


def test_sites_have_fields_of_their_own_and_sectors_do_not():
    sites = torch.tensor([[[0.0, 0, 25], [300, 0, 25], [0, 0, 25]]])
    _, draws = recorded(tc.UMa(6e9), scattered(1, 3, 1, bs_position=sites, los=False), [tc.SpatialConsistency()])
    for first, other, sector in (draws["delay"][0], draws["lsp field"][0], draws["los"][0, 0]):
        assert np.array_equal(first, sector) and not np.allclose(first, other)


def test_the_fixed_walls_indoor_distance_is_per_site_unless_it_is_consistent():
    for options, shape in (([], (1, 1, 2, 3)), ([tc.SpatialConsistency()], (1, 1, 1, 3))):
        assert recorded(tc.UMa(3e9), scattered(), options)[1]["indoor_distance"].shape == shape


def test_the_environment_height_has_a_draw_of_its_own():
    scenario, topology = tc.UMa(1e9), links_in("los", 60, ut_height=22.5, reach=3000.0)
    drop, draws = recorded(scenario, topology)
    link = geometry(topology)._replace(chance=torch.tensor(draws["los"][1]))
    torch.testing.assert_close(drop.pathloss_db, scenario.path_loss(link, drop.los))
    assert not torch.equal(drop.pathloss_db, scenario.path_loss(link._replace(chance=0 * link.chance), drop.los))


@pytest.mark.parametrize("consistent", [False, True])
def test_whole_clusters_couple_all_their_rays_unless_they_are_consistent(consistent):
    drop, _ = recorded(tc.UMa(6e9), links_in("nlos"), [tc.SpatialConsistency()] * consistent)
    whole = (drop.rays.power > 0).all(-1)
    offsets = (drop.rays.aoa - drop.clusters.aoa.gather(-1, drop.rays.cluster)[..., None])[whole]
    third = np.array(SUB_CLUSTERS[2]) - 1
    ours = np.sort(np.degrees(np.arcsin(np.sin(offsets.numpy()[:, third]))) / 15)
    assert np.isclose(ours, np.sort(ALPHA[third])).all(-1).mean() == pytest.approx(float(consistent), abs=0.05)


def test_the_ground_rays_source_is_the_mirror_image():
    drop, _ = recorded(tc.UMi(6e9), links_in("los", 4, 10.0), [tc.GroundReflection(), tc.NearField(ut_side=True)])
    d_gr = (drop.los_vector[..., :2].square().sum(-1, keepdim=True) + 11.5**2).sqrt()
    torch.testing.assert_close(drop.rays.source_distance[..., -1, :], d_gr.expand(-1, -1, -1, 2))


@pytest.mark.parametrize(("state", "distance"), [("nlos", 10), ("o2i_nlos", 5)])
def test_blockers_change_in_the_time_that_they_take_for_their_correlation_distance(state, distance):
    sampler = tc.ChannelSampler(tc.UMa(6e9), options=[tc.Mobility(2, 0.5), tc.BlockageA(speed=3.0)])
    with mock.patch.object(SpatialRandomSource, "draw", autospec=True, side_effect=SpatialRandomSource.draw) as draw:
        sampler(links_in(state, 1))
    (index,) = (call.args[2] for call in draw.call_args_list if call.args[1].name == "blocker")
    assert index.time.flatten().tolist() == pytest.approx([0, 0.5 / (distance / 3)])  # (7.6-28)


def test_the_ground_floor_shares_no_field_with_the_street():
    class Probe(tc.BlockageA):
        value = tc.RandomVariable("normal", "link", 5.0, per_state=True)

        def modify(self, drop, context):
            # With one correlation distance, only the choice of field can tell the users apart.
            self.seen = context.draw(self.value).flatten(), self._blockers(context, 5.0, 5.0)[0][0].flatten()
            return drop

    users, states = torch.tensor([[[100.0, 0, 1.5]] * 3]), {"indoor": [True, False, False], "los": [False, False, True]}
    sampler = tc.ChannelSampler(tc.UMa(6e9), options=[probe := Probe(), tc.SpatialConsistency(1)]).double()
    sampler(tc.Topology([[[0, 0, 25]]], users, **states))
    assert [len(values.round(decimals=9).unique()) for values in probe.seen] == [3, 2]

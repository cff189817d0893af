"""Patterns per element (7.6.13) and screens at the BS (7.6.14.1.2), against one pair of elements at a time."""

import itertools

import numpy as np
import pytest
import torch
from numpy import arctan, exp, hypot, pi, sqrt
from numpy.linalg import norm

import torchchan as tc
from torchchan.options.blockage import ArrayBlockage

from .helpers import relative_error, scattered, seeded
from .reference.literal import Antenna, numbers, rotation, unit

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
WAVELENGTH = 0.1
BS = Antenna.panel(2, 2, "cross", sector=True, ports=(1, 2), tilt_deg=10)
UT = Antenna.panel(2, 1, "vh", sector=True, model=1, ports=(1, 1))
# The centre from the BS, the width and height, and whether it is a building's edge.
SCREENS = [[0.4, 0.1, -0.1, 0.3, 0.4, 0], [0.5, 25.2, 0, 50, 20, 1]]


def edges(centre, size, reach, span):
    """(7.6-30) for both edges in one view, in which the ray starts at the origin and runs along the first axis."""
    across = centre + np.array([size, -size]) / 2
    detour = hypot(reach, across) - reach
    if span is not None:
        detour = hypot(reach, across) + hypot(span - reach, across) - span
    sign = np.ones(2)
    if across[0] * across[1] > 0:
        sign[detour.argmin()] = -1
    return arctan(sign * pi / 2 * sqrt(pi / WAVELENGTH * detour)) / pi


def passed(start, direction, span):
    """(7.6-52) as an amplitude."""
    direction = direction / norm(direction)
    level = np.array([*direction[:2], 0]) / norm(direction[:2])
    side = np.cross([0, 0, 1], level)
    total = 1.0
    for *centre, width, height, is_edge in SCREENS:
        offset = centre - start
        if not 0 < offset @ direction < (span or np.inf):
            continue
        top = edges(offset @ side, width, max(offset @ level, 0), span and span * direction @ level)
        profile = edges(offset @ np.cross(direction, side), height, offset @ direction, span)
        total *= 0.5 - min(*top, *profile) if is_edge else 1 - top.sum() * profile.sum()
    return total


def angles(vector):
    return np.arccos(vector[2] / norm(vector)), np.arctan2(vector[1], vector[0])


def literal(drop, times):
    """The path gains summed over paths, [ut port, bs port, time]."""
    rays, topology = drop.rays._map(lambda value: value[0, 0, 0]), drop.topology
    turns = [numbers(value[0, 0]) for value in (topology.bs_orientation, topology.ut_orientation)]
    at_bs, at_ut = (one.positions @ rotation(*turn).T * WAVELENGTH for one, turn in zip((BS, UT), turns, strict=True))
    between, near, total = numbers(drop.los_vector[0, 0, 0]), rays.source_distance is not None, 0
    for (path, ray), s, u in itertools.product((rays.power > 0).nonzero().tolist(), range(4), range(2)):
        aod, aoa, zod, zoa = rays.angles[path, ray].tolist()
        sent, taken, span = unit(zod, aod), unit(zoa, aoa), None
        nearer = sent @ at_bs[s] + taken @ at_ut[u]
        if path == 0:
            leaves = between + at_ut[u] - at_bs[s]
            arrives, span = -leaves, norm(leaves)
            nearer = norm(between) - span if near else nearer
        elif near:
            d1, d2 = rays.source_distance[path].tolist()
            leaves, arrives = d1 * sent - at_bs[s], d2 * taken - at_ut[u]
            nearer = d1 - norm(leaves) + d2 - norm(arrives)
        else:
            leaves, arrives = sent, taken
        seen = (leaves, arrives) if rays.element_patterns else (sent, taken)
        matrix = numbers(rays.magnitude[path, ray]) * exp(1j * numbers(rays.phase[path, ray]))
        pair = UT.field(turns[1], *angles(seen[1])) @ matrix @ BS.field(turns[0], *angles(seen[0])).T
        pair *= exp(2j * pi * nearer / WAVELENGTH) * (1 if drop.bs_screens is None else passed(at_bs[s], leaves, span))
        doppler = exp(2j * pi * taken @ numbers(topology.ut_velocity[0, 0]) / WAVELENGTH * times)
        total = total + np.kron(np.outer(UT.weights[:, u], BS.weights[:, s]), pair)[..., None] * doppler
    return total


def blockers():
    screens = torch.tensor(SCREENS, dtype=torch.float64)
    return ArrayBlockage(screens[:, :3] + torch.tensor([0, 0, 10]), screens[:, 3:5], building_edges=[False, True])


def setup(options):
    ends = torch.tensor([[[0, 0, 10.0]], [[1.2, 0.3, 9.8]]], dtype=torch.float64)[:, None]
    topology = scattered(1, 1, 1, los=True, bs_position=ends[0], ut_position=ends[1])
    scenario = tc.UMi(3e9, overrides={"los": {"num_clusters": 6, "lg_ds_mean": -8.5, "lg_ds_std": 0}})
    sampler = tc.ChannelSampler(scenario, options=options)
    bs_array = tc.PanelArray(2, 2, "cross", "sector", ports=(1, 2), downtilt_deg=10)
    ut_array = tc.PanelArray(2, 1, "vh", "sector", ports=(1, 1), polarization_model=1)
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(1, 15e3, 2), bs_array, ut_array, "downlink", "fading").double()
    return layer, sampler(topology, generator=seeded())


@pytest.mark.parametrize(
    ("near", "patterns", "screens"), [(True, True, False), (False, False, True), (True, True, True)]
)
def test_each_pair_of_elements(near, patterns, screens):
    layer, drop = setup([tc.NearField(True, element_patterns=patterns)] * near + [blockers()] * screens)
    plain = drop.replace(rays=drop.rays.replace(element_patterns=False), bs_screens=None)
    h = layer.response(drop)
    assert relative_error(h[0, 0, :, 0, :, :, 0], literal(drop, numbers(layer.grid.times))) < 1e-6
    assert relative_error(h, layer.response(plain)) > 1e-3


def test_a_vehicle_that_passes_shades_one_end_of_the_array_after_the_other():
    vehicle = ArrayBlockage([[1, -3.4, 10]], (4.8, 20), velocities=[[0, 34, 0]])
    scenario = tc.UMi(30e9, overrides={"los": {"k_mean_db": 60, "k_std_db": 0}})
    sampler = tc.ChannelSampler(scenario, options=[vehicle, tc.Mobility(3, 0.1)])
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(1, 15e3, 1), tc.PanelArray(1, 2, spacing=300), power="fading")
    drop = sampler(tc.Topology([[[0, 0, 10]]], [[[100, 0, 10]]], los=True), generator=seeded())
    shaded = [(layer.response(drop, start_time=time).abs().flatten() < 0.2).tolist() for time in (0, 0.1, 0.2)]
    assert shaded == [[True, False], [True, True], [False, True]]


def test_a_shaded_panel_has_the_rsrp_of_its_elements_and_weights():
    _, drop = setup([tc.SpatialNonStationarity(), blockers()])
    panel, user = tc.PanelArray(4, 6, ports=(2, 2), downtilt_deg=9).double(), tc.PanelArray().double()
    free = tc.AntennaArray(panel.positions, weights=panel.weights).double()
    assert torch.allclose(tc.stats.rsrp_db(drop, panel, user), tc.stats.rsrp_db(drop, free, user))


def test_rsrp_counts_what_the_elements_lose():
    layer, drop = setup([tc.SpatialNonStationarity(), blockers()])
    ut_array = tc.PanelArray().double()
    layer = tc.ChannelLayer(layer.sampler, tc.OFDMGrid(1, 15e3, 1), layer.bs_array, ut_array, "downlink", "absolute")
    power = 0
    for ray in torch.eye(20, dtype=torch.float64):
        alone = drop.replace(rays=drop.rays.replace(magnitude=drop.rays.magnitude * ray[:, None, None]))
        power += layer.paths(alone)[0][0, 0, 0, 0, 0].abs().square().sum()
    rsrp_db = tc.stats.rsrp_db(drop, layer.bs_array, ut_array)
    assert float(rsrp_db) == pytest.approx(10 * np.log10(float(power)), abs=0.05)
    assert rsrp_db < tc.stats.rsrp_db(drop.replace(bs_screens=None), layer.bs_array, ut_array) - 1

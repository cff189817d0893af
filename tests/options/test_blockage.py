"""Clause 7.6.4, against literal versions of its formulas and the knife-edge limits."""

import math

import numpy as np
import pytest
import torch
from numpy import arctan, cos, hypot, pi, sin, sqrt

import torchchan as tc
from torchchan.options.blockage import _region

from ..helpers import assert_mean, one_link, scattered, seeded
from ..reference.literal import to_local, unit


def amplitudes(option, topology, carrier=30e9):
    """The plain drop, and what the option leaves of each ray's amplitude; NaN in unused slots."""
    plain, blocked = (
        tc.ChannelSampler(tc.UMa(carrier), options=options).double()(topology, generator=seeded())
        for options in ([], [option])
    )
    return plain, (blocked.rays.power / plain.rays.power).sqrt()


@pytest.mark.parametrize("offset_deg", [-16, -12, -7.4, 0, 3, 7.6, 14.9, 15.1])
def test_model_a_edge_terms(offset_deg):
    offset, span, r, wavelength = math.radians(offset_deg), math.radians(15), 10, 0.01
    signs = (-1, 1) if offset > span / 2 else (1, -1) if offset <= -span / 2 else (1, 1)  # Table 7.6.4.1-3
    edges = zip(signs, (offset - span / 2, offset + span / 2), strict=True)
    expected = sum(arctan(sign * pi / 2 * sqrt(pi / wavelength * r * (1 / cos(edge) - 1))) / pi for sign, edge in edges)
    ours = _region(*torch.tensor([offset, span], dtype=torch.float64), sqrt(pi * r / wavelength))
    assert float(ours) == pytest.approx(expected if abs(offset) < span else 0)


def test_model_a_blocks_a_level_ray_as_often_and_as_much_as_its_regions_imply():
    _, left = amplitudes(tc.BlockageA(1), one_link(6000, 100, 1.5, los=True))
    left = left[..., 0, 0]
    assert_mean(left < 1, 2 * 10 / 360)
    edge = [arctan(pi / 2 * sqrt(pi / 0.01 * 10 * (1 / cos(np.radians(half)) - 1))) / pi for half in (7.5, 2.5)]
    assert 1 - 4 * edge[0] * edge[1] <= left.min() < 0.3


@pytest.mark.parametrize(("mode", "region"), [("portrait", (260, 120, 100, 80)), ("Landscape", (40, 160, 110, 75))])
def test_self_blocking(mode, region):
    topology = scattered(1, 1, 100, los=False)  # So many clusters that some lie close to each edge
    plain, left = amplitudes(tc.BlockageA(0, mode), topology)
    seen = set()
    for user, cluster in plain.clusters.power[0, 0].nonzero().tolist():
        _, aoa, _, zoa = plain.clusters.angles[0, 0, user, cluster].tolist()
        zenith, azimuth, _ = np.degrees(
            to_local(*topology.ut_orientation[0, user].tolist(), abs(np.angle(np.exp(1j * zoa))), aoa)
        )
        inside = (
            abs((azimuth - region[0] + 180) % 360 - 180) < region[1] / 2 and abs(zenith - region[2]) < region[3] / 2
        )
        assert float(left[0, 0, user, cluster + 1, 0]) == pytest.approx(10**-1.5 if inside else 1)
        seen.add(bool(inside))
    assert seen == {True, False}


def test_model_a_blockers_decorrelate_in_space_and_time():
    class Spy(tc.BlockageA):
        def _blockers(self, *arguments):
            self.seen = super()._blockers(*arguments)
            return self.seen

    spy = Spy(1, speed=2.0)
    users = torch.tensor([[[100, 0, 1.5], [100, 10, 1.5]]])
    sampler = tc.ChannelSampler(tc.UMi(30e9), options=[tc.Mobility(2, 2.5, "B"), spy])
    sampler(tc.Topology(one_link(2500).bs_position, users), generator=seeded())
    field = torch.special.ndtri(spy.seen[0][0, :, 0]).view(-1, 2, 2)
    assert_mean(field[:, 0, 0] * field[:, 0, 1], math.exp(-1))
    assert_mean(field[:, 0, 0] * field[:, 1, 0], math.exp(-0.5))
    assert_mean(field[:, 0, 0] * field[:, 1, 1], math.exp(-1.5))


def knife_edges(rx, zenith, azimuth, centre, width, height, wavelength, span=None):
    """(7.6-29) and (7.6-30), from the corners of the screen in the top and the side view."""
    offset, level = np.array(centre) - rx, np.array([cos(azimuth), sin(azimuth)])
    reach = offset @ unit(zenith, azimuth)
    if reach <= 0 or (span is not None and reach >= span):
        return 1.0
    views = [
        (offset[:2], level, width, None if span is None else span * sin(zenith)),
        (np.array([offset[:2] @ level, offset[2]]), np.array([sin(zenith), cos(zenith)]), height, span),
    ]
    product = 1.0
    for middle, ray, size, length in views:
        normal = np.array([-ray[1], ray[0]])
        edges = [middle + sign * size / 2 * normal for sign in (1, -1)]
        if length is None:
            excess = [hypot(*edge) - max(middle @ ray, 0) for edge in edges]
        else:
            excess = [hypot(*edge) + hypot(*(edge - length * ray)) - length for edge in edges]
        signs = [1, 1]
        if abs(middle @ normal) > size / 2:
            signs[int(np.argmin(excess))] = -1
        product *= sum(arctan(s * pi / 2 * sqrt(pi / wavelength * e)) / pi for s, e in zip(signs, excess, strict=True))
    return 1 - product


def test_model_b_equals_the_literal_formulas():
    centres, sizes = [[92, 1, 3], [100, 4, 1], [104, -3, 2]], [[4.8, 3], [0.3, 1.7], [2, 2]]
    plain, left = amplitudes(tc.BlockageB(centres, sizes), one_link(2, dtype=torch.float64, los=True))
    assert left[..., 0, 0].max() < 0.5
    for sample, path, ray in (plain.rays.power[:, 0, 0] > 0).nonzero().tolist():
        _, aoa, _, zoa = plain.rays.angles[sample, 0, 0, path, ray].tolist()
        span = hypot(100, 23.5) if path == 0 else None
        parts = (
            knife_edges([100, 0, 1.5], zoa, aoa, c, *size, 0.01, span) for c, size in zip(centres, sizes, strict=True)
        )
        assert float(left[sample, 0, 0, path, ray]) == pytest.approx(math.prod(parts), abs=1e-4)


def test_a_grazed_half_plane_costs_6_db():
    _, left = amplitudes(tc.BlockageB([[50, 5e5, 1.5]], (1e6, 1e6)), one_link(1, 100, 1.5, los=True))
    assert -20 * math.log10(left[0, 0, 0, 0, 0]) == pytest.approx(6.02, abs=0.01)


def test_a_moving_screen_crosses_the_los_ray():
    options = [tc.Mobility(21, 0.2), tc.BlockageB([[95, -2, 1.5]], (0.6, 30), [[0, 1, 0]])]
    scenario = tc.UMa(30e9, overrides={"los": {"k_mean_db": 100, "k_std_db": 0}})
    drop = tc.ChannelSampler(scenario, options=options).double()(one_link(1, 100, 1.5, los=True))
    left = drop.snapshots.rays.power[:, 0, 0, 0, 0].sqrt()
    expected = [
        knife_edges([100, 0, 1.5], pi / 2, pi, [95, y, 1.5], 0.6, 30, 0.01, 100) for y in np.linspace(-2, 2, 21)
    ]
    assert left.tolist() == pytest.approx(expected, abs=1e-6)
    assert left.argmin() == 10


def test_screens_taken_one_by_one_attenuate_as_they_do_together(monkeypatch):
    screens = tc.BlockageB([[95, 0, 1.5], [90, 3, 1], [102, -1, 2]], (2, 3))
    _, together = amplitudes(screens, one_link(2, dtype=torch.float64, los=True))
    monkeypatch.setattr("torchchan.functional.screens._TERMS_ON_A_CPU", 1)
    _, apart = amplitudes(screens, one_link(2, dtype=torch.float64, los=True))
    assert (together < 0.9).any()
    torch.testing.assert_close(apart, together, equal_nan=True)


def test_screens_attenuate_a_drop_that_has_the_direct_path_alone():
    ahead = torch.tensor([[[0, pi, pi / 2, pi / 2]]])
    drop = tc.PathSampler(torch.ones(1, 1), torch.zeros(1, 1), 30e9, angles=ahead).drop()
    blocked = tc.BlockageB([[50, 5e5, 10]], (1e6, 1e6))(drop)  # A half plane that the path grazes
    assert float(blocked.rays.power.sum().sqrt()) == pytest.approx(0.5, abs=0.01)

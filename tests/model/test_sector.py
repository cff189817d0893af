"""`SingleSector` drops users as TR 36.873 Table 6-1 says."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import torchchan as tc

from ..helpers import assert_mean, assert_moments, seeded


def draw(scenario, **arguments):
    return tc.SingleSector(10, **arguments)(2000, scenario, generator=seeded())


@pytest.mark.parametrize(("scenario", "isd", "least", "height"), [(tc.UMa, 500, 35, 25), (tc.UMi, 200, 10, 10)])
def test_users_are_uniform_in_the_hexagon(scenario, isd, least, height):
    topology = draw(scenario(3.5e9))
    side, turns = isd / 3, np.radians(np.arange(30, 360, 60))

    def inside(points):
        reach = ((points - [side, 0]) @ [np.cos(turns), np.sin(turns)]).max(-1)
        return (reach <= side * math.sqrt(3) / 2 + 1e-3) & (np.hypot(*points.T) >= least - 1e-3)

    ours = topology.ut_position[..., :2].flatten(0, 1).numpy()
    tries = np.random.default_rng(0).uniform([0, -side], [2 * side, side], (40_000, 2))
    theirs = tries[inside(tries)]
    assert inside(ours).all()
    for view in (lambda p: p[:, 0], lambda p: p[:, 1], lambda p: np.hypot(*p.T), lambda p: p[:, 0] * p[:, 1]):
        assert stats.ks_2samp(view(ours), view(theirs)).pvalue > 1e-4
    assert topology.bs_position[0, 0].tolist() == [0, 0, height]


def test_floors():
    topology = draw(tc.UMa(3.5e9))
    height = topology.ut_position[..., 2]
    assert_mean(topology.indoor, 0.8)
    assert (height[~topology.indoor] == 1.5).all()
    for floor in range(1, 9):
        share = np.mean([1 / floors if floor <= floors else 0 for floors in range(4, 9)])
        assert_mean(height[topology.indoor] == 3 * (floor - 1) + 1.5, share)


def test_rural_users_are_indoors_or_in_cars():
    topology = draw(tc.RMa(2e9))
    assert_mean(topology.indoor, 0.5)
    assert torch.equal(topology.in_car, ~topology.indoor)


def test_outdoor_users_may_have_their_own_speed():
    topology = draw(tc.SMa(7e9), speed=1.0, outdoor_speed=11.0)
    torch.testing.assert_close(topology.ut_velocity.norm(dim=-1), torch.where(topology.indoor, 1.0, 11.0))


def test_motion_and_orientation():
    topology = draw(tc.UMa(3.5e9), speed=(2, 10), bs_downtilt_deg=6, ut_downtilt_deg=90, los=True)
    assert_moments(topology.ut_velocity.norm(dim=-1), 6, 8 / math.sqrt(12))
    assert_mean(topology.ut_velocity[..., 0], 0)
    assert_mean(topology.ut_orientation[..., 0].cos(), 0)
    assert topology.bs_orientation[0, 0].tolist() == pytest.approx([0, math.radians(6), 0])
    assert topology.ut_orientation[0, 0, 1:].tolist() == pytest.approx([math.pi / 2, 0])
    assert topology.los.all()

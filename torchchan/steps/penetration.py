"""Building and car penetration loss, clause 7.4.3."""

import torch
from torch import Tensor

from .._core.eager import affine
from ..drops.topology import Topology
from ..scenarios.base import Scenario
from .draws import Draws, Where

_COMMERCIAL_DEPTH = 25.0
_CAR_STD_DB = 5.0


def indoor_distance(scenario: Scenario, topology: Topology, draws: Draws, where: Where) -> Tensor:
    """d2D-in [B, bs or 1, ut] in m, as if every user were indoors."""
    if topology.indoor_distance is not None:
        return topology.indoor_distance[:, None]
    if scenario._penetration.fixed:
        return affine(draws.uniform("indoor_distance", draws.users if draws.consistent else where)[0], 25)
    depth = draws.uniform("indoor_distance", draws.users, 2).amin(0)
    if topology.commercial is None:
        return depth * scenario._max_indoor_distance
    return torch.where(topology.commercial[:, None], depth * _COMMERCIAL_DEPTH, depth * scenario._max_indoor_distance)


def penetration_loss(scenario: Scenario, topology: Topology, draws: Draws, indoor: Tensor, depth: Tensor) -> Tensor:
    """The terms that (7.4-2) and (7.4-4) add to the basic path loss, in dB."""
    low, high, high_share, fixed = scenario._penetration
    wall: Tensor | float = low.wall_db
    if not fixed:
        deviation = draws.normal("penetration", draws.users, 2)
        wall = affine(deviation[0], low.std_db, low.wall_db)
        if high_share:
            is_low = draws.uniform("building", draws.users)[0] < 1 - high_share
            wall = torch.where(is_low, wall, deviation[1] * high.std_db + high.wall_db)
    outdoor: Tensor | float = 0.0
    if topology.in_car is not None:
        outdoor = (draws.normal("car", draws.users)[0] * _CAR_STD_DB + scenario.car_loss_db) * topology.in_car[:, None]
    inside = torch.add(wall, depth, alpha=0.5) if isinstance(wall, Tensor) else affine(depth, 0.5, wall)
    return torch.where(indoor, inside, outdoor) if isinstance(outdoor, Tensor) else inside * indoor

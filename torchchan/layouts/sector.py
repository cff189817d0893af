"""One cell of a hexagonal network."""

import math

import torch
from torch import Tensor

from .._core import random
from ..drops.topology import Topology
from ..scenarios.base import Deployment, Scenario
from .base import Layout

_CANDIDATES = 24
"""Tries per user to miss the disc around the site. It covers at most 41% of the cell, so all fail once in 10^9."""


def cell_distances(deployment: Deployment) -> tuple[float, float]:
    """The range of distances from a site within one of its cells."""
    if deployment.min_distance > deployment.isd / 3:
        raise ValueError(
            f"min_distance={deployment.min_distance:g} m leaves too little of a cell with isd={deployment.isd:g} m. "
            f"Pass at most {deployment.isd / 3:g} m."
        )
    return deployment.min_distance, 2 * deployment.isd / 3


def in_cell(
    shape: tuple[int, ...], deployment: Deployment, like: Tensor, generator: torch.Generator | None
) -> tuple[Tensor, Tensor]:
    """Points (x, y), uniform in the cell of a site at the origin that faces +x, and outside the minimum distance.

    The cell is a hexagon of side isd / 3 with the site at one corner.
    """
    side = deployment.isd / 3
    # A rectangle tiles the plane as the hexagon does, so moving the corners that stick out fills the hexagon.
    u, v = random.uniform((2, *shape, _CANDIDATES), like, generator).unbind()
    x, y = u * (1.5 * side), (v - 0.5) * (math.sqrt(3) * side)
    outside = y.abs() > x * math.sqrt(3)
    x = torch.add(x, outside, alpha=1.5 * side)
    y = torch.addcmul(y, outside, y.sign(), value=-math.sqrt(3) / 2 * side)
    first = (torch.hypot(x, y) >= deployment.min_distance).max(-1, keepdim=True).indices
    return x.gather(-1, first)[..., 0], y.gather(-1, first)[..., 0]


class SingleSector(Layout):
    """One BS at the origin that faces +x, with users uniform in its hexagonal cell. Arguments are those of `Layout`."""

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment = self._deployment(scenario)
        x, y = in_cell((batch_size, self.num_ut), deployment, self._anchor, generator)
        bs = x.new_zeros(batch_size, 1, 6)
        bs[..., 2] = deployment.bs_height
        if self.bs_downtilt:
            bs[..., 4] = self.bs_downtilt
        position, orientation = bs.chunk(2, -1)
        return self._topology(deployment, x, y, generator, bs_position=position, bs_orientation=orientation)

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        return cell_distances(deployment)

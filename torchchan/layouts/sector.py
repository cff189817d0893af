"""One cell of a hexagonal network."""

import math

import torch
from torch import Tensor

from .._core import random
from .._core.eager import affine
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
    half_height = math.sqrt(3) / 2 * side
    # A rectangle tiles the plane as the hexagon does, so moving the corners that stick out fills the hexagon.
    u, v = random.uniform((2, *shape, _CANDIDATES), like, generator).unbind()
    x, y = affine(u, 1.5 * side), affine(v, 2 * half_height, -half_height)
    outside = torch.add(y.abs(), x, alpha=-math.sqrt(3)).relu().sign()
    x = torch.add(x, outside, alpha=1.5 * side)
    y = torch.addcmul(y, outside, y.sign(), value=-half_height)
    first = torch.hypot(x, y).clamp(max=deployment.min_distance).argmax(-1, keepdim=True)
    return x.gather(-1, first).squeeze(-1), y.gather(-1, first).squeeze(-1)


class SingleSector(Layout):
    """One BS at the origin that faces +x, with users uniform in its hexagonal cell. Arguments are those of `Layout`."""

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment = self._deployment(scenario)
        x, y = in_cell((batch_size, self.num_ut), deployment, self._anchor, generator)
        position = affine(self._upward, deployment.bs_height).expand(batch_size, 1, 3)
        orientation = affine(self._tilting, self.bs_downtilt).expand(batch_size, 1, 3)
        return self._topology(deployment, x, y, generator, bs_position=position, bs_orientation=orientation)

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        return cell_distances(deployment)

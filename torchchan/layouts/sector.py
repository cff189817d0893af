"""One cell of a hexagonal network."""

import math

import torch
from torch import Tensor

from .._core import random
from ..drops.topology import Topology
from ..scenarios.base import Deployment, Scenario
from .base import Layout, stations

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
    x, y = 1.5 * side * u, half_height * (2 * v - 1)
    outside = y.abs() > math.sqrt(3) * x
    x = torch.where(outside, x + 1.5 * side, x)
    y = torch.where(outside, y - half_height * y.sign(), y)
    # The first candidate beyond the minimum distance, or else the farthest.
    first = torch.hypot(x, y).clamp(max=deployment.min_distance).argmax(-1, keepdim=True)
    return x.gather(-1, first).squeeze(-1), y.gather(-1, first).squeeze(-1)


class SingleSector(Layout):
    """One BS at the origin that faces +x, with users uniform in its hexagonal cell.

    It is the layout of a `ChannelSampler` that is given none.

    Args:
        num_ut: users per sample.
        speed, outdoor_speed, aerial_speed: in m/s, as for `Layout`.
        isd, bs_height, ut_height, min_distance, aerial_height: in m, likewise. The cell reaches to 2/3 of `isd`.
        bs_downtilt_deg, ut_downtilt_deg, indoor_share, floors, aerial_share, los: as for `Layout`.

    Example:
        >>> topology = tc.SingleSector(num_ut=4, indoor_share=0)(2, tc.UMa(3.5e9))
        >>> topology.shape, topology.bs_position[0, 0].tolist()
        ((2, 1, 4), [0.0, 0.0, 25.0])
    """

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment = self._deployment(scenario)
        x, y = in_cell((batch_size, self.num_ut), deployment, self._anchor, generator)
        origin = x.new_zeros(batch_size, 1)
        fields = stations(origin, origin, deployment.bs_height, origin, self.bs_downtilt)
        return self._topology(deployment, x, y, generator, **fields)

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        return cell_distances(deployment)

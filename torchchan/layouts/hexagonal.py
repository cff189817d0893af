"""The hexagonal grid of Table 7.2-1, with wrap-around and the high-rise buildings of TR 36.873 Table 6-1."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import TWO_PI
from ..drops.topology import Topology
from ..scenarios.base import Deployment, Scenario
from .base import _FLOOR_HEIGHT, WALKING, Layout
from .discs import Discs
from .sector import cell_distances, in_cell

BORESIGHTS = np.radians([30.0, 150.0, 270.0])
"""Table 7.8-1. On the hexagonal grid each points at a neighbouring site."""

# In units of the ISD, as x + jy: the six neighbours, and by number of sites the step to a copy of the network.
_RING = np.exp(1j * np.radians(np.arange(30, 360, 60)))
_SITES = np.concatenate([[0], _RING, 2 * _RING, _RING + np.roll(_RING, -1)])
_COPY = {1: _RING[0], 7: 2 * _RING[0] + _RING[1], 19: 3 * _RING[0] + 2 * _RING[1]}

_TOWER_RADIUS = 25.0
_TOWER_ISD = 300.0


class HexagonalGrid(Layout):
    """Sites of three sectors on a hexagonal grid, with users uniform over all cells.

    BS `3 * site + sector` faces 30, 150 or 270 degrees. Site 0 is at the origin, and the rings follow.

    `floors="high-rise"` gives 3D-UMa-H: the ISD defaults to 300 m, and each cell has one building of 25 m radius and
    20 to 30 floors, which holds half of its indoor users.

    Args:
        num_ut: users in the whole network, per sample.
        speed, settings: as for `Layout`.
        num_sites: 1, 7 or 19.
        wrap: each user sees the nearest ("geographical") or the strongest ("radio") of seven copies of each site.
            None leaves the network with an edge.
    """

    _sites: Tensor
    _boresights: Tensor
    _copies: Tensor

    def __init__(
        self,
        num_ut: int = 1,
        speed: float | tuple[float, float] = WALKING,
        *,
        num_sites: int = 19,
        wrap: str | None = "geographical",
        **settings: Any,
    ) -> None:
        super().__init__(num_ut, speed, **settings)
        self.num_sites = checks.count("num_sites", num_sites, -(2**31))
        if num_sites not in _COPY:
            raise ValueError(f"num_sites={num_sites} does not make whole rings. Pass 1, 7 or 19.")
        self.wrap = None if wrap is None else checks.choice("wrap", wrap, ("geographical", "radio"))
        if self._settings.get("floors") == "high-rise":
            self._settings.setdefault("isd", _TOWER_ISD)
        self._constant("_sites", _vectors(_SITES[:num_sites].repeat(3)))
        self._constant("_boresights", np.tile(BORESIGHTS, num_sites))
        self._constant("_copies", _vectors(np.append(0, _COPY[num_sites] * _RING / _RING[0])))

    @property
    def num_bs(self) -> int:
        return 3 * self.num_sites

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment = self._deployment(scenario)
        cell = self._cells(batch_size, generator)
        if deployment.floors == "high-rise":
            return self._high_rise(deployment, cell, generator)
        x, y = self._place(deployment, cell, *in_cell(cell.shape, deployment, self._anchor, generator))
        return self._topology(deployment, x, y, generator, **self._stations(batch_size, deployment))

    def _cells(self, batch_size: int, generator: torch.Generator | None) -> Tensor:
        """The cell [B, ut] in which each user is."""
        return (random.uniform((batch_size, self.num_ut), self._anchor, generator) * len(self._sites)).long()

    def _place(self, deployment: Deployment, cell: Tensor, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Global coordinates, from those in which the cell's site is at the origin and faces +x."""
        site, bearing = self._sites[cell] * deployment.isd, self._boresights[cell]
        cos, sin = bearing.cos(), bearing.sin()
        return site[..., 0] + x * cos - y * sin, site[..., 1] + x * sin + y * cos

    def _stations(self, batch_size: int, deployment: Deployment) -> dict[str, Any]:
        """The topology's fields for the sectors and their copies."""
        x, y, _ = (self._sites * deployment.isd).unbind(-1)
        fields = stations(x.expand(batch_size, -1), y, deployment.bs_height, self._boresights, self.bs_downtilt)
        if self.wrap is None:
            return fields
        return fields | {"wrap_offsets": (self._copies * deployment.isd).repeat(batch_size, 1, 1), "wrap_by": self.wrap}

    def _high_rise(self, deployment: Deployment, cell: Tensor, generator: torch.Generator | None) -> Topology:
        """Users as in 3D-UMa around the buildings, of whom half the indoor ones then move in."""
        like, shape = self._anchor, (len(cell), len(self._sites))
        towers = self._towers(deployment)
        centres = towers.centres((*shape, 1), like, generator)
        x, y = self._place(deployment, cell, *towers.users_around(centres, cell, generator))
        urban = deployment._replace(floors="urban")
        topology = self._topology(urban, x, y, generator, **self._stations(len(cell), deployment))

        floors = (random.uniform(shape, like, generator) * 11).floor().gather(1, cell) + 20
        chance, area, turn, storey = random.uniform((4, *cell.shape), like, generator).unbind()
        x, y = (centre[..., 0].gather(1, cell) for centre in centres)
        radius, angle = area.sqrt() * _TOWER_RADIUS, turn * TWO_PI
        x, y = self._place(deployment, cell, x + radius * angle.cos(), y + radius * angle.sin())
        inside = torch.stack((x, y, (storey * floors).floor() * _FLOOR_HEIGHT + deployment.ut_height), -1)
        moves = (topology.indoor & (chance < 0.5))[..., None]
        return topology.replace(ut_position=torch.where(moves, inside, topology.ut_position), validate=False)

    @staticmethod
    def _towers(deployment: Deployment) -> Discs:
        return Discs(deployment, _TOWER_RADIUS, deployment.min_distance + _TOWER_RADIUS, 1, "a high-rise building")

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        if deployment.hall is not None:
            raise ValueError(
                f"{type(self).__name__} is for outdoor scenarios. Pass layout=tc.IndoorOffice() or tc.FactoryHall()."
            )
        nearest, within_cell = cell_distances(deployment)
        if deployment.floors == "high-rise":
            self._towers(deployment)
        if self.wrap is not None:
            return nearest, deployment.isd * math.sqrt(self.num_sites / 3)
        return nearest, 2 * abs(_SITES[: self.num_sites]).max() * deployment.isd + within_cell

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, num_sites={self.num_sites}, wrap={self.wrap!r}"


def stations(x: Tensor, y: Tensor, height: float, bearing: Tensor, downtilt: float) -> dict[str, Any]:
    """A topology's `bs_position` and `bs_orientation`, for x [B, bs] and values that broadcast to it."""
    zero = torch.zeros_like(x)
    return {
        "bs_position": torch.stack((x, zero + y, zero + height), -1),
        "bs_orientation": torch.stack((zero + bearing, zero + downtilt, zero), -1),
    }


def _vectors(points: np.ndarray) -> np.ndarray:
    return np.stack((points.real, points.imag, np.zeros(len(points))), -1).round(15)

"""The hexagonal grid of Table 7.2-1, with wrap-around and the high-rise buildings of TR 36.873 Table 6-1."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from .._core.editable import rule
from .._core.geometry import TWO_PI
from ..drops.topology import Topology
from ..scenarios.base import Deployment, Scenario
from .base import FLOOR_HEIGHT, WALKING, Layout, stations
from .discs import Discs
from .sector import cell_distances, in_cell

BORESIGHTS = np.radians([30.0, 150.0, 270.0])
"""Table 7.8-1. On the hexagonal grid each points at a neighbouring site."""

_NEIGHBOURS = np.exp(1j * np.radians(np.arange(30, 360, 60)))
"""The six sites around the origin, as x + jy in units of the ISD."""
_RINGS = {1 + 3 * rings * (rings + 1): rings for rings in range(11)}
"""By number of sites, the rings around the central one."""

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
        num_sites: one site and whole rings around it: 1, 7, 19, 37 and so on, up to 331.
        wrap: each user sees the nearest ("geographical") or the strongest ("radio") of seven copies of each site.
            None leaves the network with an edge.

    Example:
        >>> tc.HexagonalGrid(num_ut=10, num_sites=7)(2, tc.UMa(3.5e9)).shape
        (2, 21, 10)
    """

    _fixed = ("num_sites",)
    _rules: ClassVar = {
        "wrap": rule(checks.choice, ("geographical", "radio"), optional=True),
    }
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
        if num_sites not in _RINGS:
            raise ValueError(
                f"num_sites={num_sites} is not one site with up to {len(_RINGS) - 1} whole rings around it. "
                f"Pass one of {', '.join(map(str, _RINGS))}."
            )
        rings = _RINGS[num_sites]
        self.wrap = wrap
        if self._settings.get("floors") == "high-rise":
            self._settings.setdefault("isd", _TOWER_ISD)
        self._constant("_sites", _vectors(_lattice(rings).repeat(3)))
        self._constant("_boresights", np.tile(BORESIGHTS, num_sites))
        copies = (rings + 1) * _NEIGHBOURS + rings * np.roll(_NEIGHBOURS, -1)
        self._constant("_copies", _vectors(np.append(0, copies)))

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
        inside = torch.stack((x, y, (storey * floors).floor() * FLOOR_HEIGHT + deployment.ut_height), -1)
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
        return nearest, 2 * _RINGS[self.num_sites] * deployment.isd + within_cell

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, num_sites={self.num_sites}, wrap={self.wrap!r}"


def _lattice(rings: int) -> np.ndarray:
    """The sites from the centre outwards: each ring's six corners, and then the sites along its sides."""
    following = np.roll(_NEIGHBOURS, -1)
    parts = [(ring - step) * _NEIGHBOURS + step * following for ring in range(1, rings + 1) for step in range(ring)]
    return np.concatenate([[0j], *parts])


def _vectors(points: np.ndarray) -> np.ndarray:
    return np.stack((points.real, points.imag, np.zeros(len(points))), -1).round(15)

"""Sites on a square lattice in one room: the office of Figure 7.2-1 and the factory of Table 7.8-7."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from ..drops.topology import Topology
from ..scenarios.base import Deployment, Scenario
from .base import WALKING, Layout, stations
from .discs import first_clear
from .hexagonal import BORESIGHTS

_TRIES = 20
"""Per user, to miss the discs around the sites. They cover at most 35% of the floor, so all fail once in 10^9."""


class _Room(Layout):
    """The room is centred on the origin with its length along x, and so is the lattice."""

    _fixed = ("sites", "sectors")
    _row_spacing: float | None = None
    _sites: Tensor
    _boresights: Tensor

    def _arrange(self, sites: tuple[int, int], sectors: int, hall: tuple[float, float] | None) -> None:
        if not isinstance(sites, (tuple, list)) or len(sites) != 2:
            raise ValueError(f"sites={sites!r} must be a pair: how many along the room's length and across it.")
        self.sites = checks.count("sites", sites[0], 1, 64), checks.count("sites", sites[1], 1, 64)
        self.sectors = checks.count("sectors", sectors, 1, 3)
        if sectors == 2:
            raise ValueError("sectors=2 is not a set-up of the TR. Pass 1 or 3.")
        if hall is not None:
            sides = [
                checks.number("room", side, "m", 1, 2000) for side in checks.tensor("room", hall, "m", (2,)).tolist()
            ]
            self._settings["hall"] = (*sides, math.inf)
        x, y = np.meshgrid(*(np.arange(count) - (count - 1) / 2 for count in self.sites))
        self._constant("_sites", np.stack((x.ravel(), y.ravel())).repeat(sectors, 1))
        self._constant("_boresights", np.tile(BORESIGHTS if sectors == 3 else 0.0, x.size))

    @property
    def num_bs(self) -> int:
        return self.sites[0] * self.sites[1] * self.sectors

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment = self._deployment(scenario)
        length, width = self._floor(deployment)
        (columns, rows), (along, across) = self.sites, self._spacing(deployment)
        tries = _TRIES if deployment.min_distance else 1
        u, v = (random.uniform((2, batch_size, self.num_ut, tries), self._anchor, generator) - 0.5).unbind()
        x, y = u * length, v * width
        nearest = torch.hypot(_to_lattice(x / along, columns) * along, _to_lattice(y / across, rows) * across)
        x, y = first_clear(x, y, nearest >= deployment.min_distance)
        site_x, site_y = (self._sites[0] * along).expand(batch_size, -1), self._sites[1] * across
        fields = stations(site_x, site_y, deployment.bs_height, self._boresights, self.bs_downtilt)
        return self._topology(deployment, x, y, generator, **fields)

    def _spacing(self, deployment: Deployment) -> tuple[float, float]:
        """The distance between sites along the room and across it."""
        return deployment.isd, self._row_spacing or deployment.isd

    def _floor(self, deployment: Deployment) -> tuple[float, float]:
        if deployment.hall is None:
            raise ValueError(
                f"{type(self).__name__} needs a scenario with a room. Pass tc.InH or tc.InF, or another layout."
            )
        return deployment.hall[:2]

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        (length, width), isd = self._floor(deployment), deployment.isd
        spacing = self._spacing(deployment)
        span_x, span_y = ((count - 1) * step for count, step in zip(self.sites, spacing, strict=True))
        if span_x > length or span_y > width:
            raise ValueError(
                f"sites={self.sites} with isd={isd:g} m do not fit a room of {length:g} m x {width:g} m. "
                "Pass fewer sites or a smaller isd."
            )
        if deployment.min_distance > (most := min(*spacing, length, width) / 3):
            raise ValueError(
                f"min_distance={deployment.min_distance:g} m leaves too little of the floor. Pass at most {most:g} m."
            )
        return deployment.min_distance, math.hypot(length + span_x, width + span_y) / 2

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, sites={self.sites}, sectors={self.sectors}"


class IndoorOffice(_Room):
    """The office of Figure 7.2-1: two rows of six ceiling sites, 20 m apart, in a room of 120 m x 50 m.

    The room is centred on the origin, and users are uniform in it. BS `sectors * site + sector` counts sites along
    x first.

    Args:
        num_ut: users in the whole room, per sample.
        speed, settings: as for `Layout`.
        sites: how many along the room's length and across it.
        sectors: 3, which face 30, 150 and 270 degrees as in Table 7.8-1, or 1, which faces +x.
        room: (length, width) in m, in place of the scenario's.
        row_spacing: between the rows of sites in m, if it is not `isd`.

    Example:
        >>> six_sites = tc.IndoorOffice(sites=(3, 2), sectors=1, isd=40, row_spacing=20)
        >>> six_sites(1, tc.InH(3.5e9)).bs_position[0, 0].tolist()
        [-40.0, -10.0, 3.0]
    """

    def __init__(
        self,
        num_ut: int = 1,
        speed: float | tuple[float, float] = WALKING,
        *,
        sites: tuple[int, int] = (6, 2),
        sectors: int = 3,
        room: tuple[float, float] | None = None,
        row_spacing: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_ut, speed, **settings)
        self._arrange(sites, sectors, room)
        if row_spacing is not None:
            self._row_spacing = checks.number("row_spacing", row_spacing, "m", 1, 2000)


class FactoryHall(_Room):
    """The hall of Table 7.8-7: three rows of six BSs without sectors. Its size and the heights are the scenario's.

    The TR gives these BSs an isotropic element, so pass the layer a `bs_array` that has one.

    Args:
        num_ut, speed, sites, sectors, settings: as for `IndoorOffice`.

    Example:
        >>> tc.FactoryHall(num_ut=5)(2, tc.InF(3.5e9)).shape
        (2, 18, 5)
    """

    def __init__(
        self,
        num_ut: int = 1,
        speed: float | tuple[float, float] = WALKING,
        *,
        sites: tuple[int, int] = (6, 3),
        sectors: int = 1,
        **settings: Any,
    ) -> None:
        super().__init__(num_ut, speed, **settings)
        self._arrange(sites, sectors, None)


def _to_lattice(value: Tensor, count: int) -> Tensor:
    """The signed distance to the nearest of `count` points that are one apart and centred on zero."""
    value = value + (count - 1) / 2
    return value - value.round().clamp(0, count - 1)

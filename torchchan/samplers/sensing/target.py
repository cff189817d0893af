"""A sensing target and its radar cross section, clause 7.9.2."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ..._core import checks
from ..._core.editable import Editable, rule
from ..._core.geometry import NUDGE, TWO_PI, angles_of, rotation, wrap
from ...scenarios.tables.sensing import KINDS, Kind

MAX_TARGETS = 2**16
_FIVE_POINTS = ((0.5, 0, 0), (0, 0.5, 0), (-0.5, 0, 0), (0, -0.5, 0), (0, 0, 0.5))
"""The middles of the front, left, back, right and roof, as shares of (length, width, height)."""


def _checked_kind(name: str, kind: object) -> str:
    if str(kind).lower() in ("animal", "hazard"):
        raise ValueError(f"The TR gives no radar cross section for {name}={kind!r}. Pass 'human', with your rcs_dbsm.")
    return checks.choice(name, kind, KINDS)


def _checked_size(name: str, size: object) -> tuple[float, ...]:
    return tuple(checks.number(name, side, "m", 0.01, 100) for side in checks.tensor(name, size, "m", (3,)).tolist())


class Target(Editable):
    """One or more sensing targets of one kind, for a `SensingSampler`: TR 38.901 clauses 7.9.1 and 7.9.2.

    To give a target a pattern of your own, subclass this and override `cross_section_db`.

    Args:
        kind: "uav-small" or "human", which scatter alike in all directions (RCS model 1); "uav-large",
            "human-directional", "vehicle" or "agv", which have lobes (model 2); or "vehicle-multipoint" or
            "agv-multipoint", which have five scattering points.
        count: how many there are in each sample.
        speed: horizontal, in m/s: one value or a `(lowest, highest)` range. A target faces the way that it goes.
        height: of its centre in m, likewise. Drones fly at 1.5 to 300 m, a human scatters at 1.5 m, and the others
            stand on the ground.
        vertical_speed: upwards in m/s, likewise.
        size: (length, width, height) in m. It places the five scattering points, and does not change the RCS.
        rcs_dbsm: the mean radar cross section sigma_M in dB over 1 m^2, in place of the TR's. Lobes move with it.
        rcs_std_db: the standard deviation of the RCS from path to path, in place of the TR's.

    All but `kind` may be assigned later. `rcs_dbsm` may be assigned an `nn.Parameter`, to be learned. `speed`, `height`
    and `vertical_speed` play no part where a `Scene` places the targets.

    Example:
        >>> car, from_the_left = tc.Target("vehicle"), torch.tensor([0.0, 1.0, 0.0])
        >>> car.rcs_dbsm, round(float(car.cross_section_db(from_the_left, from_the_left)), 1)
        (11.25, 20.1)
    """

    _fixed = ("kind",)
    _rules: ClassVar = {
        "kind": _checked_kind,
        "count": rule(checks.count, 1, MAX_TARGETS),
        "speed": rule(checks.interval, "m/s", 0, 1e4),
        "height": rule(checks.interval, "m", 0.01, 1e5, optional=True),
        "vertical_speed": rule(checks.interval, "m/s", -1e4, 1e4),
        "size": _checked_size,
        "rcs_dbsm": rule(checks.number, "dBsm", -100, 100),
        "rcs_std_db": rule(checks.number, "dB", 0, 20),
    }
    _faces: Tensor
    _places: Tensor

    def __init__(
        self,
        kind: str = "uav-small",
        count: int = 1,
        *,
        speed: float | tuple[float, float] | None = None,
        height: float | tuple[float, float] | None = None,
        vertical_speed: float | tuple[float, float] = 0.0,
        size: tuple[float, float, float] | None = None,
        rcs_dbsm: float | None = None,
        rcs_std_db: float | None = None,
    ) -> None:
        super().__init__()
        self.kind, self.count = kind, count
        table = self._table
        self.speed: tuple[float, float] = table.speed if speed is None else speed  # type: ignore[assignment]
        self.height: tuple[float, float] | None = table.height if height is None else height  # type: ignore[assignment]
        self.vertical_speed: tuple[float, float] = vertical_speed  # type: ignore[assignment]
        self.size = table.size if size is None else size
        self.rcs_dbsm = table.rcs_dbsm if rcs_dbsm is None else rcs_dbsm
        self.rcs_std_db = table.rcs_std_db if rcs_std_db is None else rcs_std_db
        faces = np.array([*table.sides, *table.caps], float).reshape(-1, 6)
        self._constant("_faces", np.concatenate((np.radians(faces[:, :4]), faces[:, 4:]), 1))
        self._constant("_places", np.array(_FIVE_POINTS if table.multipoint else [(0, 0, 0)], float))

    @property
    def num_points(self) -> int:
        """The number of scattering points of each target."""
        return len(self._places)

    def cross_section_db(self, incident: Tensor, scattered: Tensor, point: Tensor | int = 0) -> Tensor:
        """(7.9.2-2) and (7.9.2-3): the radar cross section without its random part, 10 lg(sigma_M sigma_D).

        Args:
            incident: unit vectors `[..., 3]` from the target towards where the wave comes from. They are in the
                target's own coordinates, in which it faces +x and its roof faces +z.
            scattered: likewise, towards where the wave goes. A monostatic radar has both the same.
            point: which of five scattering points, from 0 to 4: front, left, back, right and roof. An int64 tensor
                broadcasts with `[...]`.

        Returns:
            `[...]` in dBsm.
        """
        for name, vector in (("incident", incident), ("scattered", scattered)):
            if checks.instance(name, vector, Tensor, "torch.tensor([1.0, 0, 0])").shape[-1:] != (3,):
                raise ValueError(f"{name} has shape {list(vector.shape)}. Pass unit vectors [..., 3].")
        if not isinstance(point, Tensor):
            point = incident.new_full((), checks.count("point", point, 0, self.num_points - 1), dtype=torch.int64)
        table, bisector = self._table, (incident + scattered).movedim(-1, 0)
        sin_half = _length((incident - scattered).movedim(-1, 0)) / 2  # of the bistatic angle beta
        if not table.sides:
            return self.rcs_dbsm - 3 * sin_half

        zenith, azimuth = angles_of(bisector)
        face = point if table.multipoint else self._face(zenith, azimuth)
        azimuth_centre, azimuth_width, zenith_centre, zenith_width, peak, depth = self._faces.T[:, face].unbind()
        vertical = 12 * ((zenith - zenith_centre) / zenith_width).square()
        horizontal = 12 * (wrap(azimuth - azimuth_centre) / azimuth_width).square()
        (k1, k2), cos_half = table.bistatic, _length(bisector) / 2
        bistatic = k1 * (k2 * torch.atan2(sin_half, cos_half)).sin() - 5 * cos_half.log10()
        # The bistatic loss is never negative, so the last of the TR's limits by sigma_max implies the others.
        return peak - torch.minimum(vertical + horizontal + bistatic, depth) + (self.rcs_dbsm - table.rcs_dbsm)

    def _face(self, zenith: Tensor, azimuth: Tensor) -> Tensor:
        """The row of the table in whose ranges the bisector lies."""
        table, sides = self._table, len(self._table.sides)
        face = (azimuth * (sides / TWO_PI) + 0.5).floor().long() % sides
        top, bottom = map(math.radians, table.side_zeniths_deg)
        if table.caps:
            face = face.masked_fill(zenith < top, sides)
        return face.masked_fill(zenith >= bottom, sides + 1) if len(table.caps) > 1 else face

    @property
    def _table(self) -> Kind:
        return KINDS[self.kind]

    @property
    def _heights(self) -> tuple[float, float]:
        return self.height or (self.size[2] / 2, self.size[2] / 2)

    def _points(self, position: Tensor, orientation: Tensor) -> Tensor:
        """The scattering points [B, target x point, 3] of targets whose centres are at `position` [B, target, 3]."""
        if self.num_points == 1:
            return position
        local = torch.stack([share * side for share, side in zip(self._places.T, self.size, strict=True)])
        offset = (rotation(orientation)[..., None] * local[:, None, None]).sum(1)
        return (position[:, :, None] + offset.movedim(0, -1)).flatten(1, 2)

    def extra_repr(self) -> str:
        return f"{self.kind!r}, count={self.count}"


def _length(vector: Tensor) -> Tensor:
    """Of vectors [3, ...], with a finite gradient at zero."""
    return (vector.square().sum(0) + NUDGE**2).sqrt()

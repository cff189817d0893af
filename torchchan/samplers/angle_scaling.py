"""Clause 7.7.5.1: moving and stretching the angles of a CDL model."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from .._core import checks
from ..layouts.base import Range

_SPREADS = ("asd_deg", "asa_deg", "zsd_deg", "zsa_deg")
_MEANS = ("aod_deg", "aoa_deg", "zod_deg", "zoa_deg")
_LARGEST_SCALE = 30.0
"""How far (A-5) is searched. The largest factor in Table 7.7.5.1-1 is 27.3."""


class Scaled(NamedTuple):
    """One of the four angles in radians: the centre of each path, the factor on the ray offsets, and by how much more
    the centres may be turned from sample to sample."""

    centres: np.ndarray
    stretch: float
    turn: float


class AngleScaling:
    """New angle spreads and mean angles for a `CDL`, in degrees. What is left out stays as in the table.

    V19 stretches the cluster angles until their spread (A-3) is the one asked for, and keeps the spread within each
    cluster. V16 stretches all ray angles by the ratio of the spread asked for to the table's (A-1).

    Args:
        asd_deg, asa_deg, zsd_deg, zsa_deg: RMS angle spreads.
        aod_deg, aoa_deg, zod_deg, zoa_deg: mean angles, each one value or a (lowest, highest) range drawn per link.
        keep_los: leaves the LOS ray of CDL-D and CDL-E where it is, (7.7-6) of V19, in place of setting a mean.

    Example:
        >>> sector = tc.AngleScaling(asd_deg=10, aod_deg=(-60, 60))
        >>> tc.CDL("C", 3.5e9, angles=sector)(8).shape
        (8, 1, 1)
    """

    _frozen = False

    def __init__(
        self,
        *,
        asd_deg: float | None = None,
        asa_deg: float | None = None,
        zsd_deg: float | None = None,
        zsa_deg: float | None = None,
        aod_deg: Range | None = None,
        aoa_deg: Range | None = None,
        zod_deg: Range | None = None,
        zoa_deg: Range | None = None,
        keep_los: bool = False,
    ) -> None:
        self.spreads_deg = tuple(
            None if value is None else checks.number(name, value, "degrees", 0, 180)
            for name, value in zip(_SPREADS, (asd_deg, asa_deg, zsd_deg, zsa_deg), strict=True)
        )
        self.means_deg = tuple(
            None if value is None else checks.interval(name, value, "degrees", *((-360, 360), (0, 180))[name[0] == "z"])
            for name, value in zip(_MEANS, (aod_deg, aoa_deg, zod_deg, zoa_deg), strict=True)
        )
        self.keep_los = checks.instance("keep_los", keep_los, bool, "True")
        if keep_los and any(self.means_deg):
            raise ValueError("keep_los and a mean angle both say where the rays go. Pass one of them.")

    def __setattr__(self, name: str, value: Any) -> None:
        if self._frozen or name in (*_SPREADS, *_MEANS):
            raise AttributeError(f"AngleScaling.{name} cannot be changed. Make a new AngleScaling and a new CDL.")
        super().__setattr__(name, value)

    def _frozen_copy(self) -> "AngleScaling":
        """For a model that has derived its angles from this."""
        other = copy.copy(self)
        vars(other)["_frozen"] = True
        return other

    def _scale(self, which: int, centres: np.ndarray, offsets: np.ndarray, power: np.ndarray, spec: str) -> Scaled:
        """Angle number `which`, from the table's `centres` [path], and the rays' `offsets` and `power` [path, ray]."""
        spread, means = self.spreads_deg[which], self.means_deg[which]
        path_power, stretch = power.sum(1), 1.0
        if spread is None and means is None:
            return Scaled(centres, stretch, 0.0)
        if spec == "38.901-v16":
            rays = centres[:, None] + offsets
            mean = mean_angle(rays, power)
            if spread is not None:
                stretch = math.radians(spread) / angle_spread(rays, power)
            moved = stretch * _wrap(centres - mean)  # (7.7-5)
        else:
            mean = mean_angle(centres, path_power)
            moved = _wrap(centres - mean)
            if spread is not None:
                moved = moved * scale_factor(_SPREADS[which], spread, moved, path_power)  # (7.7-5b), (7.7-5c)
            if self.keep_los:
                return Scaled(moved - moved[0] + centres[0], stretch, 0.0)  # (7.7-6b)
            moved = moved - mean_angle(moved, path_power)  # (7.7-5d)
        lowest, highest = (mean, mean) if means is None else map(math.radians, means)
        return Scaled(moved + lowest, stretch, highest - lowest)

    def __repr__(self) -> str:
        values = zip((*_SPREADS, *_MEANS), (*self.spreads_deg, *self.means_deg), strict=True)
        shown = "".join(f"{name}={value}, " for name, value in values if value is not None)
        return f"AngleScaling({shown}keep_los={self.keep_los})"


def mean_angle(angles: np.ndarray, power: np.ndarray) -> float:
    """(A-2) and (A-4), in radians."""
    return float(np.angle((power * np.exp(1j * angles)).sum()))


def angle_spread(angles: np.ndarray, power: np.ndarray) -> float:
    """(A-1) and (A-3), in radians, for powers that sum to one."""
    return math.sqrt(max(0, -2 * math.log(abs((power * np.exp(1j * angles)).sum()))))


def scale_factor(name: str, spread_deg: float, angles: np.ndarray, power: np.ndarray) -> float:
    """(A-5): the least factor on `angles` that gives this spread."""
    wanted = math.radians(spread_deg)
    low, high = 0.0, _LARGEST_SCALE
    for points in (6001, 1001, 1001, 1001):  # The spread is not monotonic, so close in on its first crossing.
        factors = np.linspace(low, high, points)
        length = abs(np.exp(1j * np.outer(factors, angles)) @ power)
        spreads = np.sqrt(-2 * np.log(length.clip(max=1)))
        if high == _LARGEST_SCALE and spreads.max() < wanted:
            raise ValueError(
                f"{name}={spread_deg:g} is out of this model's reach. Pass at most "
                f"{math.floor(math.degrees(spreads.max()) * 10) / 10:g} degrees, or lower k_db."
            )
        first = max(1, int((spreads >= wanted).argmax()))
        low, high = factors[first - 1], factors[first]
    return low


def _wrap(angle: np.ndarray) -> np.ndarray:
    """The same angle in (-pi, pi]."""
    return math.pi - (math.pi - angle) % (2 * math.pi)

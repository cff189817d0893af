"""A far field as a file samples it, and its way onto the even grid of a `TabulatedElement`."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy.integrate import trapezoid
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from .._core import checks
from ..antennas.tabulated import TabulatedElement
from ._text import fault

AXES = {sign + name: np.eye(3)[axis] * float(sign + "1") for axis, name in enumerate("xyz") for sign in "+-"}
_DIGITS = 4
"""Angles in degrees that agree to this many decimals are the same."""
_FINEST_DEG = 0.1


class FarField(NamedTuple):
    """Complex `field` `[2, theta, phi]` along the theta and phi vectors of a file's own axes.

    The angles are in degrees and ascend. `phi` goes round once and does not repeat its first value.
    """

    path: Path
    theta: np.ndarray
    phi: np.ndarray
    field: np.ndarray

    def weights(self) -> np.ndarray:
        """The share `[theta, phi]` of the sphere that each sample stands for."""
        edges = np.radians(np.concatenate((self.theta[:1], (self.theta[1:] + self.theta[:-1]) / 2, self.theta[-1:])))
        gaps = np.diff(self.phi, append=self.phi[0] + 360)
        return np.outer(-np.diff(np.cos(edges)) / 2, (gaps + np.roll(gaps, 1)) / 720)

    def power(self) -> np.ndarray:
        """`[theta, phi]`, of both polarisations."""
        return (abs(self.field) ** 2).sum(0)

    def mean_power(self) -> float:
        """The mean of the power over the sphere."""
        rings = self.weights()
        along_theta = (self.power() * rings).sum(1) / rings.sum(1)
        return float(trapezoid(along_theta, -np.cos(np.radians(self.theta))) / 2)

    def scaled(self, factor: float) -> "FarField":
        """With the field times `factor`."""
        return self._replace(field=self.field * factor)


def gridded(path: Path, theta: np.ndarray, phi: np.ndarray, field: np.ndarray, line: int) -> FarField:
    """The far field from samples `[2, sample]` in any order. A theta past a pole continues on the other side."""
    if abs(field).max() > 1e30 or max(abs(theta).max(), abs(phi).max()) > 720:
        raise fault(path, "the table that ends here holds angles past 720 degrees or fields past 1e30.", line)
    theta = theta.round(_DIGITS) % 360
    beyond = theta > 180
    theta, phi, field = np.where(beyond, 360 - theta, theta), phi + 180 * beyond, np.where(beyond, -field, field)
    if beyond.any():  # Each cut passes a pole only once, and the pole belongs to both of its halves.
        pole = theta % 180 == 0
        theta, phi = np.concatenate((theta, theta[pole])), np.concatenate((phi, phi[pole] + 180))
        field = np.concatenate((field, -field[:, pole]), 1)
    thetas, rows = np.unique(theta.round(_DIGITS), return_inverse=True)
    phis, columns = np.unique((phi.round(_DIGITS) % 360).round(_DIGITS), return_inverse=True)
    cells, first = np.unique(rows.astype(np.int64) * len(phis) + columns, return_index=True)
    if len(cells) < len(thetas) * len(phis):
        cause = f"the table that ends here has {len(thetas)} thetas and {len(phis)} phis, but not every pair of them."
        raise fault(path, cause, line)
    gaps = np.diff(phis, append=phis[0] + 360)
    if len(thetas) < 2 or gaps.max() > min(max(30, 2 * np.median(gaps)), 120):
        cause = "the table that ends here holds single cuts or a part of the circle in phi. Export the whole sphere."
        raise fault(path, cause, line)
    return FarField(path, thetas, phis, field[:, first].reshape(2, len(thetas), len(phis)))


def _basis(theta_deg: np.ndarray, phi_deg: np.ndarray) -> np.ndarray:
    """The direction, the theta vector and the phi vector: `[3, ..., 3]`."""
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    level = np.stack((np.cos(phi), np.sin(phi), 0 * phi), -1)
    sin, cos = np.sin(theta)[..., None], np.cos(theta)[..., None]
    return np.stack((sin * level + cos * AXES["+z"], cos * level - sin * AXES["+z"], np.cross(AXES["+z"], level)))


def rotation_to_file(boresight: str | None, up: str | None) -> np.ndarray:
    """The matrix whose rows are the array's x (boresight), y (left) and z (up) in the file's axes."""

    def axis(name: str, value: str) -> np.ndarray:
        signed = f"+{value.strip()}" if isinstance(value, str) and len(value.strip()) == 1 else value
        return AXES[checks.choice(name, signed, AXES)]

    ahead = axis("boresight", "+x" if boresight is None else boresight)
    above = axis("up", ("+y" if ahead[2] else "+z") if up is None else up)
    if ahead @ above:
        raise ValueError(f"up={up!r} lies along the boresight. Choose one of the other two axes.")
    return np.stack((ahead, np.cross(above, ahead), above))


def warn_if_turned_away(fields: list[FarField]) -> None:
    """Warn of an antenna that clearly radiates towards another axis than +x."""
    moments = [(far.power() * far.weights(), _basis(far.theta[:, None], far.phi)[0]) for far in fields]
    total = sum(power.sum() for power, _ in moments)
    mean = sum(np.tensordot(power, direction, 2) for power, direction in moments)
    nearest = max(AXES, key=lambda name: AXES[name] @ mean)
    if nearest != "+x" and np.linalg.norm(mean) > 0.25 * total:
        warnings.warn(
            f"The antenna in {fields[0].path} radiates towards the file's {nearest} axis, and an array's boresight is "
            f"+x. Pass boresight={nearest!r} to turn it, or boresight='+x' to keep it as it is.",
            stacklevel=3,
        )


def _phase_center(far: FarField) -> np.ndarray:
    """The point, in wavelengths, whose path differences best explain how the phase turns from sample to sample."""
    stride = (slice(None, None, -(-len(far.theta) // 400)), slice(None, None, -(-len(far.phi) // 800)))
    direction, field = _basis(far.theta[stride[0], None], far.phi[stride[1]])[0], far.field[(slice(None), *stride)]
    steps = 2 * math.pi * np.concatenate([np.diff(direction, axis=axis).reshape(-1, 3) for axis in (0, 1)])
    pairs = ((field[:, 1:], field[:, :-1]), (field[:, :, 1:], field[:, :, :-1]))
    turns = np.concatenate([(after * before.conj()).sum(0).ravel() for after, before in pairs])
    center = np.zeros(3)
    for attempt in range(3):
        rest = turns * np.exp(-1j * (steps @ center))
        # The sign flips at a null. That is no path difference, so later attempts leave such steps out.
        weight = np.sqrt(abs(rest) if attempt == 0 else rest.real.clip(0))
        center = center + np.linalg.lstsq(steps * weight[:, None], np.angle(rest) * weight, rcond=1e-6)[0]
    return center if abs(np.angle(turns)[abs(turns) > 0.1 * abs(turns).max()]).sum() else np.zeros(3)


def table_shape(far: FarField) -> tuple[int, int]:
    """The even grid for a far field: up to four times finer than the file's, until steps are one degree or less."""
    step = max(min(np.median(np.diff(far.theta)), 360 / len(far.phi)), _FINEST_DEG)
    half_turn = max(round(180 / step) * math.ceil(min(step, 4) - 1e-6), 72)
    return half_turn + 1, 2 * half_turn + 1


def tabulate(far: FarField, rotation: np.ndarray) -> TabulatedElement:
    """The element with this field, turned into the array's axes."""
    # Around its phase centre the field is smooth. Elsewhere its samples would partly cancel when interpolated.
    center = _phase_center(far)
    smooth = far.field * np.exp(-2j * math.pi * (_basis(far.theta[:, None], far.phi)[0] @ center))
    rows, columns = table_shape(far)
    zenith, azimuth = np.linspace(0, 180, rows), np.linspace(-180, 180, columns)

    reach = np.diff(far.theta)[[0, -1]] * 1.001
    covered = (zenith >= far.theta[0] - reach[0] * (far.theta[0] <= reach[0]) - 1e-6) & (
        zenith <= far.theta[-1] + reach[1] * (far.theta[-1] >= 180 - reach[1]) + 1e-6
    )
    if not covered.all():
        warnings.warn(
            f"{far.path} covers theta from {far.theta[0]:g} to {far.theta[-1]:g} degrees only. "
            "The field is taken to be zero elsewhere.",
            checks.ValidityWarning,
            stacklevel=3,
        )
    closed = np.append(far.phi, far.phi[0] + 360), np.concatenate((smooth, smooth[..., :1]), -1)
    parts = np.stack((closed[1].real, closed[1].imag))
    parts = make_interp_spline(closed[0], parts, 3 if len(far.phi) > 3 else 1, axis=3, bc_type="periodic")(azimuth)
    parts = make_interp_spline(far.theta, parts, 3 if len(far.theta) > 3 else 1, axis=2)(zenith)
    table = (parts[0] + 1j * parts[1]) * covered[:, None]

    if not np.array_equal(rotation, np.eye(3)):
        direction, *ours = _basis(zenith[:, None], azimuth) @ rotation
        x, y, z = np.moveaxis(direction, -1, 0)
        theta, phi = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
        places = np.stack((theta, phi + 180)) * (rows - 1) / 180
        values = [map_coordinates(component, places, order=1, mode="nearest") for component in table]
        vector = sum(value[..., None] * unit for value, unit in zip(values, _basis(theta, phi)[1:], strict=True))
        table = np.stack([(vector * unit).sum(-1) for unit in ours])
    table[..., -1] = table[..., 0]
    return TabulatedElement(*torch.from_numpy(table), phase_center=(rotation @ center).tolist())

"""Rays as an array sees them: the change of coordinates of clause 7.1.3."""

import math

import torch
from torch import Tensor

from .._core.geometry import NUDGE, rotation

X, Y, Z = range(3)


class View:
    """Rays with these global angles, and the array that looks at them. Each quantity is computed when first needed.

    Args:
        orientation: (bearing, downtilt, slant) [..., 3], whose leading axes broadcast with the angles.
        bs_index: at the BS's end, the number of each ray's BS in the topology, which broadcasts likewise.
        num_bs: at the BS's end, how many BSs the topology has.
    """

    def __init__(
        self, zenith: Tensor, azimuth: Tensor, orientation: Tensor, bs_index: Tensor | None = None, num_bs: int = 0
    ) -> None:
        self.zenith, self.azimuth, self.orientation = zenith, azimuth, orientation
        self.bs_index, self.num_bs = bs_index, num_bs
        self._kept: dict[str, Tensor] = {}

    @property
    def frame(self) -> Tensor:
        """The array's rotation [3, 3, ...]."""
        if "frame" not in self._kept:
            self._kept["frame"] = rotation(self.orientation)
        return self._kept["frame"]

    @property
    def local(self) -> Tensor:
        """The ray directions [3, ...] in the array's coordinates."""
        if "local" not in self._kept:
            self._kept["local"] = self.along(self.frame)
        return self._kept["local"]

    def cosine(self, axis: int) -> Tensor:
        """One component of `local`."""
        return self.local.select(0, axis)

    def turned(self, frame: Tensor) -> "View":
        """The same rays, for an array with this rotation."""
        other = View(self.zenith, self.azimuth, self.orientation, self.bs_index, self.num_bs)
        other._kept = dict(zip(_TRIGONOMETRY, self._trigonometry(), strict=True)) | {"frame": frame}
        return other

    def along(self, vector: Tensor) -> Tensor:
        """The scalar product of each ray's direction, (7.5-23), with a global vector [3, ...]."""
        sin_zenith, cos_zenith, sin_azimuth, cos_azimuth = self._trigonometry()
        x, y, z = vector.unbind()
        return x * (sin_zenith * cos_azimuth) + y * (sin_zenith * sin_azimuth) + z * cos_zenith

    def displacement(self, axis: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(7.1-16), (7.1-17) for an element whose pole is `axis` [3, ...]: s cos psi, s sin psi and s^2.

        The element's zenith vector is its pole, negated and projected across the ray. There it has the length s, the
        sine of the local zenith angle.
        """
        sin_zenith, cos_zenith, sin_azimuth, cos_azimuth = self._trigonometry()
        x, y, z = axis.unbind()
        # Along the pole psi is undefined, and is taken as 0. The nudge outweighs the sine of pi as float32 rounds it.
        nudge = max(NUDGE, 2 * torch.finfo(sin_zenith.dtype).eps)
        cos = z * sin_zenith - (x * cos_azimuth + y * sin_azimuth) * cos_zenith + nudge
        sin = x * sin_azimuth - y * cos_azimuth
        return cos, sin, cos * cos + sin * sin

    def own_displacement(self) -> tuple[Tensor, ...]:
        """`displacement` for an element whose pole is the array's z axis."""
        return self.displacement(self.frame[:, 2])

    def local_angles(self, sin_zenith: Tensor) -> tuple[Tensor, Tensor]:
        """(7.1-7) and (7.1-8), given the sine of the local zenith angle."""
        x, y, z = self.local.unbind()
        return torch.atan2(sin_zenith, z), torch.atan2(y, x + NUDGE)

    def _trigonometry(self) -> list[Tensor]:
        if _TRIGONOMETRY[0] not in self._kept:
            # Measured from the nearer pole, so that the sine is exactly 0 at pi as float32 rounds it.
            from_pole = torch.where(self.zenith > math.pi / 2, math.pi - self.zenith, self.zenith)
            values = (from_pole.sin(), self.zenith.cos(), self.azimuth.sin(), self.azimuth.cos())
            self._kept.update(zip(_TRIGONOMETRY, values, strict=True))
        return [self._kept[name] for name in _TRIGONOMETRY]


_TRIGONOMETRY = ("sin zenith", "cos zenith", "sin azimuth", "cos azimuth")

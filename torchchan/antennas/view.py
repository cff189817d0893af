"""Rays as an array sees them: the change of coordinates of clause 7.1.3."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.eager import affine
from .._core.geometry import NUDGE


class View:
    """Ray directions in global coordinates, and the rotation [3, 3, ...] of the array that looks at them."""

    def __init__(self, sin_zenith: Tensor, cos_zenith: Tensor, sin_azimuth: Tensor, cos_azimuth: Tensor, frame: Tensor):
        self.sin_zenith, self.cos_zenith = sin_zenith, cos_zenith
        self.sin_azimuth, self.cos_azimuth = sin_azimuth, cos_azimuth
        self.frame = frame
        self._level: tuple[Tensor, Tensor] | None = None
        self._local: Tensor | None = None

    @classmethod
    def of(cls, zenith: Tensor, azimuth: Tensor, frame: Tensor) -> "View":
        """The view of rays with these global angles."""
        return cls(zenith.sin(), zenith.cos(), azimuth.sin(), azimuth.cos(), frame)

    def along(self, vector: Tensor) -> Tensor:
        """The scalar product of each ray's direction, (7.5-23), with a global vector [3, ...]."""
        if self._level is None:
            self._level = self.sin_zenith * self.cos_azimuth, self.sin_zenith * self.sin_azimuth
        x, y, z = vector.unbind()
        return torch.addcmul(torch.addcmul(x * self._level[0], y, self._level[1]), z, self.cos_zenith)

    @property
    def local(self) -> Tensor:
        """The ray directions [3, ...] in the array's coordinates."""
        if self._local is None:
            self._local = self.along(self.frame)
        return self._local

    def displacement(self, axis: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(7.1-16), (7.1-17): cos psi and sin psi of an element whose pole is `axis` [3, ...], and its sin(zenith).

        The element's zenith vector is its pole, negated and projected across the ray.
        """
        x, y, z = axis.unbind()
        level = torch.addcmul(x * self.cos_azimuth, y, self.sin_azimuth)
        cos = affine(torch.addcmul(z * self.sin_zenith, level, self.cos_zenith, value=-1), 1, NUDGE)
        sin = torch.addcmul(x * self.sin_azimuth, y, self.cos_azimuth, value=-1)
        length = torch.addcmul(cos * cos, sin, sin).sqrt()
        return cos / length, sin / length, length


class Steering(NamedTuple):
    """The response of an array's port locations to each ray: gain x exp(j phase) x a Kronecker product of factors.

    Each factor is complex, [size, ...], and the last varies fastest along the ports. None stands for no effect.
    """

    factors: list[Tensor]
    phase: Tensor | None = None
    gain: Tensor | None = None

"""Coordinate systems, clause 7.1. Vectors have their three components on the first axis."""

import math

import torch
from torch import Tensor

SPEED_OF_LIGHT = 3.0e8
"""In m/s, rounded as in the TRs."""
TWO_PI = 2 * math.pi
NEPER = math.log(10) / 20
"""Turns decibels into the natural logarithm of an amplitude."""
DOUBLINGS = NEPER / math.log(2)
"""Likewise for the base 2."""
NUDGE = 1e-10
"""Added where an angle is undefined, such as the azimuth of a pole, so that gradients stay finite."""


def rotation(orientation: Tensor) -> Tensor:
    """(7.1-4): the matrix [3, 3, ...] from local to global coordinates, for (bearing, downtilt, slant) [..., 3]."""
    sin_a, sin_b, sin_g = orientation.sin().unbind(-1)
    cos_a, cos_b, cos_g = orientation.cos().unbind(-1)
    x = torch.stack((cos_a * cos_b, sin_a * cos_b, -sin_b))
    y = torch.stack((-sin_a, cos_a, torch.zeros_like(sin_a)))
    z = torch.stack((cos_a * sin_b, sin_a * sin_b, cos_b))
    return torch.stack((x, y * cos_g + z * sin_g, z * cos_g - y * sin_g), 1)


def unit_vector(zenith: Tensor, azimuth: Tensor) -> Tensor:
    """(7.1-6): the direction [3, ...] with these angles."""
    level = zenith.sin()
    return torch.stack((level * azimuth.cos(), level * azimuth.sin(), zenith.cos()))


def angles_of(vector: Tensor) -> tuple[Tensor, Tensor]:
    """The zenith and azimuth of vectors [3, ...] of any length."""
    x, y, z = vector.unbind()
    x = x + NUDGE
    return torch.atan2((x * x + y * y).sqrt(), z), torch.atan2(y, x)


def wrap(angle: Tensor) -> Tensor:
    """The same angle within -pi to pi."""
    return angle - TWO_PI * (angle / TWO_PI).round()


def phase_of(cycles: Tensor, dtype: torch.dtype) -> Tensor:
    """The phase of a float64 count of cycles, with the whole cycles removed before precision is lost."""
    return (TWO_PI * cycles.frac()).to(dtype)


def phasor(phase: Tensor) -> Tensor:
    """exp(j phase)."""
    return torch.complex(phase.cos(), phase.sin())


def squared(value: Tensor) -> Tensor:
    """|value|^2, without the square root inside `abs`."""
    return value.real * value.real + value.imag * value.imag if value.is_complex() else value * value

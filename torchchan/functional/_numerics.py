"""Decibels, logarithms and roots whose values and gradients stay finite where a power is zero."""

import math

from torch import Tensor

TINY = 1e-30
"""Stands for zero under a logarithm."""
_FAINT = 1e-20
"""The least value whose root has a finite gradient in float32."""


def from_db(level_db: Tensor) -> Tensor:
    """The power ratio `10 ** (level_db / 10)`. An exponential is several times faster than a power."""
    return (level_db * (math.log(10) / 10)).exp()


def safe_log(value: Tensor) -> Tensor:
    """The natural logarithm, and about -69 at zero."""
    return value.clamp(min=TINY).log()


def safe_sqrt(value: Tensor) -> Tensor:
    """The square root, with a finite gradient at zero."""
    return value * value.clamp(min=_FAINT).rsqrt()

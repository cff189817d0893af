"""Moved to `_kernels`."""

from torch import Tensor

from .grid import OFDMGrid


def tone_factors(delay: Tensor, grid: OFDMGrid) -> tuple[Tensor, Tensor]:
    return delay, grid.frequencies

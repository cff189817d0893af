"""Moved to `_kernels`."""

from .._kernels import path_gains

__all__ = ["path_gains"]

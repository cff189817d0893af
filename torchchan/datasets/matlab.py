"""A frozen dataset as a MAT file of version 5, which MATLAB, Octave and SciPy all load."""

import re
from typing import Any, BinaryIO

import numpy as np
from scipy.io import savemat

from .description import H_AXES, UNITS

MAX_BYTES = 2**31 - 2**10
"""Of one variable: MATLAB takes less than 2 GiB in this version, with the variable's header."""


class MatWriter:
    """Collects the samples in memory, since MATLAB's first axis is the fastest and no batch is one piece of the file.

    Args:
        first: the entries of the first batch.
        total: the number of samples.
        facts, grid, setup: all go into the struct `setup`.
    """

    def __init__(
        self,
        first: dict[str, np.ndarray],
        total: int,
        facts: dict[str, Any],
        grid: dict[str, Any],
        setup: dict[str, Any],
    ) -> None:
        self._entries = {name: _room(name, array, total) for name, array in first.items()}
        labels: dict[str, Any] = {"units": {name: UNITS[name] for name in first if name in UNITS}}
        if "h" in first and first["h"].ndim in H_AXES:
            labels["h_axes"] = H_AXES[first["h"].ndim]
        self._setup = _as_doubles({"grid": grid} | setup | labels | facts)

    def write(self, file: BinaryIO, start: int, arrays: dict[str, np.ndarray]) -> None:
        """Take the samples from number `start` on."""
        for name, array in arrays.items():
            self._entries[name][start : start + len(array)] = array

    def finish(self, file: BinaryIO) -> None:
        """Write all of it."""
        savemat(file, self._entries | {"setup": self._setup}, long_field_names=True, oned_as="column")


def _room(name: str, array: np.ndarray, total: int) -> np.ndarray:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name):
        raise ValueError(
            f"MATLAB cannot have a variable named {name!r}. Rename it in the transform, or leave it out of keys."
        )
    dtype = np.dtype(np.float32) if array.dtype == np.float16 else array.dtype
    each = array[0].size * dtype.itemsize
    if total * each > MAX_BYTES:
        raise ValueError(
            f"{name!r} would take {total * each / 1e9:,.2f} GB, and a MAT file holds {MAX_BYTES / 1e9:.2f} GB in one "
            f"variable. Write at most {MAX_BYTES // each:,} samples, or write a .h5 file, which MATLAB's h5read reads."
        )
    return np.empty((total, *array.shape[1:]), dtype, order="F")


def _as_doubles(facts: dict[str, Any]) -> dict[str, Any]:
    """In MATLAB, arithmetic with an integer type rounds, so counts are doubles. The seed needs all its 64 bits."""

    def convert(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _as_doubles(value)
        whole = name != "seed" and not isinstance(value, str) and np.asarray(value).dtype.kind in "iu"
        return np.asarray(value, np.float64) if whole else value

    return {name: convert(name, value) for name, value in facts.items()}

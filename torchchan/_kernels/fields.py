"""The random phases of many fields in one pass, since a GPU pays for each launch and hardly for its size."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from .._core.fields import Sinusoids
from .._core.hashing import mix
from .._core.module import Module

_FIELDS_PER_ROW = 100


class SharedShifts(Module):
    """`Sinusoids.shifts` for many variables at once.

    Args:
        sizes: by the label of each variable, the most fields that it is to have room for.
    """

    _labels: Tensor
    _starts: Tensor

    def __init__(self, sizes: Mapping[int, int]) -> None:
        super().__init__()
        rows = [(label, start) for label, size in sizes.items() for start in range(0, size, _FIELDS_PER_ROW)]
        self._places = {label: (rows.index((label, 0)) * _FIELDS_PER_ROW, size) for label, size in sizes.items()}
        self._constant("_labels", np.array([[label] for label, _ in rows], np.int64))
        self._constant("_starts", np.array([[start] for _, start in rows], np.int64))

    def forward(self, waves: Sinusoids, key: Tensor) -> dict[int, Tensor]:
        """By label, the shifts [2, wave x size] in the world of `key`. A CPU gains nothing, and gets none."""
        if key.is_cpu:
            return {}
        count = waves.count
        numbers = torch.arange(count * _FIELDS_PER_ROW, device=key.device).add(self._starts, alpha=count)
        shifts = waves.shifts(mix(key, self._labels), numbers).flatten(1)
        return {label: shifts.narrow(1, count * first, count * size) for label, (first, size) in self._places.items()}

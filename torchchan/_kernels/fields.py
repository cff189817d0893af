"""Work that the random fields of one drop share, so that each variable does not repeat it."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from .._core.fields import Sinusoids
from .._core.hashing import mix
from .._core.module import Module

_T = TypeVar("_T")
_FIELDS_PER_ROW = 100


class Results:
    """What has been worked out for one drop, whose batch holds `num_steps` snapshots of each sample in a row."""

    def __init__(self, num_steps: int) -> None:
        self.num_steps = num_steps
        self._kept: dict[Hashable, tuple[object, Any]] = {}

    def once(self, name: Hashable, make: Callable[[], _T], source: object = None) -> _T:
        """`make()`, or what it gave before under this name, if that was for this very `source`."""
        if name not in self._kept or self._kept[name][0] is not source:
            self._kept[name] = source, make()
        return self._kept[name][1]

    def per_sample(self, name: Hashable, batch: int, make: Callable[[], Tensor], source: object = None) -> Tensor:
        """Likewise for values [batch, ...]. Those of the first snapshots are cut from those of all, where known."""
        of_all = self._kept.get((name, batch * self.num_steps))
        if of_all is not None and of_all[0] is source:
            return of_all[1][:: self.num_steps]
        return self.once((name, batch), make, source)


class SharedShifts(Module):
    """`Sinusoids.shifts` for many variables in one pass, since a GPU pays for each launch and hardly for its size.

    Args:
        count: the number of waves of a field.
        sizes: by the label of each variable, the most fields that it is to have room for.
    """

    _labels: Tensor
    _starts: Tensor

    def __init__(self, count: int, sizes: Mapping[int, int]) -> None:
        super().__init__()
        rows = [(label, start) for label, size in sizes.items() for start in range(0, size, _FIELDS_PER_ROW)]
        self._sizes, self._width = dict(sizes), count * _FIELDS_PER_ROW
        self._first_rows = {label: rows.index((label, 0)) for label in sizes}
        self._constant("_labels", np.array([[label] for label, _ in rows], np.int64))
        self._constant("_starts", np.array([[count * start] for _, start in rows], np.int64))

    def forward(self, waves: Sinusoids, key: Tensor, label: int, size: int, results: Results) -> Tensor | None:
        """The shifts [2, wave x size] of one variable. None on a CPU, or if there is no room for it."""
        if key.is_cpu or size > self._sizes.get(label, 0):
            return None

        def of_all() -> Tensor:
            numbers = self._starts + torch.arange(self._width, device=key.device)
            return waves.shifts(mix(key, self._labels), numbers).flatten(1)

        return results.once("shifts", of_all).narrow(1, self._first_rows[label] * self._width, waves.count * size)

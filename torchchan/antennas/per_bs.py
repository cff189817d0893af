"""A network whose BSs have different arrays."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks
from .._core.module import FixedList, Module
from .base import Array


class ArrayPerBS(Module):
    """One array for each BS of the topology, in its order. It is what a list given as `bs_array` becomes.

    BSs that share one array object are evaluated together.
    """

    _fixed = ("arrays", "num_ports")
    _order: Tensor
    _place: Tensor
    _group: Tensor

    def __init__(self, arrays: Sequence[Array]) -> None:
        super().__init__()
        arrays = checks.instances("bs_array", arrays, Array, "tc.PanelArray()")
        if len(ports := {array.num_ports for array in arrays}) != 1:
            raise ValueError(
                f"bs_array holds arrays with {sorted(ports)} ports. Pass one array for each BS, all with equally many."
            )
        self.arrays, self.num_ports = FixedList(arrays), arrays[0].num_ports
        leaders = [arrays.index(array) for array in arrays]
        self._leaders, self._sizes = (values.tolist() for values in np.unique(leaders, return_counts=True))
        order = np.argsort(leaders, kind="stable")
        self._constant("_order", order)
        self._constant("_place", order.argsort())
        self._constant("_group", leaders)

    def __len__(self) -> int:
        return len(self.arrays)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.arrays)  # type: ignore[arg-type]

    def __getitem__(self, bs: int) -> Array:
        return self.arrays[bs]  # type: ignore[return-value]

    def through_each(self, drop: Any, evaluate: Callable[[Any, Array], Tensor]) -> Tensor:
        """`evaluate(drop, array)`, a tensor [B, bs, ut, ...], with each link's own array. `drop` may be `Links`."""
        if len(self) != drop.topology.shape[1]:
            raise ValueError(
                f"bs_array holds {len(self)} arrays, but the drop's topology has {drop.topology.shape[1]} BSs. Pass "
                "one for each BS, counting every sector, also with Attachment."
            )
        order, place, group = (index.to(drop.los.device) for index in (self._order, self._place, self._group))
        if drop.bs_index is None:
            groups = zip(self._leaders, order.split(self._sizes), strict=True)
            parts = [evaluate(drop.select(members.view(1, -1, 1)), self[leader]) for leader, members in groups]
            return torch.cat(parts, 1).index_select(1, place)
        # Which BS a link has is known on the device only, so each array sees all of the links that were kept.
        result, group = evaluate(drop, self[0]), group[drop.bs_index]
        for leader in self._leaders[1:]:
            own = (group == leader).view(*group.shape, *[1] * (result.ndim - 3))
            result = torch.where(own, evaluate(drop, self[leader]), result)
        return result


BSArrays = Array | Sequence[Array] | ArrayPerBS


def checked_arrays(name: str, value: object) -> Array | ArrayPerBS:
    """A `bs_array` argument: one array for all BSs, or a list with one for each."""
    if isinstance(value, (list, tuple, nn.ModuleList, ArrayPerBS)):
        return ArrayPerBS(list[Any](value))
    return checks.instance(name, value, Array, "tc.PanelArray(), or a list with one for each BS")

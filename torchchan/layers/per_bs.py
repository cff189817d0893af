"""A network whose BSs have different arrays."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.module import FixedList, Module
from ..antennas.base import Array
from ..drops.drop import Drop


class ArrayPerBS(Module):
    """One array for each BS of the topology, in its order. It is what a layer makes of a list given as `bs_array`.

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

    def through_each(self, drop: Drop, evaluate: Callable[[Drop, Array], Tensor]) -> Tensor:
        """`evaluate(drop, array)`, a tensor [B, bs, ut, ...], with each link's own array."""
        if len(self) != drop.topology.shape[1]:
            raise ValueError(
                f"bs_array holds {len(self)} arrays, but the drop's topology has {drop.topology.shape[1]} BSs. Pass "
                "one for each BS, counting every sector, also with Attachment."
            )
        if drop.bs_index is None:
            groups = zip(self._leaders, self._order.split(self._sizes), strict=True)
            parts = [evaluate(drop.select(members.view(1, -1, 1)), self[leader]) for leader, members in groups]
            return torch.cat(parts, 1).index_select(1, self._place)
        # Which BS a link has is known on the device only, so each array sees all of the links that were kept.
        result, group = evaluate(drop, self[0]), self._group[drop.bs_index]
        for leader in self._leaders[1:]:
            own = (group == leader).view(*group.shape, *[1] * (result.ndim - 3))
            result = torch.where(own, evaluate(drop, self[leader]), result)
        return result

"""Which transmitter each link hears and which receiver it reaches."""

import torch
from torch import Tensor

from .._core.record import take
from .._kernels import Channel
from ..drops.drop import Drop


class Routing:
    """The device axes of x and y for one drop.

    After attachment a drop's bs axis is each user's own order. With one user, x and y follow that order. With
    several, they have a slot for every BS of the topology and each link finds its own.
    """

    def __init__(self, drop: Drop, uplink: bool) -> None:
        _, num_bs, num_ut = drop.shape
        self.uplink = uplink
        self.index = drop.bs_index if num_ut > 1 else None
        if self.index is not None:
            num_bs = drop.topology.shape[1]
        self.num_tx, self.num_rx = (num_ut, num_bs) if uplink else (num_bs, num_ut)

    def apply(self, channel: Channel, x: Tensor) -> Tensor:
        """From x [B, tx, tx port, time, f] to y [B, rx, rx port, time, f]."""
        if self.index is None:
            return channel.apply(x.unsqueeze(1), self.uplink)
        if not self.uplink:
            return channel.apply(take(x.unsqueeze(1), self.index.mT, 2), False)
        alone = channel.each(lambda part: part.flatten(1, 2).unsqueeze(2))
        each = alone.apply(x.repeat(1, self.index.shape[1], 1, 1, 1).unsqueeze(2), True)
        slots = self.index.flatten(1)[..., None, None, None].expand_as(each)
        return each.new_zeros(len(x), self.num_rx, *each.shape[2:]).scatter_add(1, slots, each)

    def strongest(self, power: Tensor) -> Tensor:
        """The largest of `power` [B, bs, ut] among each receiver's links, [B, rx]."""
        if self.index is None or not self.uplink:
            return power.amax(2 if self.uplink else 1)
        floor = power.new_full((len(power), self.num_rx), torch.finfo(power.dtype).tiny)
        return floor.scatter_reduce(1, self.index.flatten(1), power.flatten(1), "amax")

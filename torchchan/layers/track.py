"""A moving drop at many times. Each time has its own angles and delays, so it becomes a sample of its own."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._kernels import Channel
from ..drops.drop import Drop
from ..drops.interpolation import interpolated

_CACHED_RAYS, _MOST_RAYS = 2**16, 2**24
"""Times go through in pieces of about this many rays: on a CPU, and on any other device."""


def along(drop: Drop, times: Tensor | None, evaluate: Callable[[Drop], list[Tensor]]) -> list[Tensor]:
    """What `evaluate` makes of the drop at `times` [B or 1, time] in s, or at its snapshots: each [B x time, ...].

    `evaluate` gets drops whose time 0 is the time in question, with each sample's times one after the other.
    """
    batch, snapshots, knots = drop.shape[0], drop._current(labels=False), drop.times
    if times is None:
        return evaluate(snapshots)
    most = _CACHED_RAYS if drop.los.is_cpu and not torch.compiler.is_compiling() else _MOST_RAYS
    size = max(1, most // math.prod(drop.rays.angles.shape[:5]))
    pieces = [evaluate(interpolated(snapshots, knots, some)) for some in times.expand(batch, -1).split(size, 1)]
    if len(pieces) == 1:
        return pieces[0]
    return [
        torch.cat([part.unflatten(0, (batch, -1)) for part in parts], 1).flatten(0, 1)
        for parts in zip(*pieces, strict=True)
    ]


def unfolded(values: Tensor, batch: int, axis: int) -> Tensor:
    """From [B x time, ...] with a time `axis` of length 1, to [B, ...] with the times there. `axis` is negative."""
    return values.squeeze(axis).unflatten(0, (batch, -1)).movedim(1, axis)


class AlongTrack(Channel):
    """The channel of B samples at many times, given as one of B x time samples at one time each."""

    def __init__(self, folded: Channel, batch: int, count: int) -> None:
        self.folded, self.batch, self.count = folded, batch, count

    def each(self, change: Callable[[Tensor], Tensor]) -> "AlongTrack":
        return AlongTrack(self.folded.each(change), self.batch, self.count)

    def mean_power(self) -> Tensor:
        return self.folded.mean_power().unflatten(0, (self.batch, -1)).mean(1)

    def scaled(self, scale: Tensor) -> "AlongTrack":
        return AlongTrack(self.folded.scaled(scale.repeat_interleave(self.count, 0)), self.batch, self.count)

    def response(self, out: Tensor | None = None) -> Tensor:
        values = unfolded(self.folded.response(), self.batch, -2)
        return values if out is None else out.copy_(values)

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        y = self.folded.apply(x.movedim(-2, 1).flatten(0, 1).unsqueeze(-2), uplink)
        return unfolded(y, self.batch, -2)


def channel_of(drop: Drop, channel: Channel, samples: int) -> Channel:
    """The drop's channel, from one of this many samples. For a moving drop, those are B x time."""
    return channel if drop.snapshots is None else AlongTrack(channel, drop.shape[0], samples // drop.shape[0])

"""Streams of channels that move."""

import torch
from torch import Tensor, nn

from .._core import checks
from ..drops.drop import Drop
from ..drops.trajectory import MAX_STEPS
from ..layers.channel import ChannelLayer
from .batch import DrawnBatch
from .stream import Batch, ChannelDataset, Transform

_NUM_STEPS, _INTERVAL = 10, 5e-3


class SequenceDataset(ChannelDataset):
    """A `ChannelDataset` of sequences: `"h"` and the labels have a step axis after the batch axis.

    On a single link, `"h"` is thus `[B, step, rx_port, tx_port, symbol, subcarrier]`.

    With `Mobility` there is one step per snapshot. Any other sampler, such as CDL or TDL, changes by its Doppler shifts
    alone. `"time"` is each step's `[B, step]` in s, and `"position"` is the users' `[B, step, ut, 3]` in m, without the
    ut axis on a single link. A layer with `power="unit"` gives each link mean power 1 over its whole sequence, so that
    changes of power along it are kept.

    Args:
        layer: the channel.
        batch_size: sequences per batch, on each rank.
        num_batches: as for `ChannelDataset`.
        seed: as for `ChannelDataset`.
        transform: as for `ChannelDataset`.
        positions: adds `"bs_position"` `[B, step, bs, 3]` in m.
        num_steps: without `Mobility`, the length of a sequence; 10 by default.
        interval: without `Mobility`, the time between steps in s; 5 ms by default.

    Example:
        >>> layer = tc.ChannelLayer(tc.CDL("C", 3.5e9, speed=8.0), tc.OFDMGrid(48, 30e3, 1), tc.PanelArray(1, 4))
        >>> tc.SequenceDataset(layer, 16, num_steps=6, interval=2.5e-3).batch(0)["h"].shape
        torch.Size([16, 6, 4, 1, 1, 48])
    """

    def __init__(
        self,
        layer: ChannelLayer,
        batch_size: int,
        num_batches: int | None = None,
        seed: int = 0,
        transform: nn.Module | Transform | None = None,
        *,
        positions: bool = False,
        num_steps: int | None = None,
        interval: float | None = None,
    ) -> None:
        super().__init__(layer, batch_size, num_batches, seed, transform, positions=positions)
        self.num_steps = None if num_steps is None else checks.count("num_steps", num_steps, 1, MAX_STEPS)
        self.interval = None if interval is None else checks.number("interval", interval, "s", 1e-7, 60, scale="e-3")

    def _draw(self, generator: torch.Generator) -> Batch:
        drop = self.layer.sampler(self.batch_size, generator=generator)
        times, snapshots = self._steps(drop)
        h = self.layer._sequence(drop, times)
        entries = self._labels(snapshots) | self._positions(snapshots)
        if not self.positions:
            del entries["bs_position"]
        entries = {name: value.unflatten(0, times.shape) for name, value in entries.items()}
        entries = {
            "h": h[:, :, 0, :, 0] if drop.shape[1:] == (1, 1) else h,
            **entries,
            "time": times.to(self.layer.dtype),
        }
        return DrawnBatch(entries, self.layer, drop)

    def _steps(self, drop: Drop) -> tuple[Tensor, Drop]:
        """The times [B, step] in s, and a drop of batch size B x step with the labels and positions at each."""
        if drop.snapshots is not None:
            if self.num_steps not in (None, drop.num_steps) or self.interval not in (None, drop.interval):
                raise ValueError(
                    f"The sampler's Mobility sets num_steps={drop.num_steps} and interval={drop.interval}. "
                    "Change them there, and leave them out of SequenceDataset."
                )
            return drop.times.contiguous(), drop._current()
        steps = self.num_steps or _NUM_STEPS
        times = torch.arange(steps, dtype=torch.float64, device=drop.los.device) * (self.interval or _INTERVAL)
        times = times.repeat(drop.shape[0], 1)
        labels = drop._with(rays=None, clusters=None, ports=None, bands=())
        labels = labels._map(lambda value: value.repeat_interleave(steps, 0))
        topology, moved = labels.topology, {}
        for end in ("bs", "ut"):
            position, velocity = getattr(topology, f"{end}_position"), getattr(topology, f"{end}_velocity")
            if velocity is not None:
                moved[f"{end}_position"] = (position + velocity * times.view(-1, 1, 1)).to(position.dtype)
        return times, labels._with(topology=topology.replace(**moved, validate=False))

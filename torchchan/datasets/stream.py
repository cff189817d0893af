"""Seeded streams of channels."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import IterableDataset, get_worker_info

from .._core import checks
from ..drops.drop import Drop
from ..layers.channel import ChannelLayer
from .batch import DrawnBatch, drop_of
from .processes import Processes, refuse_workers
from .seeding import MAX_SEED, keyed_generator

Batch = dict[str, Tensor]
Transform = Callable[[Batch, torch.Generator], Batch]
MAX_INDEX = 2**62


class ChannelDataset(IterableDataset[Batch]):
    """A stream of batches, each a pure function of seed, epoch and index, made on the layer's device.

    A batch is a dict. `"h"` is the layer's complex response, `[B, rx, rx_port, tx, tx_port, symbol, subcarrier]`. The
    labels `"los"`, `"indoor"`, `"delay_spread"` (s) and `"speed"` (m/s) are `[B, rx, tx]`. So are `"source"` from a
    `Mixture`, and `"bs_index"`, the BS of each link where an `Attachment` has chosen links for several users. On a
    single link the rx and tx axes are left out of all of them. A `SensingSampler` adds each field of `TargetLabels`,
    as `"target_range"` and so on, `[B, rx, tx, target, ...]`.

    Iterate over it directly or through `DataLoader(dataset, batch_size=None)`, and call `set_epoch` for new data.

    Args:
        layer: the channel.
        batch_size: samples per batch, on each rank.
        num_batches: per epoch, over all ranks; endless by default. It is rounded up to give each rank equally many.
        seed: from 0 to 2**64 - 1.
        transform: `transform(batch, generator)` returns the dict to yield in place of `batch`, and draws from
            `generator` only. It finds the layer as `batch.layer` and the drop as `batch.drop`. If it is an
            `nn.Module`, it follows the layer's device and precision.
        positions: adds the users' `"position"` `[B, ut, 3]` and `"bs_position"` `[B, bs, 3]`, in m. An axis of
            users or BSs is left out on a single link. With `Attachment`, `bs` counts all BSs of the topology.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))
        >>> batch = tc.ChannelDataset(layer, batch_size=4, seed=0, positions=True).batch(0)
        >>> batch["h"].shape, batch["position"].shape
        (torch.Size([4, 1, 1, 14, 132]), torch.Size([4, 3]))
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
    ) -> None:
        self.layer = checks.instance("layer", layer, ChannelLayer, "tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))")
        self.batch_size = checks.count("batch_size", batch_size)
        self.num_batches = None if num_batches is None else checks.count("num_batches", num_batches, 1, MAX_INDEX)
        self.seed = checks.count("seed", seed, 0, MAX_SEED)
        if transform is not None and (not callable(transform) or isinstance(transform, type)):
            raise TypeError(f"transform={transform!r} must be a function or an object to call with (batch, generator).")
        self.transform = transform
        self.positions = checks.instance("positions", positions, bool, "True")
        self._processes = Processes()
        self._placed: tuple[Any, ...] | None = None

    @property
    def epoch(self) -> int:
        """The epoch that iteration yields."""
        return self._processes.epoch

    def set_epoch(self, epoch: int) -> None:
        """Choose the batches of the next pass, in persistent workers too.

        Args:
            epoch: a whole number from 0. Each epoch has batches of its own.
        """
        self._processes.set_epoch(checks.count("epoch", epoch, 0, MAX_INDEX))

    def to(self, *args: Any, **kwargs: Any) -> "ChannelDataset":
        """Move or cast the layer, in place. The arguments are those of `nn.Module.to`, such as "cuda"."""
        self.layer.to(*args, **kwargs)
        return self

    @torch.no_grad()
    def batch(self, index: int, epoch: int = 0) -> Batch:
        """One batch, which depends on nothing that happened before.

        Args:
            index: its place in the epoch, from 0, counted over all ranks. It may lie past `num_batches`.
            epoch: from 0, whatever `set_epoch` has chosen.
        """
        key = checks.count("epoch", epoch, 0, MAX_INDEX), checks.count("index", index, 0, MAX_INDEX)
        generator = keyed_generator(self.layer.device, self.seed, *key)
        batch = self._draw(generator)
        if self.transform is None:
            return dict(batch)
        place = (self.transform, self.layer.device, self.layer.dtype)
        if isinstance(self.transform, nn.Module) and place != self._placed:
            with torch.inference_mode(False):  # Validation may come first, and training needs the same buffers.
                self.transform.to(self.layer.device, self.layer.dtype)
            self._placed = place
        result = self.transform(DrawnBatch(batch, self.layer, drop_of(batch)), generator)
        if not isinstance(result, Mapping):
            raise TypeError(f"transform returned {type(result).__name__}. Return a dict, such as batch | {{'y': y}}.")
        return dict(result)

    def _draw(self, generator: torch.Generator) -> Batch:
        """One batch before the transform, as a `DrawnBatch` if there is a drop to hand on."""
        drop = self.layer.sampler(self.batch_size, generator=generator)
        h = self.layer.response(drop)
        entries = {"h": h[:, 0, :, 0] if drop.shape[1:] == (1, 1) else h, **self._labels(drop)}
        return DrawnBatch(entries | (self._positions(drop) if self.positions else {}), self.layer, drop)

    def _positions(self, drop: Drop) -> Batch:
        """Where the users and BSs are: [B, ut, 3] and [B, bs, 3], or [B, 3] for the only one on a single link."""
        places = {"position": drop.topology.ut_position, "bs_position": drop.topology.bs_position}
        places = {name: value.expand(drop.shape[0], -1, -1).clone() for name, value in places.items()}
        return {name: value.squeeze(1) if drop.shape[1:] == (1, 1) else value for name, value in places.items()}

    def _labels(self, drop: Drop) -> Batch:
        """What describes each link: [B, rx, tx], or [B] on a single link."""
        labels = {
            "los": drop.los,
            "indoor": drop.topology.indoor[:, None],
            "delay_spread": drop.lsp.ds,
            "speed": torch.linalg.vector_norm(drop.topology.ut_velocity, dim=-1)[:, None],
        }
        if drop.source is not None:
            labels["source"] = drop.source
        if drop.bs_index is not None and drop.shape[2] > 1:
            labels["bs_index"] = drop.bs_index
        if drop.targets is not None:
            labels |= {f"target_{name}": value for name, value in drop.targets._fields().items()}

        def arranged(value: Tensor) -> Tensor:
            value = value.expand(*drop.shape, *value.shape[3:])
            if drop.shape[1:] == (1, 1):
                return value[:, 0, 0]
            return value if self.layer.direction == "uplink" else value.transpose(1, 2)

        return {name: arranged(value).contiguous() for name, value in labels.items()}

    def _indices(self, start: int = 0, step: int = 1) -> Iterator[int]:
        """The indices of this rank's batches `start`, `start + step` and so on."""
        rank, ranks = self._processes.shard
        steps = itertools.count(start, step) if self.num_batches is None else range(start, len(self), step)
        return (number * ranks + rank for number in steps)

    def __iter__(self) -> Iterator[Batch]:
        if self._processes.forked:
            refuse_workers(self.layer.device)
        worker = get_worker_info()
        start, step = (0, 1) if worker is None else (worker.id, worker.num_workers)
        return self._pass(self.epoch, start, step)

    def _pass(self, epoch: int, start: int, step: int) -> Iterator[Batch]:
        if start == 0 and self._processes.begin_pass():
            warnings.warn(
                "This pass over the ChannelDataset repeats the batches of the last one. For new ones, call "
                "dataset.set_epoch(epoch) before each pass; under Lightning, which does not, use "
                "torchchan.datasets.ChannelDataModule. To repeat them on purpose, call dataset.set_epoch(0) once.",
                stacklevel=2,
            )
        for index in self._indices(start, step):
            yield self.batch(index, epoch)

    def __len__(self) -> int:
        """The number of batches that this rank yields per epoch."""
        if self.num_batches is None:
            raise TypeError("An endless ChannelDataset has no length. Pass num_batches for a finite one.")
        return -(-self.num_batches // self._processes.shard[1])

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"{type(self).__name__}(batch_size={self.batch_size}, num_batches={self.num_batches}, seed={self.seed})"

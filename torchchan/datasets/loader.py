"""The loader behind `ChannelDataModule`: the main process says which batch to make, and workers hold no state."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from .._core import checks
from .processes import refuse_workers
from .seeding import derived_seed
from .stream import MAX_INDEX, Batch, ChannelDataset

STATE_VERSION = 1


class Progress(NamedTuple):
    """How many batches a trainer has finished."""

    in_epoch: int
    total: int


class _ByKey(Dataset[Batch]):
    def __init__(self, dataset: ChannelDataset) -> None:
        self.dataset = dataset

    def __getitem__(self, key: tuple[int, int]) -> Batch:
        return self.dataset.batch(*key)


class _Keys(Sampler[tuple[int, int]]):
    def __init__(self, dataset: ChannelDataset) -> None:
        self.dataset, self.epoch, self.start = dataset, 0, 0

    def __iter__(self) -> Iterator[tuple[int, int]]:
        epoch = self.epoch
        return ((index, epoch) for index in self.dataset._indices(self.start))


class FixedLoader:
    """Yields this rank's share of epoch 0 on every pass.

    It is not a `DataLoader`, so that Lightning neither shards it again nor asks for workers that a GPU cannot use.
    """

    def __init__(self, dataset: ChannelDataset, num_workers: int, **options: Any) -> None:
        self.dataset = dataset
        self._keys = _Keys(dataset)
        self._workers: DataLoader[Batch] | None = None
        if num_workers:
            refuse_workers(dataset.layer.device)
            # With a generator of its own, a DataLoader leaves the global one alone.
            generator = torch.Generator().manual_seed(derived_seed(dataset.seed, "workers", *dataset._processes.shard))
            self._workers = DataLoader(
                _ByKey(dataset), None, sampler=self._keys, num_workers=num_workers, generator=generator, **options
            )

    def _batches(self, epoch: int, start: int) -> Iterator[Batch]:
        self._keys.epoch, self._keys.start = epoch, start
        if self._workers is None:
            return (self.dataset.batch(*key) for key in iter(self._keys))
        refuse_workers(self.dataset.layer.device)
        return iter(self._workers)

    def __iter__(self) -> Iterator[Batch]:
        return self._batches(0, 0)

    def __len__(self) -> int:
        return len(self.dataset)

    def __bool__(self) -> bool:
        return True


class FreshLoader(FixedLoader):
    """Yields a new epoch on every pass, or the rest of one that was interrupted. An endless stream just goes on.

    Args:
        progress: what the trainer has finished, or None without one. It overrules the count of batches handed
            out, which is ahead when the trainer prefetches or a step fails.
    """

    def __init__(
        self, dataset: ChannelDataset, num_workers: int, progress: Callable[[], Progress | None], **options: Any
    ) -> None:
        super().__init__(dataset, num_workers, **options)
        self._progress = progress
        self._epoch, self._step = 0, 0
        self._restored = False

    def __iter__(self) -> Iterator[Batch]:
        # As a generator, this runs at the first fetch. Lightning calls `iter` before it has settled where it resumes.
        self._epoch, self._step = self._start()
        self._restored = False
        for batch in self._batches(self._epoch, self._step):
            self._step += 1
            yield batch

    def _start(self) -> tuple[int, int]:
        """The epoch and step at which a pass begins."""
        progress = self._progress()
        if self.dataset.num_batches is None:
            return self._epoch, self._step if progress is None else progress.total
        if progress is not None:
            step = progress.in_epoch
        else:
            step = self._step if self._restored and self._step < len(self) else 0
        return (self._epoch + 1, 0) if self._step and not step else (self._epoch, step)

    def _settings(self) -> dict[str, Any]:
        dataset = self.dataset
        return {
            "seed": dataset.seed,
            "batch_size": dataset.batch_size,
            "num_batches": dataset.num_batches,
            "world_size": dataset._processes.shard[1],
        }

    def state_dict(self) -> dict[str, Any]:
        """Where the stream stands, as plain numbers that are the same on every rank."""
        step, progress = self._step, self._progress()
        if progress is not None and self.dataset.num_batches is None:
            step = progress.total
        elif progress is not None and step == 1:  # An epoch whose first step failed has not begun.
            step = min(progress.in_epoch, 1)
        return {"format_version": STATE_VERSION, "epoch": self._epoch, "step": step, **self._settings()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Make the next pass go on from `state`."""
        if not isinstance(state, Mapping) or not {"format_version", "epoch", "step"} & state.keys():
            raise ValueError("state is not that of a torchchan stream. Pass what state_dict() returned.")
        if checks.count("format_version", state.get("format_version")) > STATE_VERSION:
            raise ValueError(
                f"The stream's state has format version {state['format_version']}, and this torchchan reads up to "
                f"{STATE_VERSION}. Upgrade torchchan."
            )
        epoch, step = (checks.count(name, state.get(name), 0, MAX_INDEX) for name in ("epoch", "step"))
        changes = [
            f"{name} from {state.get(name)} to {value}"
            for name, value in self._settings().items()
            if state.get(name) != value
        ]
        if changes:
            warnings.warn(
                f"The stream changed since its state was saved ({', '.join(changes)}), so it goes on with new batches "
                "rather than those of an unbroken run.",
                stacklevel=2,
            )
        self._epoch, self._step, self._restored = epoch + bool(changes), step, True

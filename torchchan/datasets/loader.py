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
        self._options: dict[str, Any] = options | {"num_workers": num_workers}
        self._workers: DataLoader[Batch] | None = None
        if num_workers:
            refuse_workers(dataset.layer.device)

    def _batches(self, epoch: int, start: int) -> Iterator[Batch]:
        dataset = self.dataset
        self._keys.epoch, self._keys.start = epoch, start
        if not self._options["num_workers"]:
            return (dataset.batch(*key) for key in iter(self._keys))
        refuse_workers(dataset.layer.device)
        if self._workers is None:
            # With a generator of its own, a DataLoader leaves the global one alone.
            generator = torch.Generator().manual_seed(derived_seed(dataset.seed, "workers", *dataset._processes.shard))
            self._workers = DataLoader(_ByKey(dataset), None, sampler=self._keys, generator=generator, **self._options)
        return iter(self._workers)

    def close(self) -> None:
        """Let persistent workers end now. Left to the cycle collector, each would be waited for in vain."""
        self._workers = None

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
        self._earlier = 0  # Steps in the epochs before this one
        self._restored = False

    def __iter__(self) -> Iterator[Batch]:
        # As a generator, this runs at the first fetch. Lightning calls `iter` before it has settled where it resumes.
        self._begin()
        for batch in self._batches(self._epoch, self._step):
            self._step += 1
            yield batch

    def _begin(self) -> None:
        """Move to where this pass starts. A look at a batch during training leaves the trainer's stream as it is."""
        progress, endless = self._progress(), self.dataset.num_batches is None
        if progress is None:
            progress = Progress(self._step if self._restored else 0, self._earlier + self._step)
        self._step = progress.total if endless else progress.in_epoch if progress.in_epoch < len(self) else 0
        earlier = progress.total - self._step
        self._epoch += earlier != self._earlier
        self._earlier, self._restored = earlier, False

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
        progress = self._progress()
        step = self._step if progress is None else max(progress.total - self._earlier, 0)
        position = {"epoch": self._epoch, "step": step, "earlier_steps": self._earlier}
        return {"format_version": STATE_VERSION, **position, **self._settings()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Make the next pass go on from `state`."""
        if not isinstance(state, Mapping) or "format_version" not in state:
            raise ValueError("state is not that of a torchchan stream. Pass what state_dict() returned.")
        if checks.count("format_version", state.get("format_version")) > STATE_VERSION:
            raise ValueError(
                f"The stream's state has format version {state['format_version']}, and this torchchan reads up to "
                f"{STATE_VERSION}. Upgrade torchchan."
            )
        epoch, step, earlier = (
            checks.count(name, state.get(name), 0, MAX_INDEX) for name in ("epoch", "step", "earlier_steps")
        )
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
        self._epoch, self._step, self._earlier, self._restored = epoch + bool(changes), step, earlier, True

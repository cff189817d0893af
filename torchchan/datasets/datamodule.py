"""Streams for Lightning."""

import warnings
import weakref
from typing import Any

import torch
from lightning.pytorch import LightningDataModule, Trainer
from torch import Tensor, nn

from .._core import checks
from ..layers.channel import ChannelLayer
from .loader import FixedLoader, FreshLoader, Progress
from .processes import refuse_workers
from .seeding import derived_seed
from .stream import MAX_INDEX, ChannelDataset, Transform


class ChannelDataModule(LightningDataModule):
    """New training data in every epoch, fixed validation and test data, and exact resume from any checkpoint.

    Args:
        layer: the channel. Without workers it moves to the trainer's device and generates there. Beside
            Apple's MPS it stays on the CPU, and the batches move.
        batch_size: samples per batch, on each rank.
        num_batches: training batches per epoch, over all ranks; endless by default.
        val_batches: validation batches over all ranks; 0 for none.
        test_batches: likewise for testing and prediction.
        transform: called with (batch, generator), as in `ChannelDataset`.
        seed: of the training stream. The other two have seeds derived from it that no training run meets.
        num_workers: processes that generate on the CPU. The batches do not depend on their number.
        persistent_workers: keeps them between epochs.
        multiprocessing_context: how they start: "fork", "spawn" or "forkserver"; the platform's way by default.
        dataset_class: a subclass of `ChannelDataset` to stream from, such as `tc.SequenceDataset`.
        positions: adds the users' and BSs' positions to each batch, as in `ChannelDataset`.

    Attributes:
        train_dataset: the stream for training.
        val_dataset: the stream for validation, or None if it has no batches.
        test_dataset: likewise for testing.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))
        >>> module = tc.datasets.ChannelDataModule(layer, batch_size=4, num_batches=100, transform=tc.ReceivedGrids())
        >>> next(iter(module.train_dataloader()))["y"].shape
        torch.Size([4, 1, 14, 132])
    """

    def __init__(
        self,
        layer: ChannelLayer,
        batch_size: int,
        num_batches: int | None = None,
        val_batches: int = 8,
        test_batches: int = 8,
        *,
        transform: nn.Module | Transform | None = None,
        seed: int = 0,
        num_workers: int = 0,
        persistent_workers: bool = False,
        multiprocessing_context: str | None = None,
        dataset_class: type[ChannelDataset] = ChannelDataset,
        positions: bool = False,
    ) -> None:
        super().__init__()
        if not (isinstance(dataset_class, type) and issubclass(dataset_class, ChannelDataset)):
            raise TypeError(f"dataset_class={dataset_class!r} must be a class such as tc.SequenceDataset.")
        extras = {"positions": positions} if positions else {}  # A user's subclass need not know the argument.
        self.train_dataset = dataset_class(layer, batch_size, num_batches, seed, transform, **extras)

        def held_out(name: str, count: int) -> ChannelDataset | None:
            if not checks.count(f"{name}_batches", count, 0, MAX_INDEX):
                return None
            dataset = dataset_class(layer, batch_size, count, derived_seed(seed, name), transform, **extras)
            dataset.set_epoch(0)
            return dataset

        self.val_dataset, self.test_dataset = held_out("val", val_batches), held_out("test", test_batches)
        self.layer, self.transform = layer, transform
        self.num_workers = checks.count("num_workers", num_workers, 0, 1024)
        if multiprocessing_context is not None:
            methods = ("fork", "spawn", "forkserver")
            multiprocessing_context = checks.choice("multiprocessing_context", multiprocessing_context, methods)
        self._options: dict[str, Any] = {
            "persistent_workers": checks.instance("persistent_workers", persistent_workers, bool, "True"),
            "multiprocessing_context": multiprocessing_context,
        }
        if self.num_workers:
            refuse_workers(layer.device)
        self._fixed_loaders: dict[ChannelDataset, FixedLoader] = {}
        self._loader: FreshLoader | None = None
        self._owner: weakref.ref[Trainer] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("layer", "transform") and name in vars(self):  # An edit reaches all three streams.
            for dataset in filter(None, (self.train_dataset, self.val_dataset, self.test_dataset)):
                setattr(dataset, name, value)
        super().__setattr__(name, value)

    def setup(self, stage: str) -> None:
        """Lightning calls this before each `stage`. It moves the layer to the trainer's device."""
        if self.trainer is not None and not self.num_workers and self.trainer.strategy.root_device.type != "mps":
            self.layer.to(self.trainer.strategy.root_device)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Lightning calls this to move a `batch` to a `device`. For Apple's MPS, float64 is rounded to float32."""
        if device.type == "mps" and isinstance(batch, dict):
            batch = {name: _single_precision(name, value) for name, value in batch.items()}
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def teardown(self, stage: str) -> None:
        """Lightning calls this after each `stage`. It ends the workers."""
        for loader in (self._loader, *self._fixed_loaders.values()):
            if loader is not None:
                loader.close()

    def on_exception(self, exception: BaseException) -> None:
        """Lightning calls this with the `exception` that ends a run. It ends the workers."""
        self.teardown("")

    def train_dataloader(self) -> FreshLoader:
        """This rank's training batches. Each pass is a new epoch."""
        # One loader for each trainer: reloading goes on with the stream, and a new trainer starts it again.
        if self._loader is None or (self._owner and self._owner()) is not self.trainer:
            self._loader = FreshLoader(self.train_dataset, self.num_workers, self._progress, **self._loader_options())
            self._owner = None if self.trainer is None else weakref.ref(self.trainer)
        return self._loader

    def val_dataloader(self) -> FixedLoader | list[Any]:
        """This rank's validation batches, the same on every pass."""
        return self._fixed(self.val_dataset)

    def test_dataloader(self) -> FixedLoader | list[Any]:
        """This rank's test batches, the same on every pass."""
        return self._fixed(self.test_dataset)

    def predict_dataloader(self) -> FixedLoader | list[Any]:
        """The test batches."""
        return self._fixed(self.test_dataset)

    def state_dict(self) -> dict[str, Any]:
        """Where the training stream stands."""
        return self.train_dataloader().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Make training go on where it stood.

        Args:
            state_dict: what `state_dict()` gave. Validation and tests ignore it.
        """
        if self.trainer is None or self.trainer.state.fn in (None, "fit"):
            self.train_dataloader().load_state_dict(state_dict)

    def _fixed(self, dataset: ChannelDataset | None) -> FixedLoader | list[Any]:
        if dataset is None:
            return []
        self._fixed_loaders[dataset] = FixedLoader(dataset, self.num_workers, **self._loader_options())
        return self._fixed_loaders[dataset]

    def _loader_options(self) -> dict[str, Any]:
        on_gpu = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        return self._options | {"pin_memory": on_gpu}

    def _progress(self) -> Progress | None:
        if self.trainer is None or self.trainer.state.status not in ("running", "interrupted"):
            return None
        batches: Any = self.trainer.fit_loop.epoch_loop.batch_progress
        return Progress(batches.current.processed, batches.total.processed)

    def __getstate__(self) -> dict[str, Any]:
        # Running workers cannot be copied.
        return vars(self) | {"_fixed_loaders": {}, "_loader": None, "_owner": None}


def _single_precision(name: str, value: Any) -> Any:
    if not isinstance(value, Tensor) or value.dtype not in (torch.float64, torch.complex128):
        return value
    warnings.warn(
        f"MPS has no float64, so {name!r} is rounded to float32, which keeps 7 digits. To choose how, convert it in "
        "the transform; from map coordinates, subtract an origin first.",
        stacklevel=2,
    )
    return value.to(torch.complex64 if value.is_complex() else torch.float32)

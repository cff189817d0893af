"""The comparison with the baselines, as the last step of a Lightning run."""

from collections.abc import Sequence
from pathlib import Path

from lightning.pytorch import Callback, LightningModule, Trainer

from .._core import checks
from ..datasets.datamodule import ChannelDataModule
from ..datasets.receiver import ReceivedGrids
from .autoencoder import CSIAutoencoder
from .compare import ReceiverComparison, compare_receivers, count_streams, shared_link, snr_points
from .compare_csi import CompressorComparison, checked_ports, compare_compressors
from .receiver import NeuralReceiver


def _grids(data: ChannelDataModule) -> ReceivedGrids | None:
    return data.transform if isinstance(data.transform, ReceivedGrids) else None


class CompareWithBaselines(Callback):
    """After `fit` or `test`, prints a model beside its baselines on the data module's layer.

    It keeps the comparison as `result`, and saves comparison.txt and comparison.png in the trainer's log folder.
    The model is a reference model, or your own receiver on a stream of `ReceivedGrids`.

    Args:
        num_samples, seed: as for `compare_receivers` and `compare_compressors`.
        snr_db, target_ber: for a receiver.
    """

    def __init__(
        self,
        num_samples: int = 1024,
        snr_db: Sequence[float] = (0, 4, 6, 8, 10, 12, 14, 16, 20),
        target_ber: float = 0.01,
        seed: int = 0,
    ) -> None:
        self.num_samples = checks.count("num_samples", num_samples, 2)
        self.snr_db = snr_points(snr_db)
        self.target_ber = checks.number("target_ber", target_ber, "", 1e-12, 0.5)
        self.seed = checks.count("seed", seed, 0, 2**64 - 1)
        self.result: ReceiverComparison | CompressorComparison | None = None

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Refuse before training what could not be compared after it."""
        data = checks.instance(
            "datamodule", getattr(trainer, "datamodule", None), ChannelDataModule, "that of configs/"
        )
        if isinstance(pl_module, CSIAutoencoder):
            checked_ports(pl_module, data.layer)
            return
        if _grids(data) is None and not isinstance(pl_module, NeuralReceiver):
            raise TypeError(
                f"There are no baselines for a {type(pl_module).__name__} on this stream. Give the data module "
                "transform=ReceivedGrids(), or leave CompareWithBaselines out."
            )
        count_streams(data.layer, shared_link(pl_module, _grids(data)))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, pl_module)

    def on_test_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, pl_module)

    def _report(self, trainer: Trainer, model: LightningModule) -> None:
        folder = Path(trainer.log_dir or ".")  # Every rank must ask: the answer is broadcast.
        if not trainer.is_global_zero or trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        data = trainer.datamodule  # type: ignore[attr-defined]
        if isinstance(model, CSIAutoencoder):
            self.result = compare_compressors(model, data.layer, data.transform, self.num_samples, self.seed)
        else:
            self.result = compare_receivers(
                model, data.layer, self.snr_db, self.target_ber, self.num_samples, self.seed, transform=_grids(data)
            )
        print(f"\n\n{self.result}")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "comparison.txt").write_text(f"{self.result}\n")
        self.result.plot(folder / "comparison.png")
        print(f"Saved comparison.txt and comparison.png in {folder}")

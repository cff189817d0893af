"""Checkpoints that say what they hold, and that load without running code."""

import os
import pickle
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from .._core import checks
from .._version import __version__

FORMAT = 1


class ReferenceModel(LightningModule):
    """What the reference models share: the optimiser and a versioned checkpoint. Settings must be plain values."""

    def __init__(self, learning_rate: float) -> None:
        super().__init__()
        self.learning_rate = checks.number("learning_rate", learning_rate, "", 0, 1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """AdamW, warmed up over the first 5% of the steps and then lowered linearly to zero."""
        optimizer = torch.optim.AdamW(self.parameters(), self.learning_rate, betas=(0.9, 0.98))
        steps = self.trainer.estimated_stepping_batches

        def factor(step: int) -> float:
            if not 0 <= steps < float("inf"):  # An endless run only warms up.
                return min(1.0, (step + 1) / 200)
            return max(0.0, min((step + 1) / (0.05 * steps + 1), (steps - step) / (0.95 * steps + 1e-9)))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["torchchan"] = {"format": FORMAT, "version": __version__, "model": type(self).__name__}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        _model_name(checkpoint)


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a checkpoint whose format this version knows."""
    try:
        checkpoint = torch.load(os.path.expanduser(path), map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except (pickle.UnpicklingError, OSError, RuntimeError, EOFError, LookupError, ValueError) as error:
        raise ValueError(f"{path} is damaged or is not a checkpoint of `torchchan train`.") from error
    _model_name(checkpoint)
    return checkpoint


def load_model(path: str | os.PathLike[str]) -> ReferenceModel:
    """The reference model in a checkpoint, on the CPU and in evaluation mode."""
    checkpoint = read_checkpoint(path)
    name = _model_name(checkpoint)
    kinds = {kind.__name__: kind for kind in ReferenceModel.__subclasses__()}
    if name not in kinds:
        raise ValueError(f"{path} holds a {name}, which is no reference model. Use {name}.load_from_checkpoint.")
    model = kinds[name](**{key: value for key, value in checkpoint["hyper_parameters"].items() if key[0] != "_"})
    model.load_state_dict(checkpoint["state_dict"])
    return model.eval()


def _model_name(checkpoint: object) -> str:
    stamp = checkpoint.get("torchchan") if isinstance(checkpoint, dict) else None
    if not isinstance(stamp, dict):
        raise ValueError("This checkpoint is not one of a torchchan model. Pass one from `torchchan train`.")
    if stamp["format"] > FORMAT:
        raise ValueError(
            f"This checkpoint has format {stamp['format']}, from torchchan {stamp.get('version')}, and torchchan "
            f"{__version__} reads up to format {FORMAT}. Upgrade torchchan."
        )
    return stamp["model"]

"""Checkpoints that say what they hold, and that load without running code."""

import contextlib
import importlib.util
import os
import pickle
import sys
import warnings
from collections.abc import Collection, Iterator
from typing import IO, Any

import fsspec
import torch
import yaml
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from .._core import checks
from .._version import __version__
from ..config.trust import imported, is_torchchans
from ..datasets.foreign import BoundedLoader, is_dotted, names_file

FORMAT = 1

_INSTANTIATORS = ("lightning.pytorch.cli.instantiate_module", "pytorch_lightning.cli.instantiate_module")
_SETTINGS = ("hyper_parameters", "datamodule_hyper_parameters", "hparams", "module_arguments")
"""The keys of a checkpoint from which Lightning builds objects."""

Source = str | os.PathLike[str] | IO[bytes]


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

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Any:
        """As Lightning's, for a checkpoint that imports nothing. `weights_only=False` trusts it with any code."""
        if kwargs.get("weights_only") is not False:
            start = checkpoint_path.tell() if hasattr(checkpoint_path, "tell") else None
            refuse_code(read_checkpoint(checkpoint_path, "weights_only=False"), "weights_only=False")
            if start is not None:
                checkpoint_path.seek(start)
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)


def read_plain(path: Source, opt_in: str = "") -> Any:
    """The content of a file of tensors and plain values. `opt_in` is how the user can have it unpickled instead."""
    if torch.__version__ < (2, 10):  # type: ignore[operator]
        warnings.warn(
            f"In torch {torch.__version__}, a crafted checkpoint can run code even with weights_only=True "
            "(CVE-2026-24747, fixed in torch 2.10). Upgrade torch before you load a stranger's.",
            stacklevel=4,
        )
    try:
        with _opened(path) as file:
            return torch.load(file, map_location="cpu", weights_only=True)
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except (pickle.UnpicklingError, OSError, RuntimeError, EOFError, LookupError, ValueError) as error:
        refused = opt_in and isinstance(error, pickle.UnpicklingError)
        raise ValueError(
            f"{path} is damaged, holds more than tensors and plain values, or is not a checkpoint of `torchchan train`."
            + (f" If it is whole and you trust its author, pass {opt_in}." if refused else "")
        ) from error


def _opened(path: Source) -> contextlib.AbstractContextManager[Any]:
    """A file object, for whatever Lightning takes as the place of a checkpoint."""
    if not isinstance(path, (str, os.PathLike)):
        return contextlib.nullcontext(path)
    return fsspec.open(path) if "://" in str(path) else open(os.path.expanduser(path), "rb")


def read_checkpoint(path: Source, opt_in: str = "") -> dict[str, Any]:
    """The content of a checkpoint whose format this version knows."""
    checkpoint = read_plain(path, opt_in)
    _model_name(checkpoint)
    return checkpoint


def refuse_code(checkpoint: Any, opt_in: str, own: Collection[Any] = ()) -> None:
    """Refuse a checkpoint from whose settings Lightning would import a module or build a stranger's class.

    Args:
        opt_in: how the user can say that they trust it.
        own: the classes and the texts that the user's own config names.
    """
    settings = [checkpoint.get(key) for key in _SETTINGS] if isinstance(checkpoint, dict) else []
    for key, value in leaves(settings):
        if str(key).endswith("class_path"):
            kind = imported(value) if isinstance(value, str) else None
            fine = kind is not None and (is_torchchans(kind) or kind in own)
        elif key == "_instantiator":
            fine = value in _INSTANTIATORS
        else:
            fine = not isinstance(value, str) or value in own or not _leads_out(value)
        if not fine:
            raise ValueError(
                f"The checkpoint has {key}={value!r}, which is neither a class of torchchan nor an imported subclass "
                f"of one. If you trust its author, pass {opt_in}."
            )


def leaves(value: Any) -> Iterator[tuple[Any, Any]]:
    """Each plain value in nested dicts and lists, with the nearest key. Shared parts are visited once."""
    pending, seen = [(None, value)], set()
    while pending:
        key, value = pending.pop()
        if not isinstance(value, (dict, list, tuple, set)):
            yield key, value
        elif id(value) not in seen:
            seen.add(id(value))
            pending += value.items() if isinstance(value, dict) else [(key, item) for item in value]


def _leads_out(text: str) -> bool:
    """Whether jsonargparse, which reads text as YAML, could find a config in it, or the name of a module to import."""
    try:
        values = list(leaves(yaml.load(text, BoundedLoader)))
    except (yaml.YAMLError, ValueError, RecursionError):
        values = [(None, text)]
    return any(str(key).endswith("class_path") or names_file(value) or _would_import(value) for key, value in values)


def _would_import(value: Any) -> bool:
    if not is_dotted(value) or imported(value) is not None:
        return False
    package = value.strip().partition(".")[0]
    return package in sys.modules or importlib.util.find_spec(package) is not None


def load_model(path: str | os.PathLike[str]) -> ReferenceModel:
    """The reference model in a checkpoint, on the CPU and in evaluation mode.

    The file imports nothing. It may hold one of torchchan's models, or a subclass of one that is already imported.

    Args:
        path: of a checkpoint from `torchchan train`, `torchchan bench` or Lightning's `Trainer`.
    """
    checkpoint = read_checkpoint(path)
    name = _model_name(checkpoint)
    if name not in (kind.__name__ for kind in _descendants(ReferenceModel)):
        tasks = importlib.import_module("torchchan.tasks.registry")  # Their models come only with them.
        for task in tasks.names():
            tasks.task_class(task)
    kinds = {kind.__name__: kind for kind in _descendants(ReferenceModel)}
    if name not in kinds:
        raise ValueError(f"{path} holds a {name}, which is no reference model. Import the module that defines it.")
    model = kinds[name](**{key: value for key, value in checkpoint["hyper_parameters"].items() if key[0] != "_"})
    model.load_state_dict(checkpoint["state_dict"])
    return model.eval()


def _descendants(kind: type[ReferenceModel]) -> Iterator[type[ReferenceModel]]:
    """A parent comes after its children, so that it wins over one of the same name."""
    for child in kind.__subclasses__():
        yield from _descendants(child)
        yield child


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

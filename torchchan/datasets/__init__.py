"""Streams of channels for training. `ChannelDataModule` imports Lightning when it is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from .stream import ChannelDataset

if TYPE_CHECKING:
    from .datamodule import ChannelDataModule as ChannelDataModule

__all__ = ["ChannelDataset"]

_LAZY = {"ChannelDataModule": "datamodule"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})

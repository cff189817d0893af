"""Streams of channels for training. Lightning and h5py are imported when a name that needs them is first used."""

import importlib
from typing import TYPE_CHECKING, Any

from .batch import DrawnBatch
from .csi import AngleDelayCSI, EigenvectorCSI, RawCSI
from .receiver import ReceivedGrids
from .sequence import SequenceDataset
from .stream import ChannelDataset

if TYPE_CHECKING:
    from .datamodule import ChannelDataModule as ChannelDataModule
    from .hdf5 import HDF5Dataset as HDF5Dataset
    from .hdf5 import save_hdf5 as save_hdf5

__all__ = [
    "AngleDelayCSI",
    "ChannelDataset",
    "DrawnBatch",
    "EigenvectorCSI",
    "RawCSI",
    "ReceivedGrids",
    "SequenceDataset",
]

_LAZY = {"ChannelDataModule": "datamodule", "HDF5Dataset": "hdf5", "save_hdf5": "hdf5"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})

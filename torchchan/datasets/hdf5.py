"""Datasets frozen to HDF5. docs/datasets.md defines the format."""

import operator
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch
import yaml
from torch import Tensor
from torch.utils.data import Dataset
from tqdm import tqdm

from .._core import checks
from .._version import __version__
from .atomic import check_room, check_target, whole_file
from .skeleton import Skeleton, reserve
from .stream import MAX_INDEX, Batch, ChannelDataset

FORMAT = "torchchan-dataset"
FORMAT_VERSION = 1

_GRID = "grid"
_UNITS = {"delay_spread": "s", "speed": "m/s", "snr_db": "dB"}
_H_AXES = {
    5: "sample, rx_port, tx_port, symbol, subcarrier",
    7: "sample, rx, rx_port, tx, tx_port, symbol, subcarrier",
}


def save_hdf5(
    dataset: ChannelDataset,
    path: str | os.PathLike[str],
    *,
    num_samples: int | None = None,
    keys: Sequence[str] | None = None,
    recipe: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Write epoch 0 of a dataset, one batch at a time. The file appears only once it is complete.

    Args:
        num_samples: how many to write; all of a finite dataset by default.
        keys: the entries of each batch to keep; all by default.
        recipe: the config that built the dataset, from `torchchan.config.read`, to keep in the file.
        overwrite: whether to replace an existing file.
        progress: whether to show a progress bar.
    """
    checks.instance("dataset", dataset, ChannelDataset, "tc.ChannelDataset(layer, batch_size=128, num_batches=10)")
    if num_samples is None:
        if dataset.num_batches is None:
            raise ValueError("The dataset is endless. Set its num_batches, or pass --samples (num_samples in Python).")
        num_samples = dataset.num_batches * dataset.batch_size
    total = checks.count("num_samples", num_samples, 1, MAX_INDEX)
    target = Path(path).expanduser().resolve()
    check_target(target, overwrite)
    first = _arrays(dataset, 0, keys)
    check_room(target, total * sum(array[0].nbytes for array in first.values()))
    skeleton = Skeleton()
    with h5py.File(skeleton, "w") as plan:
        plan.attrs.update(_facts(dataset, total, recipe))
        _add_grid(plan, dataset)
        offsets = {name: _add_entry(plan, name, array, total) for name, array in first.items()}
    with whole_file(target, overwrite) as file, tqdm(total=total, unit=" samples", disable=not progress) as bar:
        for index, start in enumerate(range(0, total, dataset.batch_size)):
            count = min(dataset.batch_size, total - start)
            for name, array in (_arrays(dataset, index, list(first)) if index else first).items():
                if (array.shape, array.dtype) != (first[name].shape, first[name].dtype):
                    raise ValueError(
                        f"{name!r} is {array.dtype} {list(array.shape)} in batch {index}, unlike in batch 0. "
                        "Give it one type and shape, or leave it out of keys."
                    )
                file.seek(offsets[name] + start * array[0].nbytes)
                file.write(np.ascontiguousarray(array[:count]).data)
            bar.update(count)
        skeleton.write_to(file)


def _facts(dataset: ChannelDataset, total: int, recipe: Mapping[str, Any] | None) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "torchchan_version": __version__,
        "torch_version": str(torch.__version__),
        "device": dataset.layer.device.type,
        "recipe": yaml.safe_dump(dict(recipe or {}), sort_keys=False, allow_unicode=True),
        "seed": np.uint64(dataset.seed),
        "batch_size": dataset.batch_size,
        "num_samples": total,
    }


def _chosen(keys: Sequence[str] | None, present: Sequence[str]) -> list[str]:
    names = list(present if keys is None else dict.fromkeys([keys] if isinstance(keys, str) else keys))
    if not names or not set(names) <= set(present):
        raise ValueError(f"keys={names} must be some of the entries, which are {', '.join(map(str, present))}.")
    return names


def _arrays(dataset: ChannelDataset, index: int, keys: Sequence[str] | None) -> dict[str, np.ndarray]:
    """The entries of one batch that are to be stored."""
    batch, arrays = dataset.batch(index), {}
    for name in _chosen(keys, list(batch)):
        value = batch[name]
        if not isinstance(name, str) or name in ("", ".", _GRID) or "/" in name:
            raise ValueError(f"An entry cannot be stored under the name {name!r}. Rename it in the transform.")
        if not isinstance(value, Tensor) or value.shape[:1] != (dataset.batch_size,):
            raise ValueError(
                f"{name!r} must be a tensor whose first axis is the batch, of {dataset.batch_size}. "
                "Change the transform, or leave it out of keys."
            )
        arrays[name] = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    return arrays


def _add_entry(file: h5py.File, name: str, array: np.ndarray, total: int) -> int:
    """Make room for an entry, and return its offset in bytes."""
    dtype = np.uint8 if array.dtype == bool else array.dtype  # MATLAB reads h5py's own booleans as cells of text.
    store = reserve(file, name, (total, *array.shape[1:]), dtype)
    store.attrs["dtype"] = array.dtype.name
    if name in _UNITS:
        store.attrs["unit"] = _UNITS[name]
    if name == "h" and array.ndim in _H_AXES:
        store.attrs["axes"] = _H_AXES[array.ndim]
    return store.id.get_offset() or 0


def _add_grid(file: h5py.File, dataset: ChannelDataset) -> None:
    grid, group = dataset.layer.grid, file.create_group(_GRID)
    frequencies = (np.arange(grid.num_subcarriers) - grid.num_subcarriers // 2) * grid.subcarrier_spacing
    group.create_dataset("frequencies", data=frequencies).attrs["unit"] = "Hz"
    group.create_dataset("times", data=np.arange(grid.num_symbols) * grid.symbol_duration).attrs["unit"] = "s"


class HDF5Dataset(Dataset[Batch]):
    """The samples in a file from `torchchan generate`. Each is a dict of tensors, read when it is asked for.

    A slice gives a batch. It works in DataLoader workers, each of which opens the file for itself.

    Args:
        path: of the file.
        keys: the entries to read; all by default.

    Attributes:
        recipe: the config that made the file, which `torchchan.config.load` takes; empty if it had none.
        seed, torchchan_version, format_version: as stored.
        frequencies, times: of the grid, in Hz from the carrier and in s.
    """

    def __init__(self, path: str | os.PathLike[str], keys: Sequence[str] | None = None) -> None:
        self.path = Path(path).expanduser().absolute()
        with self._open() as file:
            facts = file.attrs
            if facts.get("format") != FORMAT:
                raise ValueError(f"{self.path} is not a torchchan dataset. Write it with torchchan generate.")
            self.format_version = int(facts["format_version"])
            if self.format_version > FORMAT_VERSION:
                raise ValueError(
                    f"{self.path} has format version {self.format_version}, and this torchchan reads up to "
                    f"{FORMAT_VERSION}. Upgrade torchchan."
                )
            self.recipe: dict[str, Any] = yaml.safe_load(facts["recipe"])
            self.seed, self.torchchan_version = int(facts["seed"]), str(facts["torchchan_version"])
            self.frequencies, self.times = (torch.from_numpy(file[_GRID][name][:]) for name in ("frequencies", "times"))
            self._length = int(facts["num_samples"])
            names = _chosen(keys, [name for name, item in file.items() if isinstance(item, h5py.Dataset)])
            self._dtypes = {name: file[name].attrs.get("dtype", file[name].dtype) for name in names}
        self._stamp = self._current_stamp()
        self._stores: dict[str, h5py.Dataset] = {}
        self._pid: int | None = None

    def _open(self) -> h5py.File:
        if not self.path.is_file():
            raise FileNotFoundError(f"{self.path} is not a file. Write it with torchchan generate.")
        try:
            return h5py.File(self.path, "r")
        except OSError as error:
            if error.errno:
                raise
            raise ValueError(f"{self.path} is not an HDF5 file, or is incomplete: {error}") from None

    def _current_stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int | slice) -> Batch:
        if not isinstance(index, slice):
            index = operator.index(index)
            if not -self._length <= index < self._length:
                raise IndexError(f"index={index} is outside the file's {self._length} samples.")
        if self._pid != os.getpid():  # An HDF5 handle does not survive a fork.
            if self._current_stamp() != self._stamp:
                raise OSError(f"{self.path} has changed since this HDF5Dataset was made. Make a new one.")
            file = self._open()
            self._stores, self._pid = {name: file[name] for name in self._dtypes}, os.getpid()
        return {
            name: torch.from_numpy(np.asarray(store[index], self._dtypes[name])) for name, store in self._stores.items()
        }

    def close(self) -> None:
        """Let go of the file. The next read opens it again."""
        self._stores, self._pid = {}, None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stores": {}, "_pid": None}

    def __repr__(self) -> str:
        return f"HDF5Dataset({str(self.path)!r}, {self._length} samples of {', '.join(self._dtypes)})"

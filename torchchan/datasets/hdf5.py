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
from torch.utils.data import Dataset

from .._core import checks
from .foreign import BoundedLoader, as_foreign
from .saving import FORMAT, FORMAT_VERSION, GRID, SETUP, chosen, save
from .stream import Batch, ChannelDataset

_MAX_TABLE_BYTES = 2**30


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
    """Write epoch 0 of a dataset, with its grid, carrier and arrays. The file appears only once it is complete.

    Args:
        dataset: the stream to freeze.
        path: of the file. A name that ends in `.mat` gives a MAT file for MATLAB and Octave instead of HDF5.
        num_samples: how many to write; all of a finite dataset by default.
        keys: the entries of each batch to keep; all by default.
        recipe: the config that built the dataset, from `torchchan.config.read`, to keep in the file.
        overwrite: whether to replace an existing file.
        progress: whether to show a progress bar.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))
        >>> tc.datasets.save_hdf5(tc.ChannelDataset(layer, batch_size=4, num_batches=2), "channels.h5")
        >>> stored = tc.datasets.HDF5Dataset("channels.h5")
        >>> len(stored), stored[0]["h"].shape, stored.setup["carrier_frequency"]
        (8, torch.Size([1, 1, 14, 132]), 3500000000.0)
    """
    save(dataset, path, num_samples, keys, recipe, overwrite, progress)


class HDF5Dataset(Dataset[Batch]):
    """The samples in a file from `torchchan generate`. Each is a dict of tensors, read when it is asked for.

    `stored[0]` is a sample, whose entries have the shapes and units of the stream's without the batch axis, and a slice
    such as `stored[:8]` is a batch. It works in DataLoader workers, each of which opens the file for itself. A file
    that refers to other files is refused.

    Args:
        path: of the file.
        keys: the entries to read; all by default.
        trust: lets the file's recipe import modules and name any class, function or file, as your own configs may.
            Without it, the recipe builds only torchchan's classes and subclasses of them that are already imported.

    Attributes:
        recipe: the config that made the file, which `torchchan.config.load` takes; empty if it had none.
        setup: the layer's `"carrier_frequency"` in Hz, `"direction"`, `"bs_array"`, `"ut_array"` and more, as nested
            dicts; empty if the file has none.
        seed: of the stream.
        torchchan_version: that wrote the file.
        format_version: of the file.
        frequencies: `[subcarrier]`, of the grid, in Hz from the carrier.
        times: `[symbol]`, of the grid, in s.
    """

    def __init__(self, path: str | os.PathLike[str], keys: Sequence[str] | None = None, *, trust: bool = False) -> None:
        self.path = Path(path).expanduser().absolute()
        checks.instance("trust", trust, bool, "True")
        with self._open() as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise ValueError(f"{self.path} is not a torchchan dataset. Write it with torchchan generate.")
            try:
                self._read_facts(file, trust)
            except (KeyError, TypeError, AttributeError, RecursionError, yaml.YAMLError) as error:
                raise ValueError(f"{self.path} is damaged: {' '.join(str(error).split())}") from None
            names = chosen(keys, [name for name, item in file.items() if isinstance(item, h5py.Dataset)])
            self._dtypes = {name: file[name].attrs.get("dtype", file[name].dtype) for name in names}
        self._stamp = self._current_stamp()
        self._stores: dict[str, h5py.Dataset] = {}
        self._pid: int | None = None

    def _read_facts(self, file: h5py.File, trust: bool) -> None:
        facts = file.attrs
        self.format_version = int(facts["format_version"])
        if self.format_version > FORMAT_VERSION:
            raise ValueError(
                f"{self.path} has format version {self.format_version}, and this torchchan reads up to "
                f"{FORMAT_VERSION}. Upgrade torchchan."
            )
        recipe = dict(yaml.load(facts["recipe"], BoundedLoader))
        self.recipe: dict[str, Any] = recipe if trust else as_foreign(recipe)
        self.seed, self.torchchan_version = int(facts["seed"]), str(facts["torchchan_version"])
        grid = _read_group(file[GRID])
        self.frequencies, self.times = torch.from_numpy(grid["frequencies"]), torch.from_numpy(grid["times"])
        self.setup = _read_group(file[SETUP]) if isinstance(file.get(SETUP), h5py.Group) else {}
        self._length = int(facts["num_samples"])

    def _open(self) -> h5py.File:
        if not self.path.is_file():
            raise FileNotFoundError(f"{self.path} is not a file. Write it with torchchan generate.")
        try:
            file = h5py.File(self.path, "r")
        except OSError as error:
            if error.errno:
                raise
            hint = " Read a MAT file with torchchan.io.read_channels." * (self.path.suffix.lower() == ".mat")
            raise ValueError(f"{self.path} is not an HDF5 file, or is incomplete: {error}.{hint}") from None
        if (name := _leading_outside(file)) is not None:
            file.close()
            raise ValueError(
                f"{self.path} takes {name!r} from another file, by an external link, external storage or a virtual "
                "dataset. That could be any file on this machine, so it is refused. Ask for a file that holds its data."
            )
        return file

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


def _leading_outside(file: h5py.File) -> str | None:
    """The name of something in a file that would be read from another one. No link is followed to find it."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    for name, kind in links:
        item = file[name] if kind == h5py.h5l.TYPE_HARD else None
        stored_elsewhere = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
        if stored_elsewhere or kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            return name.decode(errors="replace")
    return None


def _read_group(group: h5py.Group) -> dict[str, Any]:
    """A group's attributes, tables and groups as nested dicts."""
    items: list[tuple[str, Any]] = [("", group)]
    group.visititems(lambda name, item: items.append((name, item)))  # Each once, even if links form a loop
    if sum(item.nbytes for _, item in items if isinstance(item, h5py.Dataset)) > _MAX_TABLE_BYTES:
        raise ValueError(f"{group.name} in {group.file.filename} is past the limit of {_MAX_TABLE_BYTES:,} bytes.")
    found: dict[str, Any] = {}
    for path, item in items:
        if isinstance(item, h5py.Dataset):
            found[path] = item[()]
        else:
            found[path] = {
                key: value.item() if isinstance(value, np.generic) else value for key, value in item.attrs.items()
            }
        if path:
            parent, _, name = path.rpartition("/")
            found[parent][name] = found[path]
    return found[""]

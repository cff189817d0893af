"""Freezing a stream to a file. docs/datasets.md defines the formats."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import torch
import yaml
from torch import Tensor
from tqdm import tqdm

from .._core import checks
from .._version import __version__
from .atomic import check_room, check_target, whole_file
from .description import H_AXES, UNITS, describe_grid, describe_setup
from .matlab import MatWriter
from .ranks import ALONE, Ranks
from .skeleton import Skeleton, reserve
from .stream import MAX_INDEX, ChannelDataset

FORMAT = "torchchan-dataset"
FORMAT_VERSION = 1
GRID, SETUP = "grid", "setup"

Arrays = dict[str, np.ndarray]


def save(
    dataset: ChannelDataset,
    path: str | os.PathLike[str],
    num_samples: int | None,
    keys: Sequence[str] | None,
    recipe: Mapping[str, Any] | None,
    overwrite: bool,
    progress: bool,
    team: Ranks = ALONE,
) -> None:
    """As `save_hdf5`. The ranks of `team` make the batches in turn, and only rank 0 touches the disk."""
    checks.instance("dataset", dataset, ChannelDataset, "tc.ChannelDataset(layer, batch_size=128, num_batches=10)")
    if num_samples is None:
        if dataset.num_batches is None:
            raise ValueError("The dataset is endless. Set its num_batches, or pass --samples (num_samples in Python).")
        num_samples = dataset.num_batches * dataset.batch_size
    total = checks.count("num_samples", num_samples, 1, MAX_INDEX)
    num_batches = -(-total // dataset.batch_size)
    if team.rank:
        for index in range(team.rank, num_batches, team.size):
            team.send(_arrays(dataset, index, keys), 0)
        return
    target = Path(path).expanduser().resolve()
    check_target(target, overwrite)
    first = _arrays(dataset, 0, keys)
    check_room(target, total * sum(array[0].nbytes for array in first.values()))
    kind = MatWriter if Path(path).suffix.lower() == ".mat" else _HDF5Writer
    described = describe_grid(dataset.layer), describe_setup(dataset.layer)
    writer = kind(first, total, _facts(dataset, total, recipe), *described)
    with whole_file(target, overwrite) as file, tqdm(total=total, unit=" samples", disable=not progress) as bar:
        for index, arrays in enumerate(_in_order(dataset, first, num_batches, team)):
            start = index * dataset.batch_size
            writer.write(file, start, {name: array[: total - start] for name, array in arrays.items()})
            bar.update(min(dataset.batch_size, total - start))
        writer.finish(file)


def chosen(keys: Sequence[str] | None, present: Sequence[str]) -> list[str]:
    """The names that `keys` picks from those present."""
    names = list(present if keys is None else dict.fromkeys([keys] if isinstance(keys, str) else keys))
    if not names or not set(names) <= set(present):
        raise ValueError(f"keys={names} must be some of the entries, which are {', '.join(map(str, present))}.")
    return names


def _in_order(dataset: ChannelDataset, first: Arrays, num_batches: int, team: Ranks) -> Iterator[Arrays]:
    """Every batch, made here or received, with the entries, types and shapes of the first."""
    yield first
    for index in range(1, num_batches):
        maker = index % team.size
        arrays = team.receive(maker) if maker else _arrays(dataset, index, list(first))
        for name in chosen(list(first), list(arrays)):
            if (arrays[name].shape, arrays[name].dtype) != (first[name].shape, first[name].dtype):
                raise ValueError(
                    f"{name!r} is {arrays[name].dtype} {list(arrays[name].shape)} in batch {index}, unlike in batch 0. "
                    "Give it one type and shape, or leave it out of keys."
                )
        yield {name: arrays[name] for name in first}


def _arrays(dataset: ChannelDataset, index: int, keys: Sequence[str] | None) -> Arrays:
    """The entries of one batch that are to be stored."""
    batch, arrays = dataset.batch(index), {}
    for name in chosen(keys, list(batch)):
        value = batch[name]
        if not isinstance(name, str) or name in ("", ".", GRID, SETUP) or "/" in name:
            raise ValueError(f"An entry cannot be stored under the name {name!r}. Rename it in the transform.")
        if not isinstance(value, Tensor) or value.shape[:1] != (dataset.batch_size,):
            raise ValueError(
                f"{name!r} must be a tensor whose first axis is the batch, of {dataset.batch_size}. "
                "Change the transform, or leave it out of keys."
            )
        arrays[name] = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    return arrays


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


class _HDF5Writer:
    """Puts each batch straight at its place in the file. Its arguments are those of `MatWriter`."""

    def __init__(self, first: Arrays, total: int, facts: dict[str, Any], grid: Arrays, setup: dict[str, Any]) -> None:
        self._skeleton = Skeleton()
        with h5py.File(self._skeleton, "w") as plan:
            plan.attrs.update(facts)
            for (name, values), unit in zip(grid.items(), ("Hz", "s"), strict=True):
                plan.create_dataset(f"{GRID}/{name}", data=values).attrs["unit"] = unit
            _add_group(plan, SETUP, setup)
            self._offsets = {name: _add_entry(plan, name, array, total) for name, array in first.items()}

    def write(self, file: BinaryIO, start: int, arrays: Arrays) -> None:
        for name, array in arrays.items():
            file.seek(self._offsets[name] + start * array[0].nbytes)
            file.write(np.ascontiguousarray(array).data)

    def finish(self, file: BinaryIO) -> None:
        self._skeleton.write_to(file)


def _add_group(parent: h5py.Group, name: str, facts: dict[str, Any]) -> None:
    """Dicts become groups, tables datasets, and the rest attributes."""
    group = parent.create_group(name)
    for key, value in facts.items():
        if isinstance(value, dict):
            _add_group(group, key, value)
        elif np.ndim(value) > 1:
            group.create_dataset(key, data=value)
        else:
            group.attrs[key] = value


def _add_entry(file: h5py.File, name: str, array: np.ndarray, total: int) -> int:
    """Make room for an entry, and return its offset in bytes."""
    dtype = np.uint8 if array.dtype == bool else array.dtype  # MATLAB reads h5py's own booleans as cells of text.
    store = reserve(file, name, (total, *array.shape[1:]), dtype)
    store.attrs["dtype"] = array.dtype.name
    if name in UNITS:
        store.attrs["unit"] = UNITS[name]
    if name == "h" and array.ndim in H_AXES:
        store.attrs["axes"] = H_AXES[array.ndim]
    return store.id.get_offset() or 0

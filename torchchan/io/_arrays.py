"""Named arrays of numbers in `.npy`, `.npz`, `.mat` and HDF5 files. Nothing is unpickled, and no link is followed."""

import contextlib
import functools
import math
import os
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
from numpy.lib import format as npy
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadError

from ._text import FileFormatError, FilePath, existing_file, fault

MAX_ARRAY_BYTES = 2**36
_MAX_MEMBERS = 10_000
"""Of a cell array or struct, for its members to be listed."""
_MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_DAMAGE = (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, ArithmeticError, SyntaxError)
_LIBRARY_ERRORS = (
    *_DAMAGE,
    UnboundLocalError,
    MatReadError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)
_PART_ORDERS = (("real", "imag"), ("imag", "real"))

Index = tuple[slice, ...]


class Entry(NamedTuple):
    """An array in a file, with the shape that its writer saw. `load` is None for anything but numbers.

    With `lazy`, only the part that `load` is asked for comes into memory.
    """

    shape: tuple[int, ...]
    kind: str
    itemsize: int = 0
    load: Callable[[Index], np.ndarray] | None = None
    lazy: bool = False


class ArrayFile:
    """The arrays of one file, whose format is told from its content. `wanted` names those that will be read."""

    def __init__(self, path: FilePath, wanted: Collection[object] = (None,)) -> None:
        self.path = existing_file(path)
        with self.path.open("rb") as file:
            start = file.read(128)
        self.from_matlab = start.startswith(b"MATLAB") or start[126:] in (b"IM", b"MI")
        with self._reading():
            if start.startswith(npy.MAGIC_PREFIX):
                self.entries = _npy_entries(self.path)
            elif start.startswith(b"PK"):
                self.entries = _npz_entries(self.path)
            elif start.startswith((b"\x89HDF", b"MATLAB 7.3")) or h5py.is_hdf5(self.path):
                self.entries = _hdf5_entries(self.path, self.from_matlab)
            elif self.from_matlab:
                self.entries = _mat_entries(self.path, wanted)
            else:
                hint = " In Octave, write it with save('-v7', ...)." if b"Octave" in start[:20] else ""
                raise fault(self.path, f"this is not a .npy, .npz, .mat (v5 to v7.3) or HDF5 file.{hint}")

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Name the file in whatever the libraries raise about a damaged one."""
        try:
            yield
        except (FileFormatError, PermissionError):
            raise
        except MemoryError:
            raise fault(self.path, "an array in it does not fit into memory, or its size is damaged.") from None
        except _LIBRARY_ERRORS as error:
            raise fault(self.path, f"the file is damaged or cut short ({error}).") from error

    def contents(self) -> str:
        """What the file holds, for a message."""
        listed = [f"{name!r} {list(entry.shape)} {entry.kind}" for name, entry in self.entries.items()]
        more = f", and {len(listed) - 30} more" if len(listed) > 30 else ""
        return f"It holds {', '.join(listed[:30]) or 'no arrays'}{more}."

    def find(self, key: str | None) -> str:
        """The name of the numeric array `key`, or of the only one that holds more than a single number."""
        numeric = [name for name, entry in self.entries.items() if entry.load is not None]
        if key is None:
            found = numeric if len(numeric) == 1 else [n for n in numeric if math.prod(self.entries[n].shape) > 1]
            if len(found) != 1:
                raise fault(self.path, f"pass key to say which array of numbers to read. {self.contents()}")
            return found[0]
        if not isinstance(key, str):
            raise TypeError(f"key={key!r} must be the name of an array in {self.path}. {self.contents()}")
        name = key.lstrip("/")
        found = [name] if name in self.entries else [other for other in numeric if other.lower() == name.lower()]
        if len(found) != 1 or found[0] not in numeric:
            raise fault(self.path, f"key={key!r} names no array of numbers. {self.contents()}")
        return found[0]

    def read(self, name: str, index: Index = ()) -> np.ndarray:
        """The array that `find` named, or the part of it that `index` slices out of its leading axes."""
        entry = self.entries[name]
        assert entry.load is not None
        index += (slice(None),) * (len(entry.shape) - len(index))
        shape = [len(range(size)[part]) for size, part in zip(entry.shape, index, strict=True)]
        check_fits(
            self.path, f"{name!r} {list(entry.shape)}", math.prod(shape if entry.lazy else entry.shape) * entry.itemsize
        )
        with self._reading():
            values = entry.load(index)
        if values.dtype.names is None:
            return values
        if values.dtype.names[0] == "real" and values.dtype["real"] in (np.float32, np.float64):
            return values.view(f"c{values.itemsize}")  # MATLAB's complex numbers
        return values["real"] + values["imag"] * np.complex64(1j)


def check_fits(path: Path, what: str, size: int) -> None:
    """Refuse to load `size` bytes that are past the limit or past this machine's memory."""
    limit, name = MAX_ARRAY_BYTES, "the limit"
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        if 0 < (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) < limit:
            limit, name = memory, "this machine's memory"
    if size > limit:
        raise fault(
            path, f"{what} takes {size / 2**30:,.1f} GiB, past {name} of {limit / 2**30:,.1f} GiB. Read a part."
        )


def _entry(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[Index], np.ndarray], lazy: bool = False) -> Entry:
    if dtype.names is not None and sorted(dtype.names) == ["imag", "real"]:
        part = dtype["real"]
        if part.kind in "iuf" and dtype in [np.dtype([(name, part) for name in order]) for order in _PART_ORDERS]:
            return Entry(shape, "complex", dtype.itemsize, load, lazy)
    if dtype.kind in "iufc":
        return Entry(shape, dtype.name, dtype.itemsize, load, lazy)
    return Entry(shape, "Python objects, which are not unpickled" if dtype.hasobject else dtype.name)


def _part(whole: np.ndarray, index: Index) -> np.ndarray:
    """A part that does not keep the whole alive."""
    part = np.asarray(whole[index])
    return part if part.size == whole.size else part.copy()


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _npy_entries(path: Path) -> dict[str, Entry]:
    def load(index: Index) -> np.ndarray:
        if all(part == slice(None) for part in index):
            return np.load(path, allow_pickle=False)
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])

    with path.open("rb") as file:
        return {path.stem: _entry(*_npy_header(file), load, lazy=True)}


def _npz_entries(path: Path) -> dict[str, Entry]:
    def load(member: str, index: Index) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return _part(npy.read_array(file, allow_pickle=False), index)

    entries = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    entries[member[:-4]] = _entry(*_npy_header(file), functools.partial(load, member))
            elif member.endswith(".pkl"):
                entries[member] = Entry((), "a pickle, which is not opened")
    return entries


def _mat_entries(path: Path, wanted: Collection[object]) -> dict[str, Entry]:
    """MAT files up to v7. A struct's field is "name/field", and a cell "name/0", counted down the columns."""

    def load(name: str, index: Index = ()) -> np.ndarray:
        with path.open("rb") as file:
            return _part(loadmat(file, variable_names=[name])[name], index)

    def add_members(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names is None and not value.dtype.hasobject:
            entries[name] = _entry(value.shape, value.dtype, functools.partial(_part, value))
            return
        entries[name] = Entry(value.shape, "cell" if value.dtype.names is None else "struct")
        for place, item in enumerate(value.ravel("F")[:_MAX_MEMBERS]):
            if value.dtype.names is None:
                add_members(f"{name}/{place}", item)
            for field in value.dtype.names or ():
                add_members(f"{name}/{field}" if value.size == 1 else f"{name}/{place}/{field}", item[field])

    entries: dict[str, Entry] = {}
    with path.open("rb") as file:
        variables = whosmat(file)
    plain = [name for name, _, kind in variables if kind in _MATLAB_NUMBERS]
    look_inside = not all(name in plain for name in wanted)  # Cells and structs can only be listed by loading them.
    for name, shape, kind in variables:
        entries[name] = Entry(shape, kind)
        if kind in _MATLAB_NUMBERS:  # The header does not say whether it is complex.
            entries[name] = Entry(shape, kind, 2 * np.dtype(kind).itemsize, functools.partial(load, name))
        elif look_inside and kind in ("cell", "struct") and math.prod(shape) <= _MAX_MEMBERS:
            check_fits(path, "the file", path.stat().st_size)
            add_members(name, load(name))
    return entries


def _hdf5_entries(path: Path, from_matlab: bool) -> dict[str, Entry]:
    """HDF5. MAT v7.3 and Octave's HDF5 store their axes in reverse."""

    def load(name: str, reverse: bool, index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[name][index[::-1]]).T if reverse else np.asarray(file[name][index])

    def add(name: str, item: Any, follow_cells: bool = True) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):
            return
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        from_octave = "OCTAVE_NEW_FORMAT" in item.parent.attrs  # A variable is a group with a type and a value.
        if from_octave and not name.endswith("/value"):
            return
        name = re.sub(r"/value(?=/|$)", "", name) if from_octave else name
        reverse = from_matlab or from_octave or bool(kind)
        shape = item.shape[::-1] if reverse else item.shape
        if item.is_virtual or item.external:
            entries[name] = Entry(shape, "data in another file, which is not opened")
        elif kind and (kind not in _MATLAB_NUMBERS or "MATLAB_empty" in item.attrs):
            entries[name] = Entry(shape, kind)
            if kind == "cell" and follow_cells and h5py.check_ref_dtype(item.dtype) and item.size <= _MAX_MEMBERS:
                for place, reference in enumerate(item[()].ravel()):
                    add(f"{name}/{place}", item.file[reference], False)
        else:
            entries[name] = _entry(shape, item.dtype, functools.partial(load, item.name, reverse), lazy=True)

    entries: dict[str, Entry] = {}
    with h5py.File(path, "r") as file:
        file.visititems(add)  # It visits what the file itself holds, and follows no link.
    return entries

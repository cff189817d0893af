"""Frequency responses from `.mat`, `.npy`, `.npz` and HDF5 files."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .._core import checks
from ._arrays import ArrayFile
from ._text import FilePath, fault
from .stored import AXES, StoredChannels

_PARTS, _SKIPPED = "re_im", "_"


def read_channels(
    path: FilePath,
    axes: str | Sequence[str] | None = None,
    *,
    key: str | tuple[str, str] | None = None,
    carrier_frequency: float | None = None,
    subcarrier_spacing: float | None = None,
    symbol_duration: float | None = None,
    samples: slice | None = None,
) -> StoredChannels:
    """Read frequency responses as a sampler. Called with the path alone, it lists what the file holds.

    The content tells `.mat` (v5 to v7.3), `.npy`, `.npz` and HDF5 apart. Nothing is unpickled.

    Args:
        path: the file. An array may take up to 64 GiB, if this machine has that much memory.
        axes: the name of each axis, in the order that the file's writer saw, such as `"sample bs_port subcarrier"`.
            The names are `sample`, `bs`, `ut`, `bs_port`, `ut_port`, `symbol` and `subcarrier`, and any may be left
            out. `re_im` is an axis with the real and the imaginary part, and `_` one of length 1.
        key: the array's name, if there are several, or the names of a real and an imaginary array. `"data/H"` is a
            member of a group or a struct, and `"H/0"` the first of a cell array.
        carrier_frequency: in Hz. It is required.
        subcarrier_spacing: in Hz. It is required. Frequencies ascend, and subcarrier `count // 2` is at the carrier.
        symbol_duration: the time between symbols in s. By default that of NR with the normal prefix.
        samples: read only this slice of the samples. From HDF5, MAT v7.3 and `.npy`, the rest takes no memory.

    Returns:
        A sampler, whose `layer()` returns the stored values.

    Raises:
        FileFormatError: if the file is damaged, or does not hold what the arguments say.

    Example:
        >>> import numpy as np
        >>> np.save("h.npy", np.ones((100, 32, 48), np.complex64))
        >>> stored = tc.io.read_channels(
        ...     "h.npy", "sample bs_port subcarrier", carrier_frequency=3.5e9, subcarrier_spacing=30e3
        ... )
        >>> stored.layer("downlink").response(stored(8)).shape
        torch.Size([8, 1, 1, 1, 32, 1, 48])
    """
    wanted: list[Any] = list(key) if isinstance(key, (tuple, list)) and len(key) == 2 else [key]
    file = ArrayFile(path, wanted)
    keys = [file.find(name) for name in wanted]
    if axes is None or carrier_frequency is None or subcarrier_spacing is None:
        raise fault(
            file.path,
            "pass axes, such as 'sample bs_port subcarrier', carrier_frequency and subcarrier_spacing. "
            + file.contents(),
        )
    names = _axis_names(axes)
    shape = file.entries[keys[0]].shape
    if file.entries[keys[-1]].shape != shape:
        raise fault(file.path, f"the real and the imaginary part differ in shape. {file.contents()}")
    sizes = shape + (1,) * (len(names) - len(shape)) * file.from_matlab  # MATLAB drops axes of length 1 at the end.
    if len(sizes) != len(names) or 0 in sizes:
        raise fault(file.path, f"{keys[0]!r} has shape {list(shape)}, and axes names {len(names)}: {' '.join(names)}.")
    for name, size in zip(names, sizes, strict=True):
        if size != {_PARTS: 2, _SKIPPED: 1}.get(name, size):
            raise fault(file.path, f"the axis {name!r} has the length {size} in {keys[0]!r} {list(shape)}.")

    index = _sample_index(samples, names, sizes)[: len(shape)]
    parts = [file.read(name, index) for name in keys]
    parts = [part.reshape(part.shape + sizes[len(shape) :]) for part in parts]
    if _PARTS in names:
        parts = [half for part in parts for half in np.moveaxis(part, names.index(_PARTS), 0)]
        names.remove(_PARTS)
    if len(parts) > 2 or (len(parts) == 2 and any(part.dtype.kind == "c" for part in parts)):
        raise fault(file.path, f"{keys[0]!r} is complex already. Leave out {_PARTS!r} or the second key.")
    if len(parts) == 1 and parts[0].dtype.kind != "c":
        raise fault(
            file.path,
            f"{keys[0]!r} is real. Name the axis of its real and imaginary parts {_PARTS!r}, or pass two names as key. "
            "For CsiNet's layout, call read_csinet.",
        )
    values = _joined([_in_order(part, names) for part in parts])
    if not np.isfinite(values.sum()):
        raise fault(file.path, f"{keys[0]!r} holds NaN or infinity. Replace them, by 0 where there is no channel.")
    return StoredChannels(
        torch.from_numpy(values),
        carrier_frequency=carrier_frequency,
        subcarrier_spacing=subcarrier_spacing,
        symbol_duration=symbol_duration,
        copy=False,
    )


def _axis_names(axes: str | Sequence[str]) -> list[str]:
    words = re.findall(r"[^\s,]+", axes) if isinstance(axes, str) else axes
    words = checks.instances("axes", words, str, "'sample'")
    names = [checks.choice("axes", word, (*AXES, _PARTS, _SKIPPED)) for word in words]
    if repeated := [name for name in names if name != _SKIPPED and names.count(name) > 1]:
        raise ValueError(f"axes names {repeated[0]!r} twice. Name each axis once.")
    return names


def _sample_index(samples: slice | None, names: list[str], sizes: tuple[int, ...]) -> tuple[slice, ...]:
    if samples is None:
        return ()
    if "sample" not in names:
        raise ValueError("samples slices the axis 'sample', and axes names none.")
    axis = names.index("sample")
    chosen = range(sizes[axis])[checks.instance("samples", samples, slice, "slice(0, 1000)")]
    if not chosen or chosen.step < 0:
        raise ValueError(f"samples={samples} must choose some of the {sizes[axis]:,} samples, in ascending order.")
    return (*[slice(None)] * axis, slice(chosen.start, chosen.stop, chosen.step))


def _in_order(values: np.ndarray, names: list[str]) -> np.ndarray:
    """A view with all of `AXES`, in their order."""
    values = values[(*(0 if name == _SKIPPED else slice(None) for name in names), ...)]
    kept = [name for name in names if name != _SKIPPED]
    kept += [name for name in AXES if name not in kept]
    return values[(..., *[None] * (len(AXES) - values.ndim))].transpose([kept.index(name) for name in AXES])


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """One contiguous complex array, in single precision unless the file has more."""
    wide = any(part.real.itemsize > (4 if part.dtype.kind in "fc" else 2) for part in parts)
    dtype = np.complex128 if wide else np.complex64
    if len(parts) == 1:
        return np.require(parts[0], dtype, ("C", "W"))
    values = np.empty(parts[0].shape, dtype)
    values.real, values.imag = parts
    return values

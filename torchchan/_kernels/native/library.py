"""Finding the compiled kernels for this CPU, and calling them on tensors."""

import contextlib
import ctypes
import functools
import os
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from . import build

SWITCH = "TORCHCHAN_NATIVE"
_AXES = 7
"""Of `Tensor` in support.h."""
_ADDRESS, _LAYOUT = struct.Struct("q"), struct.Struct(f"{2 * _AXES}q")
_ABSENT = bytes(_ADDRESS.size + _LAYOUT.size)
_operators = torch.library.Library("torchchan", "FRAGMENT")

Argument = tuple[Tensor | None, tuple[int, ...], torch.dtype]
"""A tensor or None, the shape to which it must broadcast, and the dtype that it must have."""


def _load() -> tuple[dict[str, ctypes.CDLL], str]:
    """The libraries that this CPU can run, the widest first, and why there is none if so."""
    names = list(build.FLAGS)
    widest = torch.backends.cpu.get_cpu_capability().lower()
    found, reason = {}, "they were not built, which takes GCC or Clang when torchchan is installed"
    for name in names[names.index(widest) if widest in names else -1 :]:
        if not (path := build.FOLDER / build.library_name(name)).exists():
            continue
        try:
            library = ctypes.CDLL(str(path))
        except OSError as error:
            reason = f"they cannot be loaded ({error})"
            continue
        library.checksum.restype = ctypes.c_uint32
        if library.checksum() == build.checksum():
            found[name] = library
        else:
            reason = "they were built from other sources, so install torchchan again"
    return found, reason


LIBRARIES, _REASON = _load()
_switched_off = os.environ.get(SWITCH, "").strip().lower() in ("0", "false", "no", "off")
instructions = None if _switched_off else next(iter(LIBRARIES), None)
"""The instruction set in use; None in pure PyTorch."""
_was_forked = False


def _note_fork() -> None:
    global _was_forked
    _was_forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def status() -> str:
    """One sentence on whether a CPU runs the native kernels, and why not if it does not."""
    if instructions is not None:
        return f"The native CPU kernels are in use ({instructions}). {SWITCH}=0 turns them off."
    return (
        f"A CPU runs pure PyTorch, without the native kernels: {f'{SWITCH} turns them off' if LIBRARIES else _REASON}."
    )


@contextlib.contextmanager
def using(name: str | None) -> Iterator[None]:
    """For tests and benchmarks: run one of `LIBRARIES`, or pure PyTorch."""
    global instructions
    before, instructions = instructions, name
    try:
        yield
    finally:
        instructions = before


def define(name: str, signature: str, kernel: Callable[..., Any], fake: Callable[..., Any]) -> None:
    """Make `torch.ops.torchchan.<name>`. `fake` gives its results without values."""
    _operators.define(name + signature)
    _operators.impl(name, kernel, "CPU")
    torch.library.register_fake(f"torchchan::{name}", fake, lib=_operators)


def call(kernel: str, arguments: Sequence[Argument], numbers: Sequence[float] = ()) -> None:
    """Run a kernel in the precision of its first argument, the result. The C++ code trusts these checks."""
    if not LIBRARIES:
        raise RuntimeError(f"This program calls torchchan's native kernels, but {_REASON}.")
    if (real := arguments[0][2].to_real()) not in (torch.float32, torch.float64):
        raise ValueError(f"A native kernel computes in float32 or float64, not {real}.")
    tensors = []
    for tensor, shape, dtype in arguments:
        if tensor is None:
            tensors.append(_ABSENT)
        elif tensor.dtype is not dtype or not tensor.is_cpu or tensor.is_conj() or tensor.is_neg():
            raise ValueError(f"torchchan::{kernel} takes {dtype} on the CPU, not {tensor.dtype} on {tensor.device}.")
        else:
            tensors += _ADDRESS.pack(tensor.data_ptr()), _layout(tensor.shape, tensor.stride(), shape, dtype)
    function = getattr(LIBRARIES[instructions or next(iter(LIBRARIES))], kernel)
    settings = struct.pack(f"{len(numbers)}d", *numbers)
    if not function(b"".join(tensors), settings, real == torch.float64, torch.get_num_threads(), not _was_forked):
        raise RuntimeError(f"torchchan::{kernel} ran out of memory, or was given an index that is out of range.")


@functools.lru_cache(1024)
def _layout(sizes: tuple[int, ...], strides: tuple[int, ...], shape: tuple[int, ...], dtype: torch.dtype) -> bytes:
    """The sizes and strides of `Tensor` in support.h, once a tensor with these has been broadcast to `shape`."""
    new, padding = len(shape) - len(sizes), (0,) * (_AXES - len(shape))
    if new < 0 or 0 in shape or any(size not in (1, full) for size, full in zip(sizes, shape[new:], strict=True)):
        raise ValueError(f"A native kernel takes the shape {list(shape)}, which is not empty, and not {list(sizes)}.")
    steps = [stride * (1 + dtype.is_complex) * (size > 1) for size, stride in zip(sizes, strides, strict=True)]
    return _LAYOUT.pack(*shape, *padding, *[0] * new, *steps, *padding)

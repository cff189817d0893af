"""Large results without page-fault stalls."""

import contextlib
import math
import weakref
from collections import deque
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from .tracking import is_concrete

_HUGE_PAGE = 2**21
_LARGE = 2**22
_KEPT = 2**18
"""From this many bytes on, the result of a native kernel is worth keeping."""
_MOST_IDLE, _MOST_BLOCKS = 2**29, 32
_NUMPY_TYPES = {torch.float32: "f4", torch.float64: "f8", torch.complex64: "c8", torch.complex128: "c16"}
_CPU = torch.device("cpu")
_idle: deque[np.ndarray] = deque()


def stored(value: Tensor) -> Tensor:
    """The same tensor. Compiled code keeps it in memory, where Inductor would compute it anew for each use."""
    if not is_dynamo_compiling():
        return value
    value = value.contiguous()
    return value.as_strided(value.shape, value.stride())


def is_large(shape: Sequence[int], *inputs: Tensor) -> bool:
    """Whether a result of these inputs, in the type of the first, goes to a kept buffer."""
    return not is_dynamo_compiling() and math.prod(shape) * inputs[0].itemsize >= _LARGE and is_concrete(*inputs)


def large_buffer(shape: Sequence[int], *inputs: Tensor) -> Tensor | None:
    """A buffer for a large CPU result, or None where torch's own allocation is right.

    Touching pages for the first time costs more than the product that fills them, and torch returns large CPU blocks
    to the system at once. So these come from NumPy, which asks Linux for huge pages, and once the last tensor on
    one is gone it waits for the next call, as in torch's CUDA allocator.
    """
    return _kept_buffer(shape, inputs[0].dtype) if is_large(shape, *inputs) else None


def _kept_buffer(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """An uninitialised tensor on a block that is kept for later calls."""
    size = math.prod(shape) * dtype.itemsize
    alignment = _HUGE_PAGE if size >= _LARGE else 64
    block = _idle_block(size + alignment)
    start = -block.ctypes.data % alignment
    array = block[start : start + size].view(_NUMPY_TYPES[dtype]).reshape(shape)
    weakref.finalize(array, _keep, block).atexit = False  # The tensor's storage holds the array.
    return torch.from_numpy(array)


def _idle_block(size: int) -> np.ndarray:
    # Each pop and append is atomic, so other threads and finalisers may come in between.
    with contextlib.suppress(IndexError):
        for _ in range(len(_idle)):
            block = _idle.popleft()
            if block.size == size:
                return block
            _idle.append(block)
    return np.empty(size, np.uint8)


def _keep(block: np.ndarray) -> None:
    if block.size <= _MOST_IDLE:
        _idle.append(block)
    with contextlib.suppress(IndexError):
        while len(_idle) > _MOST_BLOCKS or sum(kept.size for kept in _idle.copy()) > _MOST_IDLE:
            _idle.popleft()


def release() -> None:
    """Return the idle buffers to the system."""
    _idle.clear()


def allocate(shape: Sequence[int], dtype: torch.dtype) -> Tensor:
    """An uninitialised tensor on the CPU, for a kernel that writes all of it."""
    if math.prod(shape) * dtype.itemsize >= _KEPT and dtype in _NUMPY_TYPES:
        return _kept_buffer(shape, dtype)
    return torch.empty(size=shape, dtype=dtype, device=_CPU)

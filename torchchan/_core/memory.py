"""Large results without page-fault stalls."""

import math

import numpy as np
import torch
from torch import Tensor

from .eager import transformed

_HUGE_PAGE = 2**21


def writable(*inputs: Tensor) -> bool:
    """Whether a result of these inputs may be written with `out=`, which no transform or gradient can follow."""
    if torch.compiler.is_compiling() or transformed():
        return False
    return all(type(item) is Tensor and not (item.requires_grad and torch.is_grad_enabled()) for item in inputs)


def _fresh(shape: tuple[int, ...], *inputs: Tensor) -> Tensor | None:
    """A buffer on huge pages for a large CPU result, or None where torch's own allocation is right.

    Touching 4 kB pages for the first time costs more than the product that fills them. NumPy asks Linux for huge
    pages and torch does not.
    """
    like = inputs[0]
    size = math.prod(shape) * like.itemsize
    if torch.compiler.is_compiling() or size < 4 * _HUGE_PAGE or not like.is_cpu or not writable(*inputs):
        return None
    raw = np.empty(size + _HUGE_PAGE, np.uint8)
    start = -raw.ctypes.data % _HUGE_PAGE
    return torch.from_numpy(raw[start : start + size].view(f"c{like.itemsize}").reshape(shape))


def empty(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """An uninitialised complex tensor."""
    buffer = _fresh(shape, like)
    return like.new_empty(shape) if buffer is None else buffer


def bmm(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    """`torch.bmm` of complex tensors."""
    if out is None:
        out = _fresh((left.shape[0], left.shape[1], right.shape[2]), left, right)
    return torch.bmm(left, right) if out is None else torch.bmm(left, right, out=out)


def multiply(left: Tensor, right: Tensor) -> Tensor:
    """The broadcast product of complex tensors with equally many axes."""
    out = None if torch.compiler.is_compiling() else _fresh(tuple(map(max, left.shape, right.shape)), left, right)
    return left * right if out is None else torch.mul(left, right, out=out)

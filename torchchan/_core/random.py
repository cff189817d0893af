"""Random tensors from an explicit generator, or from the global one as with dropout.

Values are drawn in float32 and then cast, so that one seed gives one channel in either precision.

Ranks of a distributed run usually seed their global generators alike. So there, the global generator's bits are hashed
with the rank. Each rank gets values of its own, a seed repeats them, and the generators stay in step.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, distributed

from .hashing import mix

_STEPS = 2**24
"""How many values a uniform float32 takes."""


def _draw(
    kind: Callable[..., Tensor], like: Tensor, generator: torch.Generator | None, *args: object, dtype: torch.dtype
) -> Tensor:
    if generator is None:
        return kind(*args, device=like.device, dtype=dtype)
    if generator.device.type != like.device.type and not like.is_meta:
        raise ValueError(
            f"generator is on {generator.device} but the module is on {like.device}. "
            f"Pass torch.Generator({like.device.type!r})."
        )
    return kind(*args, device=like.device, dtype=dtype, generator=generator)


def _is_shared(generator: torch.Generator | None) -> bool:
    """Whether other ranks may draw the very same values."""
    running = generator is None and distributed.is_available() and distributed.is_initialized()
    return running and distributed.get_world_size() > 1


def _bits(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    bits = _draw(torch.randint, like, generator, -(2**63), 2**63 - 1, shape, dtype=torch.int64)
    return mix(bits, distributed.get_rank()) if _is_shared(generator) else bits


def _unit(bits: Tensor, shift: int) -> Tensor:
    """24 of the bits as a float32 on [0, 1)."""
    return ((bits >> shift) & (_STEPS - 1)).float() / _STEPS


def _as_precise(values: Tensor, like: Tensor) -> Tensor:
    return values.double() if like.dtype in (torch.float64, torch.complex128) else values


def keys(shape: Sequence[int], like: Tensor, generator: torch.Generator | None, high: int = 2**62) -> Tensor:
    """Whole numbers from 0 to `high` - 1, as int64 on the device of `like`."""
    if _is_shared(generator):
        return _bits(shape, like, generator) % high
    return _draw(torch.randint, like, generator, high, shape, dtype=torch.int64)


def uniform(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Uniform on [0, 1), on the device and in the precision of `like`."""
    if _is_shared(generator):
        return _as_precise(_unit(_bits(shape, like, generator), 40), like)
    return _as_precise(_draw(torch.rand, like, generator, shape, dtype=torch.float32), like)


def normal(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Standard normal, on the device and in the precision of `like`."""
    if _is_shared(generator):  # By the method of Box and Muller
        bits = _bits(shape, like, generator)
        return _as_precise((-2 * (1 - _unit(bits, 40)).log()).sqrt() * (2 * math.pi * _unit(bits, 16)).cos(), like)
    return _as_precise(_draw(torch.randn, like, generator, shape, dtype=torch.float32), like)


def angle(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Uniform on [-pi, pi) in 65,536 steps, so that one 64-bit draw gives four. `like` is real."""
    *rest, count = shape
    steps = _bits((*rest, -(-count // 4)), like, generator).view(torch.int16)
    return (steps[..., :count] if count % 4 else steps).to(like.dtype).mul_(math.pi / 2**15)


def between(ends: tuple[float, float], unit: Tensor) -> Tensor:
    """Stretch values on [0, 1) over a range."""
    return ends[0] + (ends[1] - ends[0]) * unit

"""Random tensors from an explicit generator, or from the global one as with dropout.

Values are drawn in float32 and then cast, so that one seed gives one channel in either precision.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from .eager import affine


def _draw(kind: Callable[..., Tensor], shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    if generator is None:
        values = kind(shape, device=like.device, dtype=torch.float32)
    elif generator.device.type != like.device.type and not like.is_meta:
        raise ValueError(
            f"generator is on {generator.device} but the module is on {like.device}. "
            f"Pass torch.Generator({like.device.type!r})."
        )
    else:
        values = kind(shape, device=like.device, dtype=torch.float32, generator=generator)
    return values.double() if like.dtype in (torch.float64, torch.complex128) else values


def uniform(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Uniform on [0, 1), on the device and in the precision of `like`."""
    return _draw(torch.rand, shape, like, generator)


def normal(shape: Sequence[int], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Standard normal, on the device and in the precision of `like`."""
    return _draw(torch.randn, shape, like, generator)


def between(ends: tuple[float, float], unit: Tensor) -> Tensor:
    """Stretch values on [0, 1) over a range."""
    return affine(unit, ends[1] - ends[0], ends[0])

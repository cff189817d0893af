"""Complex factors [size, ..., ray], their Kronecker products, and the sum of those over rays.

Inductor generates no code for complex tensors. So in compiled code a factor is a pair of real tensors, which fuse with
the per-ray work before them. Eager code keeps complex tensors, whose product is one operator and not four.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.compiler import is_compiling

from .._core.geometry import phasor
from . import memory, products
from .tracking import is_concrete


class Parts:
    """The real and the imaginary part of a factor, with as much of a tensor's interface as products need."""

    def __init__(self, real: Tensor, imag: Tensor) -> None:
        self.real, self.imag = real, imag

    @property
    def shape(self) -> torch.Size:
        return self.real.shape

    def each(self, change: Callable[[Tensor], Tensor]) -> "Parts":
        return Parts(change(self.real), change(self.imag))

    def unsqueeze(self, dim: int) -> "Parts":
        return self.each(lambda part: part.unsqueeze(dim))

    def flatten(self, start: int, end: int) -> "Parts":
        return self.each(lambda part: part.flatten(start, end))


Factor = Tensor | Parts


def factor_of(real: Tensor, imag: Tensor) -> Factor:
    """The factor with these parts."""
    return Parts(real, imag) if is_compiling() else torch.complex(real, imag)


def as_complex(factor: Factor) -> Tensor:
    """A factor as one complex tensor."""
    return factor if isinstance(factor, Tensor) else torch.complex(factor.real, factor.imag)


def cos_and_sin(phase: Tensor) -> Tensor:
    """The cosine and the sine, on a new first axis."""
    if not is_concrete(phase):
        return torch.stack((phase.cos(), phase.sin()))
    result = phase.new_empty(2, *phase.shape)
    cos, sin = result.unbind()
    torch.cos(phase, out=cos)
    torch.sin(phase, out=sin)
    return result


def powers(phase: Tensor, count: int) -> Factor:
    """exp(j k phase) for k = 0 to count - 1, as [count, ...]. On a CPU a product is cheaper than a sine."""
    if is_compiling() or not phase.is_cpu:
        number = torch.arange(count, dtype=phase.dtype, device=phase.device).view(-1, *[1] * phase.ndim)
        phase = number * memory.stored(phase)
        return factor_of(phase.cos(), phase.sin())
    if count > 1 and is_concrete(phase):
        phase = phase.unsqueeze(0)
        result = phase.new_empty(count, *phase.shape[1:], dtype=phase.dtype.to_complex())
        sizes = [min(2**level, count - 2**level) for level in range(1, (count - 1).bit_length())]
        first, step, *rest = result.split_with_sizes([1, 1, *sizes])
        first.fill_(1)
        torch.complex(phase.cos(), phase.sin(), out=step)
        for size, part in zip(sizes, rest, strict=True):
            step = step * step
            torch.mul(result[:size], step, out=part)
        return result
    step = phasor(phase)
    result = torch.stack((torch.ones_like(step), step))
    while (known := result.shape[0]) < count:
        step = step * step
        result = torch.cat((result, (result if count >= 2 * known else result[: count - known]) * step))
    return result if count > 1 else result[:1]


def product(left: Factor, right: Factor) -> Factor:
    """The broadcast product of factors with equally many axes."""
    if isinstance(left, Tensor) and isinstance(right, Tensor):
        return products.multiply(left, right)
    return Parts(left.real * right.real - left.imag * right.imag, left.real * right.imag + left.imag * right.real)


def kronecker(factors: list[Factor]) -> Factor:
    """The Kronecker product along the first axis."""
    result = factors[0]
    for factor in factors[1:]:
        result = product(result.unsqueeze(1), factor.unsqueeze(0)).flatten(0, 1)
    return result


def sum_rays(factors: list[Factor]) -> Tensor:
    """The sum over rays of the Kronecker product of factors [size, ..., ray], as [..., product of the sizes]."""
    if len(factors) == 1:
        only = factors[0]
        total = only.sum(-1) if isinstance(only, Tensor) else as_complex(only.each(lambda part: part.sum(-1)))
        return total.movedim(0, -1).contiguous()
    sizes = [factor.shape[0] for factor in factors]
    # Halves of like size need the least memory.
    costs = [math.prod(sizes[:cut]) + math.prod(sizes[cut:]) for cut in range(1, len(sizes))]
    cut = costs.index(min(costs)) + 1
    left, right = kronecker(factors[:cut]), kronecker(factors[cut:])
    if isinstance(left, Tensor) and isinstance(right, Tensor):
        return _over_rays(left, right).view(*left.shape[1:-1], -1)
    with torch.autocast(left.real.device.type, enabled=False):
        blocks = _over_rays(torch.cat((left.real, left.imag)), torch.cat((right.real, right.imag)))
    (rr, ri), (ir, ii) = (rows.chunk(2, 2) for rows in blocks.chunk(2, 1))
    return torch.complex(rr - ii, ri + ir).view(*left.shape[1:-1], -1)


def _over_rays(left: Tensor, right: Tensor) -> Tensor:
    """From [m, ..., ray] and [n, ..., ray] to [everything else, m, n]."""
    return products.bmm(left.flatten(1, -2).transpose(0, 1), right.flatten(1, -2).permute(1, 2, 0))

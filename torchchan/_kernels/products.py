"""Products of large complex tensors, into kept buffers where no gradient needs otherwise.

Nothing overwrites a tensor that an operator allocated, since selective checkpointing may have saved it.
"""

import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from .memory import allocate, is_large, large_buffer
from .tracking import is_concrete


def bmm(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    """`torch.bmm` of complex tensors."""
    if out is None:
        out = large_buffer((left.shape[0], left.shape[1], right.shape[2]), left, right)
    return torch.bmm(left, right) if out is None else torch.bmm(left, right, out=out)


def mix_rows(weights: Tensor, values: Tensor, out: Tensor | None = None) -> Tensor:
    """`weights @ values` for a small real matrix and complex values [..., row, column], into a contiguous `out`."""
    *batch, rows, columns = values.shape
    shape = (*batch, weights.shape[0], columns)
    if is_dynamo_compiling() and out is None:
        terms = weights[:, :, None] * torch.view_as_real(values).reshape(-1, 1, rows, 2 * columns)
        return torch.view_as_complex(terms.sum(2).view(*shape, 2))
    values = values.contiguous().view(-1, rows, columns)
    if not is_concrete(values) or weights.dtype.to_complex() != values.dtype or _rounds_products():
        flat = None if out is None else out.view(-1, *shape[-2:])
        return bmm(weights.to(values.dtype).expand(values.shape[0], -1, -1), values, flat).view(shape)
    # In real numbers it is half the work. Autocast leaves a product with `out=` alone.
    out = allocate(shape, values.dtype) if out is None else out
    flat = out.view(weights.dtype).view(-1, shape[-2], 2 * columns)
    torch.bmm(weights.expand(values.shape[0], -1, -1), values.view(weights.dtype), out=flat)
    return out


def _rounds_products() -> bool:
    """Whether the user lets a CPU take real matrix products in fewer bits, which it never does with complex ones."""
    backend = getattr(torch.backends.mkldnn, "matmul", None)  # Newer versions of torch have a setting per backend.
    if backend is None:
        return torch.get_float32_matmul_precision() != "highest"
    return backend.fp32_precision not in ("none", "ieee")


def multiply(left: Tensor, right: Tensor) -> Tensor:
    """The broadcast product of complex tensors with equally many axes."""
    out = None if is_dynamo_compiling() else large_buffer(tuple(map(max, left.shape, right.shape)), left, right)
    return left * right if out is None else torch.mul(left, right, out=out)


def multiply_(left: Tensor, right: Tensor) -> Tensor:
    """The product with a tensor that broadcasts to `left`. A large `left` is a kept buffer, and is overwritten."""
    return left.mul_(right) if is_large(left.shape, left, right) else left * right


def conjugate(values: Tensor) -> Tensor:
    """The conjugate as a tensor of its own. Each operator would otherwise make that copy anew."""
    out = large_buffer(values.shape, values)
    return values.conj_physical() if out is None else torch.conj_physical(values, out=out)

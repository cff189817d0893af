"""Whether anything follows a tensor: a gradient, a function transform, a tracer or a compiler."""

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)


def is_transformed(tensor: Tensor) -> bool:
    """Whether `vmap`, another transform of `torch.func` or forward-mode differentiation carries this tensor."""
    wrapped = not torch.compiler.is_compiling() and type(tensor) is Tensor and _is_wrapper(tensor)
    return wrapped or unpack_dual(tensor).tangent is not None


def is_constant(*tensors: Tensor | None) -> bool:
    """Whether no derivative is being taken through these tensors, and no transform batches them."""
    recording = torch.is_grad_enabled()
    for tensor in tensors:
        if tensor is not None and ((recording and tensor.requires_grad) or is_transformed(tensor)):
            return False
    return True


def is_concrete(*tensors: Tensor | None) -> bool:
    """Whether these are ordinary constants in a CPU's memory, in eager mode.

    Their values can then be read at no cost, and a result of them may be written with `out=`.
    """
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    recording, may_be_dual = torch.is_grad_enabled(), True
    try:
        for tensor in tensors:
            if tensor is None:
                continue
            if type(tensor) is not Tensor or not tensor.is_cpu or (recording and tensor.requires_grad):
                return False
            tensor.data_ptr()
            if may_be_dual:
                primal, tangent = unpack_dual(tensor)
                if tangent is not None:
                    return False
                may_be_dual = primal is not tensor  # It is a view only within a `dual_level`.
    except RuntimeError:  # The wrappers of the transforms have no memory of their own.
        return False
    return True


def is_compiled_here(*tensors: Tensor | None) -> bool:
    """Whether `torch.compile` is tracing these constants on a CPU. An exported program may run without this package."""
    if not torch.compiler.is_compiling() or _is_exporting():
        return False
    return all(tensor is None or tensor.is_cpu for tensor in tensors) and is_constant(*tensors)


def _is_wrapper(tensor: Tensor) -> bool:
    try:
        tensor.data_ptr()
    except RuntimeError:  # The wrappers of the transforms have no memory of their own.
        return True
    return False

"""Less overhead per operator in eager mode. A small drop is some 500 operators on tiny tensors, and little else."""

import contextlib
from collections.abc import Iterable
from contextlib import AbstractContextManager

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad
from torch.compiler import is_compiling

_scalars: dict[tuple[float, torch.dtype], Tensor] = {}
_MOST_SCALARS = 4096
_OVERRIDABLE = frozenset(("forward", "los_probability", "path_loss", "shadow_std", "zenith_departure"))


def affine(x: Tensor, slope: float = 1.0, intercept: float = 0.0) -> Tensor:
    """slope x + intercept, for floating-point x, as one operator.

    Arithmetic with a Python number first makes and casts a tensor for it, which takes longer than the arithmetic.
    """
    if is_compiling() or not x.is_cpu or type(x) is not Tensor:
        return x * slope + intercept if intercept else x * slope
    scalar = _scalars.get((intercept, x.dtype))
    if scalar is None:
        scalar = torch.tensor(intercept, dtype=x.dtype, device="cpu")
        if type(scalar) is Tensor and len(_scalars) < _MOST_SCALARS and not transformed():
            _scalars[intercept, x.dtype] = scalar
    return torch.add(scalar, x, alpha=slope)


def transformed() -> bool:
    """Whether `torch.func` or forward-mode differentiation is at work."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def is_constant(module: nn.Module) -> bool:
    """Whether no gradient can come out of a module: it is one of ours, and none of its tensors asks for one."""
    if not type(module).__module__.startswith("torchchan.") or module._parameters:
        return False
    if module._forward_hooks or module._forward_pre_hooks or not _OVERRIDABLE.isdisjoint(vars(module)):
        return False
    for buffer in module._buffers.values():
        if buffer is not None and buffer.requires_grad:
            return False
    return all(child is None or is_constant(child) for child in module._modules.values())


def untracked(modules: Iterable[nn.Module], inputs: Iterable[object]) -> AbstractContextManager[object]:
    """A context that skips autograd's bookkeeping if these modules and inputs leave it nothing to record.

    Unlike `inference_mode`, it yields ordinary tensors, which a later backward pass may save.
    """
    if is_compiling() or transformed():
        return contextlib.nullcontext()
    if torch.is_grad_enabled() and not (all(map(is_constant, modules)) and all(map(_is_detached, inputs))):
        return contextlib.nullcontext()
    return torch._C._AutoDispatchBelowADInplaceOrView()


def _is_detached(value: object) -> bool:
    if isinstance(value, Tensor):
        return not value.requires_grad
    if hasattr(value, "__dataclass_fields__"):
        value = tuple(vars(value).values())
    if isinstance(value, tuple):
        for item in value:
            if item is not None and not _is_detached(item):
                return False
    return True

"""What a model costs: its parameters, and its floating-point operations for one sample."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode
from torch.utils.flop_counter import FlopCounterMode

_PARTS = ("encoder", "decoder")


class _RealOperations(TorchFunctionMode):
    """PyTorch counts a complex product like a real one, though it takes four times the operations."""

    def __init__(self, counter: FlopCounterMode) -> None:
        super().__init__()
        self.counter, self.extra = counter, 0

    def total(self) -> int:
        return self.counter.get_total_flops() + self.extra

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Mapping[str, Any] | None = None
    ) -> Any:
        before = self.counter.get_total_flops()
        result = func(*args, **kwargs or {})
        if isinstance(result, Tensor) and result.is_complex() and "conv" not in getattr(func, "__name__", ""):
            self.extra += 3 * (self.counter.get_total_flops() - before)  # A complex convolution runs as real ones.
        return result


def _parameters(module: nn.Module) -> int:
    return sum(parameter.numel() * (1 + parameter.is_complex()) for parameter in module.parameters())


@torch.no_grad()
def cost(model: nn.Module, batch: dict[str, Tensor], samples: int) -> dict[str, float]:
    """Real parameters, and FLOPs per sample; also those of the submodules `encoder` and `decoder`, if it has them.

    The FLOPs are those of matrix products, convolutions and attention, with a multiplication and an addition as two.
    """
    counter = FlopCounterMode(display=False)
    operations = _RealOperations(counter)
    parts = {part: name for name, part in model.named_children() if name in _PARTS}
    spent = dict.fromkeys(parts.values(), 0)

    def book(sign: int) -> Callable[..., None]:
        def hook(part: nn.Module, *_: Any) -> None:
            spent[parts[part]] += sign * operations.total()

        return hook

    hooks = [part.register_forward_pre_hook(book(-1)) for part in parts]
    hooks += [part.register_forward_hook(book(1)) for part in parts]
    fused = torch.backends.mkldnn.enabled
    try:  # The counter does not see into fused recurrent and attention layers.
        torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
        with torch.backends.cudnn.flags(enabled=False), sdpa_kernel(SDPBackend.MATH), counter, operations:
            model(batch)
    finally:
        torch.backends.mkldnn.enabled = fused
        for handle in hooks:
            handle.remove()
    found = {"parameters": _parameters(model), "flops": operations.total() / samples}
    for part, name in parts.items():
        found |= {f"{name}_parameters": _parameters(part), f"{name}_flops": spent[name] / samples}
    return found

"""PyTorch's own random numbers in compiled code. On a CPU, those that Inductor generates take seven times as long."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._core import random
from .tracking import is_compiled_here

_operators = torch.library.Library("torchchan", "FRAGMENT")
_operators.define(
    "draw(Tensor token, str distribution, SymInt[] shape) -> Tensor", tags=torch.Tag.nondeterministic_seeded
)


def _draw(token: Tensor, distribution: str, shape: Sequence[int]) -> Tensor:
    return getattr(random, distribution)(shape, token, None).contiguous()


_operators.impl("draw", _draw, "CPU")
torch.library.register_fake("torchchan::draw", lambda token, _, shape: token.new_empty(shape), lib=_operators)


def compiled_draw(distribution: str, shape: Sequence[int], like: Tensor) -> Tensor | None:
    """What the function of this name in `_core.random` draws from the global generator; None outside compiled code."""
    if not is_compiled_here(like):
        return None
    # A compiler merges calls with equal arguments, but never two of `rand`. An empty one leaves the generator as it is.
    token = torch.rand(0, dtype=like.dtype, device=like.device)
    return torch.ops.torchchan.draw.default(token, distribution, shape)

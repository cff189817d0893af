"""Integer keys that look random."""

import torch
from torch import Tensor

_MIX = (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D)


def mix(key: Tensor, label: Tensor | int = 0) -> Tensor:
    """A new int64 key, unrelated to `key` and to that of any other `label`."""
    # Both are key + label. Inductor would take a plain sum with an `arange` for an index, whose product with the
    # constant it works out without wrapping around, and then overflows.
    key = (~(~key - label) if torch.compiler.is_compiling() else key + label) * _MIX[0]
    key = (key ^ (key >> 32)) * _MIX[1]
    return (key ^ (key >> 29)) * _MIX[0]  # The shift copies the sign, which clears the top bit until this product.

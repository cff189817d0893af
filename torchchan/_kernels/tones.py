"""What each path's delay does to the subcarriers."""

import math

import torch
from torch import Tensor

from .._core.geometry import TWO_PI, phasor
from .tracking import is_concrete

_MANY_TONES = 2**14
"""With fewer, factoring takes longer than the sines that it saves."""


def tone_factors(delay: Tensor, frequencies: Tensor) -> tuple[Tensor, Tensor | None]:
    """exp(-j 2 pi f tau), [B, bs, ut, path, f], as the Kronecker product of a coarse factor and a fine one or None.

    On an even grid each frequency is a coarse plus a fine one, so a path needs only that many sines and cosines.
    """
    radians, count = delay.unsqueeze(-1) * -TWO_PI, frequencies.shape[0]
    if is_concrete(frequencies) and delay.numel() * count > _MANY_TONES:
        # More of them are fine, as their product vectorises along that axis.
        rows = max(size for size in range(1, math.isqrt(count // 3) + 2) if count % size == 0)
        table = frequencies.reshape(rows, -1)
        coarse, fine = table[:, 0], table[rows // 2] - table[rows // 2, 0]
        rounding = 2 * torch.finfo(table.dtype).eps * table.abs().max()
        if rows > 1 and (coarse[:, None] + fine - table).abs().max() <= rounding:
            return phasor(radians * coarse), phasor(radians * fine)
    return phasor(radians * frequencies), None

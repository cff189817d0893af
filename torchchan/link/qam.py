"""Square QAM with the Gray mapping of TS 38.211 clause 5.1."""

import math

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.module import Module


class QAM(Module):
    """Maps bits to symbols of mean power 1, and noisy symbols to LLRs.

    Even bits choose the real part and odd bits the imaginary part. An LLR is log P(1) / P(0), a logit.

    Args:
        bits_per_symbol: 2 (QPSK), 4, 6, 8 (256-QAM) or 10.

    Attributes:
        points: `[2 ** bits_per_symbol]`, indexed by the bits with the first as the most significant.

    Example:
        >>> qam = tc.link.QAM(4)
        >>> symbols = qam(torch.tensor([0, 1, 1, 0]))
        >>> (qam.demap(symbols, noise_power=0.1) > 0).int().tolist()
        [0, 1, 1, 0]
    """

    _fit_for_mps = True
    _fixed = ("bits_per_symbol", "points")
    points: Tensor
    _levels: Tensor
    _subsets: Tensor

    def __init__(self, bits_per_symbol: int = 4) -> None:
        super().__init__()
        self.bits_per_symbol = count = checks.count("bits_per_symbol", bits_per_symbol)
        if count not in (2, 4, 6, 8, 10):
            raise ValueError(f"bits_per_symbol={count} must be 2 (QPSK), 4 (16-QAM), 6 (64-QAM), 8 (256-QAM) or 10.")
        self._scale = math.sqrt(1.5 / (2**count - 1))
        labels = _labels(count // 2)
        self._constant("points", self(torch.from_numpy(_labels(count).ravel()).double()).numpy())
        self._constant("_levels", self._amplitude(1 - 2 * torch.from_numpy(labels).double()).numpy())
        self._constant("_subsets", by_bit(count // 2))

    def forward(self, bits: Tensor) -> Tensor:
        """From bits `[..., n * bits_per_symbol]` to symbols `[..., n]`.

        Probabilities of a 1 in place of bits give the mean symbol.
        """
        checks.instance("bits", bits, Tensor, "torch.randint(2, (8, 64))")
        if not bits.ndim or bits.shape[-1] % self.bits_per_symbol:
            raise ValueError(
                f"bits has shape {list(bits.shape)}. Its last axis must be a multiple of {self.bits_per_symbol}."
            )
        signs = 1 - 2 * bits.to(torch.promote_types(bits.dtype, self.dtype)).unflatten(
            -1, (-1, self.bits_per_symbol // 2, 2)
        )
        return torch.complex(self._amplitude(signs[..., 0]), self._amplitude(signs[..., 1]))

    def demap(self, symbols: Tensor, noise_power: float | Tensor) -> Tensor:
        """Exact LLRs `[..., n * bits_per_symbol]` of symbols `[..., n]` in Gaussian noise of this power."""
        checks.instance("symbols", symbols, Tensor, "qam(bits)")
        if not symbols.ndim or not symbols.is_complex():
            raise ValueError(f"symbols is {symbols.dtype} of shape {list(symbols.shape)}. Pass complex [..., n].")
        if not isinstance(noise_power, Tensor):
            noise_power = checks.number("noise_power", noise_power, "linear power", 1e-30)
        parts = torch.stack([symbols.real, symbols.imag])
        levels = self._levels.view(-1, *[1] * parts.ndim)
        metric = levels * (2 * parts - levels) / noise_power
        zero, one = metric.index_select(0, self._subsets).unflatten(0, (self.bits_per_symbol // 2, 2, -1)).unbind(1)
        return (log_sum(one) - log_sum(zero)).flatten(0, 1).movedim(0, -1).flatten(-2)

    def _amplitude(self, signs: Tensor) -> Tensor:
        """The nested form s0 (4 - s1 (2 - s2)) of clause 5.1, from signs [..., bit]."""
        *outer, amplitude = signs.unbind(-1)
        for depth, sign in enumerate(reversed(outer), 1):
            amplitude = sign * (2**depth - amplitude)
        return amplitude * self._scale

    def extra_repr(self) -> str:
        return f"bits_per_symbol={self.bits_per_symbol}"


def _labels(count: int) -> np.ndarray:
    return np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1


def by_bit(count: int) -> np.ndarray:
    """The numbers below `2 ** count`, listed once per bit: those in which it is 0, then those in which it is 1."""
    return np.argsort(_labels(count).T, kind="stable").ravel().astype(np.int64)


def log_sum(metric: Tensor) -> Tensor:
    """logsumexp over axis 1. The floor changes nothing in float64 and keeps exp from slow subnormal results."""
    peak = metric.detach().amax(1)
    return (metric - peak[:, None]).clamp_min_(-40).exp_().sum(1).log() + peak

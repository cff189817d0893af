"""How far a path's taps reach past the cyclic prefix, and where the FFT window suffers least from that."""

import numpy as np
import torch

from .._core.geometry import TWO_PI
from .taps import path_taps

_FRACTIONS = 16
"""Delays are rounded to this part of a sample."""
_CLEAN = 1e-6
_POINTS = 257


class Interference:
    """The power by which a demodulated path differs from its frequency response, relative to the path's own.

    A tap that lies e samples outside the prefix fills e of the window's N samples from the wrong symbol, which is an
    error of 2 e / N. The taps of one path add up as they do on the occupied subcarriers. Some of the error
    falls beside those subcarriers, so this is an upper bound. Delays are in samples.

    Attributes:
        distortion: [fraction], the filter's own error on the subcarriers, whatever the prefix.
    """

    def __init__(self, latency: int, beta: float, prefix: int, fft_size: int, subcarriers: np.ndarray) -> None:
        self.latency, self.prefix, self.fft_size = latency, prefix, fft_size
        size = 2 * latency + 1
        fractions = np.arange(_FRACTIONS) / _FRACTIONS
        taps = path_taps(torch.from_numpy(fractions), latency, beta, size, size).numpy()
        turns = -TWO_PI * subcarriers[:: -(-len(subcarriers) // _POINTS)] / fft_size
        terms = taps[..., None] * np.exp(1j * np.outer(np.arange(size), turns))  # [fraction, tap, subcarrier]
        self.distortion = _power(terms.sum(1) - np.exp(1j * np.outer(latency + fractions, turns)))
        # Entry n is the error in units of 2 / N when the first, or the last, n taps lie outside the prefix.
        self._early, self._late = (
            np.pad(_power(part.cumsum(1)).cumsum(1), ((0, 0), (1, 0))) for part in (terms, terms[:, ::-1])
        )

    def __call__(self, delay: np.ndarray, window_delay: int) -> np.ndarray:
        """The error of paths with these delays, for an FFT window that starts this many samples after the prefix."""
        whole, fraction = np.divmod(np.round(delay * _FRACTIONS).astype(np.int64), _FRACTIONS)
        size = 2 * self.latency + 1
        early, late = window_delay - whole, whole + size - 1 - self.prefix - window_delay
        outside = sum(
            table[fraction, count.clip(0, size)] + (count - size).clip(0)
            for table, count in ((self._early, early), (self._late, late))
        )
        return 2 * np.minimum(outside / self.fft_size, 1) + self.distortion[fraction]

    def best_window_delay(self, typical: float, longest: float) -> int:
        """For paths that mostly lie within `typical` samples, and hardly ever past `longest`.

        A late window needs samples past the end of the last symbol, so it stays put where that does no harm.
        """
        if self(np.linspace(0, longest, _POINTS), 0).max() < _CLEAN + self.distortion.max():
            return 0
        delays = np.linspace(0, typical + 1, _POINTS)
        return min(range(min(self.latency, self.fft_size), -1, -1), key=lambda shift: self(delays, shift).mean())


def _power(values: np.ndarray) -> np.ndarray:
    return (np.abs(values) ** 2).mean(-1)

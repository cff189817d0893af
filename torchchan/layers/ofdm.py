"""OFDM modulation and demodulation, with the prefixes of TS 38.211 clause 5.3.1."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core import checks
from .._core.geometry import TWO_PI
from .._core.module import Module, complex_of
from .channel import beside
from .grid import OFDMGrid

MAX_SAMPLES = 2**26
_OCCUPANCY = 0.85
"""The largest share of the default FFT that subcarriers fill. The rest gives the taps' filter room to roll off."""
_BASE_SPACING = 15e3


class _Framing(Module):
    """Where the symbols of a grid lie in a stream of samples."""

    _fixed: ClassVar[tuple[str, ...]] = (
        "num_symbols",
        "num_subcarriers",
        "fft_size",
        "sample_rate",
        "prefix_lengths",
        "num_samples",
    )

    def __init__(self, grid: OFDMGrid, fft_size: int | None, first_symbol: int) -> None:
        super().__init__()
        checks.instance("grid", grid, OFDMGrid, "tc.OFDMGrid()")
        self.num_symbols, self.num_subcarriers = grid.num_symbols, grid.num_subcarriers
        if fft_size is None:
            fft_size = max(128, 2 ** math.ceil(math.log2(grid.num_subcarriers / _OCCUPANCY)))
        self.fft_size = checks.count("fft_size", fft_size, grid.num_subcarriers, 2**22)
        self.sample_rate = self.fft_size * grid.subcarrier_spacing
        checks.count("the grid's number of samples", round(grid.duration * self.sample_rate), 1, MAX_SAMPLES)
        prefixes = _prefixes(grid, self.fft_size, checks.count("first_symbol", first_symbol, 0))
        self.prefix_lengths = tuple(prefixes.tolist())
        self.num_samples = int(prefixes.sum()) + self.num_symbols * self.fft_size
        self._starts = prefixes.cumsum() + np.arange(self.num_symbols) * self.fft_size
        self._bins = np.arange(self.num_subcarriers) - self.num_subcarriers // 2

    def _admit(self, x: Tensor, tail: tuple[int, ...], axes: str) -> Tensor:
        checks.instance("x", x, Tensor, "torch.ones(...)")
        if x.shape[-len(tail) :] != tail:
            raise ValueError(f"x has shape {list(x.shape)}. Its last axes must be {axes}, here {list(tail)}.")
        if x.device != self.device and x.device.type != "mps":
            raise ValueError(f"x is on {x.device} but the module is on {self.device}. Move one of them with .to().")
        return x.to(self.device).to(torch.promote_types(complex_of(x.dtype), complex_of(self.dtype)))

    def extra_repr(self) -> str:
        return f"fft_size={self.fft_size}, {self.num_samples} samples at {self.sample_rate / 1e6:g} MHz"


class OFDMModulator(_Framing):
    """From a grid `[..., symbol, subcarrier]` to samples `[..., sample]`, by a unitary inverse FFT and a prefix.

    With the grid's default prefix and an NR spacing (15 kHz times a power of two), the prefixes are those of TS 38.211:
    the first of each half subframe is longer. Any other prefix is rounded so that symbols keep to `grid.times`.

    Args:
        grid: the symbols and subcarriers.
        fft_size: by default the least power of two, from 128, that the subcarriers fill to at most 85%.
        first_symbol: the number of the grid's first symbol within its subframe, which places the long prefixes.

    Attributes:
        sample_rate: in Hz.
        num_samples: of one grid.
        prefix_lengths: of each symbol, in samples.

    Example:
        >>> modulator = tc.OFDMModulator(tc.OFDMGrid(132, 30e3, 14))
        >>> modulator(torch.ones(8, 14, 132)).shape, modulator.sample_rate
        (torch.Size([8, 3840]), 7680000.0)
    """

    _index: Tensor

    def __init__(self, grid: OFDMGrid, fft_size: int | None = None, *, first_symbol: int = 0) -> None:
        super().__init__(grid, fft_size, first_symbol)
        symbol = np.repeat(np.arange(self.num_symbols), np.add(self.prefix_lengths, self.fft_size))
        place = (np.arange(self.num_samples) - self._starts[symbol]) % self.fft_size
        self._constant("_index", symbol * self.fft_size + place)

    def forward(self, x: Tensor) -> Tensor:
        """The samples `[..., num_samples]` of the grid x `[..., symbol, subcarrier]`."""
        grid = self._admit(x, (self.num_symbols, self.num_subcarriers), "[symbol, subcarrier]")
        checks.size("The samples", (*x.shape[:-2], self.num_samples))
        spectrum = pad(grid, (0, self.fft_size - self.num_subcarriers)).roll(-(self.num_subcarriers // 2), -1)
        return beside(x, _columns(torch.fft.ifft(spectrum, norm="ortho").flatten(-2), self._index))


class OFDMDemodulator(_Framing):
    """From samples `[..., sample]` to a grid `[..., symbol, subcarrier]`: the inverse of `OFDMModulator`.

    Args:
        grid: the symbols and subcarriers.
        fft_size: as for the modulator.
        first_symbol: as for the modulator.
        latency: a delay in samples, such as `TimeChannelLayer.latency`, whose phase slope is removed.
        window_delay: by how many samples the FFT windows come late, up to `latency`, so that the prefix need not cover
            those. The last window then reaches past `num_samples`, and comes late only as far as x goes on.

    Example:
        >>> grid, x = tc.OFDMGrid(132, 30e3, 14), torch.randn(8, 14, 132, dtype=torch.complex64)
        >>> torch.allclose(tc.OFDMDemodulator(grid)(tc.OFDMModulator(grid)(x)), x, atol=1e-5)
        True
    """

    _fixed = ("latency", "window_delay")
    _index: Tensor
    _subcarriers: Tensor
    _slope: Tensor

    def __init__(
        self,
        grid: OFDMGrid,
        fft_size: int | None = None,
        *,
        first_symbol: int = 0,
        latency: int = 0,
        window_delay: int = 0,
    ) -> None:
        super().__init__(grid, fft_size, first_symbol)
        self.latency = checks.count("latency", latency, 0)
        self.window_delay = checks.count("window_delay", window_delay, 0, min(self.latency, self.fft_size))
        # A symbol is periodic, so a late window takes its first samples from one period later, at the same phase.
        window = np.arange(self.fft_size)
        self._constant("_index", np.add.outer(self._starts, window + self.fft_size * (window < window_delay)).ravel())
        self._constant("_subcarriers", self._bins % self.fft_size)
        self._constant("_slope", np.exp(1j * TWO_PI * self._bins * self.latency / self.fft_size))

    def forward(self, x: Tensor) -> Tensor:
        """The grid `[..., symbol, subcarrier]` in x `[..., sample]`: `num_samples`, and up to `latency` more."""
        length = x.shape[-1] if isinstance(x, Tensor) and x.ndim else 0
        length = length if 0 <= length - self.num_samples <= self.latency else self.num_samples
        index = self._index
        if length < self.num_samples + self.window_delay:
            index = torch.where(index < length, index, index - self.fft_size)
        windows = _columns(self._admit(x, (length,), "[sample]"), index)
        spectrum = torch.fft.fft(windows.unflatten(-1, (self.num_symbols, self.fft_size)), norm="ortho")
        return beside(x, _columns(spectrum, self._subcarriers) * self._slope)


def _columns(values: Tensor, index: Tensor) -> Tensor:
    """values[..., index]. On the last axis `gather` is much faster than `index_select`."""
    return values.gather(-1, index.expand(*values.shape[:-1], -1))


def _prefixes(grid: OFDMGrid, fft_size: int, first_symbol: int) -> np.ndarray:
    """The length of each symbol's prefix in samples. Rounding the running total keeps the symbols from drifting."""
    edge = np.arange(first_symbol, first_symbol + grid.num_symbols + 1)
    numerology = math.log2(grid.subcarrier_spacing / _BASE_SPACING)
    if grid.normal_prefix and numerology.is_integer() and numerology >= 0:
        # In 2048ths of the useful symbol: 144 each, and 16 x 2^mu more once in 7 x 2^mu symbols.
        ratio = 2 ** int(numerology)
        total = (144 * edge + 16 * ratio * np.ceil(edge / (7 * ratio))) * (fft_size / 2048)
    else:
        total = edge * (grid.cyclic_prefix * grid.subcarrier_spacing * fft_size)
    return np.diff(total.round()).astype(np.int64)

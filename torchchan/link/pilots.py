"""Where pilots and data sit on a grid."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.module import Module

_PERIOD = 4093
"""The pilot sequence repeats after this many subcarriers."""


class Pilots(Module):
    """What `PilotPattern` and `nr.DMRS` share: data fills the elements that the pilots leave, symbol by symbol.

    A `shape` is `(streams, symbols, subcarriers)`.
    """

    _fit_for_mps = True

    def forward(self, data: Tensor, shape: Sequence[int]) -> Tensor:
        """From data symbols `[..., stream, num_data]` to grids `[..., *shape]` with the pilots in place."""
        if data.shape[-2:] != (shape[0], self.num_data(shape)):
            raise ValueError(
                f"data has shape {list(data.shape)}. A grid of shape {list(shape)} takes "
                f"[..., {shape[0]}, {self.num_data(shape)}]."
            )
        grid = self.values(shape).to(data.dtype).flatten(1).expand(*data.shape[:-1], -1)
        return grid.index_copy(-1, self._data_index(shape), data).unflatten(-1, tuple(shape[1:]))

    def extract(self, grid: Tensor, streams: int = 1) -> Tensor:
        """The data elements `[..., num_data]` of any `[..., symbol, subcarrier]`, when `streams` streams are sent."""
        return grid.flatten(-2).index_select(-1, self._data_index((streams, *grid.shape[-2:])))

    def values(self, shape: Sequence[int]) -> Tensor:
        """The pilots `[stream, symbol, subcarrier]`, and zero elsewhere."""
        raise NotImplementedError

    def mask(self, shape: Sequence[int]) -> Tensor:
        """True at each stream's pilots, `[stream, symbol, subcarrier]`."""
        return self.values(shape) != 0

    def num_data(self, shape: Sequence[int]) -> int:
        """How many data symbols each stream has on a grid."""
        raise NotImplementedError

    def reserved(self, shape: Sequence[int]) -> Tensor:
        """True where no stream sends data, `[symbol, subcarrier]`."""
        return self.mask(shape).any(0)

    def _blocks(self, shape: Sequence[int], stream: int) -> tuple[Tensor, Tensor]:
        """A stream's pilot symbols and subcarriers, each `[block, member]`. One cover code spans a block."""
        raise NotImplementedError

    def _data_index(self, shape: Sequence[int]) -> Tensor:
        # A stable sort lists the data elements first, with a shape that does not depend on values.
        return self.reserved(shape).flatten().long().argsort(stable=True)[: self.num_data(shape)]

    @staticmethod
    def _sizes(shape: Sequence[int]) -> tuple[int, int, int]:
        if len(shape) != 3:
            raise ValueError(f"shape={list(shape)} must be (streams, symbols, subcarriers).")
        return shape[0], shape[1], shape[2]


class PilotPattern(Pilots):
    """Combs of fixed QPSK pilots of power 1 that fit a grid of any width. For NR's own pilots, see `nr.DMRS`.

    Stream k has pilots on subcarriers k, k + spacing, ... of the pilot symbols, where the other streams are silent.
    Every other resource element carries data, symbol by symbol. A `shape` is `(streams, symbols, subcarriers)`.

    Args:
        symbols: the OFDM symbols with pilots, counted from 0.
        spacing: between one stream's pilots, in subcarriers. It is also the most streams that fit.

    Example:
        >>> pilots = tc.link.PilotPattern(symbols=(2, 11), spacing=2)
        >>> pilots.num_data((1, 14, 12))
        156
        >>> pilots(torch.zeros(8, 1, 156, dtype=torch.complex64), (1, 14, 12)).shape
        torch.Size([8, 1, 14, 12])
    """

    _fixed = ("symbols",)
    _symbols: Tensor
    _sequence: Tensor

    def __init__(self, symbols: Sequence[int] = (2, 11), spacing: int = 2) -> None:
        super().__init__()
        if isinstance(symbols, str) or not isinstance(symbols, Sequence) or not symbols:
            raise ValueError(f"The pilot symbols {symbols!r} must be a list of symbol numbers, such as [2, 11].")
        self.symbols = tuple(sorted({checks.count("A pilot symbol", symbol, 0, 2**20) for symbol in symbols}))
        self.spacing = checks.count("The pilot spacing", spacing, 1, 2**20)
        quadrants = np.random.RandomState(0).randint(4, size=_PERIOD)  # NumPy never changes this generator's stream.
        self._constant("_sequence", np.exp(0.5j * np.pi * (quadrants + 0.5)))
        self._constant("_symbols", np.array(self.symbols, np.int64))

    def values(self, shape: Sequence[int]) -> Tensor:
        mask = self.mask(shape)
        symbol, subcarrier = (torch.arange(size, device=self.device) for size in shape[1:])
        return self._sequence[(symbol[:, None] * 293 + subcarrier) % _PERIOD] * mask

    def mask(self, shape: Sequence[int]) -> Tensor:
        self._check(shape)
        stream, symbol, subcarrier = (torch.arange(size, device=self.device) for size in shape)
        in_time = (symbol[:, None] == self._symbols).any(1, keepdim=True)
        return in_time & (subcarrier % self.spacing == stream[:, None, None])

    def num_data(self, shape: Sequence[int]) -> int:
        self._check(shape)
        streams, symbols, subcarriers = shape
        taken = subcarriers // self.spacing * streams + min(subcarriers % self.spacing, streams)
        return symbols * subcarriers - len(self.symbols) * taken

    def _blocks(self, shape: Sequence[int], stream: int) -> tuple[Tensor, Tensor]:
        return self._symbols[:, None], torch.arange(stream, shape[2], self.spacing, device=self.device)[:, None]

    def _check(self, shape: Sequence[int]) -> None:
        streams, symbols, subcarriers = self._sizes(shape)
        if self.symbols[-1] >= symbols:
            raise ValueError(
                f"Pilots on symbols {list(self.symbols)} do not fit a grid of {symbols} symbols. "
                f"Choose pilot symbols from 0 to {symbols - 1}."
            )
        if streams > min(self.spacing, subcarriers):
            raise ValueError(
                f"{streams} streams need {streams} pilot combs, and a spacing of {self.spacing} on {subcarriers} "
                f"subcarriers has {min(self.spacing, subcarriers)}. Use a pilot spacing of at least {streams}."
            )

    def extra_repr(self) -> str:
        return f"symbols={self.symbols}, spacing={self.spacing}"

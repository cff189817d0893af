"""The time-frequency grid on which a channel is sampled."""

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.module import Module

_NORMAL_PREFIX = 1 / 14
"""NR's normal prefix as a share of the useful symbol, on average: 14 symbols fill a slot."""


class OFDMGrid(Module):
    """The subcarriers and OFDM symbols on which a layer gives the channel. To change one, make a new grid.

    Args:
        num_subcarriers: 12 per PRB.
        subcarrier_spacing: in Hz.
        num_symbols: 14 per slot.
        cyclic_prefix: in s. By default NR's normal prefix at its mean length, so that symbols are evenly spaced and
            14 of them last exactly one slot.

    Attributes:
        frequencies: `[subcarrier]`, offsets from the carrier in Hz. That of subcarrier `num_subcarriers // 2` is 0.

    Example:
        >>> grid = tc.OFDMGrid(132, 30e3, 14)
        >>> grid.bandwidth / 1e6, round(grid.duration * 1e3, 6)
        (3.96, 0.5)
    """

    _fixed = (
        "num_subcarriers",
        "subcarrier_spacing",
        "num_symbols",
        "cyclic_prefix",
        "normal_prefix",
        "frequencies",
        "times",
    )
    frequencies: Tensor

    def __init__(
        self,
        num_subcarriers: int = 132,
        subcarrier_spacing: float = 30e3,
        num_symbols: int = 14,
        cyclic_prefix: float | None = None,
    ) -> None:
        super().__init__()
        self.num_subcarriers = count = checks.count("num_subcarriers", num_subcarriers, 1, 2**20)
        self.subcarrier_spacing = checks.number("subcarrier_spacing", subcarrier_spacing, "Hz", 1e3, 1e10, scale="e3")
        self.num_symbols = checks.count("num_symbols", num_symbols, 1, 2**20)
        self.normal_prefix = cyclic_prefix is None
        if cyclic_prefix is None:
            self.cyclic_prefix = _NORMAL_PREFIX / self.subcarrier_spacing
        else:
            self.cyclic_prefix = checks.number("cyclic_prefix", cyclic_prefix, "s", 0, 1e-2, scale="e-6")
        frequencies = (np.arange(count) - count // 2) * self.subcarrier_spacing
        self._constant("frequencies", frequencies)

    @property
    def times(self) -> Tensor:
        """Of the symbols, `[symbol]` in s from 0, the prefix included."""
        symbols = torch.arange(self.num_symbols, dtype=torch.float64, device=self.device)
        return (symbols * self.symbol_duration).to(self.dtype)

    @property
    def symbol_duration(self) -> float:
        """In s, with the prefix."""
        return 1 / self.subcarrier_spacing + self.cyclic_prefix

    @property
    def duration(self) -> float:
        """Of all symbols, in s: the `start_time` of the next grid."""
        return self.num_symbols * self.symbol_duration

    @property
    def bandwidth(self) -> float:
        """Of all subcarriers, in Hz."""
        return self.num_subcarriers * self.subcarrier_spacing

    def extra_repr(self) -> str:
        return (
            f"{self.num_symbols} symbols x {self.num_subcarriers} subcarriers of {self.subcarrier_spacing / 1e3:g} kHz"
        )

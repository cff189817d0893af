"""The frequency response, kept as two small factors for as long as possible."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .._core import checks, memory
from .._core.eager import affine
from .._core.geometry import phasor, squared
from .grid import OFDMGrid

_CHUNKS = 7
"""Into how many pieces the symbols are cut, at most, to bound memory. It does not depend on the batch."""


class Factored(NamedTuple):
    """A sum over paths of `gains` [B, bs, ut, path, bs port, ut port, time] times `tones` [..., path, f]."""

    gains: Tensor
    tones: Tensor

    def expand(self, out: Tensor | None = None) -> Tensor:
        """The response [B, bs, ut, bs port, ut port, time, f], written to the contiguous `out` if given."""
        shape = (*self.gains.shape[:3], *self.gains.shape[4:], self.tones.shape[-1])
        checks.size("The response", shape)
        rows = self.gains.flatten(4).flatten(0, 2).mT
        flat = None if out is None else out.view(*rows.shape[:2], -1)
        return memory.bmm(rows, self.tones.flatten(0, 2), flat).view(shape)

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        """h x: from x [B, rx or 1, tx, tx port, time, f] to [B, rx, rx port, time, f], summed over transmitters."""
        paths, bs_ports, ut_ports, symbols = self.gains.shape[3:]
        if max(bs_ports, ut_ports) <= paths:  # The response is then smaller than any other intermediate.
            return apply_response(self.expand(), x, uplink)
        gains = self.gains if uplink else self.gains.permute(0, 2, 1, 3, 5, 4, 6)
        tones = self.tones if uplink else self.tones.transpose(1, 2)
        product = _spread_then_mix if gains.shape[5] <= gains.shape[4] else _mix_then_gather
        size = math.ceil(symbols / _CHUNKS)
        pieces = [
            product(part, tones, signal) for part, signal in zip(gains.split(size, -1), x.split(size, -2), strict=True)
        ]
        return (pieces[0] if len(pieces) == 1 else torch.cat(pieces, 2)).transpose(2, 3)


def apply_response(response: Tensor, x: Tensor, uplink: bool) -> Tensor:
    """h x for a whole response [B, bs, ut, bs port, ut port, time, f]."""
    h = response if uplink else response.permute(0, 2, 1, 4, 3, 5, 6)
    if h.shape[2] == h.shape[4] == 1:
        return h[:, :, 0, :, 0] * x[:, :, 0]
    return (h * x.unsqueeze(3)).sum((2, 4))


def _spread_then_mix(gains: Tensor, tones: Tensor, x: Tensor) -> Tensor:
    """For few transmit ports: delay the signal along each path, then mix. Returns [B, rx, time, rx port, f]."""
    signal = x.permute(0, 1, 4, 2, 3, 5).contiguous().unsqueeze(4)
    delayed = memory.multiply(tones[:, :, None, :, :, None], signal)  # [B, rx, time, tx, path, tx port, f]
    mixing = gains.permute(0, 1, 6, 4, 2, 3, 5).flatten(4).flatten(0, 2)
    return memory.bmm(mixing, delayed.flatten(3, 5).flatten(0, 2)).unflatten(0, delayed.shape[:3])


def _mix_then_gather(gains: Tensor, tones: Tensor, x: Tensor) -> Tensor:
    """For few receive ports: mix into each path, then delay and sum. Returns [B, rx, time, rx port, f]."""
    batch, rx, tx, paths, rx_ports, tx_ports, symbols = gains.shape
    if x.shape[1] == 1:  # All receivers hear the same signal, so they share one product.
        mixing = gains.permute(0, 2, 6, 1, 3, 4, 5).reshape(-1, rx * paths * rx_ports, tx_ports)
        mixed = memory.bmm(mixing, x[:, 0].transpose(2, 3).flatten(0, 2))
        mixed = mixed.view(batch, tx, symbols, rx, paths, rx_ports, -1).permute(0, 3, 1, 2, 4, 5, 6)
    else:
        mixing = gains.permute(0, 1, 2, 6, 3, 4, 5).reshape(-1, paths * rx_ports, tx_ports)
        mixed = memory.bmm(mixing, x.transpose(3, 4).flatten(0, 3)).view(batch, rx, tx, symbols, paths, rx_ports, -1)
    return (mixed * tones[:, :, :, None, :, None]).sum((2, 4))


def tone_factors(delay: Tensor, grid: OFDMGrid) -> list[Tensor]:
    """exp(-j 2 pi f tau) on the grid as a coarse and a fine factor, each [B, bs, ut, path, size]."""
    return list(phasor(delay.unsqueeze(-1) * grid._radians).split_with_sizes(grid._split, -1))


def combine(factors: list[Tensor], scale: Tensor | None = None) -> Tensor:
    """The tones [B, bs, ut, path, f] from their factors, each link times `scale` [B, bs, ut]."""
    first = factors[0] if scale is None else factors[0] * scale[..., None, None]
    return first if len(factors) == 1 else memory.multiply(first.unsqueeze(-1), factors[1].unsqueeze(-2)).flatten(-2)


def mean_power(gains: Tensor, factors: list[Tensor]) -> Tensor:
    """The mean of |h|^2 over ports and grid, [B, bs, ut], from the Gram matrices of the factors."""
    links, tones = gains.shape[:3], math.prod([factor.shape[-1] for factor in factors])
    if tones <= gains.shape[3]:  # Cheaper, and exact in the deep fade that a narrow band can be in.
        return squared(Factored(gains, combine(factors)).expand()).flatten(3).mean(-1)
    rows = gains.flatten(4).flatten(0, 2)
    product = torch.bmm(rows, rows.mH)
    for factor in factors:
        flat = factor.flatten(0, 2)
        product = product * torch.bmm(flat, flat.mH)
    return affine(product.sum((1, 2)).real.view(links), 1 / (rows.shape[-1] * tones))

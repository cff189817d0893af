"""The frequency response, kept as two small factors for as long as possible."""

import math
from typing import Any, NamedTuple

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
        if x.shape[1] == 1 and x.requires_grad and torch.is_grad_enabled() and memory.writable(*self):
            return _FixedChannel.apply(x, *self, uplink)
        gains = self.gains if uplink else self.gains.permute(0, 2, 1, 3, 5, 4, 6)
        tones = self.tones if uplink else self.tones.transpose(1, 2)
        size = math.ceil(symbols / _CHUNKS)
        parts = zip(gains.split(size, -1), x.split(size, -2), strict=True)
        if gains.shape[5] > gains.shape[4]:
            pieces = [_mix_then_gather(part, tones, signal) for part, signal in parts]
        elif symbols > size and memory.writable(gains, tones, x):
            y = memory.empty((symbols, *gains.shape[:2], gains.shape[4], x.shape[-1]), x)
            for (part, signal), out in zip(parts, y.split(size), strict=True):
                _spread_then_mix(part, tones, signal, out.flatten(0, 2))
            pieces = [y]
        else:
            pieces = [_spread_then_mix(part, tones, signal) for part, signal in parts]
        return (pieces[0] if len(pieces) == 1 else torch.cat(pieces)).movedim(0, 3)


class _FixedChannel(torch.autograd.Function):
    """h x where only x takes a gradient. That is the conjugate channel the other way, so no intermediate is kept."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, gains: Tensor, tones: Tensor, uplink: bool) -> Tensor:
        ctx.save_for_backward(gains, tones)
        ctx.uplink = uplink
        return Factored(gains, tones).apply(x, uplink).detach()  # Not a view, so that users may change y in place.

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        gains, tones = ctx.saved_tensors
        adjoint = Factored(gains.conj(), tones.conj_physical())
        return adjoint.apply(gradient.unsqueeze(1), not ctx.uplink).unsqueeze(1), None, None, None


def apply_response(response: Tensor, x: Tensor, uplink: bool) -> Tensor:
    """h x for a whole response [B, bs, ut, bs port, ut port, time, f]."""
    h = response if uplink else response.permute(0, 2, 1, 4, 3, 5, 6)
    if h.shape[2] == h.shape[4] == 1:
        return h[:, :, 0, :, 0] * x[:, :, 0]
    return (h * x.unsqueeze(3)).sum((2, 4))


def _spread_then_mix(gains: Tensor, tones: Tensor, x: Tensor, out: Tensor | None = None) -> Tensor:
    """For few transmit ports: delay the signal along each path, then mix. Returns [time, B, rx, rx port, f]."""
    signal = x.movedim(4, 0).contiguous().unsqueeze(4)
    delayed = memory.multiply(tones[None, :, :, :, :, None], signal)  # [time, B, rx, tx, path, tx port, f]
    mixing = gains.permute(6, 0, 1, 2, 3, 5, 4).flatten(3, 5).flatten(0, 2).mT
    return memory.bmm(mixing, delayed.flatten(3, 5).flatten(0, 2), out).unflatten(0, delayed.shape[:3])


def _mix_then_gather(gains: Tensor, tones: Tensor, x: Tensor) -> Tensor:
    """For few receive ports: mix into each path, then delay and sum. Returns [time, B, rx, rx port, f]."""
    batch, rx, tx, paths, rx_ports, tx_ports, symbols = gains.shape
    signal = x.movedim(4, 0).flatten(0, 3)
    if x.shape[1] == 1:  # All receivers hear the same signal, so they share one product.
        mixed = memory.bmm(gains.permute(6, 0, 2, 1, 3, 4, 5).reshape(-1, rx * paths * rx_ports, tx_ports), signal)
        mixed = mixed.view(symbols, batch, tx, rx, paths, rx_ports, -1).transpose(2, 3)
    else:
        mixed = memory.bmm(gains.movedim(6, 0).reshape(-1, paths * rx_ports, tx_ports), signal)
        mixed = mixed.view(symbols, batch, rx, tx, paths, rx_ports, -1)
    delays = tones.unsqueeze(4)
    return (mixed.mul_(delays) if memory.writable(mixed, tones) else mixed * delays).sum((3, 4))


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

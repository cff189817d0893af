"""The frequency response, kept in small factors for as long as possible, and its product with a signal."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from .._core import checks
from ..functional.response import unit_scale
from . import memory, products
from .tracking import is_concrete, is_constant, is_transformed

_CHUNKS = 7
"""Into how many pieces the symbols are cut, at most, to bound memory. It does not depend on the batch."""
_CACHED_TERMS = 2**20
"""On a CPU, nodes are interpolated for as many links at a time as have this many values, which stay in the cache."""
_FEW = 16
"""A link's response is cheaper to measure than its Gram matrices if it has at most this many times their entries."""


class Channel:
    """A frequency response [B, bs, ut, bs port, ut port, time, f], in whatever form is cheapest."""

    def each(self, change: Callable[[Tensor], Tensor]) -> "Channel":
        """With `change`, which may only rearrange the links, applied to every tensor that begins with [B, bs, ut]."""
        raise NotImplementedError

    def mean_power(self) -> Tensor:
        """The mean of |h|^2 over ports, times and frequencies, [B, bs, ut]."""
        raise NotImplementedError

    def scaled(self, scale: Tensor) -> "Channel":
        """Each link times the real `scale` [B, bs, ut]. This channel must not be used afterwards."""
        raise NotImplementedError

    def response(self, out: Tensor | None = None) -> Tensor:
        """The response as one tensor, written to the contiguous `out` if given."""
        raise NotImplementedError

    def unit_response(self, out: Tensor | None = None) -> Tensor:
        """Likewise, with each link at the mean power 1. This channel must not be used afterwards."""
        return self.scaled(unit_scale(self.mean_power())).response(out)

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        """h x, summed over tx: from x [B, rx or 1, tx, tx port, time, f] to [B, rx, rx port, time, f].

        x is complex, and at least as precise as the channel.
        """
        raise NotImplementedError


class Dense(Channel):
    """A response whose `values` are at hand. With a `basis` [time, node], their time axis holds the nodes."""

    def __init__(self, values: Tensor, basis: Tensor | None = None) -> None:
        self.values, self.basis = values, basis

    def each(self, change: Callable[[Tensor], Tensor]) -> "Dense":
        return Dense(change(self.values), self.basis)

    def mean_power(self) -> Tensor:
        rows = torch.linalg.vector_norm(torch.view_as_real(self.values), dim=(6, 7))
        rows = rows if self.basis is None else rows * _node_weights(self.basis)
        return (rows * rows).mean((3, 4, 5)) / self.values.shape[-1]

    def scaled(self, scale: Tensor) -> "Dense":
        return Dense(products.multiply_(self.values, scale.view(*scale.shape, 1, 1, 1, 1)), self.basis)

    def response(self, out: Tensor | None = None) -> Tensor:
        values, basis = self.values, self.basis
        if basis is None:
            return values if out is None else out.copy_(values)
        checks.size("The response", (*values.shape[:-2], basis.shape[0], values.shape[-1]))
        return products.mix_rows(basis, values, out)

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        h = oriented(self.response().to(x.dtype), uplink)
        if only_signal_learns(x, h):
            return _FixedResponse.apply(x, h)
        return _summed(products.multiply(h, x.unsqueeze(3)), 2, 4)


class Stored(Dense):
    """A response that belongs to someone else, so that it is neither overwritten nor handed out."""

    def each(self, change: Callable[[Tensor], Tensor]) -> "Stored":
        return Stored(change(self.values))

    def scaled(self, scale: Tensor) -> Dense:
        return Dense(self.values * scale[..., None, None, None, None])

    def response(self, out: Tensor | None = None) -> Tensor:
        return self.values.clone() if out is None else out.copy_(self.values)


class Factored(Channel):
    """A sum over paths of `gains` [B, bs, ut, path, bs port, ut port, time] times tones [B, bs, ut, path, f].

    The tones are `coarse`, or its Kronecker product with `fine`. `basis` is as in `Dense`.
    """

    def __init__(self, gains: Tensor, coarse: Tensor, fine: Tensor | None = None, basis: Tensor | None = None) -> None:
        self.gains, self.coarse, self.fine, self.basis = gains, coarse, fine, basis
        self.width = coarse.shape[-1] * (1 if fine is None else fine.shape[-1])

    def tones(self) -> Tensor:
        """[B, bs, ut, path, f]."""
        if self.fine is None:
            return self.coarse
        return products.multiply(self.coarse.unsqueeze(-1), self.fine.unsqueeze(-2)).flatten(-2)

    def is_small(self) -> bool:
        """Whether each link's response is so small that it is best built at once."""
        paths, bs_ports, ut_ports, times = self.gains.shape[3:]
        return max(bs_ports, ut_ports) <= paths and bs_ports * ut_ports * times * self.width <= _FEW * paths**2

    def each(self, change: Callable[[Tensor], Tensor]) -> "Factored":
        fine = None if self.fine is None else change(self.fine)
        return Factored(change(self.gains), change(self.coarse), fine, self.basis)

    def mean_power(self) -> Tensor:
        # With few tones this is also exact in the deep fade that a narrow band can be in.
        if self.width <= self.gains.shape[3]:
            return self.dense().mean_power()
        rows = (self.gains if self.basis is None else self.gains * _node_weights(self.basis)).flatten(4).flatten(0, 2)
        gram = torch.bmm(rows, rows.mH)
        for factor in (self.coarse, self.fine):
            if factor is not None:
                flat = factor.flatten(0, 2)
                gram = gram * torch.bmm(flat, flat.mH)
        return gram.sum((1, 2)).real.view(self.gains.shape[:3]) / (rows.shape[-1] * self.width)

    def scaled(self, scale: Tensor) -> "Factored":
        return Factored(self.gains, self.coarse * scale[..., None, None], self.fine, self.basis)

    def dense(self, out: Tensor | None = None) -> Dense:
        """The sum, written to the contiguous `out` if given."""
        shape = (*self.gains.shape[:3], *self.gains.shape[4:], self.width)
        checks.size("The response", shape)
        rows = self.gains.reshape(math.prod(shape[:3]), self.gains.shape[3], -1).mT
        flat = None if out is None else out.view(*rows.shape[:2], -1)
        return Dense(products.bmm(rows, self.tones().flatten(0, 2), flat).view(shape), self.basis)

    def response(self, out: Tensor | None = None) -> Tensor:
        gains, basis = self.gains, self.basis
        if basis is None:
            return self.dense(out).values
        links, terms = math.prod(gains.shape[:3]), math.prod(gains.shape[4:]) * self.width
        if links * terms <= 2 * _CACHED_TERMS or not is_concrete(gains, self.coarse, self.fine):
            return self.dense().response(out)
        shape = (*gains.shape[:3], *gains.shape[4:6], basis.shape[0], self.width)
        checks.size("The response", shape)
        out = memory.allocate(shape, gains.dtype) if out is None else out
        threads = torch.get_num_threads()  # They share a product by links.
        size = threads * max(1, _CACHED_TERMS // (terms * threads))
        pieces = (whole.flatten(0, 2)[None, None].split(size, 2) for whole in (gains, self.tones(), out))
        for some_gains, some_tones, place in zip(*pieces, strict=True):
            Factored(some_gains, some_tones, None, basis).dense().response(place)
        return out

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        paths, bs_ports, ut_ports = self.gains.shape[3:6]
        if max(bs_ports, ut_ports) <= paths:  # The response is then smaller than any other intermediate.
            return self.dense().apply(x, uplink)
        gains, tones = self.gains.to(x.dtype), self.tones().to(x.dtype)
        if only_signal_learns(x, gains, tones):
            return _FixedFactors.apply(x, gains, tones, self.basis, uplink)
        if not uplink:
            gains, tones = gains.permute(0, 2, 1, 3, 5, 4, 6), tones.transpose(1, 2)
        symbols = x.shape[-2]
        size = math.ceil(symbols / _CHUNKS)
        gather = gains.shape[5] > gains.shape[4]
        order = (6, 0, 1, 2, 3, 5, 4) if not gather else (6, 0, 2, 1, 3, 4, 5) if x.shape[1] == 1 else (6, *range(6))
        parts = zip(_by_symbol(gains.permute(order), self.basis, size), x.split(size, -2), strict=True)
        if gather:
            pieces = [_mix_then_gather(part, tones, signal) for part, signal in parts]
        elif symbols > size and is_concrete(gains, tones, x):
            y = memory.allocate((symbols, *gains.shape[:2], gains.shape[4], x.shape[-1]), x.dtype)
            for (part, signal), out in zip(parts, y.split(size), strict=True):
                _spread_then_mix(part, tones, signal, out.flatten(0, 2))
            pieces = [y]
        else:
            pieces = [_spread_then_mix(part, tones, signal) for part, signal in parts]
        return (pieces[0] if len(pieces) == 1 else torch.cat(pieces)).movedim(0, 3)


def _summed(terms: Tensor, *axes: int) -> Tensor:
    return terms.squeeze(axes) if terms.shape[axes[0]] == terms.shape[axes[1]] == 1 else terms.sum(axes)


def _node_weights(basis: Tensor) -> Tensor:
    """The amplitudes [node] with which the nodes have the mean power of all times."""
    return (basis.square().mean(0) * basis.shape[1]).sqrt()


def oriented(response: Tensor, uplink: bool) -> Tensor:
    """A response as [B, rx, tx, rx port, tx port, time, f]."""
    return response if uplink else response.permute(0, 2, 1, 4, 3, 5, 6)


def adjoint(h: Tensor, gradient: Tensor) -> Tensor:
    """The gradient [B, 1, tx, tx port, time, f] of x, in operators that every transform can batch."""
    return (h.conj() * gradient.unsqueeze(2).unsqueeze(4)).sum((1, 3)).unsqueeze(1)


def only_signal_learns(x: Tensor, *channel: Tensor) -> bool:
    """Whether only x takes a gradient, in plain eager mode, and all receivers hear the same x."""
    if torch.compiler.is_compiling() or not (x.shape[1] == 1 and x.requires_grad and torch.is_grad_enabled()):
        return False
    return is_constant(*channel) and not is_transformed(x)


class _FixedResponse(torch.autograd.Function):
    """h x where only x takes a gradient, with one large temporary where autograd has two."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, h: Tensor) -> Tensor:
        # Not a view, so that users may change y in place.
        return _summed(products.multiply(h, x.unsqueeze(3)), 2, 4).detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(inputs[1])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (h,) = ctx.saved_tensors
        if is_transformed(gradient):
            return adjoint(h, gradient), None
        terms = products.multiply_(products.conjugate(h), gradient[:, :, None, :, None])
        return _summed(terms, 1, 3).unsqueeze(1), None


class _FixedFactors(torch.autograd.Function):
    """Likewise for factors. The gradient is the conjugate channel the other way, so no intermediate is kept."""

    generate_vmap_rule = True

    @staticmethod
    def forward(x: Tensor, gains: Tensor, tones: Tensor, basis: Tensor | None, uplink: bool) -> Tensor:
        return Factored(gains, tones, None, basis).apply(x, uplink).detach()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:4])
        ctx.uplink = inputs[4]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        gains, tones, basis = ctx.saved_tensors
        channel = Factored(gains, tones, None, basis)
        if is_transformed(gradient):
            return adjoint(oriented(channel.response(), ctx.uplink), gradient), None, None, None, None
        result = channel.each(products.conjugate).apply(gradient.unsqueeze(1), not ctx.uplink)
        return result.unsqueeze(1), None, None, None, None


def _by_symbol(gains: Tensor, basis: Tensor | None, size: int) -> Iterator[Tensor]:
    """Gains that have time first, `size` symbols at a time."""
    if basis is None:
        return iter(gains.split(size))
    terms = gains.contiguous().flatten(1)
    return (products.mix_rows(rows, terms).view(-1, *gains.shape[1:]) for rows in basis.split(size))


def _spread_then_mix(gains: Tensor, tones: Tensor, x: Tensor, out: Tensor | None = None) -> Tensor:
    """For few transmit ports: delay the signal along each path, then mix. Returns [time, B, rx, rx port, f].

    `gains` is [time, B, rx, tx, path, tx port, rx port].
    """
    signal = x.movedim(4, 0).contiguous().unsqueeze(4)
    delayed = products.multiply(tones[None, :, :, :, :, None], signal)  # [time, B, rx, tx, path, tx port, f]
    mixing = gains.flatten(3, 5).flatten(0, 2).mT
    return products.bmm(mixing, delayed.flatten(3, 5).flatten(0, 2), out).unflatten(0, delayed.shape[:3])


def _mix_then_gather(gains: Tensor, tones: Tensor, x: Tensor) -> Tensor:
    """For few receive ports: mix into each path, then delay and sum. Returns [time, B, rx, rx port, f].

    `gains` is [time, B, rx, tx, path, rx port, tx port]. Where all receivers hear the same signal, they share one
    product, and tx comes before rx.
    """
    signal = x.movedim(4, 0).flatten(0, 3)
    mixed = products.bmm(gains.reshape(signal.shape[0], -1, gains.shape[-1]), signal).view(*gains.shape[:-1], -1)
    return products.multiply_(mixed.transpose(2, 3) if x.shape[1] == 1 else mixed, tones.unsqueeze(4)).sum((3, 4))

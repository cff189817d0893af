"""From what several ports receive to the LLRs of several streams.

Inside, the axes of streams and hypotheses come first, so that each operator runs over whole grids. With noise power N,
every method starts from the Gram matrix H^H H / N, `[stream, stream, ...]`, and the matched filter's output H^H y / N,
`[stream, ...]`. Up to a constant, the log-likelihood of the symbols x is 2 Re(x^H matched) - x^H gram x.
"""

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import squared
from .._core.module import Module
from .qam import QAM, by_bit, log_sum

_METHODS = ("lmmse", "ml", "k-best")
_MOST_HYPOTHESES = 2**12
_MOST_METRICS = 2**30
_LLR_LIMIT = 20.0


class MIMODetector(Module):
    """Separates QAM streams that arrive together, y = H x + n, and gives their LLRs, log P(1) / P(0).

    With one stream, every method is maximum-ratio combining with exact LLRs.

    Args:
        bits_per_symbol: of every stream.
        method: "lmmse" equalises linearly and treats what is left of the other streams as Gaussian noise. "ml" gives
            the exact LLRs of maximum likelihood, for up to 12 bits in all streams but one. "k-best" searches a tree
            for the likeliest symbols, and gives max-log LLRs of at most 20 in size.
        k: how many candidates "k-best" keeps.

    Example:
        >>> bits = torch.randint(2, (100, 2, 4))
        >>> h = torch.randn(100, 4, 2, dtype=torch.complex64)
        >>> y = (h @ tc.link.QAM(4)(bits))[..., 0]
        >>> llr = tc.link.MIMODetector(4, "ml")(y, h, noise_power=0.01)
        >>> torch.equal(llr > 0, bits == 1)
        True
    """

    _fit_for_mps = True
    _fixed = ("qam", "method", "k")
    _by_bit: Tensor

    def __init__(self, bits_per_symbol: int = 4, method: str = "lmmse", k: int = 64) -> None:
        super().__init__()
        self.qam = QAM(bits_per_symbol)
        self.method = checks.choice("The detector", method, _METHODS)
        self.k = checks.count("k", k, 1, 2**16)
        self._constant("_by_bit", by_bit(bits_per_symbol))

    def forward(self, y: Tensor, h: Tensor, noise_power: float | Tensor) -> Tensor:
        """The LLRs `[..., stream, bits_per_symbol]`.

        Args:
            y: complex `[..., port]`.
            h: complex `[..., port, stream]`.
            noise_power: the linear noise power at each port: a number, or a tensor that broadcasts to `[...]`.
        """
        checks.instance("y", y, Tensor, "a complex tensor [..., port]")
        checks.instance("h", h, Tensor, "a complex tensor [..., port, stream]")
        if not y.ndim or h.shape[:-1] != y.shape or not (y.is_complex() and h.is_complex()):
            raise ValueError(
                f"y is {y.dtype} of shape {list(y.shape)} and h is {h.dtype} of shape {list(h.shape)}. "
                "Pass complex [..., port] and [..., port, stream]."
            )
        if not isinstance(noise_power, Tensor):
            noise_power = checks.number("noise_power", noise_power, "linear power", 1e-30)
        elif noise_power.ndim >= y.ndim:
            raise ValueError(f"noise_power has shape {list(noise_power.shape)}. Pass {list(y.shape[:-1])} or a number.")
        gram, matched = matched_filter(y.movedim(-1, 0), h.movedim((-2, -1), (0, 1)), noise_power)
        return self.from_matched(gram, matched).movedim(0, -2)

    def from_matched(self, gram: Tensor, matched: Tensor) -> Tensor:
        """The LLRs `[stream, ..., bit]` from H^H H / N, `[stream, stream, ...]`, and H^H y / N, `[stream, ...]`."""
        if self.method == "lmmse" or len(gram) == 1:
            symbols, variance = equalise(gram, matched)
            return self.qam.demap(symbols[..., None], variance[..., None])
        if self.method == "k-best":
            return self._k_best(gram, matched)
        hypotheses = len(self.qam.points) ** (len(gram) - 1)
        if hypotheses > _MOST_HYPOTHESES:
            raise ValueError(
                f"Maximum likelihood for {len(gram)} streams of {self.qam.bits_per_symbol} bits needs {hypotheses:,} "
                f'hypotheses, past the limit of {_MOST_HYPOTHESES:,}. Use the detector "k-best".'
            )
        checks.size("The likelihoods", (hypotheses, 2 * len(self.qam._levels), *matched.shape[1:]), _MOST_METRICS)
        turns = range(len(gram))
        return torch.stack([self._first_llrs(gram.roll((-s, -s), (0, 1)), matched.roll(-s, 0)) for s in turns])

    def _first_llrs(self, gram: Tensor, matched: Tensor) -> Tensor:
        """The first stream's exact LLRs `[..., bit]`.

        All streams but the last are enumerated. Given those, the last one's real and imaginary parts are independent,
        so its sum over the constellation is a product of two short ones.
        """
        trailing = [1] * (matched.ndim - 1)
        x, levels = self.qam.points.view(-1, *trailing), self.qam._levels.view(-1, 1, *trailing)
        rest = matched[:, None]  # [stream, hypothesis, ...], less what the streams before explain
        metric = torch.zeros_like(rest[0].real)
        for s in range(len(gram) - 1):
            own = 2 * (x.conj() * rest[0, :, None]).real - squared(x) * gram[s, s].real
            metric = (metric[:, None] + own).flatten(0, 1)
            rest = (rest[1:, :, None] - gram[s + 1 :, s, None, None] * x).flatten(1, 2)
        parts = torch.stack([rest.real, rest.imag])
        metric = metric + log_sum(torch.addcmul(-(levels**2) * gram[-1, -1].real, 2 * levels, parts)).sum(0)
        per_point = log_sum(metric.unflatten(0, (len(x), -1)))
        zero, one = per_point.index_select(0, self._by_bit).unflatten(0, (self.qam.bits_per_symbol, 2, -1)).unbind(1)
        return (log_sum(one) - log_sum(zero)).movedim(0, -1)

    def _k_best(self, gram: Tensor, matched: Tensor) -> Tensor:
        """Breadth-first search, from the strongest stream to the weakest."""
        streams, points = len(gram), self.qam.points
        kept = min(self.k, len(points) ** (streams - 1))
        checks.size("The candidates", (*matched.shape[1:], kept, len(points)), _MOST_METRICS)
        gram, matched = gram.movedim((0, 1), (-2, -1)), matched.movedim(0, -1)
        strength, order = gram.diagonal(dim1=-2, dim2=-1).real.sort(-1)
        gram = gram.take_along_dim(order[..., None], -2).take_along_dim(order[..., None, :], -1)
        # Loading the diagonal treats the streams still to come as Gaussian. Each cost takes the load off again.
        load = 1 + 1e-6 * strength[..., -1:, None]
        lower = torch.linalg.cholesky_ex(gram + load * torch.eye(streams, device=gram.device)).L
        target = torch.linalg.solve_triangular(lower, matched.gather(-1, order)[..., None], upper=False)
        upper, cost = lower.mH, torch.zeros_like(strength[..., :1])
        chosen = order[..., None, :0]  # [..., candidate, stream so far]
        for s in reversed(range(streams)):
            rest = target[..., s, :] - (points[chosen] * upper[..., s, None, s + 1 :]).sum(-1)
            misfit = squared(rest[..., None] - upper[..., s, s, None, None] * points)
            children = (cost[..., None] + misfit - load * squared(points)).flatten(-2)
            cost, best = children.topk(min(self.k, children.shape[-1]), largest=False, sorted=False)
            parents = chosen.take_along_dim(best[..., None] // len(points), -2)
            chosen = torch.cat([best[..., None] % len(points), parents], -1)
        chosen = chosen.take_along_dim(order.argsort(-1)[..., None, :], -1)
        shifts = torch.arange(self.qam.bits_per_symbol - 1, -1, -1, device=chosen.device)
        is_one, cost = (chosen[..., None] >> shifts) % 2 == 1, cost[..., None, None]
        llr = torch.where(is_one, torch.inf, cost).amin(-3) - torch.where(is_one, cost, torch.inf).amin(-3)
        return llr.clamp(-_LLR_LIMIT, _LLR_LIMIT).movedim(-2, 0)

    def extra_repr(self) -> str:
        return f"method={self.method!r}" + (f", k={self.k}" if self.method == "k-best" else "")


def matched_filter(y: Tensor, h: Tensor, noise_power: float | Tensor) -> tuple[Tensor, Tensor]:
    """The Gram matrix and the matched filter's output, from y `[port, ...]` and h `[port, stream, ...]`."""
    weights = h.conj() * (1 / noise_power)
    return (weights[:, :, None] * h[:, None]).sum(0), (weights * y[:, None]).sum(0)


def equalise(gram: Tensor, matched: Tensor) -> tuple[Tensor, Tensor]:
    """Unbiased LMMSE estimates of the symbols, and the power of their noise and interference, each `[stream, ...]`.

    For each stream the others are eliminated as Gaussian unknowns of power 1, which leaves its SINR. Unlike an
    inverse of gram + I, this loses no digits at a low SNR.
    """
    streams = range(len(gram))
    gram = torch.stack([gram.roll((-s, -s), (0, 1)) for s in streams], 2)
    matched = torch.stack([matched.roll(-s, 0) for s in streams], 1)
    for _ in streams[1:]:
        share = gram[:-1, -1] * (1 / (1 + gram[-1, -1].real.clamp(min=0)))
        gram, matched = gram[:-1, :-1] - share[:, None] * gram[-1, :-1], matched[:-1] - share * matched[-1]
    variance = 1 / gram[0, 0].real.clamp(min=1e-9)
    return matched[0] * variance, variance

"""Link-level and CSI metrics. Each keeps a sum and a count, so ranks with unequal shares combine exactly."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from ._core import checks
from ._core.geometry import squared
from .link.eigen import unit

__all__ = [
    "NMSE",
    "SGCS",
    "BitErrorRate",
    "BitwiseMutualInformation",
    "BlockErrorRate",
    "bit_errors",
    "bitwise_mutual_information",
    "has_signal",
    "nmse",
    "sgcs",
]


def bit_errors(preds: Tensor, target: Tensor) -> Tensor:
    """True at each wrong bit. NaN counts as wrong.

    Args:
        preds: `[B, ...]` LLRs, positive for a 1, or hard bits.
        target: the bits that were sent, in the same shape.
    """
    _check(preds, target)
    return ((preds > 0) != (target > 0)) | preds.isnan()


def bitwise_mutual_information(preds: Tensor, target: Tensor) -> Tensor:
    """For each LLR, 1 less its binary cross-entropy in bits.

    Args:
        preds: `[B, ...]` LLRs, positive for a 1.
        target: the bits that were sent, in the same shape.
    """
    _check(preds, target)
    return 1 - torch.nn.functional.softplus(_full(torch.where(target > 0, -preds, preds))) / math.log(2)


def has_signal(target: Tensor, start_dim: int = 1) -> Tensor:
    """False where a target is all zeros, as for a user without any path. No prediction can be scored against that.

    Args:
        target: channels or precoders, `[B, ...]`.
        start_dim: the first of the axes that make up one target: 1 to match `nmse`, and -1 to match `sgcs`.

    Example:
        >>> h = torch.tensor([[1.0, 1.0], [0.0, 0.0]])
        >>> tc.metrics.nmse(h / 2, h)[tc.metrics.has_signal(h)].mean()
        tensor(0.2500)
    """
    return _energy(target, start_dim) != 0


def nmse(preds: Tensor, target: Tensor) -> Tensor:
    """Each sample's `|preds - target|^2 / |target|^2`, `[B]`, over all axes but the first.

    A sample whose target is all zeros gives 0 and no gradient, so that a loss stays finite. Leave it out of a mean
    that you report, with `has_signal` or by using `NMSE`.

    Args:
        preds: `[B, ...]`, real or complex.
        target: in the same shape.
    """
    _check(preds, target)
    error, power = _energy(preds - target, 1), _energy(target, 1)
    return torch.where(power == 0, 0, error / torch.where(power == 0, 1, power))


def sgcs(preds: Tensor, target: Tensor) -> Tensor:
    """The squared generalised cosine similarity `[...]`, from 0 to 1. It ignores each vector's phase and length.

    A zero vector scores 0. Leave zero targets out of a mean that you report, with `has_signal` or by using `SGCS`.

    Args:
        preds: vectors `[..., port]`.
        target: in the same shape.
    """
    _check(preds, target)
    return squared((unit(_full(preds)).conj() * unit(_full(target))).sum(-1))


def _energy(value: Tensor, start_dim: int) -> Tensor:
    return squared(_full(value))[..., None].flatten(start_dim - (start_dim < 0)).sum(-1)


def _full(value: Tensor) -> Tensor:
    return value if value.is_complex() else value.to(torch.promote_types(value.dtype, torch.float32))


def _check(preds: Tensor, target: Tensor) -> None:
    checks.instance("preds", preds, Tensor, "a model's output")
    checks.instance("target", target, Tensor, "an entry of the batch")
    if preds.shape != target.shape or not target.ndim:
        raise ValueError(
            f"preds has shape {list(preds.shape)} and target {list(target.shape)}. Pass the same shape, [B, ...]."
        )


class _Mean(Metric):
    """The mean of `_values` over everything seen. Keyword arguments are those of `torchmetrics.Metric`."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("total", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")
        self._beside_mps = False

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Take in one batch of predictions, and targets of the same shape."""
        values = self._values(preds, target)
        self._beside_mps = values.device.type == "mps"
        self.total = self.total + self._home(values).sum(dtype=torch.float64)
        self.count = self.count + values.numel()

    def compute(self) -> Tensor:
        """The mean of everything since the last `reset`, over all ranks."""
        mean = self.total / self.count
        return mean.float() if self._beside_mps else mean

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        raise NotImplementedError

    def _home(self, values: Tensor) -> Tensor:
        return values.cpu() if self._beside_mps else values

    def _apply(self, fn: Callable[[Tensor], Tensor], *args: Any, **kwargs: Any) -> Any:
        # Apple's GPUs have no float64, so beside one the sums stay on the CPU.
        self._beside_mps = fn(torch.zeros((), dtype=torch.int64, device=self.device)).device.type == "mps"
        return self if self._beside_mps else super()._apply(fn, *args, **kwargs)


class _MeanWithSignal(_Mean):
    """Leaves out the targets that are all zeros, and counts them."""

    is_differentiable = True
    left_out: Tensor
    _start_dim = 1

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("left_out", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, preds: Tensor, target: Tensor) -> None:
        """Take in one batch of predictions, and targets of the same shape."""
        super().update(preds, target)  # Their values are zero, so only the count is too high.
        empty = self._home(~has_signal(target, self._start_dim)).sum()
        self.count, self.left_out = self.count - empty, self.left_out + empty


class BitErrorRate(_Mean):
    """The share of wrong bits, from LLRs or hard bits."""

    is_differentiable = False
    higher_is_better = False

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return bit_errors(preds, target)


class BlockErrorRate(BitErrorRate):
    """The share of blocks with a wrong bit. The last axis is one block."""

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return bit_errors(preds, target).any(-1)


class BitwiseMutualInformation(_Mean):
    """1 less the binary cross-entropy of LLRs, in bits per coded bit: a code rate that bit-metric decoding achieves.

    Overconfident LLRs can make it negative.
    """

    is_differentiable = True
    higher_is_better = True

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return bitwise_mutual_information(preds, target)


class NMSE(_MeanWithSignal):
    """The mean over samples of `nmse`, so that strong channels count no more than weak ones.

    Args:
        db: give the mean in dB. A prediction of zero scores 0 dB.

    Attributes:
        left_out: how many samples on this rank had a target of all zeros, and so are not in the mean.

    Example:
        >>> h, metric = torch.tensor([[1.0, 1.0], [0.0, 0.0]]), tc.metrics.NMSE()
        >>> round(float(metric(0.9 * h, h)), 2), int(metric.left_out)
        (-20.0, 1)
    """

    higher_is_better = False

    def __init__(self, db: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.db = checks.instance("db", db, bool, "True")

    def compute(self) -> Tensor:
        """The mean of everything since the last `reset`, over all ranks."""
        mean = super().compute()
        return 10 * mean.log10() if self.db else mean

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return nmse(preds, target)


class SGCS(_MeanWithSignal):
    """The mean of `sgcs` over samples, layers and subbands. Ports are the last axis.

    Attributes:
        left_out: how many target vectors on this rank were all zeros, and so are not in the mean.
    """

    higher_is_better = True
    _start_dim = -1

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return sgcs(preds, target)

"""Link-level and CSI metrics. Each keeps a sum and a count, so ranks with unequal shares combine exactly."""

import math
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
    "nmse",
    "sgcs",
]


def bit_errors(preds: Tensor, target: Tensor) -> Tensor:
    """True at each wrong bit. `preds` are LLRs, positive for a 1, or hard bits. NaN counts as wrong."""
    _check(preds, target)
    return ((preds > 0) != (target > 0)) | preds.isnan()


def bitwise_mutual_information(preds: Tensor, target: Tensor) -> Tensor:
    """For each LLR, 1 less its binary cross-entropy in bits."""
    _check(preds, target)
    return 1 - torch.nn.functional.softplus(_full(torch.where(target > 0, -preds, preds))) / math.log(2)


def nmse(preds: Tensor, target: Tensor) -> Tensor:
    """Each sample's |preds - target|^2 / |target|^2, [B], over all axes but the first."""
    _check(preds, target)
    error, power = (squared(_full(value)).reshape(len(target), -1).sum(1) for value in (preds - target, target))
    return error / power


def sgcs(preds: Tensor, target: Tensor) -> Tensor:
    """The squared generalised cosine similarity [...] of vectors [..., port]. A zero vector scores 0."""
    _check(preds, target)
    return squared((unit(_full(preds)).conj() * unit(_full(target))).sum(-1))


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

    def update(self, preds: Tensor, target: Tensor) -> None:
        values = self._values(preds, target)
        self.total = self.total + values.sum(dtype=torch.float64)
        self.count = self.count + values.numel()

    def compute(self) -> Tensor:
        return self.total / self.count

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        raise NotImplementedError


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


class NMSE(_Mean):
    """The mean over samples of `nmse`, so that strong channels count no more than weak ones.

    Args:
        db: give the mean in dB. A prediction of zero scores 0 dB.
    """

    is_differentiable = True
    higher_is_better = False

    def __init__(self, db: bool = True, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.db = checks.instance("db", db, bool, "True")

    def compute(self) -> Tensor:
        mean = self.total / self.count
        return 10 * mean.log10() if self.db else mean

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return nmse(preds, target)


class SGCS(_Mean):
    """The mean of `sgcs` over samples, layers and subbands. Ports are the last axis."""

    is_differentiable = True
    higher_is_better = True

    def _values(self, preds: Tensor, target: Tensor) -> Tensor:
        return sgcs(preds, target)

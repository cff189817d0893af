"""Beam predictors without a network. Each maps a batch to a score for every beam of Set A.

They are fitted to the RSRPs in dB of Set B, `measured` [sample, measured beam], and of Set A, `every` [sample, beam].
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import torch
from torch import Tensor

from ...datasets.stream import Batch

Predictor = Callable[[Batch], Tensor]
Fit = Callable[[Tensor, Tensor], Predictor]
_EXPONENTS = (0.0, 0.25, 0.5, 1.0)


def best_measured(set_b: Sequence[int], num_beams: int) -> Predictor:
    """Ranks the measured beams by their RSRP, and all others below them."""

    def predict(batch: Batch) -> Tensor:
        scores = batch["rsrp_db"].new_full((len(batch["rsrp_db"]), num_beams), -torch.inf)
        scores[:, list(set_b)] = batch["rsrp_db"]
        return scores

    return predict


def linear(measured: Tensor, every: Tensor) -> Predictor:
    """Ridge regression from Set B's powers to Set A's, on the scales and with the penalty that do best."""
    settings = itertools.product(_EXPONENTS, (*_EXPONENTS, 2.0, 4.0), (1e-6, 1e-4, 1e-2))
    return _tuned((functools.partial(_ridge, *each) for each in settings), measured, every)


def nearest_neighbours(measured: Tensor, every: Tensor) -> Predictor:
    """The vote of the training samples with the most similar Set B, with the scale and number that do best."""
    settings = itertools.product(_EXPONENTS, (5, 15, 45))
    return _tuned((functools.partial(_neighbours, *each) for each in settings), measured, every)


def _tuned(candidates: Iterable[Fit], measured: Tensor, every: Tensor) -> Predictor:
    """The candidate that most often finds the best beam of training samples kept aside, fitted to all samples."""
    aside = min(len(measured) // 4, 2048)

    def hits(fit: Fit) -> int:
        scores = fit(measured[aside:], every[aside:])({"rsrp_db": measured[:aside]})
        return int((scores.argmax(1) == every[:aside].argmax(1)).sum())

    return max(candidates, key=hits)(measured, every)


def _scaled(rsrp_db: Tensor, exponent: float) -> Tensor:
    """Powers relative to the strongest, raised to `exponent`. With 0, their logarithms."""
    bels = (rsrp_db - rsrp_db.amax(1, keepdim=True)) / 10
    return 10 ** (bels * exponent) if exponent else bels


def _ridge(exponent: float, target_exponent: float, penalty: float, measured: Tensor, every: Tensor) -> Predictor:
    def inputs(rsrp_db: Tensor) -> Tensor:
        return torch.nn.functional.pad(_scaled(rsrp_db.double(), exponent), (0, 1), value=1.0)

    x = inputs(measured)
    gram = x.T @ x + penalty * len(x) * torch.eye(x.shape[1])
    weights = torch.linalg.solve(gram, x.T @ _scaled(every, target_exponent).double())
    return lambda batch: inputs(batch["rsrp_db"]) @ weights


def _neighbours(exponent: float, count: int, measured: Tensor, every: Tensor) -> Predictor:
    known, votes = _scaled(measured, exponent), _scaled(every, 8.0)  # Beams that are almost the best get a share.

    def vote(rsrp_db: Tensor) -> Tensor:
        distance, nearest = torch.cdist(_scaled(rsrp_db, exponent), known).topk(count, largest=False)
        return (votes[nearest] / (distance[..., None] + 1e-3)).sum(1)

    return lambda batch: torch.cat([vote(part) for part in batch["rsrp_db"].split(64)])

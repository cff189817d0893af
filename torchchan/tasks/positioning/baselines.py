"""Positioning without a neural network. Both baselines tune their settings on training samples."""

import itertools
import math

import torch
from torch import Tensor

from ...datasets.stream import Batch
from .features import NUM_FEATURES, fingerprint, first_arrival

SHARE = 0.9
"""Of the users, at whose horizontal error positioning is judged."""
_NEIGHBOURS = 16


def _error(estimate: Tensor, position: Tensor) -> float:
    return float((estimate - position[:, :2]).norm(dim=-1).quantile(SHARE))


class TimeDifferences:
    """Fits a position and a common clock offset to each BS's first arrival, by robust weighted least squares.

    Args:
        training: a batch on which the threshold, the robust loss's scale and the weight of strong links are chosen.
        tap_length: how far light goes in one tap, in m.
        hall: (length, width) in m, around the origin.
    """

    def __init__(self, training: Batch, tap_length: float, hall: tuple[float, float]) -> None:
        self.tap_length, self.corner = tap_length, torch.tensor(hall) / 2
        self.height = float(training["position"][:, 2].mean())
        settings = itertools.product((6.0, 10.0, 15.0), (2.0, 5.0, 12.0, 30.0), (0.0, 0.25, 0.5, 1.0))
        self.setting = min(settings, key=lambda each: _error(self._solve(training, *each), training["position"]))

    def __call__(self, batch: Batch) -> Tensor:
        return self._solve(batch, *self.setting)

    def _solve(self, batch: Batch, below_peak_db: float, scale: float, exponent: float) -> Tensor:
        sites, below = batch["bs_position"][..., :2], batch["bs_position"][..., 2] - self.height
        ranges = first_arrival(batch["cir"], below_peak_db) * self.tap_length
        log_gain = batch["cir"].abs().square().sum(-1).log()
        trust, place = (exponent * log_gain).softmax(-1), (log_gain.softmax(-1)[..., None] * sites).sum(1)
        offset = None
        for _ in range(20):  # Gauss-Newton steps on Cauchy's loss
            towards = place[:, None] - sites
            distance = torch.hypot(towards.norm(dim=-1), below)
            offset = (ranges - distance).median(1, keepdim=True).values if offset is None else offset
            residual = ranges - distance - offset
            slope = torch.cat((towards / distance[..., None], torch.ones_like(towards[..., :1])), -1)
            weighted = (slope * (trust / (1 + (residual / scale) ** 2))[..., None]).mT
            step = torch.linalg.solve(weighted @ slope + 1e-3 * torch.eye(3), weighted @ residual[..., None])[..., 0]
            place, offset = (place + step[:, :2]).clamp(-self.corner, self.corner), offset + step[:, 2:]
        return place


class NearestNeighbours:
    """A weighted mean of the positions whose fingerprints are nearest.

    The weight of each feature, and how fast a neighbour's weight falls with its distance, are chosen by leaving each of
    some training samples out in turn.

    Args:
        fingerprints: `[sample, bs, feature]`.
        positions: `[sample, 3]` in m.
    """

    def __init__(self, fingerprints: Tensor, positions: Tensor) -> None:
        self.stored, self.positions = fingerprints, positions[:, :2]
        self.weights, self.exponent = 1 / (fingerprints - fingerprints.mean(0)).std((0, 1)), 8.0
        trial = fingerprints[:2048]
        near = self._nearest(trial, 4 * _NEIGHBOURS + 1)[1][:, 1:]
        gaps = torch.cat(
            [
                (fingerprints[n] - t[:, None]).square().sum(2)
                for n, t in zip(near.split(256), trial.split(256), strict=True)
            ]
        )

        def error(weights: Tensor, exponent: float) -> float:
            distance, rank = (gaps @ weights**2).sqrt().topk(_NEIGHBOURS, largest=False)
            return _error(self._mean(distance, near.gather(1, rank), exponent), positions[: len(trial)])

        for factor in (3.0, 2.0, 1.5, 1.2):
            for chosen in torch.eye(NUM_FEATURES):
                tries = [self.weights * factor ** (chosen * sign) for sign in (0, 1, -1)]
                self.weights = min(tries, key=lambda weights: error(weights, self.exponent))
            self.exponent = min(
                (self.exponent * factor**sign for sign in (0, 1, -1)), key=lambda e: error(self.weights, e)
            )

    def __call__(self, batch: Batch) -> Tensor:
        return self._mean(*self._nearest(fingerprint(batch["cir"]), _NEIGHBOURS), self.exponent)

    def _nearest(self, queries: Tensor, count: int) -> tuple[Tensor, Tensor]:
        centre = self.stored.mean(0)
        asked, known = (((part - centre) * self.weights).flatten(1) for part in (queries, self.stored))
        distance = torch.cdist(asked, known)
        return distance.topk(count, largest=False)

    def _mean(self, distance: Tensor, index: Tensor, exponent: float) -> Tensor:
        weights = (-exponent * distance.clamp(min=math.ulp(1.0)).log()).softmax(1)
        return (weights[..., None] * self.positions[index]).sum(1)

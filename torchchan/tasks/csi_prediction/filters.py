"""The classical predictors. Each maps a batch to the channel [B, horizon, ut_port, bs_port, PRB]."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from ...datasets.stream import Batch
from .series import HORIZONS, NUM_PAST, covariance, into_bins, loaded, neighbours, out_of_bins


def sample_and_hold(batch: Batch) -> Tensor:
    """The last known channel."""
    return batch["past"][:, -1:].expand(-1, len(HORIZONS), -1, -1, -1)


class WienerFilter:
    """The best fixed linear filter over time for each speed. It is told the user's speed, which a model is not.

    Args:
        batches: of the task's training stream, to fit on.
    """

    def __init__(self, batches: Iterable[Batch]) -> None:
        sums: dict[int, Tensor] = {}
        for batch in batches:
            series = torch.cat((batch["past"], batch["future"]), 1).flatten(2)
            for speed, gram in zip(batch["speed"].round().long().tolist(), series.conj() @ series.mT, strict=True):
                sums[speed] = sums.get(speed, 0) + gram.real.double()  # Opposite Doppler shifts are equally likely.
        self._speeds = torch.tensor(list(sums))
        past = torch.stack(list(sums.values()))[:, :NUM_PAST]
        self._taps = torch.linalg.solve(past[..., :NUM_PAST], past[..., NUM_PAST:])

    def __call__(self, batch: Batch) -> Tensor:
        past = batch["past"]
        nearest = (batch["speed"][:, None] - self._speeds.to(past.device)).abs().argmin(1)
        return torch.einsum("bt...,bth->bh...", past, self._taps.to(past.device, past.dtype)[nearest])


class _Settings(NamedTuple):
    order: int = 7
    beams: float = 0.1  # The weights of the neighbouring bins' covariances, and of the whole sample's
    delays: float = 0.1
    whole: float = 0.0
    loading: float = 0.3  # In units of the noise


_CHOICES = {
    "order": (3, 4, 5, 6, 7, 8, 9),
    "beams": (0.0, 0.01, 0.03, 0.1, 0.3, 1.0),
    "delays": (0.0, 0.01, 0.03, 0.1, 0.3, 1.0),
    "whole": (0.0, 0.001, 0.01, 0.1),
    "loading": (0.0, 0.1, 0.3, 1.0, 3.0),
}


class AutoregressiveFilter:
    """An autoregressive model for each sample and each bin of beam and delay, fitted to that sample's own past.

    The fit is forward-backward least squares, helped by the neighbouring bins. Later instants are predicted from
    earlier predictions.

    Attributes:
        settings: for each horizon, the order, the weights of other bins, and the diagonal loading.
    """

    def __init__(self) -> None:
        self.settings = [_Settings()] * len(HORIZONS)

    def tune(self, batch: Batch, loss: Callable[[Tensor, Tensor], float]) -> "AutoregressiveFilter":
        """Choose each horizon's settings on a training batch, one setting after the other, until none improves.

        Args:
            batch: with "past" and "future".
            loss: from a prediction and the truth, both `[B, ut_port, bs_port, PRB]`, to the number to lower.
        """
        series = into_bins(batch["past"])
        covariances = functools.lru_cache(2)(functools.partial(covariance, series))

        @functools.cache
        def losses(settings: _Settings) -> list[float]:
            predictions = _extrapolated(series, covariances(settings.order + 1), settings)
            return list(map(loss, predictions.unbind(1), batch["future"].unbind(1)))

        for index, best in enumerate(self.settings):
            before = None
            while best != before:
                before = best
                for name, values in _CHOICES.items():
                    place = values.index(getattr(best, name))
                    nearby = [best._replace(**{name: value}) for value in values[max(place - 1, 0) : place + 2]]  # type: ignore[arg-type]
                    best = min((losses(settings)[index], settings) for settings in nearby)[1]
            self.settings[index] = best
        return self

    def __call__(self, batch: Batch) -> Tensor:
        series = into_bins(batch["past"])
        found = {one: _extrapolated(series, covariance(series, one.order + 1), one) for one in set(self.settings)}
        return torch.stack([found[settings][:, index] for index, settings in enumerate(self.settings)], 1)


def _extrapolated(series: Tensor, own: Tensor, settings: _Settings) -> Tensor:
    """The channel at all horizons, from the past in bins and its covariances of length `order + 1`."""
    pooled = own + settings.beams * neighbours(own, 1) + settings.delays * neighbours(own, 2)
    pooled = loaded(pooled + settings.whole * own.mean((1, 2), keepdim=True), settings.loading + 1e-6)
    coefficients = torch.linalg.solve_ex(pooled[..., :-1, :-1], pooled[..., :-1, -1:]).result
    series = series[..., -settings.order :]
    for step in range(max(HORIZONS)):
        series = torch.cat((series, series[..., step:] @ coefficients), -1)
    return out_of_bins(torch.stack([series[..., settings.order - 1 + horizon] for horizon in HORIZONS], -1))

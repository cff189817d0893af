"""From each slot's error rate to the SNR at which a curve meets a target, with a bootstrap interval."""

import math

import numpy as np
from torch import Tensor

from ..intervals import Interval

_RESAMPLES = 1000


def required_snr_db(rates: Tensor, snr_db: Tensor, target: float, trials: int) -> np.ndarray:
    """Where the mean rate first falls through `target`, interpolated in its logarithm.

    The first value is that of the slots as they are, and the others are those of resampled slots. Every call resamples
    alike, so the difference of two methods' values is a paired one. A curve that stays above the target gives infinity,
    and one that starts below it minus infinity.

    Args:
        rates, snr_db: of each slot.
        trials: the bits or blocks in a slot. An SNR without any error counts as having half of one.
    """
    points, source, means = snr_db.unique().numpy(), np.random.RandomState(0), []
    for point in points:
        own = rates[snr_db == float(point)].double().numpy()
        resampled = [own[source.randint(len(own), size=len(own))].mean() for _ in range(_RESAMPLES)]
        means.append(np.maximum([own.mean(), *resampled], min(0.5 / (len(own) * trials), target / 2)))
    excess = np.log(np.stack(means, 1) / target)
    return np.array([_first_zero(points, curve) for curve in excess])


def _first_zero(points: np.ndarray, curve: np.ndarray) -> float:
    if not (curve <= 0).any():
        return math.inf
    right = int((curve <= 0).argmax())
    return float(np.interp(0, curve[[right, right - 1]], points[[right, right - 1]])) if right else -math.inf


def bootstrap_interval(values: np.ndarray) -> Interval:
    """The first value, and the range of the central 95% of the others. One that is NaN could lie on either side."""
    low, high = (
        float(np.quantile(np.where(np.isnan(values), side, values)[1:], share, method="nearest"))
        for side, share in ((-math.inf, 0.025), (math.inf, 0.975))
    )
    return float(values[0]), min(low, float(values[0])), max(high, float(values[0]))

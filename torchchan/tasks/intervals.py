"""95% confidence intervals over independent samples. Each function returns (value, low, high)."""

import math

from scipy import stats
from torch import Tensor

from ..sweep import intervals

Interval = tuple[float, float, float]


def mean_interval(values: Tensor) -> Interval:
    """The mean of `values` `[sample]`, with Student's interval."""
    return intervals.mean_interval(values.double().numpy(force=True))


def rate_interval(rates: Tensor, trials: int = 1) -> Interval:
    """The mean of `rates` `[sample]`, with an interval that stays within 0 and 1.

    Args:
        rates: each sample's share of events, such as wrong bits, or true and false for one trial each.
        trials: how many trials each sample holds. They may depend on each other, as the bits of one slot do.
    """
    return intervals.rate_interval(rates.double().numpy(force=True), trials)


def quantile_interval(values: Tensor, share: float) -> Interval:
    """The value below which `share` of `values` `[sample]` lie, with the interval of order statistics.

    An end is infinite where there are too few samples to bound it.
    """
    ordered = values.double().sort().values
    ends = [-math.inf, *ordered.tolist(), math.inf]
    low, high = stats.binom.ppf([0.025, 0.975], len(ordered), share)
    return float(ordered.quantile(share)), ends[int(low)], ends[int(high) + 1]

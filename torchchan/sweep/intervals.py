"""95% confidence intervals. The independent samples are slots: the bits of one slot share a channel."""

import numpy as np
from scipy import stats


def rate_interval(rates: np.ndarray, bits_per_slot: int) -> tuple[float, float, float]:
    """The mean of each slot's error rate, and its interval.

    It is the Clopper-Pearson interval for as many independent bits as would have the same variance. Without errors
    nothing shows how they cluster, so each slot then counts as one trial.
    """
    slots, mean, variance = len(rates), float(rates.mean()), float(rates.var(ddof=1))
    trials = float(slots)
    if variance > 0:
        widening = (stats.t.ppf(0.975, slots - 1) / stats.norm.ppf(0.975)) ** 2
        trials = min(max(slots * mean * (1 - mean) / variance / widening, slots), slots * bits_per_slot)
    wrong, right = trials * mean, trials * (1 - mean)
    low = stats.beta.ppf(0.025, wrong, right + 1) if wrong else 0.0
    high = stats.beta.ppf(0.975, wrong + 1, right) if right else 1.0
    return mean, float(low), float(high)


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, and Student's interval around it."""
    mean = float(values.mean())
    margin = float(stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / np.sqrt(len(values)))
    return mean, mean - margin, mean + margin

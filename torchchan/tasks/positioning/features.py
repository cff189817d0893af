"""What the baselines and the reference model read from an impulse response."""

import torch
from torch import Tensor

_SHARES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9)
NUM_FEATURES = 2 + len(_SHARES)
LEAD = 16
"""How many of the last taps are moved to the front. They hold what a clock error or a side lobe made early."""


def _power(cir: Tensor) -> Tensor:
    return cir.abs().square().roll(LEAD, -1)


def _crossing(curve: Tensor, level: Tensor) -> Tensor:
    """Where a rising `curve` [..., tap] reaches each `level` [..., n], in taps and their fractions."""
    after = torch.searchsorted(curve.contiguous(), level.contiguous()).clamp(1, curve.shape[-1] - 1)
    low, high = curve.gather(-1, after - 1), curve.gather(-1, after)
    return after - 1 - LEAD + ((level - low) / (high - low).clamp(min=1e-30)).clamp(0, 1)


def first_arrival(cir: Tensor, below_peak_db: float) -> Tensor:
    """The delay [...] in taps at which the power of `cir` [..., tap] first comes this close to its peak."""
    highest = _power(cir).cummax(-1).values
    return _crossing(highest, highest[..., -1:] * 10 ** (-below_peak_db / 10))[..., 0]


def fingerprint(cir: Tensor) -> Tensor:
    """From [..., tap] to [..., feature]: the gain in dB, the first arrival, and when shares of the power are in."""
    arrived = _power(cir).cumsum(-1)
    total = arrived[..., -1:]
    times = _crossing(arrived, torch.cat([total * share for share in _SHARES], -1))
    return torch.cat((10 * total.clamp(min=1e-30).log10(), first_arrival(cir, 10.0)[..., None], times), -1)

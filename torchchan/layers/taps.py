"""Band-limited taps, and the plan by which a signal goes through them block by block."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.checks import MAX_SPEED
from .._core.geometry import SPEED_OF_LIGHT
from ..options import AbsoluteDelay
from ..samplers import ChannelSampler, Mixture, Sampler

_RIPPLE_DB = 60.0
"""How far below the signal the filter's error on the occupied subcarriers is designed to be."""
_INTERPOLATION_ERROR = 1e-4
"""The bound on the error of a ray's Doppler term, at the highest Doppler shift."""
_MOST_NODES = 64
_SPREADS, _SIGMAS = 8, 3
"""A scenario's longest delay is this many times the delay spread that lies this far up its log-normal tail."""
_TAIL = 16
"""The longest delay of a user's sampler, and the least of a scenario's, in units of `channel_length`."""
_UNKNOWN_DELAY = 20e-6
_EXCESS_DELAY = 10e-6
"""Room for the log-normal excess delay of clause 7.6.9."""


def half_width(occupancy: float) -> int:
    """The samples on each side of a path that its filter needs, if the signal fills this share of the band."""
    from scipy import signal  # It is slow to import.

    return math.ceil(signal.kaiserord(_RIPPLE_DB, 2 * (1 - occupancy))[0] / 2)


def window_shape(width: int, occupancy: float) -> float:
    """The best beta for a Kaiser window of this half-width."""
    from scipy import signal

    return min(float(signal.kaiser_beta(signal.kaiser_atten(2 * width + 1, 2 * (1 - occupancy)))), 12.0)


def path_taps(delay: Tensor, width: int, beta: float, num_taps: int, size: int) -> Tensor:
    """A windowed sinc [..., size] that peaks `width` after `delay` [...], in samples. It is zero from `num_taps` on."""
    whole = delay.detach().floor()
    steps = torch.arange(1, 2 * width + 1, device=delay.device)
    offset = (steps - width) - (delay - whole)[..., None]
    window = torch.i0(beta * (1 - (offset / width).square()).clamp(min=1e-12).sqrt()) / float(np.i0(beta))
    place = whole.long()[..., None] + steps
    values = offset.sinc() * window * ((place >= 0) & (place < num_taps))
    return delay.new_zeros(*delay.shape, size).scatter_add(-1, place.clamp(0, size - 1), values)


class Blocks(NamedTuple):
    """Overlap-save blocks, within which path gains are interpolated from a few times.

    Attributes:
        size: of the FFT.
        hop: the samples that each block yields.
        nodes: [node], the Chebyshev nodes, in samples from the block's first.
        weights: [node, hop], the Lagrange polynomials through them.
        limit: the Doppler shift in cycles per sample up to which the interpolation is sure to be right to -30 dB.
    """

    size: int
    hop: int
    nodes: np.ndarray
    weights: np.ndarray
    limit: float


def plan_blocks(num_taps: int, doppler: float) -> Blocks:
    """The blocks for a channel of this length, with shifts up to `doppler` cycles per sample."""
    size = max(256, 2 ** math.ceil(math.log2(3 * num_taps)))
    hop = size - num_taps + 1
    # Through n nodes, exp(j a u) on -1 <= u <= 1 is interpolated to within 2 (a / 2)^n / n!.
    swing = math.pi * doppler * hop
    enough = (n for n in range(1, _MOST_NODES + 1) if 2 * (swing / 2) ** n / math.factorial(n) <= _INTERPOLATION_ERROR)
    if (count := next(enough, None)) is None:
        raise ValueError(
            f"The channel turns {doppler * num_taps:.1f} cycles within its own length, which is too fast for this "
            "layer. Pass a lower max_doppler (Hz) or max_delay (s)."
        )
    nodes = np.polynomial.chebyshev.chebpts1(count)
    at_nodes, at_samples = (
        np.polynomial.chebyshev.chebvander(points, count - 1) for points in (nodes, np.linspace(-1, 1, hop))
    )
    limit = 2 * (10**-1.5 * math.factorial(count) / 2) ** (1 / count) / (math.pi * hop)
    return Blocks(size, hop, (nodes + 1) * (hop - 1) / 2, np.linalg.solve(at_nodes.T, at_samples.T), limit)


def longest_delay(sampler: Sampler) -> float:
    """In s: exact for a fixed profile, and far out in the tail for a random one."""
    if isinstance(sampler, Mixture):
        return max(map(longest_delay, sampler._members()))
    if not isinstance(sampler, ChannelSampler):
        return getattr(sampler, "_longest_delay", _TAIL * sampler.channel_length or _UNKNOWN_DELAY)
    columns = [column for tier in sampler.scenario._tiers for column in tier.table.values()]
    longest = _SPREADS * max(10 ** (column["lg_ds_mean"] + _SIGMAS * column["lg_ds_std"]) for column in columns)
    longest = max(longest, _TAIL * sampler.channel_length)
    if any(isinstance(option, AbsoluteDelay) for option in sampler.options):
        ranges = [sampler.scenario._validity.get(name, (0, 0)) for name in ("distance", "distance_3d")]
        ranges.append(sampler.layout._extent(sampler.scenario).distance)
        longest += max(farthest for _, farthest in ranges) / SPEED_OF_LIGHT + _EXCESS_DELAY
    return longest


def highest_doppler(sampler: Sampler) -> float:
    """In Hz: at the sampler's highest carrier, and at the TR's 500 km/h or any higher speed that it was given."""
    carriers = [
        value for part in sampler.modules() if isinstance(value := getattr(part, "carrier_frequency", 0), float)
    ]
    speeds = [value[1] for part in sampler.modules() if isinstance(value := getattr(part, "speed", 0), tuple)]
    return max([MAX_SPEED, *speeds]) * max(carriers, default=100e9) / SPEED_OF_LIGHT

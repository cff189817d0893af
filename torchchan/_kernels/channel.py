"""From a drop, or from path gains, to the cheapest form of their channel."""

from torch import Tensor

from ..antennas.base import Array
from ..drops.drop import Drop
from .doppler import Times, few_times
from .gains import path_gains
from .spectrum import Channel, Factored
from .squint import squinted
from .tones import tone_factors


def grid_channel(
    drop: Drop,
    bs_array: Array,
    ut_array: Array,
    times: Times,
    frequencies: Tensor,
    loss: Tensor | None = None,
    squint: bool = False,
) -> Channel:
    """Step 11 and the sum over paths, at `times` and at `frequencies` [f] in Hz from the carrier.

    Args:
        loss: a further amplitude [B, bs, ut, path, f].
        squint: whether each subcarrier meets the arrays at its own wavelength, clause 7.6.2.1.
    """
    if squint:
        return squinted(drop, bs_array, ut_array, times, frequencies, loss)
    times, basis = few_times(drop, times)
    return _summed(path_gains(drop, bs_array, ut_array, times), drop.rays.delay, frequencies, loss, basis)


def sum_paths(gains: Tensor, delay: Tensor, frequencies: Tensor, loss: Tensor | None = None) -> Channel:
    """The channel of `gains` [B, bs, ut, path, bs port, ut port, time] at `delay` [B, bs, ut, path] in s."""
    return _summed(gains, delay, frequencies, loss, None)


def filter_paths(gains: Tensor, spectra: Tensor) -> Channel:
    """The channel of paths that each have a frequency response of their own, `spectra` [B, bs, ut, path, f]."""
    return Factored(gains, spectra.to(gains.dtype))


def _summed(gains: Tensor, delay: Tensor, frequencies: Tensor, loss: Tensor | None, basis: Tensor | None) -> Channel:
    channel = Factored(gains, *tone_factors(delay, frequencies), basis)
    if loss is not None:
        channel = Factored(gains, channel.tones() * loss, None, basis)
    return channel.dense() if channel.is_small() else channel

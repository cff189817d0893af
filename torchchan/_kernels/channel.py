"""From a drop, or from path gains, to the cheapest form of their channel."""

from torch import Tensor

from .._core import checks
from ..antennas.base import Array
from ..drops.drop import Drop
from . import gains as in_pytorch
from . import native
from .doppler import Times, count_times, few_times
from .spectrum import Channel, Factored, Stored
from .squint import squinted
from .tones import tone_factors


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor:
    """(7.5-22) and (7.5-27) to (7.5-30): complex gains [B, bs, ut, path, bs port, ut port, time]."""
    _check_size(drop, bs_array, ut_array, times)
    gains = native.path_gains(drop, bs_array, ut_array, times)
    return in_pytorch.path_gains(drop, bs_array, ut_array, times) if gains is None else gains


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
    _check_size(drop, bs_array, ut_array, times)
    gains, basis = native.path_gains(drop, bs_array, ut_array, times), None
    if gains is None:
        times, basis = few_times(drop, times)
        gains = in_pytorch.path_gains(drop, bs_array, ut_array, times)
    return _summed(gains, drop.rays.delay, frequencies, loss, basis)


def sum_paths(gains: Tensor, delay: Tensor, frequencies: Tensor, loss: Tensor | None = None) -> Channel:
    """The channel of `gains` [B, bs, ut, path, bs port, ut port, time] at `delay` [B, bs, ut, path] in s."""
    return _summed(gains, delay, frequencies, loss, None)


def filter_paths(gains: Tensor, spectra: Tensor) -> Channel:
    """The channel of paths that each have a frequency response of their own, `spectra` [B, bs, ut, path, f]."""
    return Factored(gains, spectra.to(gains.dtype))


def stored_channel(values: Tensor) -> Channel:
    """The channel with the response `values` [B, bs, ut, bs port, ut port, time, f], which stay as they are."""
    return Stored(values)


def _check_size(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> None:
    checks.size("The path gains", (*drop.rays.delay.shape, bs_array.num_ports, ut_array.num_ports, count_times(times)))


def _summed(gains: Tensor, delay: Tensor, frequencies: Tensor, loss: Tensor | None, basis: Tensor | None) -> Channel:
    if loss is None and native.Paths.serve(gains, delay, frequencies):
        return native.Paths(gains if basis is None else gains @ basis.T.to(gains.dtype), delay, frequencies)
    channel = Factored(gains, *tone_factors(delay, frequencies), basis)
    if loss is not None:
        channel = Factored(gains, channel.tones() * loss, None, basis)
    return channel.dense() if channel.is_small() else channel

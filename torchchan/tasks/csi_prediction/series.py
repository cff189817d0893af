"""The task's time series, and their covariances in each bin of beam and delay.

One bin holds few clusters, so its Doppler spectrum is narrow and it is far easier to predict than a port's channel.
"""

import torch
from torch import Tensor

from ..csi_compression.channel import PORTS

INTERVAL = 5e-3
"""Between two instants, in s."""
NUM_PAST = 10
HORIZONS = (1, 4)
"""How many instants after the last known one the predictions lie."""
NOISE_POWER = 0.01
"""Of each known value. The channel's mean power is 1."""


def into_bins(h: Tensor) -> Tensor:
    """From [B, instant, ut_port, bs_port, PRB] to [B, beam, delay, series, instant], by a unitary transform.

    The series of a bin are the user's ports, and the BS's rows and polarisations.
    """
    bins = torch.fft.fftn(h.unflatten(3, (*PORTS, 2)), dim=(4, 6), norm="ortho")
    return bins.permute(0, 4, 6, 2, 3, 5, 1).flatten(3, 5).contiguous()


def out_of_bins(bins: Tensor) -> Tensor:
    """The inverse of `into_bins`."""
    bins = bins.unflatten(3, (-1, PORTS[0], 2)).permute(0, 6, 3, 4, 1, 5, 2)
    return torch.fft.ifftn(bins, dim=(4, 6), norm="ortho").flatten(3, 5)


def covariance(series: Tensor, length: int) -> Tensor:
    """The mean of conj(x_a) x_b [..., length, length] over series [..., series, instant], in units of the noise.

    It takes in every stretch of this length, forwards and backwards.
    """
    whole = series.mH @ series
    starts = range(series.shape[-1] - length + 1)
    total = torch.stack([whole[..., start : start + length, start : start + length] for start in starts]).sum(0)
    return (total + total.flip(-2, -1).conj()) * (0.5 / (NOISE_POWER * len(starts) * series.shape[-2]))


def neighbours(values: Tensor, dim: int) -> Tensor:
    """The mean of the two bins on either side, along the beams (1) or the delays (2)."""
    return (values.roll(1, dim) + values.roll(-1, dim)) * 0.5


def loaded(matrices: Tensor, loading: float) -> Tensor:
    """Covariances [..., n, n] plus `loading` on the diagonal, and enough more that float32 can invert them."""
    identity = torch.eye(matrices.shape[-1], device=matrices.device, dtype=matrices.real.dtype)
    return matrices + (loading + 1e-5 * matrices[..., :1, :1].real) * identity

"""Step 12, and the way from path coefficients to a received signal."""

import math

import torch
from torch import Tensor

from .._core.geometry import NEPER, TWO_PI, phasor


def large_scale_amplitude(pathloss_db: Tensor, sf_db: Tensor) -> Tensor:
    """Step 12: the factor that applies path loss and shadow fading to a link's coefficients.

    Args:
        pathloss_db: the path loss `[...]` in dB.
        sf_db: the shadow fading `[...]` in dB. A positive value means more received power.

    Returns:
        `10^((sf_db - pathloss_db) / 20)`, `[...]`.

    Example:
        >>> tc.functional.large_scale_amplitude(torch.tensor(23.0), torch.tensor(3.0))
        tensor(0.1000)
    """
    return ((sf_db - pathloss_db) * NEPER).exp()


def frequency_response(coefficients: Tensor, delay: Tensor, frequencies: Tensor) -> Tensor:
    """The Fourier transform of the impulse response (7.5-27): `H(f) = sum over paths of h exp(-j 2 pi f tau)`.

    Args:
        coefficients: complex `[..., path, ut port, bs port, time]`, from `path_coefficients`.
        delay: each path's delay `[..., path]` in s.
        frequencies: `[frequency]`, offsets from the carrier in Hz.

    Returns:
        Complex `[..., ut port, bs port, time, frequency]`.

    Example:
        Two equal paths that are 1 us apart add up at the carrier, and cancel 500 kHz from it.

        >>> paths = torch.ones(2, 1, 1, 1, dtype=torch.complex64)
        >>> h = tc.functional.frequency_response(paths, torch.tensor([0.0, 1e-6]), torch.tensor([0.0, 500e3]))
        >>> h.abs().flatten().round()
        tensor([2., 0.])
    """
    tones = phasor(-TWO_PI * delay[..., None] * frequencies)
    return torch.einsum("...pust,...pf->...ustf", coefficients, tones.to(coefficients.dtype))


def apply_response(response: Tensor, x: Tensor) -> Tensor:
    """What each receiver hears without noise: `y = H x`, summed over the transmitters.

    Args:
        response: complex `[B, rx, rx port, tx, tx port, symbol, subcarrier]`, as `ChannelLayer.response` gives it.
        x: the signals `[B, tx, tx port, symbol, subcarrier]`.

    Returns:
        Complex `[B, rx, rx port, symbol, subcarrier]`.

    Example:
        >>> layer, x = tc.ChannelLayer(tc.CDL("A", 3.5e9)), torch.randn(2, 1, 1, 14, 132, dtype=torch.complex64)
        >>> drop = layer.sampler(2)
        >>> torch.allclose(tc.functional.apply_response(layer.response(drop), x), layer(x, drop=drop), atol=1e-4)
        True
    """
    return (response * x[:, None, None]).sum((3, 4))


def unit_scale(power: Tensor) -> Tensor:
    """The amplitude factor that makes a mean power 1. A link without any path gets 0, and so does its gradient."""
    return torch.threshold(power, torch.finfo(power.dtype).tiny, math.inf).rsqrt()

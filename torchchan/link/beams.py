"""Analogue beams, and the power that a user measures on each."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import squared
from .._core.module import Module
from ..antennas.base import Array


class BeamCodebook(Module):
    """A grid of beams for a transmitting array. Calling it gives the RSRP of each beam.

    The beam towards the unit vector r gives the port at d wavelengths the weight exp(-j 2 pi r.d) / sqrt(N), where N
    counts the ports of one polarisation. The minus sign undoes the phase exp(+j 2 pi r.d) that the channel has there.
    Beams are numbered with the azimuth fastest, and both polarisations use the same weights.

    Args:
        array: the transmitter's array, as given to the layer.
        azimuth_deg: the beams' azimuths in the array's own frame, with 0 at boresight.
        zenith_deg: their zenith angles in that frame, with 90 at boresight and more below it.

    Attributes:
        weights: complex `[beam, port location]`.
        directions_deg: the (zenith, azimuth) of each beam, `[beam, 2]`.

    Example:
        >>> array = tc.PanelArray(4, 8, "cross", "sector")
        >>> beams = tc.link.BeamCodebook(array, azimuth_deg=range(-45, 46, 15), zenith_deg=[90, 110])
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(28e9)), tc.OFDMGrid(12, 120e3, 1), array,
        ...                         direction="downlink", power="absolute")
        >>> beams(layer.response(layer.sampler(5))).shape  # [B, user, BS, beam]
        torch.Size([5, 1, 1, 14])
    """

    _fit_for_mps = True
    _fixed = ("directions_deg", "num_polarizations")
    weights: Tensor
    directions_deg: Tensor

    def __init__(self, array: Array, azimuth_deg: Sequence[float], zenith_deg: Sequence[float] = (90.0,)) -> None:
        super().__init__()
        checks.instance("array", array, Array, "tc.PanelArray(4, 8)")
        zeniths, azimuths = _angles("zenith_deg", zenith_deg, 0, 180), _angles("azimuth_deg", azimuth_deg, -180, 180)
        checks.size("The codebook", (len(zeniths), len(azimuths), array.num_locations), 2**26)
        directions = np.stack(np.meshgrid(zeniths, azimuths, indexing="ij"), -1).reshape(-1, 2)
        zenith, azimuth = np.deg2rad(directions).T
        towards = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
        centres = array.positions.numpy(force=True).astype(float)
        if array.weights is not None:
            shares = squared(array.weights).numpy(force=True)
            centres = shares @ centres / shares.sum(1, keepdims=True)
        self.num_polarizations = array.num_polarizations
        self._constant("weights", np.exp(-2j * math.pi * towards @ centres.T) / math.sqrt(len(centres)))
        self._constant("directions_deg", directions)

    @property
    def num_beams(self) -> int:
        """The length of the beam axis."""
        return len(self.weights)

    def forward(self, h: Tensor) -> Tensor:
        """The RSRP of each beam in dB above the transmit power, so it holds path loss if `h` does.

        It is the beam's power gain, averaged over the receive ports, the polarisations and the grid.

        Args:
            h: a response `[B, rx, rx_port, tx, tx_port, symbol, subcarrier]`, which gives `[B, rx, tx, beam]`, or a
                single link's `[B, rx_port, tx_port, symbol, subcarrier]`, which gives `[B, beam]`.
        """
        checks.instance("h", h, Tensor, "layer.response(drop)")
        ports = self.weights.shape[1] * self.num_polarizations
        if h.ndim not in (5, 7) or h.shape[-3] != ports or not h.is_complex():
            raise ValueError(
                f"h is {h.dtype} of shape {list(h.shape)}. Pass the complex response of a layer in which this array "
                f'transmits, with {ports} ports on the third axis from the end. A BS needs direction="downlink".'
            )
        beamed = self.weights.to(h.dtype) @ h.flatten(-2).unflatten(-2, (-1, self.num_polarizations)).flatten(-2)
        power = squared(beamed).mean(-1).mean(1 if h.ndim == 5 else 2)
        return 10 * power.clamp(min=torch.finfo(power.dtype).tiny).log10()

    def extra_repr(self) -> str:
        return f"num_beams={self.num_beams}"


def _angles(name: str, values: Sequence[float], low: float, high: float) -> list[float]:
    values = values.tolist() if isinstance(values, (Tensor, np.ndarray)) else values
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise ValueError(f"{name}={values!r} must be a list of angles in degrees.")
    checks.count(f"The length of {name}", len(values), 1, 2**16)
    return [checks.number(name, value, "degrees", low, high) for value in values]

"""Interference, noise and the link budget."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from .._core import checks

_THERMAL_DBM_PER_HZ = -174.0
_TO_LOG = math.log(10) / 10


def sir_db(power_db: Tensor) -> Tensor:
    """The downlink SIR: the strongest BS against the sum of the others. It is infinite for one BS.

    Args:
        power_db: received powers `[B, bs, ut]`. With `coupling_gain_db` the result is 3GPP's geometry, and with
            `rsrp_db` its wideband SIR.

    Returns:
        `[B, ut]` in dB.

    Example:
        >>> tc.stats.sir_db(torch.tensor([[[-80.0], [-90.0], [-90.0]]]))
        tensor([[6.9897]])
    """
    return _ratio_db("power_db", power_db, -math.inf)


def sinr_db(power_dbm: Tensor, noise_dbm: float | Tensor) -> Tensor:
    """The downlink SINR: the strongest BS against the sum of the others and the noise.

    Args:
        power_dbm: received powers `[B, bs, ut]`.
        noise_dbm: one value, or a tensor that broadcasts to `[B, ut]`.

    Returns:
        `[B, ut]` in dB.

    Example:
        >>> tc.stats.sinr_db(torch.tensor([[[-80.0], [-90.0]]]), noise_dbm=-90)
        tensor([[6.9897]])
    """
    if not isinstance(noise_dbm, Tensor):
        noise_dbm = checks.number("noise_dbm", noise_dbm, "dBm")
    return _ratio_db("power_dbm", power_dbm, noise_dbm)


def _ratio_db(name: str, power: Tensor, noise: float | Tensor) -> Tensor:
    checks.instance(name, power, Tensor, "tc.stats.coupling_gain_db(links, bs_array)")
    if power.ndim != 3 or not power.shape[1] or not power.is_floating_point():
        raise ValueError(f"{name} is {power.dtype} of shape {list(power.shape)}. Pass decibels of shape [B, bs, ut].")
    serving, index = power.max(1, keepdim=True)
    noise = torch.zeros_like(serving[:, 0]) + noise
    unwanted = power.scatter(1, index, noise[:, None].to(power.dtype))  # Noise takes the serving link's place.
    return -((unwanted - serving) * _TO_LOG).logsumexp(1) / _TO_LOG


@dataclass(frozen=True)
class LinkBudget:
    """Turns path gains into received power and SNR, for transmit power spread evenly over a band.

    Args:
        tx_power_dbm: of each transmitter, over the whole band.
        bandwidth: in Hz.
        noise_figure_db: of the receiver; 3GPP's calibration has 9 dB for users.

    Example:
        >>> round(tc.stats.LinkBudget(tx_power_dbm=44, bandwidth=20e6).noise_dbm)
        -92
    """

    tx_power_dbm: float
    bandwidth: float
    noise_figure_db: float = 9.0

    def __post_init__(self) -> None:
        checks.number("tx_power_dbm", self.tx_power_dbm, "dBm", -100, 100)
        checks.number("bandwidth", self.bandwidth, "Hz", 1e3, 1e11, scale="e6")
        checks.number("noise_figure_db", self.noise_figure_db, "dB", 0, 100)

    @property
    def noise_dbm(self) -> float:
        """Thermal noise of -174 dBm/Hz over the band, with the noise figure."""
        return _THERMAL_DBM_PER_HZ + 10 * math.log10(self.bandwidth) + self.noise_figure_db

    @property
    def noise_power(self) -> float:
        """The `noise_power` for a layer with `power="absolute"`, whose x has unit power summed over its ports."""
        return 10 ** ((self.noise_dbm - self.tx_power_dbm) / 10)

    def received_dbm(self, gain_db: Tensor) -> Tensor:
        """The received power in dBm, for `gain_db` in any shape, such as `links.gain_db` or what `rsrp_db` gives."""
        return gain_db + self.tx_power_dbm

    def snr_db(self, gain_db: Tensor) -> Tensor:
        """The SNR in dB of each link on its own, in the shape of `gain_db`."""
        return self.received_dbm(gain_db) - self.noise_dbm

    def sinr_db(self, gain_db: Tensor) -> Tensor:
        """The downlink SINR `[B, ut]` in dB from `gain_db` `[B, bs, ut]`, with every BS transmitting."""
        return sinr_db(self.received_dbm(gain_db), self.noise_dbm)

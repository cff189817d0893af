"""A sampler of frequency responses that are given on a grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, squared
from .._core.module import complex_of
from ..antennas.panel import PanelArray
from ..drops.drop import Clusters, Drop, PortFading, Rays
from ..layers.channel import ChannelLayer
from ..layers.grid import OFDMGrid
from ..samplers.base import Sampler
from ..samplers.paths import Index, PathSampler, as_numbers, pieces, spreads, total_and_loss

AXES = ("sample", "bs", "ut", "bs_port", "ut_port", "symbol", "subcarrier")
_TOLERANCE = 1e-3
"""By what share of a step a time or a frequency may miss a stored one."""


@dataclass(frozen=True, eq=False, repr=False)
class StoredFading(PortFading):
    """The response `values` `[B, bs, ut, bs port, ut port, symbol, subcarrier]`, with its steps in Hz and in s."""

    values: Tensor
    subcarrier_spacing: float
    symbol_duration: float

    def _on_grid_only(self) -> bool:
        return True

    def _check_ports(self, bs_ports: int, ut_ports: int) -> None:
        if (bs_ports, ut_ports) != (stored := tuple(self.values.shape[3:5])):
            raise ValueError(
                f"The stored channels have {stored[0]} BS ports and {stored[1]} user ports, but the layer's arrays "
                f"have {bs_ports} and {ut_ports}. Pass arrays with as many ports, or use the sampler's layer()."
            )

    def _response(self, grid: Any, start: float | Tensor, bs_ports: int, ut_ports: int) -> Tensor | None:
        self._check_ports(bs_ports, ut_ports)
        symbols, subcarriers = self.values.shape[-2:]
        count = grid.num_subcarriers
        step = _steps(grid.subcarrier_spacing / self.subcarrier_spacing, count)
        first = subcarriers // 2 - count // 2 * step
        if not step or first < 0 or first + (count - 1) * step >= subcarriers:
            raise ValueError(
                f"The channels are stored on {subcarriers} subcarriers of {self.subcarrier_spacing:g} Hz, and the "
                f"grid's {count} of {grid.subcarrier_spacing:g} Hz are not among them. Use the sampler's grid."
            )
        values, count = self.values[..., first::step][..., :count], grid.num_symbols
        if symbols == 1:
            return values.expand(*values.shape[:-2], count, -1)
        step = _steps(grid.symbol_duration / self.symbol_duration, count)
        offset = 0.0 if isinstance(start, Tensor) else start / self.symbol_duration
        first = round(offset)
        if not step or abs(offset - first) > _TOLERANCE or first < 0 or first + (count - 1) * step >= symbols:
            raise ValueError(
                f"The channels are stored at {symbols} times {self.symbol_duration:g} s apart. The grid's {count} "
                f"symbols, {grid.symbol_duration:g} s apart from start_time={offset * self.symbol_duration:g}, are not "
                "among them. Use the sampler's grid."
            )
        if not isinstance(start, Tensor):
            return values[..., first::step, :][..., :count, :]
        # A tensor cannot be checked without waiting for the device. A time that is not stored gives NaN instead.
        wanted = start.double().view(-1, 1, 1, 1, 1, 1, 1) / self.symbol_duration
        wanted = wanted + step * torch.arange(count, device=values.device)[:, None]
        index = wanted.round().long().clamp(0, symbols - 1)
        found = values.gather(-2, index.expand(*values.shape[:-2], count, values.shape[-1]))
        return found.masked_fill((wanted - index).abs() > _TOLERANCE, math.nan)

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        self._check_ports(bs_ports, ut_ports)
        taps = _delay_doppler(self.values)
        shifts, paths = taps.shape[-2:]
        if clock is None:
            gains = taps.sum(-2).movedim(-1, 3)[..., None]
        else:
            gains = torch.einsum("nbuijrp,tnbupr->nbupijt", taps, clock[..., :paths, :shifts].to(taps.dtype))
        return pad(gains, (0, 0, 0, 0, 0, 0, 0, rays.delay.shape[-1] - paths))  # A mixture adds paths.


def _steps(ratio: float, count: int) -> int:
    """How many stored steps lie between `count` wanted points; 0 if that is no whole number."""
    return 1 if count == 1 else round(ratio) * (abs(ratio - round(ratio)) * count <= _TOLERANCE)


def _delay_doppler(values: Tensor) -> Tensor:
    """The gains `[..., Doppler shift, delay]` of rays that add up to the response `[..., symbol, subcarrier]`."""
    return torch.fft.fft(torch.fft.ifft(torch.fft.ifftshift(values, -1)), dim=-2, norm="forward")


class StoredChannels(PathSampler):
    """Draws from N frequency responses of your own. `read_channels` makes one from a file.

    A layer with `power="absolute"` returns the stored values on the stored grid, or on any part of it. A channel with
    one symbol holds at all times. `drop`, `subset` and `has_paths` are as for `tc.PathSampler`.

    Args:
        responses: complex `[sample, bs, ut, bs_port, ut_port, symbol, subcarrier]`. Frequencies ascend, and
            subcarrier `count // 2` is at the carrier.
        carrier_frequency: in Hz.
        subcarrier_spacing: in Hz.
        symbol_duration: the time between symbols in s. By default that of NR with the normal prefix.
        copy: false holds the very array that you pass, so that a large set takes no further memory.

    Attributes:
        responses: the stored values.

    Example:
        >>> h = torch.randn(10, 1, 1, 4, 2, 1, 48, dtype=torch.complex64)
        >>> stored = tc.io.StoredChannels(h, carrier_frequency=3.5e9, subcarrier_spacing=30e3)
        >>> response = stored.layer().response(stored.drop([3]))
        >>> torch.allclose(response[0, 0, :, 0], h[3, 0, 0], atol=1e-5)
        True
    """

    _fixed = ("responses", "subcarrier_spacing", "symbol_duration", "angles", "doppler")
    responses: Tensor
    _delays: Tensor
    _speeds: Tensor

    def __init__(
        self,
        responses: Tensor,
        *,
        carrier_frequency: float,
        subcarrier_spacing: float,
        symbol_duration: float | None = None,
        copy: bool = True,
    ) -> None:
        Sampler.__init__(self)  # There are no paths to check and hold.
        responses = as_numbers("responses", responses)
        checks.tensor("responses", torch.empty(responses.shape, device="meta"), "linear amplitude", AXES)
        for part in pieces(responses) if checks.has_values(responses) else ():
            finite = np.isfinite(responses[part].numpy(force=True))
            if not finite.all():
                sample = part.start + int(np.argwhere(~finite)[0, 0])
                raise ValueError(f"responses holds NaN or infinity, first in sample {sample}. Pass 0 for no channel.")
        count, num_bs, num_ut, _, _, symbols, subcarriers = responses.shape
        self._set_links((count, num_bs, num_ut), carrier_frequency, None, copy)
        plain = OFDMGrid(1, subcarrier_spacing, 1)
        self.subcarrier_spacing = plain.subcarrier_spacing
        limits = (1 - 1e-9) / plain.subcarrier_spacing, 1 / plain.subcarrier_spacing + 1e-2
        duration = plain.symbol_duration if symbol_duration is None else symbol_duration
        self.symbol_duration = checks.number("symbol_duration", duration, "s", *limits, scale="e-6")
        self._hold("responses", responses, copy)
        self._constant("_delays", np.arange(subcarriers) / (subcarriers * self.subcarrier_spacing))
        self._constant("_speeds", np.fft.fftfreq(symbols, self.symbol_duration) * SPEED_OF_LIGHT / carrier_frequency)
        self._reach, self._longest_delay, self.speed = 0.0, 1 / self.subcarrier_spacing, (0.0, 0.0)
        self.angles = self.doppler = None

    @property
    def grid(self) -> OFDMGrid:
        """The grid on which the channels are stored."""
        symbols, subcarriers = self.responses.shape[-2:]
        grid = OFDMGrid(subcarriers, self.subcarrier_spacing, symbols)
        if grid.symbol_duration == self.symbol_duration:
            return grid
        prefix = max(0.0, self.symbol_duration - 1 / self.subcarrier_spacing)
        return OFDMGrid(subcarriers, self.subcarrier_spacing, symbols, prefix)

    def layer(self, direction: str = "uplink", power: str = "absolute") -> ChannelLayer:
        """A layer with the stored grid and numbers of ports. Its arrays are lines, and only label the ports.

        Args:
            direction: `"uplink"` or `"downlink"`.
            power: as for `tc.ChannelLayer`. The default gives the stored values.
        """
        arrays = [PanelArray(1, ports) for ports in self.responses.shape[3:5]]
        return ChannelLayer(self, self.grid, arrays[0], arrays[1], direction, power)

    def subset(self, index: Index) -> "StoredChannels":
        return StoredChannels(
            self.responses.index_select(0, self._numbered(index)),
            carrier_frequency=self.carrier_frequency,
            subcarrier_spacing=self.subcarrier_spacing,
            symbol_duration=self.symbol_duration,
            copy=False,
        ).to(self.device, self.dtype)

    def _values(self) -> Tensor:
        return self.responses

    def _drop(self, index: Tensor) -> Drop:
        values = self.responses.index_select(0, index).to(complex_of(self.dtype))
        total, pathloss_db = total_and_loss(squared(values).mean((3, 4, 5, 6)))
        values = values * total.rsqrt()[..., None, None, None, None]
        # The rays are the grid's delays and Doppler shifts, which give the same values wherever paths are needed.
        power = squared(_delay_doppler(values.detach())).mean((3, 4)).mT
        zero, delay = self._anchor, self._delays.expand(power.shape[:-1])
        rays = Rays(
            delay=delay,
            cluster=torch.arange(delay.shape[-1], device=self.device).expand(delay.shape),
            angles=zero.expand(*power.shape, 4),
            magnitude=power.sqrt()[..., None, None] * torch.eye(2, dtype=self.dtype, device=self.device),
            phase=zero.expand(*power.shape, 2, 2),
            scatterer_speed=self._speeds.expand(power.shape),
        )
        clusters = Clusters(delay, power.sum(-1), zero.expand(*delay.shape, 4))
        lsp = spreads(clusters).replace(ds=self._delay_spread(values.detach()))
        ports = StoredFading(values, self.subcarrier_spacing, self.symbol_duration)
        return self._labelled(self._topology(index)._in_precision(self.dtype), pathloss_db, lsp, clusters, rays, ports)

    def _delay_spread(self, values: Tensor) -> Tensor:
        """From the correlation of neighbouring subcarriers, as in (A-1). Leakage would inflate that of the taps."""
        above, below = values[..., 1:].flatten(3), values[..., :-1].flatten(3)
        tiny = torch.finfo(self.dtype).tiny
        powers = [squared(part).sum(-1, keepdim=True).clamp(min=tiny) for part in (above, below)]
        unexplained = squared(above - below * (above * below.conj()).sum(-1, keepdim=True) / powers[1]) / powers[0]
        return (-torch.log1p(-unexplained.sum(-1).clamp(max=0.9999))).sqrt() / (TWO_PI * self.subcarrier_spacing)

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={size}" for name, size in zip(AXES, self.responses.shape, strict=True))

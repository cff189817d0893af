"""The channel as a layer on an OFDM grid."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks
from .._core.module import Module, complex_of
from .._kernels import Channel, Times, UniformTimes, grid_channel, path_gains, sum_paths
from ..antennas.base import Array
from ..antennas.panel import PanelArray
from ..drops.drop import Drop
from ..functional.response import large_scale_amplitude
from ..options.bandwidth import BeamSquint
from ..options.propagation import OXYGEN_DB_PER_KM, absorption
from ..samplers.base import Sampler
from .grid import OFDMGrid
from .noise import Level, add_noise, per_sample
from .routing import Routing


class ChannelLayer(Module):
    """Applies a sampler's channels to signals on an OFDM grid: steps 11 and 12 of TR 38.901 clause 7.5.

    Args:
        sampler: draws a fresh drop for each call that is given none.
        grid: 14 symbols of 132 subcarriers at 30 kHz by default.
        bs_array: one vertical sector element by default.
        ut_array: one vertical isotropic element by default.
        direction: "uplink" or "downlink".
        power: "unit" gives each link mean power 1 over its ports and this call's grid. "fading" leaves out path loss
            and shadowing only, which suits consecutive slots. "absolute" applies both.
        options: add-ons of clause 7.6 that depend on arrays and grid: `[tc.BeamSquint()]`.
    """

    _oxygen: Tensor
    _short_prefix = "This layer models no interference between symbols; TimeChannelLayer does."

    def __init__(
        self,
        sampler: Sampler,
        grid: OFDMGrid | None = None,
        bs_array: Array | None = None,
        ut_array: Array | None = None,
        direction: str = "uplink",
        power: str = "unit",
        *,
        options: Sequence[BeamSquint] = (),
    ) -> None:
        super().__init__()
        bs_array = PanelArray(element="sector") if bs_array is None else bs_array
        ut_array = PanelArray() if ut_array is None else ut_array
        self.sampler = checks.instance("sampler", sampler, Sampler, "tc.ChannelSampler(tc.UMa(3.5e9))")
        self.grid = OFDMGrid() if grid is None else checks.instance("grid", grid, OFDMGrid, "tc.OFDMGrid()")
        self.bs_array = checks.instance("bs_array", bs_array, Array, "tc.PanelArray()")
        self.ut_array = checks.instance("ut_array", ut_array, Array, "tc.PanelArray()")
        self.direction = checks.choice("direction", direction, ("uplink", "downlink"))
        self.power = checks.choice("power", power, ("unit", "fading", "absolute"))
        self.options = nn.ModuleList(checks.instances("options", options, BeamSquint, "tc.BeamSquint()"))
        self._constant("_oxygen", np.array(OXYGEN_DB_PER_KM, float))
        self._align()
        self._check_prefix()
        self._check_bandwidth()

    @property
    def tx_ports(self) -> int:
        """The length of the port axis of x."""
        return (self.ut_array if self._uplink else self.bs_array).num_ports

    @property
    def rx_ports(self) -> int:
        """The length of the port axis of y."""
        return (self.bs_array if self._uplink else self.ut_array).num_ports

    def forward(
        self,
        x: Tensor,
        *,
        drop: Drop | None = None,
        snr_db: Level | None = None,
        noise_power: Level | None = None,
        start_time: float | Tensor = 0.0,
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """From x [B, tx, tx_port, symbol, subcarrier] to y [B, rx, rx_port, symbol, subcarrier].

        On a single link the tx and rx axes may be left out.

        Args:
            drop: the channel; a fresh one by default.
            snr_db: one value or one per sample. It refers to unit-power symbols from one port, through the mean
                channel power of each receiver's strongest link.
            noise_power: sets the noise variance outright. With neither, there is no noise.
            start_time: of the first symbol, in s; one value or one per sample.
            generator: for the drop and the noise; the global one by default.
        """
        signal, drop, routing = self._admit(x, drop, (self.grid.num_symbols, self.grid.num_subcarriers), generator)
        channel, power = self._channel(drop, start_time, snr_db is not None)
        y = self._noisy(routing.apply(channel, signal), routing, power, snr_db, noise_power, generator)
        return y if x.ndim == signal.ndim else y.squeeze(1)

    def response(self, drop: Drop, start_time: float | Tensor = 0.0, *, out: Tensor | None = None) -> Tensor:
        """The channel that `forward` applies, [B, rx, rx_port, tx, tx_port, symbol, subcarrier]. It may be a view.

        Args:
            out: an earlier result of the same shape, to overwrite rather than allocate. It takes no gradient.
        """
        drop = self._drop(drop)
        grid = self.grid
        sizes = (self.bs_array.num_ports, self.ut_array.num_ports, grid.num_symbols, grid.num_subcarriers)
        checks.size("The response", (*drop.shape, *sizes))
        order, inverse = (
            ((0, 1, 3, 2, 4, 5, 6),) * 2 if self._uplink else ((0, 2, 4, 1, 3, 5, 6), (0, 3, 1, 4, 2, 5, 6))
        )
        if out is not None:
            out = out.permute(inverse) if out.ndim == len(inverse) else out
            if out.shape != (*drop.shape, *sizes) or not out.is_contiguous() or out.dtype != complex_of(self.dtype):
                raise ValueError(
                    "out must be an earlier result of this layer's response, for a drop of the same shape."
                )
        return self._channel(drop, start_time, False)[0].response(out).permute(order)

    def paths(self, drop: Drop, times: Tensor | Sequence[float] | None = None) -> tuple[Tensor, Tensor]:
        """The impulse response: gains [B, rx, rx_port, tx, tx_port, path, time] and delays [B, rx, tx, path] in s.

        Paths are not sorted by delay, and unused ones have zero gain. With `power="unit"`, the mean is taken over the
        grid's subcarriers at these times. Of a moving drop, it takes the snapshot in force at the first time.

        Args:
            times: [time] or [B, time] in s; the grid's by default. Use float64 for times past a few milliseconds.
        """
        if self._squint:
            raise ValueError("With BeamSquint a path has no one gain and delay. Use response, or leave the option out.")
        drop = self._drop(drop)
        instants = self._times(drop, times)
        if drop.snapshots is not None and isinstance(instants, Tensor):
            drop = drop.at(instants[..., 0])
        gains = path_gains(drop, self.bs_array, self.ut_array, instants)
        scale, _ = self._scale(drop, gains, (drop.rays.delay, self.grid.frequencies), False)
        if scale is not None:
            gains = gains * scale[..., None, None, None, None]
        if self._uplink:
            return gains.permute(0, 1, 4, 2, 5, 3, 6), drop.rays.delay
        return gains.permute(0, 2, 5, 1, 4, 3, 6), drop.rays.delay.transpose(1, 2)

    @property
    def _uplink(self) -> bool:
        return self.direction == "uplink"

    @property
    def _squint(self) -> bool:
        return bool(checks.instances("options", list(self.options), BeamSquint, "tc.BeamSquint()"))

    def _channel(self, drop: Drop, start_time: float | Tensor, with_power: bool) -> tuple[Channel, Tensor | None]:
        """The scaled response and, if asked for and not 1, each link's mean power."""
        times, frequencies = self._ticks(drop, start_time), self.grid.frequencies
        drop = drop.at(times.start)
        loss = None if drop.rays.absorbing_length is None else absorption(drop, frequencies, self._oxygen)
        channel = grid_channel(drop, self.bs_array, self.ut_array, times, frequencies, loss, self._squint)
        scale, power = self._normalise(drop, channel.mean_power() if with_power or self.power == "unit" else None)
        return channel if scale is None else channel.scaled(scale), power

    def _scale(
        self, drop: Drop, gains: Tensor, band: tuple[Tensor, Tensor], with_power: bool
    ) -> tuple[Tensor | None, Tensor | None]:
        """Each link's amplitude factor, and its mean power after it. None stands for 1 or for not needed."""
        measured = with_power or self.power == "unit"
        return self._normalise(drop, sum_paths(gains, *band).mean_power() if measured else None)

    def _normalise(self, drop: Drop, power: Tensor | None) -> tuple[Tensor | None, Tensor | None]:
        if self.power == "unit" and power is not None:
            return power.clamp(min=torch.finfo(power.dtype).tiny).rsqrt(), None
        if self.power == "fading":
            return None, power
        scale = large_scale_amplitude(drop.pathloss_db, drop.lsp.sf_db)  # Step 12
        return scale, None if power is None else power * scale * scale

    def _ticks(self, drop: Drop, start_time: float | Tensor) -> UniformTimes:
        start = per_sample("start_time", start_time, "s", drop.los, -1e9, 1e9)
        grid = self.grid
        return UniformTimes(start, grid.symbol_duration, grid.num_symbols)

    def _times(self, drop: Drop, times: Tensor | Sequence[float] | None) -> Times:
        if times is None:
            return self._ticks(drop, 0.0)
        if not isinstance(times, Tensor):
            times = checks.tensor("times", times, "s", ("time",))
        if times.ndim not in (1, 2) or not times.numel() or (times.ndim == 2 and len(times) != drop.shape[0]):
            raise ValueError(f"times has shape {list(times.shape)}. Pass [time] or [{drop.shape[0]}, time], in s.")
        return times.to(self.device)

    def _drop(self, drop: Drop) -> Drop:
        checks.instance("drop", drop, Drop, "layer.sampler(batch_size)")
        if drop.los.device != self.device:
            raise ValueError(
                f"drop is on {drop.los.device} but the layer is on {self.device}. Pass drop.to({str(self.device)!r})."
            )
        same = drop.rays.delay.dtype == drop.topology.ut_position.dtype == self.dtype
        return drop if same else drop.to(self.dtype)

    def _admit(
        self, x: Tensor, drop: Drop | None, trailing: tuple[int, ...], generator: torch.Generator | None
    ) -> tuple[Tensor, Drop, Routing]:
        """x as a complex tensor with a tx axis, and the drop through which it goes."""
        checks.instance("x", x, Tensor, "torch.ones(...)")
        tail = (self.tx_ports, *trailing)
        if x.ndim - len(tail) not in (1, 2) or x.shape[-len(tail) :] != tail:
            names = ", ".join(map(str, tail))
            raise ValueError(
                f"x has shape {list(x.shape)}. This {self.direction} layer takes [B, tx, {names}], with "
                f"{self.tx_ports} transmit ports, or [B, {names}] on a single link."
            )
        if x.device != self.device:
            raise ValueError(f"x is on {x.device} but the layer is on {self.device}. Move one of them with .to().")
        drop = self._drop(self.sampler(x.shape[0], generator=generator) if drop is None else drop)
        routing = Routing(drop, self._uplink)
        compact = x.ndim == len(tail) + 1
        signal = x.unsqueeze(1) if compact else x
        if signal.shape[:2] != (drop.shape[0], routing.num_tx) or (compact and routing.num_rx > 1):
            raise ValueError(
                f"x has shape {list(x.shape)}, but the drop has batch size {drop.shape[0]}, {routing.num_tx} "
                f"transmitters and {routing.num_rx} receivers. Pass {[drop.shape[0], routing.num_tx, *tail]}."
            )
        checks.size("The received signal", (x.shape[0], routing.num_rx, self.rx_ports, *trailing))
        return signal.to(torch.promote_types(complex_of(x.dtype), complex_of(self.dtype))), drop, routing

    def _noisy(
        self,
        y: Tensor,
        routing: Routing,
        power: Tensor | None,
        snr_db: Level | None,
        noise_power: Level | None,
        generator: torch.Generator | None,
    ) -> Tensor:
        if snr_db is not None and noise_power is not None:
            raise ValueError("snr_db and noise_power both set the noise. Pass one of them.")
        if noise_power is not None:
            return add_noise(y, per_sample("noise_power", noise_power, "linear power", y, 0, 1e30), generator)
        if snr_db is None:
            return y
        ratio = per_sample("snr_db", snr_db, "dB", y, -300, 300)
        level = 10 ** (-(ratio.to(self.dtype) if isinstance(ratio, Tensor) else ratio) / 10)
        return add_noise(y, level if power is None else routing.strongest(power) * level, generator)

    def _check_prefix(self) -> None:
        # A grid of one symbol only samples the band, as for CSI.
        if self.grid.cyclic_prefix < self.sampler.channel_length and self.grid.num_symbols > 1:
            warnings.warn(
                f"The cyclic prefix of {self.grid.cyclic_prefix * 1e6:.2f} us is shorter than this channel, whose "
                f"power typically takes {self.sampler.channel_length * 1e6:.2f} us to arrive. {self._short_prefix}",
                checks.ValidityWarning,
                stacklevel=3,
            )

    def _check_bandwidth(self) -> None:
        carrier = getattr(getattr(self.sampler, "scenario", None), "carrier_frequency", math.inf)
        if self.grid.bandwidth > 0.1001 * carrier:
            warnings.warn(
                f"The grid is {self.grid.bandwidth / 1e6:g} MHz wide. The TR covers up to 10% of the carrier.",
                checks.ValidityWarning,
                stacklevel=3,
            )

    def extra_repr(self) -> str:
        return f"direction={self.direction!r}, power={self.power!r}"

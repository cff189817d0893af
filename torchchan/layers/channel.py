"""The channel as a layer on an OFDM grid."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import NEPER
from .._core.module import Module, complex_of
from .._kernels import Channel, Times, UniformTimes, grid_channel, path_gains, stored_channel, sum_paths
from ..antennas.base import Array
from ..antennas.panel import PanelArray
from ..antennas.per_bs import ArrayPerBS, checked_arrays
from ..drops.capacity import check_memory, explains_memory
from ..drops.drop import Drop
from ..functional.response import large_scale_amplitude, unit_scale
from ..layouts.indoor import FactoryHall, IndoorOffice
from ..options.bandwidth import BeamSquint
from ..options.propagation import OXYGEN_DB_PER_KM, absorption
from ..samplers.base import Sampler
from .grid import OFDMGrid
from .noise import Level, add_noise, per_sample
from .routing import Routing
from .track import along, channel_of, unfolded

_NOW = UniformTimes(0.0, 1.0, 1)
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "sampler": lambda value: checks.instance("sampler", value, Sampler, "tc.ChannelSampler(tc.UMa(3.5e9))"),
    "grid": lambda value: checks.instance("grid", value, OFDMGrid, "tc.OFDMGrid()"),
    "bs_array": lambda value: checked_arrays("bs_array", value),
    "ut_array": lambda value: checks.instance("ut_array", value, Array, "tc.PanelArray()"),
    "direction": lambda value: checks.choice("direction", value, ("uplink", "downlink")),
    "power": lambda value: checks.choice("power", value, ("unit", "fading", "absolute")),
    "options": lambda value: (
        value
        if isinstance(value, nn.ModuleList)
        else nn.ModuleList(checks.instances("options", value, BeamSquint, "tc.BeamSquint()"))
    ),
}
"""How each public attribute is checked, in the constructor and whenever it is assigned."""


class ChannelLayer(Module):
    """Applies a sampler's channels to signals on an OFDM grid: steps 11 and 12 of TR 38.901 clause 7.5.

    Each argument is an attribute that may be assigned later. On a drop with `Mobility`, every symbol sees the channel
    of its own time.

    Args:
        sampler: draws a fresh drop for each call that is given none.
        grid: 14 symbols of 132 subcarriers at 30 kHz by default.
        bs_array: one vertical sector element by default. A list gives each BS of the topology its own array, and all
            of them need equally many ports.
        ut_array: one vertical isotropic element by default.
        direction: "uplink" or "downlink".
        power: "unit" gives each link mean power 1 over its ports and this call's grid. "fading" leaves out path loss
            and shadowing only, which suits consecutive slots. "absolute" applies both.
        options: add-ons of clause 7.6 that depend on arrays and grid: `[tc.BeamSquint()]`.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), bs_array=tc.PanelArray(1, 2, "cross", "sector"))
        >>> layer(torch.ones(8, 1, 14, 132), snr_db=10.0).shape
        torch.Size([8, 4, 14, 132])
        >>> layer.response(layer.sampler(8)).shape
        torch.Size([8, 1, 4, 1, 1, 14, 132])
    """

    _oxygen: Tensor
    _short_prefix = "This layer models no interference between symbols; TimeChannelLayer does."

    def __init__(
        self,
        sampler: Sampler,
        grid: OFDMGrid | None = None,
        bs_array: Array | Sequence[Array] | None = None,
        ut_array: Array | None = None,
        direction: str = "uplink",
        power: str = "unit",
        *,
        options: Sequence[BeamSquint] = (),
    ) -> None:
        super().__init__()
        self.sampler = sampler
        self.grid = OFDMGrid() if grid is None else grid
        self.bs_array: Any = PanelArray(element="sector") if bs_array is None else bs_array
        self.ut_array = PanelArray() if ut_array is None else ut_array
        self.direction = direction
        self.power = power
        self.options = options
        self._constant("_oxygen", np.array(OXYGEN_DB_PER_KM, float))
        self._align()
        self._check_band()
        if bs_array is None:
            _check_default_element(sampler)

    def __setattr__(self, name: str, value: Any) -> None:
        # A wrapper such as `torch.compile`'s is of another class, and has the attributes of the part inside it.
        wraps = isinstance(value, nn.Module) and not isinstance(value, Module) and hasattr(value, "_anchor")
        super().__setattr__(name, _CHECKS[name](value) if name in _CHECKS and not wraps else value)
        if name in ("sampler", "grid", "bs_array", "ut_array") and "_oxygen" in vars(self):
            self._align()
            if name in ("sampler", "grid"):
                self._check_band()

    @property
    def tx_ports(self) -> int:
        """The length of the port axis of x."""
        return (self.ut_array if self._uplink else self.bs_array).num_ports

    @property
    def rx_ports(self) -> int:
        """The length of the port axis of y."""
        return (self.bs_array if self._uplink else self.ut_array).num_ports

    @explains_memory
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
        """Send x through the channel, and add noise.

        Args:
            x: `[B, tx, tx_port, symbol, subcarrier]`, real or complex. On a single link, tx may be left out.
            drop: the channel; a fresh one by default.
            snr_db: one value or one per sample. The noise variance is `P / 10 ** (snr_db / 10)`, where P is the mean
                of `|h|^2` over the ports and the grid of the receiver's strongest link.
            noise_power: sets the noise variance outright. With neither, there is no noise.
            start_time: of the first symbol, in s; one value or one per sample.
            generator: for the drop and the noise; the global one by default.

        Returns:
            y `[B, rx, rx_port, symbol, subcarrier]`, complex. If x has no tx axis, y has no rx axis.
        """
        grid = self.grid
        signal, drop, routing = self._admit(self._here(x), drop, (grid.num_symbols, grid.num_subcarriers), generator)
        channel, power = self._channel(drop, start_time, snr_db is not None)
        y = self._noisy(routing.apply(channel, signal), routing, power, snr_db, noise_power, generator)
        return beside(x, y if x.ndim == signal.ndim else y.squeeze(1))

    @explains_memory
    def response(self, drop: Drop, start_time: float | Tensor = 0.0, *, out: Tensor | None = None) -> Tensor:
        """The channel that `forward` applies.

        Args:
            drop: from the layer's sampler, or from any other.
            start_time: of the first symbol, in s; one value or one per sample.
            out: an earlier result of the same shape, to overwrite rather than allocate. It takes no gradient.

        Returns:
            h `[B, rx, rx_port, tx, tx_port, symbol, subcarrier]`, complex. It may be a view.
        """
        drop, grid = self._drop(drop), self.grid
        shape = (*drop.shape, self.bs_array.num_ports, self.ut_array.num_ports, grid.num_symbols, grid.num_subcarriers)
        checks.size("The response", shape)
        check_memory("The response", shape, 2 * self.dtype.itemsize, self.device)
        if out is not None:
            inverse = (0, 1, 3, 2, 4, 5, 6) if self._uplink else (0, 3, 1, 4, 2, 5, 6)
            out = out.permute(inverse) if out.ndim == len(inverse) else out
            in_order = out.is_contiguous() or drop.snapshots is not None
            if out.shape != shape or not in_order or out.dtype != complex_of(self.dtype):
                raise ValueError(
                    "out must be an earlier result of this layer's response, for a drop of the same shape."
                )
        if self.power == "unit":
            return self._oriented(self._unscaled(drop, self._symbol_times(drop, start_time)).unit_response(out))
        return self._oriented(self._channel(drop, start_time, False)[0].response(out))

    @explains_memory
    def paths(self, drop: Drop, times: Tensor | Sequence[float] | None = None) -> tuple[Tensor, Tensor]:
        """The impulse response. Paths are not sorted by delay, and unused ones have zero gain.

        On a drop with `Mobility` the gains follow the track, and the delays, which have no time axis, are those of the
        first of `times`. With `power="unit"`, the mean is taken over the grid's subcarriers at these times.

        Args:
            drop: from the layer's sampler, or from any other.
            times: `[time]` or `[B, time]` in s; the grid's by default. Use float64 for times past a few milliseconds.

        Returns:
            Complex gains `[B, rx, rx_port, tx, tx_port, path, time]`, and delays `[B, rx, tx, path]` in s.
        """
        if self._squint:
            raise ValueError("With BeamSquint a path has no one gain and delay. Use response, or leave the option out.")
        drop = self._drop(drop)
        gains, delay = self._paths(drop, self._times(drop, times))
        scale, _ = self._scale(drop, gains, delay, False)
        if drop.snapshots is not None:
            gains, delay = unfolded(gains, drop.shape[0], -1), delay.unflatten(0, (drop.shape[0], -1))[:, 0]
        if scale is not None:
            gains = gains * scale[..., None, None, None, None]
        if self._uplink:
            return gains.permute(0, 1, 4, 2, 5, 3, 6), delay
        return gains.permute(0, 2, 5, 1, 4, 3, 6), delay.transpose(1, 2)

    @explains_memory
    def _sequence(self, drop: Drop, starts: Tensor) -> Tensor:
        """The response from each of `starts` [B, step] in s, with a step axis after B, and one scale for all steps."""
        drop, (batch, steps), grid = self._drop(drop), starts.shape, self.grid
        sizes = (self.bs_array.num_ports, self.ut_array.num_ports, grid.num_symbols, grid.num_subcarriers)
        checks.size("The response", (batch * steps, *drop.shape[1:], *sizes))
        if drop.ports is not None and drop.ports._on_grid_only():
            raise ValueError("Stored channels are known at their own times only. Use ChannelDataset.")
        symbols = torch.arange(grid.num_symbols, dtype=torch.float64, device=self.device) * grid.symbol_duration
        on_snapshots = drop.snapshots is not None and grid.num_symbols == 1
        channel = self._unscaled(drop, None if on_snapshots else (starts[..., None] + symbols).flatten(1))
        scale, _ = self._normalise(drop, channel.mean_power() if self.power == "unit" else None)
        h = self._oriented((channel if scale is None else channel.scaled(scale)).response())
        return h.unflatten(-2, (steps, -1)).movedim(-3, 1)

    @property
    def _uplink(self) -> bool:
        return self.direction == "uplink"

    @property
    def _squint(self) -> bool:
        return bool(checks.instances("options", list(self.options), BeamSquint, "tc.BeamSquint()"))

    def _oriented(self, values: Tensor) -> Tensor:
        """From [B, bs, ut, bs port, ut port, time, f] to [B, rx, rx port, tx, tx port, time, f]."""
        return values.permute((0, 1, 3, 2, 4, 5, 6) if self._uplink else (0, 2, 4, 1, 3, 5, 6))

    def _channel(self, drop: Drop, start_time: float | Tensor, with_power: bool) -> tuple[Channel, Tensor | None]:
        """The scaled response and, if asked for and not 1, each link's mean power."""
        channel = self._unscaled(drop, self._symbol_times(drop, start_time))
        scale, power = self._normalise(drop, channel.mean_power() if with_power or self.power == "unit" else None)
        return channel if scale is None else channel.scaled(scale), power

    def _unscaled(self, drop: Drop, times: Times | None) -> Channel:
        """Step 11 and the sum over paths, on the grid's subcarriers. None stands for the times of the snapshots."""
        grid, ut_array, squint = self.grid, self.ut_array, self._squint
        if drop.ports is not None and isinstance(times, UniformTimes):
            stored = drop.ports._response(grid, times.start, self.bs_array.num_ports, ut_array.num_ports)
            if stored is not None:
                return stored_channel(stored)

        def oxygen(still: Drop) -> list[Tensor]:
            return [] if still.rays.absorbing_length is None else [absorption(still, grid.frequencies, self._oxygen)]

        def on_grid(still: Drop, bs_array: Array, when: Times) -> Channel:
            loss = next(iter(oxygen(still)), None)
            return grid_channel(still, bs_array, ut_array, when, grid.frequencies, loss, squint)

        def squinted(still: Drop, when: Times) -> Tensor:
            return self._through(still, lambda links, array: on_grid(links, array, when).response())

        if drop.snapshots is None and times is not None and not isinstance(self.bs_array, ArrayPerBS):
            return on_grid(drop, self.bs_array, times)
        if squint:
            (values,) = self._follow(drop, times, lambda still, when: [squinted(still, when)])
            return channel_of(drop, stored_channel(values), len(values))
        gains, delay, *loss = self._follow(
            drop, times, lambda still, when: [self._gains(still, when), still.rays.delay, *oxygen(still)]
        )
        return channel_of(drop, sum_paths(gains, delay, grid.frequencies, *loss), len(gains))

    def _paths(self, drop: Drop, times: Times) -> tuple[Tensor, Tensor]:
        """Gains [B, bs, ut, path, bs port, ut port, time] and delays. A moving drop has its times on the batch axis."""
        gains, delay = self._follow(drop, times, lambda still, when: [self._gains(still, when), still.rays.delay])
        return gains, delay

    def _gains(self, drop: Drop, times: Times) -> Tensor:
        return self._through(drop, lambda links, array: path_gains(links, array, self.ut_array, times))

    def _through(self, drop: Drop, evaluate: Callable[[Drop, Array], Tensor]) -> Tensor:
        array = self.bs_array
        return array.through_each(drop, evaluate) if isinstance(array, ArrayPerBS) else evaluate(drop, array)

    def _follow(self, drop: Drop, times: Times | None, evaluate: Callable[[Drop, Times], list[Tensor]]) -> list[Tensor]:
        """`evaluate(drop, times)`, or for a moving drop, its results at each time as a batch of B x time.

        The first result is an amplitude. It takes the change of path loss and shadowing since the first snapshot.
        """
        if drop.snapshots is None:
            return evaluate(drop, _NOW if times is None else times)
        assert not isinstance(times, UniformTimes)
        amplitude, *others, gain_db = along(drop, times, lambda still: [*evaluate(still, _NOW), still.gain_db])
        change_db = gain_db.unflatten(0, (drop.shape[0], -1)) - drop.gain_db[:, None]
        if self.power != "fading":
            amplitude = amplitude * (change_db * NEPER).exp().flatten(0, 1)[..., None, None, None, None]
        return [amplitude, *others]

    def _scale(self, drop: Drop, gains: Tensor, delay: Tensor, with_power: bool) -> tuple[Tensor | None, Tensor | None]:
        """As `_normalise`, for the results of `_paths`."""
        if not (with_power or self.power == "unit"):
            return self._normalise(drop, None)
        channel = channel_of(drop, sum_paths(gains, delay, self.grid.frequencies), len(gains))
        return self._normalise(drop, channel.mean_power())

    def _normalise(self, drop: Drop, power: Tensor | None) -> tuple[Tensor | None, Tensor | None]:
        """Each link's amplitude factor, and its mean power after it. None stands for 1 or for not needed."""
        if self.power == "unit" and power is not None:
            return unit_scale(power), None
        if self.power == "fading":
            return None, power
        scale = large_scale_amplitude(drop.pathloss_db, drop.lsp.sf_db)  # Step 12
        return scale, None if power is None else power * scale * scale

    def _symbol_times(self, drop: Drop, start_time: float | Tensor) -> Times:
        """The times of the grid's symbols. For a moving drop they are a tensor [B or 1, symbol]."""
        start, grid = per_sample("start_time", start_time, "s", drop.los, -1e9, 1e9), self.grid
        if drop.snapshots is None:
            return UniformTimes(start, grid.symbol_duration, grid.num_symbols)
        drop._check_times(start, grid.duration - grid.symbol_duration)
        return (
            torch.arange(grid.num_symbols, dtype=torch.float64, device=self.device)[None] * grid.symbol_duration + start
        )

    def _times(self, drop: Drop, times: Tensor | Sequence[float] | None) -> Times:
        if times is None:
            return self._symbol_times(drop, 0.0)
        if not isinstance(times, Tensor):
            times = checks.tensor("times", times, "s", ("time",))
        if times.ndim not in (1, 2) or not times.numel() or (times.ndim == 2 and len(times) != drop.shape[0]):
            raise ValueError(f"times has shape {list(times.shape)}. Pass [time] or [{drop.shape[0]}, time], in s.")
        if drop.snapshots is not None:
            drop._check_times(times, 0.0)
        return times.to(self.device).double()

    def _drop(self, drop: Drop) -> Drop:
        checks.instance("drop", drop, Drop, "layer.sampler(batch_size)")
        if drop.los.device != self.device:
            raise ValueError(
                f"drop is on {drop.los.device} but the layer is on {self.device}. Pass drop.to({str(self.device)!r})."
            )
        topology = drop.topology
        same = drop.rays.delay.dtype == topology.ut_velocity.dtype == topology.ut_orientation.dtype == self.dtype
        return drop if same else drop.to(self.dtype)

    def _here(self, x: Tensor) -> Tensor:
        """x on the layer's device. A layer that was moved to an Apple GPU is still on the CPU, and fetches x there."""
        if checks.instance("x", x, Tensor, "torch.ones(...)").device == self.device:
            return x
        if x.device.type == "mps":
            return x.to(self.device)
        raise ValueError(
            f"x is on {x.device} but the layer is on {self.device}. Move one of them with .to(). For several GPUs use "
            "DistributedDataParallel (DDP): nn.DataParallel is not supported."
        )

    def _admit(
        self, x: Tensor, drop: Drop | None, trailing: tuple[int, ...], generator: torch.Generator | None
    ) -> tuple[Tensor, Drop, Routing]:
        """x as a complex tensor with a tx axis, and the drop through which it goes."""
        tail = (self.tx_ports, *trailing)
        if x.ndim - len(tail) not in (1, 2) or x.shape[-len(tail) :] != tail:
            names = ", ".join(map(str, tail))
            raise ValueError(
                f"x has shape {list(x.shape)}. This {self.direction} layer takes [B, tx, {names}], with "
                f"{self.tx_ports} transmit ports, or [B, {names}] on a single link."
            )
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

    def _check_band(self) -> None:
        """Warn of a prefix that is too short for the channel, and of a grid that is too wide for the TR."""
        grid, length = self.grid, self.sampler.channel_length
        if grid.cyclic_prefix < length and grid.num_symbols > 1:  # One symbol only samples the band, as for CSI.
            warnings.warn(
                f"The cyclic prefix of {grid.cyclic_prefix * 1e6:.2f} us is shorter than this channel, whose "
                f"power typically takes {length * 1e6:.2f} us to arrive. {self._short_prefix}",
                checks.ValidityWarning,
                stacklevel=3,
            )
        if grid.bandwidth > 0.1001 * getattr(getattr(self.sampler, "scenario", None), "carrier_frequency", math.inf):
            warnings.warn(
                f"The grid is {grid.bandwidth / 1e6:g} MHz wide. The TR covers up to 10% of the carrier.",
                checks.ValidityWarning,
                stacklevel=3,
            )

    def extra_repr(self) -> str:
        return f"direction={self.direction!r}, power={self.power!r}"


def beside(x: Tensor, y: Tensor) -> Tensor:
    """y on the device of x. They differ only if x is on an Apple GPU, which has no float64."""
    return y if y.device == x.device else y.to(torch.complex64).to(x.device)


def _check_default_element(sampler: Sampler) -> None:
    rooms = [part for part in sampler.modules() if isinstance(part, (FactoryHall, IndoorOffice)) and part.sectors == 1]
    if rooms:
        warnings.warn(
            f"The BSs of this {type(rooms[0]).__name__} have no sectors, and the default sector element attenuates the "
            "users behind it by up to 30 dB. For an isotropic element, pass bs_array=tc.PanelArray().",
            checks.ValidityWarning,
            stacklevel=3,
        )

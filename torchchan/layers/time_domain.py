"""The channel as a layer on streams of samples."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT, squared
from .._core.module import FixedList
from .._kernels import Channel, filter_paths
from ..antennas.base import Array
from ..drops.capacity import explains_memory
from ..drops.drop import Drop
from ..options.bandwidth import BeamSquint
from ..samplers.base import Sampler
from .channel import ChannelLayer, beside
from .grid import OFDMGrid
from .interference import Interference
from .noise import Level, per_sample
from .ofdm import OFDMDemodulator, OFDMModulator
from .routing import Routing
from .taps import half_width, highest_doppler, longest_delay, path_taps, plan_blocks, window_shape
from .track import channel_of

MAX_TAPS = 2**18
_FULLEST = 0.95
"""The share of the band past which the default filter stops growing."""
_PIECE, _MOST_PIECES = 1024, 32
"""On a CPU a signal goes through in pieces of about this many samples, or in this many longer ones."""
_MOST_VALUES = 2**27
"""On any other device a piece is as long as keeps its largest tensor within about this many values."""
_TOLERATED = 1e-3
"""An error of more than this share of a link's power gets a warning."""


class TimeChannelLayer(ChannelLayer):
    """Applies a sampler's channels to samples, so that interference between symbols and subcarriers is real.

    Each path is a Kaiser-windowed sinc, `latency` samples late so that it is causal, whose gain changes from sample
    to sample. Time is counted so that `response` is the channel at the middle of each symbol's FFT window.

    A `ValidityWarning` says, once, if a link loses more than -30 dB of its power past `max_delay`, or has more
    interference than that from paths outside the prefix. On a GPU only the first call is looked at.

    Args:
        sampler: as for `ChannelLayer`, but it cannot be assigned later.
        grid: likewise.
        bs_array: as for `ChannelLayer`.
        ut_array: as for `ChannelLayer`.
        direction: as for `ChannelLayer`.
        power: as for `ChannelLayer`.
        fft_size: sets the sample rate, as a multiple of the subcarrier spacing; see `OFDMModulator`.
        max_delay: in s. Later paths are lost. By default a fixed profile's last, or far out in a scenario's tail.
        max_doppler: in Hz, up to which gains are right to -80 dB. By default that of 500 km/h; less is faster.
        latency: the sinc's half-width in samples. By default, enough for -55 dB on the grid's subcarriers.
        options: must be empty, as `BeamSquint` has no form in time.

    Attributes:
        modulator: from the grid to samples.
        demodulator: from samples to the grid. It undoes the latency, and has its FFT window where the prefix covers
            most of the channel.
        sample_rate: in Hz.
        num_taps: the length of the impulse response in samples.

    Example:
        >>> layer = tc.TimeChannelLayer(tc.CDL("C", 3.5e9, speed=30.0), tc.OFDMGrid(132, 30e3, 14))
        >>> samples = layer.modulator(torch.ones(4, 1, 14, 132))
        >>> layer(samples).shape, layer.demodulator(layer(samples)).shape
        (torch.Size([4, 1, 3840]), torch.Size([4, 1, 14, 132]))
    """

    _fixed = ("sampler", "grid", "options", "sample_rate", "latency", "max_delay", "max_doppler", "num_taps")
    _short_prefix = "Symbols will interfere with each other."
    _nodes: Tensor
    _weights: Tensor

    def __init__(
        self,
        sampler: Sampler,
        grid: OFDMGrid | None = None,
        bs_array: Array | Sequence[Array] | None = None,
        ut_array: Array | None = None,
        direction: str = "uplink",
        power: str = "unit",
        *,
        fft_size: int | None = None,
        max_delay: float | None = None,
        max_doppler: float | None = None,
        latency: int | None = None,
        options: Sequence[BeamSquint] = (),
    ) -> None:
        if options:
            raise ValueError("With BeamSquint a path has no one gain and delay. Use ChannelLayer, or no options.")
        super().__init__(sampler, grid, bs_array, ut_array, direction, power)
        self.add_module("options", FixedList())
        self.modulator = modulator = OFDMModulator(self.grid, fft_size)
        fft_size, rate = modulator.fft_size, modulator.sample_rate
        occupancy = self.grid.num_subcarriers / fft_size
        self.sample_rate = rate
        latency = half_width(min(occupancy, _FULLEST)) if latency is None else latency
        self.latency = checks.count("latency", latency, 1, 1024)
        self._beta = window_shape(self.latency, min(occupancy, _FULLEST))

        max_delay = longest_delay(sampler) if max_delay is None else max_delay
        max_doppler = highest_doppler(sampler) if max_doppler is None else max_doppler
        self.max_delay = checks.number("max_delay", max_delay, "s", 0, MAX_TAPS / rate, scale="e-6")
        self.max_doppler = checks.number("max_doppler", max_doppler, "Hz", 0, 1e8)
        self.num_taps = math.ceil(self.max_delay * rate) + 2 * self.latency + 1
        blocks = plan_blocks(self.num_taps, self.max_doppler / rate)
        self._size, self._hop, self._doppler_limit = blocks.size, blocks.hop, blocks.limit * rate
        self._constant("_nodes", blocks.nodes, exact=True)
        self._constant("_weights", blocks.weights)

        prefix = min(modulator.prefix_lengths)
        self._interference = Interference(self.latency, self._beta, prefix, fft_size, modulator._bins)
        typical, longest = sampler.channel_length * rate, self.max_delay * rate
        if not typical or (hasattr(sampler, "_longest_delay") and longest <= prefix):  # Make room for every path.
            typical = min(longest, prefix)
        shift = self._interference.best_window_delay(typical, min(4 * typical, longest))
        self.demodulator = OFDMDemodulator(self.grid, fft_size, latency=self.latency, window_delay=shift)
        # The sample at which the clock reads `start_time`. NR's long prefixes put the windows slightly off its ticks.
        ticks = np.arange(self.grid.num_symbols) * self.grid.symbol_duration * rate
        self._origin = float(np.mean(modulator._starts - ticks)) + shift + (fft_size - 1) / 2
        self.to(self.device, self.dtype)
        self._warned: set[str] = set()
        self._reviewed = False
        self._check_design(occupancy)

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
        history: Tensor | None = None,
    ) -> Tensor:
        """Send samples through the channel, and add noise.

        Args:
            x: `[B, tx, tx_port, sample]`, of any length. An x that ends in the layer's `[tx_port, symbol, subcarrier]`
                is a grid: it is modulated, sent and demodulated. On a single link, tx may be left out.
            drop: the channel; a fresh one by default.
            snr_db: as for `ChannelLayer`. The noise is white, with the same variance per sample as per subcarrier.
            noise_power: likewise.
            start_time: in s. The next block's is later by the number of samples over `sample_rate`.
            generator: for the drop and the noise; the global one by default.
            history: the input before x, in the same form, whose echoes reach into y. Silence by default. Its last
                `num_taps - 1` samples count.

        Returns:
            y `[B, rx, rx_port, sample]` with as many samples as x, or a grid if x is one.
        """
        given, x = x, self._here(x)
        on_grid = x.ndim > 3 and x.shape[-3:] == (self.tx_ports, self.grid.num_symbols, self.grid.num_subcarriers)
        if history is not None:
            self._check_history(history, given, drop, on_grid)
            history = self.modulator(self._here(history)) if on_grid else self._here(history)
        if on_grid:  # The last symbol's window may end after the symbol does.
            x = pad(self.modulator(x), (0, self.demodulator.window_delay))
        if x.ndim not in (3, 4) or x.shape[-2] != self.tx_ports or not x.shape[-1]:
            raise ValueError(
                f"x has shape {list(x.shape)}. This {self.direction} layer takes samples "
                f"[B, tx, {self.tx_ports}, sample] or a grid [B, tx, {self.tx_ports}, {self.grid.num_symbols}, "
                f"{self.grid.num_subcarriers}]. On a single link, tx may be left out."
            )
        signal, drop, routing = self._admit(x, drop, (x.shape[-1],), generator)
        start = self._start(drop, start_time, x.shape[-1])
        scale, power = self._level(drop, start_time, snr_db is not None)
        y = self._convolve(signal, history, drop, routing, scale, start)
        y = self._noisy(y, routing, power, snr_db, noise_power, generator)
        y = y if x.ndim == signal.ndim else y.squeeze(1)
        return beside(given, self.demodulator(y) if on_grid else y)

    @explains_memory
    def taps(self, drop: Drop, samples: Tensor | Sequence[int], start_time: float | Tensor = 0.0) -> Tensor:
        """The taps that `forward` applies: y[n] is the sum over l of h[n, l] x[n - l].

        Args:
            drop: from the layer's sampler, or from any other.
            samples: `[sample]`, the numbers n of the output samples at which the taps are wanted.
            start_time: in s, as for `forward`.

        Returns:
            h `[B, rx, rx_port, tx, tx_port, sample, tap]`, complex.
        """
        drop = self._drop(drop)
        samples = checks.tensor("samples", samples, "samples", ("sample",))
        start = self._start(
            drop, start_time, float(samples.max()) if samples.is_cpu and checks.has_values(samples) else 0
        )
        checks.size("The taps", (*drop.shape, self.tx_ports, self.rx_ports, len(samples), self.num_taps))
        gains, delay = self._paths(drop, self._clock(samples.to(self.device).double(), start))
        self._review(drop, gains, delay, None)
        taps = self._filtered(drop, gains, self._shapes(delay, self.num_taps), self._level(drop, start_time, False)[0])
        return self._oriented(taps.response())

    def _convolve(
        self,
        x: Tensor,
        history: Tensor | None,
        drop: Drop,
        routing: Routing,
        scale: Tensor | None,
        start: float | Tensor,
    ) -> Tensor:
        """Overlap-save. Each block goes through the channel as it is at each node, and the results are blended."""
        length, memory, nodes = x.shape[-1], self.num_taps - 1, len(self._nodes)
        count = -(-length // self._hop)
        if history is not None:
            x = torch.cat((history[..., -memory:].reshape(*x.shape[:-1], -1).to(x.dtype), x), -1)
        x = pad(x, (memory + length - x.shape[-1], count * self._hop - length))
        first = torch.arange(count, device=self.device) * self._hop
        if x.is_cpu:
            step = max(1, _PIECE // self._hop, -(-count // _MOST_PIECES))
        else:
            widest = drop.rays.delay.numel() * min(self.tx_ports, self.rx_ports)
            step = max(1, _MOST_VALUES // (widest * nodes * self._size))
        pieces: list[Tensor] = []
        for blocks, starts in zip(x.unfold(-1, self._size, self._hop).split(step, -2), first.split(step), strict=True):
            gains, delay = self._paths(drop, self._clock((starts[:, None] + self._nodes).flatten(), start))
            if not pieces or drop.snapshots is not None:  # Only along a track do the delays change.
                self._review(drop, gains, delay, length)
                tones = torch.fft.fft(self._shapes(delay, self._size))
            spectra = torch.fft.fft(blocks).repeat_interleave(nodes, -2)
            heard = torch.fft.ifft(routing.apply(self._filtered(drop, gains, tones, scale), spectra))
            pieces.append((heard[..., memory:].unflatten(-2, (-1, nodes)) * self._weights).sum(-2).flatten(-2))
        pieces[-1] = pieces[-1][..., : length - (len(pieces) - 1) * step * self._hop]
        return torch.cat(pieces, -1)

    def _start(self, drop: Drop, start_time: float | Tensor, samples: float) -> float | Tensor:
        """`start_time`, checked for a call of this many samples."""
        if drop.ports is not None and drop.ports._on_grid_only():
            raise ValueError("Stored channels are known on their own grid only. Use ChannelLayer.")
        start = per_sample("start_time", start_time, "s", drop.los, -1e9, 1e9)
        if drop.snapshots is not None:
            drop._check_times(start, (samples - self._origin) / self.sample_rate)
        return start

    def _clock(self, samples: Tensor, start: float | Tensor) -> Tensor:
        """The times [B or 1, sample] of these float64 sample numbers."""
        return (samples[None] - self._origin) / self.sample_rate + start

    def _shapes(self, delay: Tensor, size: int) -> Tensor:
        """Each path's taps for a gain of 1, [B, bs, ut, path, size]."""
        checks.size("The paths' taps", (*delay.shape, size))
        return path_taps(delay * self.sample_rate, self.latency, self._beta, self.num_taps, size)

    def _filtered(self, drop: Drop, gains: Tensor, filters: Tensor, scale: Tensor | None) -> Channel:
        """The channel of the results of `_paths`, with these filters in place of the delays."""
        channel = channel_of(drop, filter_paths(gains, filters), len(gains))
        return channel if scale is None else channel.scaled(scale)

    def _level(self, drop: Drop, start_time: float | Tensor, with_power: bool) -> tuple[Tensor | None, Tensor | None]:
        """Each link's amplitude factor and mean power, as `response` has them."""
        if self.power != "unit" and not with_power:
            return self._normalise(drop, None)
        return self._scale(drop, *self._paths(drop, self._symbol_times(drop, start_time)), with_power)

    def _check_history(self, history: Tensor, x: Tensor, drop: Drop | None, on_grid: bool) -> None:
        checks.instance("history", history, Tensor, "the x of the call before")
        if history.shape[:-1] != x.shape[:-1] or (on_grid and history.shape != x.shape) or history.device != x.device:
            raise ValueError(
                f"history has shape {list(history.shape)} on {history.device}, and x {list(x.shape)} on {x.device}. "
                "Pass the x of the call before; only the number of samples may differ."
            )
        if drop is None:
            raise ValueError("history continues a channel, but each call draws a new one. Pass the same drop to both.")
        if self.power == "unit":
            raise ValueError("power='unit' scales each call anew, which leaves a seam. Use 'fading' or 'absolute'.")

    def _check_design(self, occupancy: float) -> None:
        """Warn of what is sure to go wrong, whatever is drawn."""
        if occupancy > _FULLEST:
            self._warn(
                "filter",
                f"The subcarriers fill {occupancy:.0%} of fft_size={self.modulator.fft_size}, so the taps' filter "
                "distorts the outermost. Pass a larger fft_size.",
            )
        elif (distortion := self._interference.distortion.max()) > _TOLERATED:
            self._warn(
                "filter",
                f"With latency={self.latency} the taps' filter distorts the subcarriers by {_db(distortion)}. "
                "Pass a larger latency, or leave it out.",
            )
        if self.sampler.channel_length > self.max_delay + 1 / self.sample_rate:
            self._warn_of_loss("1% or more of a typical link's power")

    def _review(self, drop: Drop, gains: Tensor, delay: Tensor, length: int | None) -> None:
        """Warn of what this drop loses. Reading its values waits for a GPU, so there it is done only once."""
        if not checks.has_values(delay) or (not delay.is_cpu and self._reviewed):
            return
        if delay.is_cuda and torch.cuda.is_current_stream_capturing():
            return
        self._reviewed = True
        try:
            power, late = (part.numpy(force=True) for part in (squared(gains[..., 0]).sum((-2, -1)), delay))
            fastest = _fastest_doppler(drop if drop.snapshots is None else drop.snapshots)
        except RuntimeError:  # `torch.func` hides the values.
            return
        late, whose = np.nan_to_num(late * self.sample_rate), "a link"
        if drop.targets is not None:  # An echo is far weaker than its background, so each part is judged alone.
            (power, late), whose = _by_cluster(drop, power, late), "an echo or a background"
        share, lost = power / power.sum(-1, keepdims=True).clip(1e-37), late > self.num_taps - 2 * self.latency
        if (worst := (share * lost).sum(-1).max()) > _TOLERATED:
            self._warn_of_loss(f"{_db(worst)} of {whose}'s power")
        if fastest > self._doppler_limit:
            self._warn(
                "doppler",
                f"Doppler shifts reach {fastest:.0f} Hz, so far past max_doppler={self.max_doppler:g} Hz that gains "
                "can be wrong by more than -30 dB. Pass a larger max_doppler.",
            )
        if length is not None and "prefix" not in self._warned:
            self._review_prefix(share * ~lost, late, length, whose)

    def _review_prefix(self, share: np.ndarray, delay: np.ndarray, length: int, whose: str) -> None:
        shift, symbols = self.demodulator.window_delay, self.grid.num_symbols
        error = (share * self._interference(delay, shift)).sum(-1)
        remedy = "Lengthen the grid's cyclic_prefix, or lower its subcarrier_spacing."
        if error.max() <= _TOLERATED and shift and length % self.modulator.num_samples == 0:
            error = error + ((share * self._interference(delay, 0)).sum(-1) - error) / symbols
            remedy = f"The last symbol is cut short: append {shift} zeros to the samples, or pass the grid itself."
        if error.max() > _TOLERATED:
            self._warn(
                "prefix",
                f"After demodulation {whose} has interference of up to {_db(error.max())}, since its paths and the "
                f"filter of {2 * self.latency} samples do not fit the prefix of {self._interference.prefix}. {remedy}",
            )

    def _warn_of_loss(self, amount: str) -> None:
        self._warn(
            "loss", f"Paths past max_delay={self.max_delay:g} s are lost, and hold {amount}. Pass a larger max_delay."
        )

    def _warn(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, checks.ValidityWarning, stacklevel=4)

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, num_taps={self.num_taps}, latency={self.latency}"


def _by_cluster(drop: Drop, *values: np.ndarray) -> list[np.ndarray]:
    """Each of `values` [B, bs, ut, path] as [cluster of any link, path], padded with zeros."""
    cluster = drop.rays.cluster.flatten(0, 2).numpy(force=True)
    owner = (cluster + drop.clusters.power.shape[-1] * np.arange(len(cluster))[:, None]).ravel()
    order, counts = owner.argsort(kind="stable"), np.bincount(owner)
    used = np.arange(counts.max()) < counts[:, None]
    results = [np.zeros(used.shape, part.dtype) for part in values]
    for result, part in zip(results, values, strict=True):
        result[used] = part.ravel()[order]
    return results


def _fastest_doppler(drop: Drop) -> float:
    """A bound on the drop's Doppler shifts in Hz."""
    speeds = [velocity.norm(dim=0) for velocity, _, _ in drop._moving_ends()]
    if drop.rays.scatterer_speed is not None:
        speeds.append(drop.rays.scatterer_speed.abs())
    return (
        float((sum(speed.flatten(1).amax(1) for speed in speeds) * drop.carrier_frequency).detach().max())
        / SPEED_OF_LIGHT
    )


def _db(power: float) -> str:
    return f"{10 * math.log10(power):.0f} dB"

"""Users' own paths, from a ray tracer or a measurement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core import checks, random
from .._core.geometry import SPEED_OF_LIGHT, phasor, squared
from .._core.module import complex_of
from ..drops.drop import NO_LOS_K_DB, Clusters, Drop, LargeScale, PortFading, Rays
from ..drops.topology import Topology
from .base import Sampler
from .link import NOMINAL_BS, NOMINAL_UT, lone_links, reach

Index = int | slice | Sequence[int] | Tensor

CARRIERS = (1e3, 1e15)
"""In Hz. No table applies to a user's own channels, so this only catches a slip of units."""
_PATH_FIELDS = ("gains", "delays", "angles", "doppler")
_PIECE = 2**18
_SURVEYED = 2**14
"""From about how many channels, at most, the typical length is found."""
_BELOW_PI = float(np.nextafter(np.float32(math.pi), np.float32(0)))
_LONGEST = 1e-2
"""In s. A longer delay is a slip of units."""
_FAINTEST = 1e-30
"""The power of a link without paths: a loss of 300 dB."""


@dataclass(frozen=True, eq=False, repr=False)
class GivenGains(PortFading):
    """Complex `gains` [B, bs, ut, path, bs port, ut port] at time 0."""

    gains: Tensor

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        paths, *ports = self.gains.shape[3:]
        if ports != [bs_ports, ut_ports]:
            raise ValueError(
                f"gains has {ports[0]} BS ports and {ports[1]} user ports, but the layer's arrays have {bs_ports} and "
                f"{ut_ports}. Pass arrays with as many ports, or pass angles so that any array can be used."
            )
        gains = pad(self.gains, (0, 0, 0, 0, 0, rays.delay.shape[-1] - paths))[..., None]  # A mixture adds paths.
        return gains if clock is None else gains * clock[..., 0].movedim(0, -1)[..., None, None, :]


class PathSampler(Sampler):
    """Draws from N channels of your own, with replacement. `drop` gives chosen ones.

    The leading axes `...` are `[N]` for single links, or `[N, bs, ut]`. Fill unused paths with zero gain. Each link's
    total power becomes its `pathloss_db`, so a layer with `power="absolute"` applies the gains as they are given. A
    link without paths has a zero channel and a loss of 300 dB. Arrays may be NumPy's, and tensors keep their gradients.

    Args:
        gains: complex baseband amplitudes at time 0, the carrier's phase included. Without angles they are
            `[..., path, bs port, ut port]`, or `[..., path]` for one port at each end. With angles they are the matrix
            `[..., path, 2, 2]` from the BS's (zenith, azimuth) field to the user's, or `[..., path]` for paths that
            keep their polarisation, as the LOS ray of (7.5-29) does.
        delays: `[..., path]` in s.
        carrier_frequency: in Hz, from 1 kHz to 1 PHz.
        angles: global (aod, aoa, zod, zoa) `[..., path, 4]` in radians, departure being at the BS. With them the
            layer's arrays are applied, so the gains must not include any antenna.
        doppler: `[..., path]` in Hz. With angles it adds to the shift from the topology's velocities.
        topology: with N samples or one. Its orientations and velocities act on paths with angles, and the rest labels
            the drop. By default nothing is turned and nothing moves.
        copy: false holds the very arrays that you pass, so that a large set takes no further memory.

    Example:
        >>> paths = tc.PathSampler([[1e-4, 1e-4j], [0, 0]], [[0, 200e-9], [0, 0]], 140e9)
        >>> paths.drop().pathloss_db.flatten().round()
        tensor([ 77., 300.])
        >>> paths.subset(paths.has_paths).num_channels
        1
    """

    _fixed: ClassVar[tuple[str, ...]] = ("carrier_frequency", "speed")
    gains: Tensor
    delays: Tensor
    angles: Tensor | None
    doppler: Tensor | None
    _carrier: Tensor
    _keeps_polarization: Tensor
    _ut_position: Tensor

    def __init__(
        self,
        gains: Tensor,
        delays: Tensor,
        carrier_frequency: float,
        *,
        angles: Tensor | None = None,
        doppler: Tensor | None = None,
        topology: Topology | None = None,
        copy: bool = True,
    ) -> None:
        super().__init__()
        given = zip(_PATH_FIELDS, (gains, delays, angles, doppler), strict=True)
        paths = {
            name: as_numbers(name, value) for name, value in given if value is not None or name in _PATH_FIELDS[:2]
        }
        shape = tuple(paths["delays"].shape)
        self._single = len(shape) != 4
        if len(shape) not in (2, 4) or 0 in shape:
            raise ValueError(f"delays has shape {list(shape)}. Pass shape [N, path] or [N, bs, ut, path], in s.")
        self._set_links(
            (shape[0], 1, 1) if self._single else (shape[0], shape[1], shape[2]), carrier_frequency, topology, copy
        )
        self._measure(shape, **paths)
        for name in _PATH_FIELDS:
            if name in paths:
                self._hold(name, paths[name], copy)
            else:
                setattr(self, name, None)
        self._constant("_keeps_polarization", np.diag([1.0, -1.0]))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _PATH_FIELDS and hasattr(self, "_keeps_polarization"):  # An edit is checked as the original was.
            value = None if value is None and name in _PATH_FIELDS[2:] else as_numbers(name, value)
            self._measure(tuple(self.delays.shape), **{key: getattr(self, key) for key in _PATH_FIELDS} | {name: value})
            if value is not None:
                delattr(self, name)
                self._hold(name, value, copy=False)
                return
        super().__setattr__(name, value)

    def _hold(self, name: str, value: Tensor, copy: bool) -> None:
        """Keep float64 values as they are: only the samples that are drawn need a cast."""
        self._exact.discard(name)
        self._setting(name, value, exact=value.dtype in (torch.float64, torch.complex128), copy=copy)

    def _set_links(self, links: tuple[int, int, int], carrier: float, topology: Topology | None, copy: bool) -> None:
        """Hold what labels the `links` (N, bs, ut): the carrier and the topology."""
        self._links = count, num_bs, num_ut = links
        self.carrier_frequency = checks.number("carrier_frequency", carrier, "Hz", *CARRIERS, scale="e9")
        self._constant("_carrier", self.carrier_frequency, exact=True)
        self._is_placed = topology is not None
        if topology is None:
            places = (
                torch.tensor([[place] * size], device="cpu")
                for place, size in ((NOMINAL_BS, num_bs), (NOMINAL_UT, num_ut))
            )
            topology = Topology(*places)
        checks.instance("topology", topology, Topology, "tc.Topology(bs_position, ut_position)")
        if topology.shape not in (links, (1, num_bs, num_ut)):
            raise ValueError(
                f"topology has [N, bs, ut] = {list(topology.shape)}, but the paths have {[count, num_bs, num_ut]}."
            )
        tensors = {name: value for name, value in topology._fields().items() if isinstance(value, Tensor)}
        self._topology_fields = list(tensors)
        self._top_speed = 0.0
        for name, value in tensors.items():
            known = checks.has_values(value) and not value.requires_grad
            value = value[:1].clone() if known and bool((value == value[:1]).all()) else value  # One row serves all.
            self._hold(f"_{name}", value, copy)
            if name.endswith("velocity") and checks.has_values(value):
                self._top_speed += float(value.detach().norm(dim=-1).max())

    @torch.no_grad()
    def _measure(
        self,
        shape: tuple[int, ...],
        gains: Tensor,
        delays: Tensor,
        angles: Tensor | None = None,
        doppler: Tensor | None = None,
    ) -> None:
        """Check the paths, a few at a time to spare memory, and note how long and how fast the channels are."""
        matrix: tuple[int | str, ...] = ("bs port", "ut port") if angles is None else (2, 2)
        fields = [
            ("delays", delays, "s", shape),
            ("gains", gains, "linear amplitude", shape if gains.ndim <= len(shape) else shape + matrix),
            ("angles", angles, "radians", (*shape, 4)),
            ("doppler", doppler, "Hz", shape),
        ]
        longest, shift, reaches = 0.0, 0.0, []
        for name, value, unit, expected in fields:
            if value is not None:
                dtype = torch.float32 if name == "gains" else value.dtype
                checks.tensor(name, torch.empty(value.shape, dtype=dtype, device="meta"), unit, expected)
        for part in pieces(gains) if checks.has_values(gains) else ():
            for name, value, unit, _ in fields:
                if value is not None and not np.isfinite(value[part].numpy(force=True)).all():
                    raise ValueError(f"{name} holds NaN or infinity. Pass finite values in {unit}, and 0 if unused.")
            values = gains[part].numpy(force=True)
            power = (values.real**2 + values.imag**2).reshape(*delays[part].shape, -1).sum(-1)
            used = np.where(power > 0, delays[part].numpy(force=True), 0)  # Tracers give the others a delay like -1.
            for extreme in (used.min(), used.max()):
                longest = max(longest, checks.number("delays", float(extreme), "s", 0, _LONGEST, scale="e-9"))
            some = slice(None, None, -(-shape[0] // _SURVEYED))
            reaches.append(reach(used[some], power[some])[power[some].any(-1)])
            if angles is not None:
                checks.radians("angles", angles[part])
            if doppler is not None:
                shift = max(shift, float(doppler[part].abs().max()))
        self._longest_delay = longest
        self._reach = float(np.median(np.concatenate(reaches))) if sum(map(len, reaches)) else 0.0
        vars(self)["speed"] = (0.0, self._top_speed + shift * SPEED_OF_LIGHT / self.carrier_frequency)

    @property
    def num_channels(self) -> int:
        """N, the number of channels."""
        return self._links[0]

    @property
    def has_paths(self) -> Tensor:
        """Booleans `[N]`: whether any link of each channel has any power."""
        values = self._values()
        return torch.cat([(values[part] != 0).flatten(1).any(1) for part in pieces(values)])

    @property
    def channel_length(self) -> float:
        return self._reach

    def forward(self, batch: int, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` of the channels at random, from `generator`."""
        return self._drop(self._random_index(batch, generator))

    def drop(self, index: Index | None = None) -> Drop:
        """The chosen channels.

        Args:
            index: one number, numbers `[B]`, a slice, or booleans `[N]`. By default all channels, in order.
        """
        return self._drop(self._chosen_index(index))

    def subset(self, index: Index) -> "PathSampler":
        """A sampler of some of the channels, such as a training set, or `subset(sampler.has_paths)`.

        Args:
            index: as for `drop`.
        """
        index = self._numbered(index)
        paths: dict[str, Any] = {name: getattr(self, name) for name in _PATH_FIELDS}
        paths = {name: value.index_select(0, index) for name, value in paths.items() if value is not None}
        topology = self._topology(index) if self._is_placed else None
        subset = PathSampler(**paths, carrier_frequency=self.carrier_frequency, topology=topology, copy=False)
        return subset.to(self.device, self.dtype)

    def _values(self) -> Tensor:
        """The largest tensor, which has the channels on its first axis."""
        return self.gains

    def _random_index(self, batch: int, generator: torch.Generator | None) -> Tensor:
        self._check_size(checks.count("batch_size", batch))
        return random.keys((batch,), self._anchor, generator) % self.num_channels

    def _chosen_index(self, index: Index | None) -> Tensor:
        numbers = self._numbered(slice(None) if index is None else index)
        self._check_size(len(numbers))
        return numbers

    def _numbered(self, index: Index) -> Tensor:
        """The channels' numbers `[B]`."""
        if isinstance(index, slice):
            numbers = torch.arange(self.num_channels, device=self.device)[index]
        else:
            numbers = torch.as_tensor(index, device=self.device)
        if numbers.dtype == torch.bool and numbers.shape == (self.num_channels,):
            numbers = numbers.nonzero()[:, 0]
        if numbers.ndim > 1 or not numbers.numel() or numbers.dtype not in (torch.int32, torch.int64):
            raise ValueError(
                f"index has shape {list(numbers.shape)} and {numbers.dtype}. Pass whole numbers [B] or booleans "
                f"[{self.num_channels}] that choose at least one channel."
            )
        if checks.has_values(numbers):
            for extreme in numbers.aminmax():
                checks.count("index", int(extreme), 0, self.num_channels - 1)
        return numbers.long().reshape(-1)

    def _check_size(self, batch: int) -> None:
        checks.size("The drop's paths", (batch, *self._values().shape[1:]), checks.MAX_RAYS)

    def _drop(self, index: Tensor) -> Drop:
        def chosen(values: Tensor, dtype: torch.dtype = self.dtype) -> Tensor:
            values = values.index_select(0, index).to(dtype)
            return values[:, None, None] if self._single else values

        gains, delay = chosen(self.gains, complex_of(self.dtype)), chosen(self.delays)
        if gains.ndim == delay.ndim:
            gains = gains[..., None, None] * (1 if self.angles is None else self._keeps_polarization)
        power = squared(gains).mean((-2, -1)) if self.angles is None else squared(gains).sum((-2, -1)) / 2
        delay = torch.where(power > 0, delay, delay.clamp(0, self._longest_delay))
        total, pathloss_db = total_and_loss(power.sum(-1))
        gains, power = gains * total.rsqrt()[..., None, None, None], power / total[..., None]
        topology = self._topology(index)._in_precision(self.dtype)
        ports = speed = None
        if self.doppler is not None:
            speed = chosen(self.doppler)[..., None] * (SPEED_OF_LIGHT / self.carrier_frequency)
        if self.angles is None:
            # Rays from straight above take no Doppler shift from horizontal motion; the rest is taken back out.
            ports, angles = GivenGains(gains), delay.new_zeros(*delay.shape, 4)
            magnitude = power.detach().sqrt()[..., None, None] * self._keeps_polarization.abs()
            phase = torch.zeros_like(magnitude)
            climb = topology.ut_velocity[:, None, :, 2:]
            if topology.bs_velocity is not None:
                climb = climb + topology.bs_velocity[:, :, None, 2:]
            speed = (torch.zeros_like(delay)[..., None] if speed is None else speed) - climb[..., None]
        else:
            angles, magnitude, phase = _short_of_nadir(chosen(self.angles)), gains.abs(), gains.angle()
        rays = Rays(
            delay=delay,
            cluster=torch.arange(delay.shape[-1], device=self.device).expand(delay.shape),
            angles=angles.unsqueeze(-2),
            magnitude=magnitude.unsqueeze(-3),
            phase=phase.unsqueeze(-3),
            scatterer_speed=speed,
        )
        clusters = Clusters(delay, power, angles)
        return self._labelled(topology, pathloss_db, spreads(clusters.detach()), clusters, rays, ports)

    def _labelled(
        self,
        topology: Topology,
        pathloss_db: Tensor,
        lsp: LargeScale,
        clusters: Clusters,
        rays: Rays,
        ports: PortFading | None,
    ) -> Drop:
        los = torch.zeros_like(pathloss_db, dtype=torch.bool) if topology.los is None else topology.los
        drop = lone_links(topology, self._carrier, los, pathloss_db, lsp, clusters, rays, ports)
        return drop._with(los_vector=drop.los_vector.to(self.dtype))

    def _topology(self, index: Tensor) -> Topology:
        """The topology of these channels, in the precision in which it was given."""
        fields: dict[str, Any] = {}
        for name in self._topology_fields:
            value = getattr(self, f"_{name}")
            fields[name] = value.expand(self.num_channels, *value.shape[1:]).index_select(0, index)
        return Topology(**fields, validate=False)

    def extra_repr(self) -> str:
        return f"{self.num_channels} channels of {self.delays.shape[-1]} paths at {self.carrier_frequency / 1e9:g} GHz"


def pieces(values: Tensor | np.ndarray) -> Iterator[slice]:
    """Slices of the first axis, each with so few values that temporary copies of them cost little memory."""
    rows = max(1, _PIECE // max(1, math.prod(values.shape[1:])))
    return (slice(start, start + rows) for start in range(0, len(values), rows))


def total_and_loss(power: Tensor) -> tuple[Tensor, Tensor]:
    """By what to divide each link's `power`, and its path loss in dB. Gradients stay small for a link with none."""
    total = power.clamp(min=_FAINTEST)
    return total.masked_fill(power == 0, 1), -10 * total.log10()


def _short_of_nadir(angles: Tensor) -> Tensor:
    """float32 rounds pi up. A zenith angle past pi lies beyond the pole, where the field's sign is the opposite."""
    excess = angles[..., 2:].detach() - (math.pi if angles.dtype == torch.float64 else _BELOW_PI)
    return angles - pad(excess * ((excess > 0) & (excess < 1e-6)), (2, 0))


def as_numbers(name: str, value: Any) -> Tensor:
    """A real or complex floating-point tensor."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            kind = (
                array.dtype
                if array.dtype in (np.float32, np.complex64)
                else complex
                if array.dtype.kind == "c"
                else float
            )
            value = torch.from_numpy(np.require(array, kind, ("C", "W")))
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{name} must be a tensor or an array of numbers, with equally long rows: {error}"
            ) from None
    return value if value.is_complex() or (value.is_floating_point() and value.itemsize >= 4) else value.double()


def spreads(clusters: Clusters) -> LargeScale:
    """The RMS delay spread and the angle spreads (A-1) that the paths have."""
    delay, power = clusters.delay, clusters.power
    ds = (power * (delay - (power * delay).sum(-1, keepdim=True)).square()).sum(-1).sqrt()
    length = (power[..., None] * phasor(clusters.angles)).sum(-2).abs()
    asd, asa, zsd, zsa = (-2 * length.clamp(math.exp(-(math.pi**2) / 2), 1).log()).abs().sqrt().unbind(-1)
    zero = torch.zeros_like(ds)
    return LargeScale(ds=ds, asd=asd, asa=asa, zsd=zsd, zsa=zsa, k_db=zero + NO_LOS_K_DB, sf_db=zero)

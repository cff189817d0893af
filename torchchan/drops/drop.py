"""What a sampler draws: everything random about a channel, and nothing about antennas or waveform."""

import warnings
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import NEPER, phase_of
from .._core.record import Record, readable_range, take
from ..functional import doppler_shift
from .edits import WHOLE_TRACK, carried, check_labels
from .interpolation import interpolated
from .targets import TargetLabels
from .topology import Topology

NO_LOS_K_DB = -100.0
"""The K-factor reported for a link without a LOS ray."""

_P = TypeVar("_P", bound="_Paths")
_L = TypeVar("_L", bound="Links")


@dataclass(frozen=True, eq=False, repr=False)
class LargeScale(Record):
    """The large-scale parameters of step 4, each `[B, bs, ut]`. A layer applies `sf_db`; the others are labels.

    Attributes:
        ds: the delay spread in s.
        asd: the azimuth spread of departure in radians.
        asa: the azimuth spread of arrival in radians.
        zsd: the zenith spread of departure in radians.
        zsa: the zenith spread of arrival in radians.
        k_db: the Ricean K-factor in dB, and -100 on a link without a LOS ray.
        sf_db: shadow fading in dB. A positive value means more received power.
    """

    ds: Tensor
    asd: Tensor
    asa: Tensor
    zsd: Tensor
    zsa: Tensor
    k_db: Tensor
    sf_db: Tensor


class _Paths(Record):
    """A record with clusters or paths on axis 3. Departure is always at the BS and arrival at the user."""

    angles: Tensor

    def _joined(self: _P, other: _P) -> _P:
        """These followed by the other's."""
        fields = self._fields().items()
        return self._build(
            {
                name: torch.cat((ours, getattr(other, name)), 3) if isinstance(ours, Tensor) else ours
                for name, ours in fields
            }
        )

    @property
    def aod(self) -> Tensor:
        """The azimuth of departure in radians."""
        return self.angles[..., 0]

    @property
    def aoa(self) -> Tensor:
        """The azimuth of arrival in radians."""
        return self.angles[..., 1]

    @property
    def zod(self) -> Tensor:
        """The zenith angle of departure in radians."""
        return self.angles[..., 2]

    @property
    def zoa(self) -> Tensor:
        """The zenith angle of arrival in radians."""
        return self.angles[..., 3]


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(_Paths):
    """The clusters of steps 5 to 7. They describe the channel; a layer applies the `Rays` that were made from them.

    Attributes:
        delay: `[B, bs, ut, cluster]` in s, after the LOS scaling (7.5-4).
        power: `[B, bs, ut, cluster]`, (7.5-6), without the LOS ray; zero for a removed or unused cluster.
        angles: (aod, aoa, zod, zoa) `[B, bs, ut, cluster, 4]` in radians, not wrapped.
    """

    delay: Tensor
    power: Tensor
    angles: Tensor


@dataclass(frozen=True, eq=False, repr=False)
class Rays(_Paths):
    """Rays, grouped into paths that have one delay each. Unused slots have zero magnitude.

    In the system-level model path 0 holds the LOS ray, the next paths one cluster each, and the last four the
    second and third sub-clusters of the two strongest. A ray keeps its number m from Table 7.5-5.

    Attributes:
        delay: `[B, bs, ut, path]` in s.
        cluster: `[B, bs, ut, path]`, the cluster to which each path belongs.
        angles: (aod, aoa, zod, zoa) `[B, bs, ut, path, ray, 4]` in radians.
        magnitude: `[B, bs, ut, path, ray, 2, 2]`, the ray's amplitude times the magnitudes of its polarisation
            matrix in (7.5-28). Rows are the user's (zenith, azimuth) components, and columns the BS's.
        phase: the phases of that matrix at time 0, in radians.
        scatterer_speed: `[B, bs, ut, path, ray]` in m/s, what moving scatterers add to the Doppler term (7.6-46).
        absorbing_length: `[B, bs, ut, path]` in m, for oxygen loss that varies over the band (7.6-2).
        source_distance: `[B, bs, ut, path, 2]` in m, the radius of the wavefront at the BS and the user (7.6.13).
        visibility: `[B, bs, ut, path, 4]`, the region of the BS array that sees the path (7.6.14).
        element_patterns: whether each element sees a ray from its own direction, (7.6-49) and (7.6-51).
        exact_phase: `[B, bs, ut, path]`, while a sampler with `Mobility` runs its options: the paths whose phase is
            already that of each snapshot's positions. All others then get their Doppler shift summed over time.

    Example:
        >>> rays = tc.ChannelSampler(tc.UMa(3.5e9))(8).rays
        >>> rays.delay.shape, rays.aoa.shape
        (torch.Size([8, 1, 1, 25]), torch.Size([8, 1, 1, 25, 20]))
    """

    delay: Tensor
    cluster: Tensor
    angles: Tensor
    magnitude: Tensor
    phase: Tensor
    scatterer_speed: Tensor | None = None
    absorbing_length: Tensor | None = None
    source_distance: Tensor | None = None
    visibility: Tensor | None = None
    element_patterns: bool = False
    exact_phase: Tensor | None = None

    @property
    def power(self) -> Tensor:
        """`[B, bs, ut, path, ray]`, each ray's co-polar share of the link's power, the LOS ray among them."""
        return (self.magnitude[..., 0, 0].square() + self.magnitude[..., 1, 1].square()) / 2

    @property
    def xpr_db(self) -> Tensor:
        """`[B, bs, ut, path, ray]`, the cross-polarisation ratio (7.5-21). It has no meaning in an unused slot."""
        tiny = torch.finfo(self.magnitude.dtype).tiny
        logarithm = self.magnitude[..., 0, :].clamp(min=tiny).log()
        return (logarithm[..., 0] - logarithm[..., 1]) / NEPER

    def _turned(self, phase: Tensor) -> "Rays":
        """With `phase` `[B, bs, ut, path, ray]` added to each ray."""
        return self.replace(phase=(self.phase.movedim((-2, -1), (0, 1)) + phase).movedim((0, 1), (-2, -1)))


class PortFading(Record):
    """A channel that is given port by port rather than through angles and antenna patterns."""

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        """Path gains `[B, bs, ut, path, bs port, ut port, time]`.

        `clock` is each ray's complex Doppler term [time, B, bs, ut, path, ray]; None is one time and a term of 1.
        """
        raise NotImplementedError

    def _samples(self) -> Tensor | None:
        """`[B]`, the samples to which this applies, the others going through their rays; None for all."""
        return None

    def _response(self, grid: Any, start: float | Tensor, bs_ports: int, ut_ports: int) -> Tensor | None:
        """A stored response `[B, bs, ut, bs port, ut port, symbol, subcarrier]` before step 12, if there is one."""
        return None

    def _on_grid_only(self) -> bool:
        """Whether the channel is known on one grid alone, so that it has no form in the time domain."""
        return False


@dataclass(frozen=True, eq=False, repr=False)
class Links(Record):
    """The large-scale part of a drop: steps 2 to 4.

    Attributes:
        topology: the topology on which it was drawn.
        carrier_frequency: `[B]` in Hz, always float64.
        los: `[B, bs, ut]`, the LOS state. For an indoor user it is that of the outdoor part, and there is no LOS ray.
        pathloss_db: `[B, bs, ut]`, with building or car penetration and without shadow fading.
        lsp: the large-scale parameters.
        los_vector: `[B, bs, ut, 3]` in m, from the BS (its wrap-around copy, if any) to the user.
        bs_index: `[B, bs, ut]`, which BS of the topology each link belongs to, once links were selected; else None.
    """

    _float64 = ("carrier_frequency",)

    topology: Topology
    carrier_frequency: Tensor
    los: Tensor
    pathloss_db: Tensor
    lsp: LargeScale
    los_vector: Tensor
    bs_index: Tensor | None

    @property
    def shape(self) -> tuple[int, int, int]:
        """(B, bs, ut)."""
        batch, bs, ut = self.los.shape
        return batch, bs, ut

    @property
    def gain_db(self) -> Tensor:
        """`[B, bs, ut]`, shadow fading less path loss: what step 12 applies."""
        return self.lsp.sf_db - self.pathloss_db

    def per_link(self, values: Tensor) -> Tensor:
        """The BSs' `values` `[B, bs, ...]`, arranged to broadcast with the links' `[B, bs, ut, ...]`."""
        return values[:, :, None] if self.bs_index is None else take(values[:, :, None], self.bs_index, 1)

    def select(self: _L, index: Tensor) -> _L:
        """Keep the links `index` `[B, k, ut]` of each user, in that order."""

        def keep(value: Any) -> Any:
            if isinstance(value, Record):
                return value._map(keep)
            return take(value, index, 1) if isinstance(value, Tensor) else value

        fields, index = self._fields(), index.expand(self.shape[0], -1, self.shape[2])
        shared = ("topology", "carrier_frequency", *WHOLE_TRACK)
        kept = {name: keep(value) for name, value in fields.items() if name not in shared}
        if (snapshots := fields.get("snapshots")) is not None:
            kept["snapshots"] = snapshots.select(index.repeat_interleave(snapshots.shape[0] // len(index), 0))
        if (track := fields.get("track")) is not None:
            kept["track"] = track.replace(first=track.first.select(index), ending=None)
        if self.bs_index is None:
            kept["bs_index"] = index
        if fields.get("bands"):
            kept["bands"] = tuple(band.select(index) for band in fields["bands"])
        return self._build(fields | kept)


@dataclass(frozen=True, eq=False, repr=False)
class Track(Record):
    """What a moving drop keeps beside its snapshots.

    Attributes:
        first: a copy of the first snapshot. Where the drop's own fields differ from it, they were edited in place.
        times: of the snapshots, `[B, step]` in s, if they are not evenly spaced.
        ending: what the sampler needs to go on from the last snapshot.
    """

    _float64 = ("times",)

    first: "Drop"
    times: Tensor | None = None
    ending: Record | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Drop(Links):
    """One realisation of the channel of every link. It can be seen through any array, either way, at any time.

    It has the fields of `Links`, and those below. With `Mobility` they hold the first snapshot.

    Attributes:
        clusters: steps 5 to 7.
        rays: steps 7 to 10.
        ports: for channels that do not depend on antenna geometry, such as TDL.
        source: `[B, bs, ut]`, which sampler of a `Mixture` drew each link.
        grip: `[B, bs, ut, 8]`, the amplitude that hands and head leave at each handheld antenna location (7.6.14.2).
        bands: the same drop at further carriers (7.6.5).
        snapshots: with `Mobility`, a drop of batch size B x steps that holds each sample's snapshots one after the
            other, each with its phases at its own time.
        interval: the time between snapshots in s, or None if a `Trajectory` gave its own `times`.
        present: `[B, bs, ut]`, along a `Trajectory`: whether the user is there. An absent user's rays are zero.
        bs_screens: `[B, bs, ut, screen, 6]`, each screen near the BS (7.6.14.1.2): its centre relative to the BS, its
            width and its height in m, and 1 for the edge of a building or else 0.
        targets: from a `SensingSampler`, the range, velocity and angles of each target.
        track: the library's own notes on a moving drop.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.Mobility(20, 5e-3)])(4)
        >>> drop.shape, drop.snapshots.shape
        ((4, 1, 1), (80, 1, 1))
        >>> weaker = drop.replace(pathloss_db=drop.pathloss_db + 20)
        >>> (weaker.at(0.042).gain_db - drop.at(0.042).gain_db).round().flatten().tolist()
        [-20.0, -20.0, -20.0, -20.0]
    """

    clusters: Clusters
    rays: Rays
    ports: PortFading | None = None
    source: Tensor | None = None
    grip: Tensor | None = None
    bands: tuple["Drop", ...] = ()
    snapshots: "Drop | None" = None
    interval: float | None = None
    present: Tensor | None = None
    bs_screens: Tensor | None = None
    track: Track | None = None
    targets: TargetLabels | None = None

    @staticmethod
    def _along(snapshots: "Drop", interval: float | None, times: Tensor, ending: Record | None = None) -> "Drop":
        """The moving drop with these snapshots, at `times` `[B, step]` in s."""
        first = snapshots._map(lambda value: value[:: times.shape[1]])._copy()
        track = Track(first, times if interval is None else None, ending)
        return first._copy()._with(snapshots=snapshots, interval=interval, track=track)

    @property
    def num_steps(self) -> int:
        """The number of snapshots."""
        return 1 if self.snapshots is None else self.snapshots.shape[0] // self.shape[0]

    @property
    def times(self) -> Tensor:
        """The time of each snapshot, float64 `[B, step]` in s. The first is 0."""
        if self.track is not None and self.track.times is not None:
            return self.track.times
        steps = torch.arange(self.num_steps, dtype=torch.float64, device=self.los.device)
        return (steps * (self.interval or 0.0)).expand(self.shape[0], -1)

    def replace(self, **changes: Any) -> "Drop":
        """A copy with the `changes`, which are new values by the names of fields.

        A layer applies `rays`, `pathloss_db`, `lsp.sf_db`, `carrier_frequency`, and the topology's orientations and
        velocities. Fields such as `clusters`, `los` and positions only describe how those were drawn, so changing
        them without `rays` is refused.

        On a moving drop the change holds at every time: magnitudes change by the same factor as in the first snapshot,
        and all other numbers by the same amount. For a change that varies with time, replace `snapshots`.
        """
        new = self._with(**changes)
        check_labels(self, new, changes)
        if new.snapshots is None:
            return new if new.track is None else new._with(track=None)
        if list(changes) == ["bands"]:
            return new
        if new.snapshots is self.snapshots:
            if new.interval != self.interval:
                raise ValueError("The snapshots were drawn for drop.interval. Draw again with Mobility(interval=...).")
            before = self if self.track is None else self.track.first
        else:
            steps = new.num_steps
            before = new.snapshots._map(lambda value: value[::steps])._copy()
            own = {name: getattr(new, name) for name in (*changes, *WHOLE_TRACK)}
            new = before._copy()._with(**own)
        assert new.snapshots is not None
        first = new._first()._copy()
        track = Track(first) if new.track is None else new.track.replace(first=first)
        if track.times is not None and track.times.numel() != new.snapshots.shape[0]:
            raise ValueError(f"snapshots must keep its batch size of {track.times.numel()}, one for each time.")
        return new._with(snapshots=carried(new.snapshots, before, new, new.times), track=track)

    def at(self, time: float | Tensor) -> "Drop":
        """The channel as it is at one time, as a drop that does not move, on the same clock as this drop.

        Args:
            time: in s, one value or one per sample. A moving drop lasts until one interval after its last snapshot.
        """
        if self.snapshots is None:
            return self
        if isinstance(time, Tensor) and time.numel() not in (1, self.shape[0]):
            raise ValueError(f"time has shape {list(time.shape)}. Pass one value in s, or one per sample.")
        self._check_times(time, 0.0)
        knots = self.times
        times = time.to(knots).view(-1, 1).expand(len(knots), 1) if isinstance(time, Tensor) else knots[:, :1] + time
        drop = interpolated(self._current(), knots, times)
        back = phase_of(drop._doppler_shift() * -times.reshape(-1, 1, 1, 1, 1), drop.rays.phase.dtype)
        return drop._with(rays=drop.rays._turned(back), bands=tuple([band.at(time) for band in self.bands]))

    def _with(self, **changes: Any) -> "Drop":
        """A copy with these fields, neither checked nor carried along the track."""
        return self._build(self._fields() | changes)

    def _copy(self) -> "Drop":
        """With memory of its own for every field that a layer applies. Labels are shared."""

        def copied(record: Record, *names: str) -> dict[str, Any]:
            return {name: value.clone() for name in names if (value := getattr(record, name)) is not None}

        motion = copied(self.topology, "bs_orientation", "ut_orientation", "bs_velocity", "ut_velocity")
        return self._with(
            **copied(self, "carrier_frequency", "pathloss_db", "los_vector", "bs_index"),
            **copied(self, "source", "grip", "present", "bs_screens"),
            topology=self.topology.replace(**motion, validate=False),
            lsp=self.lsp.replace(**copied(self.lsp, "sf_db")),
            rays=self.rays._map(torch.clone),
            ports=self.ports and self.ports._map(torch.clone),
        )

    def _first(self) -> "Drop":
        """The first snapshot alone."""
        return self._with(snapshots=None, interval=None, track=None, bands=())

    def _current(self, labels: bool = True) -> "Drop":
        """The snapshots, with any edit that was made in place to this drop's own fields.

        Without `labels`, the clusters and all large-scale parameters but shadow fading are None.
        """
        snapshots = self.snapshots
        assert snapshots is not None
        if not labels:
            lsp = snapshots.lsp._build(dict.fromkeys(snapshots.lsp._fields()) | {"sf_db": snapshots.lsp.sf_db})
            snapshots = snapshots._with(clusters=None, lsp=lsp)
        return snapshots if self.track is None else carried(snapshots, self.track.first, self, self.times)

    def _check_times(self, start: float | Tensor, span: float) -> None:
        """Refuse a number `start` that is off the track. Warn if anything else up to `span` s later is.

        Tensors are looked at only on a CPU, where that costs no wait.
        """
        if self.interval is not None:
            end = self.num_steps * self.interval
        elif (limits := readable_range(2 * self.times[:, -1] - self.times[:, -2])) is not None:
            end = limits[0]
        else:
            return
        if isinstance(start, Tensor):
            first, last = readable_range(start) or (0.0, 0.0)
        else:
            first = last = checks.number("start_time", start, "s (the trajectory's duration)", 0, end * (1 + 1e-9))
        if not torch.compiler.is_compiling() and (first < 0 or last + span > end * (1 + 1e-6)):
            warnings.warn(
                "A time lies outside the drop's track, which lasts from 0 until one interval after its last snapshot. "
                "Only the phases change there. Pass more steps to Mobility, or go on with sampler.advance(drop).",
                checks.ValidityWarning,
                stacklevel=4,
            )

    def _grip_at(self, array: object) -> Tensor:
        """The amplitude `[B, bs, ut, port]` that hands and head leave at each port of a handheld, clause 7.6.14.2."""
        assert self.grip is not None
        known = tuple(range(1, 9)) if self.grip.shape[-1] == 8 else (4, 8)
        locations = getattr(array, "locations", None)
        if locations is None or any(location not in known for location in locations):
            raise ValueError(
                f"HandGrip needs ut_array=tc.HandheldArray(...), at this carrier with locations among {known}."
            )
        return torch.stack([self.grip[..., known.index(location)] for location in locations], -1)

    def _moving_ends(self) -> list[tuple[Tensor, int, int]]:
        """For each end that moves: its velocity [3, B, bs, ut, 1, 1], and where `angles` has its azimuth and zenith."""
        ends = [(self.topology.ut_velocity[:, None], 1, 3)]
        if self.topology.bs_velocity is not None:
            ends.append((self.per_link(self.topology.bs_velocity), 0, 2))
        return [(velocity.movedim(-1, 0)[..., None, None], azimuth, zenith) for velocity, azimuth, zenith in ends]

    def _doppler_shift(self) -> Tensor:
        """Each ray's Doppler shift in Hz, (7.5-25) or (7.6-46), in float64: float32 cannot count seconds of cycles."""
        aod, aoa, zod, zoa = self.rays.angles.unbind(-1)
        bs_velocity = self.topology.bs_velocity
        return doppler_shift(
            zoa.double(),
            aoa.double(),
            self.topology.ut_velocity[:, None, :, None, None],
            self.carrier_frequency.view(-1, 1, 1, 1, 1),
            zod=None if bs_velocity is None else zod.double(),
            aod=None if bs_velocity is None else aod.double(),
            bs_velocity=None if bs_velocity is None else self.per_link(bs_velocity)[:, :, :, None, None],
            scatterer_speed=self.rays.scatterer_speed,
        )

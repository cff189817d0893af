"""What a sampler draws: everything random about a channel, and nothing about antennas or waveform."""

from dataclasses import dataclass
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._core.geometry import NEPER
from .._core.record import Record, take
from .topology import Topology

NO_LOS_K_DB = -100.0
"""The K-factor reported for a link without a LOS ray."""

_L = TypeVar("_L", bound="Links")


@dataclass(frozen=True, eq=False, repr=False)
class LargeScale(Record):
    """The large-scale parameters of step 4, each [B, bs, ut].

    `ds` is in s and the angle spreads in radians. Positive `sf_db` means more received power. `k_db` is -100 on a
    link without a LOS ray.
    """

    ds: Tensor
    asd: Tensor
    asa: Tensor
    zsd: Tensor
    zsa: Tensor
    k_db: Tensor
    sf_db: Tensor


class _Angles:
    """Names for the last axis of `angles`. Departure is always at the BS and arrival at the user."""

    angles: Tensor

    @property
    def aod(self) -> Tensor:
        return self.angles[..., 0]

    @property
    def aoa(self) -> Tensor:
        return self.angles[..., 1]

    @property
    def zod(self) -> Tensor:
        return self.angles[..., 2]

    @property
    def zoa(self) -> Tensor:
        return self.angles[..., 3]


@dataclass(frozen=True, eq=False, repr=False)
class Clusters(Record, _Angles):
    """The clusters of steps 5 to 7.

    Attributes:
        delay: [B, bs, ut, cluster] in s, after the LOS scaling (7.5-4).
        power: [B, bs, ut, cluster], (7.5-6), without the LOS ray; zero for a removed or unused cluster.
        angles: (aod, aoa, zod, zoa) [B, bs, ut, cluster, 4] in radians, not wrapped.
    """

    delay: Tensor
    power: Tensor
    angles: Tensor


@dataclass(frozen=True, eq=False, repr=False)
class Rays(Record, _Angles):
    """Rays, grouped into paths that have one delay each. Unused slots have zero magnitude.

    In the system-level model path 0 holds the LOS ray, the next paths one cluster each, and the last four the
    second and third sub-clusters of the two strongest. A ray keeps its number m from Table 7.5-5.

    Attributes:
        delay: [B, bs, ut, path] in s.
        cluster: [B, bs, ut, path], the cluster to which each path belongs.
        angles: (aod, aoa, zod, zoa) [B, bs, ut, path, ray, 4] in radians.
        magnitude: [B, bs, ut, path, ray, 2, 2], the ray's amplitude times the magnitudes of its polarisation
            matrix in (7.5-28). Rows are the user's (zenith, azimuth) components, and columns the BS's.
        phase: the phases of that matrix at time 0, in radians.
        scatterer_speed: [B, bs, ut, path, ray] in m/s, what moving scatterers add to the Doppler term (7.6-46).
        absorbing_length: [B, bs, ut, path] in m, for oxygen loss that varies over the band (7.6-2).
        source_distance: [B, bs, ut, path, 2] in m, the radius of the wavefront at the BS and the user (7.6.13).
        visibility: [B, bs, ut, path, 4], the region of the BS array that sees the path (7.6.14).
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

    @property
    def power(self) -> Tensor:
        """[B, bs, ut, path, ray], each ray's co-polar share of the link's power, the LOS ray among them."""
        return (self.magnitude[..., 0, 0].square() + self.magnitude[..., 1, 1].square()) / 2

    @property
    def xpr_db(self) -> Tensor:
        """[B, bs, ut, path, ray], the cross-polarisation ratio (7.5-21). It has no meaning in an unused slot."""
        tiny = torch.finfo(self.magnitude.dtype).tiny
        logarithm = self.magnitude[..., 0, :].clamp(min=tiny).log()
        return (logarithm[..., 0] - logarithm[..., 1]) / NEPER


class PortFading(Record):
    """A channel that is given port by port rather than through angles and antenna patterns."""

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        """Path gains [B, bs, ut, path, bs port, ut port, time].

        `clock` is each ray's complex Doppler term [time, B, bs, ut, path, ray]; None is one time and a term of 1.
        """
        raise NotImplementedError

    def _samples(self) -> Tensor | None:
        """[B], the samples to which this applies, the others going through their rays; None for all."""
        return None


@dataclass(frozen=True, eq=False, repr=False)
class Links(Record):
    """The large-scale part of a drop: steps 2 to 4.

    Attributes:
        topology: the topology on which it was drawn.
        carrier_frequency: [B] in Hz, always float64.
        los: [B, bs, ut], the LOS state. For an indoor user it is that of the outdoor part, and there is no LOS ray.
        pathloss_db: [B, bs, ut], with building or car penetration and without shadow fading.
        lsp: the large-scale parameters.
        los_vector: [B, bs, ut, 3] in m, from the BS (its wrap-around copy, if any) to the user.
        bs_index: [B, bs, ut], which BS of the topology each link belongs to, once links were selected; else None.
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
        """[B, bs, ut], shadow fading less path loss: what step 12 applies."""
        return self.lsp.sf_db - self.pathloss_db

    def per_link(self, values: Tensor) -> Tensor:
        """Values [B, bs, ...] of the topology's BSs, arranged to broadcast with this record's [B, bs, ut, ...]."""
        return values[:, :, None] if self.bs_index is None else take(values[:, :, None], self.bs_index, 1)

    def select(self: _L, index: Tensor) -> _L:
        """Keep the links `index` [B, k, ut] of each user, in that order."""

        def keep(value: Any) -> Any:
            if isinstance(value, Record):
                return value._map(keep)
            return take(value, index, 1) if isinstance(value, Tensor) else value

        fields = self._fields()
        kept = {name: keep(value) for name, value in fields.items() if name not in ("topology", "carrier_frequency")}
        if self.bs_index is None:
            kept["bs_index"] = index
        if fields.get("bands"):
            kept["bands"] = tuple(band.select(index) for band in fields["bands"])
        return self._build(fields | kept)


@dataclass(frozen=True, eq=False, repr=False)
class Drop(Links):
    """One realisation of the channel of every link. It can be seen through any array, either way, at any time.

    It has the fields of `Links`, and:

    Attributes:
        clusters: steps 5 to 7.
        rays: steps 7 to 10.
        ports: for channels that do not depend on antenna geometry, such as TDL.
        source: [B, bs, ut], which sampler of a `Mixture` drew each link.
        grip: [B, bs, ut, 8], the amplitude that hands and head leave at each handheld antenna location (7.6.14.2).
        bands: the same drop at further carriers (7.6.5).
    """

    clusters: Clusters
    rays: Rays
    ports: PortFading | None = None
    source: Tensor | None = None
    grip: Tensor | None = None
    bands: tuple["Drop", ...] = ()

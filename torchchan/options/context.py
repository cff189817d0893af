"""What the steps hand on to each other, and to the hooks of options."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import functional
from .._core.record import Record, take
from ..drops.drop import Clusters, Drop, Links
from ..drops.topology import Topology
from ..drops.trajectory import Trajectory
from ..scenarios.base import Scenario
from .randomness import LinkIndex, RandomSource, RandomVariable
from .tables import ROWS_PER_TIER, SmallScaleTable, Tables

_LATER: Any = None
"""The value of a field of `DropContext` until the step that fills it has run."""


@dataclass(frozen=True, eq=False, repr=False)
class LinkState(Record):
    """The links after step 4, with what the later steps need of them. Tensors broadcast to `[B, bs, ut]`.

    Attributes:
        links: the LOS state, path loss and large-scale parameters.
        row: each link's row of the tables: 0 is LOS, 1 NLOS, and 2 and 3 O2I. A second tier has 4 to 7.
        indoor: whether the link is O2I.
        has_los_ray: whether it is LOS and not O2I.
        mean: `[..., 7]`, the mean of step 4's parameters, as in `functional.large_scale_parameters`.
        std: `[..., 7]`, their standard deviation.
        exact_vector: `[..., 3]`, the LOS vector in the precision of the positions, which may be float64.
        zod_offset: in radians.
        los_probability: Table 7.4.2-1.
        position: as in `LinkIndex`, like `site`, `first_sector` and `layer`.
    """

    links: Links
    row: Tensor
    indoor: Tensor
    has_los_ray: Tensor
    mean: Tensor
    std: Tensor
    exact_vector: Tensor
    zod_offset: Tensor
    los_probability: Tensor
    position: Tensor
    site: Tensor | None
    first_sector: Tensor | None
    layer: Tensor

    @property
    def k_r(self) -> Tensor:
        """The linear K-factor `[B, bs, ut, 1]`, and zero without a LOS ray."""
        return functional.ricean_factor(self.links.lsp.k_db, self.has_los_ray).unsqueeze(-1)

    @property
    def angle_spreads(self) -> Tensor:
        """(ASD, ASA, ZSD, ZSA) `[4, B, bs, ut, 1]` in radians."""
        lsp = self.links.lsp
        return torch.stack((lsp.asd, lsp.asa, lsp.zsd, lsp.zsa)).unsqueeze(-1)

    @property
    def mean_angles(self) -> Tensor:
        """The (AOD, AOA, ZOD, ZOA) `[4, B, bs, ut, 1]` in radians around which the clusters lie."""
        direct = functional.los_angles(self.links.los_vector)
        return functional.mean_angles(direct, self.zod_offset, self.indoor).unsqueeze(-1)

    def los_cluster(self, count: int) -> Tensor:
        """`[B, bs, ut, count]`, true at the cluster that lies along the LOS ray."""
        return self.has_los_ray[..., None] & (torch.arange(count, device=self.row.device) == 0)

    def select(self, index: Tensor) -> "LinkState":
        """Keep the links `index` `[B, k, ut]` of each user."""
        kept = {name: take(value, index, 1) for name, value in self._fields().items() if isinstance(value, Tensor)}
        site = kept.get("site")
        first_sector = None if site is None or index.shape[1] == 1 else first_equal(site[..., None])
        return self.replace(**kept | {"links": self.links.select(index), "first_sector": first_sector})


class ClusterDraw(NamedTuple):
    """The result of steps 5 to 7.

    Attributes:
        clusters: their delays, powers and angles.
        order: `[B, bs, ut, cluster]`, the number that each cluster had before sorting; None if there was no sorting.
        least_delay: `[B, bs, ut, 1]`, the min(tau'_n) in s that (7.5-2) subtracts.
        shadowing_db: `[B, bs, ut, cluster]`, Z_n of (7.5-5).
        c_tau: `[B, bs, ut, 1]`, (7.5-3), and 1 without a LOS ray.
        excess_delay: `[B, bs, ut, 1]`, that of clause 7.6.9 in s, if mobility has tracked it.
    """

    clusters: Clusters
    order: Tensor | None
    least_delay: Tensor
    shadowing_db: Tensor
    c_tau: Tensor
    excess_delay: Tensor | None = None

    def unsorted(self, cluster: Tensor) -> Tensor:
        """The numbers that the clusters numbered `cluster` `[B, bs, ut, n]` had before sorting."""
        return cluster if self.order is None else self.order.gather(-1, cluster)


class RayOffsets(NamedTuple):
    """Rays relative to their clusters: all of steps 7 to 10 that does not depend on where the cluster is.

    Attributes:
        cluster: `[B, bs, ut, path]`, the cluster of each path. Path 0 is the LOS ray.
        delay: `[B, bs, ut, path]` after the cluster's, in units of c_DS.
        amplitude: `[B, bs, ut, path, ray]`, as a share of the cluster's.
        angles: alpha_m of (AOD, AOA, ZOD, ZOA), `[4, B, bs, ut, path, ray]` in units of the cluster's spreads.
        xpr: step 9's standard normal draws, `[B, bs, ut, path, ray]`.
        phase: step 10's phases, `[4, B, bs, ut, path, ray]` in radians.
        ray_delay: `[B, bs, ut, path, ray]` in s, where rays have delays of their own (clause 7.6.2.2).
    """

    cluster: Tensor
    delay: Tensor
    amplitude: Tensor
    angles: Tensor
    xpr: Tensor
    phase: Tensor
    ray_delay: Tensor | None = None


@dataclass(frozen=True, eq=False, repr=False)
class DropContext:
    """What a hook of an `Option` may know of the drop that is being drawn, and where it gets random values.

    Under `Mobility`, the batch axis B holds all snapshots, each sample's one after the other. With a soft LOS state it
    holds all of that twice, first as LOS and then as NLOS. The fields from `state` on are None until their step has
    run, and in the hooks `draw_drops` and `finish`.

    Attributes:
        scenario: at the carrier of this band.
        tables: the scenario's tables as tensors.
        topology: the network.
        random: the source of all random variables.
        options: all of the sampler's, in the order of their stages.
        carriers: in Hz, those of all bands.
        notes: where an option's hooks may leave something for each other. It starts empty for each drop.
        key: `[B, 1, 1]`, int64. If `unfold` sets it, it names each sample's random fields in place of a fresh draw.
        trajectory: the one on which the sampler was called, if any.
        times: `[B, 1, 1]`, each snapshot's time in s under `Mobility`, and otherwise None.
        num_steps: the number of snapshots of each sample.
        band: the number of this carrier. The scenario's own is 0.
        state: the result of steps 2 to 4.
        band_states: that of every band.
        table: each link's entries of Table 7.5-6 for steps 5 to 11.
        cluster_draw: the result of steps 5 to 7.
        ray_offsets: the draws of steps 8 to 10.
        drop: in `modify`, the drop that the hook was given.
    """

    scenario: Scenario
    tables: Tables
    topology: Topology
    random: RandomSource
    options: tuple[object, ...]
    carriers: tuple[float, ...]
    notes: dict[Any, Any]
    key: Tensor | None = None
    trajectory: Trajectory | None = None
    times: Tensor | None = None
    num_steps: int = 1
    band: int = 0
    state: LinkState = _LATER
    band_states: tuple[LinkState, ...] = ()
    table: SmallScaleTable = _LATER
    cluster_draw: ClusterDraw = _LATER
    ray_offsets: RayOffsets = _LATER
    drop: Drop = _LATER

    def replace(self, **changes: Any) -> "DropContext":
        """A copy with the `changes`, which are new values by the names of fields."""
        if not torch.compiler.is_compiling() and changes.keys() <= vars(self).keys():  # In a fifth of the time
            vars(copy := object.__new__(DropContext)).update(vars(self), **changes)
            return copy
        return DropContext(**{name: getattr(self, name) for name in self.__match_args__} | changes)

    def draw(self, variable: RandomVariable, correlation_distance: Tensor | float | None = None) -> Tensor:
        """The values of a declared variable, in the shape that its `per` names.

        A cluster's and a ray's variable match the drop's clusters and rays, whatever other options have added. The
        LOS ray has the value of the first cluster's first ray.

        Args:
            variable: an attribute of your option.
            correlation_distance: replaces the variable's own: a number, or `[B, bs, ut]` in m.
        """
        needed = {"user": self, "link": self.state, "cluster": self.cluster_draw, "ray": self.drop}
        if needed[variable.per] is None:
            raise ValueError(f"{variable} is drawn in a hook that has no {variable.per}s. Draw it in `modify`.")
        if variable.per == "user":
            return self.random.draw(variable, self.users, correlation_distance=correlation_distance)
        index = self.link_index if variable.per_state else self.link_index._replace(row=None, layer=None)
        if variable.per == "link":
            return self.random.draw(variable, index, correlation_distance=correlation_distance)
        count = (self.drop or self.cluster_draw).clusters.power.shape[-1]
        if variable.per == "cluster":
            return self.per_cluster(
                self.random.draw(variable, index, (count,), correlation_distance=correlation_distance)
            )
        rays, num_rays = self.drop.rays, self.ray_offsets.amplitude.shape[-1]
        values = self.random.draw(variable, index, (count, num_rays), correlation_distance=correlation_distance)
        cluster = self.per_cluster(torch.arange(count, device=values.device).expand(*index.shape, -1))
        values = rays_of(values, cluster.gather(-1, rays.cluster))
        if rays.angles.shape[-2] == num_rays:
            return values
        ray = (torch.arange(values.shape[-2], device=values.device) - 1).clamp(min=0) % num_rays  # Each has a path.
        return values.gather(-1, ray[:, None].expand(*values.shape[:-1], 1))

    @property
    def users(self) -> LinkIndex:
        """The users, for `random.draw`."""
        batch, _, num_ut = self.topology.shape
        return LinkIndex((batch, 1, num_ut), self.topology.ut_position.unsqueeze(1), band=self.band)

    @property
    def link_index(self) -> LinkIndex:
        """The links with their states, for `random.draw`."""
        state, links = self.state, self.state.links
        place = (state.position, state.site, state.first_sector, state.row, state.layer)
        return LinkIndex(links.shape, *place, links.bs_index, None, self.band)

    @property
    def cluster_spreads(self) -> Tensor:
        """The spread of a cluster's (AOD, AOA, ZOD, ZOA), `[4, B, bs, ut, 1]` in radians."""
        table = self.table
        return torch.stack((table.c_asd, table.c_asa, functional.cluster_zsd(self.state.mean[..., 5:6]), table.c_zsa))

    def per_cluster(self, values: Tensor) -> Tensor:
        """Put `values` `[..., B, bs, ut, cluster]` from the order before sorting into the drop's order."""
        order = self.cluster_draw.order
        if order is None:
            return values
        ordered, added = values.gather(-1, order.expand(*values.shape[:-1], -1)), values[..., order.shape[-1] :]
        return torch.cat((ordered, added), -1) if added.shape[-1] else ordered

    def parameters(self, name: str) -> list[Tensor | float]:
        """The numbers in the field `name` of `scenario.option_parameters()`, each `[B, bs, ut]` where tiers differ."""

        def per_link(values: tuple[float, ...]) -> Tensor | float:
            if all(value == values[0] for value in values):
                return values[0]
            result = torch.full_like(self.state.row, values[0], dtype=self.tables.dtype)
            for tier in range(1, len(values)):
                result = result.masked_fill(self.state.row >= tier * ROWS_PER_TIER, values[tier])
            return result

        tiers = [getattr(tier, name) for tier in self.tables.option_parameters]
        return [per_link(values) for values in zip(*tiers, strict=True)]

    def constant(self, name: str) -> Tensor:
        """The table `name` from an option's `constants`, on the sampler's device and in its precision."""
        return getattr(self.tables, f"option_{name}")

    def choose_once(self, name: str, value: Tensor) -> Tensor:
        """The `value` `[B, ...]` that this band first had under this `name`. Along a track it is that of the start."""
        return self.random.choose_once(f"{name} {self.band}", value)


def rays_of(values: Tensor, cluster: Tensor) -> Tensor:
    """From `[..., B, bs, ut, cluster, ray]` to `[..., B, bs, ut, path, ray]`, given each path's cluster."""
    return take(values, cluster[(None,) * (values.ndim - 5)], values.ndim - 2)


def first_equal(values: Tensor) -> Tensor:
    """For vectors `[B, bs, ut, n]`, the first place on the bs axis that holds the same vector, `[B, bs, ut]`."""
    values = values.movedim(-1, 0).contiguous()
    return (values[:, :, :, None] == values[:, :, None]).all(0).byte().max(2).indices


def floor_number(height: Tensor) -> Tensor:
    """The floor on which an indoor user at this height in m is, from 0. Floors are 3 m high."""
    return (height / 3).floor()

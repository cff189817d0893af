"""How clusters change along a trajectory: procedures A and B of clause 7.6.3.2."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._core.geometry import NEPER, SPEED_OF_LIGHT
from ..drops.drop import Clusters
from . import variables
from .base import powers_from_logs
from .context import ClusterDraw, DropContext
from .drift import Drift
from .propagation import excess_delay
from .randomness import RandomVariable
from .stretch import Stretch
from .tables import SmallScaleTable

_MIRROR = RandomVariable("normal", "cluster", name="mirror")
_ARRIVAL = RandomVariable("uniform", "cluster", 50.0, count=2, name="angle")


def procedure_a(
    context: DropContext,
    draw_clusters: Callable[[DropContext], ClusterDraw],
    drift: Drift,
    stretch: Stretch,
    earlier: Tensor | None,
    absolute: bool,
) -> tuple[ClusterDraw, Tensor]:
    """Draw clusters where each track starts, and move them. Also returns the last state, for the next stretch.

    Args:
        earlier: the last state of the stretch before, [B, bs, ut, cluster, 3, 2].
        absolute: whether paths start with the excess delay of clause 7.6.9.
    """
    steps, state = context.num_steps, context.state
    start = state._map(lambda value: value[::steps])
    table = SmallScaleTable(*[entry[::steps] for entry in context.table])
    at_start = context.replace(topology=start.links.topology, state=start, table=table)
    drawn = draw_clusters(at_start)
    assert drawn.order is not None
    at_start = at_start.replace(cluster_draw=drawn)
    mirror = at_start.draw(_MIRROR, at_start.parameters("cluster_distance")[1]).double()
    mirror = torch.ones_like(mirror).copysign(mirror)  # X_n

    def held(values: Tensor) -> Tensor:
        return values.repeat_interleave(steps, 0)

    def packed(length: Tensor, angles: Tensor) -> Tensor:
        return torch.cat((length.expand(2, *length.shape), angles)).unflatten(0, (3, 2))

    # (7.6-9) for k = 0
    distance = torch.linalg.vector_norm(state.exact_vector, dim=-1, keepdim=True)
    tau_delta = excess_delay(at_start) if absolute else drawn.least_delay * ~start.has_los_ray[..., None]
    length = distance[::steps] + SPEED_OF_LIGHT * (drawn.clusters.delay.double() + tau_delta)
    first = origin = packed(length, drawn.clusters.angles.movedim(-1, 0))
    direct = packed(distance, state.mean_angles)
    if earlier is not None and stretch.resumed is not None:
        # A user who starts afresh was drawn with the BS at its origin, and the BS may have moved since.
        afresh = first + (direct[:, :, 1::steps] - direct[:, :, ::steps])
        first = torch.where(stretch.resumed[:, None, :, None], earlier.movedim((-2, -1), (0, 1)), afresh)

    topology = state.links.topology
    ends = torch.broadcast_tensors(state.links.per_link(topology.bs_position), topology.ut_position[:, None])
    moves = torch.stack([stretch.by_step(end).diff(dim=1).flatten(2, 3).transpose(0, 1).flatten(1, 2) for end in ends])
    states = drift(first.flatten(2, 4), mirror.flatten(0, 2), moves.permute(1, 3, 0, 2).contiguous()[..., None])
    states = states.unflatten(3, start.links.shape)
    last = states[-1].movedim((0, 1), (-2, -1)).clone()
    states = torch.cat((origin[None], states)) if stretch.extra else states

    # For the LOS cluster, the recursion only approximates the geometry, which is known.
    los_cluster, removed = state.los_cluster(table.used.shape[-1]), held(drawn.clusters.power == 0)
    states = torch.where(los_cluster, direct, states.movedim(0, 3).flatten(2, 3))
    excess = ((states[0, 0] - distance) / SPEED_OF_LIGHT).to(drawn.c_tau.dtype)
    least = excess.masked_fill(removed & ~los_cluster, math.inf).amin(-1, keepdim=True)
    delay = (excess - least).masked_fill(removed & ~los_cluster, 0)  # (7.6-10a)

    decay = held((table.r_tau - 1) * drawn.c_tau / (table.r_tau * start.links.lsp.ds[..., None]))
    shadowing_db = held(drawn.shadowing_db)
    power = powers_from_logs(-delay * decay - 2 * NEPER * shadowing_db, (~removed).to(delay.dtype))  # (7.5-5)
    power = power * held(drawn.clusters.power.sum(-1, keepdim=True))
    clusters = Clusters(delay, power, states[1:].flatten(0, 1).to(delay.dtype).movedim(0, -1))
    tracked = least if absolute else None
    return ClusterDraw(clusters, held(drawn.order), least, shadowing_db, held(drawn.c_tau), tracked), last


def procedure_b(context: DropContext) -> ClusterDraw:
    """Draw clusters from fields at each position. With several bands, the widest sets the ranges."""
    state, table, random, index = context.state, context.table, context.random, context.link_index
    slots = (table.used.shape[-1],)
    lg_widest = torch.stack([(band.mean + band.std)[..., 2:] for band in context.band_states]).amax(0)
    widest = 2 * 10 ** lg_widest.movedim(-1, 0)[..., None]
    longest_delay, widest_angles = widest[0], widest[1:].deg2rad()

    near = SPEED_OF_LIGHT * longest_delay[..., 0]
    aod, zod, delay = random.draw(
        variables.DELAY, index, slots, count=3, correlation_distance=near
    ).unbind()  # (7.6-15)
    aoa, zoa = random.draw(_ARRIVAL, index, slots).unbind()  # (7.6-16)
    scattered = ~state.los_cluster(slots[0])
    offsets = (2 * torch.stack((aod, aoa, zod, zoa)) - 1) * widest_angles * scattered
    delay = delay * longest_delay * scattered
    least_delay = (delay + (1 - table.used)).amin(-1, keepdim=True)

    k_r = state.k_r
    ds, spreads = state.links.lsp.ds[..., None] * (1 + k_r / 2).sqrt(), state.angle_spreads * (1 + k_r).sqrt()
    shadow_distance = context.tables.large_scale(state.row).correlation_distance[..., 0]
    shadowing_db = -table.zeta_db * random.draw(variables.SHADOWING, index, slots, correlation_distance=shadow_distance)
    decay = delay / ds + math.sqrt(2) * (offsets.abs() / spreads).sum(0)
    power = powers_from_logs(-decay - 2 * NEPER * shadowing_db, table.used)  # (7.6-17)
    centre = state.replace(zod_offset=context.band_states[0].zod_offset).mean_angles  # All bands have the same angles.
    clusters = Clusters((delay - least_delay) * table.used, power, (offsets + centre).movedim(0, -1))
    return ClusterDraw(clusters, None, least_delay, shadowing_db, torch.ones_like(least_delay))

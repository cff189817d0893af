"""How clusters change along a trajectory: procedures A and B of clause 7.6.3.2."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._core.geometry import NEPER, SPEED_OF_LIGHT
from ..drops.drop import Clusters
from . import variables
from .base import direct_distance, powers_from_logs
from .context import ClusterDraw, DropContext
from .propagation import excess_delay
from .randomness import RandomVariable
from .tables import SmallScaleTable

_MIRROR = RandomVariable("normal", "cluster", name="mirror")
_ARRIVAL = RandomVariable("uniform", "cluster", 50.0, count=2, name="angle")


def drift(length: Tensor, angles: Tensor, mirror: Tensor, bs_step: Tensor, ut_step: Tensor) -> tuple[Tensor, Tensor]:
    """One update of procedure A, (7.6-9) to (7.6-14).

    The matrices of (7.6-10b) and (7.6-10c) take one end's zenith vector to the other's, and its azimuth vector to
    minus `mirror` times the other's, so each end's step is needed in its own spherical basis only.

    Args:
        length: of each cluster's path [..., cluster], in m.
        angles: (aod, aoa, zod, zoa) [4, ..., cluster].
        mirror: X_n, +1 or -1.
        bs_step, ut_step: how far the ends move, [3, ..., 1] in m.
    """
    x, y, z = torch.stack((bs_step, ut_step), 1).unbind()
    (sin_azimuth, sin_zenith), (cos_azimuth, cos_zenith) = angles.sin().chunk(2), angles.cos().chunk(2)
    level = x * cos_azimuth + y * sin_azimuth
    sideways, downward = y * cos_azimuth - x * sin_azimuth, level * cos_zenith - z * sin_zenith
    radius = length * sin_zenith.abs().clamp(min=1e-3).copysign(sin_zenith)
    turn = torch.cat(((-sideways - mirror * sideways.flip(0)) / radius, (downward.flip(0) - downward) / length))
    return (length - (level * sin_zenith + z * cos_zenith).sum(0)).clamp(min=1e-3), angles + turn


def procedure_a(
    context: DropContext, draw_clusters: Callable[[DropContext], ClusterDraw], interval: float, absolute: bool
) -> ClusterDraw:
    """Draw clusters where each trajectory starts, and move them. `absolute` starts from clause 7.6.9's delays."""
    steps, links = context.num_steps, context.state.links
    start = context.state._map(lambda value: value[::steps])
    table = SmallScaleTable(*[entry[::steps] for entry in context.table])
    at_start = context.replace(topology=start.links.topology, state=start, table=table)
    drawn = draw_clusters(at_start)
    assert drawn.order is not None
    at_start = at_start.replace(cluster_draw=drawn)
    first = start.los_cluster(table.used.shape[-1])
    mirror = at_start.draw(_MIRROR, at_start.parameters("cluster_distance")[1])
    mirror = torch.ones_like(mirror).copysign(mirror).masked_fill(first, 1)

    def by_step(values: Tensor) -> Tensor:
        return values.unflatten(0, (-1, steps))

    topology = links.topology
    ut_steps = topology.ut_velocity[:, None].expand_as(links.los_vector) * interval
    bs_steps = (
        ut_steps * 0
        if topology.bs_velocity is None
        else (links.per_link(topology.bs_velocity) * interval).expand_as(ut_steps)
    )
    distance = direct_distance(links)
    lead = excess_delay(at_start) if absolute else drawn.least_delay * ~start.has_los_ray[..., None]
    history = [
        (distance[::steps] + (drawn.clusters.delay + lead) * SPEED_OF_LIGHT, drawn.clusters.angles.movedim(-1, 0))
    ]
    moves = zip(*(by_step(end).movedim(-1, 0)[..., None].unbind(2)[:-1] for end in (bs_steps, ut_steps)), strict=True)
    for bs_step, ut_step in moves:
        history.append(drift(*history[-1], mirror, bs_step, ut_step))
    length = torch.stack([state[0] for state in history], 1).flatten(0, 1)
    angles = torch.stack([state[1] for state in history], 2).flatten(1, 2)

    def held(values: Tensor) -> Tensor:
        return values.repeat_interleave(steps, 0)

    # The LOS cluster follows the geometry itself, and no path is shorter than the direct one.
    first, unused = held(first), held(drawn.clusters.power == 0)
    angles = torch.where(first, context.state.mean_angles, angles)
    excess = (length - distance).relu().masked_fill(first, 0) / SPEED_OF_LIGHT
    lead = excess.masked_fill(unused & ~first, math.inf).amin(-1, keepdim=True)
    delay = (excess - lead).masked_fill(unused, 0)  # (7.6-10a)
    decay = held((table.r_tau - 1) * drawn.c_tau / (table.r_tau * start.links.lsp.ds[..., None]))
    shadowing_db = held(drawn.shadowing_db)
    power = powers_from_logs(-delay * decay - 2 * NEPER * shadowing_db, (~unused).to(delay.dtype))  # (7.5-5)
    clusters = Clusters(delay, power * held(drawn.clusters.power.sum(-1, keepdim=True)), angles.movedim(0, -1))
    return ClusterDraw(clusters, held(drawn.order), lead, shadowing_db, held(drawn.c_tau), lead if absolute else None)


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

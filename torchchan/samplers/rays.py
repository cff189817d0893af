"""The order of steps 7 to 10 for rays: offset angles, coupling, XPR, phases, and step 11's sub-clusters and LOS ray."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from .. import functional
from .._core.module import Module
from ..drops.drop import Rays
from ..functional import NUM_RAYS, SUB_CLUSTER_DELAYS, SUB_CLUSTERS
from ..options import variables
from ..options.context import DropContext, RayOffsets, rays_of
from .fused import fused_rays

# What a path can hold: a whole cluster, its sub-cluster 1, 2 or 3, or the LOS ray.
_WHOLE, _SUB_1, _SUB_2, _SUB_3, _LOS = range(5)
_ORDERS = 4096
EXTRA_PATHS = 5
"""Besides one for each cluster: the LOS ray, and two more sub-clusters of each of the two strongest."""


@functools.cache
def _couplings() -> np.ndarray:
    """Step 8's fixed random orders [3 x order, ray]: of all rays, within sub-clusters, and zeros for the LOS ray."""
    uniform = torch.from_numpy(np.random.RandomState(753).rand(2, _ORDERS, NUM_RAYS))
    with torch.device("cpu"):
        orders = functional.couple_rays(uniform[0]), functional.couple_rays(uniform[1], split=True), 0 * uniform[0]
    return torch.cat(orders).numpy()


class RayTables(Module):
    """Tables 7.5-3 and 7.5-5, by what a path holds.

    Each angle of each path takes one of 4,096 fixed random orders of the rays, since a shuffle would need a sort.
    """

    couplings: Tensor
    first_coupling: Tensor
    amplitude: Tensor
    sub_delay: Tensor
    kind: Tensor
    cluster: Tensor

    def __init__(self, num_clusters: int) -> None:
        super().__init__()
        members = [np.equal(SUB_CLUSTERS, number) for number in (1, 2, 3)]
        shares = np.array([np.ones(NUM_RAYS), *members, NUM_RAYS * np.eye(NUM_RAYS)[0]]) / NUM_RAYS
        self._constant("couplings", _couplings())
        self._constant("first_coupling", np.array([0, 1, 1, 1, 2]) * _ORDERS)
        self._constant("amplitude", np.sqrt(shares))
        self._constant("sub_delay", [0, *SUB_CLUSTER_DELAYS, 0])
        self._constant("kind", [_LOS, *[_WHOLE] * num_clusters, _SUB_2, _SUB_2, _SUB_3, _SUB_3])
        self._constant("cluster", [0, *range(num_clusters)])


def draw_ray_offsets(tables: RayTables, context: DropContext) -> RayOffsets:
    """The draws of steps 8 to 10, with the two strongest clusters split as in Table 7.5-5."""
    random, index, powers = context.random, context.link_index, context.cluster_draw.clusters.power
    strongest = context.choose_once("strongest", powers.topk(2).indices)
    cluster = torch.cat((tables.cluster.expand(*index.shape, -1), strongest, strongest), -1)
    kind = tables.kind.expand_as(cluster).scatter(-1, strongest + 1, _SUB_1)
    first_coupling = tables.first_coupling.take(kind)

    slots = powers.shape[-1] if random.consistent else cluster.shape[-1]
    coupling = random.draw(variables.COUPLING, index, (slots,))
    xpr = random.draw(variables.XPR, index, (slots, NUM_RAYS))
    phase = random.draw(variables.PHASE, index, (slots, NUM_RAYS))
    if random.consistent:
        # A cluster keeps its rays from place to place, also where it becomes one of the strongest two.
        first_coupling, number = first_coupling.clamp(min=_ORDERS), context.cluster_draw.unsorted(cluster)
        coupling = coupling.gather(-1, number.expand(4, *number.shape))
        xpr, phase = rays_of(xpr, number), rays_of(phase, number)
    angles = torch.embedding(tables.couplings, first_coupling + (coupling * _ORDERS).long())
    return RayOffsets(cluster, tables.sub_delay.take(kind), torch.embedding(tables.amplitude, kind), angles, xpr, phase)


def build_rays(context: DropContext) -> Rays:
    """Every factor of (7.5-28) to (7.5-30) that does not depend on antennas or time."""
    if (rays := fused_rays(context)) is not None:
        return rays
    state, table, offsets = context.state, context.table, context.ray_offsets
    clusters, cluster = context.cluster_draw.clusters, offsets.cluster
    # The first cluster of a LOS link lies in the LOS direction at delay zero, so it places the LOS ray too.
    angles, magnitude = spread_rays(
        clusters.angles.movedim(-1, 0).gather(-1, cluster.expand(4, *cluster.shape)),
        context.cluster_spreads,
        functional.ricean_amplitudes(clusters.power.gather(-1, cluster[..., 1:]), state.k_r),
        table.xpr_mean_db,
        -table.xpr_std_db,  # Either sign will do for a normal draw. This one keeps the channel that a seed gives.
        offsets,
    )

    # (7.5-29). In TR 36.873 the LOS ray keeps its random phase.
    if context.scenario.spec == "36.873":
        direct = offsets.phase[0, ..., 0, 0]
    else:
        direct = functional.distance_phase(state.exact_vector, context.scenario.carrier_frequency).to(magnitude.dtype)
    los_phase = torch.stack((direct, direct, direct, direct + math.pi))[..., None, None]
    phase = torch.cat((los_phase.expand(*los_phase.shape[:-1], magnitude.shape[-3]), offsets.phase[..., 1:, :]), -2)

    return Rays(
        delay=clusters.delay.gather(-1, cluster) + offsets.delay * table.c_ds,  # (7.5-26)
        cluster=cluster,
        angles=angles,
        magnitude=magnitude,
        phase=phase.unflatten(0, (2, 2)).movedim((0, 1), (-2, -1)),
    )


def spread_rays(
    centre: Tensor, spread: Tensor, amplitude: Tensor, xpr_mean_db: Tensor, xpr_std_db: Tensor, offsets: RayOffsets
) -> tuple[Tensor, Tensor]:
    """All the arithmetic of steps 7 to 9 that is done for each ray.

    Args:
        centre: the (AOD, AOA, ZOD, ZOA) of each path's cluster, `[4, B, bs, ut, path]` in radians.
        spread: a cluster's spreads of those, `[4, B, bs, ut, 1]` in radians.
        amplitude: of each path's cluster, `[B, bs, ut, path]`. Path 0 is the LOS ray, which does not depolarise.
        xpr_mean_db: `[B, bs, ut, 1]`, like `xpr_std_db`.
        offsets: the draws.

    Returns:
        The `angles` and the `magnitude` of `Rays`. Their last axes come first in memory.
    """
    azimuths, zeniths = functional.ray_angles(centre[..., None], spread[..., None], offsets.angles).chunk(2)
    angles = torch.cat((azimuths, functional.reflect_zenith(zeniths)))
    means = torch.nn.functional.pad(
        xpr_mean_db.expand(*amplitude.shape[:-1], amplitude.shape[-1] - 1), (1, 0), value=math.inf
    )
    xpr_db = functional.cross_polarization_db(offsets.xpr, means[..., None], xpr_std_db[..., None])
    return angles.movedim(0, -1), functional.polarization_magnitudes(amplitude[..., None] * offsets.amplitude, xpr_db)

"""The order of steps 5 to 7: cluster delays, powers and angles."""

import torch

from .. import functional
from ..drops.drop import Clusters
from ..options import variables
from ..options.context import ClusterDraw, DropContext
from .fused import fused_clusters


def draw_clusters(context: DropContext) -> ClusterDraw:
    """Steps 5 to 7. All links have the same number of slots, and a removed or unused cluster has no power."""
    if (fused := fused_clusters(context)) is not None:
        return fused
    state, table, random, index = context.state, context.table, context.random, context.link_index
    lsp, slots = state.links.lsp, (table.used.shape[-1],)
    ds, k_db = lsp.ds.unsqueeze(-1), lsp.k_db.unsqueeze(-1)
    scaling = functional.los_scaling(k_db, table.scaling.split_with_sizes([3] * 4, -1))
    c_tau, c_phi, c_theta = scaling.split_with_sizes([1] * 3, -1)

    # Step 5. A draw of zero puts an unused slot last.
    primed_delays = functional.exponential_delays(
        random.draw(variables.DELAY, index, slots) * table.used, ds, table.r_tau
    )
    delays, order = functional.sort_delays(primed_delays)

    shadowing = random.draw(variables.SHADOWING, index, slots)
    sign = random.draw(variables.ANGLE_SIGN, index, slots).sign()
    jitter = random.draw(variables.ANGLE_JITTER, index, slots)
    if random.consistent:  # Clause 7.6.3.1 ties these to the clusters before sorting.
        shadowing, sign, jitter = (value.gather(-1, order.expand_as(value)) for value in (shadowing, sign, jitter))

    # Step 6. Either sign will do for a normal draw, and this one keeps the channel that a seed gives.
    shadowing_db = -table.zeta_db * shadowing
    powers = functional.cluster_powers(delays, shadowing_db, ds, table.r_tau, table.used)
    kept = functional.strong_clusters(powers)
    with_los = functional.powers_with_los(powers, state.k_r)

    # Step 7, for (AOD, AOA, ZOD, ZOA) at once
    spreads = state.angle_spreads * kept
    azimuth_spreads, zenith_spreads = spreads.split_with_sizes([2, 2])
    azimuths = functional.laplacian_angles if context.scenario._laplacian_azimuths else functional.gaussian_angles
    primed_angles = torch.cat(
        (azimuths(with_los, azimuth_spreads, c_phi), functional.laplacian_angles(with_los, zenith_spreads, c_theta))
    )
    has_los_ray = state.has_los_ray.unsqueeze(-1)
    angles = functional.cluster_angles(primed_angles, sign, jitter, spreads, state.mean_angles, has_los_ray)

    clusters = Clusters(delay=delays / c_tau * kept, power=powers * kept, angles=angles.movedim(0, -1))  # (7.5-4)
    return ClusterDraw(clusters, order, primed_delays.amin(-1, keepdim=True), shadowing_db, c_tau)

"""Clause 7.9.5.5: many faint clusters of one ray each, which fill the gaps of a background."""

import torch
from torch import Tensor

from ... import functional
from ...drops.drop import Clusters, Drop, Rays
from ...options.base import Option
from ...options.context import DropContext
from ...options.randomness import RandomVariable
from ..large_scale import draw_links

NUM_WEAK = 360
_LEVEL = 10 ** (-25 / 10)
"""G: their total power over that of the strongest cluster."""


class WeakClusters(Option):
    """Adds the second background channel to each link, as further paths and clusters."""

    stage = "extra_rays"
    _uniform = RandomVariable("uniform", "cluster", count=5)
    _normal = RandomVariable("normal", "cluster", count=6)
    _phase = RandomVariable("angle", "cluster", count=4, per_sector=True)

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        # Step 2. The fields of step 4 give an NLOS link its own spreads again, and a LOS link those of NLOS.
        blocked = context.topology.replace(los=torch.zeros_like(drop.los), validate=False)
        state = draw_links(context.replace(topology=blocked))
        table, ds = context.tables.small_scale(state.row), state.links.lsp.ds[..., None]
        uniform, normal, phase = (
            context.random.draw(variable, context.link_index, (NUM_WEAK,))
            for variable in (self._uniform, self._normal, self._phase)
        )

        # Steps 5 to 7 and 9 of clause 7.5
        delay, _ = functional.sort_delays(functional.exponential_delays(uniform[0], ds, table.r_tau))
        power = functional.cluster_powers(delay, table.zeta_db * normal[0], ds, table.r_tau, torch.ones_like(delay))
        c_phi, c_theta, spread = table.scaling[..., 1:2], table.scaling[..., 2:3], state.angle_spreads
        primed = torch.cat(
            (
                functional.gaussian_angles(power, spread[:2], c_phi),
                functional.laplacian_angles(power, spread[2:], c_theta),
            )
        )
        sign, has_los_ray = (uniform[1:] - 0.5).sign(), state.has_los_ray[..., None]
        angles = functional.cluster_angles(primed, sign, normal[1:5], spread, state.mean_angles, has_los_ray)
        angles = torch.cat((angles[:2], functional.reflect_zenith(angles[2:]))).movedim(0, -1)
        xpr_db = functional.cross_polarization_db(normal[5], table.xpr_mean_db, table.xpr_std_db)

        # Step 3, (7.9.5-15)
        strongest = drop.clusters.power.amax(-1, keepdim=True) / (1 + context.state.k_r)
        kept, power = functional.strong_clusters(power), power * strongest * _LEVEL
        magnitude = functional.polarization_magnitudes(power.clamp(min=1e-30).sqrt() * kept, xpr_db)
        rays = drop.rays
        number = torch.arange(NUM_WEAK, device=delay.device) + drop.clusters.power.shape[-1]

        def in_slots(values: Tensor) -> Tensor:
            return values.unsqueeze(4).expand(*delay.shape, rays.angles.shape[4], *values.shape[4:])

        weak = Rays(
            delay=delay,
            cluster=number.expand(delay.shape),
            angles=in_slots(angles),
            magnitude=torch.nn.functional.pad(magnitude.unsqueeze(4), (0, 0, 0, 0, 0, rays.angles.shape[4] - 1)),
            phase=in_slots(phase.movedim(0, -1).unflatten(-1, (2, 2))),
            scatterer_speed=None if rays.scatterer_speed is None else in_slots(torch.zeros_like(delay)),
        )
        return drop.replace(
            clusters=drop.clusters._joined(Clusters(delay, power * kept, angles)), rays=rays._joined(weak)
        )

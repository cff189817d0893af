"""TR 36.777 clause B.1.1: a CDL-D model that is scaled and turned to fit each link of a drone."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import functional
from .._core.module import Module
from ..drops.drop import Clusters, Drop
from .tables.profiles import CDL_PROFILES


class ScaledCDL(Module):
    """Table 7.7.1-4 of TR 38.901. Path 0 is the LOS ray, and the 13 clusters follow.

    Attributes:
        delay: [path], normalised.
        share: [cluster], of the power without the LOS ray.
        centres: [4, 1, 1, 1, path], each path's angles from the model's mean, in units of the model's spread.
        spreads: likewise, the spread of each path's rays.
    """

    delay: Tensor
    share: Tensor
    centres: Tensor
    spreads: Tensor

    def __init__(self) -> None:
        super().__init__()
        table = CDL_PROFILES["D"]
        delay, power_db, *angles = np.array(table.rows).T
        power, centres = 10 ** (power_db / 10), np.radians(angles)
        spreads = np.outer(np.radians(table.spreads), np.arange(len(delay)) > 0)
        rays = centres[..., None] + spreads[..., None] * functional.RAY_OFFSETS
        resultant = (np.exp(1j * rays).mean(-1) @ power / power.sum())[:, None]
        model_spread = np.sqrt(-2 * np.log(abs(resultant)))
        from_mean = np.angle(np.exp(1j * centres) / resultant)
        self._constant("delay", delay)
        self._constant("share", power[1:] / power[1:].sum())
        self._constant("centres", (from_mean / model_spread)[:, None, None, None])
        self._constant("spreads", (spreads / model_spread)[:, None, None, None])

    def forward(self, drop: Drop, context: Any, chosen: Tensor) -> Drop:
        """The drop with steps 2 to 6 on the `chosen` links [B, bs, ut], for the spreads and K of their `lsp`."""
        state, offsets, count = context.state, context.ray_offsets, len(self.delay)
        if offsets.ray_delay is not None:
            raise ValueError("LargeBandwidth does not apply to the CDL of fast_fading=1. Pass fast_fading=2 or 3.")

        # Step 2 takes the drop's couplings and phases, in the order in which a cluster keeps them from place to place.
        alpha, phase = offsets.angles[..., 1:count, :], offsets.phase[..., 1:count, :]
        if (order := context.cluster_draw.order) is not None:
            place = order.argsort()[..., : count - 1, None].expand_as(alpha)
            alpha, phase = (values[..., 1:, :].gather(-2, place) for values in (offsets.angles, offsets.phase))

        # Step 3, (7.7-5), and steps 5 and 6, whose ZOD offset leaves out the LOS ray.
        direct = torch.stack(functional.los_angles(drop.los_vector))[..., None]
        centres = pad(state.mean_angles.expand(*direct.shape[:-1], count - 1) - direct, (1, 0)) + direct
        centres = centres + state.angle_spreads * self.centres
        spreads = state.angle_spreads * self.spreads
        azimuths, zeniths = functional.ray_angles(
            centres[..., None], spreads[..., None], pad(alpha, (0, 0, 1, 0))
        ).chunk(2)
        angles = torch.cat((azimuths, functional.reflect_zenith(zeniths))).movedim(0, -1)

        # Step 4, (7.7.6-1) and (7.7-1)
        share = self.share.expand(*drop.shape, -1)
        amplitude = functional.ricean_amplitudes(share, 10 ** (drop.lsp.k_db[..., None] / 10))
        power = amplitude.square()
        mean_delay = (power * self.delay).sum(-1, keepdim=True)
        rms = (power * (self.delay - mean_delay).square()).sum(-1, keepdim=True).sqrt()
        delay = self.delay / rms * drop.lsp.ds[..., None]

        rays = drop.rays
        diffuse = amplitude[..., 1:, None].expand_as(phase[0]) / math.sqrt(functional.NUM_RAYS)
        diffuse = functional.polarization_magnitudes(diffuse, torch.full_like(diffuse, CDL_PROFILES["D"].xpr_db))
        specular = amplitude[..., :1, None] * offsets.amplitude[..., :1, :]
        specular = torch.diag_embed(specular[..., None].expand(*specular.shape, 2))
        phase = phase.unflatten(0, (2, 2)).movedim((0, 1), (-2, -1))

        def merged(new: Tensor, old: Tensor) -> Tensor:
            filled = pad(new, (0, 0) * (new.ndim - 4) + (0, old.shape[3] - new.shape[3]))
            return torch.where(chosen[(..., *[None] * (new.ndim - 3))], filled, old)

        clusters = Clusters(
            delay=merged(delay[..., 1:], drop.clusters.delay),
            power=merged(share, drop.clusters.power),
            angles=merged(centres[..., 1:].movedim(0, -1), drop.clusters.angles),
        )
        rays = rays.replace(
            delay=merged(delay, rays.delay),
            angles=merged(angles, rays.angles),
            magnitude=merged(torch.cat((specular, diffuse), 3), rays.magnitude),
            phase=merged(torch.cat((rays.phase[:, :, :, :1], phase), 3), rays.phase),
        )
        return drop.replace(clusters=clusters, rays=rays)

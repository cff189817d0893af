"""Received power through the antennas, per link."""

import torch
from torch import Tensor

from .._core.geometry import angles_of, rotation, squared
from ..antennas.base import Array
from ..antennas.view import View
from ..drops.drop import Drop, Links


def coupling_gain_db(links: Links, bs_array: Array) -> Tensor:
    """Path gain [B, bs, ut] with shadow fading and the gain of BS port 0 along the LOS direction."""
    frame = rotation(links.per_link(links.topology.bs_orientation))
    view = View.of(*angles_of(links.los_vector.movedim(-1, 0)), frame)
    theta, phi = bs_array._port_power(view)
    return links.gain_db + 10 * (theta[0] + phi[0]).log10()


def rsrp_db(drop: Drop, bs_array: Array, ut_array: Array) -> Tensor:
    """RSRP [B, bs, ut] of BS port 0 for unit transmit power: ray powers summed, and averaged over the user's ports."""
    rays, topology = drop.rays, drop.topology
    bs_frame = rotation(drop.per_link(topology.bs_orientation))[..., None, None]
    ut_frame = rotation(topology.ut_orientation[:, None])[..., None, None]
    sent = torch.stack(bs_array._port_power(View.of(rays.zod, rays.aod, bs_frame)))[:, 0]
    taken = torch.stack(ut_array._port_power(View.of(rays.zoa, rays.aoa, ut_frame))).mean(1)
    power = squared(rays.magnitude.movedim((-2, -1), (0, 1))) * taken[:, None] * sent
    return drop.gain_db + 10 * power.sum((0, 1, -2, -1)).log10()

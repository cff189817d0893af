"""Steps 3 to 13 of TR 38.901 clause 8.4. Tensors are `[B, bs, ut, cluster]` unless noted."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import functional
from .._core.geometry import NEPER, SPEED_OF_LIGHT, angles_of
from .._core.record import take
from ..drops.drop import Clusters, Drop, Rays
from ..options.base import Option
from ..options.context import DropContext

_PURE_DB = 200.0
"""The XPR of a traced path that has no cross-polar part."""


class Traced(NamedTuple):
    """The outputs of step 3, sorted by delay. Paths that do not count come last, and have no power.

    Attributes:
        first_arrival: `[B, bs, ut, 1]` in s.
        clusters: the normalised delays, the co-polar powers and the angles.
        xpr_db: None if the tracer gave one polarisation only.
        speed: what moving objects add to each path's Doppler term in m/s, if known.
    """

    first_arrival: Tensor
    clusters: Clusters
    xpr_db: Tensor | None
    speed: Tensor | None


class Draws(NamedTuple):
    """All that is random after step 4. With L' random clusters and L traced ones:

    Attributes:
        used: booleans for the L' random slots, true for as many as this link's state has.
        delay: X_n of (8.4-1), uniform, for n = 0 to L'.
        shadowing: standard normal, for the L + L' clusters.
        sign: X_n of step 7, `[4, B, bs, ut, L']`, for (AOD, AOA, ZOD, ZOA).
        jitter: standard normal, likewise.
        offsets: alpha_m in the order of step 10's coupling, `[4, B, bs, ut, L + L', ray]`. For several frequency
            bins they are uniform from -2 to 2, (8.4-23).
        xpr: standard normal, `[B, bs, ut, L + L', ray]`.
        phase: step 12's, `[4, B, bs, ut, L + L', ray]` in radians.
        ray_delay: uniform from 0 to 2, `[B, bs, ut, L + L', ray]`, for several frequency bins; else None.
    """

    used: Tensor
    delay: Tensor
    shadowing: Tensor
    sign: Tensor
    jitter: Tensor
    offsets: Tensor
    xpr: Tensor
    phase: Tensor
    ray_delay: Tensor | None


def traced_clusters(drop: Drop, polarized: bool) -> Traced:
    """Step 3, from a drop with one ray in each path."""
    rays = drop.rays
    power, squares = rays.power[..., 0], rays.magnitude[..., 0, :, :].square()
    counts = functional.strong_clusters(power) & (power > 0)
    order = rays.delay.masked_fill(~counts, math.inf).argsort(dim=-1, stable=True)
    counts, power, delay = (values.gather(-1, order) for values in (counts, power, rays.delay))
    clusters = Clusters((delay - delay[..., :1]) * counts, power * counts, take(rays.angles[..., 0, :], order, 3))
    cross = ((squares[..., 0, 1] + squares[..., 1, 0]) / 2).gather(-1, order)
    xpr_db = -10 * (cross / power.masked_fill(~counts, 1)).clamp(min=10 ** (-_PURE_DB / 10)).log10()
    speed = None if rays.scatterer_speed is None else rays.scatterer_speed[..., 0].gather(-1, order)
    return Traced(delay[..., :1], clusters, xpr_db if polarized else None, speed)


def random_delays(traced: Clusters, context: DropContext, draws: Draws, p0: float) -> tuple[Tensor, Tensor, Tensor]:
    """Step 5: the random clusters' delays in s, the same before C_tau scales them, and which clusters remain."""
    lsp, counts = context.state.links.lsp, traced.power > 0
    l_rt, l_rc = counts.sum(-1, keepdim=True), draws.used.sum(-1, keepdim=True)
    traced_mean = traced.delay.sum(-1, keepdim=True) / l_rt.clamp(min=1)
    table_mean = context.table.r_tau * lsp.ds[..., None]
    mu = torch.maximum(table_mean + (table_mean - traced_mean) * l_rt / (l_rc + 1), traced_mean)
    # (8.4-1) and (8.4-2). A draw of zero puts an unused slot last, and the cluster n = 0 is removed.
    unscaled = functional.cluster_delays(draws.delay * pad(draws.used, (1, 0), value=True), mu, 1.0)[..., 1:]
    delays = unscaled / _los_factor(context, functional.LOS_DELAY)  # (8.4-3)
    threshold = mu * math.log(1 / (1 - p0))
    too_close = ((delays[..., None] - traced.delay[..., None, :]).abs() < threshold[..., None]) & counts[..., None, :]
    return delays, unscaled, draws.used & ~too_close.any(-1)


def random_powers(
    traced: Clusters, unscaled_delays: Tensor, remain: Tensor, context: DropContext, draws: Draws
) -> Tensor:
    """Step 6: the random clusters' real powers, in the unit of the traced ones."""
    state, table, l_rt = context.state, context.table, traced.power.shape[-1]
    used = torch.cat((traced.power > 0, remain), -1)
    used = pad(used[..., 1:], (1, 0), value=True)  # A link without paths then has something to divide by.
    delays = torch.cat((traced.delay, unscaled_delays), -1)
    shadowing_db, ds = table.zeta_db * draws.shadowing, state.links.lsp.ds[..., None]
    virtual = functional.cluster_powers(delays, shadowing_db, ds, table.r_tau, used)  # (8.4-4) and (8.4-5)
    virtual = functional.powers_with_los(virtual, state.k_r)  # (8.4-6) and (8.4-7)
    real_per_virtual = traced.power.sum(-1, keepdim=True) / virtual[..., :l_rt].sum(-1, keepdim=True)
    return real_per_virtual * virtual[..., l_rt:]  # (8.4-8)


def random_angles(traced: Clusters, powers: Tensor, nlos_scaling: Tensor, context: DropContext, draws: Draws) -> Tensor:
    """Step 7: the random clusters' (AOD, AOA, ZOD, ZOA) `[4, B, bs, ut, cluster]` in radians.

    `powers` are the real ones of the traced and then the random clusters. `nlos_scaling` is (C_phi^NLOS, C_theta^NLOS)
    `[B, bs, ut, 2]`.
    """
    state, l_rt = context.state, traced.power.shape[-1]
    powers = powers.masked_fill((powers == 0).all(-1, keepdim=True), 1)
    c_phi = nlos_scaling[..., :1] * _los_factor(context, functional.LOS_AZIMUTH)  # (8.4-11)
    c_theta = nlos_scaling[..., 1:] * _los_factor(context, functional.LOS_ZENITH)  # (8.4-15)
    azimuths = functional.gaussian_angles(powers, state.angle_spreads[:2], c_phi)  # (8.4-10)
    zeniths = functional.laplacian_angles(powers, state.angle_spreads[2:], c_theta)  # (8.4-14)

    angles = traced.angles.movedim(-1, 0)
    real, imaginary = ((traced.power * part).sum(-1) for part in (angles.cos(), angles.sin()))
    _, centres = angles_of(torch.stack((real, imaginary, torch.zeros_like(real))))  # (8.4-13) and (8.4-17)
    aod, aoa, zod, zoa = centres.unbind()
    means = functional.mean_angles((aod, aoa, zod, zoa), state.zod_offset, state.indoor)[..., None]
    primed = torch.cat((azimuths, zeniths))[..., l_rt:]
    return functional.cluster_angles(primed, draws.sign, draws.jitter, state.angle_spreads, means)  # (8.4-12), -16, -18


def delays_and_shares(context: DropContext, draws: Draws) -> tuple[Tensor, Tensor]:
    """Steps 9 and 10: each ray's delay in s after its cluster's, and its share of that cluster's power `[..., ray]`."""
    count, num_rays = draws.xpr.shape[-2:]
    if draws.ray_delay is None:
        delay, share = torch.zeros_like(draws.xpr[..., :1]), torch.full_like(draws.xpr, 1 / num_rays)
    else:
        delay = (draws.ray_delay - draws.ray_delay.amin(-1, keepdim=True)).sort().values  # in units of c_DS
        share = (-delay - math.sqrt(2) * draws.offsets.abs().sum(0)).softmax(-1)  # (8.4-24)
    is_los = context.state.los_cluster(count)[..., None]
    first_ray = torch.arange(num_rays, device=is_los.device) == 0
    return delay * context.table.c_ds[..., None] * ~is_los, torch.where(is_los, first_ray, share)


def rays_of_clusters(
    clusters: Clusters, traced: Traced, oxygen_db_per_km: float, context: DropContext, draws: Draws
) -> tuple[Rays, Tensor]:
    """Steps 9 to 13, as far as they do not depend on antennas or time, and the rays' delays within their clusters.

    The traced clusters come first.
    """
    state, table, count = context.state, context.table, draws.xpr.shape[-2]
    num_random = count - traced.clusters.power.shape[-1]
    is_los = state.los_cluster(count)[..., None]
    ray_delay, share = delays_and_shares(context, draws)

    # Step 9, (8.4-19) to (8.4-22)
    centres, spreads = clusters.angles.movedim(-1, 0)[..., None], context.cluster_spreads[..., None]
    azimuths, zeniths = functional.ray_angles(centres, spreads, draws.offsets * ~is_los).chunk(2)
    angles = torch.cat((azimuths, functional.reflect_zenith(zeniths)))

    # Step 10, and (8.4-33). Paths whose delays count from the first arrival are still as long as the direct line.
    length = SPEED_OF_LIGHT * (clusters.delay - traced.first_arrival) + torch.maximum(
        SPEED_OF_LIGHT * traced.first_arrival, torch.linalg.vector_norm(state.links.los_vector, dim=-1, keepdim=True)
    )
    silent = clusters.power == 0
    oxygen_db = oxygen_db_per_km / 1000 * (length[..., None] + SPEED_OF_LIGHT * ray_delay)
    amplitude = clusters.power.masked_fill(silent, 1).sqrt() * ~silent
    amplitude = amplitude[..., None] * share.sqrt() * (-NEPER * oxygen_db).exp()

    # Step 11, (8.4-26)
    mean_db = table.xpr_mean_db.expand(clusters.power.shape)
    if traced.xpr_db is not None:
        mean_db = torch.cat((traced.xpr_db, mean_db[..., :num_random]), -1)
    xpr_db = functional.cross_polarization_db(draws.xpr, mean_db[..., None], table.xpr_std_db[..., None])
    magnitude = functional.polarization_magnitudes(amplitude, xpr_db.masked_fill(is_los, math.inf))

    # Step 12, and the sign in (8.4-32)
    direct = functional.distance_phase(state.exact_vector, context.scenario.carrier_frequency).to(amplitude.dtype)
    phase = torch.where(is_los, torch.stack((direct, direct, direct, direct + math.pi))[..., None, None], draws.phase)
    speed = None if traced.speed is None else pad(traced.speed, (0, num_random))[..., None].expand_as(xpr_db)
    rays = Rays(
        delay=clusters.delay,
        cluster=torch.arange(count, device=is_los.device).expand(clusters.delay.shape),
        angles=angles.movedim(0, -1),
        magnitude=magnitude,
        phase=phase.unflatten(0, (2, 2)).movedim((0, 1), (-2, -1)),
        scatterer_speed=speed,
    )
    return rays, ray_delay


def blocked(drop: Drop, blockage: Option, context: DropContext) -> Rays:
    """The rays after step 13's blockage. An option takes path 0 for the LOS ray, so the first cluster goes in twice."""
    doubled = drop._with(rays=drop.rays._map(lambda values: torch.cat((values[:, :, :, :1], values), 3)))
    magnitude = blockage.modify(doubled, context.replace(drop=doubled)).rays.magnitude
    direct, first, others = magnitude.tensor_split((1, 2), 3)
    first = torch.where(context.state.has_los_ray[..., None, None, None, None], direct, first)
    return drop.rays.replace(magnitude=torch.cat((first, others), 3))


def one_path_per_ray(rays: Rays, ray_delay: Tensor) -> Rays:
    """The rays with the delays of (8.4-28), which differ within a cluster."""
    per_ray = rays.replace(
        delay=rays.delay[..., None] + ray_delay, cluster=rays.cluster[..., None].expand_as(ray_delay)
    )._map(lambda values: values.flatten(3, 4).unsqueeze(4))
    return per_ray.replace(delay=per_ray.delay[..., 0], cluster=per_ray.cluster[..., 0])


def _los_factor(context: DropContext, coefficients: tuple[float, ...]) -> Tensor:
    """A polynomial in K `[B, bs, ut, 1]` on a link with a LOS ray, and 1 on any other."""
    state = context.state
    return functional.los_scaling(state.links.lsp.k_db, coefficients).masked_fill(~state.has_los_ray, 1)[..., None]

"""Clause 7.9.4.3: the target channels and the background as one drop, with the targets' labels."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ... import stats
from ..._core.geometry import NEPER, SPEED_OF_LIGHT, angles_of
from ...drops.drop import NO_LOS_K_DB, Clusters, Drop, LargeScale, Rays
from ...drops.targets import TargetLabels
from ...drops.topology import Topology
from .bundle import Bundle, joined
from .scene import Group

_FAINT = 1e-30


class Part(NamedTuple):
    """The channels of some targets, or the background, before step 15.

    Attributes:
        paths: `[B, tx, rx, point, path]`.
        gain_db: `[B, tx, rx, point]`, what step 15 applies.
        los: `[B, tx, rx, point]`, whether the point's first path is the direct one.
        num_points: how many points in a row make one target, or the background.
    """

    paths: Bundle
    gain_db: Tensor
    los: Tensor
    num_points: int

    @property
    def total_db(self) -> Tensor:
        """The power [B, tx, rx, target] of each target's paths."""
        lg_power = self.paths.amplitude.square().sum(-1).clamp(min=_FAINT).log() + self.gain_db * (2 * NEPER)
        return lg_power.unflatten(-1, (-1, self.num_points)).logsumexp(-1) / (2 * NEPER)


def assemble(
    echoes: Sequence[Part], background: Part | None, tx: Group, targets: Group | None, rx: Group, carrier: float
) -> Drop:
    """(7.9.4-14) to (7.9.4-16). Each target is one cluster of the drop, and the background is the last."""
    parts = [*echoes, *([] if background is None else [background])]
    total_db = torch.cat([part.total_db for part in parts], -1)
    link_db = (total_db * (2 * NEPER)).logsumexp(-1, keepdim=True) / (2 * NEPER)
    scaled, owners, count = [], [], 0
    for part in parts:
        amplitude = part.paths.amplitude * ((part.gain_db - link_db) * NEPER).exp()[..., None]
        scaled.append(part.paths._replace(amplitude=amplitude).map(lambda values: values.flatten(-2)))
        points, each = amplitude.shape[-2:]
        owners.append(torch.arange(points * each, device=amplitude.device) // (part.num_points * each) + count)
        count += points // part.num_points
    paths = joined(scaled)
    power, dtype = paths.amplitude.square(), paths.delay.dtype

    los_vector = (rx.position[:, None] - tx.position[:, :, None]).to(dtype)
    los = torch.zeros_like(link_db[..., 0], dtype=torch.bool) if background is None else background.los[..., 0]
    labels, delays, angles = None, [], []
    if targets is not None:
        clear = torch.cat([part.los.unflatten(-1, (-1, part.num_points)).any(-1) for part in echoes], -1)
        labels = _labels(tx, targets, rx, clear, total_db[..., : clear.shape[-1]])
        delays, angles = [2 * labels.range / SPEED_OF_LIGHT], [labels.angles]
    if background is not None:
        delays.append(torch.linalg.vector_norm(los_vector, dim=-1, keepdim=True) / SPEED_OF_LIGHT)
        angles.append(_angles(los_vector, -los_vector)[..., None, :])

    asd, asa, zsd, zsa = stats.angle_spread(paths.angles, power, "38.901").unbind()
    k_db = torch.full_like(asd, NO_LOS_K_DB)
    if background is not None:
        direct = scaled[-1].amplitude[..., 0].square()
        k_db = torch.where(los, 10 * (direct.clamp(min=_FAINT) / (1 - direct).clamp(min=1e-7)).log10(), k_db)
    return Drop(
        topology=Topology(
            tx.position,
            rx.position,
            tx.orientation,
            rx.orientation,
            rx.velocity,
            bs_velocity=tx.velocity,
            validate=False,
        ),
        carrier_frequency=link_db.new_full((len(link_db),), carrier, dtype=torch.float64),
        los=los,
        pathloss_db=-link_db[..., 0],
        lsp=LargeScale(stats.delay_spread(paths.delay, power), asd, asa, zsd, zsa, k_db, torch.zeros_like(k_db)),
        los_vector=los_vector,
        bs_index=None,
        clusters=Clusters(torch.cat(delays, 3), ((total_db - link_db) * (2 * NEPER)).exp(), torch.cat(angles, 3)),
        rays=Rays(
            delay=paths.delay,
            cluster=torch.cat(owners).expand(paths.delay.shape),
            angles=paths.angles[..., None].movedim(0, -1),
            magnitude=(paths.amplitude * paths.matrix.abs())[..., None].movedim((0, 1), (-2, -1)),
            phase=paths.matrix.angle()[..., None].movedim((0, 1), (-2, -1)),
            scatterer_speed=paths.speed[..., None],
        ),
        targets=labels,
    )


def _labels(tx: Group, targets: Group, rx: Group, los: Tensor, gain_db: Tensor) -> TargetLabels:
    offsets, way, rate = [], torch.zeros_like(gain_db), torch.zeros_like(gain_db)
    for end, axis in ((tx, 2), (rx, 1)):
        offset = (targets.position[:, None] - end.position[:, :, None]).to(gain_db.dtype).unsqueeze(axis)
        velocity = (targets.velocity[:, None] - end.velocity[:, :, None]).unsqueeze(axis)
        distance = torch.linalg.vector_norm(offset, dim=-1)
        way, rate = way + distance, rate + (offset * velocity).sum(-1) / distance
        offsets.append(offset.expand(*gain_db.shape, 3))
    position = targets.position[:, None, None].expand(*gain_db.shape, 3)
    return TargetLabels(way / 2, rate / 2, _angles(*offsets), position, los, gain_db)


def _angles(departure: Tensor, arrival: Tensor) -> Tensor:
    """(aod, aoa, zod, zoa) [..., 4] of two directions [..., 3]."""
    (zod, aod), (zoa, aoa) = (angles_of(vector.movedim(-1, 0)) for vector in (departure, arrival))
    return torch.stack((aod, aoa, zod, zoa), -1)

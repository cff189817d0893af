"""Spatial consistency, clauses 7.6.3.1, 7.6.3.3 and 7.6.3.4."""

import math
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks, random
from .._core.editable import rule
from .._core.fields import Sinusoids
from .._core.geometry import NEPER, SPEED_OF_LIGHT
from .._core.hashing import mix
from ..drops.drop import Drop, LargeScale
from ..drops.trajectory import Trajectory
from ..scenarios.base import Deployment
from . import variables
from .base import DropSize, Option, attenuate
from .context import DropContext
from .randomness import RandomVariable
from .spatial import SpatialRandomSource

_SOFT = "soft LOS state"


class SpatialConsistency(Option):
    """Nearby users get similar clusters, rays, LOS states and penetration losses.

    Args:
        seed: names one world that every sample of every call shares, so that a position has the same channel
            whenever it is asked for. Sites are known by their place on the bs axis. Without a seed, each sample of
            each call is a fresh world from the generator.
        soft_los: blend a LOS and a NLOS channel by (7.6-18) and (7.6-19) rather than switch. It doubles the paths.
        indoor_share: redraws `indoor` from a field, with this share of the area in buildings. Heights stay as given,
            so a layout needs `floors="ground"`. Where the topology has cars, every outdoor user is in one.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(28e9), options=[tc.SpatialConsistency(seed=7)])
        >>> topology = tc.Topology(torch.tensor([[[0.0, 0.0, 10.0]]]), torch.tensor([[[50.0, 0.0, 1.5]]]))
        >>> torch.equal(sampler(topology).lsp.ds, sampler(topology).lsp.ds)
        True
    """

    stage = "consistency"
    since = "38.900"
    needs = ("cluster_distance", "los_distance")
    _rules: ClassVar = {
        "seed": rule(checks.count, 0, 2**62, optional=True),
        "soft_los": checks.flag,
        "indoor_share": rule(checks.number, "(a share)", 0, 1, scale="e-2", optional=True),
    }
    _indoor = RandomVariable("uniform", "user", 50.0, held=True, name="indoor")
    _los = RandomVariable("normal", "link", count=variables.LOS.count, name=variables.LOS.name)
    """The field behind step 2's uniform draws."""

    def __init__(self, seed: int | None = None, *, soft_los: bool = False, indoor_share: float | None = None) -> None:
        super().__init__()
        self.seed, self.soft_los, self.indoor_share = seed, soft_los, indoor_share
        self._sinusoids = Sinusoids(128)

    def check_deployment(self, deployment: Deployment) -> None:
        if self.indoor_share is not None and deployment.floors != "ground":
            raise ValueError(
                "SpatialConsistency(indoor_share=...) moves users out of buildings. Give the layout floors='ground'."
            )

    def drop_size(self, size: DropSize, trajectory: Trajectory | None) -> DropSize:
        return size._replace(batch=2 * size.batch) if self.soft_los else size

    def prepare(self, context: DropContext) -> DropContext:
        topology, steps = context.topology, context.num_steps
        if self.soft_los and topology.los is not None:
            raise ValueError("soft_los=True draws the LOS state, and the topology or layout fixes los. Leave one out.")
        if context.key is not None:
            key = context.key
        elif self.seed is None:
            key = random.keys((topology.shape[0] // steps, 1, 1), topology.ut_position, context.random.generator)
        else:
            key = mix(torch.full((1, 1, 1), self.seed, dtype=torch.int64, device=self.device))
        distances: list[float] = []
        for tier in context.tables.option_parameters:
            assert tier.cluster_distance is not None
            los, nlos, o2i = tier.cluster_distance
            distances += [los, nlos, o2i, o2i]
        source = SpatialRandomSource(self._sinusoids, key, topology.shape, steps, tuple(distances), context.random)
        context = context.replace(random=source)
        if self.indoor_share is None:
            return context
        indoor = context.draw(self._indoor)[:, 0] < self.indoor_share
        in_car = None if topology.in_car is None else ~indoor
        return context.replace(topology=topology.replace(indoor=indoor, in_car=in_car, validate=False))

    def draw_drops(self, context: DropContext, proceed: Callable[[DropContext], list[Drop]]) -> list[Drop]:
        """Clause 7.6.3.3: each sample as LOS and again as NLOS. The hard state settles attachment and wrap-around."""
        if not self.soft_los:
            return proceed(context)
        assert isinstance(context.random, SpatialRandomSource)
        topology, batch = context.topology._map(_twice), context.topology.shape[0]
        los = (torch.arange(2 * batch, device=self.device) < batch).view(-1, 1, 1).expand(topology.shape)
        drops = proceed(
            context.replace(
                topology=topology.replace(los=los, validate=False),
                times=None if context.times is None else _twice(context.times),
                random=context.random.doubled(),
            )
        )
        return [blend(drop, context.notes[_SOFT, band][:batch]) for band, drop in enumerate(drops)]

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        """Note each link's soft LOS state, for `draw_drops` to blend by."""
        if self.soft_los:
            gaussian = -context.draw(self._los, context.tables.option_parameters[0].los_distance)[0]
            context.notes[_SOFT, context.band] = soft_state(
                gaussian, context.state.los_probability, drop.carrier_frequency
            )
        return drop


def soft_state(gaussian: Tensor, los_probability: Tensor, carrier_frequency: Tensor) -> Tensor:
    """(7.6-18): LOS_soft [B, bs, ut] at carriers [B] in Hz. It passes one half where the hard state changes."""
    wavelength = (SPEED_OF_LIGHT / carrier_frequency).to(gaussian.dtype).view(-1, 1, 1)
    threshold = torch.special.ndtri(los_probability.clamp(1e-7, 1 - 1e-7))  # F(d)
    return 0.5 + torch.atan((20 / wavelength).sqrt() * (gaussian + threshold)) / math.pi


def blend(both: Drop, soft: Tensor) -> Drop:
    """(7.6-19), with each part's own path loss. The large-scale parameters are those of the greater part.

    The batch of `both` holds the LOS parts and then the NLOS parts, and `soft` is [B, bs, ut].
    """
    weights = torch.stack((soft.square(), (1 - soft) * (1 + soft))).clamp(min=1e-20).log()
    power = weights + both.gain_db.reshape_as(weights) * (2 * NEPER)
    loss = weights - both.pathloss_db.reshape_as(weights) * (2 * NEPER)
    gain_db, pathloss_db = power.logsumexp(0) / (2 * NEPER), loss.logsumexp(0) / (-2 * NEPER)
    amplitude = (power.log_softmax(0) / 2).exp().flatten(0, 1)[..., None]
    clusters = both.clusters.replace(power=both.clusters.power * amplitude.square())
    both = attenuate(both, amplitude[..., None])._with(clusters=clusters)

    clear, blocked = both._map(lambda value: value[: len(soft)]), both._map(lambda value: value[-len(soft) :])
    los = soft > 0.5
    lsp = LargeScale(
        **{name: torch.where(los, ours, getattr(blocked.lsp, name)) for name, ours in clear.lsp._fields().items()}
    )
    later_rays = blocked.rays.replace(cluster=blocked.rays.cluster + clusters.power.shape[-1])
    return clear.replace(
        topology=clear.topology.replace(los=None, validate=False),
        los=los,
        pathloss_db=pathloss_db,
        lsp=lsp.replace(sf_db=gain_db + pathloss_db),
        clusters=clear.clusters._joined(blocked.clusters),
        rays=clear.rays._joined(later_rays),
    )


def _twice(values: Tensor) -> Tensor:
    return torch.cat((values, values))

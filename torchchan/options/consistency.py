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
        source = SpatialRandomSource(self._sinusoids, key, topology.shape, steps, tuple(distances))
        context = context.replace(random=source)
        if self.indoor_share is None:
            return context
        indoor = context.draw(self._indoor)[:, 0] < self.indoor_share
        in_car = None if topology.in_car is None else ~indoor
        return context.replace(topology=topology.replace(indoor=indoor, in_car=in_car, validate=False))

    def draw_drops(self, context: DropContext, proceed: Callable[[DropContext], list[Drop]]) -> list[Drop]:
        """Clause 7.6.3.3: all steps once as LOS and once as NLOS. The hard state settles attachment and wrap-around."""
        if not self.soft_los:
            return proceed(context)
        topology = context.topology
        los = topology.indoor.new_ones(topology.shape)
        clear = proceed(context.restart(topology.replace(los=los, validate=False), branch=0))
        blocked = proceed(context.restart(topology.replace(los=~los, validate=False), branch=1))
        gaussian = -context.draw(self._los, context.tables.option_parameters[0].los_distance)[0]
        return [
            blend(first, second, soft_state(gaussian, context.state.los_probability, first.carrier_frequency))
            for first, second in zip(clear, blocked, strict=True)
        ]

    def extra_repr(self) -> str:
        return f"seed={self.seed}, soft_los={self.soft_los}"


def soft_state(gaussian: Tensor, los_probability: Tensor, carrier_frequency: Tensor) -> Tensor:
    """(7.6-18): LOS_soft [B, bs, ut] at carriers [B] in Hz. It passes one half where the hard state changes."""
    wavelength = (SPEED_OF_LIGHT / carrier_frequency).to(gaussian.dtype).view(-1, 1, 1)
    threshold = torch.special.ndtri(los_probability.clamp(1e-7, 1 - 1e-7))  # F(d)
    return 0.5 + torch.atan((20 / wavelength).sqrt() * (gaussian + threshold)) / math.pi


def blend(clear: Drop, blocked: Drop, soft: Tensor) -> Drop:
    """(7.6-19), with each part's own path loss. The large-scale parameters are those of the greater part."""
    weights = torch.stack((soft.square(), (1 - soft) * (1 + soft))).clamp(min=1e-20).log()
    power = weights + torch.stack((clear.gain_db, blocked.gain_db)) * (2 * NEPER)
    loss = weights - torch.stack((clear.pathloss_db, blocked.pathloss_db)) * (2 * NEPER)
    gain_db, pathloss_db = power.logsumexp(0) / (2 * NEPER), loss.logsumexp(0) / (-2 * NEPER)
    amplitudes = (power.log_softmax(0) / 2).exp()[..., None]

    los = soft > 0.5
    lsp = LargeScale(
        **{name: torch.where(los, ours, getattr(blocked.lsp, name)) for name, ours in clear.lsp._fields().items()}
    )
    clusters = [
        part.clusters.replace(power=part.clusters.power * amplitude.square())
        for part, amplitude in zip((clear, blocked), amplitudes, strict=True)
    ]
    first, second = attenuate(clear, amplitudes[0, ..., None]).rays, attenuate(blocked, amplitudes[1, ..., None]).rays
    second = second.replace(cluster=second.cluster + clear.clusters.power.shape[-1])
    return clear.replace(
        topology=clear.topology.replace(los=None, validate=False),
        los=los,
        pathloss_db=pathloss_db,
        lsp=lsp.replace(sf_db=gain_db + pathloss_db),
        clusters=clusters[0]._joined(clusters[1]),
        rays=first._joined(second),
    )

"""Oxygen absorption (7.6.1), absolute time of arrival (7.6.9) and moving scatterers (7.6.10)."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .._core.geometry import NEPER, SPEED_OF_LIGHT
from ..drops.drop import Drop
from ..scenarios.base import Scenario
from .base import Option, attenuate, direct_distance
from .context import DropContext
from .randomness import RandomVariable

# Table 7.6.1-1: dB/km at each GHz from 52 to 68, and zero outside.
OXYGEN_FROM_GHZ = 52
OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)

_EXCESS_DELAY = RandomVariable("normal", "link", per_state=True, name="excess")


class OxygenAbsorption(Option):
    """Clause 7.6.1: the loss of each cluster along its own length, between 52 and 68 GHz.

    Args:
        wideband: lets the loss vary over the subcarriers (7.6-2). `paths` and taps keep the loss at the carrier.

    Example:
        >>> topology = tc.Topology([[[0, 0, 10]]], [[[300, 0, 10]]], los=True)
        >>> samplers = [tc.ChannelSampler(tc.UMi(60e9), options=one) for one in ([], [tc.OxygenAbsorption()])]
        >>> clear, absorbed = (sampler(topology, generator=torch.Generator().manual_seed(0)) for sampler in samplers)
        >>> round(float(10 * (clear.rays.power / absorbed.rays.power)[..., 0, 0].log10()), 1)  # dB, on the LOS ray
        4.5
    """

    stage = "absorption"
    since = "38.900"
    _rules: ClassVar = {"wideband": checks.flag}

    def __init__(self, wideband: bool = False) -> None:
        super().__init__()
        self.wideband = wideband

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        near = [max(0.0, 1 - abs(context.scenario._fc - OXYGEN_FROM_GHZ - row)) for row in range(len(OXYGEN_DB_PER_KM))]
        per_km = sum(weight * loss for weight, loss in zip(near, OXYGEN_DB_PER_KM, strict=True))
        tau_delta = _from_los_ray(context, context.cluster_draw.least_delay)
        delay = drop.clusters.delay.gather(-1, drop.rays.cluster) + tau_delta
        length = direct_distance(drop) + SPEED_OF_LIGHT * delay
        drop = attenuate(drop, (length * (-per_km * NEPER / 1000)).exp()[..., None])  # (7.6-1)
        return drop.replace(rays=drop.rays.replace(absorbing_length=length)) if self.wideband else drop


class AbsoluteDelay(Option):
    """Clause 7.6.9: delays count from the moment of transmission, and no longer from the first path.

    Each gains the flight time d3D / c, and on a link without a LOS ray a random excess delay.

    Example:
        >>> topology = tc.Topology([[[0, 0, 10]]], [[[300, 0, 10]]], los=True)
        >>> drop = tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.AbsoluteDelay()])(topology)
        >>> round(float(drop.rays.delay[..., 0]) * 1e9)  # ns
        1000
    """

    stage = "timing"
    since = "38.901-v16"
    needs = ("excess_delay",)

    def check(self, scenario: Scenario, options: Sequence[Option]) -> None:
        super().check(scenario, options)
        if scenario.spec == "38.901-v16" and scenario._family != "InF":
            raise ValueError("spec='38.901-v16' defines AbsoluteDelay for InF only. Pass spec='38.901-v19'.")

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        shift = direct_distance(drop) / SPEED_OF_LIGHT + excess_delay(context)
        return drop.replace(
            clusters=drop.clusters.replace(delay=drop.clusters.delay + shift),
            rays=drop.rays.replace(delay=drop.rays.delay + shift),
        )


class MovingScatterers(Option):
    """A share of the rays meets a moving scatterer, (7.6-46). For a moving BS, give the topology a `bs_velocity`.

    Args:
        max_speed: in m/s. A scatterer's speed along its ray is uniform up to this, either way.
        share: of the rays, other than the LOS ray.

    Example:
        >>> still = tc.SingleSector(speed=0.0)
        >>> sampler = tc.ChannelSampler(tc.UMi(3.5e9), still, options=[tc.MovingScatterers(max_speed=10.0)])
        >>> h = tc.ChannelLayer(sampler).response(sampler(1))
        >>> torch.allclose(h[..., 0, :], h[..., 13, :])  # The first and the last symbol
        False
    """

    stage = "scatterers"
    since = "38.901-v16"
    _rules: ClassVar = {
        "max_speed": rule(checks.number, "m/s", 0, 1e4),
        "share": rule(checks.number, "(a share)", 0, 1, scale="e-2"),
    }
    _scatterers = RandomVariable("uniform", "ray", count=2, held=True, name="scatterers")

    def __init__(self, max_speed: float, share: float = 0.2) -> None:
        super().__init__()
        self.max_speed, self.share = max_speed, share

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        chance, speed = context.draw(self._scatterers).unbind()
        moves, speed = chance < self.share, (2 * speed - 1) * self.max_speed  # alpha_n,m and D_n,m
        term = torch.nn.functional.pad((2 * moves * speed)[..., 1:, :], (0, 0, 1, 0))  # The LOS ray meets none.
        return drop.replace(rays=drop.rays.replace(scatterer_speed=term))


def excess_delay(context: DropContext) -> Tensor:
    """The excess delay of clause 7.6.9, [B, bs, ut, 1] in s. A link with a LOS ray has none.

    It is the one that mobility has tracked, if there is one.
    """
    if context.cluster_draw is not None and context.cluster_draw.excess_delay is not None:
        return context.cluster_draw.excess_delay
    return _from_los_ray(context, drawn_excess_delay(context))


def drawn_excess_delay(context: DropContext) -> Tensor:
    """Table 7.6.9-1's draw for each link, [B, bs, ut, 1] in s, whatever its LOS state."""
    mean, std, distance = context.parameters("excess_delay")
    delay = 10 ** (mean + std * context.draw(_EXCESS_DELAY, distance))
    hall = context.scenario.deployment.hall
    longest = math.inf if hall is None else 2 * max(hall) / SPEED_OF_LIGHT
    return delay.clamp(max=longest)[..., None]


def _from_los_ray(context: DropContext, otherwise: Tensor) -> Tensor:
    """What to add to delays so that they count from the direct path: `otherwise` on a link without a LOS ray.

    The LOS ray's own delay is zero, unless another path has become shorter along a track, (7.6-10a).
    """
    has_los_ray, drawn = context.state.has_los_ray[..., None], context.cluster_draw
    return torch.where(has_los_ray, 0.0 if drawn is None else -drawn.clusters.delay[..., :1], otherwise)


def absorption(drop: Drop, offsets: Tensor, table: Tensor) -> Tensor:
    """(7.6-2): the amplitude [B, bs, ut, path, f] by which oxygen's loss at `offsets` differs from the carrier's.

    `table` holds `OXYGEN_DB_PER_KM` on the drop's device.
    """
    assert drop.rays.absorbing_length is not None
    nodes = torch.arange(len(OXYGEN_DB_PER_KM), device=table.device) + OXYGEN_FROM_GHZ

    def per_km(frequency: Tensor) -> Tensor:
        return ((1 - (frequency[..., None] / 1e9 - nodes).abs()).relu() * table).sum(-1).to(table.dtype)

    carrier = drop.carrier_frequency[:, None]
    per_metre = (per_km(carrier) - per_km(carrier + offsets)) * (NEPER / 1000)
    return (drop.rays.absorbing_length[..., None] * per_metre[:, None, None, None]).exp()

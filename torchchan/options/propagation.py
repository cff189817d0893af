"""Oxygen absorption (7.6.1), absolute time of arrival (7.6.9) and moving scatterers (7.6.10)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import NEPER, SPEED_OF_LIGHT
from ..drops.drop import Drop
from ..scenarios.base import Scenario
from ..steps.draws import Draws
from ..steps.large_scale import Situation
from .base import Option, Stage, attenuate, by_tier, direct_distance

# Table 7.6.1-1: dB/km at each GHz from 52 to 68, and zero outside.
OXYGEN_FROM_GHZ = 52
OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)

# Table 7.6.9-1: the mean and standard deviation of lg(excess delay), and its correlation distance in m.
EXCESS_DELAY = {
    "InH": (-8.6, 0.1, 10.0),
    "InF-L": (-7.5, 0.4, 6.0),
    "InF-H": (-7.5, 0.4, 11.0),
    "UMi": (-7.5, 0.5, 15.0),
    "UMa": (-7.4, 0.2, 50.0),
    "RMa": (-8.33, 0.26, 50.0),
    "SMa": (-7.702, 0.4, 50.0),
}


class OxygenAbsorption(Option):
    """The loss of each cluster along its own length, between 52 and 68 GHz.

    Args:
        wideband: lets the loss vary over the subcarriers (7.6-2). `paths` and taps keep the loss at the carrier.
    """

    _rank = 50

    def __init__(self, wideband: bool = False) -> None:
        super().__init__()
        self.wideband = wideband

    def _modify(self, drop: Drop, stage: Stage) -> Drop:
        near = [max(0.0, 1 - abs(stage.scenario._fc - OXYGEN_FROM_GHZ - row)) for row in range(len(OXYGEN_DB_PER_KM))]
        per_km = sum(weight * loss for weight, loss in zip(near, OXYGEN_DB_PER_KM, strict=True))
        lead = stage.drawn.lead * ~stage.situation.direct[..., None]
        delay = drop.clusters.delay.gather(-1, drop.rays.cluster) + lead
        length = torch.add(direct_distance(drop), delay, alpha=SPEED_OF_LIGHT)
        drop = attenuate(drop, (length * (-per_km * NEPER / 1000)).exp()[..., None])  # (7.6-1)
        return drop.replace(rays=drop.rays.replace(absorbing_length=length)) if self.wideband else drop


class AbsoluteDelay(Option):
    """Delays count from the moment of transmission: the flight time, and without a LOS ray an excess delay."""

    _since = "38.901-v16"
    _rank = 70

    def _check(self, scenario: Scenario, others: Sequence[Option]) -> None:
        super()._check(scenario, others)
        if scenario.spec == "38.901-v16" and scenario.family != "InF":
            raise ValueError("spec='38.901-v16' defines AbsoluteDelay for InF only. Pass spec='38.901-v19'.")

    def _modify(self, drop: Drop, stage: Stage) -> Drop:
        shift = direct_distance(drop) / SPEED_OF_LIGHT + stage_excess(stage)
        return drop.replace(
            clusters=drop.clusters.replace(delay=drop.clusters.delay + shift),
            rays=drop.rays.replace(delay=drop.rays.delay + shift),
        )


class MovingScatterers(Option):
    """A share of the rays meets a moving scatterer, (7.6-46). For a moving BS, give the topology a `bs_velocity`.

    Args:
        max_speed: in m/s. A scatterer's speed along its ray is uniform up to this, either way.
        share: of the rays, other than the LOS ray.
    """

    _since = "38.901-v16"
    _rank = 10

    def __init__(self, max_speed: float, share: float = 0.2) -> None:
        super().__init__()
        self.max_speed = checks.number("max_speed", max_speed, "m/s", 0, 1e4)
        self.share = checks.number("share", share, "(a share)", 0, 1, scale="e-2")

    def _modify(self, drop: Drop, stage: Stage) -> Drop:
        tail = (drop.clusters.power.shape[-1], drop.rays.angles.shape[-2])
        moves, speed = stage.per_ray(stage.draws.uniform("scatterers", stage.situation.where, 2, tail)).unbind()
        term = (speed - 0.5) * (4 * self.max_speed) * (moves < self.share)
        term[..., 0, :] = 0
        return drop.replace(rays=drop.rays.replace(scatterer_speed=term))


def excess_delay(scenario: Scenario, situation: Situation, draws: Draws) -> Tensor:
    """The excess delay of clause 7.6.9, [B, bs, ut, 1] in s, and zero with a LOS ray."""

    def entry(column: int) -> Tensor | float:
        def value(tier: Scenario) -> float:
            row = f"InF-{getattr(tier, 'kind', 'SH')[1]}" if tier.family == "InF" else tier.family
            return EXCESS_DELAY[row][column]

        return by_tier(scenario, situation.state, value)

    delay = 10 ** (draws.normal("excess", situation.where, distance=entry(2))[0] * entry(1) + entry(0))
    hall = scenario.deployment.hall
    return (delay.clamp(max=math.inf if hall is None else 2 * max(hall) / SPEED_OF_LIGHT) * ~situation.direct)[
        ..., None
    ]


def stage_excess(stage: Stage) -> Tensor:
    """The excess delay of a drop's first cluster: as mobility has tracked it, or else drawn."""
    tracked = stage.drawn.excess
    return excess_delay(stage.scenario, stage.situation, stage.draws) if tracked is None else tracked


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

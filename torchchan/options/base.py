"""What options share."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

from .._core.module import Module
from ..drops.drop import Drop
from ..scenarios.base import SPECS, Scenario
from ..steps.clusters import ClusterDraw
from ..steps.draws import Draws
from ..steps.large_scale import Situation
from ..steps.rays import Spokes, rays_of

_O = TypeVar("_O", bound="Option")


class Stage(NamedTuple):
    """How a drop came about. `times` [B, 1, 1] is each snapshot's time in s along a trajectory, if there is one."""

    scenario: Scenario
    situation: Situation
    drawn: ClusterDraw
    spokes: Spokes
    draws: Draws
    times: Tensor | None

    def per_cluster(self, values: Tensor) -> Tensor:
        """From draws [count, B, bs, ut, cluster], in the order before sorting, to the drop's order."""
        order = self.drawn.order
        return values if order is None else values.gather(-1, order.expand_as(values))

    def per_ray(self, values: Tensor) -> Tensor:
        """From draws [count, B, bs, ut, cluster, ray], in the order before sorting, to the drop's paths."""
        return rays_of(values, self.drawn.unsorted(self.spokes.cluster))


class Option(Module):
    """An add-on of clause 7.6."""

    _since = "38.900"
    """The first revision that has it."""
    _rank: int | None = None
    """When `_modify` runs, lowest first; None if the option works another way."""
    _families: Collection[str] | None = None
    """The scenarios for which the TR gives parameters, if not all."""

    def _check(self, scenario: Scenario, others: Sequence["Option"]) -> None:
        """Refuse a scenario or a combination that the TR does not provide for."""
        name = type(self).__name__
        if SPECS.index(scenario.spec) < SPECS.index(self._since):
            raise ValueError(f"{name} is not in spec={scenario.spec!r}. Pass spec={self._since!r} or a later one.")
        for tier in scenario._tiers:
            if self._families is not None and tier.family not in self._families:
                raise ValueError(f"The TR defines {name} for {', '.join(self._families)}, not for {tier.family}.")

    def _modify(self, drop: Drop, stage: Stage) -> Drop:
        raise NotImplementedError


def find(options: Sequence[object], kind: type[_O]) -> _O | None:
    """The option of this kind, if there is one."""
    for option in options:
        if isinstance(option, kind):
            return option
    return None


def by_tier(scenario: Scenario, state: Tensor, value: Callable[[Scenario], float]) -> Tensor | float:
    """A parameter of each link's scenario: a number, or [B, bs, ut] in a network of two tiers."""
    values = [value(tier) for tier in scenario._tiers]
    return values[0] if values[0] == values[-1] else torch.where(state < 4, values[0], values[1])


def attenuate(drop: Drop, amplitude: Tensor) -> Drop:
    """Scale rays by `amplitude` [B, bs, ut, path, ray or 1]."""
    magnitude = drop.rays.magnitude.movedim((-2, -1), (0, 1)) * amplitude
    return drop.replace(rays=drop.rays.replace(magnitude=magnitude.movedim((0, 1), (-2, -1))))


def direct_distance(drop: Drop) -> Tensor:
    """d3D [B, bs, ut, 1] in m."""
    return torch.linalg.vector_norm(drop.los_vector, dim=-1, keepdim=True)

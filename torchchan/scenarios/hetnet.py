"""Two scenarios that the same users see."""

import math
from typing import Any

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import Editable
from ..drops.topology import Extent
from .base import LinkGeometry, Ranges, Scenario
from .penetration import Penetration
from .tables import schema
from .tables.options import OptionParameters


def _of_macro(name: str) -> Any:
    """An attribute that is read from the macro scenario, and written to it."""
    return property(
        lambda self: getattr(self.macro, name),
        lambda self, value: setattr(self.macro, name, value),
        doc=f"The macro scenario's `{name}`.",
    )


class HetNet(Scenario):
    """Macro sites under one scenario and low-power nodes under another, told apart by `Topology.low_power`.

    Users, their buildings and the O2I model are the macro scenario's.

    Args:
        macro: usually `UMa`.
        low_power: usually `UMi`, under the same `spec` and at the same carrier.

    Example:
        >>> scenario = tc.HetNet(tc.UMa(2e9), tc.UMi(2e9))
        >>> tc.ChannelSampler(scenario, tc.HeterogeneousGrid(num_sites=1)).links(2).shape
        (2, 9, 1)
    """

    spec, family, deployment = _of_macro("spec"), _of_macro("family"), _of_macro("deployment")
    o2i, car_loss_db = _of_macro("o2i"), _of_macro("car_loss_db")
    _carrier, _validity = _of_macro("_carrier"), _of_macro("_validity")
    _max_indoor_distance = _of_macro("_max_indoor_distance")

    def __init__(self, macro: Scenario, low_power: Scenario) -> None:
        Editable.__init__(self)  # Every setting is a tier's.
        self.macro, self.low_power = macro, low_power
        self.overrides = {}
        self._check_spec()

    def _check_spec(self) -> None:
        macro = checks.instance("macro", self.macro, Scenario, "tc.UMa(2e9)")
        low_power = checks.instance("low_power", self.low_power, Scenario, "tc.UMi(2e9)")
        if (macro.spec, macro.carrier_frequency) != (low_power.spec, low_power.carrier_frequency):
            raise ValueError(f"macro is {macro} and low_power is {low_power}. Give both one spec and one carrier.")
        if not (macro._has_o2i and low_power._has_o2i) or len(macro._tiers + low_power._tiers) > 2:
            raise ValueError("macro and low_power must be plain outdoor scenarios, such as tc.UMa and tc.UMi.")
        if self.overrides:
            raise ValueError("A HetNet has no table of its own. Edit macro.overrides or low_power.overrides instead.")

    @property
    def _tiers(self) -> tuple[Scenario, ...]:
        return self.macro, self.low_power

    def _tier(self, link: LinkGeometry) -> Tensor | None:
        return link.low_power

    @property
    def _state(self) -> tuple[object, ...]:
        return self._edits, len(self.overrides), self.macro._state, self.low_power._state

    @property
    def _penetration(self) -> Penetration:
        return self.macro._penetration

    def _validity_ranges(self, extent: Extent) -> Ranges:
        """Those of both tiers. A BS may have either tier's height, or one between."""
        macro, low_power = (tier._validity_ranges(extent) for tier in self._tiers)
        heights = [end for ranges in (macro, low_power) for end in ranges.get("bs_height", (0.0, math.inf))]
        return {**low_power, **macro, "bs_height": (min(heights), max(heights))}

    def _validity_hint(self, name: str) -> str:
        return ""

    def option_parameters(self) -> OptionParameters:
        return self.macro.option_parameters()

    def with_carrier(self, carrier_frequency: float) -> "HetNet":
        return HetNet(self.macro.with_carrier(carrier_frequency), self.low_power.with_carrier(carrier_frequency))

    def _band(self, carrier_frequency: float) -> "HetNet":
        return HetNet(self.macro._band(carrier_frequency), self.low_power._band(carrier_frequency))

    def columns(self) -> dict[str, schema.Column]:
        return self.macro.table

    def los_probability(self, link: LinkGeometry) -> Tensor:
        return _by_tier(link, *(tier.los_probability(link) for tier in self._tiers))

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        return _by_tier(link, *(tier.path_loss(link, los) for tier in self._tiers))

    def shadow_std(self, link: LinkGeometry, los: Tensor, std_db: Tensor) -> Tensor:
        return _by_tier(link, *(tier.shadow_std(link, los, std_db) for tier in self._tiers))

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        means, stds = zip(*(tier.large_scale_moments(link, los, mean, std) for tier in self._tiers), strict=True)
        link = link._replace(low_power=None if link.low_power is None else link.low_power[..., None])
        return _by_tier(link, *means), _by_tier(link, *stds)

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor, Tensor]:
        mean, offset = zip(*(tier.zenith_departure(link, los) for tier in self._tiers), strict=True)
        return _by_tier(link, *mean), _by_tier(link, *offset)


def _by_tier(link: LinkGeometry, macro: Tensor | float, low_power: Tensor | float) -> Tensor:
    if link.low_power is None:
        raise ValueError("A HetNet scenario needs Topology(low_power=...), booleans [B, bs], or a layout that sets it.")
    return torch.where(link.low_power, low_power, macro)

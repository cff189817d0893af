"""Two scenarios that the same users see."""

import torch
from torch import Tensor

from .._core import checks
from .base import LinkGeometry, Scenario
from .tables import schema


class HetNet(Scenario):
    """Macro sites under one scenario and low-power nodes under another, told apart by `Topology.low_power`.

    Users, their buildings and the O2I model are the macro scenario's.

    Args:
        macro: usually `UMa`.
        low_power: usually `UMi`, under the same `spec` and at the same carrier.
    """

    def __init__(self, macro: Scenario, low_power: Scenario) -> None:
        checks.instance("macro", macro, Scenario, "tc.UMa(2e9)")
        checks.instance("low_power", low_power, Scenario, "tc.UMi(2e9)")
        if (macro.spec, macro.carrier_frequency) != (low_power.spec, low_power.carrier_frequency):
            raise ValueError(f"macro is {macro} and low_power is {low_power}. Give both one spec and one carrier.")
        if not (macro._has_o2i and low_power._has_o2i) or len(macro._tiers + low_power._tiers) > 2:
            raise ValueError("macro and low_power must be plain outdoor scenarios, such as tc.UMa and tc.UMi.")
        super().__init__(macro.carrier_frequency, macro.spec, o2i=macro.o2i, car_loss_db=macro.car_loss_db)
        self.macro, self.low_power = macro, low_power
        self.family, self.deployment, self._validity = macro.family, macro.deployment, macro._validity
        self._max_indoor_distance, self._penetration = macro._max_indoor_distance, macro._penetration

    @property
    def _tiers(self) -> tuple[Scenario, ...]:
        return self.macro, self.low_power

    def _set_carrier(self, value: float) -> None:
        self._carrier = value  # The tiers have checked it.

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

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor, Tensor]:
        mean, offset = zip(*(tier.zenith_departure(link, los) for tier in self._tiers), strict=True)
        return _by_tier(link, *mean), _by_tier(link, *offset)


def _by_tier(link: LinkGeometry, macro: Tensor | float, low_power: Tensor | float) -> Tensor:
    if link.low_power is None:
        raise ValueError("A HetNet scenario needs Topology(low_power=...), booleans [B, bs], or a layout that sets it.")
    return torch.where(link.low_power, low_power, macro)

"""The indoor office."""

from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .base import DEFAULT_SPEC, SPECS, Deployment, LinkGeometry, Overrides, Scenario
from .tables import indoor, schema


class InH(Scenario):
    """Indoor hotspot. BSs and users share one room, so a topology's `indoor` has no effect.

    Args:
        carrier_frequency, spec, overrides: as for `Scenario`.
        office: "open" or "mixed". They differ in the LOS probability.
        optional_nlos: use the optional NLOS row of Table 7.4.1-1.
    """

    family = "InH"
    deployment = Deployment(isd=20.0, bs_height=3.0, min_distance=0.0, ut_height=1.0, hall=(120.0, 50.0, 3.0))
    _specs = SPECS[1:]
    _has_o2i = False
    _validity = {"distance": (0.0, 150.0)}  # noqa: RUF012
    _rules: ClassVar = {"office": rule(checks.choice, ("open", "mixed"))}

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        office: str = "open",
        optional_nlos: bool = False,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, overrides=overrides)
        self.office = office
        self.optional_nlos = optional_nlos

    def columns(self) -> dict[str, schema.Column]:
        rows = indoor.inh(self.spec, self._fc)
        if self.optional_nlos:
            rows["sf_std_db"] = (rows["sf_std_db"][0], 8.29)
        return schema.split(rows)

    def los_probability(self, link: LinkGeometry) -> Tensor:
        d = link.d2d
        if self.office == "open":
            return torch.where(d <= 49, (-(d - 5).relu() / 70.8).exp(), 0.54 * (-(d - 49) / 211.7).exp())
        return torch.where(d < 6.5, (-(d - 1.2).relu() / 4.7).exp(), 0.32 * (-(d - 6.5) / 32.6).exp())

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        lg_d3d = link.d3d.log10()
        clear = self._free_space(lg_d3d, 32.4, 17.3)
        if self.optional_nlos:
            return torch.where(los, clear, self._free_space(lg_d3d, 32.4, 31.9))
        return torch.where(los, clear, torch.maximum(clear, self._free_space(lg_d3d, 17.30, 38.3, 24.9)))

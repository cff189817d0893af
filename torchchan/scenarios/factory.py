"""The indoor factory."""

import math
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .base import DEFAULT_SPEC, SPECS, Deployment, LinkGeometry, Overrides, Scenario
from .tables import indoor, schema
from .tables.options import OptionParameters

# Table 7.4.1-1: the NLOS formula's intercept, slope and shadow fading. HH is always LOS.
_NLOS = {
    "SL": (33.0, 25.5, 5.7),
    "DL": (18.6, 35.7, 7.2),
    "SH": (32.4, 23.0, 5.9),
    "DH": (33.63, 21.9, 4.0),
    "HH": (0.0, 0.0, 4.3),
}


def _checked_hall(name: str, hall: object) -> tuple[float, ...]:
    return tuple(checks.number(name, side, "m", 1, 2000) for side in checks.tensor(name, hall, "m", (3,)).tolist())


class InF(Scenario):
    """Indoor factory. The hall and clutter default to the calibration set-up of Table 7.8-7.

    Args:
        carrier_frequency, spec, overrides: as for `Scenario`.
        kind: sparse or dense clutter with low or high BSs ("SL", "DL", "SH", "DH"), or both ends high ("HH").
        hall: (length, width, height) in m. It sets the delay spread.
        clutter_density: the share of the floor that clutter covers.
        clutter_size, clutter_height: in m.

    Example:
        >>> tc.ChannelSampler(tc.InF(3.5e9, kind="DH"), tc.FactoryHall(num_ut=2)).links(1).shape
        (1, 18, 2)
    """

    family = "InF"
    _specs = SPECS[2:]
    _has_o2i = False
    _validity = {"distance_3d": (1.0, 600.0)}  # noqa: RUF012
    _own_deployment: Deployment | None = None
    _rules: ClassVar = {
        "kind": rule(checks.choice, _NLOS),
        "hall": _checked_hall,
        "clutter_density": rule(checks.number, "(a share)", 0, 0.99),
        "clutter_size": rule(checks.number, "m", 0.1, 100),
        "clutter_height": rule(checks.number, "m", 0, 2000),
    }

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        kind: str = "SH",
        hall: tuple[float, float, float] | None = None,
        clutter_density: float | None = None,
        clutter_size: float | None = None,
        clutter_height: float | None = None,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, overrides=overrides)
        self.kind = kind
        big, dense = self.kind in ("DL", "SH"), self.kind.startswith("D")
        self.hall = ((300.0, 150.0, 10.0) if big else (120.0, 60.0, 10.0)) if hall is None else hall
        self.clutter_density = (0.6 if dense else 0.2) if clutter_density is None else clutter_density
        self.clutter_size = (2.0 if dense else 10.0) if clutter_size is None else clutter_size
        clutter_height = (6.0 if dense else 2.0) if clutter_height is None else clutter_height
        self.clutter_height = checks.number("clutter_height", clutter_height, "m", 0, self.hall[2])

    @property
    def deployment(self) -> Deployment:
        """Table 7.8-7's set-up for this `kind` and `hall`, unless another was assigned."""
        length, _, height = self.hall
        high = min(8.0, height)
        return self._own_deployment or Deployment(
            isd=length / 6,
            bs_height=high if self.kind.endswith("H") else 1.5,
            min_distance=min(1.0, length / 18),
            ut_height=high if self.kind == "HH" else 1.5,
            hall=self.hall,
        )

    @deployment.setter
    def deployment(self, value: Deployment) -> None:
        self._own_deployment = value

    def option_parameters(self) -> OptionParameters:
        parameters = super().option_parameters()
        if self._family != "InF" or parameters.excess_delay is None:
            return parameters
        mean, std, distance = parameters.excess_delay
        excess_delay = mean, std, 6.0 if self.kind.endswith("L") else distance
        return parameters._replace(los_distance=self.clutter_size / 2, excess_delay=excess_delay)

    def columns(self) -> dict[str, schema.Column]:
        length, width, height = self.hall
        surface = 2 * (length * width + length * height + width * height)
        return schema.split(indoor.inf(self._fc, length * width * height / surface, _NLOS[self.kind][2]))

    def los_probability(self, link: LinkGeometry) -> Tensor:
        if self.kind == "HH":
            return torch.ones_like(link.d2d)
        exponent = link.d2d * (math.log(1 - self.clutter_density) / self.clutter_size)
        if self.kind.endswith("H"):  # Only the part of the link below the clutter's top can be blocked.
            below = (self.clutter_height - link.ut_height) / (link.bs_height - link.ut_height).clamp(min=1e-3)
            exponent = exponent * below.clamp(0, 1)
        return exponent.exp()

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        lg_d3d = link.d3d.log10()
        clear = blocked = self._free_space(lg_d3d, 31.84, 21.5, 19.0)
        for kind in ("DL", "SL") if self.kind == "DL" else (self.kind,):
            blocked = torch.maximum(blocked, self._free_space(lg_d3d, *_NLOS[kind][:2]))
        return torch.where(los, clear, blocked)

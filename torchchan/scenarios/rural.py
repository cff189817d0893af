"""Rural and suburban macro cells."""

import math
import warnings
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI
from .base import DEFAULT_SPEC, Deployment, LinkGeometry, Overrides, Scenario
from .penetration import O2I
from .tables import rural, schema
from .urban import macro_nlos_loss


class _Macro(Scenario):
    """The path loss that RMa and SMa share."""

    building_height: float
    street_width: float
    _rules: ClassVar = {
        "building_height": rule(checks.number, "m", 1, 200),
        "street_width": rule(checks.number, "m", 1, 200),
        "vegetation": rule(checks.number, "(a share)", 0, 0.99, scale="e-2"),
    }

    def _breakpoint(self, link: LinkGeometry) -> Tensor:
        """Table 7.4.1-1, note 5."""
        return link.bs_height * link.ut_height * (TWO_PI * self.carrier_frequency / SPEED_OF_LIGHT)

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        corner, height = self._breakpoint(link), self.building_height
        near = torch.where(link.d2d <= corner, link.d3d, corner)
        lg_near, lg_d3d = near.log10(), link.d3d.log10()
        intercept = 20 * math.log10(40 * math.pi / 3) - min(0.044 * height**1.72, 14.77)
        clear = self._free_space(lg_near, intercept, 20 + min(0.03 * height**1.72, 10))
        clear = clear + 0.002 * math.log10(height) * near + 40 * (lg_d3d - lg_near)
        blocked = macro_nlos_loss(lg_d3d, link.bs_height, self._fc, height, self.street_width)
        blocked = blocked - (3.2 * (11.75 * link.ut_height).log10() ** 2 - 4.97)
        if self._family == "RMa" and self.spec != "36.873":
            blocked = torch.maximum(clear, blocked)
        return torch.where(los, clear, blocked)

    def shadow_std(self, link: LinkGeometry, los: Tensor, std_db: Tensor) -> Tensor:
        """LOS shadow fading rises from 4 to 6 dB at the breakpoint. TR 38.900 has no O2I value to replace it."""
        far = los & (link.d2d > self._breakpoint(link))
        return torch.where(far if self.spec == "38.900" else far & ~link.indoor, std_db * (6 / 4), std_db)


class RMa(_Macro):
    """Rural macro, up to 7 GHz.

    Args:
        carrier_frequency: in Hz.
        spec, o2i, car_loss_db, overrides: as for `Scenario`.
        building_height: the average, in m.
        street_width: the average, in m.

    Example:
        >>> tc.ChannelSampler(tc.RMa(700e6))(8).shape
        (8, 1, 1)
    """

    family = "RMa"
    deployment = Deployment(isd=1732.0, bs_height=35.0, min_distance=35.0, indoor_share=0.5, in_car=True)
    _max_carrier = 7e9
    _validity = {  # noqa: RUF012
        "distance": (10.0, 10e3),
        "nlos_distance": (0.0, 5000.0),
        "ut_height": (1.0, 10.0),
        "bs_height": (10.0, 150.0),
    }

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        o2i: O2I | None = None,
        building_height: float = 5.0,
        street_width: float = 20.0,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, o2i=o2i, car_loss_db=car_loss_db, overrides=overrides)
        self.building_height = building_height
        self.street_width = street_width
        prescribed = "fixed" if self.spec == "36.873" else "low"
        if not (5 <= building_height <= 50 and 5 <= street_width <= 50 and self.o2i in (None, prescribed)):
            warnings.warn(
                f"RMa is defined for a building_height and street_width of 5 to 50 m and o2i={prescribed!r}.",
                checks.ValidityWarning,
                stacklevel=2,
            )

    @property
    def _max_indoor_distance(self) -> float:  # type: ignore[override]
        return 10.0 if self.spec.startswith("38.901") else 25.0

    def columns(self) -> dict[str, schema.Column]:
        return schema.split(rural.rma(self.spec))

    def los_probability(self, link: LinkGeometry) -> Tensor:
        return ((link.d2d_out - 10).relu() * -1e-3).exp()

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        if self.spec == "38.900":
            return 0.0, _clutter_offset(link.d2d, 35 - 5, 35 - 1.5).masked_fill(los, 0)
        clear = los & ~link.indoor  # Table 7.5-9 has an O2I column of its own.
        mean = torch.where(clear, 0.22 - 0.17e-3 * link.d2d, 0.28 - 0.19e-3 * link.d2d) - 0.01 * (link.ut_height - 1.5)
        return mean.clamp(min=-1), _clutter_offset(link.d2d, 35 - 3.5, 35 - 1.5).masked_fill(clear, 0)


class SMa(_Macro):
    """Suburban macro of Release 19, up to 24 GHz.

    Args:
        carrier_frequency: in Hz.
        spec, o2i, car_loss_db, overrides: as for `Scenario`.
        vegetation: the share of the ground under trees. The TR has 0, 0.1 (sparse) and 0.2 (dense).

    Example:
        >>> tc.ChannelSampler(tc.SMa(7e9, vegetation=0.1))(8).shape
        (8, 1, 1)
    """

    family = "SMa"
    deployment = Deployment(
        isd=1299.0, bs_height=35.0, min_distance=35.0, indoor_share=0.8, floors="suburban", in_car=True
    )
    building_height = street_width = 10.0
    _specs = ("38.901-v19",)
    _max_carrier = 24e9
    _max_indoor_distance = 10.0
    _validity = {"distance": (10.0, 5000.0), "ut_height": (1.0, 14.0), "bs_height": (25.0, 35.0)}  # noqa: RUF012

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        o2i: O2I | None = None,
        vegetation: float = 0.1,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, o2i=o2i, car_loss_db=car_loss_db, overrides=overrides)
        self.vegetation = vegetation

    def columns(self) -> dict[str, schema.Column]:
        return schema.split(rural.sma(self._fc))

    def los_probability(self, link: LinkGeometry) -> Tensor:
        clutter = ((0.02, 20.0), (0.18, 8.0), (self.vegetation, 15.0))  # commercial, residential, vegetation
        blocking = torch.stack([math.log(1 - share) / 30 * (top - link.ut_height).relu() for share, top in clutter])
        rate = blocking.sum(0) / (link.bs_height - link.ut_height).clamp(min=1e-3)
        return (torch.threshold(link.d2d_out, 10, 0) * rate).exp()

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        offset = _clutter_offset(link.d2d, link.bs_height - 3.5, link.bs_height - link.ut_height.clamp(max=3.5))
        return 0.0, offset.masked_fill(los & ~link.indoor, 0)


def _clutter_offset(d2d: Tensor, above_clutter: Tensor | float, above_user: Tensor | float) -> Tensor:
    """The ZOD of the top of the clutter less that of the user."""
    distance = d2d.clamp(min=1e-3)
    return (above_clutter / distance).atan() - (above_user / distance).atan()

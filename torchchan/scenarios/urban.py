"""Urban macro and micro cells."""

import math

import torch
from torch import Tensor

from .._core.geometry import SPEED_OF_LIGHT
from ..drops.topology import Extent
from .base import DEFAULT_SPEC, Deployment, LinkGeometry, Overrides, Ranges, Scenario
from .penetration import O2I
from .tables import schema, urban

_TOP_FLOOR = 23.0
"""The formulas end here, so a higher user has this height in each term for height gain, and true distances."""


class _Urban(Scenario):
    """What UMa and UMi share: a two-slope LOS path loss and the optional NLOS formula."""

    _validity = {"distance": (10.0, 5000.0), "ut_height": (1.5, 22.5)}  # noqa: RUF012
    _bs_heights: tuple[float, float]
    _validity_36873: dict[str, tuple[float, float]]
    """Where that TR's Table 7.2-1 differs."""
    optional_nlos = False
    _optional_nlos: tuple[float, float]
    """The optional formula's distance slope and shadow fading in dB."""

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        o2i: O2I | None = None,
        optional_nlos: bool = False,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, o2i=o2i, car_loss_db=car_loss_db, overrides=overrides)
        self.optional_nlos = optional_nlos
        self._check_spec()

    def _check_spec(self) -> None:
        super()._check_spec()
        if self.optional_nlos and self.spec == "36.873":
            raise ValueError("optional_nlos=True is not in spec='36.873'. Leave it out, or choose a later spec.")

    def _validity_ranges(self, extent: Extent) -> Ranges:
        ranges = {**super()._validity_ranges(extent), "bs_height": self._bs_heights}
        return ranges | self._validity_36873 if self.spec == "36.873" else ranges

    def _split(self, rows: schema.Rows) -> dict[str, schema.Column]:
        columns = schema.split(rows)
        if self.optional_nlos:
            columns["nlos"]["sf_std_db"] = self._optional_nlos[1]
        return columns

    def _los_terms(self, link: LinkGeometry) -> tuple[float, float, Tensor | float]:
        """The LOS formula's intercept and slope before the breakpoint, and the environment height."""
        raise NotImplementedError

    def _nlos_loss(self, link: LinkGeometry, lg_d3d: Tensor) -> Tensor:
        raise NotImplementedError

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        intercept, slope, environment = self._los_terms(link)
        lg_d3d = link.d3d.log10()
        # Note 1. PL2 meets PL1 at the breakpoint, and goes on with a slope of 40 dB a decade.
        ut_height = link.ut_height if link.breakpoint_height is None else link.breakpoint_height
        heights = (link.bs_height - environment) * (ut_height - environment)
        d2d_break = 4 * self.carrier_frequency / SPEED_OF_LIGHT * heights
        d3d_break = torch.hypot(d2d_break, link.bs_height - link.ut_height)
        decades_beyond = (lg_d3d - d3d_break.clamp(min=1e-3).log10()).relu()
        clear = self._free_space(lg_d3d, intercept, slope) + (40 - slope) * decades_beyond
        if self.optional_nlos:
            return torch.where(los, clear, self._free_space(lg_d3d, 32.4, self._optional_nlos[0]))
        return torch.where(los, clear, torch.maximum(clear, self._nlos_loss(link, lg_d3d)))


class UMa(_Urban):
    """Urban macro: BSs above the roofs.

    Args:
        carrier_frequency: in Hz.
        spec, o2i, car_loss_db, overrides: as for `Scenario`.
        optional_nlos: use the optional NLOS row of Table 7.4.1-1.

    Example:
        >>> topology = tc.Topology([[[0, 0, 25]]], [[[100, 0, 1.5]]], los=True)
        >>> round(float(tc.ChannelSampler(tc.UMa(3.5e9)).links(topology).pathloss_db), 1)
        83.1
    """

    family = "UMa"
    deployment = Deployment(isd=500.0, bs_height=25.0, min_distance=35.0, indoor_share=0.8, floors="urban")
    _optional_nlos = (30.0, 7.8)
    _bs_heights = (25.0, 25.0)
    _validity_36873 = {"bs_height": (10.0, 150.0)}  # noqa: RUF012
    _top_of_zenith_terms = _TOP_FLOOR

    def columns(self) -> dict[str, schema.Column]:
        return self._split(urban.uma(self.spec, self._fc))

    def los_probability(self, link: LinkGeometry) -> Tensor:
        street = street_probability(link.d2d_out, 63)
        return (street * (1 + _height_gain(link.d2d_out, link.ut_height))).clamp(max=1)

    def _los_terms(self, link: LinkGeometry) -> tuple[float, float, Tensor]:
        # Note 1: 1 m with probability 1 / (1 + C), and otherwise one of 12, 15, ... up to the user's height less 1.5 m.
        odds = _height_gain(link.d2d, link.ut_height)
        excess = link.chance * (1 + odds) - 1  # uniform on [0, C) where it is positive
        choices = ((link.ut_height.clamp(max=_TOP_FLOOR) - 10.499) / 3).floor().relu()
        pick = (excess * choices / odds.clamp(min=1e-12)).clamp(min=0).ceil()  # 0 for 1 m, then 1 for 12 m and so on
        environment = (9 + 3 * pick).masked_fill(pick == 0, 1)
        return (32.4, 20.0, environment) if self.spec == "38.900" else (28.0, 22.0, environment)

    def _nlos_loss(self, link: LinkGeometry, lg_d3d: Tensor) -> Tensor:
        if self.spec == "36.873":
            loss = macro_nlos_loss(lg_d3d, link.bs_height, self._fc, 20.0, 20.0) - (
                3.2 * math.log10(17.625) ** 2 - 4.97
            )
        else:
            loss = self._free_space(lg_d3d, 13.54, 39.08)
        return loss - 0.6 * _above_ground_floor(link)

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        ut_height = link.ut_height.clamp(max=self._top_of_zenith_terms)
        if self.spec == "36.873":
            a, b, c, e = -0.62, 10.0, 1.93, 0.0
        else:
            lg = math.log10(urban.uma_frequency(self.spec, self._fc))
            a, b, c, e = 0.208 * lg - 0.782, 25.0, -0.13 * lg + 2.03, 7.66 * lg - 5.96
        exponent = a * link.d2d.clamp(min=b).log10() + c
        if self.spec != "38.900":
            exponent = exponent - 0.07 * (ut_height - 1.5)
        offset = (e - 10**exponent).deg2rad()
        return urban_macro_zsd(link.d2d, ut_height, los), offset.masked_fill(los, 0)


class UMi(_Urban):
    """Urban micro, street canyon: BSs below the roofs.

    Args:
        carrier_frequency: in Hz.
        spec, o2i, car_loss_db, overrides: as for `Scenario`.
        optional_nlos: use the optional NLOS row of Table 7.4.1-1.

    Example:
        >>> topology = tc.Topology([[[0, 0, 10]]], [[[100, 0, 1.5]]], los=True)
        >>> round(float(tc.ChannelSampler(tc.UMi(28e9)).links(topology).pathloss_db), 1)
        103.4
    """

    family = "UMi"
    deployment = Deployment(isd=200.0, bs_height=10.0, min_distance=10.0, indoor_share=0.8, floors="urban")
    _optional_nlos = (31.9, 8.2)
    _bs_heights = (10.0, 10.0)
    _validity_36873 = {"nlos_distance": (0.0, 2000.0)}  # noqa: RUF012

    def columns(self) -> dict[str, schema.Column]:
        return self._split(urban.umi(self.spec, self._fc))

    def los_probability(self, link: LinkGeometry) -> Tensor:
        return street_probability(link.d2d_out, 36)

    def _los_terms(self, link: LinkGeometry) -> tuple[float, float, float]:
        return (28.0, 22.0, 1.0) if self.spec == "36.873" else (32.4, 21.0, 1.0)

    def _nlos_loss(self, link: LinkGeometry, lg_d3d: Tensor) -> Tensor:
        terms = (22.7, 36.7, 26.0) if self.spec == "36.873" else (22.4, 35.3, 21.3)
        return self._free_space(lg_d3d, *terms) - 0.3 * _above_ground_floor(link)

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        if self.spec == "36.873":
            clear, blocked, (a, c) = (-0.5, -2.1e-3, 0.75), (-0.5, -2.1e-3, 0.9), (-0.55, 1.6)
        else:
            clear, blocked, (a, c) = (-0.21, -14.8e-3, 0.83), (-0.5, -3.1e-3, 0.2), (-1.5, 3.3)

        def mean(floor: float, slope: float, intercept: float, height: Tensor) -> Tensor:
            return (slope * link.d2d + 0.01 * height + intercept).clamp(min=floor)

        above = link.ut_height.clamp(max=_TOP_FLOOR) - link.bs_height
        offset = link.d2d.clamp(min=10) ** a * -math.radians(10**c)
        return torch.where(los, mean(*clear, above.abs()), mean(*blocked, above.relu())), offset.masked_fill(los, 0)


def macro_nlos_loss(lg_d3d: Tensor, bs_height: Tensor, fc: float, building: float, street: float) -> Tensor:
    """The NLOS formula of RMa, SMa and TR 36.873's UMa, without its term for the user's height."""
    lg_bs = bs_height.log10()
    fixed = 161.04 - 7.1 * math.log10(street) + 7.5 * math.log10(building) + 20 * math.log10(fc)
    return fixed - (24.37 - 3.7 * (building / bs_height) ** 2) * lg_bs + (43.42 - 3.1 * lg_bs) * (lg_d3d - 3)


def urban_macro_zsd(d2d: Tensor, ut_height: Tensor, los: Tensor) -> Tensor:
    """UMa's mu_lgZSD of Table 7.5-7."""
    mean = -2.1e-3 * d2d - 0.01 * (ut_height - 1.5)
    return torch.where(los, mean + 0.75, mean + 0.9).clamp(min=-0.5)


def street_probability(distance: Tensor, decay: Tensor | float, clear: Tensor | float = 18.0) -> Tensor:
    """The LOS probability of Table 7.4.2-1 in a city, and of TR 36.777 Table B-1. It is 1 up to `clear` m."""
    distance = distance.clamp(min=clear)
    near = clear / distance
    return near + (distance / -decay).exp() * (1 - near)


def _height_gain(distance: Tensor, ut_height: Tensor) -> Tensor:
    """C(d2D, hUT) of Table 7.4.1-1, note 1. It is 0 up to 18 m away, and below a height of 13 m."""
    height = (ut_height.clamp(13, _TOP_FLOOR) - 13) / 10
    return height**1.5 * torch.threshold(distance, 18, 0) ** 3 * (5 / 4 / 100**3) * (distance / -150).exp()


def _above_ground_floor(link: LinkGeometry) -> Tensor:
    return link.ut_height.clamp(max=_TOP_FLOOR) - 1.5

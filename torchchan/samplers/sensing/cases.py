"""Clause 7.9.3: the communication link whose model each pair of stations and targets takes."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ...scenarios.aerial import UMaAV, UMiAV, _Aerial
from ...scenarios.base import ClusterScaling, LinkGeometry, Scenario
from ...scenarios.tables.options import OptionParameters
from ...scenarios.tables.schema import LSP_ORDER
from ...scenarios.urban import street_probability

_DEPARTURE = {"asa": "asd", "zsa": "zsd"}
_ARRIVAL = {"asd": "asa", "zsd": "zsa"}


class Reference(Scenario):
    """Cases 2 to 4 of Table 7.9.3-1: a scenario's own BS-to-user link, with both ends outside buildings and cars.

    Args:
        scenario: whose formulas and tables are used. They are not copied, so its parameters get gradients.
        aerial: whether the user is a drone. If not, an aerial scenario gives its terrestrial formulas at any height.
    """

    _has_o2i = False
    _whole: Any
    _terrestrial: bool

    def __init__(self, scenario: Scenario, aerial: bool = False) -> None:
        super().__init__(scenario.carrier_frequency, scenario.spec)
        vars(self).update(_whole=scenario, _terrestrial=isinstance(scenario, _Aerial) and not aerial)
        self.family, self.deployment = scenario._family, scenario.deployment

    def _set_carrier(self, value: float) -> None:
        self._carrier = value  # The scenario has checked it.

    @property
    def _model(self) -> Any:
        return super(_Aerial, self._whole) if self._terrestrial else self._whole

    @property
    def _tiers(self) -> tuple[Scenario, ...]:
        return self._model._tiers

    def _tier(self, link: LinkGeometry) -> Tensor | None:
        return self._model._tier(link)

    def _cluster_scaling(self) -> tuple[ClusterScaling | None, ClusterScaling | None]:
        return self._model._cluster_scaling()

    def _modify(self, drop: Any, context: Any) -> Any:
        return self._model._modify(drop, context)

    def _geometry(self, link: LinkGeometry) -> LinkGeometry:
        """The link as the model's formulas are to see it."""
        return link

    def columns(self) -> Mapping[str, Mapping[str, float]]:
        return self._model.columns()

    def option_parameters(self) -> OptionParameters:
        return self._model.option_parameters()

    def los_probability(self, link: LinkGeometry) -> Tensor:
        return self._model.los_probability(self._geometry(link))

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        return self._model.path_loss(self._geometry(link), los)

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        return self._model.zenith_departure(self._geometry(link), los)

    def shadow_std(self, link: LinkGeometry, los: Tensor, std_db: Tensor) -> Tensor:
        return self._model.shadow_std(self._geometry(link), los, std_db)

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        return self._model.large_scale_moments(self._geometry(link), los, mean, std)


class ToGroundTarget(Reference):
    """Cases 2 and 3 for a scattering point. It may be lower than any user, so the breakpoint is that at 1.5 m."""

    def _geometry(self, link: LinkGeometry) -> LinkGeometry:
        return link._replace(breakpoint_height=1.5)


class BetweenBSs(Reference):
    """Case 1 in RMa, with its note 1: both ends have the spreads of departure, and there is no ZOD offset."""

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, float]:
        return super().zenith_departure(link, los)[0], 0.0

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        return _alike(super().large_scale_moments(link, los, mean, std), _DEPARTURE)


class OnTheGround(Reference):
    """Cases 5, 6 and 8 in RMa, with note 2: both ends have the spreads of arrival."""

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        return _alike(super().large_scale_moments(link, los, mean, std), _ARRIVAL)


class UserToDrone(Reference):
    """Cases 7 and 9: UMi-AV with a user for its BS, and the LOS probability of Tables 7.9.3-4 and 7.9.3-5."""

    def __init__(self, scenario: _Aerial) -> None:
        if scenario.fast_fading == 2:
            raise ValueError(
                "A link between a user and a drone is that of UMiAV, which has no fast_fading=2: TR 36.777 leaves its "
                "parameters to a reference. Give the scenario fast_fading=1 or 3."
            )
        if any(scenario.overrides.values()) and not isinstance(scenario, UMiAV):
            warnings.warn(
                f"The overrides of this {type(scenario).__name__} do not reach the links between users and drones, "
                "which Table 7.9.3-1 takes from UMiAV. To change those links, give the sampler a tc.UMiAV.",
                stacklevel=2,
            )
        carrier, spec = scenario.carrier_frequency, scenario.spec
        micro = scenario if isinstance(scenario, UMiAV) else UMiAV(carrier, spec, fast_fading=scenario.fast_fading)
        super().__init__(micro, aerial=True)
        self.own = None if micro is scenario else micro  # It follows `.to()` from here.
        rural = scenario._family == "RMa"
        vars(self).update(_one_up=scenario if rural else micro, _both_up=scenario if rural else UMaAV(carrier, spec))

    _one_up: _Aerial
    _both_up: _Aerial

    def los_probability(self, link: LinkGeometry) -> Tensor:
        low, high = torch.minimum(link.bs_height, link.ut_height), torch.maximum(link.bs_height, link.ut_height)
        roofs = self._one_up._lowest
        one_up, both_up = (
            model._aerial_los_probability(link.d2d, high.clamp(min=roofs)) for model in (self._one_up, self._both_up)
        )
        return torch.where(low > roofs, both_up, torch.where(high > roofs, one_up, street_probability(link.d2d, 36)))


class UserToReferencePoint(Reference):
    """Clause 7.9.4.2 for a radar on a user. Rays depart from the user, while the formulas take the point for a BS."""

    def _geometry(self, link: LinkGeometry) -> LinkGeometry:
        return link._replace(bs_height=link.ut_height, ut_height=link.bs_height)

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        mean, offset = super().zenith_departure(link, los)
        return mean, 0.0 if self.family in ("UMa", "UMi") else offset


def _alike(moments: tuple[Tensor, Tensor], source: Mapping[str, str]) -> tuple[Tensor, Tensor]:
    """The means and standard deviations of step 4, with some taken from others."""
    order = [LSP_ORDER.index(source.get(name, name)) for name in LSP_ORDER]
    mean, std = (torch.stack([values[..., place] for place in order], -1) for values in moments)
    return mean, std


def reference(scenario: Scenario, upper: str, lower: str, *, target: bool) -> Reference:
    """Tables 7.9.3-2 and 7.9.3-3: the model of a link whose ends are each "bs", "ut" or "uav", in that order.

    With `target`, one end is a scattering point. One on the ground counts as "ut".
    """
    if upper == "bs" and lower != "bs":
        return ToGroundTarget(scenario) if target and lower == "ut" else Reference(scenario, aerial=lower == "uav")
    if lower == "uav":
        if not isinstance(scenario, _Aerial):
            raise ValueError(
                f"Table 7.9.3-1 has a link between a user and a drone in tc.UMaAV, tc.UMiAV and tc.RMaAV, not in "
                f"{type(scenario).__name__}. Pass one of those."
            )
        return UserToDrone(scenario)
    if scenario._family == "RMa":
        return BetweenBSs(scenario) if upper == "bs" else OnTheGround(scenario)
    link = (
        "between two BSs" if upper == "bs" else f"between a user and a {'target on the ground' if target else 'user'}"
    )
    fix = "sense from a BS" if target else "pass background=False"
    raise ValueError(
        f"Table 7.9.3-1 takes the link {link} in {scenario._family} from TR 38.858, which torchchan does not have. "
        f"Use tc.RMa, for which TR 38.901 defines that link itself, or {fix}."
    )

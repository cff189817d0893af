"""What every scenario provides."""

import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

from torch import Tensor

from .._core import checks
from .._core.editable import Editable, rule
from ..drops.topology import Extent
from .penetration import O2I, Penetration, checked_model, penetration
from .tables import schema
from .tables.options import BY_FAMILY, OptionParameters

SPECS = ("36.873", "38.900", "38.901-v16", "38.901-v19")
DEFAULT_SPEC = "38.901-v19"
STATES = ("los", "nlos", "o2i_los", "o2i_nlos")

Overrides = Mapping[str, Mapping[str, float]]
Ranges = Mapping[str, tuple[float, float]]
_S = TypeVar("_S", bound="Scenario")


class LinkGeometry(NamedTuple):
    """What a scenario's formulas may depend on. Lengths are in m, and all fields broadcast to [B, bs, ut].

    Attributes:
        d2d, d3d: the horizontal and the direct distance.
        d2d_out: the part of `d2d` that is outside the user's building.
        bs_height, ut_height: antenna heights.
        indoor: whether the link is O2I.
        chance: uniform on [0, 1), one draw per site and user, for UMa's environment height.
        low_power: whether the BS is a low-power node, if the topology says.
        breakpoint_height: takes the place of `ut_height` in the breakpoint distance of UMa and UMi (clause 7.9.3).
    """

    d2d: Tensor
    d3d: Tensor
    d2d_out: Tensor
    bs_height: Tensor
    ut_height: Tensor
    indoor: Tensor
    chance: Tensor
    low_power: Tensor | None = None
    breakpoint_height: float | None = None


class Deployment(NamedTuple):
    """A scenario's evaluation set-up (clause 7.2), from which layouts take their defaults. Lengths are in m.

    Attributes:
        isd: the distance between sites.
        bs_height, ut_height: antenna heights, the user's on the ground floor.
        min_distance: the least horizontal distance from a site to a user.
        indoor_share: the share of users in buildings.
        floors: how those are spread over floors: "ground", "urban", "high-rise" or "suburban".
        in_car: whether the other users are in cars.
        hall: the (length, width, height) of an indoor scenario's room.
        aerial_share: the share of users who are drones.
        aerial_height: the range of their heights.
    """

    isd: float
    bs_height: float
    min_distance: float
    indoor_share: float = 0.0
    floors: str = "ground"
    in_car: bool = False
    ut_height: float = 1.5
    hall: tuple[float, float, float] | None = None
    aerial_share: float = 0.0
    aerial_height: tuple[float, float] = (1.5, 300.0)


class ClusterScaling(NamedTuple):
    """A scaling factor of step 7, where a scenario's differs from TR 38.901's.

    Attributes:
        nlos: its value without a LOS ray, by the number of clusters.
        los: the coefficients of 1, K, K^2 and K^3 in the factor that a LOS ray adds.
    """

    nlos: Mapping[int, float]
    los: tuple[float, float, float, float]


ZENITH_SCALING_36873 = ClusterScaling(
    {10: 0.9854, 11: 1.013, 12: 1.04, 15: 1.1088, 19: 1.1764, 20: 1.1918}, (1.35, 0.0202, -0.0077, 0.0002)
)
"""TR 36.873's Table 7.3-4 and its LOS factor."""


def _checked_spec(name: str, spec: object) -> str:
    # YAML reads an unquoted 38.900 as a number.
    return checks.choice(name, f"{spec:.3f}" if isinstance(spec, float) else spec, SPECS)


def _checked_overrides(name: str, overrides: Overrides | None) -> dict[str, dict[str, float]]:
    return {
        checks.choice(f"a key of {name}", state, (*STATES, "o2i")): dict(
            checks.instance(f"{name}[{state!r}]", entries, Mapping, "{'k_mean_db': 15}")  # type: ignore[type-abstract]
        )
        for state, entries in (overrides or {}).items()
    }


class Scenario(Editable):
    """The propagation environment at one carrier under one revision.

    To define your own, subclass this or a built-in scenario and override `columns`, `los_probability` and
    `path_loss`, and, if they differ, `zenith_departure`, `deployment` and `option_parameters`. Assigning an attribute,
    or editing `overrides`, takes effect at a sampler's next call. Only the carrier is fixed.

    Args:
        carrier_frequency: in Hz.
        spec: "36.873", "38.900", "38.901-v16" or "38.901-v19".
        o2i: the building penetration model: "low", "high", "mixed" (half each), the share of high-loss buildings,
            "fixed" (20 dB, Table 7.4.3-3), "low-a" or a `Wall`. By default the one that the TR prescribes.
        car_loss_db: the mean loss of users in cars; the TR has 9, or 20 for metallised windows.
        overrides: table entries to replace, by state: `{"los": {"k_mean_db": 15}}`. The states are "los", "nlos"
            and "o2i", or "o2i_los" and "o2i_nlos" by the state of the outdoor part. `table` shows the entries.

    Example:
        >>> class Forest(tc.RMa):
        ...     def path_loss(self, link, los):
        ...         return super().path_loss(link, los) + 0.02 * link.d3d
        >>> tc.ChannelSampler(Forest(700e6))(4).shape
        (4, 1, 1)
    """

    family = "UMa"
    """The built-in scenario whose `option_parameters` apply. Under a new name, a subclass keeps its parent's."""
    deployment = Deployment(isd=500.0, bs_height=25.0, min_distance=35.0)

    _specs: tuple[str, ...] = SPECS
    _has_o2i = True
    _max_indoor_distance = 25.0
    _max_carrier = 100e9
    _laplacian_azimuths = False
    """Whether step 7 maps powers to azimuths as it does to zeniths."""
    _zenith_spec: str | None = None
    """The revision whose zenith scaling factors apply, if it is not `spec`."""
    _validity: Mapping[str, tuple[float, float]] = {}
    """Table 7.4.1-1's range of applicability, by field of an `Extent`."""
    _rules: ClassVar = {
        "spec": _checked_spec,
        "overrides": _checked_overrides,
        "car_loss_db": rule(checks.number, "dB", 0, 100),
    }

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        o2i: O2I | None = None,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__()
        self.spec = spec
        self.o2i = None if o2i is None else checked_model(o2i, self.spec)
        self.car_loss_db = car_loss_db
        self.overrides = overrides or {}
        self._check_spec()
        self._set_carrier(carrier_frequency)

    def columns(self) -> Mapping[str, Mapping[str, float]]:
        """The table entries at this carrier for "los", "nlos" and, if they differ, "o2i", named as in `table`."""
        raise NotImplementedError

    def los_probability(self, link: LinkGeometry) -> Tensor:
        """Table 7.4.2-1: the probability `[B, bs, ut]` of a line of sight, for the geometry `link`."""
        raise NotImplementedError

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        """Table 7.4.1-1: the path loss `[B, bs, ut]` in dB, without the loss into a building or a car.

        Args:
            link: the geometry.
            los: `[B, bs, ut]`, each link's state.
        """
        raise NotImplementedError

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        """Tables 7.5-7 to 7.5-12: how the zenith angles of departure depend on the geometry.

        Args:
            link: the geometry.
            los: `[B, bs, ut]`, each link's state.

        Returns:
            What adds to the table's `lg_zsd_mean`, and the ZOD offset in radians. Both broadcast to `[B, bs, ut]`.
        """
        return 0.0, 0.0

    def shadow_std(self, link: LinkGeometry, los: Tensor, std_db: Tensor) -> Tensor:
        """The standard deviation of shadow fading `[B, bs, ut]` in dB. Override it where it depends on geometry.

        Args:
            link: the geometry.
            los: `[B, bs, ut]`, each link's state.
            std_db: `[B, bs, ut]`, the table's `sf_std_db`.
        """
        return std_db

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation of step 4's parameters. Override it where they depend on geometry.

        Args:
            link: the geometry.
            los: `[B, bs, ut]`, each link's state.
            mean: the table's, after `zenith_departure`. It is `[B, bs, ut, 7]` in the order (SF, K, DS, ASD, ASA, ZSD,
                ZSA) and in the units of `table`.
            std: likewise, after `shadow_std`.
        """
        return mean, std

    def option_parameters(self) -> OptionParameters:
        """What the options of clause 7.6 need to know of this scenario: by default, the TR's values for `family`."""
        return BY_FAMILY.get(self._family, OptionParameters())

    @property
    def table(self) -> dict[str, dict[str, float]]:
        """A copy of the entries in force, by state, in the TR's units."""
        self._check_spec()
        columns = self.columns()
        table = {}
        for state in STATES:
            names = ("o2i", state) if state.startswith("o2i") else (state,)
            base = columns.get(state) or columns.get(names[0]) or columns[state.removeprefix("o2i_")]
            table[state] = schema.checked(state, base, *(self.overrides.get(name, {}) for name in names))
        return table

    def with_carrier(self: _S, carrier_frequency: float) -> _S:
        """A copy of this scenario at another `carrier_frequency`, in Hz."""
        other = copy.deepcopy(self)
        other._set_carrier(carrier_frequency)
        return other

    @property
    def carrier_frequency(self) -> float:
        """In Hz. Tables depend on it, so it is fixed: `with_carrier` gives a scenario at another."""
        return self._carrier

    @carrier_frequency.setter
    def carrier_frequency(self, value: float) -> None:
        raise AttributeError(
            f"{type(self).__name__}.carrier_frequency cannot be changed, since the tables were derived from it. "
            "Make a new sampler with scenario.with_carrier(...) instead."
        )

    def _band(self, carrier_frequency: float) -> "Scenario":
        """One band of a multi-frequency simulation. It shares this scenario's parameters and buffers.

        Table 7.4.3-3 is for single frequencies, so TR 38.901's default O2I model is the low-loss one in every band.
        """
        other = copy.copy(self)
        other.o2i = "low" if self.o2i is None and self.spec != "36.873" else self.o2i
        if carrier_frequency != self.carrier_frequency:
            other._set_carrier(carrier_frequency)
        return other

    @property
    def _fc(self) -> float:
        """The carrier in GHz."""
        return self._carrier / 1e9

    @property
    def _tiers(self) -> tuple["Scenario", ...]:
        """The scenarios whose tables the links can take."""
        return (self,)

    def _tier(self, link: LinkGeometry) -> Tensor | None:
        """Which of `_tiers` each link takes, as booleans or int64 that broadcast to [B, bs, ut]; None for the first."""
        return None

    def _modify(self, drop: Any, context: Any) -> Any:
        """As `Option.modify`, before that of any option, for a scenario whose fast fading departs from clause 7.5."""
        return drop

    def _cluster_scaling(self) -> tuple[ClusterScaling | None, ClusterScaling | None]:
        """Step 7's factors for azimuths and for zeniths; None for TR 38.901's."""
        return None, ZENITH_SCALING_36873 if (self._zenith_spec or self.spec) == "36.873" else None

    def _validity_ranges(self, extent: Extent) -> Ranges:
        """The range for which the TR defines each field of this extent."""
        if not self._has_o2i:
            return self._validity
        ranges = {**self._validity, "indoor_distance": (0.0, 25.0)}  # Clause 7.4.3.1
        if self.spec == "36.873" and self._family in ("UMa", "UMi"):
            ranges["o2i_distance"] = (10.0, 1000.0)  # Clause 7.2.3
        return ranges

    def _validity_hint(self, name: str) -> str:
        """What to do about a field that is out of range, as a sentence to append to the warning."""
        has_drones = name == "ut_height" and self._family in ("UMa", "UMi", "RMa")
        return f" For drones, use tc.{self._family}AV." if has_drones else ""

    @property
    def _family(self) -> str:
        """The nearest built-in family. A scenario made from scratch under a new name has none."""
        if self.family not in BY_FAMILY:
            for base in type(self).__mro__:
                if base is not Scenario and vars(base).get("family") in BY_FAMILY:
                    return vars(base)["family"]
        return self.family

    @property
    def _state(self) -> tuple[object, ...]:
        """A value that changes with each edit, also with one inside `overrides`."""
        entries = [(state, *entry) for state, column in self.overrides.items() for entry in column.items()]
        return self._edits, *entries

    @property
    def _penetration(self) -> Penetration:
        return penetration(self._o2i_model(), self.spec, self._carrier)

    def _check_spec(self) -> None:
        """Refuse settings that the revision does not have."""
        if self.spec not in self._specs:
            raise ValueError(f"spec={self.spec!r} has no {type(self).__name__}. Choose one of {self._specs}.")
        if unknown := [state for state in self.overrides if state not in (*STATES, "o2i")]:
            raise ValueError(f"overrides has the state {unknown[0]!r}. Choose from {(*STATES, 'o2i')}.")

    def _set_carrier(self, value: float) -> None:
        self._carrier = checks.carrier(value)
        low = {"36.873": 2e9, "38.900": 0.5e9 if self._family == "RMa" else 6e9}.get(self.spec, 0.5e9)
        high = 6e9 if self.spec == "36.873" else self._max_carrier
        if not low <= self.carrier_frequency <= high:
            warnings.warn(
                f"carrier_frequency={self._fc:g} GHz is outside the {low / 1e9:g} to {high / 1e9:g} GHz for which "
                f"spec={self.spec!r} defines {type(self).__name__}. Its formulas are extrapolated.",
                checks.ValidityWarning,
                stacklevel=4,
            )

    def _o2i_model(self) -> O2I:
        if self.o2i is not None:
            return checked_model(self.o2i, self.spec)
        legacy = self.spec.startswith("38.901") and self._family in ("UMa", "UMi") and self._fc < 6
        return "fixed" if legacy or self.spec == "36.873" else "low"

    def _free_space(
        self, lg_d3d: Tensor, intercept: float, slope: Tensor | float, frequency_slope: float = 20.0
    ) -> Tensor:
        """The form that most rows of Table 7.4.1-1 have."""
        return slope * lg_d3d + (intercept + frequency_slope * math.log10(self._fc))

    def extra_repr(self) -> str:
        return f"{self._fc:g} GHz, spec={self.spec!r}"

"""What clause 7.9 does not define is refused, and what lies outside its scenarios' ranges gives a warning."""

import math
import warnings
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._core import checks
from ..._core.record import readable_range
from ...layouts import Layout
from ...options import BlockageA, BlockageB, MovingScatterers, Option, OxygenAbsorption, SpatialConsistency
from ...options.base import find
from ...scenarios.aerial import _Aerial
from ...scenarios.base import DEFAULT_SPEC, Scenario
from .legs import ENDS
from .scene import Scene
from .target import Target

_OPTIONS = (MovingScatterers, SpatialConsistency, BlockageA, BlockageB, OxygenAbsorption)
_CEILING = 300.0
_NEAREST_DRONE, _NEAREST_TO_A_USER = 10.0, 1.0
"""In m: of a drone to any station (Table 7.9.6.1-1), and of a target on the ground to a user (Table 7.9.1-3)."""
_ANY = (0.0, math.inf)
Span = tuple[float, float]


def checked_station(name: str, value: object) -> str:
    if str(value).lower() in ("rsu", "vehicle"):
        raise ValueError(
            f"{name}={value!r} has the links of TR 37.885, which torchchan does not have. In UMi, UMa and RMa a "
            "vehicle has those of any user: pass 'ut'."
        )
    return checks.choice(name, value, ENDS)


def check_model(scenario: Scenario, options: Sequence[Option], ends: tuple[str, str]) -> None:
    """Refuse what clause 7.9 does not define."""
    if scenario.spec != DEFAULT_SPEC:
        raise ValueError(f"Sensing is not in spec={scenario.spec!r}. Give the scenario spec={DEFAULT_SPEC!r}.")
    if not isinstance(scenario, _Aerial) and len(scenario._tiers) > 1:
        raise ValueError(f"Clause 7.9 has no sensing in a {type(scenario).__name__}. Pass one of its scenarios.")
    if "uav" in ends and not isinstance(scenario, _Aerial):
        raise ValueError(f"A 'uav' station needs tc.UMaAV, tc.UMiAV or tc.RMaAV, not {type(scenario).__name__}.")
    for option in options:
        if not isinstance(option, _OPTIONS):
            names = ", ".join(kind.__name__ for kind in _OPTIONS)
            raise ValueError(f"Clause 7.9 does not define sensing with {type(option).__name__}. Choose from {names}.")
    consistency, oxygen = find(options, SpatialConsistency), find(options, OxygenAbsorption)
    if consistency is not None and (consistency.soft_los or consistency.indoor_share is not None):
        raise ValueError("In sensing, SpatialConsistency takes neither soft_los nor indoor_share. Leave them out.")
    if consistency is not None and set(ends) != {"bs"}:
        raise ValueError(
            "Clause 7.9.5.1 gives a procedure for SpatialConsistency only on links from a BS. Leave the option out, or "
            "sense from a BS."
        )
    if oxygen is not None and oxygen.wideband:
        raise ValueError("In sensing, OxygenAbsorption is that at the carrier. Leave wideband out.")


class Limits:
    """Holds layouts and scenes against the scenario's range of validity. It warns once for each quantity."""

    def __init__(
        self, scenario: Scenario, targets: Sequence[Target], transmitter: str, receiver: str | None, background: bool
    ) -> None:
        self.scenario, self.targets, self.background = scenario, targets, background
        self.stations = {"tx": transmitter} | ({} if receiver is None else {"rx": receiver})
        self.warned: set[str] = set()

    def check_layout(self, layout: Layout) -> None:
        """The scenes that a layout and the targets' own settings give."""
        deployment = layout._deployment(self.scenario)
        heights = {
            "bs": (deployment.bs_height,) * 2,
            "ut": (deployment.ut_height,) * 2,
            "uav": deployment.aerial_height,
        }
        for end in self.stations.values():
            self._warn(f"The height of the {end!r} station", heights[end], self._station_heights(end), "m")
        for target in self.targets:
            self._check_target(target, "height", target._heights[1], layout._distances(deployment)[1], layout.los)
            self._warn("A target's speed", target.speed, (0.0, checks.MAX_SPEED), "m/s")

    @torch.no_grad()
    def check_scene(self, scene: Scene) -> None:
        """A scene on a CPU, where looking at it costs no wait."""
        if readable_range(scene.tx_position) is None:
            return
        places = {name: getattr(scene, f"{name}_position") for name in self.stations}
        for name, end in self.stations.items():
            heights = _span(places[name][..., 2])
            self._warn(f"The height of the {end!r} in {name}_position", heights, self._station_heights(end), "m")
        for name in ("tx_velocity", "target_velocity", "rx_velocity"):
            if (velocity := getattr(scene, name)) is not None:
                self._warn(name, _span(velocity.norm(dim=-1)), (0.0, checks.MAX_SPEED), "m/s")
        if set(self.stations.values()) == {"bs", "ut"} and self.background:
            self._check_ground_link("The distance from tx_position to rx_position", *places.values())
        if scene.target_position is not None:
            stations = torch.cat(list(places.values()), 1)[:, :, None, :2]
            parts = scene.target_position.split([target.count for target in self.targets], 1)
            for target, position in zip(self.targets, parts, strict=True):
                farthest = _span((position[:, None, :, :2] - stations).norm(dim=-1))[1]
                self._check_target(target, "target_position", _span(position[..., 2])[1], farthest, scene.los)
                for name, end in self.stations.items():
                    label = f"The distance from {name}_position to the {target.kind}"
                    if end == "bs" and not target._table.flies:
                        self._check_ground_link(label, places[name], position, only_near=True)
                    else:
                        least = _NEAREST_DRONE if target._table.flies else _NEAREST_TO_A_USER
                        self._warn(label, _distances(places[name], position), (least, math.inf), "m")

    def _check_ground_link(self, name: str, one: Tensor, other: Tensor, only_near: bool = False) -> None:
        """Between BSs and places on the ground. Outdoors, Table 7.4.1-1 limits the horizontal distance."""
        ranges = self.scenario._validity
        axes, (low, high) = (2, ranges["distance"]) if "distance" in ranges else (3, ranges.get("distance_3d", _ANY))
        self._warn(name, _distances(one[..., :axes], other[..., :axes]), (low, math.inf if only_near else high), "m")

    def _check_target(self, target: Target, name: str, highest: float, farthest: float, los: bool | None) -> None:
        scenario, ranges = self.scenario, self.scenario._validity
        top = ranges.get("ut_height", _ANY)[1] if scenario.deployment.hall is None else scenario.deployment.hall[2]
        reach = ranges.get("distance", ranges.get("distance_3d", _ANY))[1]
        if target._table.flies and isinstance(scenario, _Aerial):
            top, reach = scenario._highest_nlos if los is False else _CEILING, scenario._farthest
        elif target._table.flies and highest > top:
            raise ValueError(
                f"{name} reaches {highest:g} m for a {target.kind!r} target, and {type(scenario).__name__} ends at "
                f"{top:g} m. Pass tc.UMaAV, tc.UMiAV or tc.RMaAV, or a target that is lower or on the ground."
            )
        self._warn(f"{target.kind}'s {name}", (highest, highest), (0.0, top), "m")
        self._warn(f"{target.kind}'s distance", (farthest, farthest), (0.0, reach), "m")

    def _station_heights(self, end: str) -> Span:
        ranges = {"bs_height": getattr(self.scenario, "_bs_heights", _ANY), **self.scenario._validity}
        return (1.5, _CEILING) if end == "uav" else ranges.get(f"{end}_height", _ANY)

    def _warn(self, name: str, values: Span, allowed: Span, unit: str) -> None:
        if name not in self.warned and (text := checks.extrapolation(name, values, allowed, unit, self.scenario)):
            self.warned.add(name)
            warnings.warn(text, checks.ValidityWarning, stacklevel=4)


def _distances(one: Tensor, other: Tensor) -> Span:
    """Between any of the places `one` [B, n, axis] and any of `other`."""
    return _span((one[:, :, None] - other[:, None]).norm(dim=-1))


def _span(values: Tensor) -> Span:
    """The lowest and the highest value. Values that `vmap` hides count as within any range."""
    return readable_range(values) or (math.nan, math.nan)

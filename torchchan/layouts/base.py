"""What every layout provides, and the users that all of them drop."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from .._core import checks, random
from .._core.editable import Editable, Rule, rule
from .._core.geometry import TWO_PI
from .._core.module import Module
from ..drops.topology import MAX_LINKS, Extent, Topology
from ..scenarios.base import Deployment, Scenario

WALKING = 3 / 3.6
FLOOR_HEIGHT = 3.0
_MOST_FLOORS = {"ground": 1, "urban": 8, "high-rise": 30, "suburban": 5}

Range = float | tuple[float, float]
speeds = rule(checks.interval, "m/s", 0, 1e4)
_share = rule(checks.number, "(a share)", 0, 1, scale="e-2")

# The arguments that replace a field of the scenario's deployment.
_DEPLOYMENT: Mapping[str, Rule] = {
    "isd": rule(checks.number, "m", 1.0, 1e5),
    "bs_height": rule(checks.number, "m", 0.1, 1e5),
    "min_distance": rule(checks.number, "m", 0.0, 1e5),
    "ut_height": rule(checks.number, "m", 0.1, 1e5),
    "indoor_share": _share,
    "floors": rule(checks.choice, _MOST_FLOORS),
    "aerial_share": _share,
    "aerial_height": rule(checks.interval, "m", 0.1, 1e5),
}
_ARGUMENTS_ONLY = (*_DEPLOYMENT, "bs_downtilt_deg", "ut_downtilt_deg", "room", "row_spacing")


class Layout(Editable):
    """Draws a `Topology`: step 1 of clause 7.5. Settings that are left out come from the scenario's `deployment`.

    To define your own, subclass this and override `forward`.

    Args:
        num_ut: users per sample.
        speed: in m/s, one value or a `(lowest, highest)` range. Users move horizontally in any direction.
        outdoor_speed: likewise for outdoor users, if it differs. Table 7.2-5 has 40 km/h for SMa's users in cars.
        isd: the distance between sites in m.
        bs_height: in m.
        min_distance: the least horizontal distance from a site to a user, in m.
        indoor_share: the share of users in buildings.
        floors: how those are spread over floors: "ground", "urban" (4 to 8 floors), "high-rise" (3D-UMa-H: half of
            them are in buildings of 20 to 30, which `HexagonalGrid` also places) or "suburban" (Table 7.2-5).
        ut_height: on the ground floor, in m.
        bs_downtilt_deg: the mechanical downtilt.
        ut_downtilt_deg: that of users, whose bearing is uniform.
        los: true or false forces the LOS state of every link.
        aerial_share: the share of users who are drones: by default all under `UMaAV`, `UMiAV` and `RMaAV`, and
            otherwise none. The others are on the ground, where `indoor_share` divides them.
        aerial_height: of drones in m, one value or a range over which they are uniform; 1.5 to 300 m by default.
            Where all users are drones, `ut_height` sets it too.
        aerial_speed: of drones in m/s, if it differs from `outdoor_speed`.

    Attributes:
        bs_downtilt, ut_downtilt: in radians. These, `num_ut`, `los` and the speeds may be assigned at any time.

    Example:
        >>> class Upstairs(tc.SingleSector):
        ...     def forward(self, batch_size, scenario, *, generator=None):
        ...         topology = super().forward(batch_size, scenario, generator=generator)
        ...         return topology.replace(ut_position=topology.ut_position + torch.tensor([0, 0, 3]))
        >>> float(Upstairs(indoor_share=0)(1, tc.UMa(3.5e9)).ut_position[0, 0, 2])
        4.5
    """

    _rules: ClassVar = {
        "num_ut": rule(checks.count, 1, MAX_LINKS),
        "speed": speeds,
        "aerial_speed": rule(speeds, optional=True),
        "los": rule(checks.instance, bool, "True", optional=True),
        "bs_downtilt": rule(checks.number, "radians", -math.pi / 2, math.pi / 2),
        "ut_downtilt": rule(checks.number, "radians", -math.pi, math.pi),
    }
    speed: tuple[float, float]
    aerial_speed: tuple[float, float] | None

    def __init__(
        self,
        num_ut: int = 1,
        speed: float | tuple[float, float] = WALKING,
        *,
        outdoor_speed: float | tuple[float, float] | None = None,
        isd: float | None = None,
        bs_height: float | None = None,
        min_distance: float | None = None,
        indoor_share: float | None = None,
        floors: str | None = None,
        ut_height: float | None = None,
        bs_downtilt_deg: float = 0.0,
        ut_downtilt_deg: float = 0.0,
        los: bool | None = None,
        aerial_share: float | None = None,
        aerial_height: float | tuple[float, float] | None = None,
        aerial_speed: float | tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        self.num_ut, self.speed, self.los = num_ut, speeds("speed", speed), los
        self.outdoor_speed = outdoor_speed
        self.aerial_speed = aerial_speed  # type: ignore[assignment]
        self.bs_downtilt = math.radians(checks.number("bs_downtilt_deg", bs_downtilt_deg, "degrees", -90, 90))
        self.ut_downtilt = math.radians(checks.number("ut_downtilt_deg", ut_downtilt_deg, "degrees", -180, 180))
        given = (isd, bs_height, min_distance, ut_height, indoor_share, floors, aerial_share, aerial_height)
        self._settings: dict[str, Any] = {
            name: check(name, value)
            for (name, check), value in zip(_DEPLOYMENT.items(), given, strict=True)
            if value is not None
        }

    def __setattr__(self, name: str, value: Any) -> None:
        built_in = type(self).__module__.startswith("torchchan.")  # A user's subclass may use any name for itself.
        if built_in and name in _ARGUMENTS_ONLY:
            kind = type(self).__name__
            raise AttributeError(f"{kind}.{name} cannot be assigned. Make a new {kind}({name}=...) and a new sampler.")
        own = not built_in and isinstance(value, Tensor)
        (Module if own else Editable).__setattr__(self, name, value)

    @property
    def outdoor_speed(self) -> tuple[float, float]:
        """The `(lowest, highest)` speed of outdoor users in m/s. Until it is set, it follows `speed`."""
        return self._outdoor_speed or self.speed

    @outdoor_speed.setter
    def outdoor_speed(self, value: Range | None) -> None:
        self._outdoor_speed = None if value is None else speeds("outdoor_speed", value)

    @property
    def num_bs(self) -> int:
        """The length of the topology's bs axis."""
        return 1

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        """Draw independent networks.

        Args:
            batch_size: how many.
            scenario: its `deployment` gives what the layout's arguments leave open.
            generator: the source of randomness; by default PyTorch's global one.

        Returns:
            A topology of shape `(batch_size, num_bs, num_ut)`.
        """
        raise NotImplementedError

    @property
    def _speeds(self) -> tuple[float, float]:
        lowest, highest = zip(self.speed, self.outdoor_speed, self.aerial_speed or self.speed, strict=True)
        return min(lowest), max(highest)

    def _deployment(self, scenario: Scenario) -> Deployment:
        given = self._settings
        deployment = scenario.deployment._replace(**given) if given else scenario.deployment
        if deployment.aerial_share < 1:
            return deployment
        if "ut_height" in given and "aerial_height" not in given:
            deployment = deployment._replace(aerial_height=(deployment.ut_height, deployment.ut_height))
        return deployment._replace(indoor_share=0.0, floors="ground")

    def _check_users(self, deployment: Deployment) -> None:
        """Refuse settings for a kind of user of which there is none."""
        if deployment.aerial_share == 1 and self._settings.get("indoor_share"):
            raise ValueError("indoor_share is for users on the ground, and all are drones. Pass aerial_share below 1.")
        own = "aerial_height" in self._settings or self.aerial_speed is not None
        if own and not deployment.aerial_share and "aerial_share" not in self._settings:
            raise ValueError(
                "aerial_height and aerial_speed are for drones, and there are none. Pass aerial_share, or a scenario "
                "such as tc.UMaAV."
            )
        if deployment.aerial_share and deployment.hall is not None and deployment.aerial_height[1] > deployment.hall[2]:
            raise ValueError(f"aerial_height reaches above the ceiling. Pass at most {deployment.hall[2]:g} m.")

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        """The range of horizontal link distances. Raises if the deployment does not fit the layout."""
        return deployment.min_distance, deployment.isd

    def _extent(self, scenario: Scenario) -> Extent:
        deployment = self._deployment(scenario)
        floors = _MOST_FLOORS[deployment.floors] if deployment.indoor_share else 1
        heights = (deployment.ut_height, deployment.ut_height + FLOOR_HEIGHT * (floors - 1))
        if deployment.aerial_share:
            ends = (*deployment.aerial_height, *(heights if deployment.aerial_share < 1 else ()))
            heights = (min(ends), max(ends))
        self._check_users(deployment)
        nearest, farthest = distance = self._distances(deployment)
        gaps = [height - deployment.bs_height for height in heights]
        # Only interfering links reach past the range of TR 36.873's O2I model, as they do in its own calibration.
        return Extent(
            distance,
            heights,
            (deployment.bs_height, deployment.bs_height),
            self._speeds,
            distance_3d=(math.hypot(nearest, max(gaps[0], -gaps[1], 0)), math.hypot(farthest, max(map(abs, gaps)))),
            nlos_distance=None if self.los else distance,
            o2i_distance=(nearest, min(farthest, 2 / 3 * deployment.isd)) if deployment.indoor_share else None,
            forced_nlos=self.los is False,
        )

    def _check_batch(self, batch_size: int) -> None:
        checks.size(
            "The topology's links", (checks.count("batch_size", batch_size), self.num_bs, self.num_ut), MAX_LINKS
        )

    def _topology(
        self, deployment: Deployment, x: Tensor, y: Tensor, generator: torch.Generator | None, **fields: Any
    ) -> Topology:
        """Users at (x, y) [B, ut], with the heights and motion of TR 36.873 Table 6-1, among the BSs in `fields`."""
        inside, kind, storeys, storey, pace, heading, bearing = random.uniform((7, *x.shape), x, generator).unbind()
        indoor = inside < deployment.indoor_share
        if deployment.floors == "ground":
            height = torch.full_like(x, deployment.ut_height)
        else:
            if deployment.floors == "suburban":
                fields["commercial"] = commercial = kind < 0.1
                floors = torch.where(commercial, 5, 2)
            else:
                floors = (4 + 5 * storeys).floor()
                if deployment.floors == "high-rise":
                    floors = torch.where(kind < 0.5, floors, 20 + (11 * storeys).floor())
            height = deployment.ut_height + FLOOR_HEIGHT * (storey * floors * indoor).floor()
        speed = random.between(self.speed, pace)
        if self.outdoor_speed != self.speed:
            speed = torch.where(indoor, speed, random.between(self.outdoor_speed, pace))
        in_car = ~indoor
        if deployment.aerial_share:
            chance, level = random.uniform((2, *x.shape), x, generator).unbind()
            drone = chance < deployment.aerial_share
            height = torch.where(drone, random.between(deployment.aerial_height, level), height)
            speed = torch.where(drone, random.between(self.aerial_speed or self.outdoor_speed, pace), speed)
            indoor, in_car = indoor & ~drone, in_car & ~drone

        if self.los is not None:
            fields["los"] = indoor.new_full((len(x), fields["bs_position"].shape[1], x.shape[1]), self.los)
        heading, zero = TWO_PI * heading, torch.zeros_like(x)
        return Topology(
            ut_position=torch.stack((x, y, height), -1),
            ut_orientation=torch.stack((TWO_PI * bearing, torch.full_like(x, self.ut_downtilt), zero), -1),
            ut_velocity=torch.stack((speed * heading.cos(), speed * heading.sin(), zero), -1),
            indoor=indoor,
            in_car=in_car if deployment.in_car else None,
            validate=False,
            **fields,
        )

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in {"num_ut": self.num_ut, **self._settings}.items())


def stations(x: Tensor, y: Tensor, height: float, bearing: Tensor, downtilt: float) -> dict[str, Any]:
    """A topology's `bs_position` and `bs_orientation`, for x [B, bs] and values that broadcast to it."""
    return {
        "bs_position": torch.stack((x, y.expand_as(x), torch.full_like(x, height)), -1),
        "bs_orientation": torch.stack((bearing.expand_as(x), torch.full_like(x, downtilt), torch.zeros_like(x)), -1),
    }

"""Scenes drawn from the layout of a communication network, as clause 7.9.1 has it."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._core import random
from ..._core.geometry import TWO_PI
from ..._core.record import take
from ...layouts.base import WALKING, Layout
from ...scenarios.base import Scenario
from .scene import Group, Scene, scene_of
from .target import Target


def check_layout(layout: Layout, scenario: Scenario, transmitter: str, receiver: str | None) -> None:
    """Refuse a layout whose settings a scene would ignore, or that lacks the stations."""
    ends = {transmitter, receiver} - {None}
    layout._extent(scenario)
    if layout._settings.get("indoor_share"):
        raise ValueError("The layout has an indoor_share, but clause 7.9 has no O2I links to targets. Leave it out.")
    if "uav" in ends and layout._deployment(scenario).aerial_share < 1:
        raise ValueError("The layout's users must all be drones, to carry a 'uav' station. Leave aerial_share out.")
    unused = {}
    if "uav" not in ends:
        unused = {"aerial_height": "aerial_height" in layout._settings, "aerial_speed": layout.aerial_speed is not None}
    if ends == {"bs"}:
        unused["ut_height"] = "ut_height" in layout._settings
        unused |= {key: getattr(layout, key) != (WALKING, WALKING) for key in ("speed", "outdoor_speed")}
    if name := next((key for key, given in unused.items() if given), ""):
        raise ValueError(
            f"The layout's {name} is for users that are stations, and there are none such. Leave it out. For the "
            "targets, pass tc.Target(height=..., speed=...)."
        )
    if layout.num_ut > 1 and (ends == {"bs"} or receiver is None):
        raise ValueError(
            f"The layout has num_ut={layout.num_ut}, but these stations are not several users. Leave it out. "
            "For several targets, pass tc.Target(count=...)."
        )
    if "bs" in ends and len(ends) > 1 and getattr(layout, "wrap", None) is not None:
        raise ValueError(
            "Clause 7.9.4 treats each wrap-around copy as a station of its own. Give the layout wrap=None."
        )
    if transmitter == receiver == "bs" and (layout.num_bs == 1 or getattr(layout, "num_sites", None) == 1):
        raise ValueError(
            "Sensing from one BS to another needs two sites. Pass tc.HexagonalGrid(), tc.IndoorOffice() or the like."
        )


def count_stations(layout: Layout, transmitter: str, receiver: str | None) -> tuple[int, int]:
    """How many transmitters and receivers `draw_scene` places."""
    if receiver is None or transmitter == receiver == "bs":
        return 1, 1
    tx, rx = (layout.num_bs if end == "bs" else layout.num_ut for end in (transmitter, receiver))
    return tx, rx


def draw_scene(
    layout: Layout,
    scenario: Scenario,
    targets: Sequence[Target],
    transmitter: str,
    receiver: str | None,
    batch: int,
    generator: torch.Generator | None,
) -> Scene:
    """Targets where the layout would drop users, and stations among its BSs and users."""
    network = layout(batch, scenario, generator=generator)
    bs_velocity = torch.zeros_like(network.bs_position) if network.bs_velocity is None else network.bs_velocity
    every_bs = Group(network.bs_position, bs_velocity, network.bs_orientation)
    placed = [_targets(target, layout, scenario, batch, generator) for target in targets]
    found = Group.joined(placed) if placed else None

    if transmitter == "bs" and receiver in (None, "bs"):
        place = (network.ut_position if found is None else found.position)[:, :1]
        first = _nearest(every_bs, place)
        return scene_of(first, found, None if receiver is None else _nearest(every_bs, place, first), layout.los)

    def stations(end: str) -> Group:
        if end == "bs":
            return every_bs
        users = layout(batch, scenario, generator=generator)
        position, velocity = users.ut_position, users.ut_velocity
        if end == "ut":
            height = torch.full_like(position[..., 2:], layout._deployment(scenario).ut_height)
            position = torch.cat((position[..., :2], height), -1)
            if layout.aerial_speed is not None or layout.outdoor_speed != layout.speed:  # Not a drone's, nor indoors
                pace, turn = random.uniform((2, *position.shape[:2]), velocity, generator).unbind()
                speed, heading = random.between(layout.outdoor_speed, pace), TWO_PI * turn
                velocity = torch.stack((speed * heading.cos(), speed * heading.sin(), torch.zeros_like(speed)), -1)
        return Group(position, velocity, users.ut_orientation)

    return scene_of(stations(transmitter), found, None if receiver is None else stations(receiver), layout.los)


def _targets(
    target: Target, layout: Layout, scenario: Scenario, batch: int, generator: torch.Generator | None
) -> Group:
    networks = math.ceil(target.count / layout.num_ut)
    places = layout(batch * networks, scenario, generator=generator).ut_position.reshape(batch, -1, 3)
    x, y, _ = places[:, : target.count].unbind(-1)
    level, pace, climb, turn = random.uniform((4, *x.shape), x, generator).unbind()
    speed, heading, zero = random.between(target.speed, pace), TWO_PI * turn, torch.zeros_like(x)
    return Group(
        torch.stack((x, y, random.between(target._heights, level)), -1),
        torch.stack((speed * heading.cos(), speed * heading.sin(), random.between(target.vertical_speed, climb)), -1),
        torch.stack((heading, zero, zero), -1),
    )


def _nearest(stations: Group, place: Tensor, taken: Group | None = None) -> Group:
    """Of the site nearest to `place` [B, 1, 3], the sector that faces it best. The site of `taken` is passed over."""
    x, y, _ = (place - stations.position).detach().unbind(-1)
    distance, bearing = torch.hypot(x, y), stations.orientation[..., 0]
    if taken is not None:
        distance = distance.masked_fill((stations.position == taken.position).all(-1), math.inf)
    ahead = x * bearing.cos() + y * bearing.sin()
    index = ahead.masked_fill(distance > distance.amin(1, keepdim=True), -math.inf).argmax(1, keepdim=True)
    return Group(*(take(value, index, 1) for value in stations))

"""Blockage, clause 7.6.4. It attenuates rays and leaves the LOS state as it is."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .. import functional
from .._core import checks
from .._core.editable import rule
from .._core.geometry import NUDGE, SPEED_OF_LIGHT, TWO_PI, angles_of, wrap
from .._core.random import between
from ..antennas.view import View
from ..drops.drop import Drop
from .base import Option, attenuate, direct_distance
from .context import DropContext, floor_number
from .randomness import RandomVariable

# Table 7.6.4.1-1, in degrees: the centre and span in azimuth, then in zenith.
SELF_BLOCKING = {"portrait": (260, 120, 100, 80), "landscape": (40, 160, 110, 75)}
_SELF_BLOCKING_DB = 30
_MAX_BLOCKERS = 1024
_CACHED_TERMS = 2**18
"""A CPU takes screens in groups of about this many ray and screen pairs, which its caches hold."""


class BlockageA(Option):
    """Model A: angular regions around each user attenuate the clusters that arrive through them.

    With `SpatialConsistency` or `Mobility`, neighbours see similar blockers.

    Args:
        num_blockers: besides the user's own body.
        self_blocking: how the device is held, "portrait" or "landscape"; None leaves the body out.
        speed: of the blockers in m/s. With `Mobility`, it sets their correlation time (7.6-28).
    """

    stage = "blockage"
    since = "38.900"
    needs = ("blockers",)
    _rules: ClassVar = {
        "num_blockers": rule(checks.count, 0, _MAX_BLOCKERS),
        "self_blocking": rule(checks.choice, SELF_BLOCKING, optional=True),
        "speed": rule(checks.number, "m/s", 0, 1e3),
    }
    _centre = RandomVariable("uniform", "user", name="blocker")
    _size = RandomVariable("uniform", "user", name="blocker_size")

    def __init__(self, num_blockers: int = 4, self_blocking: str | None = None, speed: float = 0.0) -> None:
        super().__init__()
        self.num_blockers, self.self_blocking, self.speed = num_blockers, self_blocking, speed

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        azimuth, zenith = wrap(drop.clusters.aoa), functional.reflect_zenith(wrap(drop.clusters.zoa))
        blockers = context.tables.option_parameters[0].blockers
        assert blockers is not None
        wide, tall, distance = blockers[:3]
        centre, width, height = (value[..., None] for value in self._blockers(context, *blockers[3:]))
        per_radian = math.sqrt(math.pi * distance * context.scenario.carrier_frequency / SPEED_OF_LIGHT)
        across = _region(wrap(azimuth - centre * TWO_PI), between(wide, width).deg2rad(), per_radian)
        along = _region(zenith - math.pi / 2, between(tall, height).deg2rad(), per_radian)
        amplitude = (1 - across * along).log().sum(0).exp()  # (7.6-22)
        if self.self_blocking is not None:
            phi, x, theta, y = map(math.radians, SELF_BLOCKING[self.self_blocking])
            orientation = drop.topology.ut_orientation[:, None, :, None]
            local_zenith, local_azimuth = angles_of(View(zenith, azimuth, orientation).local)
            inside = (wrap(local_azimuth - phi).abs() < x / 2) & ((local_zenith - theta).abs() < y / 2)
            amplitude = torch.where(inside, amplitude * 10 ** (-_SELF_BLOCKING_DB / 20), amplitude)
        return attenuate(drop, amplitude.gather(-1, drop.rays.cluster)[..., None])

    def _blockers(self, context: DropContext, outdoor_distance: float, o2i_distance: float) -> tuple[Tensor, ...]:
        """Each blocker's centre, width and height, uniform on [0, 1): [blocker, B, 1, ut]."""
        # Step d and Table 7.6.4.1-4. Outdoors and each floor have blockers of their own.
        users, indoor, count = context.users, context.state.indoor[:, :1], self.num_blockers
        distance = outdoor_distance + (o2i_distance - outdoor_distance) * indoor.to(self.dtype)
        users = users._replace(layer=(1 + floor_number(users.position[..., 2])) * indoor)
        moving = users if context.times is None else users._replace(time=context.times * self.speed / distance)
        centre = context.random.draw(self._centre, moving, count=count, correlation_distance=distance)
        size = context.random.draw(self._size, users, count=2 * count, correlation_distance=distance)
        return centre, size[:count], size[count:]


class BlockageB(Option):
    """Model B: rectangular screens on the map, which turn to face each ray, diffract it at their four edges.

    Args:
        centres: [screen, 3] in m.
        sizes: (width, height) in m, one pair or [screen, 2]. The TR suggests (0.3, 1.7) for a person and (4.8, 1.4)
            for a vehicle.
        velocities: [screen, 3] in m/s, along which the screens move under `Mobility`.
    """

    stage = "blockage"
    since = "38.900"
    centres: Tensor
    sizes: Tensor
    velocities: Tensor

    def __init__(
        self,
        centres: Sequence[Sequence[float]] | Tensor,
        sizes: Sequence[float] | Sequence[Sequence[float]] | Tensor = (0.3, 1.7),
        velocities: Sequence[Sequence[float]] | Tensor | None = None,
    ) -> None:
        super().__init__()
        centres = checks.tensor("centres", centres, "m", ("screen", 3))
        count = checks.count("the number of centres", len(centres), 1, _MAX_BLOCKERS)
        sizes = checks.tensor("sizes", sizes, "m", (count, 2) if torch.as_tensor(sizes).ndim == 2 else (2,))
        if bool((sizes <= 0).any()):
            raise ValueError("sizes must be positive. Pass (width, height) in m.")
        self._setting("centres", centres, exact=True)
        self._setting("sizes", sizes)
        still = torch.zeros(count, 3)
        self._setting(
            "velocities", still if velocities is None else checks.tensor("velocities", velocities, "m/s", (count, 3))
        )

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        return self._block(drop, context.times)

    def forward(self, drop: Drop) -> Drop:
        """Attenuate any drop whose path 0 is the direct one, such as CDL-E's, with its bands and snapshots."""
        if drop.snapshots is None:
            blocked = self._block(drop, None)
        else:
            blocked = drop.replace(snapshots=self._block(drop._current(), drop.times.reshape(-1, 1, 1)))
        return blocked.replace(bands=tuple(self(band) for band in drop.bands))

    def _block(self, drop: Drop, times: Tensor | None) -> Drop:
        per_root = (drop.carrier_frequency * (math.pi / SPEED_OF_LIGHT)).sqrt().to(self.dtype).view(-1, 1, 1, 1, 1)
        centres = self.centres[:, None, None, None]
        if times is not None:
            centres = centres + self.velocities.to(self.dtype)[:, None, None, None] * times[..., None]
        offsets = (centres - drop.topology.ut_position[:, None]).to(self.dtype)[
            ..., None, None, :
        ]  # [screen, B, 1, ut, 1, 1, 3]
        sizes = self.sizes.to(self.dtype).expand(len(offsets), 2)[:, None, None, None, None, None]
        screens = (*offsets.unbind(-1), *sizes.unbind(-1))
        checks.size("The blockage terms", (len(offsets), *drop.rays.aoa.shape))

        def passed(zenith: Tensor, azimuth: Tensor, span: Tensor | None) -> Tensor:
            ray = zenith.sin(), zenith.cos(), azimuth.sin(), azimuth.cos()
            grouped = zenith.is_cpu and not torch.compiler.is_compiling()
            together = max(1, _CACHED_TERMS // max(1, zenith.numel())) if grouped else len(offsets)
            groups = zip(*[part.split(together) for part in screens], strict=True)
            return functools.reduce(torch.mul, (past(group, ray, span) for group in groups))

        def past(group: tuple[Tensor, ...], ray: tuple[Tensor, ...], span: Tensor | None) -> Tensor:
            (x, y, z, width, height), (sin, cos, side, level) = group, ray
            ahead = x * level + y * side
            reach = ahead * sin + z * cos
            top = _screen(y * level - x * side, width, ahead, None if span is None else span * sin, per_root)
            profile = _screen(ahead * cos - z * sin, height, reach, span, per_root)
            between_ends = reach > 0 if span is None else (reach > 0) & (reach < span)
            return (1 - top * profile * between_ends).prod(0)  # (7.6-29)

        zenith, azimuth = drop.rays.zoa, drop.rays.aoa
        direct = passed(zenith[..., :1, :], azimuth[..., :1, :], direct_distance(drop)[..., None])
        return attenuate(drop, torch.cat((direct, passed(zenith[..., 1:, :], azimuth[..., 1:, :], None)), -2))


def _region(offset: Tensor, span: Tensor, per_radian: float) -> Tensor:
    """F_1 + F_2 of (7.6-23) for a cluster `offset` radians from a blocker's centre, and 0 beyond its span."""
    inside = torch.stack((span / 2 - offset, span / 2 + offset)).clamp(-1.5, 1.5)
    # This is sqrt(1 / cos - 1) with the signs of Table 7.6.4.1-3.
    root = (inside / 2).sin() * (2 / inside.cos()).sqrt()
    return (root * (math.pi / 2 * per_radian)).atan().sum(0) * (offset.abs() < span) / math.pi


def _screen(offset: Tensor, size: Tensor, reach: Tensor, span: Tensor | None, per_root: Tensor) -> Tensor:
    """F_1 + F_2 of (7.6-30) in one view. The screen's centre is `reach` along the ray and `offset` beside it.

    An edge that is s inside the screen lengthens a leg r by s^2 / (hypot(s, r) + r), so its root takes the sign of s.
    """
    inside = torch.stack((size / 2 - offset, size / 2 + offset))
    square = inside * inside

    def detour(leg: Tensor) -> Tensor:
        leg = leg.clamp(min=NUDGE)
        return (square + leg * leg).sqrt() + leg

    weight = detour(reach).rsqrt() if span is None else (1 / detour(reach) + 1 / detour(span - reach)).sqrt()
    return (inside * weight * (math.pi / 2 * per_root)).atan().sum(0) / math.pi

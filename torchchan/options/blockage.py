"""Blockage, clauses 7.6.4 and 7.6.14.1.2. It attenuates rays and leaves the LOS state as it is."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .. import functional
from .._core import checks
from .._core.editable import rule
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, angles_of, wrap
from .._core.random import between
from ..antennas.view import View
from ..drops.drop import Drop
from ..functional.screens import screen_amplitude, screens_at_once
from .base import Option, attenuate, direct_distance
from .context import DropContext, floor_number
from .randomness import RandomVariable

# Table 7.6.4.1-1, in degrees: the centre and span in azimuth, then in zenith.
SELF_BLOCKING = {"portrait": (260, 120, 100, 80), "landscape": (40, 160, 110, 75)}
_SELF_BLOCKING_DB = 30
_MAX_BLOCKERS = 1024


class BlockageA(Option):
    """Model A: angular regions around each user attenuate the clusters that arrive through them.

    With `SpatialConsistency` or `Mobility`, neighbours see similar blockers.

    Args:
        num_blockers: besides the user's own body.
        self_blocking: how the device is held, "portrait" or "landscape"; None leaves the body out.
        speed: of the blockers in m/s. With `Mobility`, it sets their correlation time (7.6-28).

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(28e9), options=[tc.BlockageA(4, self_blocking="portrait")])
        >>> float(sampler(100).rays.power.sum((-2, -1)).min()) < 0.5  # Without blockage, each link has about 1.
        True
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
        azimuth, zenith = drop.clusters.aoa, functional.reflect_zenith(wrap(drop.clusters.zoa))
        blockers = context.tables.option_parameters[0].blockers
        assert blockers is not None
        wide, tall, distance = blockers[:3]
        centre, width, height = (value[..., None] for value in self._blockers(context, *blockers[3:]))
        per_radian = math.sqrt(math.pi * distance * context.scenario.carrier_frequency / SPEED_OF_LIGHT)
        offsets = torch.broadcast_tensors(wrap(azimuth - centre * TWO_PI), zenith - math.pi / 2)
        spans = torch.stack((between(wide, width), between(tall, height))).deg2rad()
        across, along = _region(torch.stack(offsets), spans, per_radian).unbind()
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


class _Screens(Option):
    """Rectangular screens on the map: step a of clause 7.6.4.2."""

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

    def _offsets(self, origin: Tensor, times: Tensor | None) -> Tensor:
        """From `origin` [B, bs, ut, 3] to the centres, [screen, B, bs, ut, 3] in m."""
        centres = self.centres[:, None, None, None]
        if times is not None:
            centres = centres + self.velocities.to(self.dtype)[:, None, None, None] * times[..., None]
        return (centres - origin).to(self.dtype)


class BlockageB(_Screens):
    """Model B: rectangular screens on the map, which turn to face each ray, diffract it at their four edges.

    Args:
        centres: `[screen, 3]` in m.
        sizes: (width, height) in m, one pair or `[screen, 2]`. The TR suggests (0.3, 1.7) for a person and (4.8, 1.4)
            for a vehicle.
        velocities: `[screen, 3]` in m/s, along which the screens move under `Mobility`.

    Example:
        >>> van = tc.BlockageB(centres=[[45.0, 0.0, 1.5]], sizes=(4.8, 3.0))
        >>> behind = tc.Topology([[[0, 0, 10]]], [[[50, 0, 1.5]]], los=True)
        >>> drop = tc.ChannelSampler(tc.UMi(28e9), options=[van])(behind)
        >>> float(drop.rays.power[..., 0, 0]) < 0.1  # The LOS ray
        True
    """

    stage = "blockage"
    since = "38.900"

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        return self._block(drop, context.times, context.random.faster(ray_amplitudes))

    def forward(self, drop: Drop) -> Drop:
        """Attenuate any drop whose path 0 is the direct one, such as CDL-E's, with its bands and snapshots."""
        if drop.snapshots is None:
            blocked = self._block(drop, None, ray_amplitudes)
        else:
            blocked = drop.replace(snapshots=self._block(drop._current(), drop.times.reshape(-1, 1, 1), ray_amplitudes))
        return blocked.replace(bands=tuple(self(band) for band in drop.bands))

    def _block(self, drop: Drop, times: Tensor | None, amplitudes: Callable[..., Tensor]) -> Drop:
        wavelength = (SPEED_OF_LIGHT / drop.carrier_frequency).to(self.dtype)
        offsets = self._offsets(drop.topology.ut_position[:, None], times)
        sizes = self.sizes.to(self.dtype).expand(len(offsets), 2)
        checks.size("The blockage terms", (len(offsets), *drop.rays.aoa.shape))
        distance = direct_distance(drop)[..., 0]
        return attenuate(drop, amplitudes(drop.rays.zoa, drop.rays.aoa, offsets, sizes, wavelength, distance))


def ray_amplitudes(
    zenith: Tensor, azimuth: Tensor, offsets: Tensor, sizes: Tensor, wavelength: Tensor, distance: Tensor
) -> Tensor:
    """(7.6-29): what all screens together leave of each ray's amplitude.

    Args:
        zenith: of arrival, `[B, bs, ut, path, ray]` in radians, like `azimuth`.
        offsets: from the user to each screen's centre, `[screen, B, bs, ut, 3]` in m.
        sizes: `[screen, 2]` in m.
        wavelength: `[B]` in m.
        distance: the length of path 0, which is the direct one, `[B, bs, ut]` in m.
    """
    offsets, sizes = offsets[..., None, None, :], sizes[:, None, None, None, None, None]
    wavelength = wavelength.view(-1, 1, 1, 1, 1)

    def passed(zenith: Tensor, azimuth: Tensor, span: Tensor | None) -> Tensor:
        together = screens_at_once(zenith.numel(), zenith)
        groups = zip(offsets.split(together), sizes.split(together), strict=True)
        terms = (screen_amplitude(*group, zenith, azimuth, wavelength, span).prod(0) for group in groups)
        return functools.reduce(torch.mul, terms)

    direct = passed(zenith[..., :1, :], azimuth[..., :1, :], distance[..., None, None])
    return torch.cat((direct, passed(zenith[..., 1:, :], azimuth[..., 1:, :], None)), -2)


class ArrayBlockage(_Screens):
    """Clause 7.6.14.1.2: screens near a BS shade some elements of its array more than others.

    The layer works out the knife-edge loss (7.6-52) of each ray at each element, so the cost grows with elements
    times screens. Under wrap-around, the screens around a site move with each copy of it.

    Args:
        centres: `[screen, 3]` in m, on the map.
        sizes: (width, height) in m, one pair or `[screen, 2]`. The TR suggests (2.4, 3.6) for a billboard, (0.4, 0.8)
            for a street lamp, (0.3, 3) for a pillar and (50, 20) for a building.
        velocities: `[screen, 3]` in m/s, along which the screens move under `Mobility`.
        building_edges: for all screens or for each, whether only one edge diffracts. That is the nearest way around.

    Example:
        >>> billboard = tc.ArrayBlockage([[5.0, 1.2, 10.0]], sizes=(2.4, 3.6))
        >>> sampler = tc.ChannelSampler(tc.UMi(7e9), options=[billboard])
        >>> layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12, num_symbols=1), tc.PanelArray(1, 64))
        >>> layer.response(sampler(2)).shape
        torch.Size([2, 1, 64, 1, 1, 1, 12])
    """

    stage = "visibility"
    since = "38.901-v19"
    building_edges: Tensor

    def __init__(
        self,
        centres: Sequence[Sequence[float]] | Tensor,
        sizes: Sequence[float] | Sequence[Sequence[float]] | Tensor = (0.3, 1.7),
        velocities: Sequence[Sequence[float]] | Tensor | None = None,
        building_edges: bool | Sequence[bool] = False,
    ) -> None:
        super().__init__(centres, sizes, velocities)
        count = len(self.centres)
        flags = [building_edges] * count if isinstance(building_edges, bool) else building_edges
        if len(checks.instances("building_edges", flags, bool, "True")) != count:
            raise ValueError(f"building_edges has {len(flags)} entries. Pass one for each of the {count} centres.")
        self._constant("building_edges", flags)

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        checks.size("The screens of all links", (*drop.shape, len(self.centres), 6))
        offsets = self._offsets(drop.per_link(drop.topology.bs_position), context.times).movedim(0, -2)
        shapes = torch.cat((self.sizes.expand(len(self.centres), 2), self.building_edges[:, None]), -1).to(self.dtype)
        screens = torch.cat(torch.broadcast_tensors(offsets, shapes), -1)
        return drop.replace(bs_screens=screens.expand(*drop.shape, -1, -1))


def _region(offset: Tensor, span: Tensor, per_radian: float) -> Tensor:
    """F_1 + F_2 of (7.6-23) for a cluster `offset` radians from a blocker's centre, and 0 beyond its span."""
    inside = torch.stack((span / 2 - offset, span / 2 + offset)).clamp(-1.5, 1.5)
    # This is sqrt(1 / cos - 1) with the signs of Table 7.6.4.1-3.
    root = (inside / 2).sin() * (2 / inside.cos()).sqrt()
    return (root * (math.pi / 2 * per_radian)).atan().sum(0) * (offset.abs() < span) / math.pi

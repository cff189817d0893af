"""Clause 7.9.4.2: the background of a monostatic radar, made of the channels to three reference points."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._core import random
from ..._core.geometry import SPEED_OF_LIGHT, TWO_PI
from ..._core.module import Module
from ...options.base import Option
from ...options.propagation import AbsoluteDelay
from ...scenarios.base import Scenario
from ...scenarios.tables import sensing
from .cases import Reference, UserToReferencePoint
from .legs import Hop, Leg
from .scene import Group

NUM_POINTS = 3
_TRIES = 6
"""Of a Gamma draw. Each fails less than one time in twenty."""


class ReferencePoints(Module):
    """Draws the monostatic background of a station of the kind `station`: "bs", "ut" or "uav"."""

    def __init__(self, scenario: Scenario, station: str, options: Sequence[Option]) -> None:
        super().__init__()
        self.family, self.station = scenario._family, station
        if self.family not in sensing.REFERENCE_POINTS["bs"]:
            raise ValueError(
                f"Clause 7.9.4.2 has a monostatic background for {', '.join(sensing.REFERENCE_POINTS['bs'])}, not for "
                f"{self.family}. Pass background=False, or a receiver."
            )
        model = Reference(scenario) if station == "bs" else UserToReferencePoint(scenario)
        self.leg = Leg(model, [*options, AbsoluteDelay()], ("bs", "ut"))

    def forward(self, radar: Group, generator: torch.Generator | None) -> Hop:
        """Steps 2 to 4: the links [B, 1, point], whose rays return the way that they left."""
        points, nearest = self.points(radar, generator)
        hop = self.leg(radar, points, False, generator)
        rays = hop.rays.map(lambda values: values[..., 1:])
        azimuth, _, zenith, _ = rays.angles.unbind()
        distance = torch.linalg.vector_norm(points.position - radar.position, dim=-1).to(self.dtype)
        least = 0.0 if self.station == "uav" else sensing.LEAST_ZENITH_DEG.get(self.family, 0.0)
        rays = rays._replace(
            delay=rays.delay - (torch.minimum(distance, nearest) / SPEED_OF_LIGHT)[:, None, :, None],
            angles=torch.stack((azimuth, azimuth, zenith, zenith)),
            amplitude=rays.amplitude * (zenith >= math.radians(least)),
        )
        return hop._replace(rays=rays, specular=0)

    def points(self, radar: Group, generator: torch.Generator | None) -> tuple[Group, Tensor]:
        """Step 2: the points, and the distance [B, 1] in m that step 4 takes off their delays."""
        x, y, z = radar.position.unbind(-1)
        height = z.to(self.dtype)
        if self.station == "uav":
            table = sensing.aerial_reference_points(self.family, height.clamp(1.5, 300))
        else:
            table = sensing.REFERENCE_POINTS[self.station][self.family]
        zero = height.new_zeros(len(height), NUM_POINTS)
        alpha_d, beta_d, c_d, alpha_h, beta_h, c_h = (zero + value for value in table)
        d2d, level = gamma(alpha_d, generator) / beta_d + c_d, gamma(alpha_h, generator) / beta_h + c_h
        thirds = torch.arange(NUM_POINTS, device=self.device, dtype=self.dtype) / NUM_POINTS
        azimuth = TWO_PI * (random.uniform(height.shape, height, generator) + thirds)
        position = torch.stack((x + d2d * azimuth.cos(), y + d2d * azimuth.sin(), level.to(x.dtype)), -1)
        points = Group(position, radar.velocity.expand_as(position), radar.orientation.expand_as(position))
        return points, torch.hypot(c_d, c_h - height)[:, :1]


def gamma(shape: Tensor, generator: torch.Generator | None) -> Tensor:
    """Gamma draws of rate 1. PyTorch's own take no generator, so this is the method of Marsaglia and Tsang.

    It draws for `shape` + 1, which a power of a uniform draw then lowers, so that shapes below 1 work too.
    """
    d = shape[..., None] + 2 / 3
    normal = random.normal((*shape.shape, _TRIES), shape, generator)
    chance, lowering = (1 - random.uniform((2, *normal.shape), shape, generator)).unbind()
    cube = (1 + normal / (9 * d).sqrt()).clamp(min=1e-6) ** 3
    accepted = chance.log() < normal.square() / 2 + d * (1 - cube + cube.log())
    first = accepted.byte().argmax(-1, keepdim=True)
    return (d * cube.gather(-1, first))[..., 0] * lowering[..., 0] ** (1 / shape)

"""Clause 7.9.5.2: walls of known place, the type-2 environment objects, and the rays that they reflect."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..._core import checks
from ..._core.geometry import NEPER, NUDGE, SPEED_OF_LIGHT, angles_of, phasor, squared
from ..._core.module import Module
from ...drops.drop import Drop
from ...functional import distance_phase
from ...options.ground import MATERIALS, check_material, permittivity, reflection
from ...scenarios.base import LinkGeometry, Scenario
from .bundle import Bundle


class Facade(Module):
    """An upright rectangular wall that reflects on both sides: a type-2 environment object of clause 7.9.5.2.

    It adds a specular ray to each link between a station and a target, and to a bistatic background, if the point of
    reflection lies on it. It blocks nothing, which is the TR's option 2. The arguments cannot be assigned later.

    Args:
        start: (x, y) of one end, in m.
        end: (x, y) of the other.
        height: of its top above ground, in m.
        material: a row of Table 7.6.8-1, such as "concrete", "brick" or "metal".

    Example:
        >>> wall = tc.Facade((0, 30), (200, 30), height=20)
        >>> tc.SensingSampler(tc.UMi(28e9), [tc.Target("vehicle")], facades=[wall])(2).shape
        (2, 1, 1)
    """

    _fixed = ("start", "end", "height", "material")

    def __init__(
        self, start: tuple[float, float], end: tuple[float, float], height: float, material: str = "concrete"
    ) -> None:
        super().__init__()
        self.start = tuple(checks.tensor("start", start, "m", (2,)).tolist())
        self.end = tuple(checks.tensor("end", end, "m", (2,)).tolist())
        if math.dist(self.start, self.end) < 1e-3:
            raise ValueError(f"start={start} and end={end} are one point. Pass the two ends of the wall, in m.")
        self.height = checks.number("height", height, "m", 0.01, 1e4)
        self.material = checks.choice("material", material, MATERIALS)

    def extra_repr(self) -> str:
        return f"{self.start}, {self.end}, height={self.height:g}, material={self.material!r}"


class Reflections(Module):
    """Steps A and B of clause 7.9.5.2, for several walls."""

    walls: Tensor

    def __init__(self, facades: Sequence[Facade], carrier_frequency: float) -> None:
        super().__init__()
        for facade in facades:
            check_material(facade.material, carrier_frequency / 1e9)
        self.count, self.carrier_frequency = len(facades), carrier_frequency
        self.permittivities = [permittivity(facade.material, carrier_frequency / 1e9) for facade in facades]
        start, end = (np.array([(*getattr(facade, name), 0) for facade in facades]) for name in ("start", "end"))
        length = np.linalg.norm(end - start, axis=1, keepdims=True)
        along = (end - start) / length
        sizes = np.concatenate((length, [[facade.height] for facade in facades], 0 * length), 1)
        self._constant("walls", np.stack((start, along, np.cross(along, (0, 0, 1)), sizes)), exact=True)

    def forward(self, drop: Drop, scenario: Scenario) -> Bundle:
        """One ray [B, bs, ut, wall] for each wall, with no amplitude where it misses."""
        start, along, normal, sizes = self.walls.unbind()
        tx = drop.topology.bs_position[:, :, None, None].double() - start
        rx = drop.topology.ut_position[:, None, :, None].double() - start
        before, after = ((end * normal).sum(-1, keepdim=True) for end in (tx, rx))
        same_side = before * after > 0
        image = tx - 2 * before * normal
        point = image + (rx - image) * torch.where(same_side, before / (before + after).masked_fill(~same_side, 1), 0.5)
        reach = (point * along).sum(-1)  # (7.9.5-1) to (7.9.5-4)
        hits = same_side[..., 0] & (reach >= 0) & (reach <= sizes[:, 0]) & (point[..., 2] <= sizes[:, 1])

        dtype, unfolded = drop.rays.delay.dtype, rx - image
        length = torch.linalg.vector_norm(unfolded, dim=-1).clamp(min=1e-3)  # (7.9.5-5)
        scattered = unfolded / length[..., None]
        ahead = (scattered * normal).sum(-1, keepdim=True)
        incident = scattered - 2 * ahead * normal
        zod, aod = angles_of(incident.to(dtype).movedim(-1, 0))  # (7.9.5-6) to (7.9.5-9)
        zoa, aoa = angles_of(-scattered.to(dtype).movedim(-1, 0))

        # (7.9.5-10). At normal incidence any plane through the ray will do, and the nudge takes the level one.
        plane = torch.linalg.cross(incident, normal.expand_as(incident))
        x, y, z = plane.to(dtype).unbind(-1)
        plane_normal = torch.stack((x, y, z + NUDGE))
        incidence = torch.atan2(plane_normal.square().sum(0).sqrt(), ahead[..., 0].abs().to(dtype))  # (7.9.5-11)
        # (7.9.5-12) and (7.9.5-13) are those of the ground, which a ray meets at a zenith angle past 90 degrees.
        diagonals = [
            reflection(math.pi - angle, value)
            for angle, value in zip(incidence.unbind(-1), self.permittivities, strict=True)
        ]
        parallel, across = torch.stack(diagonals, -2).unbind(-1)
        theta, phi = _components(plane_normal, zod, aod)
        gamma_1 = torch.atan2(-theta, phi)
        theta, phi = _components(plane_normal, zoa, aoa)
        gamma_2 = torch.atan2(theta, -phi)
        out = torch.stack((gamma_2.cos(), gamma_2.sin())), torch.stack((-gamma_2.sin(), gamma_2.cos()))
        into = torch.stack((gamma_1.cos(), gamma_1.sin())), torch.stack((-gamma_1.sin(), gamma_1.cos()))
        matrix = out[0][:, None] * into[0] * parallel + out[1][:, None] * into[1] * across

        # (7.9.4-4) divides by this, which would undo the wall's loss. So the amplitude carries it.
        loss = ((squared(matrix[0, 0]) + squared(matrix[1, 1])) / 2).clamp(min=1e-12).sqrt()

        direct = torch.linalg.vector_norm(drop.los_vector, dim=-1)
        amplitude = (direct * (_excess_loss_db(drop, scenario, direct) * NEPER).exp())[..., None] / length.to(dtype)
        return Bundle(
            delay=(length / SPEED_OF_LIGHT).to(dtype),
            angles=torch.stack((aod, aoa, zod, zoa)),
            amplitude=amplitude * loss * hits,
            matrix=matrix / loss * phasor(distance_phase(unfolded, self.carrier_frequency).to(dtype)),
            speed=torch.zeros_like(amplitude),
        )


def _components(vector: Tensor, zenith: Tensor, azimuth: Tensor) -> tuple[Tensor, Tensor]:
    """Of vectors [3, ...] along the spherical basis vectors theta and phi at these angles."""
    x, y, z = vector.unbind()
    return zenith.cos() * (
        x * azimuth.cos() + y * azimuth.sin()
    ) - z * zenith.sin(), y * azimuth.cos() - x * azimuth.sin()


def _excess_loss_db(drop: Drop, scenario: Scenario, d3d: Tensor) -> Tensor:
    """By how much each link's path loss is above that with LOS. A wall's ray has the latter in either state."""
    topology, d2d = drop.topology, torch.linalg.vector_norm(drop.los_vector[..., :2], dim=-1)
    bs_height, ut_height = topology.bs_position[:, :, None, 2], topology.ut_position[:, None, :, 2]
    clear = torch.ones_like(drop.los)
    link = LinkGeometry(d2d, d3d, d2d, bs_height.to(d3d.dtype), ut_height.to(d3d.dtype), ~clear, torch.zeros_like(d2d))
    return (drop.pathloss_db - scenario.path_loss(link, clear)).masked_fill(drop.los, 0)

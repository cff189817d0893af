"""The explicit ground reflection, clause 7.6.8."""

import math
import warnings
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, angles_of, wrap
from ..drops.drop import Clusters, Drop
from ..functional import distance_phase
from ..scenarios.base import Scenario
from .base import Option, direct_distance
from .context import DropContext

_ELECTRIC_CONSTANT = 8.854187817e-12
# Table 7.6.8-1: (a, b) of the permittivity (7.6-41), (c, d) of the conductivity (7.6-42), and their range in GHz.
MATERIALS = {
    "concrete": (5.31, 0.0, 0.0326, 0.8095, 1, 100),
    "brick": (3.75, 0.0, 0.038, 0.0, 1, 10),
    "plasterboard": (2.94, 0.0, 0.0116, 0.7076, 1, 100),
    "wood": (1.99, 0.0, 0.0047, 1.0718, 0.001, 100),
    "floorboard": (3.66, 0.0, 0.0044, 1.3515, 50, 100),
    "metal": (1.0, 0.0, 1e7, 0.0, 1, 100),
    "very dry ground": (3.0, 0.0, 0.00015, 2.52, 1, 10),
    "medium dry ground": (15.0, -0.1, 0.035, 1.63, 1, 10),
    "wet ground": (30.0, -0.4, 0.15, 1.30, 1, 10),
}


class GroundReflection(Option):
    """Clause 7.6.8: each link with a LOS ray gets the ray that the plane z = 0 reflects, as a last path and cluster.

    Args:
        material: a row of Table 7.6.8-1, such as "concrete", "metal" or "medium dry ground".

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(28e9), options=[tc.GroundReflection("metal")])
        >>> topology = tc.Topology(torch.tensor([[[0.0, 0.0, 10.0]]]), torch.tensor([[[50.0, 0.0, 1.5]]]), los=True)
        >>> round(float(sampler(topology).rays.delay[..., -1]) * 1e9, 2)  # ns after the LOS ray
        1.96
    """

    stage = "extra_rays"
    since = "38.900"
    _rules: ClassVar = {"material": rule(checks.choice, MATERIALS)}

    def __init__(self, material: str = "concrete") -> None:
        super().__init__()
        self.material = material

    def check(self, scenario: Scenario, options: Sequence[Option]) -> None:
        super().check(scenario, options)
        check_material(self.material, scenario._fc)

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        rays, vector, exact = drop.rays, drop.los_vector, context.state.exact_vector
        ut_height = drop.topology.ut_position[:, None, :, 2:]
        exact_image = torch.cat((exact[..., :2], exact[..., 2:] - 2 * ut_height), -1)  # to the user's mirror image
        image = exact_image.to(vector.dtype)
        below = image[..., 2:]
        direct, length = direct_distance(drop), torch.linalg.vector_norm(image, dim=-1, keepdim=True)
        delay = (below.square() - vector[..., 2:].square()) / (length + direct) / SPEED_OF_LIGHT  # (7.6-33), (7.6-34)
        delay = rays.delay[..., :1] + delay
        zenith, azimuth = angles_of(image.movedim(-1, 0))
        angles = torch.stack((azimuth, wrap(azimuth + math.pi), zenith, zenith), -1)[..., None, :]  # (7.6-37a) to (d)

        matrix = reflection(zenith, permittivity(self.material, context.scenario._fc))[..., None, None, :]
        travelled = distance_phase(exact_image, context.scenario.carrier_frequency).to(vector.dtype)
        phase = matrix.angle() + travelled[..., None, None, None]
        first = rays._map(lambda value: value[:, :, :, :1])
        reflected = first.replace(
            delay=delay,
            cluster=torch.full_like(first.cluster, drop.clusters.power.shape[-1]),
            angles=angles[..., None, :].expand_as(first.angles),
            magnitude=first.magnitude * (matrix.abs() * (direct / length)[..., None, None])[..., None],  # (7.6-32)
            phase=phase[..., None].expand_as(first.phase),
        )
        if first.source_distance is not None:
            reflected = reflected.replace(source_distance=first.source_distance * (length / direct)[..., None])
        cluster = Clusters(delay, torch.zeros_like(delay), angles)
        return drop.replace(clusters=drop.clusters._joined(cluster), rays=rays._joined(reflected))


def check_material(material: str, fc: float) -> None:
    """Warn if Table 7.6.8-1 does not have the material at `fc` GHz."""
    low, high = MATERIALS[material][4:]
    if not low <= fc <= high:
        warnings.warn(
            f"The TR gives material={material!r} from {low:g} to {high:g} GHz, not at {fc:g} GHz.",
            checks.ValidityWarning,
            stacklevel=5,
        )


def permittivity(material: str, fc: float) -> complex:
    """(7.6-40): the complex relative permittivity at `fc` GHz."""
    a, b, c, d, *_ = MATERIALS[material]
    return complex(a * fc**b, -c * fc**d / (TWO_PI * fc * 1e9 * _ELECTRIC_CONSTANT))


def reflection(zenith: Tensor, permittivity: complex) -> Tensor:
    """The diagonal of (7.6-35), from (7.6-38) and (7.6-39): [..., 2] for a ray that leaves at `zenith`."""
    cos = zenith.cos()
    root = torch.complex(permittivity.real - zenith.sin().square(), torch.full_like(cos, permittivity.imag)).sqrt()
    scaled = torch.complex(cos * permittivity.real, cos * permittivity.imag)
    return torch.stack(((scaled + root) / (scaled - root), (cos + root) / (root - cos)), -1)

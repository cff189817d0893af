"""Rays that each have a delay of their own, as the links and the echoes of clause 7.9.4 do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...drops.drop import Drop


class Bundle(NamedTuple):
    """The rays of links that run from a near to a far end. The last axis counts the rays.

    Attributes:
        delay: `[..., ray]` in s, from the moment of transmission.
        angles: `[4, ..., ray]` in radians, (near azimuth, far azimuth, near zenith, far zenith).
        amplitude: `[..., ray]`, which is zero in an unused slot.
        matrix: complex `[2, 2, ..., ray]`, the polarisation matrix. Rows are the far end's components.
        speed: `[..., ray]` in m/s, what all but the two ends add to the Doppler term.
    """

    delay: Tensor
    angles: Tensor
    amplitude: Tensor
    matrix: Tensor
    speed: Tensor

    def map(self, change: Callable[[Tensor], Tensor]) -> "Bundle":
        """With every field changed. `change` must count axes from the last."""
        return Bundle(*map(change, self))

    def take(self, index: Tensor) -> "Bundle":
        """The rays `index` [..., n]."""
        return self.map(lambda values: pick(values, index))

    def reversed(self) -> "Bundle":
        """The same rays from the far end to the near one. The axes of the links stay as they are."""
        angles = self.angles.unflatten(0, (2, 2)).flip(1).flatten(0, 1)
        return self._replace(angles=angles, matrix=self.matrix.transpose(0, 1))


def pick(values: Tensor, index: Tensor) -> Tensor:
    """Gather along the last axis, with all others broadcast."""
    shape = torch.broadcast_shapes(values.shape[:-1], index.shape[:-1])
    return values.expand(*shape, -1).gather(-1, index.expand(*shape, -1))


def joined(bundles: Sequence[Bundle]) -> Bundle:
    """The rays of all, one bundle after the other."""
    return bundles[0] if len(bundles) == 1 else Bundle(*(torch.cat(parts, -1) for parts in zip(*bundles, strict=True)))


def bundle_of(drop: Drop, count: int) -> Bundle:
    """A drop's rays [B, bs, ut, ray]: the LOS ray, then `count` slots for the others, with the unused ones last."""
    rays = drop.rays
    magnitude, phase = (part.movedim((-2, -1), (0, 1)).flatten(-2) for part in (rays.magnitude, rays.phase))
    per_path, amplitude = rays.angles.shape[-2], magnitude[0, 0]
    unused = amplitude[..., per_path:] == 0
    # Sub-clusters have paths of their own, so there are more slots than rays.
    scattered = unused.byte().argsort(stable=True)[..., :count] + per_path
    index = torch.nn.functional.pad(scattered, (1, 0))
    magnitude, amplitude = pick(magnitude, index), pick(amplitude, index)
    relative = torch.where(amplitude > 0, magnitude / amplitude.masked_fill(amplitude == 0, 1), 1)
    phase, speed = pick(phase, index), rays.scatterer_speed
    return Bundle(
        delay=pick(rays.delay, index // per_path),
        angles=pick(rays.angles.movedim(-1, 0).flatten(-2), index),
        amplitude=amplitude,
        matrix=torch.complex(relative * phase.cos(), relative * phase.sin()),
        speed=torch.zeros_like(amplitude) if speed is None else pick(speed.flatten(-2), index),
    )

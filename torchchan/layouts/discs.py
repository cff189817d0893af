"""Discs in a hexagonal cell that users keep out of: high-rise buildings, and the surroundings of low-power nodes."""

import math

import torch
from torch import Tensor

from .._core.record import take
from ..scenarios.base import Deployment
from .sector import in_cell

_MOST_COVER = 0.3
_FAILURE = 1e-9


class Discs:
    """`count` discs in each cell, in the coordinates of `in_cell`. Each lies wholly within its cell.

    Args:
        radius: in m.
        clearance: the least distance from the site to a centre, in m.
        what: names the discs in an error.
    """

    def __init__(self, deployment: Deployment, radius: float, clearance: float, count: int, what: str) -> None:
        self.deployment, self.radius = deployment, radius
        # Centres lie in a smaller hexagon, whose near corner is `inset` from the site.
        self.inset = radius * 2 / math.sqrt(3)
        side = deployment.isd / 3
        from_corner = max(math.sqrt(max(clearance**2 - 0.75 * self.inset**2, 0)) - self.inset / 2, 0)
        self.inner = deployment._replace(isd=3 * (side - self.inset), min_distance=from_corner)
        cover = count * math.pi * radius**2 / (1.5 * math.sqrt(3) * side**2 - math.pi * deployment.min_distance**2 / 3)
        if from_corner > side - self.inset or cover > _MOST_COVER:
            raise ValueError(
                f"isd={deployment.isd:g} m leaves no room in a cell for {what} of radius {radius:g} m, at least "
                f"{clearance:g} m from the site. Pass a larger isd."
            )
        self.tries = math.ceil(math.log(_FAILURE) / math.log(max(cover, _FAILURE)))

    def centres(self, shape: tuple[int, ...], like: Tensor, generator: torch.Generator | None) -> tuple[Tensor, Tensor]:
        """Random centres (x, y), each [B, cell, disc]."""
        x, y = in_cell(shape, self.inner, like, generator)
        return x + self.inset, y

    def users_around(
        self, centres: tuple[Tensor, Tensor], cell: Tensor, generator: torch.Generator | None
    ) -> tuple[Tensor, Tensor]:
        """Points (x, y), each [B, ut], uniform in what the discs leave of each user's `cell`."""
        x, y = in_cell((*cell.shape, self.tries), self.deployment, centres[0], generator)
        disc_x, disc_y = (take(centre, cell, 1)[:, :, None] for centre in centres)
        return first_clear(x, y, torch.hypot(x[..., None] - disc_x, y[..., None] - disc_y).amin(-1) >= self.radius)


def first_clear(x: Tensor, y: Tensor, clear: Tensor) -> tuple[Tensor, Tensor]:
    """Rejection sampling with static shapes: the first candidate on the last axis that is `clear`."""
    first = clear.max(-1, keepdim=True).indices
    return x.gather(-1, first)[..., 0], y.gather(-1, first)[..., 0]

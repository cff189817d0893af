"""Delay and angle spreads."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import NUDGE, TWO_PI, wrap
from ..drops.drop import Drop

_DEFINITIONS = ("25.996", "38.901")


class Spreads(NamedTuple):
    """The spreads that a drop's rays have, each `[B, bs, ut]`.

    Attributes:
        ds: the delay spread in s.
        asd, asa: the azimuth spreads of departure (at the BS) and of arrival (at the user), in radians.
        zsd, zsa: the zenith spreads, likewise.
    """

    ds: Tensor
    asd: Tensor
    asa: Tensor
    zsd: Tensor
    zsa: Tensor


def spreads(drop: Drop, definition: str = "25.996") -> Spreads:
    """The spreads of each link, from ray powers without antenna patterns. They scatter around `drop.lsp`.

    Args:
        drop: from any sampler.
        definition: of the angle spread, as in `angle_spread`.

    Example:
        >>> drop = tc.CDL("C", 3.5e9, delay_spread=300e-9)(1)
        >>> round(float(tc.stats.spreads(drop).ds) * 1e9)
        300
    """
    rays = checks.instance("drop", drop, Drop, "sampler(1)").rays
    power = rays.power
    angles = rays.angles.movedim(-1, 0).flatten(-2)
    asd, asa, zsd, zsa = angle_spread(angles, power.flatten(-2), definition).unbind()
    return Spreads(delay_spread(rays.delay, power.sum(-1)), asd, asa, zsd, zsa)


def delay_spread(delay: Tensor, power: Tensor) -> Tensor:
    """The RMS delay spread `[...]` in s.

    Args:
        delay: `[..., path]` in s.
        power: `[..., path]`, linear and of any scale.

    Example:
        >>> round(float(tc.stats.delay_spread(torch.tensor([0, 200e-9]), torch.ones(2))) * 1e9)
        100
    """
    delay, share = _shares("delay", delay, power)
    return _deviation(delay * 1e9, share) * 1e-9  # In s^2, float32 would run out of range in the gradient.


def angle_spread(angle: Tensor, power: Tensor, definition: str = "25.996") -> Tensor:
    """The angle spread `[...]` in radians.

    Args:
        angle: `[..., ray]` in radians.
        power: `[..., ray]`, linear and of any scale.
        definition: "25.996" is the circular spread of that TR's Annex A, the least wrapped RMS value over all
            rotations, which the calibration uses. "38.901" is `sqrt(-2 ln |mean of exp(j angle)|)`, that TR's (A-1).

    Example:
        >>> tc.stats.angle_spread(torch.tensor([170.0, -170.0]).deg2rad(), torch.ones(2)).rad2deg().round()
        tensor(10.)
    """
    angle, share = _shares("angle", angle, power)
    if checks.choice("definition", definition, _DEFINITIONS) == "25.996":
        return _deviation(wrap(angle - _best_centre(angle.detach(), share.detach())), share)
    centre = torch.atan2(_mean(angle.sin(), share), _mean(angle.cos(), share) + NUDGE)
    shortfall = 2 * _mean(((angle - centre) / 2).sin().square(), share)[..., 0]  # 1 - |mean|, without cancellation
    return _root(-2 * torch.log1p(-shortfall.clamp(max=1 - torch.finfo(angle.dtype).eps)))


def _best_centre(angle: Tensor, share: Tensor) -> Tensor:
    """The mean angle at the best rotation. A rotation matters only by the two rays between which it cuts the circle."""
    angle, order = wrap(angle).sort()
    share = share.gather(-1, order)
    mean = _mean(angle, share)
    moved = share.cumsum(-1)  # Cutting after a ray adds a turn to it and to those before it.
    added_variance = 2 * (share * (angle - mean)).cumsum(-1) + TWO_PI * moved * (1 - moved)
    return mean + TWO_PI * moved.gather(-1, added_variance.argmin(-1, keepdim=True))


def _shares(name: str, values: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """The values and each one's share of the power, in one shape."""
    for label, tensor in ((name, values), ("power", power)):
        if checks.instance(label, tensor, Tensor, "torch.ones(3)").is_complex() or not tensor.ndim:
            raise ValueError(f"{label} must be real, with paths or rays on its last axis. For gains pass abs() ** 2.")
    if any(
        1 not in sizes and sizes[0] != sizes[1] for sizes in zip(values.shape[::-1], power.shape[::-1], strict=False)
    ):
        raise ValueError(f"{name} has shape {list(values.shape)} and power {list(power.shape)}. They must broadcast.")
    dtype = torch.promote_types(torch.promote_types(values.dtype, power.dtype), torch.float32)
    values, power = torch.broadcast_tensors(values.to(dtype), power.to(dtype))
    return values, power / power.sum(-1, keepdim=True).clamp(min=torch.finfo(dtype).tiny)


def _mean(values: Tensor, share: Tensor) -> Tensor:
    return (values * share).sum(-1, keepdim=True)


def _deviation(values: Tensor, share: Tensor) -> Tensor:
    return _root(_mean((values - _mean(values, share)).square(), share)[..., 0])


def _root(variance: Tensor) -> Tensor:
    """A square root whose gradient is finite at zero."""
    return variance.clamp(min=NUDGE**2).sqrt() * (variance > 0)

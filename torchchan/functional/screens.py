"""Diffraction at rectangular screens, clauses 7.6.4.2 and 7.6.14.1.2."""

import math

import torch
from torch import Tensor

from .._core.geometry import NUDGE

_TERMS_ON_A_CPU, _TERMS_ELSEWHERE = 2**17, 2**24
"""Screens go in groups of about this many pairs of a ray and a screen."""


def screen_amplitude(
    offset: Tensor,
    size: Tensor,
    zenith: Tensor,
    azimuth: Tensor,
    wavelength: Tensor | float,
    span: Tensor | None = None,
    building_edge: Tensor | None = None,
) -> Tensor:
    """(7.6-29) and (7.6-52): the share of a ray's amplitude that gets past a screen, which turns to face the ray.

    All arguments broadcast. A screen behind the antenna, or beyond the end of the direct path, has no effect.

    Args:
        offset: from the antenna to the screen's centre, `[..., 3]` in m.
        size: the screen's (width, height), `[..., 2]` in m.
        zenith: of the ray as seen from the antenna, `[...]` in radians.
        azimuth: likewise.
        wavelength: in m.
        span: for the direct path, its length `[...]` in m.
        building_edge: booleans `[...]`, true where only one edge diffracts. It is the one that lets the most past.

    Example:
        >>> wall = torch.tensor([10.0, 25.0, 0.0]), torch.tensor([50.0, 20.0])
        >>> along_its_edge = torch.tensor(torch.pi / 2), torch.tensor(0.0)
        >>> tc.functional.screen_amplitude(*wall, *along_its_edge, 0.01, building_edge=torch.tensor(True))
        tensor(0.5000)
    """
    (x, y, z), (width, height) = offset.unbind(-1), size.unbind(-1)
    sin_zenith, cos_zenith, sin_azimuth, cos_azimuth = zenith.sin(), zenith.cos(), azimuth.sin(), azimuth.cos()
    ahead = x * cos_azimuth + y * sin_azimuth
    reach = ahead * sin_zenith + z * cos_zenith
    level_span = None if span is None else span * sin_zenith
    f_w = _knife_edges(y * cos_azimuth - x * sin_azimuth, width, ahead, level_span, wavelength)  # Top view
    f_h = _knife_edges(ahead * cos_zenith - z * sin_zenith, height, reach, span, wavelength)  # Side view
    blocked = f_h.sum(0) * f_w.sum(0)
    if building_edge is not None:
        blocked = torch.where(building_edge, 0.5 + torch.minimum(f_h.amin(0), f_w.amin(0)), blocked)
    between_ends = reach > 0 if span is None else (reach > 0) & (reach < span)
    return 1 - blocked * between_ends


def past_screens(
    screens: Tensor, place: Tensor, zenith: Tensor, azimuth: Tensor, wavelength: Tensor, span: Tensor | None = None
) -> Tensor:
    """The product of `screen_amplitude` over `screens` [..., screen, 6] as in `Drop.bs_screens`.

    `place` [..., 3] is where the element is, in m from the BS.
    """
    shape = torch.broadcast_shapes(screens.shape[:-2], place.shape[:-1], zenith.shape, azimuth.shape)
    screens = screens[(None,) * (len(shape) + 2 - screens.ndim)].movedim(-2, 0)
    total = torch.ones_like(zenith)
    for group in screens.split(screens_at_once(math.prod(shape), zenith)):
        centre, size, is_edge = group[..., :3], group[..., 3:5], group[..., 5] > 0.5
        total = total * screen_amplitude(centre - place, size, zenith, azimuth, wavelength, span, is_edge).prod(0)
    return total


def screens_at_once(rays: int, like: Tensor) -> int:
    """How many screens may meet so many rays in one step, on the device of `like`. This bounds the memory."""
    in_cache = like.is_cpu and not torch.compiler.is_compiling()
    return max(1, (_TERMS_ON_A_CPU if in_cache else _TERMS_ELSEWHERE) // max(1, rays))


def _knife_edges(
    beside: Tensor, size: Tensor, reach: Tensor, span: Tensor | None, wavelength: Tensor | float
) -> Tensor:
    """F_1 and F_2 of (7.6-30) in one view, [2, ...]. The screen's centre is `reach` along the ray and `beside` it.

    An edge that is s inside the screen lengthens a leg r by s^2 / (hypot(s, r) + r), so its root takes the sign of s.
    """
    others = [value for value in (reach, span, wavelength) if isinstance(value, Tensor)]
    half, beside, *_ = torch.broadcast_tensors(size / 2, beside, *others)
    inside = torch.stack((half - beside, half + beside))
    legs = [leg.clamp(min=NUDGE) for leg in ((reach,) if span is None else (reach, span - reach))]
    first, *second = ((torch.hypot(inside, leg) + leg).reciprocal() for leg in legs)
    return (math.pi / 2 * inside * (math.pi / wavelength * sum(second, first)).sqrt()).atan() / math.pi

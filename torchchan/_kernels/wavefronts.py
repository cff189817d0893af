"""Step 11 element by element, for spherical wavefronts (7.6.13) and partly visible clusters (7.6.14)."""

import torch
from torch import Tensor

from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, phasor
from ..antennas.base import Array
from ..antennas.view import View
from ..drops.drop import Drop
from ..functional.coefficients import spherical_advance, visible_amplitude
from .steering import Steering, require_elements


def steering(drop: Drop, array: Array, view: View, end: int) -> Steering:
    """The steering of the BS's array (`end` 0) or the user's (1), with what the drop holds for its elements."""
    rays, points = drop.rays, _points(array, view.zenith.ndim)
    require_elements("SpatialNonStationarity" if rays.source_distance is None else "NearField", array)
    ahead = (points * view.local.unsqueeze(1)).sum(0)
    if rays.source_distance is not None:
        radius = rays.source_distance[..., end, None] * _per_metre(drop)[..., None, None]
        ahead = spherical_advance(radius, ahead, points.square().sum(0))
    terms = phasor(ahead * TWO_PI)
    if end == 0 and rays.visibility is not None:
        terms = terms * visible_amplitude(rays.visibility, array.positions)[..., None]
    return Steering([array._combine(terms)])


def direct_steering(drop: Drop, bs_array: Array, ut_array: Array, bs: View, ut: View) -> Tensor:
    """(7.6-50): the LOS ray's term from the exact distance of each pair of elements, [bs loc, ut loc, B, bs, ut]."""
    assert drop.rays.source_distance is not None
    at_bs, at_ut = (
        (view.frame[..., 0, 0].unsqueeze(2) * _points(array, 3)).sum(1)
        for view, array in ((bs, bs_array), (ut, ut_array))
    )
    offset = at_bs.unsqueeze(2) - at_ut.unsqueeze(1)
    direction = torch.nn.functional.normalize(drop.los_vector, dim=-1).movedim(-1, 0)[:, None, None]
    radius = drop.rays.source_distance[..., 0, 0] * _per_metre(drop)
    terms = phasor(spherical_advance(radius, (offset * direction).sum(0), offset.square().sum(0)) * TWO_PI)
    if drop.rays.visibility is not None:
        terms = terms * visible_amplitude(drop.rays.visibility[..., 0, :], bs_array.positions)[:, None]
    return ut_array._combine(bs_array._combine(terms).transpose(0, 1)).transpose(0, 1)


def _points(array: Array, ndim: int) -> Tensor:
    """Element positions [3, element, 1, ...] in wavelengths."""
    return array.positions.T.reshape(3, -1, *[1] * ndim)


def _per_metre(drop: Drop) -> Tensor:
    return (drop.carrier_frequency / SPEED_OF_LIGHT).to(drop.pathloss_db.dtype).view(-1, 1, 1)

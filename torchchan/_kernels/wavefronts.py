"""Step 11 element by element, for spherical wavefronts (7.6.13) and partly visible or blocked arrays (7.6.14)."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, angles_of, phasor, unit_vector
from ..antennas.base import Array
from ..antennas.view import View
from ..drops.drop import Drop
from ..functional.coefficients import spherical_advance, visible_amplitude
from ..functional.screens import past_screens
from .doppler import DopplerTerm
from .factors import sum_rays
from .steering import require_elements, views


def is_needed(drop: Drop) -> bool:
    """Whether the drop holds anything that differs from element to element."""
    return drop.rays.source_distance is not None or drop.rays.visibility is not None or drop.bs_screens is not None


class _End(NamedTuple):
    """An array and its rays, on the axes [element, B, bs, ut, path, ray]. Vectors have their components before those.

    Attributes:
        place: of each element, in wavelengths from the array's centre and in global coordinates.
        ray: each ray's unit vector.
        radius: of each ray's wavefront in wavelengths, in the near field.
    """

    array: Array
    view: View
    place: Tensor
    ray: Tensor
    radius: Tensor | None

    def fields(self, direction: Tensor | None) -> Tensor:
        """(F_theta, F_phi) [2, pol, element or 1, ...] towards each element's own direction, or along the rays."""
        view = self.view
        angles = (view.zenith[None], view.azimuth[None]) if direction is None else angles_of(direction)
        orientation = view.orientation[(None,) * (angles[0].ndim - view.zenith.ndim)]
        return torch.stack(self.array._element_fields(View(*angles, orientation)))

    def first_ray(self) -> "_End":
        """The LOS ray alone."""
        view, radius = self.view, None if self.radius is None else self.radius[..., :1, :]
        first = View(view.zenith[..., :1, :1], view.azimuth[..., :1, :1], view.orientation)
        return self._replace(view=first, ray=self.ray[..., :1, :1], radius=radius)


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, doppler: DopplerTerm) -> Tensor:
    """(7.6-47) to (7.6-52) and (7.6-58): complex [B, bs, ut, path, bs port x ut port x time]."""
    rays, near = drop.rays, drop.rays.source_distance is not None
    option = "NearField" if near else "SpatialNonStationarity" if drop.bs_screens is None else "ArrayBlockage"
    require_elements(option, bs_array, *[ut_array] * (near or drop.bs_screens is not None))
    checks.size("The rays' terms at each element", (*rays.angles.shape[:5], len(bs_array.positions)))
    wavelength = (SPEED_OF_LIGHT / drop.carrier_frequency).to(rays.delay.dtype).view(-1, 1, 1, 1, 1)
    bs_view, ut_view = views(drop)
    matrix = (rays.magnitude * phasor(rays.phase)).movedim((-2, -1), (0, 1))  # [ut component, bs component, ...]
    clock = doppler.whole()

    bs = _end(drop, bs_array, bs_view, 0, wavelength)
    at_bs, towards_bs = _terms(bs)
    at_bs = at_bs * _shading(drop, bs, towards_bs, wavelength)
    own = near and rays.element_patterns
    sent = bs.fields(towards_bs if own else None)
    if ut_array._is_customised:
        taken = torch.stack(ut_array._fields(ut_view))
    else:
        ut = _end(drop, ut_array, ut_view, 1, wavelength)
        at_ut, towards_ut = _terms(ut)
        taken = _ports(ut_array, ut.fields(towards_ut if own else None) * at_ut)
    coupled = (matrix[:, :, None] * taken[:, None]).sum(0)  # [bs component, ut port, ...]
    timed = [] if clock is None else [clock]
    if own:
        sent = _ports(bs_array, sent * at_bs)
        gains = sum_rays([sent[0], coupled[0], *timed]) + sum_rays([sent[1], coupled[1], *timed])
    else:  # One pattern serves all elements, so the polarisations couple once.
        coupled = (sent * coupled[:, None]).sum(0).flatten(0, 1)  # [bs pol x ut port, ...]
        gains = sum_rays([bs_array._combine(at_bs), coupled, *timed])
    if not near and drop.bs_screens is None:
        return gains
    direct = _direct(drop, bs.first_ray(), ut.first_ray(), matrix[..., :1, :1], wavelength, own)
    direct = sum_rays([direct, *(factor[..., :1, :1] for factor in timed)])
    return torch.cat((direct, gains[:, :, :, 1:]), 3)


def _end(drop: Drop, array: Array, view: View, end: int, wavelength: Tensor) -> _End:
    place = (view.frame.unsqueeze(2) * array.positions.T.reshape(3, -1, 1, 1, 1, 1, 1)).sum(1)
    distance = drop.rays.source_distance
    radius = None if distance is None else distance[..., end, None] / wavelength
    return _End(array, view, place, unit_vector(view.zenith, view.azimuth)[:, None], radius)


def _terms(end: _End) -> tuple[Tensor, Tensor]:
    """Each element's phase term, and the direction in which it sees each ray's source."""
    ahead = (end.place * end.ray).sum(0)
    if end.radius is None:
        return phasor(TWO_PI * ahead), end.ray
    advance = spherical_advance(end.radius, ahead, end.place.square().sum(0))
    return phasor(TWO_PI * advance), end.ray - end.place / end.radius


def _shading(drop: Drop, bs: _End, direction: Tensor, wavelength: Tensor, span: Tensor | None = None) -> Tensor | float:
    """The amplitude that visibility regions and screens leave of each ray at each element of the BS."""
    amplitude: Tensor | float = 1.0
    if (regions := drop.rays.visibility) is not None:
        amplitude = visible_amplitude(regions[..., : direction.shape[-2], :], bs.array.positions)[..., None]
    if drop.bs_screens is not None:
        screens, place = drop.bs_screens[:, :, :, None, None], (bs.place * wavelength).movedim(0, -1)
        amplitude = amplitude * past_screens(screens, place, *angles_of(direction), wavelength, span)
    return amplitude


def _ports(array: Array, fields: Tensor) -> Tensor:
    """From [2, pol, element, ...] to [2, port, ...]."""
    return array._combine(fields.movedim(2, 0)).movedim(0, 1).flatten(1, 2)


def _direct(drop: Drop, bs: _End, ut: _End, matrix: Tensor, wavelength: Tensor, own: bool) -> Tensor:
    """(7.6-50) and (7.6-51): the LOS ray's gain [bs port x ut port, ...], which has no factor for each end."""
    length = torch.linalg.vector_norm(drop.los_vector, dim=-1)[..., None, None] / wavelength
    offset, ray = bs.place.unsqueeze(1) - ut.place.unsqueeze(2), bs.ray.unsqueeze(1)  # [3, ut element, bs element, ...]
    ahead = (offset * ray).sum(0)
    advance = ahead if bs.radius is None else spherical_advance(bs.radius, ahead, offset.square().sum(0))
    between = ray - offset / length  # r_us of (7.6-50), in units of the distance between the arrays' centres
    span = torch.linalg.vector_norm(between, dim=0) * length * wavelength
    terms = phasor(TWO_PI * advance) * _shading(drop, bs, between, wavelength, span)
    if own:
        sent, taken = bs.fields(between), ut.fields(-between)
    else:
        sent, taken = bs.fields(None).unsqueeze(2), ut.fields(None).unsqueeze(2)
    coupled = (taken[:, None, None] * matrix[:, :, None, None, None, None] * sent[:, :, None]).sum((0, 1)) * terms
    ports = bs.array._combine(ut.array._combine(coupled.movedim(2, 0)).movedim(3, 0))
    return ports.transpose(1, 2).flatten(0, 3)  # From [bs location, ut location, bs pol, ut pol, ...]

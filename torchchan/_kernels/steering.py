"""An array's response to rays, in factors that are as small as the array and its orientation allow."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.geometry import TWO_PI, wrap
from ..antennas.base import Array, rotate_field
from ..antennas.panel import PanelArray
from ..antennas.view import View, Y, Z
from ..drops.drop import Drop
from .factors import Factor, powers
from .tracking import is_concrete

_POLE = 1e-6
"""Within this angle of a pole, `View` decides what the azimuth is."""


class UprightView(View):
    """The view of an array with neither downtilt nor slant, of rays whose zenith angles are within 0 to pi.

    Its bearing only shifts the azimuth, and leaves the polarisation as it is.
    """

    _local_azimuth: Tensor | None = None

    @property
    def local_azimuth(self) -> Tensor:
        """Within -pi to pi."""
        if self._local_azimuth is None:
            self._local_azimuth = wrap(self.azimuth - self.orientation[..., 0])
        return self._local_azimuth

    def cosine(self, axis: int) -> Tensor:
        if axis == Z:
            return self.zenith.cos()
        return self.zenith.sin() * (self.local_azimuth.sin() if axis == Y else self.local_azimuth.cos())


class _BothEnds(View):
    """The BS's view and the user's on a first axis. Where each operator is a launch, this takes half as many."""

    _displaced: tuple[Tensor, ...] | None = None

    def own_displacement(self) -> tuple[Tensor, ...]:
        if self._displaced is None:
            self._displaced = super().own_displacement()
        return self._displaced


class _OneEnd(View):
    """A view that takes its quantities from one half of `_BothEnds`."""

    def __init__(self, view: View, both: _BothEnds, end: int) -> None:
        super().__init__(view.zenith, view.azimuth, view.orientation, view.bs_index, view.num_bs)
        self.both, self.end = both, end

    @property
    def frame(self) -> Tensor:
        return self.both.frame[:, :, self.end]

    @property
    def local(self) -> Tensor:
        return self.both.local[:, self.end]

    def own_displacement(self) -> tuple[Tensor, ...]:
        return tuple(values[self.end] for values in self.both.own_displacement())

    def _trigonometry(self) -> list[Tensor]:
        return [values[self.end] for values in self.both._trigonometry()]


class Steering(NamedTuple):
    """The response of an array's port locations to each ray: gain x exp(j phase) x a Kronecker product of factors.

    Each factor is complex, [size, ...], and the last varies fastest along the ports. None stands for no effect.
    """

    factors: list[Factor]
    phase: Tensor | None = None
    gain: Tensor | None = None


def views(drop: Drop) -> tuple[View, View]:
    """The rays as the BS's and the user's arrays see them."""
    aod, aoa, zod, zoa = drop.rays.angles.unbind(-1)
    at_bs = drop.per_link(drop.topology.bs_orientation)[:, :, :, None, None]
    at_ut, num_bs = drop.topology.ut_orientation[:, None, :, None, None], drop.topology.shape[1]
    index = torch.arange(num_bs, device=aod.device).view(1, -1, 1) if drop.bs_index is None else drop.bs_index
    bs, ut = _kind(zod, at_bs)(zod, aod, at_bs, index[..., None, None], num_bs), _kind(zoa, at_ut)(zoa, aoa, at_ut)
    if aod.is_cpu or torch.compiler.is_compiling():
        return bs, ut
    azimuths, zeniths = drop.rays.angles.movedim(-1, 0).chunk(2)
    shape = [max(sizes) for sizes in zip(at_bs.shape, at_ut.shape, strict=True)]
    both = _BothEnds(zeniths, azimuths, torch.stack((at_bs.expand(shape), at_ut.expand(shape))))
    return _OneEnd(bs, both, 0), _OneEnd(ut, both, 1)


def _kind(zenith: Tensor, orientation: Tensor) -> type[View]:
    if is_concrete(orientation, zenith) and not orientation[..., 1:].any():
        lowest, highest = zenith.aminmax()
        if float(lowest) > _POLE and float(highest) < math.pi - _POLE:
            return UprightView
    return View


def has_common_pattern(array: Array) -> bool:
    """Whether every port's field is that of `Array`: one element, slanted, times the phase of its location."""
    return type(array)._element_fields is Array._element_fields and not array._is_customised


def field_components(array: Array, view: View) -> tuple[Tensor, ...]:
    """Return (F_theta, F_phi) of each polarisation, (7.1-11).

    An upright vertical array omits F_phi, which is zero. If it is also isotropic, it omits F_theta, which is one.
    """
    vertical = array.polarization == "v"
    if not (
        isinstance(view, UprightView) and has_common_pattern(array) and (vertical or array.polarization_model == 2)
    ):
        return array._fields(view)
    field = None if array.element is None else array._pattern(view.zenith, view.local_azimuth)
    if vertical and not isinstance(field, tuple):
        return () if field is None else (field.unsqueeze(0),)
    cos, sin = array._slants(view.zenith.ndim)
    if isinstance(field, tuple):
        return rotate_field(field, cos, sin)
    return (cos, sin) if field is None else (cos * field, sin * field)


def plane_wave(array: Array, view: View, scale: Tensor | None = None) -> Steering:
    """The plane-wave response of each port location, at `scale` times the carrier frequency."""
    if array._is_customised:  # Its fields hold the phases of the locations.
        return Steering([])
    if not isinstance(array, PanelArray) or not array._is_regular:
        return Steering([array._location_terms(view, scale)])
    local = {axis: view.cosine(axis) if scale is None else view.cosine(axis) * scale for axis in array._axes}
    factors, phase = [], None
    for line in array._lines:
        step = local[line.axis] * (TWO_PI * line.spacing)
        factors.append(powers(step, line.points))
        centre = (1 - line.points) / 2
        phase = step * centre if phase is None else torch.add(phase, step, alpha=centre)
    return Steering(factors, phase, None if array._sub_size == (1, 1) else array._sub_array_gain(local))


def require_elements(option: str, *arrays: Array) -> None:
    """Refuse an array that can only be asked for whole ports' fields."""
    for array in arrays:
        if array._is_customised:
            raise ValueError(
                f"{option} works element by element, and this {type(array).__name__} has a pattern per element, or a "
                "forward or a hook of its own, which gives whole ports. Pass one pattern as element=..., or leave the "
                "option out."
            )

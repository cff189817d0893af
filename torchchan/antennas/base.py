"""What the layers need of an array."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import TWO_PI, phasor, squared
from .._core.module import Module, complex_of
from .elements import ParabolicElement, PatternPerElement, element_pattern
from .hooks import Customisable
from .view import View

MAX_ELEMENTS = 2**16
_SLANTS_DEG = {"v": (0.0,), "h": (90.0,), "vh": (0.0, 90.0), "cross": (45.0, -45.0)}


class Array(Module, Customisable):
    """The base of all arrays: one or two polarisations at each location. Polarisation is the fastest axis.

    A subclass may override `forward`, and the layers then apply what that returns.
    """

    _fixed: ClassVar[tuple[str, ...]] = ("polarization", "num_polarizations", "num_locations")
    _slant_cos: Tensor
    _slant_sin: Tensor
    num_locations: int

    def __init__(
        self, polarization: str, element: str | nn.Module | Sequence[str | nn.Module], polarization_model: int
    ) -> None:
        super().__init__()
        self.polarization = checks.choice("polarization", polarization, _SLANTS_DEG)
        self.polarization_model = polarization_model
        self.element = element_pattern(element)
        slants = [math.radians(slant) for slant in _SLANTS_DEG[self.polarization]]
        self.num_polarizations = len(slants)
        self._constant("_slant_cos", [math.cos(slant) for slant in slants])
        self._constant("_slant_sin", [math.sin(slant) for slant in slants])

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "element" and value is not None:
            value = element_pattern(value)
        elif name == "polarization_model":
            value = checks.count(name, value, 1, 2)
        super().__setattr__(name, value)

    @property
    def num_ports(self) -> int:
        """The length of this array's port axis."""
        return self.num_locations * self.num_polarizations

    @property
    def positions(self) -> Tensor:
        """Where the elements are, `[element, 3]`, in wavelengths: x along boresight, y to its left, z up."""
        raise NotImplementedError

    @property
    def weights(self) -> Tensor | None:
        """The complex weights `[port location, element]` that both polarisations use; None if elements are ports."""
        raise NotImplementedError

    def forward(self, zenith: Tensor, azimuth: Tensor, orientation: Tensor | None = None) -> Tensor:
        """The field of each port in global directions, (7.1-11), with the phase of the port's location.

        Args:
            zenith: the directions' zenith angles `[...]` in radians.
            azimuth: their azimuth angles `[...]` in radians.
            orientation: (bearing, downtilt, slant) `[..., 3]` of the array in radians, broadcast with the angles.

        Returns:
            Complex `[..., port, 2]`, along the zenith and the azimuth vector.
        """
        like = self._anchor
        orientation = like.new_zeros(3) if orientation is None else orientation.to(like.dtype)
        zenith, azimuth, *turns = torch.broadcast_tensors(
            zenith.to(like.dtype), azimuth.to(like.dtype), *orientation.unbind(-1)
        )
        view = View(zenith, azimuth, torch.stack(turns, -1))
        if isinstance(self.element, PatternPerElement):
            fields = self._element_terms(view)[:, None, ..., None] * self._own_fields(self.element, view)
            return self._combine(fields).flatten(0, 1).movedim(0, -2)
        field = torch.stack(self._element_fields(view), -1)  # [pol, ..., 2]
        return (self._location_terms(view)[:, None, ..., None] * field).flatten(0, 1).movedim(0, -2)

    @property
    def _is_customised(self) -> bool:
        """Whether a port's field may be something else than one common pattern times the term of its location."""
        return self._calls_other_than(Array.forward) or isinstance(self.element, PatternPerElement)

    def _check_patterns(self) -> None:
        if isinstance(self.element, PatternPerElement) and len(self.element.choice) != len(self.positions):
            raise ValueError(
                f"element lists {len(self.element.choice)} patterns, and the array has {len(self.positions)} "
                "positions. Pass one for each position, or one module for all."
            )

    def _own_fields(self, elements: PatternPerElement, view: View) -> Tensor:
        """Each element's global field [element, pol, ..., 2] from its own pattern."""
        self._check_patterns()
        modules = {place: None if place is None else elements.patterns[place] for place in elements.choice}
        fields = {
            place: torch.stack(self._slanted_fields(module, view), -1).to(complex_of(self.dtype))
            for place, module in modules.items()
        }
        return torch.stack([fields[place] for place in elements.choice])

    def _fields(self, view: View) -> tuple[Tensor, Tensor]:
        """`_element_fields`; or, of a customised array, the fields [port, ...] with the phases of their locations."""
        if not self._is_customised:
            return self._element_fields(view)
        fields = self(view.zenith.clone(), view.azimuth.clone(), view.orientation.clone())
        shape = (*torch.broadcast_shapes(view.zenith.shape, view.orientation.shape[:-1]), self.num_ports, 2)
        if fields.shape != shape:
            raise ValueError(
                f"{type(self).__name__} returned shape {list(fields.shape)}. Return {list(shape)}: the angles' shape, "
                "then num_ports, then (F_zenith, F_azimuth)."
            )
        theta, phi = fields.to(complex_of(self.dtype)).movedim((-1, -2), (0, 1)).unbind()
        return theta, phi

    def _element_fields(self, view: View) -> tuple[Tensor, Tensor]:
        """Each polarisation's global zenith and azimuth field [pol, ...]."""
        return self._slanted_fields(self.element, view)

    def _slanted_fields(self, element: nn.Module | None, view: View) -> tuple[Tensor, Tensor]:
        """(7.3-3) to (7.3-5), then (7.1-11), for an element with this pattern."""
        cos, sin, square = view.own_displacement()
        size = square.rsqrt()
        field = None if element is None else _evaluate(element, *view.local_angles(square * size))
        along, across = self._slants(cos.ndim)
        if self.polarization != "v" and self.polarization_model == 1:
            slanted = view.frame[:, 2, None] * along - view.frame[:, 1, None] * across
            cos, sin, square = view.displacement(slanted)
            size = square.rsqrt()
        if isinstance(field, Tensor):
            size = size * field
        cos, sin = cos * size, sin * size
        if self.polarization == "v":
            cos, sin = cos.unsqueeze(0), sin.unsqueeze(0)
        elif self.polarization_model == 2:
            cos, sin = rotate_field((along, across), cos, sin)
        return rotate_field(field, cos, sin) if isinstance(field, tuple) else (cos, sin)

    def _slants(self, ndim: int) -> tuple[Tensor, Tensor]:
        """The cosine and the sine of each polarisation's slant, [pol] followed by `ndim` axes of size 1."""
        shape = (-1, *[1] * ndim)
        return self._slant_cos.view(shape), self._slant_sin.view(shape)

    def _pattern(self, zenith: Tensor, azimuth: Tensor) -> Tensor | tuple[Tensor, ...]:
        """The element's field amplitude, or its two components, at these local angles."""
        assert self.element is not None
        return _evaluate(self.element, zenith, azimuth)

    def _port_power(self, view: View) -> tuple[Tensor, Tensor]:
        """The power gain [pol, ...] of the first port location, for the zenith and the azimuth component."""
        theta, phi = self._fields(view)
        if self.weights is None:
            return squared(theta), squared(phi)
        gain = self._first_port_gain(view)
        return squared(theta) * gain, squared(phi) * gain

    def _first_port_gain(self, view: View) -> Tensor:
        """The power gain [...] with which the elements behind the first port add up, unless `_fields` holds it."""
        return torch.ones_like(view.zenith) if self._is_customised else squared(self._location_terms(view)[0])

    def _location_terms(self, view: View, scale: Tensor | None = None) -> Tensor:
        """The plane-wave response [port location, ...] of (7.5-22), at `scale` times the carrier frequency."""
        return self._combine(self._element_terms(view, scale))

    def _element_terms(self, view: View, scale: Tensor | None = None) -> Tensor:
        """Likewise for each element, [element, ...]."""
        return plane_wave_terms(self.positions, view.local if scale is None else view.local * scale)

    def _combine(self, elements: Tensor) -> Tensor:
        """From complex values [element, ...] to [port location, ...]."""
        weights = self.weights
        return elements if weights is None else torch.tensordot(weights, elements, 1)


def _evaluate(element: nn.Module, zenith: Tensor, azimuth: Tensor) -> Tensor | tuple[Tensor, ...]:
    if type(element) is not ParabolicElement:  # A user's module may change its arguments in place.
        zenith, azimuth = zenith.clone(), azimuth.clone()
    field = element(zenith, azimuth)
    parts = (field,) if isinstance(field, Tensor) else tuple(field)
    for part in parts:
        if part.shape != azimuth.shape:
            raise ValueError(
                f"element returned shape {list(part.shape)} for angles of shape {list(azimuth.shape)}. "
                "Return the field amplitude, or a pair (F_zenith, F_azimuth), in the shape of the angles."
            )
    return field if isinstance(field, Tensor) else parts


def plane_wave_terms(positions: Tensor, directions: Tensor) -> Tensor:
    """exp(j 2 pi r . d) [position, ...] for `positions` [position, 3] in wavelengths and `directions` [3, ...]."""
    x, y, z = (TWO_PI * positions).view(-1, 3, *[1] * (directions.ndim - 1)).unbind(1)
    return phasor(x * directions[0] + y * directions[1] + z * directions[2])


def rotate_field(field: tuple[Tensor, ...], cos: Tensor, sin: Tensor) -> tuple[Tensor, Tensor]:
    """(7.1-11): the field (F_theta, F_phi), turned by the angle that has this cosine and sine."""
    theta, phi = field
    return cos * theta - sin * phi, sin * theta + cos * phi

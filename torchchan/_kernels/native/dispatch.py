"""When the native kernels serve, and how drops and arrays become their arguments."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._core import checks
from ...antennas.base import Array
from ...antennas.elements import ParabolicElement
from ...drops.drop import Drop
from .. import wavefronts
from ..doppler import Times, instants
from ..spectrum import Channel, Factored
from ..steering import has_common_pattern
from ..tones import tone_factors
from ..tracking import is_compiled_here, is_concrete, is_transformed
from . import library
from .operators import Transmit, response_shape

_MOST_SCRATCH = 2**16
"""The most rays of a path times ports of a user, for which each thread then needs some 16 MB."""


def serves(*tensors: Tensor | None) -> bool:
    """Whether the native kernels are in use, and these are constants on the CPU. An exported program does without."""
    return library.instructions is not None and (is_concrete(*tensors) or is_compiled_here(*tensors))


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor | None:
    """Step 11, [B, bs, ut, path, bs port, ut port, time], for plane waves at the TR's elements or a TDL; else None."""
    if not serves(drop.rays.angles):
        return None
    gains = (_through_antennas if drop.ports is None else _between_ports)(drop, bs_array, ut_array, times)
    return gains if gains is None or drop.grip is None else gains * drop._grip_at(ut_array)[..., None, None, :, None]


def _through_antennas(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor | None:
    bs_element, ut_element = _element(bs_array), _element(ut_array)
    if bs_element is None or ut_element is None or wavefronts.is_needed(drop):
        return None
    if drop.rays.angles.shape[4] * ut_array.num_ports > _MOST_SCRATCH:
        return None
    bs, ut = ([array.positions, array.weights, array._slant_cos, array._slant_sin] for array in (bs_array, ut_array))
    return _sum_rays(drop, times, (None, None), bs, ut, bs_element + ut_element)


def _between_ports(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor | None:
    """The kernel takes each pair of a TDL's ports for a location at the BS, whose phases follow from keys."""
    fading: Any = drop.ports
    if not hasattr(fading, "_phase_keys"):
        return None
    ports, one = (bs_array.num_ports, ut_array.num_ports), drop.rays.angles.new_zeros(1)
    bs, ut = ([one.expand(count, 3), None, one, one] for count in (ports[0] * ports[1], 1))
    gains = _sum_rays(drop, times, fading._phase_keys(drop.rays, *ports), bs, ut, [0.0] * 8)
    return None if gains is None else fading._between_ports(gains.squeeze(5), *ports)


def _sum_rays(
    drop: Drop, times: Times, keys: Sequence[Tensor | None], bs: list[Any], ut: list[Any], elements: list[float]
) -> Tensor | None:
    rays, topology = drop.rays, drop.topology
    bs_velocity = None if topology.bs_velocity is None else drop.per_link(topology.bs_velocity)
    bs = [drop.per_link(topology.bs_orientation), bs_velocity, *bs]
    ut = [topology.ut_orientation.unsqueeze(1), topology.ut_velocity.unsqueeze(1), *ut]
    per_ray = (rays.angles, rays.magnitude, rays.phase, rays.scatterer_speed)
    clock = (drop.carrier_frequency.double(), instants(times, rays.angles.device))
    if not serves(*per_ray, *clock, *keys, *bs, *ut) or not _have_precision(rays.angles.dtype, *per_ray, *bs, *ut):
        return None
    return torch.ops.torchchan.path_gains.default(*per_ray, *clock, *keys, bs, ut, elements)


def _element(array: Array) -> list[float] | None:
    """`Element` of gains.h; None for an array that has formulas of its own."""
    element, kind = array.element, type(array)
    if not has_common_pattern(array) or not getattr(
        array, "_is_regular", kind._location_terms is Array._location_terms
    ):
        return None
    model = 2.0 if array.polarization == "v" else float(array.polarization_model)
    if element is None:
        return [model, 0.0, 0.0, 0.0]
    if type(element) is not ParabolicElement or element._calls_other_than(ParabolicElement.forward):
        return None
    numbers = [model, element.slope, element.floor, element.gain]
    return None if any(isinstance(number, Tensor) for number in numbers) else numbers


def _have_precision(real: torch.dtype, *tensors: Tensor | None) -> bool:
    kinds = (real, torch.complex128 if real == torch.float64 else torch.complex64)
    return real in (torch.float32, torch.float64) and all(item is None or item.dtype in kinds for item in tensors)


class Paths(Channel):
    """Constant `gains` [B, bs, ut, path, bs port, ut port, time] at their `delay`, each link times `scale`."""

    def __init__(self, gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None = None) -> None:
        self.gains, self.delay, self.frequencies, self.scale = gains, delay, frequencies, scale

    @staticmethod
    def serve(gains: Tensor, delay: Tensor, frequencies: Tensor) -> bool:
        """Whether the native kernels can sum these."""
        fits = gains.is_complex() and _have_precision(delay.dtype, gains, frequencies)
        return fits and serves(gains, delay, frequencies)

    def each(self, change: Callable[[Tensor], Tensor]) -> "Paths":
        scale = None if self.scale is None else change(self.scale)
        return Paths(change(self.gains), change(self.delay), self.frequencies, scale)

    def mean_power(self) -> Tensor:
        return torch.ops.torchchan.mean_power.default(*self._arguments())

    def scaled(self, scale: Tensor) -> Channel:
        if not serves(scale) or scale.dtype != self.delay.dtype:
            return self._in_pytorch().scaled(scale)
        return Paths(self.gains, self.delay, self.frequencies, scale if self.scale is None else self.scale * scale)

    def response(self, out: Tensor | None = None) -> Tensor:
        return self._response(False, out)

    def unit_response(self, out: Tensor | None = None) -> Tensor:
        return self._response(True, out)

    def _response(self, unit: bool, out: Tensor | None) -> Tensor:
        checks.size("The response", response_shape(self.gains, self.frequencies))
        if out is None:
            return torch.ops.torchchan.response.default(*self._arguments(), unit)
        if not is_concrete(out):
            return out.copy_(self._response(unit, None))
        torch.ops.torchchan.response_out.default(*self._arguments(), unit, out)
        torch.autograd.graph.increment_version(out)
        return out

    def apply(self, x: Tensor, uplink: bool) -> Tensor:
        compiling = torch.compiler.is_compiling()
        if x.dtype != self.gains.dtype or is_transformed(x) or not (compiling or type(x) is Tensor):
            return self._in_pytorch().apply(x, uplink)
        learns = x.requires_grad and torch.is_grad_enabled() and not compiling
        transmit = Transmit.apply if learns else torch.ops.torchchan.transmit.default
        return transmit(*self._arguments(), x, uplink, False, True).squeeze(2)

    def _arguments(self) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
        return self.gains, self.delay, self.frequencies, self.scale

    def _in_pytorch(self) -> Factored:
        channel = Factored(self.gains, *tone_factors(self.delay, self.frequencies))
        return channel if self.scale is None else channel.scaled(self.scale)

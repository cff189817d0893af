"""When the native kernels serve, and how drops and arrays become their arguments."""

from collections.abc import Callable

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
from ..tracking import is_concrete, is_constant, is_transformed
from . import library
from .operators import Transmit, response_shape

_MOST_SCRATCH = 2**16
"""The most rays of a path times ports of a user, for which each thread then needs some 16 MB."""
_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)


def serves(*tensors: Tensor | None) -> bool:
    """Whether the native kernels are in use, and these are constants on the CPU. An exported program does without."""
    if library.instructions is None:
        return False
    if not torch.compiler.is_compiling():
        return is_concrete(*tensors)
    return not _is_exporting() and all(item is None or item.is_cpu for item in tensors) and is_constant(*tensors)


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor | None:
    """Step 11 for plane waves and the TR's elements, [B, bs, ut, path, bs port, ut port, time]; otherwise None."""
    rays, topology = drop.rays, drop.topology
    if not serves(rays.angles) or drop.ports is not None or wavefronts.is_needed(drop):
        return None
    bs_element, ut_element = _element(bs_array), _element(ut_array)
    if bs_element is None or ut_element is None or rays.angles.shape[4] * ut_array.num_ports > _MOST_SCRATCH:
        return None
    bs_velocity = None if topology.bs_velocity is None else drop.per_link(topology.bs_velocity)
    bs = _end(bs_array, drop.per_link(topology.bs_orientation), bs_velocity)
    ut = _end(ut_array, topology.ut_orientation.unsqueeze(1), topology.ut_velocity.unsqueeze(1))
    per_ray = (rays.angles, rays.magnitude, rays.phase, rays.scatterer_speed)
    clock = (drop.carrier_frequency.double(), instants(times, rays.angles.device))
    tensors = (*per_ray, *bs, *ut)
    if not serves(*tensors, *clock) or not _have_precision(rays.angles.dtype, *tensors):
        return None
    gains = torch.ops.torchchan.path_gains.default(*per_ray, *clock, bs, ut, bs_element + ut_element)
    return gains if drop.grip is None else gains * drop._grip_at(ut_array)[..., None, None, :, None]


def _element(array: Array) -> list[float] | None:
    """`Element` of rays.h; None for an array that has formulas of its own."""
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


def _end(array: Array, orientation: Tensor, velocity: Tensor | None) -> list[Tensor | None]:
    return [orientation, velocity, array.positions, array.weights, array._slant_cos, array._slant_sin]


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
        checks.size("The response", response_shape(self.gains, self.frequencies))
        if out is None:
            return torch.ops.torchchan.response.default(*self._arguments())
        if not is_concrete(out):
            return out.copy_(self.response())
        torch.ops.torchchan.response_out.default(*self._arguments(), out)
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

"""The native kernels as `torch.library` operators, which compiled code can call too.

Only `transmit` has a gradient, that of its signal. Wherever another is needed, the caller takes pure PyTorch.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...functional.response import frequency_response
from .. import memory
from ..tracking import is_transformed
from .library import Argument, call

_PATHS = "Tensor gains, Tensor delay, Tensor frequencies, Tensor? scale"
_library = torch.library.Library("torchchan", "FRAGMENT")
_library.define(
    "path_gains(Tensor angles, Tensor magnitude, Tensor phase, Tensor? scatterer_speed, Tensor carrier, Tensor times, "
    "Tensor?[] bs, Tensor?[] ut, float[] elements) -> Tensor"
)
_library.define(f"mean_power({_PATHS}) -> Tensor")
_library.define(f"response({_PATHS}) -> Tensor")
_library.define(f"response_out({_PATHS}, Tensor(a!) out) -> ()")
_library.define(f"transmit({_PATHS}, Tensor x, bool uplink, bool conjugate, bool summed) -> Tensor")


def _gains_shape(angles: Tensor, times: Tensor, *ends: Sequence[Any]) -> tuple[int, ...]:
    ports = [
        (positions if weights is None else weights).shape[0] * slants.shape[0]
        for _, _, positions, weights, slants, _ in ends
    ]
    return *angles.shape[:4], *ports, times.shape[-1]


def _path_gains(
    angles: Tensor,
    magnitude: Tensor,
    phase: Tensor,
    scatterer_speed: Tensor | None,
    carrier: Tensor,
    times: Tensor,
    bs: Sequence[Any],
    ut: Sequence[Any],
    elements: Sequence[float],
) -> Tensor:
    """Step 11. The arguments are those of `RayTensors`, `End` and two of `Element` in rays.h."""
    real, rays, shape = angles.dtype, angles.shape[:5], _gains_shape(angles, times, bs, ut)
    if real not in (torch.float32, torch.float64) or len(elements) != 8 or max(len(bs[4]), len(ut[4])) > 2:
        raise ValueError("path_gains takes float32 or float64, four numbers per element, and up to two polarisations.")
    gains = memory.allocate(shape, real.to_complex())
    arguments: list[Argument] = [
        (gains, shape, gains.dtype),
        (angles, (*rays, 4), real),
        (magnitude, (*rays, 2, 2), real),
        (phase, (*rays, 2, 2), real),
        (scatterer_speed, rays, real),
        (carrier, rays[:1], torch.float64),
        (times, (rays[0], shape[-1]), torch.float64),
    ]
    for orientation, velocity, positions, weights, slant_cos, slant_sin in (bs, ut):
        count, polarizations = positions.shape[0], slant_cos.shape[:1]
        arguments += [
            (orientation, (*rays[:3], 3), real),
            (velocity, (*rays[:3], 3), real),
            (positions, (count, 3), real),
            (weights, () if weights is None else (weights.shape[0], count), gains.dtype),
            (slant_cos, polarizations, real),
            (slant_sin, polarizations, real),
        ]
    call("path_gains", arguments, elements)
    return gains


def _paths(gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None) -> list[Argument]:
    """The arguments of `PathTensors` in paths.h that follow the result."""
    if gains.ndim != 7 or gains.dtype not in (torch.complex64, torch.complex128):
        raise ValueError("gains must be complex, [B, bs, ut, path, bs port, ut port, time].")
    real, shape = gains.dtype.to_real(), gains.shape
    return [
        (gains.contiguous(), shape, gains.dtype),
        (delay, shape[:4], real),
        (frequencies.contiguous(), frequencies.shape[:1], real),
        (scale, shape[:3], real),
    ]


_NO_SIGNAL: Argument = (None, (), torch.complex64)


def _mean_power(gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None) -> Tensor:
    power = delay.new_empty(gains.shape[:3])
    paths = _paths(gains, delay, frequencies, scale)
    call("mean_power", [(power, power.shape, gains.dtype.to_real()), *paths, _NO_SIGNAL])
    return power


def response_shape(gains: Tensor, frequencies: Tensor) -> tuple[int, ...]:
    """[B, bs, ut, bs port, ut port, time, f]."""
    return *gains.shape[:3], *gains.shape[4:], frequencies.shape[0]


def _response_out(gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None, out: Tensor) -> None:
    shape = response_shape(gains, frequencies)
    if out.shape != shape or not out.is_contiguous():
        raise ValueError(f"out must be contiguous and of shape {list(shape)}.")
    call("response", [(out, shape, gains.dtype), *_paths(gains, delay, frequencies, scale), _NO_SIGNAL])


def _response(gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None) -> Tensor:
    out = memory.allocate(response_shape(gains, frequencies), gains.dtype)
    _response_out(gains, delay, frequencies, scale, out)
    return out


def _signal_shapes(gains: Tensor, frequencies: Tensor, uplink: bool, summed: bool) -> tuple[tuple[int, ...], ...]:
    """Of x and of y."""
    batch, rx, tx, _, rx_ports, tx_ports, times = gains.shape
    if not uplink:
        rx, tx, rx_ports, tx_ports = tx, rx, tx_ports, rx_ports
    grid = (times, frequencies.shape[0])
    return (batch, rx, tx, tx_ports, *grid), (batch, rx, 1 if summed else tx, rx_ports, *grid)


def _transmit(
    gains: Tensor,
    delay: Tensor,
    frequencies: Tensor,
    scale: Tensor | None,
    x: Tensor,
    uplink: bool,
    conjugate: bool,
    summed: bool,
) -> Tensor:
    """From x [B, rx or 1, tx, tx port, time, f] to h x or conj(h) x, [B, rx, 1 if summed else tx, rx port, time, f]."""
    paths, (sent, heard) = _paths(gains, delay, frequencies, scale), _signal_shapes(gains, frequencies, uplink, summed)
    y = memory.allocate(heard, gains.dtype)
    x = x if x.stride(-1) == 1 and x.shape[-1] == sent[-1] else x.expand(*x.shape[:-1], sent[-1]).contiguous()
    call("transmit", [(y, heard, gains.dtype), *paths, (x, sent, gains.dtype)], (uplink, conjugate))
    return y


class Transmit(torch.autograd.Function):
    """The operator with its gradient, which is the conjugate channel the other way. The response is never stored.

    Eager code calls this class, because the gradient that is registered below cannot run inside a `vmap`.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Tensor:
        return torch.ops.torchchan.transmit.default(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        *paths, x, ctx.uplink, ctx.conjugate, _ = inputs
        ctx.save_for_backward(*paths)
        ctx.shared = x.shape[1] == 1

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        gains, delay, frequencies, scale = ctx.saved_tensors
        if any(ctx.needs_input_grad[:4]):
            raise NotImplementedError("torchchan::transmit has a gradient for x alone.")
        back = gradient.transpose(1, 2)
        if is_transformed(gradient):  # Every transform can batch these operators.
            h = frequency_response(gains, delay, frequencies)
            h = h if scale is None else h * scale[..., None, None, None, None]
            h = h.transpose(1, 2) if ctx.uplink else h.transpose(3, 4)  # [B, tx, rx, rx port, tx port, time, f]
            result = ((h if ctx.conjugate else h.conj()) * back.unsqueeze(4)).sum(3)
            result = result.sum(2, keepdim=True) if ctx.shared else result
        else:
            flags = (not ctx.uplink, not ctx.conjugate, ctx.shared)
            result = torch.ops.torchchan.transmit.default(gains, delay, frequencies, scale, back, *flags)
        return None, None, None, None, result.transpose(1, 2), None, None, None


_KERNELS: dict[str, tuple[Any, Any]] = {
    "path_gains": (
        _path_gains,
        lambda angles, *rest: angles.new_empty(_gains_shape(angles, *rest[4:7]), dtype=angles.dtype.to_complex()),
    ),
    "mean_power": (_mean_power, lambda gains, delay, *_: delay.new_empty(gains.shape[:3])),
    "response": (_response, lambda gains, _, frequencies, scale: gains.new_empty(response_shape(gains, frequencies))),
    "response_out": (_response_out, lambda *_: None),
    "transmit": (
        _transmit,
        lambda gains, _, frequencies, scale, x, uplink, conjugate, summed: gains.new_empty(
            _signal_shapes(gains, frequencies, uplink, summed)[1]
        ),
    ),
}
for _name, (_kernel, _fake) in _KERNELS.items():
    _library.impl(_name, _kernel, "CPU")
    torch.library.register_fake(f"torchchan::{_name}", _fake, lib=_library)
torch.library.register_autograd(
    "torchchan::transmit", Transmit.backward, setup_context=Transmit.setup_context, lib=_library
)

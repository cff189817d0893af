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
from .library import Argument, call, define

_PATHS = "Tensor gains, Tensor delay, Tensor frequencies, Tensor? scale"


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
    keys: Tensor | None,
    multipliers: Tensor | None,
    bs: Sequence[Any],
    ut: Sequence[Any],
    elements: Sequence[float],
) -> Tensor:
    """Step 11. The arguments are those of `GainTensors`, `End` and two of `Element` in gains.h."""
    real, rays, shape = angles.dtype, angles.shape[:5], _gains_shape(angles, times, bs, ut)
    if len(elements) != 8 or max(len(bs[4]), len(ut[4])) > 2 or (keys is None) != (multipliers is None):
        raise ValueError(
            "path_gains takes four numbers per element, up to two polarisations, and keys with multipliers."
        )
    gains = memory.allocate(shape, real.to_complex())
    arguments: list[Argument] = [
        (gains, shape, gains.dtype),
        (angles, (*rays, 4), real),
        (magnitude, (*rays, 2, 2), real),
        (phase, (*rays, 2, 2), real),
        (scatterer_speed, rays, real),
        (carrier, rays[:1], torch.float64),
        (times, (rays[0], shape[-1]), torch.float64),
        (keys, (*rays[:3], shape[4]), torch.int64),
        (multipliers, rays[3:], torch.int64),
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


def _response_out(
    gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None, unit: bool, out: Tensor
) -> None:
    shape = response_shape(gains, frequencies)
    if out.shape != shape or not out.is_contiguous():
        raise ValueError(f"out must be contiguous and of shape {list(shape)}.")
    call("response", [(out, shape, gains.dtype), *_paths(gains, delay, frequencies, scale), _NO_SIGNAL], (unit,))


def _response(gains: Tensor, delay: Tensor, frequencies: Tensor, scale: Tensor | None, unit: bool = False) -> Tensor:
    """The sum over paths. With `unit`, each link is scaled to the mean power 1."""
    out = memory.allocate(response_shape(gains, frequencies), gains.dtype)
    _response_out(gains, delay, frequencies, scale, unit, out)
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


def _fake_gains(angles: Tensor, *rest: Any) -> Tensor:
    return angles.new_empty(_gains_shape(angles, rest[4], *rest[7:9]), dtype=angles.dtype.to_complex())


def _fake_response(gains: Tensor, _: Tensor, frequencies: Tensor, *rest: Any) -> Tensor:
    return gains.new_empty(response_shape(gains, frequencies))


def _fake_signal(gains: Tensor, _: Tensor, frequencies: Tensor, *rest: Any) -> Tensor:
    return gains.new_empty(_signal_shapes(gains, frequencies, rest[2], rest[4])[1])


define(
    "path_gains",
    "(Tensor angles, Tensor magnitude, Tensor phase, Tensor? scatterer_speed, Tensor carrier, Tensor times, "
    "Tensor? keys, Tensor? multipliers, Tensor?[] bs, Tensor?[] ut, float[] elements) -> Tensor",
    _path_gains,
    _fake_gains,
)
define("mean_power", f"({_PATHS}) -> Tensor", _mean_power, lambda gains, delay, *_: delay.new_empty(gains.shape[:3]))
define("response", f"({_PATHS}, bool unit=False) -> Tensor", _response, _fake_response)
define("response_out", f"({_PATHS}, bool unit, Tensor(a!) out) -> ()", _response_out, lambda *_: None)
define("transmit", f"({_PATHS}, Tensor x, bool uplink, bool conjugate, bool summed) -> Tensor", _transmit, _fake_signal)
torch.library.register_autograd("torchchan::transmit", Transmit.backward, setup_context=Transmit.setup_context)

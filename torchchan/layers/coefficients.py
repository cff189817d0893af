"""Step 11: the gain of each path between each pair of ports.

A ray's term in (7.5-28) is a Kronecker product of small factors: BS rows, BS columns, polarisation with the user's
ports, and time. Summing the rays of a path is then one matrix product between two halves of that list, and no tensor
has axes for ray, BS port, user port and time at once. Per-ray tensors have their component axes first.
"""

import math

import torch
from torch import Tensor

from .._core import checks, memory
from .._core.geometry import phasor, rotation
from ..antennas.base import Array
from ..antennas.view import Steering, View
from ..drops.drop import Drop, Rays
from . import elementwise
from .doppler import Clock, Ticks, clock

_MANY_RAYS, _CACHED_RAYS = 2**19, 2**16
"""On a CPU a drop with more rays than the first goes through in pieces of the second, which stay in the cache."""


def views(drop: Drop) -> tuple[View, View]:
    """The rays as the BS's and the user's arrays see them."""
    angles = drop.rays.angles.movedim(-1, 0)
    sin_aod, sin_aoa, sin_zod, sin_zoa = angles.sin().unbind()
    cos_aod, cos_aoa, cos_zod, cos_zoa = angles.cos().unbind()
    turns = torch.broadcast_tensors(drop.per_link(drop.topology.bs_orientation), drop.topology.ut_orientation[:, None])
    bs_frame, ut_frame = rotation(torch.stack(turns))[..., None, None].unbind(2)
    return View(sin_zod, cos_zod, sin_aod, cos_aod, bs_frame), View(sin_zoa, cos_zoa, sin_aoa, cos_aoa, ut_frame)


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, times: Ticks | Tensor) -> Tensor:
    """(7.5-22) and (7.5-27) to (7.5-30): complex gains [B, bs, ut, path, bs port, ut port, time]."""
    num_times = times.number if isinstance(times, Ticks) else times.shape[-1]
    shape = (*drop.rays.delay.shape, bs_array.num_ports, ut_array.num_ports, num_times)
    checks.size("The path gains", shape)
    rays = drop.rays.delay.numel() * drop.rays.angles.shape[4]
    if drop.los.is_cpu and rays > _MANY_RAYS and drop.ports is None and not torch.compiler.is_compiling():
        axis = 0 if shape[0] > shape[2] else 2
        if (size := math.ceil(shape[axis] * _CACHED_RAYS / rays)) < shape[axis]:
            pieces = [
                path_gains(_part(drop, axis, part), bs_array, ut_array, times if axis else _of_samples(times, part))
                for part in (slice(start, start + size) for start in range(0, shape[axis], size))
            ]
            return torch.cat(pieces, axis)
    bs, ut = views(drop)
    doppler = clock(drop, times, bs, ut)
    if drop.ports is None:
        gains = _through_antennas(drop, bs_array, ut_array, bs, ut, doppler).view(shape)
    else:
        gains = drop.ports._gains(drop.rays, _whole(doppler), bs_array.num_ports, ut_array.num_ports)
        if (samples := drop.ports._samples()) is not None:
            geometric = _through_antennas(drop, bs_array, ut_array, bs, ut, doppler).view(shape)
            gains = torch.where(samples.view(-1, 1, 1, 1, 1, 1, 1), gains, geometric)
    return gains if drop.grip is None else gains * elementwise.gripped(drop, ut_array)


def _part(drop: Drop, axis: int, part: slice) -> Drop:
    """Some of a drop's samples (`axis` 0) or users (2), as far as step 11 reads it."""
    bare = drop.replace(bands=(), snapshots=None)
    if axis == 0:
        return bare._map(lambda value: value[part])
    topology = drop.topology
    users = {name: getattr(topology, name)[:, part] for name in ("ut_orientation", "ut_velocity")}
    links = bare.replace(topology=None, carrier_frequency=None)._map(lambda value: value[:, :, part])
    return links.replace(topology=topology.replace(**users, validate=False), carrier_frequency=drop.carrier_frequency)


def _of_samples(times: Ticks | Tensor, part: slice) -> Ticks | Tensor:
    if isinstance(times, Tensor):
        return times[part] if times.ndim == 2 else times
    each = isinstance(times.start, Tensor) and times.start.numel() > 1
    return times._replace(start=times.start[part]) if each else times  # type: ignore[index]


def _through_antennas(drop: Drop, bs_array: Array, ut_array: Array, bs: View, ut: View, doppler: Clock) -> Tensor:
    """[B, bs, ut, path, bs port x ut port x time]."""
    rays = drop.rays
    near = rays.source_distance is not None
    at_bs = (
        elementwise.steering(drop, bs_array, bs, 0) if near or rays.visibility is not None else bs_array._steering(bs)
    )
    at_ut = elementwise.steering(drop, ut_array, ut, 1) if near else ut_array._steering(ut)
    phases = [phase for phase in (at_bs.phase, at_ut.phase, doppler.phase) if phase is not None]
    coupled = polarization(rays, _weighted(bs_array, bs, at_bs), _weighted(ut_array, ut, at_ut), phases)
    factors = [*at_bs.factors, with_ut_ports(coupled, at_ut.factors)]
    gains = sum_rays(factors if doppler.factor is None else [*factors, doppler.factor])
    if not near:
        return gains
    # The LOS ray's term does not factor into one for each end.
    pairs = elementwise.direct_steering(drop, bs_array, ut_array, bs, ut)
    direct = (pairs[:, None, :, None] * coupled[None, :, None, ..., 0, 0]).flatten(0, 3)
    if doppler.factor is not None:
        direct = kronecker([direct, doppler.factor[..., 0, 0]])
    return torch.cat((direct.movedim(0, -1).unsqueeze(3), gains[:, :, :, 1:]), 3)


def polarization(rays: Rays, bs: tuple[Tensor, Tensor], ut: tuple[Tensor, Tensor], phases: list[Tensor]) -> Tensor:
    """F_ut^T (polarisation matrix) F_bs of (7.5-28), turned by `phases`: complex [bs pol, ut pol, ...]."""
    phase, magnitude = rays.phase.movedim((-2, -1), (0, 1)), rays.magnitude.movedim((-2, -1), (0, 1))
    if phases:
        phase = phase + sum(phases[1:], phases[0])
    # Real fields, the usual case, act on the real and the imaginary part alike.
    is_complex = bs[0].is_complex() or ut[0].is_complex()
    matrix = (phasor(phase)[None] if is_complex else torch.stack((phase.cos(), phase.sin()))) * magnitude
    upper, lower = matrix.unsqueeze(3).unbind(1)
    left, right = torch.addcmul(upper * ut[0], lower, ut[1]).chunk(2, 1)
    result = torch.addcmul(left * bs[0].unsqueeze(1), right, bs[1].unsqueeze(1))
    return result[0] if is_complex else torch.complex(*result.unbind())


def sum_rays(factors: list[Tensor]) -> Tensor:
    """The sum over rays of the Kronecker product of factors [size, ..., ray], as [..., product of the sizes]."""
    if len(factors) == 1:
        return factors[0].sum(-1).movedim(0, -1).contiguous()
    sizes = [factor.shape[0] for factor in factors]
    cut = 1
    for place in range(2, len(sizes)):  # Halves of like size need the least memory.
        if math.prod(sizes[:place]) + math.prod(sizes[place:]) < math.prod(sizes[:cut]) + math.prod(sizes[cut:]):
            cut = place
    left, right = kronecker(factors[:cut]), kronecker(factors[cut:])
    product = memory.bmm(left.flatten(1, -2).transpose(0, 1), right.flatten(1, -2).permute(1, 2, 0))
    return product.view(*left.shape[1:-1], -1)


def kronecker(factors: list[Tensor]) -> Tensor:
    """The Kronecker product along the first axis."""
    result = factors[0]
    for factor in factors[1:]:
        result = memory.multiply(result.unsqueeze(1), factor.unsqueeze(0)).flatten(0, 1)
    return result


def _weighted(array: Array, view: View, steering: Steering) -> tuple[Tensor, Tensor]:
    theta, phi = array._fields(view)
    return (theta, phi) if steering.gain is None else (theta * steering.gain, phi * steering.gain)


def with_ut_ports(coupled: Tensor, ut_factors: list[Tensor]) -> Tensor:
    """From [bs pol, ut pol, ...] to [bs pol x ut port, ...]."""
    if not ut_factors:
        return coupled.flatten(0, 1)
    return memory.multiply(coupled.unsqueeze(1), kronecker(ut_factors)[None, :, None]).flatten(0, 2)


def _whole(doppler: Clock) -> Tensor | None:
    if doppler.phase is None:
        return doppler.factor
    return phasor(doppler.phase)[None] if doppler.factor is None else phasor(doppler.phase) * doppler.factor

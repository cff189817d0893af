"""Step 11: the gain of each path between each pair of ports.

A ray's term in (7.5-28) is a Kronecker product of small factors: BS rows, BS columns, polarisation with the user's
ports, and time. Summing the rays of a path is then one matrix product between two halves of that list, and no tensor
has axes for ray, BS port, user port and time at once. Per-ray tensors have their component axes first.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._core.geometry import phasor
from ..antennas.base import Array
from ..antennas.view import View
from ..drops.drop import Drop, Rays
from . import wavefronts
from .doppler import DopplerTerm, Times, doppler_term
from .factors import Factor, cos_and_sin, factor_of, kronecker, product, sum_rays
from .steering import Steering, field_components, plane_wave, views

_MANY_RAYS, _CACHED_RAYS = 2**19, 2**16
"""On a CPU a drop with more rays than the first goes through in pieces of the second, which stay in the cache."""


def path_gains(drop: Drop, bs_array: Array, ut_array: Array, times: Times) -> Tensor:
    """Complex gains [B, bs, ut, path, bs port, ut port, time], in pure PyTorch."""
    shape = (*drop.rays.delay.shape, bs_array.num_ports, ut_array.num_ports, -1)
    rays = math.prod(drop.rays.angles.shape[:5])
    if not torch.compiler.is_compiling() and rays > _MANY_RAYS and drop.los.is_cpu and drop.ports is None:
        axis = 0 if shape[0] > shape[2] else 2
        if (size := math.ceil(shape[axis] * _CACHED_RAYS / rays)) < shape[axis]:
            pieces = [
                path_gains(_part(drop, axis, part), bs_array, ut_array, times if axis else _of_samples(times, part))
                for part in (slice(start, start + size) for start in range(0, shape[axis], size))
            ]
            return torch.cat(pieces, axis)
    doppler = doppler_term(drop, times)
    if drop.ports is None:
        gains = _through_antennas(drop, bs_array, ut_array, doppler).view(shape)
    else:
        gains = drop.ports._gains(drop.rays, doppler.whole(), bs_array.num_ports, ut_array.num_ports)
        if (samples := drop.ports._samples()) is not None:
            geometric = _through_antennas(drop, bs_array, ut_array, doppler).view(shape)
            gains = torch.where(samples.view(-1, 1, 1, 1, 1, 1, 1), gains, geometric)
    return gains if drop.grip is None else gains * drop._grip_at(ut_array)[..., None, None, :, None]


def _part(drop: Drop, axis: int, part: slice) -> Drop:
    """Some of a drop's samples (`axis` 0) or users (2), as far as step 11 reads it."""
    bare = drop._first()
    if axis == 0:
        return bare._map(lambda value: value[part])
    topology = drop.topology
    users = {name: getattr(topology, name)[:, part] for name in ("ut_orientation", "ut_velocity")}
    links = bare._with(topology=None, carrier_frequency=None)._map(lambda value: value[:, :, part])
    return links._with(topology=topology._build(topology._fields() | users), carrier_frequency=drop.carrier_frequency)


def _of_samples(times: Times, part: slice) -> Times:
    if isinstance(times, Tensor):
        return times[part] if times.ndim == 2 and len(times) > 1 else times
    each = isinstance(times.start, Tensor) and times.start.numel() > 1
    return times._replace(start=times.start[part]) if each else times  # type: ignore[index]


def _through_antennas(drop: Drop, bs_array: Array, ut_array: Array, doppler: DopplerTerm) -> Tensor:
    """[B, bs, ut, path, bs port x ut port x time]."""
    if wavefronts.is_needed(drop):
        return wavefronts.path_gains(drop, bs_array, ut_array, doppler)
    rays, (bs, ut) = drop.rays, views(drop)
    at_bs, at_ut = plane_wave(bs_array, bs), plane_wave(ut_array, ut)
    phases = [phase for phase in (at_bs.phase, at_ut.phase, doppler.phase) if phase is not None]
    coupled = polarization(rays, _weighted(bs_array, bs, at_bs), _weighted(ut_array, ut, at_ut), phases)
    factors = [*at_bs.factors, with_ut_ports(coupled, at_ut.factors)]
    return sum_rays(factors if doppler.factor is None else [*factors, doppler.factor])


def polarization(rays: Rays, bs: Sequence[Tensor], ut: Sequence[Tensor], phases: list[Tensor]) -> Factor:
    """F_ut^T (polarisation matrix) F_bs of (7.5-28), turned by `phases`: complex [bs pol, ut pol, ...].

    The fields are as `field_components` gives them.
    """
    phase, magnitude = (part.permute(6, 5, 0, 1, 2, 3, 4) for part in (rays.phase, rays.magnitude))
    for axis, fields in enumerate((bs, ut)):
        if len(fields) < 2:
            phase, magnitude = phase.narrow(axis, 0, 1), magnitude.narrow(axis, 0, 1)
    if phases:
        phase = phase + sum(phases[1:], phases[0])
    # Real fields, the usual case, act on the real and the imaginary part alike.
    is_complex = any(field.is_complex() for field in (*bs, *ut))
    matrix = (phasor(phase)[None] if is_complex else cos_and_sin(phase)) * magnitude
    result = _contracted(_contracted(matrix, ut, 2), [field.unsqueeze(1) for field in bs], 1)
    return result[0] if is_complex else factor_of(*result.unbind())


def _contracted(matrix: Tensor, fields: Sequence[Tensor], axis: int) -> Tensor:
    """With an array's polarisations in place of the field components on this axis."""
    if len(fields) < 2:
        return matrix * fields[0] if fields else matrix
    theta, phi = matrix.split_with_sizes([1, 1], axis)
    return torch.addcmul(theta * fields[0], phi, fields[1])


def _weighted(array: Array, view: View, steering: Steering) -> Sequence[Tensor]:
    fields = field_components(array, view)
    if steering.gain is None:
        return fields
    return [field * steering.gain for field in fields] or [steering.gain.unsqueeze(0)]


def with_ut_ports(coupled: Factor, ut_factors: list[Factor]) -> Factor:
    """From [bs pol, ut pol, ...] to [bs pol x ut port, ...]."""
    if not ut_factors:
        return coupled.flatten(0, 1)
    return product(coupled.unsqueeze(1), kronecker(ut_factors).unsqueeze(1).unsqueeze(0)).flatten(0, 2)

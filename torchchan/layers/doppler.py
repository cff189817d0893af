"""The Doppler term of step 11."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.eager import affine
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, phase_of, phasor, powers
from ..antennas.view import View
from ..drops.drop import Drop

_SHORT = 5e-3
"""For how many seconds float32 holds the Doppler phase to 1e-4 radians at 28 GHz and 500 km/h."""


class Ticks(NamedTuple):
    """Evenly spaced times in s. `start` is a number, or a tensor with one value or one per sample."""

    start: float | Tensor
    step: float
    number: int


class Clock(NamedTuple):
    """Each ray's Doppler term: exp(j phase) [B, bs, ut, path, ray] times a factor [time, ...]. None stands for 1."""

    phase: Tensor | None
    factor: Tensor | None


def radial_speed(drop: Drop, bs: View, ut: View) -> Tensor:
    """How fast each ray shortens, in m/s: the numerator of (7.5-25), or of (7.6-46) with dual mobility."""
    topology = drop.topology
    speed = ut.along(topology.ut_velocity.movedim(-1, 0).view(3, drop.shape[0], 1, -1, 1, 1))
    if topology.bs_velocity is not None:
        speed = speed + bs.along(drop.per_link(topology.bs_velocity).movedim(-1, 0)[..., None, None])
    return speed if drop.rays.scatterer_speed is None else speed + drop.rays.scatterer_speed


def clock(drop: Drop, times: Ticks | Tensor, bs: View, ut: View) -> Clock:
    """The Doppler term at evenly spaced times, or at any times [time] or [B, time]."""
    dtype = ut.cos_zenith.dtype
    if isinstance(times, Ticks) and times.step * times.number > _SHORT and times.number > 1:
        start = times.start.double().view(-1, 1) if isinstance(times.start, Tensor) else times.start
        times = torch.arange(times.number, dtype=torch.float64, device=ut.cos_zenith.device) * times.step + start
    if isinstance(times, Tensor):
        instants = times.double().view(-1, times.shape[-1]).T[..., None, None, None, None]
        return Clock(None, phasor(phase_of(drop._doppler_shift() * instants, dtype)))

    phase = factor = None
    if isinstance(times.start, Tensor):
        phase = phase_of(drop._doppler_shift() * times.start.double().view(-1, 1, 1, 1, 1), dtype)
    elif times.start != 0:
        phase = phase_of(drop._doppler_shift() * times.start, dtype)
    if times.number > 1:
        per_speed = affine(drop.carrier_frequency, TWO_PI * times.step / SPEED_OF_LIGHT).to(dtype).view(-1, 1, 1, 1, 1)
        factor = powers(radial_speed(drop, bs, ut) * per_speed, times.number)
    return Clock(phase, factor)

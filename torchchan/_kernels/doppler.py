"""The Doppler term of step 11, at as few times and in as little precision as the result allows."""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, phase_of, phasor
from ..drops.drop import Drop
from ..functional.coefficients import doppler_shift
from .factors import Factor, as_complex, factor_of, powers
from .tracking import is_concrete

_SHORT = 5e-3
"""For how many seconds float32 holds the Doppler phase to 1e-4 radians at 28 GHz and 500 km/h."""
_MOST_NODES, _MOST_SYMBOLS = 12, 4096
_FEW_RAYS = 2**12
"""With fewer, finding the nodes takes longer than the work that they save."""


class UniformTimes(NamedTuple):
    """`number` times in s that are `step` apart. `start` is a number, or a tensor with one value or one per sample.

    With `nodes` [node], only the times that are so many steps after the start are meant.
    """

    start: float | Tensor
    step: float
    number: int
    nodes: Tensor | None = None


Times = UniformTimes | Tensor
"""A tensor is [time] or [B, time] in s."""


def count_times(times: Times) -> int:
    """The length of the time axis."""
    if isinstance(times, Tensor):
        return times.shape[-1]
    return times.number if times.nodes is None else times.nodes.shape[0]


def instants(times: Times, device: torch.device) -> Tensor:
    """The times as float64 [B or 1, time]."""
    if isinstance(times, Tensor):
        return times.double().reshape(-1, times.shape[-1])
    steps = torch.arange(times.number, dtype=torch.float64, device=device) if times.nodes is None else times.nodes
    start = times.start.double().reshape(-1, 1) if isinstance(times.start, Tensor) else times.start
    offsets = steps.unsqueeze(0) * times.step
    return offsets + start if isinstance(start, Tensor) or start else offsets


class DopplerTerm(NamedTuple):
    """Each ray's Doppler term: exp(j phase) [B, bs, ut, path, ray] times a factor [time, ...]. None stands for 1."""

    phase: Tensor | None
    factor: Factor | None

    def whole(self) -> Tensor | None:
        """The product of both, complex [time, ...]."""
        if self.factor is None:
            return None if self.phase is None else phasor(self.phase)[None]
        return as_complex(self.factor) if self.phase is None else phasor(self.phase) * as_complex(self.factor)


def doppler_term(drop: Drop, times: Times) -> DopplerTerm:
    """The term at these times. Whole cycles up to the start are counted in float64, and a short rest as the drop is."""
    dtype = drop.rays.angles.dtype
    if isinstance(times, Tensor) or (times.nodes is None and times.number > 1 and times.step * times.number > _SHORT):
        seconds = instants(times, drop.los.device).T[..., None, None, None, None]
        return DopplerTerm(None, phasor(phase_of(drop._doppler_shift() * seconds, dtype)))

    phase = None
    if isinstance(times.start, Tensor):
        phase = phase_of(drop._doppler_shift() * times.start.double().view(-1, 1, 1, 1, 1), dtype)
    elif times.start != 0:
        phase = phase_of(drop._doppler_shift() * times.start, dtype)
    if times.number == 1:
        return DopplerTerm(phase, None)
    step = _rounded_shift(drop) * (TWO_PI * times.step)
    if times.nodes is None:
        return DopplerTerm(phase, powers(step, times.number))
    turned = times.nodes.to(dtype).view(-1, 1, 1, 1, 1, 1) * step
    return DopplerTerm(phase, factor_of(turned.cos(), turned.sin()))


def _rounded_shift(drop: Drop) -> Tensor:
    """`Drop._doppler_shift` in the drop's own precision."""
    aod, aoa, zod, zoa = drop.rays.angles.unbind(-1)
    topology = drop.topology
    return doppler_shift(
        zoa,
        aoa,
        topology.ut_velocity[:, None, :, None, None],
        drop.carrier_frequency.to(zoa.dtype).view(-1, 1, 1, 1, 1),
        zod=zod,
        aod=aod,
        bs_velocity=None if topology.bs_velocity is None else drop.per_link(topology.bs_velocity)[:, :, :, None, None],
        scatterer_speed=drop.rays.scatterer_speed,
    )


def few_times(drop: Drop, times: Times) -> tuple[Times, Tensor | None]:
    """Fewer times from which a slow channel follows to the last bit of float32, and the basis [time, node] for that.

    Over one slot a ray's phase seldom turns far, so a polynomial through a few nodes gives every symbol. Where that
    saves nothing or the speeds cannot be read, this returns `times` and None.
    """
    topology, rays = drop.topology, drop.rays
    if isinstance(times, Tensor) or not 3 <= times.number <= _MOST_SYMBOLS or rays.angles.dtype != torch.float32:
        return times, None
    velocities, scatterers = (topology.ut_velocity, topology.bs_velocity), rays.scatterer_speed
    if not is_concrete(*velocities, scatterers, drop.carrier_frequency) or rays.angles.numel() < 4 * _FEW_RAYS:
        return times, None
    speed = sum(float(velocity.norm(dim=-1).max()) for velocity in velocities if velocity is not None)
    speed += 0.0 if scatterers is None else float(scatterers.abs().max())
    turn = TWO_PI * speed * float(drop.carrier_frequency.abs().max()) / SPEED_OF_LIGHT * abs(times.step)
    for count in range(2, min(times.number * 2 // 3, _MOST_NODES) + 1):
        nodes, basis, reach = interpolation(times.number, count)
        if turn <= reach:
            return times._replace(nodes=torch.from_numpy(nodes)), torch.from_numpy(basis)
    return times, None


@functools.lru_cache(256)
def interpolation(number: int, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """`count` nodes among the steps 0 to `number` - 1, their Lagrange polynomials [step, node], and their reach.

    They are Gauss's nodes for a sum over the steps, so the polynomials are orthogonal, and the mean power over the
    steps is a weighted mean over the nodes. The reach is the turn per step, in radians, up to which exp(j turn step)
    is interpolated to float32's epsilon.
    """
    order = np.arange(1, count)
    coupling = order / 2 * np.sqrt((number**2 - order**2) / (4 * order**2 - 1))  # Of the discrete Chebyshev polynomials
    nodes = np.linalg.eigvalsh(np.diag(coupling, -1)) + (number - 1) / 2
    gaps = np.arange(number)[:, None] - nodes
    others = [np.delete(np.arange(count), node) for node in range(count)]
    basis = np.stack([(gaps[:, rest] / (nodes[node] - nodes[rest])).prod(1) for node, rest in enumerate(others)], 1)
    reach = (torch.finfo(torch.float32).eps * math.factorial(count) / np.abs(gaps.prod(1)).max()) ** (1 / count)
    return nodes, basis.astype(np.float32), float(reach)

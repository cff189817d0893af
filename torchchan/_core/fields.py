"""Gaussian random fields on the plane, as sums of sinusoids that are pure functions of an integer key.

A field has unit variance and the autocorrelation exp(-distance) of (7.4-5). Fields with different keys are
uncorrelated. The cost is linear in the number of positions, and no position depends on any other.
"""

import math

import numpy as np
import torch
from torch import Tensor

from .geometry import TWO_PI
from .hashing import mix as mix
from .module import Module

_PHASE_PER_UNIT = TWO_PI / 2**32


def key_phase(key: Tensor, dtype: torch.dtype) -> Tensor:
    """A phase, uniform on -pi to pi, from the upper bits of a key."""
    return (key >> 32).to(dtype) * _PHASE_PER_UNIT


def cast_phase(phase: Tensor, dtype: torch.dtype) -> Tensor:
    """A phase in `dtype`. One that comes from map coordinates in float64 first loses its whole turns."""
    return phase if phase.dtype == dtype else phase.remainder(TWO_PI).to(dtype)


def sum_waves(phase: Tensor) -> Tensor:
    """A standard normal value from waves with uniform, independent phases [..., wave].

    The cubic term of the Cornish-Fisher series restores the tails that a finite sum lacks.
    """
    count = phase.shape[-1]
    scale, cubic = math.sqrt(2 / count), 1 / (16 * count)
    total = phase.cos().sum(-1)
    return (1 - 3 * cubic) * scale * total + cubic * scale**3 * total**3


class Sinusoids(Module):
    """The plane waves that make up a field."""

    wavenumber: Tensor
    wave_x: Tensor
    wave_y: Tensor
    wave_t: Tensor
    multipliers: Tensor

    def __init__(self, count: int) -> None:
        super().__init__()
        self.count = count
        # In two dimensions the spectrum of exp(-r) holds the share 1 - 1 / sqrt(1 + k^2) below wavenumber k.
        # Each wave stands for an equal share, and the golden angle spreads their directions evenly.
        share = (np.arange(count) + 0.5) / count
        wavenumber = np.sqrt((1 - share) ** -2 - 1)
        direction = np.arange(count) * math.pi * (3 - math.sqrt(5))
        self._constant("wavenumber", wavenumber)
        self._constant("wave_x", wavenumber * np.cos(direction))
        self._constant("wave_y", wavenumber * np.sin(direction))
        # For fields that change with time: exp(-|t|) has a Cauchy spectrum, and the order is unrelated to k's.
        self._constant("wave_t", np.tan(math.pi * ((np.arange(count) * math.sqrt(2) + 0.25) % 1 - 0.5)))
        odd = np.random.RandomState(744).randint(-(2**63), 2**63, count, np.int64) | 1
        self._constant("multipliers", np.insert(odd, 0, 1))

    def placement(self, key: Tensor, dtype: torch.dtype) -> Tensor:
        """[..., 1 + wave]: the angle by which a key turns the field, and then each wave's phase at the origin."""
        return key_phase(key[..., None] * self.multipliers, dtype)

    def phases(self, placement: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The phase [..., wave] of each wave at (x, y), in correlation distances."""
        turn, phase = placement[..., 0], placement[..., 1:]
        sin, cos = turn.sin(), turn.cos()
        phase = torch.addcmul(phase, (x * cos + y * sin)[..., None], self.wave_x)
        return cast_phase(torch.addcmul(phase, (y * cos - x * sin)[..., None], self.wave_y), self.dtype)

    def shifts(self, key: Tensor, numbers: Tensor) -> Tensor:
        """The cosine and sine [2, ...] of a random phase for each of `numbers`, scaled for the sum over waves."""
        phase = key_phase(mix(key, numbers), self.dtype)
        return torch.stack((phase.cos(), phase.sin())) * math.sqrt(2 / self.count)

    def forward(self, key: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The field's value at (x, y), in correlation distances."""
        return sum_waves(self.phases(self.placement(key, x.dtype), x, y))

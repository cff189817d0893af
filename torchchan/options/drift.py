"""Procedure A's recursion, (7.6-9) to (7.6-14). Steps must run in turn, so each takes only seven operators.

A cluster's state is [3, 2, ...]: its path length c tau, its azimuth and its zenith angle, each at the BS and at the
user. These change along the three unit vectors r, phi and theta at that end. The matrices of (7.6-10b) and (7.6-10c)
take one end's theta to the other's, and its phi to -X_n times the other's. With each end's step s resolved along its
own unit vectors, the TR's equations are therefore

    length  -= s.r     +       s_other.r
    azimuth -= (s.phi   + X_n * s_other.phi) / (length * sin(zenith))
    zenith  -= (s.theta -       s_other.theta) / length
"""

import math

import numpy as np
import torch
from torch import Tensor

from .._core.geometry import NUDGE
from .._core.module import Module

# A function of an angle a, as the (slope, shift) of sin(slope * a + shift).
_SIN, _COS, _MINUS_SIN, _ONE, _ZERO = (1, 0), (1, math.pi / 2), (-1, 0), (0, math.pi / 2), (0, 0)
# (7.6-10), (7.1-14) and (7.1-13): the x, y and z of r, phi and theta, as a factor of the azimuth times one of the
# zenith angle. The last column is what multiplies the length in each denominator.
_OF_AZIMUTH = [[_COS, _SIN, _ONE, _ONE], [_MINUS_SIN, _COS, _ZERO, _ONE], [_COS, _SIN, _ONE, _ONE]]
_OF_ZENITH = [[_SIN, _SIN, _COS, _ZERO], [_ONE, _ONE, _ZERO, _SIN], [_COS, _COS, _MINUS_SIN, _ONE]]


class Drift(Module):
    """Moves clusters by procedure A, in float64."""

    _slope: Tensor
    _shift: Tensor
    _rest: Tensor

    def __init__(self) -> None:
        super().__init__()
        table = np.array([_OF_AZIMUTH, _OF_ZENITH], float)[:, :, :, None, None, None]
        self._constant("_slope", table[..., 0], exact=True)
        self._constant("_shift", table[..., 1], exact=True)
        self._constant("_rest", np.array([1, NUDGE, 0]).reshape(3, 1, 1, 1), exact=True)

    def forward(self, state: Tensor, mirror: Tensor, moves: Tensor) -> Tensor:
        """The states [step + 1, 3, 2, link, cluster], from the first.

        Args:
            state: [3, 2, link, cluster] in m and radians.
            mirror: X_n [link, cluster], +1 or -1.
            moves: [step, 3, 2, link, 1], the x, y and z by which each end moves in each step, in m.
        """
        one = torch.ones_like(mirror)
        own, other = one.expand(3, -1, -1), torch.stack((one, mirror, -one))
        coupling = torch.stack((own, other, other, own), 1).unflatten(1, (2, 1, 2))  # [3, end, 1, end that moves, ...]
        states = [state]
        for weights in (moves[:, None, None] * coupling).unbind():
            of_azimuth, of_zenith = self._shift.addcmul(self._slope, state[1:, None, None]).sin().unbind()
            vectors = of_azimuth * of_zenith
            numerator = (vectors[:, None, :3] * weights).sum((2, 3))
            denominator = torch.addcmul(self._rest, state[0], vectors[:, 3])
            state = torch.addcdiv(state, numerator, denominator, value=-1)
            states.append(state)
        return torch.stack(states)

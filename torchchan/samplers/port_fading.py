"""Rayleigh fading between any number of ports, with the correlation matrices of clause 7.7.5.2."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.fields import key_phase, mix
from .._core.geometry import phasor
from ..drops.drop import PortFading, Rays

MAX_CORRELATED_PORTS = 4096


@dataclass(frozen=True, eq=False, repr=False)
class TapFading(PortFading):
    """Rays that have a phase of their own at each pair of ports, before the ports are correlated.

    Attributes:
        key: int64 [B, bs, ut], from which the phases follow.
        los: whether path 0 is a LOS ray, which is the same at all ports.
        bs_root, ut_root: [B, bs, ut, port, port], a root of one end's correlation matrix; or that end's alpha or beta.
        pair_root: [B, bs, ut, pair, pair], a root of the whole matrix.
        gamma: the correlation between polarisations, if ports are cross-polarised pairs.
    """

    key: Tensor
    los: bool
    bs_root: Tensor | float = 0.0
    ut_root: Tensor | float = 0.0
    pair_root: Tensor | None = None
    gamma: float | None = None

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        amplitude = rays.magnitude[..., 0, 0]
        checks.size("The phases of the taps", (*amplitude.shape, bs_ports, ut_ports))
        keys, multipliers = self._phase_keys(rays, bs_ports, ut_ports)
        phase = key_phase(keys[..., None, :, None] * multipliers[:, None], amplitude.dtype)
        size = amplitude[..., None, :]
        terms = torch.complex(phase.cos() * size, phase.sin() * size)  # [..., path, pair, ray]
        gains = terms.sum(-1, keepdim=True) if clock is None else terms @ clock.movedim(0, -1)
        return self._between_ports(gains, bs_ports, ut_ports)

    def _phase_keys(self, rays: Rays, bs_ports: int, ut_ports: int) -> tuple[Tensor, Tensor]:
        """Keys [B, bs, ut, pair] and multipliers [path, ray], whose products give the phases. A LOS ray's is zero."""
        # Distinct odd multiples of a random key have phases that are, to any order that matters, independent.
        keys = mix(self.key[..., None], self._labels(bs_ports, ut_ports).flatten())
        multipliers = mix(self._labels(*rays.magnitude.shape[3:5]), 772) | 1
        return keys, torch.nn.functional.pad(multipliers[1:], (0, 0, 1, 0)) if self.los else multipliers

    def _between_ports(self, gains: Tensor, bs_ports: int, ut_ports: int) -> Tensor:
        """From the sums over rays [B, bs, ut, path, pair, time] to [B, bs, ut, path, bs port, ut port, time]."""
        if not self.los:
            return self._correlate(gains, bs_ports, ut_ports)
        direct = gains[:, :, :, :1] * phasor(key_phase(mix(self.key, -1), gains.real.dtype))[..., None, None, None]
        scattered = self._correlate(gains[:, :, :, 1:], bs_ports, ut_ports)
        return torch.cat((direct.unflatten(-2, (bs_ports, ut_ports)), scattered), 3)

    def _labels(self, rows: int, cols: int) -> Tensor:
        """A number for each cell of a table that does not depend on the table's size."""
        device = self.key.device
        return torch.arange(rows, device=device)[:, None] * 2**20 + torch.arange(cols, device=device)

    def _correlate(self, gains: Tensor, bs_ports: int, ut_ports: int) -> Tensor:
        """From independent gains [B, bs, ut, path, pair, time] to [B, bs, ut, path, bs port, ut port, time]."""
        if self.pair_root is not None:
            gains = self._times("correlation", self.pair_root, gains, 1)
        gains = gains.unflatten(-2, (bs_ports, ut_ports))
        if self.gamma is not None:
            if bs_ports % 2 or ut_ports % 2:
                raise ValueError(
                    f"polarization_correlation needs dual-polarised arrays, and these have {bs_ports} and {ut_ports} "
                    "ports. Give both polarization='cross'."
                )
            one, other = gains.unflatten(-3, (-1, 2)).unbind(-3)
            sign = (torch.arange(ut_ports, device=gains.device) % 2 * 2 - 1)[:, None]
            other = one * sign * self.gamma + other * math.sqrt(1 - self.gamma**2)
            gains = torch.stack((one, other), -3).flatten(-4, -3)
        group = 1 if self.gamma is None else 2
        gains = self._times("bs_correlation", self.bs_root, gains.flatten(-2), group).view(gains.shape)
        return self._times("ut_correlation", self.ut_root, gains, group)

    @staticmethod
    def _times(name: str, root: Tensor | float, gains: Tensor, group: int) -> Tensor:
        """The root times the second axis from the end, on which each `group` ports share a location."""
        size = gains.shape[-2] // group
        if isinstance(root, Tensor):
            if root.shape[-1] != size:
                raise ValueError(
                    f"{name} is {root.shape[-1]} x {root.shape[-1]}, but the layer's arrays need {size} x {size}. "
                    "A TDL takes its numbers of ports from bs_array and ut_array."
                )
            matrix = root[(slice(None),) * 3 + (None,) * (gains.ndim - 5)]
        elif root == 0 or size == 1:
            return gains
        else:
            matrix = linear_root(root, size, gains.device)
        return (matrix.to(gains.dtype) @ gains.reshape(*gains.shape[:-2], size, -1)).reshape(gains.shape)


def linear_root(ends: float, size: int, device: torch.device) -> Tensor:
    """The Cholesky factor of TS 38.101-4's matrix for a linear array, ends^(((i - j) / (size - 1))^2).

    That matrix is too close to singular to factor numerically. With q = ends^(1 / (size - 1)^2) and
    c_n = (1 - q^2)(1 - q^4)...(1 - q^2n), the factor is q^((i - j)^2) c_i / (c_(i - j) sqrt(c_j)).
    """
    log_q = math.log(min(ends, 1 - 1e-12)) / (size - 1) ** 2
    index = torch.arange(size, device=device)
    terms = (-(index.double() * (2 * log_q)).expm1()).masked_fill(index == 0, 1)
    log_c = terms.log().cumsum(0)
    gap = (index[:, None] - index).clamp(min=0)
    return (gap.double().square() * log_q + log_c[:, None] - log_c[gap] - log_c / 2).exp().tril()


def matrix_root(name: str, value: Any) -> np.ndarray:
    """A root of a user's correlation matrix."""
    try:
        matrix = np.array(value.numpy(force=True) if isinstance(value, Tensor) else value, complex)
    except (TypeError, ValueError):
        raise TypeError(f"{name}={value!r} must be a square matrix of numbers.") from None
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1] <= MAX_CORRELATED_PORTS:
        raise ValueError(f"{name} has shape {list(matrix.shape)}. Pass [n, n], with n up to {MAX_CORRELATED_PORTS}.")
    if not np.isfinite(matrix).all() or abs(matrix - matrix.conj().T).max() > 1e-4 * abs(matrix).max():
        raise ValueError(f"{name} must be finite and Hermitian. Pass the matrix E[h h^H], not its root.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-3 * values[-1] or values[-1] <= 0:  # Published matrices are rounded to four digits.
        raise ValueError(f"{name} has the eigenvalue {values[0]:.3g}. Pass a positive semi-definite matrix, not zero.")
    return (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T

"""The coefficients of an Enhanced Type II report, and how to find good ones, which the TS leaves open."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.geometry import squared
from .._core.module import Module
from ..link.eigen import without_phase


class Coefficients(NamedTuple):
    """How each layer combines its 2L beams, the first L in one polarisation and the rest in the other."""

    window_end: Tensor  # [sample]: M_initial + 2M above 19 subbands, else N3
    delays: Tensor  # [sample, layer, delay]: n3, rising from 0
    strongest: Tensor  # [sample, layer]: the beam of the strongest coefficient, whose delay is 0
    bitmap: Tensor  # [sample, layer, delay, beam]: k3
    k1: Tensor  # [sample, layer, polarisation]: the reference amplitude's index
    k2: Tensor  # [sample, layer, delay, beam]: the differential amplitude's index
    phase: Tensor  # [sample, layer, delay, beam]: c


class CoefficientSearch(Module):
    """Fits sparse, quantised coefficients in the delay domain to each subband's weights on the beams.

    Args:
        num_subbands: N3.
        num_delays: M.
        per_layer: K0, the most nonzero coefficients of one layer.
        in_all: the most of all layers together.
    """

    _fit_for_mps = True
    _tones: Tensor  # y [subband, delay]
    _p1: Tensor
    _p2: Tensor
    _phasors: Tensor
    _windows: Tensor  # [window, delay]: whether the delay is inside
    _window_ends: Tensor

    def __init__(self, num_subbands: int, num_delays: int, per_layer: int, in_all: int) -> None:
        super().__init__()
        self._num_delays, self._per_layer, self._in_all = num_delays, per_layer, in_all
        steps = np.arange(num_subbands, dtype=np.int64)
        self._constant("_tones", np.exp(2j * np.pi * np.outer(steps, steps) / num_subbands))
        self._constant("_p1", np.append(0, 2 ** ((np.arange(1, 16) - 15) / 4)))  # Table 5.2.2.2.5-2; 0 is reserved
        self._constant("_p2", 2 ** ((np.arange(8) - 7) / 2))  # Table 5.2.2.2.5-3
        self._constant("_phasors", np.exp(2j * np.pi * np.arange(16) / 16))
        width = 2 * num_delays if num_subbands > 19 else num_subbands
        ends = np.arange(width, 0 if num_subbands > 19 else width - 1, -1, dtype=np.int64)
        self._constant("_windows", (ends[:, None] - 1 - steps) % num_subbands < width)
        self._constant("_window_ends", ends)

    def beam_weights(self, coefficients: Coefficients) -> Tensor:
        """The sums over f in Table 5.2.2.2.5-5, [sample, layer, subband, beam]."""
        reference = self._p1[coefficients.k1].repeat_interleave(coefficients.k2.shape[3] // 2, 2)[:, :, None]
        values = reference * self._p2[coefficients.k2] * coefficients.bitmap * self._phasors[coefficients.phase]
        return self._tones[coefficients.delays].mT @ values

    def forward(self, targets: Tensor, refinements: int) -> tuple[Coefficients, Tensor]:
        """The best coefficients found for `targets` [sample, layer, subband, beam], and their summed SGCS [sample].

        A subband's phase is free. The first pass spends that freedom on making the strongest beam real. Each
        refinement turns every subband to agree with the last fit, and weights it by how well it does.
        """
        leader = squared(targets).sum(2, keepdim=True).argmax(3, keepdim=True)
        best = self._quantised(without_phase(targets, targets.take_along_dim(leader, 3)))
        aim, best_score = self._assess(best, targets)
        for _ in range(refinements):
            found = self._quantised(aim)
            aim, score = self._assess(found, targets)
            better = score > best_score
            pairs = zip(found, best, strict=True)
            best = Coefficients(*(new.where(better.view(-1, *[1] * (new.ndim - 1)), old) for new, old in pairs))
            best_score = score.maximum(best_score)
        return best, best_score

    def _assess(self, coefficients: Coefficients, targets: Tensor) -> tuple[Tensor, Tensor]:
        """The weights that the next pass should aim at, and the summed SGCS."""
        weights = self.beam_weights(coefficients)
        power = squared(weights).sum(3, keepdim=True)
        overlap = (targets.conj() * weights).sum(3, keepdim=True) * torch.where(power > 0, power, 1).rsqrt()
        return targets * overlap, squared(overlap).sum((1, 2, 3))

    def _quantised(self, weights: Tensor) -> Coefficients:
        """The report nearest to weights [sample, layer, subband, beam], up to a gain and a delay for each layer."""
        *_, num_subbands, num_beams = weights.shape
        spectrum = (weights.mT.contiguous() @ self._tones.conj()).mT.contiguous()
        power = squared(spectrum)
        peak = power.flatten(2).argmax(2, keepdim=True)
        origin, strongest = peak // num_beams, peak % num_beams
        shifted = (origin + torch.arange(num_subbands, device=self.device)) % num_subbands
        window_end, delays = self._delays(power, shifted)
        rows = shifted.gather(2, delays)[..., None].expand(-1, -1, -1, num_beams)
        values, power = spectrum.gather(2, rows).flatten(2), power.gather(2, rows).flatten(2)
        bitmap = self._bitmap(power.scatter(2, strongest, math.inf))

        scale = values.gather(2, strongest)
        values = (values * torch.where(scale == 0, 0, 1 / scale)).scatter(2, strongest, 1)
        real, imag = (part.contiguous() for part in (values.real, values.imag))
        steps = torch.atan2(imag, real) * (8 / math.pi)
        amplitude = (real * real + imag * imag).sqrt() * ((steps - steps.round()) * (math.pi / 8)).cos() * bitmap
        amplitude = amplitude.unflatten(2, (self._num_delays, 2, -1))
        k1 = _nearest(amplitude.amax((2, 4)), self._p1[1:]) + 1
        relative = (amplitude / self._p1[k1][:, :, None, :, None]).flatten(3)
        bitmap = (relative > self._p2[0] / 2) | (torch.zeros_like(bitmap).scatter(2, strongest, True)).view_as(relative)
        phase = (steps.round().long() & 15).view_as(relative)
        return Coefficients(window_end, delays, strongest[..., 0], bitmap, k1, _nearest(relative, self._p2), phase)

    def _delays(self, power: Tensor, shifted: Tensor) -> tuple[Tensor, Tensor]:
        """The window's end and the delays, counted from the strongest coefficient's, that hold the most power.

        Only the strong coefficients will be reported, so they count for more than their power.
        """
        worth = (power * power.sqrt()).sum(3).gather(2, shifted)
        others = torch.where(self._windows[:, None], worth[:, None], -1)[..., 1:].topk(self._num_delays - 1, 3)
        window = others.values.sum((2, 3)).argmax(1)
        delays = others.indices[torch.arange(len(power), device=self.device), window].sort(2).values + 1
        return self._window_ends[window], torch.nn.functional.pad(delays, (1, 0))

    def _bitmap(self, power: Tensor) -> Tensor:
        """The strongest of [sample, layer, coefficient], within the limits for each layer and for all."""
        strong = power.topk(min(self._per_layer, power.shape[2]), 2, sorted=False)
        kept = torch.ones_like(strong.values, dtype=torch.bool).flatten(1)
        if kept.shape[1] > self._in_all:
            kept = (~kept).scatter(1, strong.values.flatten(1).topk(self._in_all, 1, sorted=False).indices, True)
        return torch.zeros_like(power, dtype=torch.bool).scatter(2, strong.indices, kept.view_as(strong.indices))


def _nearest(values: Tensor, levels: Tensor) -> Tensor:
    """The index of the nearest of the levels, which rise by a constant factor."""
    steps = (values * (2 / (levels[0] + levels[1]))).clamp(min=1).log() / (levels[1] / levels[0]).log()
    return steps.nan_to_num(0).ceil().clamp(max=len(levels) - 1).long()

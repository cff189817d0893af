"""The classical steps that every receiver here is built from, for any number of streams and receive ports."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.geometry import squared
from .._core.module import Module
from ..link import QAM
from ..link.detection import matched_filter
from ..link.pilots import Pilots


class Observation(NamedTuple):
    """A received grid, scaled so that the channel of an average stream has a mean power of about 1."""

    y: Tensor  # [B, port, symbol, subcarrier]
    noise: Tensor  # [B, 1, 1, 1]
    scale: Tensor  # [B, 1, 1, 1], by which y was multiplied
    senders: tuple[int, ...] = (1,)  # (tx_port,) on a single link, and otherwise (tx, tx_port)

    @classmethod
    def of(cls, batch: Mapping[str, Tensor], qam: QAM, pilots: Pilots) -> "Observation":
        """Read a batch of `ReceivedGrids`. The scale comes from y and the noise power, never from the channel."""
        if not isinstance(batch, Mapping) or not {"y", "noise_power"} <= batch.keys():
            raise ValueError('A receiver takes a dict with "y" and "noise_power". Use transform=ReceivedGrids().')
        y = batch["y"]
        if y.ndim not in (4, 5) or not y.is_complex() or batch["noise_power"].shape != y.shape[:-3]:
            raise ValueError(
                f"y is {y.dtype} of shape {list(y.shape)} and noise_power has shape {list(batch['noise_power'].shape)}."
                " Pass complex [B, rx_port, symbol, subcarrier] and [B], or both with an rx axis after the first."
            )
        if y.ndim == 5 and y.shape[1] > 1:
            raise ValueError(
                f"y has shape {list(y.shape)}, which is {y.shape[1]} receivers. Use a layer with one, such as the "
                'uplink of SingleSector, or pick receiver r with [:, r : r + 1] of "y", "noise_power" and "h".'
            )
        senders, y = _senders(batch), y.flatten(0, -4)
        streams = math.prod(senders)
        expected = (len(y), *senders, pilots.num_data((streams, *y.shape[2:])) * qam.bits_per_symbol)
        if "bits" in batch and batch["bits"].shape != expected:
            raise ValueError(
                f"bits has shape {list(batch['bits'].shape)}, and this receiver gives {list(expected)}. Give the "
                "stream and the receiver the same bits_per_symbol and pilots."
            )
        noise = batch["noise_power"].reshape(-1, 1, 1, 1)
        total = squared(y).mean((1, 2, 3), keepdim=True)
        power = (torch.maximum(total - noise, 0.02 * total) / streams).clamp(min=torch.finfo(total.dtype).tiny)
        scale = power.rsqrt()
        return cls(y * scale, (noise / power).clamp(1e-6, 1e3), scale, senders)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(streams, symbols, subcarriers)."""
        return math.prod(self.senders), self.y.shape[2], self.y.shape[3]

    def scaled(self, h: Tensor) -> Tensor:
        """The batch's true channel on this scale, [B, port, stream, symbol, subcarrier]."""
        return by_stream(h) * self.scale[..., None]

    def matched(self, h: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
        """What a detector starts from. The estimates' `error` [B, stream, symbol, subcarrier] counts as noise."""
        return matched_filter(self.y.movedim(1, 0), h.movedim(0, 2), self.noise[:, 0] + error.sum(1))

    def as_bits(self, llr: Tensor, pilots: Pilots) -> Tensor:
        """From LLRs [B, stream, symbol, subcarrier, bit] to those of the data, in the shape of the batch's "bits"."""
        return pilots.extract(llr.movedim(-1, 2), self.shape[0]).mT.flatten(2).unflatten(1, self.senders)


def _senders(batch: Mapping[str, Tensor]) -> tuple[int, ...]:
    """How many send. Only shapes are read."""
    if "pilots" in batch:
        return tuple(batch["pilots"].shape[1:-2])
    if "bits" in batch:
        return tuple(batch["bits"].shape[1:-1])
    if "h" in batch:
        return tuple(batch["h"].shape[2 if batch["h"].ndim == 5 else 3 : -2])
    if batch["y"].ndim == 5:
        raise ValueError('y has an rx axis, so several may send. Keep "pilots" in the batch, which says how many.')
    return (1,)


def by_stream(h: Tensor) -> Tensor:
    """One receiver's channel as [B, port, stream, symbol, subcarrier]."""
    if h.ndim == 7 and h.shape[1] == 1:
        return h[:, 0].flatten(2, 3)
    if h.ndim != 5:
        raise ValueError(
            f"A channel has shape {list(h.shape)}. Pass [B, rx_port, tx_port, symbol, subcarrier], or one receiver's "
            "[B, 1, rx_port, tx, tx_port, symbol, subcarrier]."
        )
    return h


def least_squares(seen: Observation, pilots: Pilots, stream: int) -> tuple[Tensor, Tensor]:
    """A stream's channel at its pilots [B, port, pilot symbol, pilot subcarrier], and the pilots' power.

    Streams that differ from it only by a cover code are still in there, with alternating signs.
    """
    rows, columns = (blocks.flatten() for blocks in pilots._blocks(seen.shape, stream))
    y, sent = (
        grid.index_select(-2, rows).index_select(-1, columns) for grid in (seen.y, pilots.values(seen.shape)[stream])
    )
    power = squared(sent).mean()
    return y * (sent.conj() / power), power


def interpolated(seen: Observation, pilots: Pilots) -> tuple[Tensor, Tensor]:
    """LS estimates [B, port, stream, symbol, subcarrier], and their error power [B, stream, symbol, subcarrier].

    The mean over each cover code's block stands at the block's centre. Estimates are linear between those and held
    beyond them. Each is shrunk by its share of noise, or the equalised symbols would be biased towards zero.
    """
    streams, symbols, subcarriers = seen.shape
    estimates, errors = [], []
    for stream in range(streams):
        rows, columns = pilots._blocks(seen.shape, stream)
        h, power = least_squares(seen, pilots, stream)
        h = h.unflatten(-1, columns.shape).unflatten(2, rows.shape).mean((3, 5))
        h, in_frequency = _linear(h, columns.to(power.dtype).mean(1), subcarriers)
        h, in_time = _linear(h.mT, rows.to(power.dtype).mean(1), symbols)
        error = seen.noise * (in_time[:, None] * in_frequency / (power * rows.shape[1] * columns.shape[1]))
        estimates.append(h.mT / (1 + error))
        errors.append(error / (1 + error))
    return torch.stack(estimates, 2), torch.cat(errors, 1)


def _linear(values: Tensor, known: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Interpolate the last axis from the places `known` to `size` places. Also each place's gain in noise power."""
    place = torch.arange(size, device=known.device)
    after = (place[:, None] > known).sum(1)
    left, right = (after - 1).clamp(min=0), after.clamp(max=len(known) - 1)
    start, end = known[left], known[right]
    weight = (place - start) * (right - left) / (end - start).clamp(min=1)
    result = values.index_select(-1, left) * (1 - weight) + values.index_select(-1, right) * weight
    return result, (1 - weight) ** 2 + weight**2


class WienerFilter(Module):
    """One stream's LMMSE estimator for a covariance that is a Kronecker product over ports, symbols and subcarriers.

    A stream on the same elements with the cover code w adds w R w to the covariance R along that code's axis, so the
    product keeps its form. This is exact if the streams have equal power and use every pairing of their codes in time
    and frequency. Otherwise it allows for the pairings that are missing.

    Args:
        covariances: of the three axes, each with a mean diagonal of 1.
        values: all streams' pilots [stream, symbol, subcarrier].
        stream: the one to estimate.
    """

    _fit_for_mps = True
    _eigenvalues: Tensor
    _prior: Tensor

    def __init__(self, covariances: list[np.ndarray], values: np.ndarray, stream: int) -> None:
        super().__init__()
        rows, columns = (np.flatnonzero(values[stream].any(axis)) for axis in (1, 0))
        codes = (values[:, rows][:, :, columns] / values[stream, rows][:, columns]).real.round()
        codes = codes[codes.any((1, 2))]
        self._sharing, self._alone = len(codes), len(values) == 1
        ports = np.arange(len(covariances[0]))
        axes = (ports, np.ones((1, len(ports)))), (rows, codes[:, :, 0]), (columns, codes[:, 0])
        product = prior = np.ones(())
        for axis, (covariance, (pick, signs)) in enumerate(zip(covariances, axes, strict=True)):
            signs = np.unique(signs, axis=0)
            eigenvalues, vectors = np.linalg.eigh(covariance[pick][:, pick] * (signs.T @ signs))
            product = product[..., None] * eigenvalues.clip(min=0)
            prior = prior[..., None] * covariance.diagonal().real
            self._constant(f"_analysis{axis}", vectors.conj().T)
            self._constant(f"_synthesis{axis}", covariance[:, pick] @ vectors)
        self._constant("_eigenvalues", product)
        self._constant("_prior", prior.mean(0))

    def forward(self, raw: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """From `least_squares` and its noise power to the estimate and its error power [B, 1, symbol, subcarrier]."""
        analysis, synthesis = (
            [getattr(self, f"_{name}{axis}") for axis in range(3)] for name in ("analysis", "synthesis")
        )
        power: Tensor | float = 1.0
        if not self._alone:  # Users may arrive with very different powers.
            total = squared(raw).mean((1, 2, 3), keepdim=True)
            power = (torch.maximum(total - noise, 0.02 * total) / self._sharing).clamp(min=1e-12)
        weight = 1 / (self._eigenvalues + noise / power)
        h = _along_axes(synthesis, _along_axes(analysis, raw) * weight)
        explained = _along_axes([squared(matrix) for matrix in synthesis], weight).mean(1, keepdim=True)
        return h, (self._prior - explained).clamp(min=0) * power


def _along_axes(matrices: list[Tensor], values: Tensor) -> Tensor:
    """Apply the Kronecker product of three matrices to values [B, port, symbol, subcarrier]."""
    ports, symbols, subcarriers = matrices
    return symbols @ torch.einsum("qp,bptf->bqtf", ports, values @ subcarriers.T)

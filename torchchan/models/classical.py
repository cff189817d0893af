"""Classical receivers: three ways to a channel estimate, then maximum-ratio combining and exact LLRs."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from .._core.geometry import squared
from .._core.module import Module
from ..link import QAM, PilotPattern
from .estimation import Observation, combine, interpolated, least_squares


class _Receiver(Module):
    def __init__(
        self, bits_per_symbol: int = 4, pilot_symbols: Sequence[int] = (2, 11), pilot_spacing: int = 2
    ) -> None:
        super().__init__()
        self.qam = QAM(bits_per_symbol)
        self.pilots = PilotPattern(pilot_symbols, pilot_spacing)

    def forward(self, batch: dict[str, Tensor]) -> Tensor:
        """From a batch of `ReceivedGrids` to LLRs in the shape of its "bits". Estimation error counts as noise."""
        seen = Observation.of(batch, self.qam, self.pilots)
        h, error = self._estimate(seen, batch)
        return self.qam.demap(*map(self.pilots.extract, combine(seen.y, h, seen.noise + error)))

    def _estimate(self, seen: Observation, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor | float]:
        raise NotImplementedError


class LSReceiver(_Receiver):
    """Least squares at the pilots, with linear interpolation. Arguments are those of `ReceivedGrids`."""

    def _estimate(self, seen: Observation, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return interpolated(seen, self.pilots)


class PerfectCSIReceiver(_Receiver):
    """Reads the true channel from the batch: the bound for every receiver. Arguments are those of `ReceivedGrids`."""

    def _estimate(self, seen: Observation, batch: dict[str, Tensor]) -> tuple[Tensor, float]:
        return batch["h"][:, :, 0] * seen.scale, 0.0


class LMMSEReceiver(_Receiver):
    """Joint LMMSE estimation over ports, symbols and subcarriers. Arguments are those of `ReceivedGrids`.

    The covariance is the Kronecker product of three sample covariances, which `fit` takes from true channels. The
    filter is exact for each sample's noise power, and needs no matrix inverse per call.
    """

    _shape: tuple[int, ...] = ()
    _eigenvalues: Tensor
    _prior: Tensor

    def fit(self, channels: Iterable[Tensor]) -> "LMMSEReceiver":
        """Estimate the covariances from batches of channels [B, rx_port, 1, symbol, subcarrier]."""
        sums: list[Tensor] = []
        for h in channels:
            if h.ndim != 5 or h.shape[2] != 1:
                raise ValueError(f"A channel has shape {list(h.shape)}. Pass [B, rx_port, 1, symbol, subcarrier].")
            h = h.detach()[:, :, 0]
            h = h * squared(h).mean((1, 2, 3), keepdim=True).rsqrt()
            lines = (h.movedim(axis, 0).flatten(1) for axis in (1, 2, 3))
            parts = [(line @ line.mH).to("cpu", torch.complex128) for line in lines]
            sums = [old + new for old, new in zip(sums, parts, strict=True)] if sums else parts
        if not sums:
            raise ValueError('channels is empty. Pass, for example, (batch["h"] for batch in dataset).')
        self._shape = tuple(map(len, sums))
        self.pilots.mask((1, *self._shape[1:]))
        picks: tuple[slice | list[int], ...] = (
            slice(None),
            list(self.pilots.symbols),
            slice(None, None, self.pilots.spacing),
        )
        product = prior = torch.ones((), dtype=torch.float64)
        for axis, (total, pick) in enumerate(zip(sums, picks, strict=True)):
            covariance = total / total.diagonal().real.mean()
            values, vectors = torch.linalg.eigh(covariance[pick][:, pick])
            product = product[..., None] * values.clamp(min=0)
            prior = prior[..., None] * covariance.diagonal().real
            self._constant(f"_analysis{axis}", vectors.mH.resolve_conj().numpy())
            self._constant(f"_synthesis{axis}", (covariance[:, pick] @ vectors).numpy())
        self._constant("_eigenvalues", product.numpy())
        self._constant("_prior", prior.mean(0).numpy())
        return self

    def _estimate(self, seen: Observation, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        if seen.y.shape[1:] != self._shape:
            raise ValueError(
                f"y has shape {list(seen.y.shape)}, and this receiver was fitted to {list(self._shape) or 'nothing'}. "
                "Call fit() with channels of the same ports and grid."
            )
        analysis, synthesis = (
            [self.get_buffer(f"_{name}{axis}") for axis in range(3)] for name in ("analysis", "synthesis")
        )
        weight = 1 / (self._eigenvalues + seen.noise)
        h = _along_axes(synthesis, _along_axes(analysis, least_squares(seen.y, self.pilots)) * weight)
        explained = _along_axes([squared(matrix) for matrix in synthesis], weight).mean(1, keepdim=True)
        return h, (self._prior - explained).clamp(min=0)


def _along_axes(matrices: list[Tensor], values: Tensor) -> Tensor:
    """Apply the Kronecker product of three matrices to values [B, port, symbol, subcarrier]."""
    ports, symbols, subcarriers = matrices
    return symbols @ torch.einsum("qp,bptf->bqtf", ports, values @ subcarriers.T)

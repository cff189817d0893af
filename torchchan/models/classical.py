"""Classical receivers: three ways to a channel estimate, each followed by a MIMO detector."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from .._core.geometry import squared
from .._core.module import FixedList, Module
from ..link import QAM, MIMODetector
from ..nr.dmrs import DMRS, chosen_pilots
from .estimation import Observation, WienerFilter, by_stream, interpolated, least_squares


def chosen_detector(bits_per_symbol: int, detector: str | MIMODetector) -> MIMODetector:
    """The detector that a receiver's argument stands for."""
    if isinstance(detector, str):
        return MIMODetector(bits_per_symbol, detector)
    if not isinstance(detector, MIMODetector) or detector.qam.bits_per_symbol != bits_per_symbol:
        raise ValueError(f'detector must be "lmmse", "ml", "k-best" or a MIMODetector of {bits_per_symbol} bits.')
    return detector


class _Receiver(Module):
    _fit_for_mps = True

    def __init__(
        self,
        bits_per_symbol: int = 4,
        pilot_symbols: Sequence[int] = (2, 11),
        pilot_spacing: int = 2,
        *,
        dmrs: DMRS | dict[str, Any] | None = None,
        detector: str | MIMODetector = "lmmse",
    ) -> None:
        super().__init__()
        self.qam = QAM(bits_per_symbol)
        self.pilots = chosen_pilots(pilot_symbols, pilot_spacing, dmrs)
        self.detector = chosen_detector(bits_per_symbol, detector)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "detector":
            value = chosen_detector(self.qam.bits_per_symbol, value).to(self.device, self.dtype)
        super().__setattr__(name, value)
        if name == "qam" and hasattr(self, "detector"):
            self.detector = MIMODetector(value.bits_per_symbol, self.detector.method, self.detector.k)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        """From a batch of `ReceivedGrids` to LLRs in the shape of its "bits". Estimation error counts as noise."""
        seen = Observation.of(batch, self.qam, self.pilots)
        llr = self.detector.from_matched(*seen.matched(*self._estimate(seen, batch)))
        return seen.as_bits(llr.movedim(0, 1), self.pilots)

    def _estimate(self, seen: Observation, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The channel [B, port, stream, symbol, subcarrier] and its error power [B, stream, symbol, subcarrier]."""
        raise NotImplementedError


class LSReceiver(_Receiver):
    """Least squares at the pilots with linear interpolation, for any number of streams and users.

    Args:
        bits_per_symbol, pilot_symbols, pilot_spacing, dmrs: those of the `ReceivedGrids` that feeds it.
        detector: "lmmse", "ml", "k-best" or a `link.MIMODetector`. With one stream they are all the same.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(num_ut=2))
        >>> layer = tc.ChannelLayer(sampler, tc.OFDMGrid(24, 30e3, 14), tc.PanelArray(1, 2, "cross", "sector"))
        >>> dmrs = tc.nr.DMRS(additional_position=1)
        >>> batch = tc.ChannelDataset(layer, 3, transform=tc.ReceivedGrids(dmrs=dmrs)).batch(0)
        >>> tc.models.LSReceiver(dmrs=dmrs, detector="ml")(batch).shape  # [B, user, tx_port, bit]
        torch.Size([3, 2, 1, 1152])
    """

    def _estimate(self, seen: Observation, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        return interpolated(seen, self.pilots)


class PerfectCSIReceiver(_Receiver):
    """Reads the true channel "h" from the batch. Its arguments are those of `LSReceiver`.

    With `detector="ml"` or with one stream, no receiver makes fewer bit errors on average.
    """

    def _estimate(self, seen: Observation, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        if "h" not in batch:
            raise ValueError('PerfectCSIReceiver needs the true channel. Keep "h" in the batch.')
        return seen.scaled(batch["h"]), torch.zeros_like(seen.noise)


class LMMSEReceiver(_Receiver):
    """Joint LMMSE estimation over ports, symbols and subcarriers. Its arguments are those of `LSReceiver`.

    The covariance is the Kronecker product of three sample covariances, which `fit` takes from true channels. The
    filter follows each sample's noise power, allows for streams that share pilots through a cover code, and needs no
    matrix inverse per call.
    """

    _shape: tuple[int, ...] = ()
    _fitted_pilots = ""

    def fit(self, channels: Iterable[Tensor]) -> "LMMSEReceiver":
        """Estimate the covariances, which all streams share, from the "h" of several batches. It returns itself."""
        sums: list[Tensor] = []
        for h in channels:
            h = by_stream(h.detach())
            shape, h = tuple(h.shape[1:]), h.transpose(1, 2).flatten(0, 1)
            h = h * squared(h).mean((1, 2, 3), keepdim=True).clamp(min=torch.finfo(h.dtype).tiny).rsqrt()
            lines = (h.movedim(axis, 0).flatten(1) for axis in (1, 2, 3))
            parts = [(line @ line.mH).cpu().to(torch.complex128) for line in lines]
            sums = [old + new for old, new in zip(sums, parts, strict=True)] if sums else parts
        if not sums or not sums[0].any():
            raise ValueError('channels is empty or zero. Pass, for example, (batch["h"] for batch in dataset).')
        self._covariances = [(total / total.diagonal().real.mean()).numpy() for total in sums]
        values = copy.deepcopy(self.pilots).cpu().values(shape[1:]).numpy()
        filters = FixedList(WienerFilter(self._covariances, values, stream) for stream in range(shape[1]))
        self._filters, self._shape = filters.to(self.device, self.dtype), shape
        self._fitted_pilots = self.pilots.extra_repr()
        return self

    def _estimate(self, seen: Observation, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        shape = (seen.y.shape[1], *seen.shape)
        if shape != self._shape:
            raise ValueError(
                f"The batch has {list(shape)} ports, streams, symbols and subcarriers, and this receiver was fitted "
                f"to {list(self._shape) or 'nothing'}. Call fit() with channels of the same layer."
            )
        if self.pilots.extra_repr() != self._fitted_pilots:
            raise ValueError("The pilots have changed since this receiver was fitted. Call fit() again.")
        results = []
        for stream, wiener in enumerate(self._filters):
            raw, power = least_squares(seen, self.pilots, stream)
            results.append(wiener(raw, seen.noise / power))
        estimates, errors = zip(*results, strict=True)
        return torch.stack(estimates, 2), torch.cat(errors, 1)

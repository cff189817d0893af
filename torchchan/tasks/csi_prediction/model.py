"""The reference model of `csi-prediction`: a network estimates Doppler spectra, and Wiener filters follow from them."""

import numpy as np
import torch
from torch import Tensor, nn

from ..._core import checks
from ..._core.geometry import TWO_PI, squared
from ..._core.module import Module
from ...datasets.stream import Batch
from ...metrics import nmse
from ...models.checkpoint import ReferenceModel
from .series import HORIZONS, NUM_PAST, covariance, into_bins, loaded, neighbours, out_of_bins

_TONES = 64
"""Points of a spectrum, over the sampling rate. Faster Doppler shifts alias, which does no harm to a prediction."""
_LENGTH = 8
"""Of the covariances from which the network's inputs are computed."""
_STRONG, _STRIDE = 32, 12
"""Training takes each sample's strongest bins, and of the rest one in so many."""


class _Spectra(Module):
    """Between covariances over time and Doppler spectra."""

    _fit_for_mps = True
    _quadratic: Tensor
    _lags: Tensor

    def __init__(self) -> None:
        super().__init__()
        tones, short, past = TWO_PI * np.arange(_TONES) / _TONES, np.arange(_LENGTH), np.arange(NUM_PAST)
        instants = np.append(past, NUM_PAST - 1 + np.array(HORIZONS))
        self._constant("_quadratic", np.exp(1j * np.outer(short[:, None] - short, tones)))
        lags = np.outer(tones, instants - past[:, None])
        self._constant("_lags", np.stack((np.cos(lags), np.sin(lags)), 2).reshape(_TONES, -1))

    def log_capon(self, covariances: Tensor) -> Tensor:
        """The logarithm of Capon's spectrum [..., tone], near 0 for noise alone."""
        inverse = torch.linalg.inv_ex(loaded(covariances, 0.1)).inverse
        return -((inverse.flatten(-2) @ self._quadratic).real / _LENGTH).clamp(min=1e-9).log()

    def wiener_taps(self, power: Tensor) -> Tensor:
        """The filters [..., instant, horizon] for a process with this power [..., tone] over the noise."""
        with torch.autocast("cpu" if power.is_meta else power.device.type, enabled=False):
            correlation = torch.view_as_complex((power @ self._lags).unflatten(-1, (NUM_PAST, -1, 2)))
        return torch.linalg.solve_ex(loaded(correlation[..., :NUM_PAST], 1), correlation[..., NUM_PAST:]).result


class DopplerPredictor(ReferenceModel):
    """Predicts the channel with a Wiener filter for each bin of beam and delay, from a learned Doppler spectrum.

    An MLP reads classical estimates of the spectrum: the bin's own, its neighbours' and the whole sample's, all
    centred on the bin's peak. It corrects the first of them, and is trained through the filter on the error of the
    prediction. It reads only `batch["past"]`.

    Args:
        width, depth: of the MLP.
        learning_rate: at its peak.

    Example:
        >>> from torchchan.tasks.csi_prediction import DopplerPredictor
        >>> DopplerPredictor()(tc.tasks.load("csi-prediction").dataset(2).batch(0)).shape
        torch.Size([2, 2, 4, 32, 52])
    """

    def __init__(self, width: int = 256, depth: int = 3, learning_rate: float = 3e-3) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters()
        width, depth = checks.count("width", width, 1, 2**13), checks.count("depth", depth, 1, 64)
        self.spectra = _Spectra()
        self.first, self.last = nn.Linear(4 * _TONES + 3, width), nn.Linear(width, _TONES)
        self.blocks = nn.ModuleList(nn.Linear(width, width) for _ in range(depth - 1))
        nn.init.zeros_(self.last.weight)

    def forward(self, batch: Batch) -> Tensor:
        """The channel `[B, horizon, ut_port, bs_port, PRB]` that follows `batch["past"]`."""
        series = into_bins(batch["past"])
        taps = self._taps(self._estimates(series))
        return out_of_bins(series @ taps)

    def _estimates(self, series: Tensor) -> Tensor:
        """Log spectra [B, beam, delay, 4, tone]: of each bin, of its two kinds of neighbours, and of the sample."""
        covariances = covariance(series, _LENGTH)
        own = self.spectra.log_capon(covariances)
        whole = self.spectra.log_capon(covariances.mean((1, 2), keepdim=True)).expand_as(own)
        return torch.stack((own, neighbours(own.exp(), 1).log(), neighbours(own.exp(), 2).log(), whole), 3)

    def _taps(self, estimates: Tensor) -> Tensor:
        """Each bin's filters [..., instant, horizon], from its estimates [..., 4, tone]."""
        height, peak = estimates[..., 0, :].max(-1, keepdim=True)
        tones, angle = torch.arange(_TONES, device=peak.device), peak * (TWO_PI / _TONES)
        centred = estimates.take_along_dim(((tones + peak) % _TONES)[..., None, :], -1)
        features = torch.cat((centred.flatten(-2) / 3, height / 3, angle.cos(), angle.sin()), -1)
        hidden = self.first(features.to(self.first.weight.dtype))
        for block in self.blocks:
            hidden = hidden + block(nn.functional.silu(hidden))
        correction = self.last(nn.functional.silu(hidden)).gather(-1, (tones - peak) % _TONES)
        return self.spectra.wiener_taps((estimates[..., 0, :] + correction).clamp(max=20).exp() / _TONES)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Lower the NMSE in dB of each sample and horizon, estimated from a part of its bins."""
        series, future = into_bins(batch["past"]), into_bins(batch["future"])
        estimates = self._estimates(series)
        order = estimates[..., 0, :].logsumexp(-1).flatten(1).argsort(1, descending=True)
        picked = torch.cat((order[:, :_STRONG], order[:, _STRONG + batch_idx % _STRIDE :: _STRIDE]), 1)
        sample = torch.arange(len(picked), device=picked.device)[:, None]
        series, future, estimates = (part.flatten(1, 2)[sample, picked] for part in (series, future, estimates))
        error, power = (
            energy[:, :_STRONG].sum((1, 2)) + _STRIDE * energy[:, _STRONG:].sum((1, 2))
            for energy in (squared(series @ self._taps(estimates) - future), squared(future))
        )
        nmse_db = 10 * (error / power).log10().mean()
        self.log("train_nmse_db", nmse_db.detach(), prog_bar=True)
        return nmse_db

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        error = nmse(self(batch), batch["future"]).mean()
        self.log("val_nmse", error, prog_bar=True, sync_dist=True, batch_size=len(batch["past"]))

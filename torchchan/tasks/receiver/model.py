"""The reference model of the receiver task."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..._core import checks
from ..._core.geometry import squared
from ..._core.module import Module
from ...link import QAM, MIMODetector
from ...metrics import bit_errors
from ...models.checkpoint import ReferenceModel
from ...models.estimation import Observation, interpolated
from ...nr.dmrs import DMRS, chosen_pilots
from .data_aided import ROUNDS, correction


class _Basis(Module):
    """The smooth functions on a grid that hold almost all of a channel's power, and the power to expect in each.

    They are the eigenvectors of a broad prior, which the networks then correct: Doppler shifts of up to 0.8% of the
    symbol rate, and exponential delay profiles of 0.3%, 1.2% and 5% of a symbol.
    """

    _fit_for_mps = True
    in_time: Tensor
    in_frequency: Tensor
    prior: Tensor

    def __init__(self, symbols: int, subcarriers: int) -> None:
        super().__init__()
        lag, shift = (np.arange(size)[:, None] - np.arange(size) for size in (symbols, subcarriers))
        profiles = ((0.45, 0.003), (0.45, 0.012), (0.1, 0.05))
        tones = sum(share / (1 + 2j * math.pi * spread * shift) for share, spread in profiles)
        powers = []
        for name, covariance, kept in ("in_time", np.sinc(0.016 * lag), 3), ("in_frequency", tones, subcarriers // 2):
            values, vectors = np.linalg.eigh(covariance)
            self._constant(name, vectors[:, -kept:].astype(complex))
            powers.append(values[-kept:])
        self._constant("prior", np.outer(*powers))


class _Smoother(nn.Module):
    """A Wiener filter over ports, time and frequency, whose prior a CNN chooses for each slot and user.

    The prior of each basis function's coefficients is a C + b I, where C is the user's covariance between the ports.
    """

    def __init__(self, width: int, spread: float) -> None:
        super().__init__()
        self.spread = spread
        last = nn.Conv2d(width, 3, 1)
        self.network = nn.Sequential(
            nn.Conv2d(7, width, 3, padding=1), nn.SiLU(), nn.Conv2d(width, width, 3, padding=1), nn.SiLU(), last
        )
        for parameter in last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, noisy: Tensor, noise: Tensor, basis: _Basis) -> tuple[Tensor, Tensor]:
        """From [B, port, stream, symbol, subcarrier] to the estimate, and its error power [B, stream, 1, 1]."""
        ports, noise = noisy.shape[1], noise * self.spread
        expected = basis.prior / noise  # Each coefficient's SNR
        raw = (basis.in_time.mH @ noisy @ basis.in_frequency.conj()).movedim(1, -1)  # [B, stream, time, tone, port]
        trusted = (raw * (expected / (1 + expected))[..., None]).flatten(2, 3)
        covariance = trusted.mT @ trusted.conj() * (ports / (squared(trusted).sum((2, 3), keepdim=True) + 1e-12))
        power = squared(raw).mean(-1) / noise
        aligned = (raw.conj() * (raw @ covariance.mT[:, :, None])).real.mean(-1).clamp(min=0) / noise
        levels = [power, aligned, power.mean(2, keepdim=True), power.mean(3, keepdim=True)]
        features = [*(level.log1p() / 3 for level in levels), basis.prior.log() / 5, noise.log() / 3]
        features.append(squared(covariance).mean((2, 3), keepdim=True))
        stacked = torch.stack(torch.broadcast_tensors(*features), 2)
        change = self.network(stacked.flatten(0, 1).to(next(self.parameters()).dtype)).to(power.dtype)
        along, across, doubt = (4 * change).clamp(-12, 12).unflatten(0, raw.shape[:2]).unbind(2)
        along = 0.8 * expected * along.exp()
        across = 0.2 * expected * across.exp() + 1e-4 * along
        identity = torch.eye(ports, device=raw.device)
        total = along[..., None, None] * covariance[:, :, None, None] + (1 + across[..., None, None]) * identity
        smooth = raw - torch.linalg.solve_ex(total, raw[..., None])[0][..., 0]
        freedom = (expected / (1 + expected)).sum((2, 3), keepdim=True) / math.prod(noisy.shape[-2:])
        error = noise * freedom * doubt.mean((2, 3), keepdim=True).exp()
        return basis.in_time @ smooth.movedim(-1, 1) @ basis.in_frequency.T, error


class UnrolledReceiver(ReferenceModel):
    """An iterative receiver whose channel estimator is learned.

    It smooths the LS estimate with a Wiener filter. Then, in each round, it detects the symbols by maximum likelihood,
    uses them as further pilots, and smooths again. A classical filter has one prior for all slots. Here a small CNN
    chooses it from what each slot shows of each user's delays, Doppler shifts and direction.

    Args:
        dmrs: the pilots, as an `nr.DMRS` or a dict of its arguments.
        bits_per_symbol: of the data.
        num_subcarriers: of the grid, which has 14 symbols.
        width: channels per convolution.
        rounds: of detection and estimation.
        learning_rate: at its peak.
    """

    def __init__(
        self,
        dmrs: DMRS | dict[str, Any],
        bits_per_symbol: int = 4,
        num_subcarriers: int = 48,
        width: int = 32,
        rounds: int = ROUNDS,
        learning_rate: float = 3e-3,
    ) -> None:
        super().__init__(learning_rate)
        self.pilots = checks.instance("dmrs", chosen_pilots((2, 11), 2, dmrs), DMRS, "task.dmrs")
        self.detector = MIMODetector(bits_per_symbol, "ml")
        self.save_hyperparameters(ignore="dmrs")
        self.hparams["dmrs"] = self.pilots.settings()
        self._basis = _Basis(14, checks.count("num_subcarriers", num_subcarriers, 12, 3300))
        width, rounds = checks.count("width", width, 1, 2**10), checks.count("rounds", rounds, 0, 16)
        # The first filter sees only the pilots, whose noise is spread over the whole grid.
        pilot_share = len(self.pilots.positions()) / 14
        self.smoothers = nn.ModuleList(_Smoother(width, spread) for spread in [1 / pilot_share, *[1.0] * rounds])
        self.log_steps = nn.Parameter(torch.zeros(rounds))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("pilots", "detector", "qam") and hasattr(self, "smoothers"):
            raise AttributeError(f"{name} cannot be changed, since checkpoints hold it. Make a new UnrolledReceiver.")
        super().__setattr__(name, value)

    @property
    def qam(self) -> QAM:
        """The constellation."""
        return self.detector.qam

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        """From a batch of `ReceivedGrids` to LLRs in the shape of its "bits"."""
        seen = Observation.of(batch, self.qam, self.pilots)
        *_, last = self._estimates(seen)
        return seen.as_bits(self.detector.from_matched(*seen.matched(*last)).movedim(0, 1), self.pilots)

    def _estimates(self, seen: Observation) -> Iterator[tuple[Tensor, Tensor]]:
        """The channel estimate and its error power, from the pilots and after each round."""
        if seen.shape[1:] != (grid := (14, len(self._basis.in_frequency))):
            raise ValueError(f"y has a grid of {seen.shape[1:]} symbols and subcarriers. This model is for {grid}.")
        h, error = interpolated(seen, self.pilots)
        for number, smoother in enumerate(self.smoothers):
            if number:
                h = h + self.log_steps[number - 1].exp() * correction(seen, h, error, self.detector, self.pilots)
            else:
                h = h / (1 - error[:, None])  # Undo the shrinking, which is the filter's job.
            h, error = smoother(h, seen.noise, self._basis)
            yield h, error

    def training_step(self, batch: Mapping[str, Tensor], batch_idx: int) -> Tensor:
        """How unlikely the true channel is under each estimate and its stated error.

        A tenth of the noise power is added to both errors, since one far below the noise costs no bits.
        """
        seen = Observation.of(batch, self.qam, self.pilots)
        truth, losses = seen.scaled(batch["h"]), []
        for h, error in self._estimates(seen):
            actual = squared(h - truth).mean(1).mean((2, 3), keepdim=True) / seen.noise + 0.1
            stated = error / seen.noise + 0.1
            losses.append((actual / stated + stated.log()).mean())
        self.log("train_loss", losses[-1].detach(), prog_bar=True)
        return losses[-1] + 0.2 * torch.stack(losses).sum()

    def validation_step(self, batch: Mapping[str, Tensor], batch_idx: int) -> None:
        wrong = bit_errors(self(batch), batch["bits"])
        self.log("val_ber", wrong.float().mean(), prog_bar=True, batch_size=len(wrong), sync_dist=True)

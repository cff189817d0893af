"""A fully convolutional neural receiver."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import squared
from ..link import QAM, PilotPattern
from ..metrics import BitErrorRate, BitwiseMutualInformation
from .checkpoint import ReferenceModel
from .estimation import Observation, combine, interpolated

_DILATIONS = ((2, 3), (4, 7), (1, 1), (3, 12))


class _ResNet(nn.Module):
    """Dilated residual convolutions over (symbol, subcarrier). Its output starts at zero."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        dilations = [_DILATIONS[index % len(_DILATIONS)] for index in range(depth)]
        self.first = nn.Conv2d(inputs, width, 3, padding=1)
        self.blocks = nn.ModuleList(nn.Conv2d(width, width, 3, padding=step, dilation=step) for step in dilations)
        self.last = nn.Conv2d(width, outputs, 1)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, *features: Tensor) -> Tensor:
        """From features that broadcast to [B, port, symbol, subcarrier], to [B, port, symbol, subcarrier, output]."""
        stacked = torch.stack(torch.broadcast_tensors(*features), -1)
        state = self.first(stacked.flatten(0, 1).permute(0, 3, 1, 2).to(self.first.weight.dtype))
        for block in self.blocks:
            state = state + block(state.relu())
        return self.last(state).permute(0, 2, 3, 1).unflatten(0, stacked.shape[:2]).to(stacked.dtype)


class NeuralReceiver(ReferenceModel):
    """A receiver in the style of DeepRx: dilated residual CNNs from the received grid and LS estimates to LLRs.

    Each stage detects soft symbols, uses them as extra pilots, and corrects the channel estimate. A last CNN corrects
    the LLRs. Untrained, it equals `LSReceiver`. The weights are shared between receive ports and over the grid, so
    one model runs on any number of ports and subcarriers.

    Args:
        bits_per_symbol, pilot_symbols, pilot_spacing: those of the `ReceivedGrids` that feeds it.
        width: channels per convolution.
        depth: residual blocks per CNN.
        stages: how many times the estimate is corrected.
        learning_rate: at its peak.
    """

    def __init__(
        self,
        bits_per_symbol: int = 4,
        pilot_symbols: Sequence[int] = (2, 11),
        pilot_spacing: int = 2,
        width: int = 16,
        depth: int = 2,
        stages: int = 2,
        learning_rate: float = 3e-3,
    ) -> None:
        super().__init__(learning_rate)
        self.qam = QAM(bits_per_symbol)
        self.pilots = PilotPattern(pilot_symbols, pilot_spacing)
        self.save_hyperparameters()
        self.hparams["pilot_symbols"] = list(self.pilots.symbols)
        size = checks.count("width", width, 1, 2**11), checks.count("depth", depth, 0, 64)
        self.stages = nn.ModuleList(_ResNet(7, 2, *size) for _ in range(checks.count("stages", stages, 0, 16)))
        self.head = _ResNet(5, bits_per_symbol + 1, *size)
        self.ber, self.bmi = BitErrorRate(), BitwiseMutualInformation()

    def forward(self, batch: dict[str, Tensor]) -> Tensor:
        """From a batch of `ReceivedGrids` to LLRs in the shape of its "bits". It reads "y" and "noise_power"."""
        return self._receive(Observation.of(batch, self.qam, self.pilots))[0]

    def _receive(self, seen: Observation) -> tuple[Tensor, list[Tensor]]:
        """The LLRs, and each stage's channel estimate."""
        y, level = seen.y, seen.noise.log() / 4
        pilots = self.pilots.values((1, *y.shape[2:]))
        h, error = interpolated(seen, self.pilots)
        noise, deviation = seen.noise + error, seen.noise.sqrt()

        def detect(h: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
            """Equalised symbols, their noise power, their LLRs, and the soft symbols with the pilots in place."""
            symbols, variance = combine(y, h, noise)
            llr = self.qam.demap(symbols[..., None], variance[..., None])
            return symbols, variance, llr, torch.where(pilots != 0, pilots, self.qam(llr.detach().sigmoid())[..., 0])

        estimates = []
        for stage in self.stages:
            _, variance, _, x = detect(h.detach())
            step = (y - h * x) * x.conj() / deviation  # In units of the noise, so that one scale fits every SNR
            change = stage(h.real, h.imag, step.real, step.imag, squared(x), variance.log() / 4, level)
            h = h + torch.complex(*change.unbind(-1)) * deviation
            estimates.append(h)
        symbols, variance, llr, x = detect(h)
        misfit = (squared(y - h * x).mean(1, keepdim=True) / noise).log1p()
        change = self.head(symbols.real.clamp(-2, 2), symbols.imag.clamp(-2, 2), variance.log() / 4, misfit, level)
        llr = llr * change[..., :1].clamp(max=4).exp() + change[..., 1:]
        return self.pilots.extract(llr.movedim(-1, 2)).mT.flatten(2), estimates

    def training_step(self, batch: dict[str, Tensor], batch_idx: int) -> Tensor:
        """Cross-entropy in bits, and each stage's error against "h".

        Each sample's cross-entropy goes through a root, or those at low SNR would drown the rest. The second term
        holds every stage to the channel: no gradient passes the soft decisions, which a drifting stage would ruin.
        """
        seen = Observation.of(batch, self.qam, self.pilots)
        llr, estimates = self._receive(seen)
        each = nn.functional.binary_cross_entropy_with_logits(llr, batch["bits"], reduction="none")
        each = each.mean((1, 2)) / math.log(2)
        self.log("train_bmi", 1 - each.detach().mean(), prog_bar=True)
        loss = (each + 0.01).sqrt().mean()
        for h in estimates if "h" in batch else ():
            error = squared(h - batch["h"][:, :, 0] * seen.scale).mean((1, 2, 3), keepdim=True)
            loss = loss + 0.1 * (error / seen.noise).log1p().mean()
        return loss

    def validation_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self._score(batch, "val")

    def test_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self._score(batch, "test")

    def _score(self, batch: dict[str, Tensor], split: str) -> None:
        llr = self(batch)
        for name, metric in (("ber", self.ber), ("bmi", self.bmi)):
            metric.update(llr, batch["bits"])
            self.log(f"{split}_{name}", metric, prog_bar=True, batch_size=len(llr))

"""A fully convolutional neural receiver."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import squared
from ..link import QAM
from ..link.detection import equalise
from ..metrics import BitErrorRate, BitwiseMutualInformation
from ..nr.dmrs import DMRS, chosen_pilots
from .checkpoint import ReferenceModel
from .classical import chosen_detector
from .estimation import Observation, interpolated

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
        """From features that broadcast to [..., symbol, subcarrier], to [..., symbol, subcarrier, output]."""
        stacked = torch.stack(torch.broadcast_tensors(*features), -1)
        state = self.first(stacked.flatten(0, -4).permute(0, 3, 1, 2).to(self.first.weight.dtype))
        for block in self.blocks:
            state = state + block(state.relu())
        return self.last(state).permute(0, 2, 3, 1).unflatten(0, stacked.shape[:-3]).to(stacked.dtype)


class NeuralReceiver(ReferenceModel):
    """A receiver in the style of DeepRx: dilated residual CNNs from the received grid and LS estimates to LLRs.

    Each stage detects soft symbols, uses them as extra pilots, and corrects the channel estimate. A last CNN corrects
    the LLRs. Untrained, it equals `LSReceiver`. The weights are shared between streams, between receive ports and
    over the grid, so one model runs on any number of users, ports and subcarriers.

    Args:
        bits_per_symbol, pilot_symbols, pilot_spacing: those of the `ReceivedGrids` that feeds it.
        width: channels per convolution.
        depth: residual blocks per CNN.
        stages: how many times the estimate is corrected.
        learning_rate: at its peak.
        dmrs: that of the `ReceivedGrids`, if it has one.
        detector: "lmmse", "ml" or "k-best", the `link.MIMODetector` that separates the streams in each stage.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(12, 30e3, 14))
        >>> batch = tc.ChannelDataset(layer, 2, transform=tc.ReceivedGrids(bits_per_symbol=4)).batch(0)
        >>> tc.models.NeuralReceiver(bits_per_symbol=4)(batch).shape == batch["bits"].shape
        True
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
        *,
        dmrs: DMRS | dict[str, Any] | None = None,
        detector: str = "lmmse",
    ) -> None:
        super().__init__(learning_rate)
        self.qam = QAM(bits_per_symbol)
        self.pilots = chosen_pilots(pilot_symbols, pilot_spacing, dmrs)
        self.detector = chosen_detector(bits_per_symbol, checks.instance("detector", detector, str, '"ml"'))
        self.save_hyperparameters(ignore="dmrs")
        self.hparams["pilot_symbols"] = sorted({int(symbol) for symbol in pilot_symbols})
        if isinstance(self.pilots, DMRS):
            self.hparams["dmrs"] = self.pilots.settings()
        size = checks.count("width", width, 1, 2**11), checks.count("depth", depth, 0, 64)
        self.stages = nn.ModuleList(_ResNet(7, 2, *size) for _ in range(checks.count("stages", stages, 0, 16)))
        self.head = _ResNet(5, bits_per_symbol + 1, *size)
        self.ber, self.bmi = BitErrorRate(), BitwiseMutualInformation()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "qam" and hasattr(self, "head") and value.bits_per_symbol != self.qam.bits_per_symbol:
            raise AttributeError("The last CNN is built for one bits_per_symbol. Make a new NeuralReceiver instead.")
        if name == "detector" and hasattr(self, "head"):  # A checkpoint keeps the method's name only.
            method = checks.instance("detector", value, str, '"ml"')
            value = chosen_detector(self.qam.bits_per_symbol, method).to(self.qam.device, self.qam.dtype)
            self.hparams["detector"] = value.method
        super().__setattr__(name, value)

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        """From a batch of `ReceivedGrids` to LLRs in the shape of its "bits".

        It reads "y", "noise_power" and, to count the streams, the shape of "pilots".
        """
        return self._receive(Observation.of(batch, self.qam, self.pilots))[0]

    def _receive(self, seen: Observation) -> tuple[Tensor, list[Tensor]]:
        """The LLRs, and each stage's channel estimate [B, port, stream, symbol, subcarrier]."""
        level, deviation = seen.noise.log() / 4, seen.noise.sqrt()[..., None]
        pilots, reserved = self.pilots.values(seen.shape), self.pilots.reserved(seen.shape)
        h, error = interpolated(seen, self.pilots)

        def detect(h: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
            """Equalised symbols, their log noise power, their LLRs, and soft symbols with the pilots in place."""
            gram, matched = seen.matched(h, error)
            symbols, variance = (part.movedim(0, 1) for part in equalise(gram, matched))
            llr = self.detector.from_matched(gram, matched).movedim(0, 1)
            x = torch.where(reserved, pilots, self.qam(llr.detach().sigmoid())[..., 0])[:, None]
            return symbols, variance.log() / 4, llr, x

        estimates = []
        for stage in self.stages:
            _, doubt, _, x = detect(h.detach())
            # In units of the noise, so that one scale fits every SNR
            step = (seen.y[:, :, None] - (h * x).sum(2, keepdim=True)) * x.conj() / deviation
            change = stage(h.real, h.imag, step.real, step.imag, squared(x), doubt[:, None], level[..., None])
            h = h + torch.complex(*change.unbind(-1)) * deviation
            estimates.append(h)
        symbols, doubt, llr, x = detect(h)
        left = squared(seen.y - (h * x).sum(2)).mean(1, keepdim=True)
        misfit = (left / (seen.noise + error.sum(1, keepdim=True))).log1p()
        change = self.head(symbols.real.clamp(-2, 2), symbols.imag.clamp(-2, 2), doubt, misfit, level)
        return seen.as_bits(llr * change[..., :1].clamp(max=4).exp() + change[..., 1:], self.pilots), estimates

    def training_step(self, batch: dict[str, Tensor], batch_idx: int) -> Tensor:
        """Cross-entropy in bits, and each stage's error against "h".

        Each sample's cross-entropy goes through a root, or those at low SNR would drown the rest. The second term
        holds every stage to the channel: no gradient passes the soft decisions, which a drifting stage would ruin.
        """
        seen = Observation.of(batch, self.qam, self.pilots)
        llr, estimates = self._receive(seen)
        each = nn.functional.binary_cross_entropy_with_logits(llr, batch["bits"], reduction="none")
        each = each.flatten(1).mean(1) / math.log(2)
        self.log("train_bmi", 1 - each.detach().mean(), prog_bar=True)
        loss = (each + 0.01).sqrt().mean()
        for h in estimates if "h" in batch else ():
            error = squared(h - seen.scaled(batch["h"])).mean((1, 3, 4))
            loss = loss + 0.1 * (error / seen.noise[..., 0, 0]).log1p().mean()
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

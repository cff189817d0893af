"""A CSI compressor beside its baselines, on channels that no training run meets."""

import math
import os
from dataclasses import dataclass

import torch
from torch import Tensor

from .._core import checks
from ..datasets.csi import EigenvectorCSI
from ..layers.channel import ChannelLayer
from ..metrics import sgcs
from .autoencoder import CSIAutoencoder
from .codebooks import DFTCodebook, PCACompressor
from .held_out import beside, held_out, new_axes


@dataclass(frozen=True)
class CompressorComparison:
    """For each compressor's name, the bits that it spends and each sample's SGCS. Print it for a table."""

    bits: dict[str, int]
    scores: dict[str, Tensor]

    @property
    def sgcs(self) -> dict[str, float]:
        """The mean SGCS of each."""
        return {name: float(scores.mean()) for name, scores in self.scores.items()}

    def __str__(self) -> str:
        count = len(self.scores["autoencoder"])
        lines = [f"SGCS on {count} held-out channels", f"{'':<20}{'bits':>6}{'SGCS':>8}{'95% interval':>14}"]
        for name, scores in self.scores.items():
            margin = f"+-{1.96 * float(scores.std()) / math.sqrt(count):.3f}"
            lines.append(f"{name:<20}{self.bits[name]:>6}{self.sgcs[name]:>8.3f}{margin:>14}")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save the distributions as an image."""
        axes = new_axes()
        for name, scores in self.scores.items():
            axes.ecdf(scores.numpy(), label=f"{name}, {self.bits[name]} bits")
        axes.set(xlabel="SGCS", ylabel="Share of channels below", xlim=(0, 1))
        axes.legend()
        axes.figure.savefig(path)


@torch.no_grad()
def compare_compressors(
    model: CSIAutoencoder,
    layer: ChannelLayer,
    transform: EigenvectorCSI | None = None,
    num_samples: int = 4096,
    seed: int = 0,
) -> CompressorComparison:
    """Measure an autoencoder beside the DFT codebook and PCA at the same payload, all on the same channels.

    The baselines are fitted on twice as many other channels. `transform` is noiseless and of rank 1 by default.
    """
    checks.instance("model", model, CSIAutoencoder, "load_model(checkpoint)")
    num_samples, layer = checks.count("num_samples", num_samples, 2), beside(model, layer)
    transform = transform or EigenvectorCSI(model.beams.num_subbands, direction=layer.direction)
    fitting = torch.cat([batch["csi"] for batch in held_out(layer, "baselines", seed, 2 * num_samples, 64, transform)])
    settings = model.payload_bits, model.beams.ports, model.beams.num_subbands
    baselines: dict[str, DFTCodebook | PCACompressor] = {
        "DFT codebook": DFTCodebook(*settings),
        "PCA": PCACompressor(*settings, centred=False),
        "PCA, beam-centred": PCACompressor(*settings),
    }
    compressors = {"autoencoder": lambda csi: model.decode(model.encode(csi))} | {
        name: baseline.to(layer.device, layer.dtype).fit(fitting) for name, baseline in baselines.items()
    }
    scores: dict[str, list[Tensor]] = {name: [] for name in compressors}
    for batch in held_out(layer, "comparison", seed, num_samples, 64, transform):
        for name, compressor in compressors.items():
            scores[name].append(sgcs(compressor(batch["csi"]), batch.get("clean_csi", batch["csi"])).mean((1, 2)))
    bits = {"autoencoder": model.payload_bits} | {name: baseline.bits_used for name, baseline in baselines.items()}
    return CompressorComparison(bits, {name: torch.cat(parts).cpu() for name, parts in scores.items()})

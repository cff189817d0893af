"""The reference models beside their baselines, on channels that no training run meets."""

import copy
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from .._core import checks
from ..datasets.csi import EigenvectorCSI
from ..datasets.receiver import ReceivedGrids
from ..datasets.seeding import derived_seed, keyed_generator
from ..datasets.stream import ChannelDataset, Transform
from ..layers.channel import ChannelLayer
from ..metrics import BitErrorRate, sgcs
from .autoencoder import CSIAutoencoder
from .classical import LMMSEReceiver, LSReceiver, PerfectCSIReceiver
from .codebooks import DFTCodebook, PCACompressor
from .receiver import NeuralReceiver

_BATCH = 16


@dataclass(frozen=True)
class ReceiverComparison:
    """Uncoded bit error rates: for each receiver's name, one per SNR. Print it for a table."""

    snr_db: tuple[float, ...]
    ber: dict[str, list[float]]
    target_ber: float
    num_samples: int

    def required_snr_db(self, name: str) -> float:
        """Where a receiver's curve falls through `target_ber`, interpolated in log BER. NaN if it does not."""
        for (left, above), (right, below) in itertools.pairwise(zip(self.snr_db, self.ber[name], strict=True)):
            if above >= self.target_ber >= below > 0 and above > below:
                return left + (right - left) * math.log(above / self.target_ber) / math.log(above / below)
        return math.nan

    def gain_db(self, baseline: str = "LS") -> float:
        """How much less SNR the neural receiver needs for `target_ber`."""
        return self.required_snr_db(baseline) - self.required_snr_db("neural")

    def __str__(self) -> str:
        def row(label: str, cells: Sequence[str]) -> str:
            return f"{label:<20}" + "".join(f"{'-' if 'nan' in cell else cell:>13}" for cell in cells)

        lines = [f"Uncoded bit error rate on {self.num_samples} held-out slots", row("SNR", list(self.ber))]
        for index, snr_db in enumerate(self.snr_db):
            lines.append(row(f"{snr_db:g} dB", [f"{rates[index]:.2e}" for rates in self.ber.values()]))
        lines.append(row(f"SNR at BER {self.target_ber:g}", [f"{self.required_snr_db(n):.2f} dB" for n in self.ber]))
        lines.append(row("neural's gain", ["" if n == "neural" else f"{self.gain_db(n):+.2f} dB" for n in self.ber]))
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save the curves as an image."""
        axes = _axes()
        for (name, rates), marker in zip(self.ber.items(), itertools.cycle("os^d")):
            axes.plot(self.snr_db, [rate or math.nan for rate in rates], marker=marker, markersize=4, label=name)
        axes.axhline(self.target_ber, color="grey", linestyle=":")
        axes.set(xlabel="SNR (dB)", ylabel="Uncoded bit error rate", yscale="log")
        axes.legend()
        axes.figure.savefig(path)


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
        axes = _axes()
        for name, scores in self.scores.items():
            axes.ecdf(scores.numpy(), label=f"{name}, {self.bits[name]} bits")
        axes.set(xlabel="SGCS", ylabel="Share of channels below", xlim=(0, 1))
        axes.legend()
        axes.figure.savefig(path)


def _axes() -> Any:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 4), dpi=100, layout="constrained").subplots()
    axes.grid(alpha=0.3, which="both")
    return axes


def held_out(
    layer: ChannelLayer,
    purpose: str,
    seed: int,
    num_samples: int,
    batch_size: int = _BATCH,
    transform: Transform | None = None,
) -> Iterator[dict[str, Tensor]]:
    """Exactly `num_samples` samples of the stream kept for `purpose`, whatever the rank."""
    dataset = ChannelDataset(layer, batch_size, seed=derived_seed(seed, purpose), transform=transform)
    for index, start in enumerate(range(0, num_samples, batch_size)):
        yield {name: value[: num_samples - start] for name, value in dataset.batch(index).items()}


def classical_receivers(layer: ChannelLayer, link: dict[str, Any], seed: int) -> dict[str, nn.Module]:
    """The baselines for one layer. `link` has the modulation and pilot arguments of `ReceivedGrids`."""
    lmmse = LMMSEReceiver(**link).fit(batch["h"] for batch in held_out(layer, "baselines", seed, 1024, 64))
    receivers = {"LS": LSReceiver(**link), "LMMSE": lmmse, "perfect CSI": PerfectCSIReceiver(**link)}
    return {name: receiver.to(layer.device, layer.dtype) for name, receiver in receivers.items()}


def link_of(model: NeuralReceiver | ReceivedGrids) -> dict[str, Any]:
    """The modulation and pilots of a receiver or a stream, as arguments."""
    return {
        "bits_per_symbol": model.qam.bits_per_symbol,
        "pilot_symbols": list(model.pilots.symbols),
        "pilot_spacing": model.pilots.spacing,
    }


def snr_points(snr_db: Sequence[float]) -> tuple[float, ...]:
    """A checked, rising list of SNRs."""
    if isinstance(snr_db, str) or not isinstance(snr_db, Sequence) or not snr_db:
        raise ValueError(f"snr_db={snr_db!r} must be a list of SNRs in dB, such as [0, 5, 10].")
    return tuple(sorted({checks.number("snr_db", value, "dB", -100, 100) for value in snr_db}))


def _beside(model: NeuralReceiver | CSIAutoencoder, layer: ChannelLayer) -> ChannelLayer:
    checks.instance("layer", layer, ChannelLayer, "the layer that the model was trained on")
    place = next(model.buffers()).device, torch.promote_types(next(model.parameters()).dtype, torch.float32)
    return layer if (layer.device, layer.dtype) == place else copy.deepcopy(layer).to(*place)


@torch.no_grad()
def compare_receivers(
    model: NeuralReceiver,
    layer: ChannelLayer,
    snr_db: Sequence[float] = (0, 4, 6, 8, 10, 12, 14, 16, 20),
    target_ber: float = 0.01,
    num_samples: int = 1024,
    seed: int = 0,
) -> ReceiverComparison:
    """Measure a neural receiver beside LS, LMMSE and perfect CSI, all on the same channels, bits and noise.

    The LMMSE covariances come from 1,024 other channels of the layer.
    """
    checks.instance("model", model, NeuralReceiver, "load_model(checkpoint)")
    points, target_ber = snr_points(snr_db), checks.number("target_ber", target_ber, "", 1e-12, 0.5)
    num_samples, layer, link = checks.count("num_samples", num_samples), _beside(model, layer), link_of(model)
    receivers = {"neural": model, **classical_receivers(layer, link, seed)}
    streams = [ReceivedGrids(snr_db=point, **link).to(layer.device, layer.dtype) for point in points]
    rates = {name: [BitErrorRate(sync_on_compute=False).to(layer.device) for _ in points] for name in receivers}
    generator = keyed_generator(layer.device, derived_seed(seed, "noise"))
    for channels in held_out(layer, "comparison", seed, num_samples):
        for index, stream in enumerate(streams):
            batch = stream(channels, generator)
            for name, receiver in receivers.items():
                rates[name][index].update(receiver(batch), batch["bits"])
    ber = {name: [float(rate.compute()) for rate in row] for name, row in rates.items()}
    return ReceiverComparison(points, ber, target_ber, num_samples)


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
    num_samples, layer = checks.count("num_samples", num_samples, 2), _beside(model, layer)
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

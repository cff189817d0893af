"""A receiver beside its baselines, on channels that no training run meets."""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import nn

from .._core import checks
from ..datasets.receiver import ReceivedGrids
from ..datasets.seeding import derived_seed, keyed_generator
from ..layers.channel import ChannelLayer
from ..metrics import BitErrorRate
from .classical import LMMSEReceiver, LSReceiver, PerfectCSIReceiver
from .compare_csi import CompressorComparison, compare_compressors
from .held_out import beside, held_out, new_axes
from .receiver import NeuralReceiver

__all__ = ["CompressorComparison", "ReceiverComparison", "compare_compressors", "compare_receivers", "held_out"]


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
        axes = new_axes()
        for (name, rates), marker in zip(self.ber.items(), itertools.cycle("os^d")):
            axes.plot(self.snr_db, [rate or math.nan for rate in rates], marker=marker, markersize=4, label=name)
        axes.axhline(self.target_ber, color="grey", linestyle=":")
        axes.set(xlabel="SNR (dB)", ylabel="Uncoded bit error rate", yscale="log")
        axes.legend()
        axes.figure.savefig(path)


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
    num_samples, layer, link = checks.count("num_samples", num_samples), beside(model, layer), link_of(model)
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

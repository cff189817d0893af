"""A receiver beside its baselines, on channels that no training run meets."""

import copy
import itertools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from .._core import checks
from ..datasets.receiver import ReceivedGrids
from ..datasets.seeding import derived_seed, keyed_generator
from ..layers.channel import ChannelLayer
from ..link import QAM, MIMODetector, PilotPattern
from ..metrics import BitErrorRate
from ..nr.dmrs import DMRS
from .classical import LMMSEReceiver, LSReceiver, PerfectCSIReceiver
from .compare_csi import CompressorComparison, compare_compressors
from .estimation import Observation
from .held_out import beside, evaluating, held_out, new_axes, place_of

__all__ = ["CompressorComparison", "ReceiverComparison", "compare_compressors", "compare_receivers", "held_out"]


@dataclass(frozen=True)
class ReceiverComparison:
    """Uncoded bit error rates: for each receiver's name, one per SNR. Print it for a table.

    Attributes:
        snr_db: the SNRs, rising.
        ber: the rates by name. The model under test is "neural", whatever it is.
        target_ber: the rate at which the receivers' SNRs are compared.
        num_samples: slots per SNR.
    """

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
        width = max(13, *(len(name) + 2 for name in self.ber))

        def row(label: str, cells: Sequence[str]) -> str:
            return f"{label:<20}" + "".join(f"{'-' if 'nan' in cell else cell:>{width}}" for cell in cells)

        lines = [f"Uncoded bit error rate on {self.num_samples} held-out slots", row("SNR", list(self.ber))]
        for index, snr_db in enumerate(self.snr_db):
            lines.append(row(f"{snr_db:g} dB", [f"{rates[index]:.2e}" for rates in self.ber.values()]))
        lines.append(row(f"SNR at BER {self.target_ber:g}", [f"{self.required_snr_db(n):.2f} dB" for n in self.ber]))
        lines.append(row("neural's gain", ["" if n == "neural" else f"{self.gain_db(n):+.2f} dB" for n in self.ber]))
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save the curves as an image."""
        axes = new_axes()
        for (name, rates), marker in zip(self.ber.items(), itertools.cycle("os^dvx+")):
            axes.plot(self.snr_db, [rate or math.nan for rate in rates], marker=marker, markersize=4, label=name)
        axes.axhline(self.target_ber, color="grey", linestyle=":")
        axes.set(xlabel="SNR (dB)", ylabel="Uncoded bit error rate", yscale="log")
        axes.legend()
        axes.figure.savefig(path)


def count_streams(layer: ChannelLayer, link: dict[str, Any]) -> int:
    """How many streams reach the layer's receiver. It refuses what the receivers cannot take."""
    stream = ReceivedGrids(**link)
    return Observation.of(next(held_out(layer, "baselines", 0, 1, 1, stream)), stream.qam, stream.pilots).shape[0]


def classical_receivers(layer: ChannelLayer, link: dict[str, Any], seed: int) -> dict[str, nn.Module]:
    """The baselines for one layer. `link` has the modulation and pilot arguments of `ReceivedGrids`.

    Each estimator comes with LMMSE detection. With several streams it also comes with maximum likelihood, or with
    K-best where that would take too long.
    """
    streams, bits = count_streams(layer, link), ReceivedGrids(**link).qam.bits_per_symbol
    detectors = {"": "lmmse"}
    if streams > 1:
        detectors |= {" + ML": "ml"} if (streams - 1) * bits <= 6 else {" + K-best": "k-best"}
    fitted = LMMSEReceiver(**link).fit(batch["h"] for batch in held_out(layer, "baselines", seed, 1024, 64))
    receivers: dict[str, nn.Module] = {}
    for suffix, method in detectors.items():
        for name, estimator in (
            ("LS", LSReceiver(**link)),
            ("LMMSE", fitted),
            ("perfect CSI", PerfectCSIReceiver(**link)),
        ):
            receiver = copy.deepcopy(estimator)
            receiver.detector = MIMODetector(bits, method)
            receivers[name + suffix] = receiver.to(layer.device, layer.dtype)
    return receivers


def link_of(model: Any) -> dict[str, Any]:
    """The modulation and pilots of a receiver or a stream, as arguments. Empty for a model that does not say."""
    qam, pilots = getattr(model, "qam", None), getattr(model, "pilots", None)
    link: dict[str, Any] = {"bits_per_symbol": qam.bits_per_symbol} if isinstance(qam, QAM) else {}
    if isinstance(pilots, PilotPattern):
        return link | {"pilot_symbols": list(pilots.symbols), "pilot_spacing": pilots.spacing}
    return link | {"dmrs": pilots.settings()} if isinstance(pilots, DMRS) else link


def shared_link(model: object, transform: ReceivedGrids | None) -> dict[str, Any]:
    """The modulation and pilots of the stream, or else the model's. The two must agree."""
    own = link_of(model)
    link = link_of(ReceivedGrids(**own) if transform is None else transform)
    if link != link | own:
        raise ValueError(f"The stream has {link} and the model {own}. Make them equal.")
    return link


def snr_points(snr_db: Sequence[float]) -> tuple[float, ...]:
    """A checked, rising list of SNRs."""
    if isinstance(snr_db, str) or not isinstance(snr_db, Sequence) or not snr_db:
        raise ValueError(f"snr_db={snr_db!r} must be a list of SNRs in dB, such as [0, 5, 10].")
    return tuple(sorted({checks.number("snr_db", value, "dB", -100, 100) for value in snr_db}))


@torch.no_grad()
def compare_receivers(
    model: Callable[[dict[str, Tensor]], Tensor],
    layer: ChannelLayer,
    snr_db: Sequence[float] = (0, 4, 6, 8, 10, 12, 14, 16, 20),
    target_ber: float = 0.01,
    num_samples: int = 1024,
    seed: int = 0,
    *,
    transform: ReceivedGrids | None = None,
) -> ReceiverComparison:
    """Measure a receiver beside LS, LMMSE and perfect CSI, all on the same channels, bits and noise.

    The LMMSE covariances come from 1,024 other channels of the layer. With several streams, each baseline appears
    twice: with LMMSE detection under its plain name, and with "+ ML" or, for many streams, "+ K-best".

    Args:
        model: any module or function from a batch of `ReceivedGrids` to LLRs in the shape of its "bits". A module
            runs in evaluation mode, and the layer follows it to its device.
        layer: a channel with one receiver, and any number of users and transmit ports.
        snr_db: where to measure, in dB.
        target_ber: the bit error rate at which the SNRs are compared.
        num_samples: slots per SNR.
        seed: of the channels, bits and noise. No training stream meets them, whatever its own seed.
        transform: gives the modulation and the pilots; its SNR is not used. By default they are the model's `qam` and
            `pilots` if it has those, and otherwise the defaults of `ReceivedGrids`.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(12, 30e3, 14))
        >>> def guess(batch):
        ...     return torch.zeros_like(batch["bits"])
        >>> result = tc.models.compare_receivers(guess, layer, snr_db=[10], num_samples=16)
        >>> round(result.ber["neural"][0], 1)
        0.5
    """
    if not callable(model) or isinstance(model, type):
        raise TypeError(
            f"model={model!r} must be a module or a function from a batch to LLRs, such as load_model(path)."
        )
    if transform is not None:
        checks.instance("transform", transform, ReceivedGrids, "ReceivedGrids(bits_per_symbol=4)")
    points, target_ber = snr_points(snr_db), checks.number("target_ber", target_ber, "", 1e-12, 0.5)
    num_samples, layer = checks.count("num_samples", num_samples), beside(model, layer)
    link = shared_link(model, transform)
    receivers: dict[str, Callable[..., Any]] = {"neural": model, **classical_receivers(layer, link, seed)}
    streams = [ReceivedGrids(snr_db=point, **link).to(layer.device, layer.dtype) for point in points]
    rates = {name: [BitErrorRate(sync_on_compute=False).to(layer.device) for _ in points] for name in receivers}
    generator = keyed_generator(layer.device, derived_seed(seed, "noise"))
    devices = {name: (place_of(receiver) or [layer.device])[0] for name, receiver in receivers.items()}
    with evaluating(model):
        for channels in held_out(layer, "comparison", seed, num_samples):
            for index, stream in enumerate(streams):
                batch = stream(channels, generator)
                for name, receiver in receivers.items():  # Each gets a copy, which it may write into.
                    llr = receiver({key: value.to(devices[name], copy=True) for key, value in batch.items()})
                    rates[name][index].update(llr.to(layer.device) if isinstance(llr, Tensor) else llr, batch["bits"])
    ber = {name: [float(rate.compute()) for rate in row] for name, row in rates.items()}
    return ReceiverComparison(points, ber, target_ber, num_samples)

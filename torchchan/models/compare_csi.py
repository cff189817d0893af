"""A CSI compressor beside its baselines, on channels that no training run meets."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from .._core import checks
from ..antennas.panel import PanelArray
from ..datasets.csi import EigenvectorCSI
from ..layers.channel import ChannelLayer
from ..metrics import has_signal, sgcs
from ..nr import Codebook, ETypeII, TypeI
from .autoencoder import CSIAutoencoder
from .codebooks import DFTCodebook, PCACompressor
from .held_out import beside, evaluating, held_out, new_axes, place_of

Compressor = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class CompressorComparison:
    """What `compare_compressors` measured. Print it for a table.

    Attributes:
        bits: for each compressor's name, the most that it spends on a layer. A model that does not say is missing.
        scores: for each name, the SGCS `[sample]`, averaged over layers and subbands.
        left_out: how many samples had no path, and so no score.
    """

    bits: dict[str, int]
    scores: dict[str, Tensor]
    left_out: int = 0

    @property
    def sgcs(self) -> dict[str, float]:
        """The mean SGCS of each."""
        return {name: float(scores.mean()) for name, scores in self.scores.items()}

    def __str__(self) -> str:
        count, width = len(next(iter(self.scores.values()))), max(20, *(len(name) + 1 for name in self.scores))
        title = f"SGCS on {count} held-out channels" + f", leaving out {self.left_out} without a path" * (
            self.left_out > 0
        )
        lines = [title, f"{'':<{width}}{'bits':>6}{'SGCS':>8}{'95% interval':>14}"]
        for name, scores in self.scores.items():
            margin = f"+-{1.96 * float(scores.std()) / math.sqrt(count):.3f}"
            lines.append(f"{name:<{width}}{self.bits.get(name, '?'):>6}{self.sgcs[name]:>8.3f}{margin:>14}")
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Save the distributions as an image."""
        axes = new_axes()
        for name, scores in self.scores.items():
            axes.ecdf(scores.numpy(), label=f"{name}, {self.bits[name]} bits" if name in self.bits else name)
        axes.set(xlabel="SGCS", ylabel="Share of channels below", xlim=(0, 1))
        axes.legend()
        axes.figure.savefig(path)


def checked_ports(model: object, layer: ChannelLayer, ports: tuple[int, int] | None = None) -> tuple[int, int]:
    """The BS's (rows, columns) of ports per polarisation, on which the layer, the model and `ports` must agree."""
    claimed = ports or getattr(model, "ports", None) or getattr(getattr(model, "beams", None), "ports", None)
    array = layer.bs_array
    if isinstance(array, PanelArray):
        panel_rows, panel_cols, rows, cols, polarisations = array.port_shape
        # Panels side by side are numbered one after the other, so that their rows do not line up.
        if polarisations == 2 and (panel_cols == 1 or rows == 1):
            found = panel_rows * rows, panel_cols * cols
            fitting = (found, found[::-1]) if 1 in found else (found,)  # A line of ports is the same either way.
            if claimed is not None and tuple(claimed) not in fitting:
                raise ValueError(
                    f"The compressor is for ports={tuple(claimed)}, but the layer's BS has {found[0]} rows and "
                    f"{found[1]} columns of ports in each polarisation. Build it with ports={found}."
                )
            return found if claimed is None else (claimed[0], claimed[1])
        if claimed is not None:
            warnings.warn(
                f"The layer's BS has port_shape={array.port_shape}, which is no single grid in two polarisations. "
                f"The beams of ports={tuple(claimed)} do not fit it, so the baselines will score too low.",
                stacklevel=4,
            )
    if claimed is None:
        raise ValueError("The layer's BS is no panel with two polarisations. Pass ports=(rows, columns) of its grid.")
    return claimed[0], claimed[1]


def _nr_codebooks(ports: tuple[int, int], num_subbands: int, rank: int, total_bits: int | None) -> dict[str, Codebook]:
    """Type I, and eType II at the payloads next to `total_bits` or else at all, as far as NR defines them here."""

    def defined(kind: Callable[..., Codebook], **settings: int) -> list[Any]:
        try:
            return [kind(ports, num_subbands, rank=rank, **settings)]
        except ValueError:
            return []

    enhanced = [codebook for number in range(1, 7) for codebook in defined(ETypeII, combination=number)]
    if total_bits is not None:
        enhanced.sort(key=lambda codebook: codebook.payload_bits)
        below = [codebook for codebook in enhanced if codebook.payload_bits <= total_bits]
        exact = bool(below) and below[-1].payload_bits == total_bits
        enhanced = below[-1:] + ([] if exact else enhanced[len(below) :][:1])
    named = {f"eType II, combination {codebook.combination}": codebook for codebook in enhanced}
    return dict(zip(["Type I"], defined(TypeI), strict=False)) | named


def _through_bits(model: Any, csi: Tensor) -> tuple[Compressor, int | None]:
    """The model as a function of csi, and the bits per layer that it was seen to spend or says it does."""
    device = (place_of(model) or (csi.device,))[0]  # On a Mac, the layer stays on the CPU.
    spent = getattr(model, "payload_bits", None)
    in_halves = callable(getattr(model, "encode", None)) and callable(getattr(model, "decode", None))
    if in_halves and isinstance(code := model.encode(csi.to(device)), Tensor) and ((code == 0) | (code == 1)).all():
        spent = -(-code.numel() // csi.shape[:-2].numel())

    def compressor(csi: Tensor) -> Tensor:
        rebuilt = model.decode(model.encode(csi.to(device))) if in_halves else model(csi.to(device))
        return checks.instance("The model's result", rebuilt, Tensor, "precoders in the shape of csi").to(csi.device)

    return compressor, spent


@torch.no_grad()
def compare_compressors(
    model: nn.Module | Compressor,
    layer: ChannelLayer,
    transform: EigenvectorCSI | None = None,
    num_samples: int = 4096,
    seed: int = 0,
    *,
    payload_bits: int | None = None,
    ports: tuple[int, int] | None = None,
) -> CompressorComparison:
    """Measure a compressor beside NR's codebooks, a DFT codebook and PCA, all on the same channels.

    The DFT codebook and PCA get the model's payload, and are fitted on twice as many other channels. Type I and
    eType II take part where NR defines them for the ports, subbands and rank; eType II with the payloads next to the
    model's. If the model's payload is unknown, all six of eType II are measured, and nothing is fitted.

    Args:
        model: a `CSIAutoencoder`, named "autoencoder" in the result, or your own, named "model". That is any callable
            from csi `[B, rank, subband, port]` to precoders of the same shape. If it has `encode` and `decode`, those
            are called instead, and a code of zeros and ones is counted.
        layer: the channel, with one link per sample.
        transform: by default noiseless, of rank 1, and with the model's `num_subbands` or else 13.
        num_samples: how many channels are scored.
        seed: chooses the channels, none of which a training stream yields.
        payload_bits: what the model spends on each layer. By default it is counted, or is the model's `payload_bits`.
        ports: the BS's (rows, columns) of ports per polarisation, for an array that is no `PanelArray`.

    Example:
        >>> bs_array, grid = tc.PanelArray(1, 4, "cross"), tc.OFDMGrid(52, 180e3, 1)
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(4e9)), grid, bs_array, direction="downlink")
        >>> def signs(csi):
        ...     return torch.complex(csi.real.sign(), csi.imag.sign())
        >>> result = tc.models.compare_compressors(signs, layer, num_samples=16, payload_bits=208)
        >>> list(result.sgcs)[:5]
        ['model', 'DFT codebook', 'PCA', 'PCA, beam-centred', 'Type I']
    """
    if (not callable(model) and not hasattr(model, "encode")) or isinstance(model, type):
        raise TypeError(f"model must be a function or a module from csi to precoders, not {model!r}.")
    num_samples, layer = checks.count("num_samples", num_samples, 2), beside(model, layer)
    ports, name = checked_ports(model, layer, ports), "autoencoder" if isinstance(model, CSIAutoencoder) else "model"
    if transform is None:
        transform = EigenvectorCSI(getattr(getattr(model, "beams", model), "num_subbands", 13))
    with evaluating(model):
        probe = next(held_out(layer, "baselines", seed, 2, 2, transform))["csi"]
        if probe.ndim != 4:
            raise ValueError(f'transform gives "csi" of shape {list(probe.shape)}. Pass an EigenvectorCSI.')
        compressor, spent = _through_bits(model, probe)
        if payload_bits is not None:
            spent = checks.count("payload_bits", payload_bits)
        _, rank, num_subbands, _ = probe.shape
        baselines: dict[str, Any] = {}
        if spent is not None:
            batches = held_out(layer, "baselines", seed, 2 * num_samples, 64, transform)
            baselines = _fitted((spent, ports, num_subbands), torch.cat([batch["csi"] for batch in batches]))
        bits = ({} if spent is None else {name: spent}) | {key: one.bits_used for key, one in baselines.items()}
        for key, codebook in _nr_codebooks(ports, num_subbands, rank, spent and spent * rank).items():
            baselines[key], bits[key] = codebook.to(layer.device, layer.dtype), -(-codebook.payload_bits // rank)

        scores: dict[str, list[Tensor]] = {key: [] for key in (name, *baselines)}
        for batch in held_out(layer, "comparison", seed, num_samples, 64, transform):
            target = batch.get("clean_csi", batch["csi"])
            for key, method in ({name: compressor} | baselines).items():
                scores[key].append(sgcs(method(batch["csi"].clone()), target).mean((1, 2))[has_signal(target)].cpu())
    joined = {key: torch.cat(parts) for key, parts in scores.items()}
    return CompressorComparison(bits, joined, num_samples - len(joined[name]))


def _fitted(settings: tuple[int, tuple[int, int], int], csi: Tensor) -> dict[str, DFTCodebook | PCACompressor]:
    """The baselines that take any payload, fitted on csi. Naming a beam may take more bits than there are."""
    baselines: dict[str, DFTCodebook | PCACompressor] = {"PCA": PCACompressor(*settings, centred=False)}
    if settings[0] > baselines["PCA"].beams.side_bits:
        baselines = {"DFT codebook": DFTCodebook(*settings), **baselines, "PCA, beam-centred": PCACompressor(*settings)}
    return {name: baseline.to(csi.device, csi.real.dtype).fit(csi) for name, baseline in baselines.items()}

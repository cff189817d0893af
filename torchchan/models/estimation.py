"""The classical steps that every receiver here is built from, for one stream and any number of receive ports."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core.geometry import squared
from ..link import QAM, PilotPattern


class Observation(NamedTuple):
    """A received grid, scaled so that its channel has a mean power of about 1."""

    y: Tensor  # [B, port, symbol, subcarrier]
    noise: Tensor  # [B, 1, 1, 1]
    scale: Tensor  # [B, 1, 1, 1], by which y was multiplied

    @classmethod
    def of(cls, batch: dict[str, Tensor], qam: QAM, pilots: PilotPattern) -> "Observation":
        """Read a batch of `ReceivedGrids`. The scale comes from y and the noise power, never from the channel."""
        if not isinstance(batch, dict) or not {"y", "noise_power"} <= batch.keys():
            raise ValueError('A receiver takes a dict with "y" and "noise_power". Use transform=ReceivedGrids().')
        y = batch["y"]
        if y.ndim != 4 or not y.is_complex() or batch["noise_power"].shape != y.shape[:1]:
            raise ValueError(
                f"y is {y.dtype} of shape {list(y.shape)} and noise_power has shape {list(batch['noise_power'].shape)}."
                " This receiver takes one link: complex [B, rx_port, symbol, subcarrier], and [B]."
            )
        expected = (len(y), 1, pilots.num_data((1, *y.shape[2:])) * qam.bits_per_symbol)
        if "bits" in batch and batch["bits"].shape != expected:
            raise ValueError(
                f"bits has shape {list(batch['bits'].shape)}, and this receiver gives {list(expected)}. Use one "
                "transmit port, and give the stream and the receiver the same bits_per_symbol and pilots."
            )
        noise = batch["noise_power"].view(-1, 1, 1, 1)
        total = squared(y).mean((1, 2, 3), keepdim=True)
        power = torch.maximum(total - noise, 0.02 * total).clamp(min=torch.finfo(total.dtype).tiny)
        scale = power.rsqrt()
        return cls(y * scale, (noise / power).clamp(1e-6, 1e3), scale)


def at_pilots(grid: Tensor, pilots: PilotPattern) -> Tensor:
    """From [..., symbol, subcarrier] to [..., pilot symbol, pilot subcarrier]."""
    return grid[..., :: pilots.spacing].index_select(-2, pilots._symbols)


def least_squares(y: Tensor, pilots: PilotPattern) -> Tensor:
    """The channel at the pilots [B, port, pilot symbol, pilot subcarrier]."""
    return at_pilots(y, pilots) * at_pilots(pilots.values((1, *y.shape[-2:])), pilots).conj()


def interpolated(seen: Observation, pilots: PilotPattern) -> tuple[Tensor, Tensor]:
    """LS estimates, linear between pilots and held beyond them, and their error power [B, 1, symbol, subcarrier].

    Each estimate is shrunk by its share of noise. Otherwise the equalised symbols would be biased towards zero.
    """
    h = least_squares(seen.y, pilots)
    symbols, subcarriers = seen.y.shape[-2:]
    columns = torch.arange(0, subcarriers, pilots.spacing, device=h.device)
    h, in_frequency = _linear(h, columns, subcarriers)
    h, in_time = _linear(h.mT, pilots._symbols, symbols)
    error = seen.noise * (in_time[:, None] * in_frequency)
    return h.mT / (1 + error), error / (1 + error)


def _linear(values: Tensor, known: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Interpolate the last axis from the places `known` to `size` places. Also each place's gain in noise power."""
    place = torch.arange(size, device=known.device)
    after = (place[:, None] > known).sum(1)
    left, right = (after - 1).clamp(min=0), after.clamp(max=len(known) - 1)
    start, end = known[left], known[right]
    weight = ((place - start) * (right - left)).to(values.real.dtype) / (end - start).clamp(min=1)
    result = values.index_select(-1, left) * (1 - weight) + values.index_select(-1, right) * weight
    return result, (1 - weight) ** 2 + weight**2


def combine(y: Tensor, h: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Maximum-ratio combining: unbiased symbols and their noise power, each [B, 1, symbol, subcarrier]."""
    gain = squared(h).sum(1, keepdim=True) + 1e-9
    return (h.conj() * y).sum(1, keepdim=True) / gain, noise / gain

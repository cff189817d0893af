"""Impulse responses, as positioning and sensing models take them."""

import torch
from torch import Tensor

from .._core import checks, random
from .._core.module import Module
from .batch import layer_of
from .stream import Batch


class ImpulseResponses(Module):
    """A stream's transform that adds `"cir"`: the impulse response of each link, as a receiver would measure it.

    It is the inverse DFT over the subcarriers of the first symbol, `[B, rx, rx_port, tx, tx_port, tap]`, without the
    `rx` and `tx` axes on a single link. Tap `n` lies at a delay of `n / grid.bandwidth`, where a path of gain `a` gives
    the value `a`. Delays past `1 / grid.subcarrier_spacing` wrap around. For times of flight, give the sampler
    `AbsoluteDelay`; for path loss, give the layer `power="absolute"`.

    Args:
        num_taps: how many to keep, from delay zero; all by default.
        noise_power: the variance of the noise on each subcarrier, in the unit of `|h|^2`.
        timing_error: in s, the standard deviation of a clock error that is drawn for each link and sample. It is
            normal, and truncated at twice this value.

    Example:
        >>> sampler = tc.ChannelSampler(tc.InH(3.5e9), tc.IndoorOffice(sectors=1), options=[tc.AbsoluteDelay()])
        >>> layer = tc.ChannelLayer(sampler, tc.OFDMGrid(128, 480e3, 1), tc.PanelArray(), power="absolute")
        >>> tc.ChannelDataset(layer, 2, transform=tc.ImpulseResponses(32)).batch(0)["cir"].shape
        torch.Size([2, 12, 1, 1, 1, 32])
    """

    def __init__(self, num_taps: int | None = None, noise_power: float = 0.0, timing_error: float = 0.0) -> None:
        super().__init__()
        self.num_taps = None if num_taps is None else checks.count("num_taps", num_taps)
        self.noise_power = checks.number("noise_power", noise_power, "linear power", 0, 1e30)
        self.timing_error = checks.number("timing_error", timing_error, "s", 0, 1e-3, scale="e-9")

    def forward(self, batch: Batch, generator: torch.Generator | None = None) -> Batch:
        """The batch with `"cir"`.

        Args:
            batch: of a stream, with its `"h"`.
            generator: draws the noise and the clock errors; the global one by default.
        """
        h = batch["h"][..., 0, :]
        count = h.shape[-1]
        if self.num_taps is not None and self.num_taps > count:
            raise ValueError(f"num_taps={self.num_taps} is more than the grid's {count} subcarriers. Pass fewer.")
        if self.timing_error:
            h = h * self._clock_errors(batch, h, generator)
        if self.noise_power:
            h = h + torch.view_as_complex(random.normal((*h.shape, 2), h, generator)) * (self.noise_power / 2) ** 0.5
        # The inverse DFT counts frequencies from the first subcarrier, and the grid from its middle.
        turns = (torch.arange(count, device=h.device) * (count // 2) % count).to(h.real.dtype) / count
        return batch | {"cir": (torch.fft.ifft(h) * torch.exp(-2j * torch.pi * turns))[..., : self.num_taps]}

    def _clock_errors(self, batch: Batch, h: Tensor, generator: torch.Generator | None) -> Tensor:
        """What a random delay of each link does to its subcarriers."""
        if (layer := layer_of(batch)) is None:
            raise ValueError("timing_error needs the grid's frequencies. Use this as the transform of a stream.")
        links = (h.shape[0], 1, 1, 1) if h.ndim == 4 else (*h.shape[:2], 1, h.shape[3], 1, 1)
        within = 0.9544997361036416  # The share of a normal distribution within two standard deviations
        error = torch.special.ndtri(0.5 + within * (random.uniform(links, h, generator) - 0.5)) * self.timing_error
        return torch.exp(-2j * torch.pi * error * layer.grid.frequencies)

    def extra_repr(self) -> str:
        return f"num_taps={self.num_taps}, noise_power={self.noise_power:g}, timing_error={self.timing_error:g}"

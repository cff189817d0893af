"""The stream for training receivers: what arrives, and the bits that were sent."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import squared
from .._core.module import Module
from ..layers.noise import add_noise
from ..link import QAM, PilotPattern


class ReceivedGrids(Module):
    """A `ChannelDataset` transform that sends random QAM symbols and pilots through each channel.

    Each transmit port carries its own stream. The batch gains these entries; with several links, "x", "y", "pilots",
    "bits" and "noise_power" have the layer's tx or rx axis after the batch axis.

    - "y" [B, rx_port, symbol, subcarrier]
    - "x" [B, tx_port, symbol, subcarrier], and "pilots", which is "x" with zero in place of the data
    - "bits" [B, tx_port, bit], 0 or 1, in the order of `PilotPattern.extract`
    - "snr_db" [B] and "noise_power" [B]

    Args:
        bits_per_symbol: 2 (QPSK) to 8 (256-QAM).
        snr_db: one value, or a (lowest, highest) range from which each sample draws. It is the layer's `snr_db`.
        pilot_symbols, pilot_spacing: as for `PilotPattern`.
    """

    def __init__(
        self,
        bits_per_symbol: int = 4,
        snr_db: float | tuple[float, float] = (0.0, 20.0),
        pilot_symbols: Sequence[int] = (2, 11),
        pilot_spacing: int = 2,
    ) -> None:
        super().__init__()
        self.qam = QAM(bits_per_symbol)
        self.pilots = PilotPattern(pilot_symbols, pilot_spacing)
        self.snr_db = checks.interval("snr_db", snr_db, "dB", -100, 100)

    def forward(self, batch: dict[str, Tensor], generator: torch.Generator | None = None) -> dict[str, Tensor]:
        single = batch["h"].ndim == 5
        h = batch["h"][:, None, :, None] if single else batch["h"]
        if h.ndim != 7:
            raise ValueError(f"h has shape {list(h.shape)}. Pass a batch of a ChannelDataset.")
        size, senders = len(h), (h.shape[3], h.shape[4])
        shape = (senders[0] * senders[1], *h.shape[5:])
        num_bits = self.pilots.num_data(shape) * self.qam.bits_per_symbol
        bits = (random.uniform((size, *senders, num_bits), h, generator) < 0.5).to(h.real.dtype)
        x = self.pilots(self.qam(bits).flatten(1, 2), shape).unflatten(1, senders)
        snr_db = random.between(self.snr_db, random.uniform((size,), h, generator))
        noise_power = squared(h).mean((2, 4, 5, 6)).amax(2) * 10 ** (-snr_db[:, None] / 10)
        y = add_noise((h * x[:, None, None]).sum((3, 4)), noise_power, generator)
        pilots = self.pilots.values(shape).to(x.dtype).unflatten(0, senders).repeat(size, 1, 1, 1, 1)
        added = {"y": y, "x": x, "pilots": pilots, "bits": bits, "noise_power": noise_power}
        return batch | {name: value[:, 0] if single else value for name, value in added.items()} | {"snr_db": snr_db}

    def extra_repr(self) -> str:
        return f"snr_db={self.snr_db}"

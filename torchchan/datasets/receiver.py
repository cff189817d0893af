"""The stream for training receivers: what arrives, and the bits that were sent."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import squared
from .._core.module import Module
from ..layers.noise import add_noise
from ..link import QAM
from ..nr.dmrs import DMRS, chosen_pilots
from .batch import drop_of, layer_of


class ReceivedGrids(Module):
    """A `ChannelDataset` transform that sends random QAM symbols and pilots through each channel.

    Each transmit port carries its own stream. The batch gains these entries; with several links, "x", "y", "pilots",
    "bits" and "noise_power" have the layer's tx or rx axis after the batch axis.

    - "y" `[B, rx_port, symbol, subcarrier]`
    - "x" `[B, tx_port, symbol, subcarrier]`, and "pilots", which is "x" with zero in place of the data
    - "bits" `[B, tx_port, bit]`, 0 or 1, in the order of `PilotPattern.extract`
    - "snr_db" `[B]` and "noise_power" `[B]`

    "y" is what the layer gives for "x". So with `Attachment` and several users, the axis of BSs has a slot for every BS
    of the topology. If those BSs transmit, and each user keeps k links, BS b has the pilots of BS b mod k.

    Args:
        bits_per_symbol: 2 (QPSK) to 10 (1024-QAM).
        snr_db: one value, or a (lowest, highest) range from which each sample draws. It is the layer's `snr_db`.
        pilot_symbols, pilot_spacing: as for `PilotPattern`.
        dmrs: an `nr.DMRS`, or a dict of its arguments, to send in place of that pattern.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(num_ut=2)))
        >>> stream = tc.ReceivedGrids(bits_per_symbol=4, snr_db=(0, 20), dmrs=tc.nr.DMRS(additional_position=1))
        >>> batch = tc.ChannelDataset(layer, 8, transform=stream).batch(0)
        >>> batch["y"].shape, batch["bits"].shape
        (torch.Size([8, 1, 1, 14, 132]), torch.Size([8, 2, 1, 6336]))
    """

    def __init__(
        self,
        bits_per_symbol: int = 4,
        snr_db: float | tuple[float, float] = (0.0, 20.0),
        pilot_symbols: Sequence[int] = (2, 11),
        pilot_spacing: int = 2,
        *,
        dmrs: DMRS | dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.qam = QAM(bits_per_symbol)
        self.pilots = chosen_pilots(pilot_symbols, pilot_spacing, dmrs)
        self.snr_db = snr_db

    @property
    def snr_db(self) -> tuple[float, float]:
        """The (lowest, highest) SNR in dB. It may be set to another pair, or to one value."""
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float | tuple[float, float]) -> None:
        self._snr_db = checks.interval("snr_db", value, "dB", -100, 100)

    def forward(self, batch: dict[str, Tensor], generator: torch.Generator | None = None) -> dict[str, Tensor]:
        """The batch with the entries above.

        Args:
            batch: of a `ChannelDataset`, with its `"h"`.
            generator: draws the bits, the SNRs and the noise; the global one by default.
        """
        single = batch["h"].ndim == 5
        h = batch["h"][:, None, :, None] if single else batch["h"]
        if h.ndim != 7:
            raise ValueError(f"h has shape {list(h.shape)}. Pass a batch of a ChannelDataset.")
        bs_index, num_bs, uplink = _attachment(batch)
        size, _, _, heard, ports = h.shape[:5]
        num_tx = heard if bs_index is None or uplink else num_bs
        shape, rounds = (heard * ports, *h.shape[5:]), -(-num_tx // heard)
        num_bits = self.pilots.num_data(shape) * self.qam.bits_per_symbol
        bits = (random.uniform((size, rounds * heard, ports, num_bits), h, generator) < 0.5).to(h.real.dtype)
        x = self.pilots(self.qam(bits).view(size, rounds, shape[0], -1), shape).view(size, -1, ports, *shape[1:])
        pilots = self.pilots.values(shape).to(x.dtype).unflatten(0, (heard, ports)).repeat(size, rounds, 1, 1, 1)
        x, pilots, bits = x[:, :num_tx], pilots[:, :num_tx], bits[:, :num_tx]
        snr_db = self._draw_snr_db(random.uniform((size,), h, generator))
        y, power = _arriving(h, x, bs_index, num_bs, uplink)
        noise_power = power * 10 ** (-snr_db[:, None] / 10)
        y = add_noise(y, noise_power, generator)
        added = {"y": y, "x": x, "pilots": pilots, "bits": bits, "noise_power": noise_power}
        return batch | {name: value[:, 0] if single else value for name, value in added.items()} | {"snr_db": snr_db}

    def _draw_snr_db(self, uniform: Tensor) -> Tensor:
        return random.between(self.snr_db, uniform)

    def extra_repr(self) -> str:
        return f"snr_db={self.snr_db}"


def _attachment(batch: dict[str, Tensor]) -> tuple[Tensor | None, int, bool]:
    """Each link's BS [B, link, user] if users differ in that, the number of BSs, and whether they receive."""
    drop, layer = drop_of(batch), layer_of(batch)
    if drop is not None and layer is not None and drop.bs_index is not None and drop.shape[2] > 1:
        return drop.bs_index, drop.topology.shape[1], layer.direction == "uplink"
    if "bs_index" in batch:
        raise ValueError(
            "The users of this batch are attached to BSs of their own, and only its stream knows how to add up their "
            "signals. Pass ReceivedGrids as the stream's transform, and do not call it on a finished batch."
        )
    return None, 0, False


def _arriving(h: Tensor, x: Tensor, bs_index: Tensor | None, num_bs: int, uplink: bool) -> tuple[Tensor, Tensor]:
    """The signal at each receiver without noise, and the mean power of its strongest link."""
    power = squared(h).mean((2, 4, 5, 6))
    if bs_index is None:
        return (h * x[:, None, None]).sum((3, 4)), power.amax(2)
    if not uplink:
        heard = x[:, None].take_along_dim(bs_index.mT[..., None, None, None], 2)
        return (h * heard[:, :, None]).sum((3, 4)), power.amax(2)
    links, slots = (h * x[:, None, None]).sum(4).transpose(2, 3).flatten(1, 2), bs_index.flatten(1)
    silence = links.new_zeros(len(h), num_bs, *links.shape[2:])
    floor = power.new_full((len(h), num_bs), torch.finfo(power.dtype).tiny)
    y = silence.scatter_add(1, slots[..., None, None, None].expand_as(links), links)
    return y, floor.scatter_reduce(1, slots, power.flatten(1), "amax")

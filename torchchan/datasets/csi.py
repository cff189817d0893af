"""The streams for training CSI compressors."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import squared
from .._core.module import Module
from ..layers.noise import add_noise
from ..link.eigen import dominant, without_phase
from .batch import layer_of

_NR_SUBBAND_PRBS = (4, 8, 16, 32)
"""TS 38.214 Table 5.2.1.4-2."""


class RawCSI(Module):
    """A stream's transform that adds `"csi"` `[B, ut_port, bs_port, subcarrier]`: the channel at the first symbol.

    The CSI transforms take one link per sample. From a `SequenceDataset`, all that they add has a step axis after `B`.

    Args:
        snr_db: in dB, one value or a `(lowest, highest)` range, drawn once per sample. With it, `"csi"` comes from a
            noisy estimate of the channel, and the batch also gains `"clean_csi"` and `"snr_db"`. The SNR refers to the
            sample's mean power, so a sequence has one noise level. A channel without any path gets no noise.
        direction: "downlink" if the BS's ports are the tx axis of `"h"`, and "uplink" if they are the rx axis. By
            default it is that of the stream's layer. A batch from elsewhere, such as a file, is taken as a downlink,
            with a warning if that gives the user more ports than the BS.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(24), tc.PanelArray(1, 8))
        >>> tc.ChannelDataset(layer, 2, transform=tc.RawCSI()).batch(0)["csi"].shape
        torch.Size([2, 1, 8, 24])
    """

    _fit_for_mps = True
    snr_db: tuple[float, float] | None
    direction: str | None

    def __init__(self, *, snr_db: float | tuple[float, float] | None = None, direction: str | None = None) -> None:
        super().__init__()
        self.snr_db, self.direction = snr_db, direction  # type: ignore[assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._checked(name, value))

    def _checked(self, name: str, value: Any) -> Any:
        """The value to keep for an argument, which may also be assigned later."""
        if name == "snr_db" and value is not None:
            return checks.interval(name, value, "dB", -100, 100)
        if name == "direction" and value is not None:
            return checks.choice(name, value, ("uplink", "downlink"))
        return value

    def forward(self, batch: dict[str, Tensor], generator: torch.Generator | None = None) -> dict[str, Tensor]:
        """The batch with the new entries.

        Args:
            batch: holds `"h"` `[B, rx_port, tx_port, symbol, subcarrier]`, which may have a step axis after `B`.
            generator: draws the SNRs and the noise; the global one by default.
        """
        h = self._first_symbol(batch)
        samples, links = h.shape[:-3], h.flatten(0, -4)
        entries = self._entries(links)
        if self.snr_db is not None:
            snr_db = random.between(self.snr_db, random.uniform((len(h),), h, generator))[:, None]
            power = squared(links).mean((1, 2, 3)).view(len(h), -1)  # [B, step]
            present = power > 0
            mean_power = power.sum(1, keepdim=True) / present.sum(1, keepdim=True).clamp(min=1)
            noisy = add_noise(links, (present * mean_power * 10 ** (-snr_db / 10)).view(-1, 1), generator)
            entries = self._entries(noisy) | {"clean_csi": entries["csi"], "snr_db": snr_db.expand_as(power).flatten()}
        return batch | {name: value.unflatten(0, samples) for name, value in entries.items()}

    def _first_symbol(self, batch: dict[str, Tensor]) -> Tensor:
        """The channel as [B, ut_port, bs_port, subcarrier], or with a step axis after B."""
        h, layer = batch["h"], layer_of(batch)
        if h.ndim not in (5, 6):
            raise ValueError(
                f"h has shape {list(h.shape)}, and CSI needs [B, rx_port, tx_port, symbol, subcarrier], or a step "
                "axis after B. Use a layer with one BS and one user."
            )
        direction = self.direction or ("downlink" if layer is None else layer.direction)
        h = h[..., 0, :] if direction == "downlink" else h[..., 0, :].transpose(-3, -2)
        if h.shape[-2] == 1 < h.shape[-3]:
            raise ValueError(
                f"With direction={direction!r} the BS has one port and the user {h.shape[-3]}. "
                "Give the BS several ports, and the layer and the CSI transform the same direction."
            )
        if self.direction is None and layer is None and h.shape[-2] < h.shape[-3]:
            warnings.warn(
                f"This batch does not know its layer, so it is taken as a downlink from a BS with {h.shape[-2]} ports "
                f"to a user with {h.shape[-3]}. If it is an uplink, pass direction='uplink' to {type(self).__name__}; "
                "direction='downlink' ends this warning.",
                stacklevel=5,
            )
        return h

    def _entries(self, h: Tensor) -> dict[str, Tensor]:
        return {"csi": h}


class AngleDelayCSI(RawCSI):
    """Adds `"csi"` `[B, ut_port, angle, delay]`, a unitary transform of the raw CSI, and `"lost_energy"` `[B]`.

    A path of delay d lands in delay bin `d * bandwidth + precursors`. On a line of N ports s wavelengths apart, a
    path at the angle a from broadside, towards the later ports, lands in angle bin `N * s * sin(a) mod N`.

    Args:
        num_delays: keep only this many delay bins. "lost_energy" is the share of each sample's energy in the rest.
        precursors: how many of the bins lie before delay zero, into which paths between two bins leak.
        port_shape: the BS's (rows, columns, polarisations) of ports, or its array's `port_shape`. All axes but the
            last are transformed, and the angle axis keeps their order. By default the ports are one line.
        snr_db, direction: as for `RawCSI`.

    Example:
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(64, 30e3, 1), tc.PanelArray(1, 8))
        >>> transform = tc.AngleDelayCSI(num_delays=16, precursors=2)
        >>> csi = tc.ChannelDataset(layer, 2, transform=transform).batch(0)["csi"]
        >>> csi.shape, transform.inverse(csi, num_subcarriers=64).shape
        (torch.Size([2, 1, 8, 16]), torch.Size([2, 1, 8, 64]))
    """

    def __init__(
        self,
        num_delays: int | None = None,
        *,
        precursors: int = 0,
        port_shape: tuple[int, ...] | None = None,
        snr_db: float | tuple[float, float] | None = None,
        direction: str | None = None,
    ) -> None:
        super().__init__(snr_db=snr_db, direction=direction)
        self.num_delays, self.precursors, self.port_shape = num_delays, precursors, port_shape

    def _checked(self, name: str, value: Any) -> Any:
        if name == "num_delays" and value is not None:
            return checks.count(name, value, getattr(self, "precursors", 0) + 1)
        if name == "precursors":
            return checks.count(name, value, 0, (self.num_delays or 2**20) - 1)
        if name == "port_shape" and value is not None:
            if not isinstance(value, (tuple, list)) or len(value) < 2:
                raise ValueError(f"port_shape={value!r} must be (rows, columns, polarisations), such as (2, 8, 2).")
            return tuple(checks.count(name, size) for size in value)
        return super()._checked(name, value)

    def inverse(self, csi: Tensor, num_subcarriers: int | None = None) -> Tensor:
        """Back to `[..., bs_port, subcarrier]`. The error is exactly the lost energy.

        Args:
            csi: `[..., angle, delay]`.
            num_subcarriers: of the grid; needed if `num_delays` is set.
        """
        if num_subcarriers is None and self.num_delays is not None:
            raise ValueError("The CSI was cut to num_delays bins. Pass the grid's num_subcarriers to invert it.")
        if num_subcarriers is not None:
            missing = checks.count("num_subcarriers", num_subcarriers, csi.shape[-1], 2**20) - csi.shape[-1]
            csi = torch.nn.functional.pad(csi, (0, missing))
        tones = torch.fft.fft(self._angles(csi, inverse=True).roll(-self.precursors, -1), norm="ortho")
        return torch.fft.fftshift(tones, -1)

    def _entries(self, h: Tensor) -> dict[str, Tensor]:
        kept = self.num_delays or h.shape[-1]
        if kept > h.shape[-1]:
            raise ValueError(f"num_delays={kept} is more than the grid's {h.shape[-1]} subcarriers. Pass at most that.")
        taps = torch.fft.ifft(torch.fft.ifftshift(h, -1), norm="ortho").roll(self.precursors, -1)
        energy = squared(taps).sum((1, 2))
        total = energy.sum(1)
        lost = energy[:, kept:].sum(1) / torch.where(total > 0, total, 1)
        return {"csi": self._angles(taps[..., :kept]), "lost_energy": lost}

    def _angles(self, values: Tensor, inverse: bool = False) -> Tensor:
        shape = self.port_shape or (values.shape[-2], 1)
        if math.prod(shape) != values.shape[-2]:
            raise ValueError(f"port_shape={shape} has {math.prod(shape)} ports, but the BS has {values.shape[-2]}.")
        transform = torch.fft.ifftn if inverse else torch.fft.fftn
        axes = tuple(range(-len(shape) - 1, -2))
        return transform(values.unflatten(-2, shape), dim=axes, norm="ortho").flatten(axes[0], -2)


class EigenvectorCSI(RawCSI):
    """Adds each subband's best precoders as `"csi"` `[B, rank, subband, bs_port]`, and their `"eigenvalues"`.

    They are the leading eigenvectors of the subband's mean of $H^H H$, with length 1 and a real first entry. The
    eigenvalues are `[B, rank, subband]`. A layer past the channel's own rank has an eigenvalue near zero and an
    arbitrary vector, and a link without any path has zeros.

    Args:
        num_subbands: if it does not divide the grid's subcarriers, the last subband is shorter, as in NR. The others
            then have one of NR's widths if any fits, so 51 PRBs make twelve subbands of 4 and one of 3.
        rank: how many eigenvectors per subband.
        snr_db, direction: as for `RawCSI`.

    Example:
        >>> grid, bs_array = tc.OFDMGrid(51 * 12, 30e3, 1), tc.PanelArray(2, 8, "cross")
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), grid, bs_array)
        >>> tc.ChannelDataset(layer, 2, transform=tc.EigenvectorCSI(13)).batch(0)["csi"].shape
        torch.Size([2, 1, 13, 32])
    """

    def __init__(
        self,
        num_subbands: int = 13,
        rank: int = 1,
        *,
        snr_db: float | tuple[float, float] | None = None,
        direction: str | None = None,
    ) -> None:
        super().__init__(snr_db=snr_db, direction=direction)
        self.num_subbands, self.rank = num_subbands, rank

    def _checked(self, name: str, value: Any) -> Any:
        if name in ("num_subbands", "rank"):
            return checks.count(name, value, 1, 64 if name == "rank" else 2**20)
        return super()._checked(name, value)

    def _subband_width(self, num_subcarriers: int) -> int:
        """In subcarriers. The grid may hold 12 of them for each PRB, or one."""
        count = self.num_subbands
        least = -(-num_subcarriers // count)
        widths = [*_NR_SUBBAND_PRBS, least]
        if num_subcarriers % 12 == 0:
            widths = [12 * prbs for prbs in (*_NR_SUBBAND_PRBS, -(-least // 12))] + widths
        for width in widths if num_subcarriers % count else [least]:
            if (count - 1) * width < num_subcarriers <= count * width:
                return width
        raise ValueError(
            f"num_subbands={count} must divide the grid's {num_subcarriers} subcarriers, or leave only the last "
            f"subband shorter. Pass {-(-num_subcarriers // least)}, for subbands of {least}."
        )

    def _entries(self, h: Tensor) -> dict[str, Tensor]:
        num_subcarriers = h.shape[-1]
        width = self._subband_width(num_subcarriers)
        widths = (num_subcarriers - width * torch.arange(self.num_subbands, device=h.device)).clamp(max=width)
        if missing := width * self.num_subbands - num_subcarriers:
            h = torch.nn.functional.pad(h, (0, missing))
        if self.rank > min(h.shape[1:3]):
            raise ValueError(f"rank={self.rank} is more than {h.shape[1]} x {h.shape[2]} ports can carry.")
        rows = h.permute(0, 3, 1, 2).reshape(len(h), self.num_subbands, -1, h.shape[2])
        vectors, values = [], []
        for layer in range(self.rank):
            vector = dominant(rows)
            image = rows @ vector[..., None]
            vectors.append(without_phase(vector, vector[..., :1]))
            values.append(squared(image).sum((2, 3)) / widths)
            if layer + 1 < self.rank:
                rows = rows - image * vector[..., None, :].conj()
        return {"csi": torch.stack(vectors, 1), "eigenvalues": torch.stack(values, 1)}

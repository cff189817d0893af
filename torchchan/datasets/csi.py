"""The streams for training CSI compressors."""

import math

import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import squared
from .._core.module import Module
from ..layers.noise import add_noise
from ..link.eigen import dominant, without_phase


class RawCSI(Module):
    """A `ChannelDataset` transform that adds "csi" [B, ut_port, bs_port, subcarrier]: the channel at the first symbol.

    Args:
        snr_db: one value or a (lowest, highest) range. With it, "csi" is computed from a noisy estimate of the
            channel, and the batch also gains "clean_csi" and "snr_db".
        direction: the layer's, which says whether the BS's ports are the tx or the rx axis of "h".
    """

    def __init__(self, *, snr_db: float | tuple[float, float] | None = None, direction: str = "downlink") -> None:
        super().__init__()
        self.snr_db = None if snr_db is None else checks.interval("snr_db", snr_db, "dB", -100, 100)
        self.direction = checks.choice("direction", direction, ("uplink", "downlink"))

    def forward(self, batch: dict[str, Tensor], generator: torch.Generator | None = None) -> dict[str, Tensor]:
        h = batch["h"]
        if h.ndim != 5:
            raise ValueError(
                f"h has shape {list(h.shape)}, and CSI needs [B, rx_port, tx_port, symbol, subcarrier]. "
                "Use a layer with one BS and one user."
            )
        h = h[:, :, :, 0] if self.direction == "downlink" else h[:, :, :, 0].transpose(1, 2)
        if h.shape[2] == 1 < h.shape[1]:
            raise ValueError(
                f"With direction={self.direction!r} the BS has one port and the user {h.shape[1]}. "
                "Give the layer and the CSI transform the same direction."
            )
        clean = self._entries(h)
        if self.snr_db is None:
            return batch | clean
        snr_db = random.between(self.snr_db, random.uniform((len(h),), h, generator))
        noisy = add_noise(h, (squared(h).mean((1, 2, 3)) * 10 ** (-snr_db / 10))[:, None], generator)
        return batch | self._entries(noisy) | {"clean_csi": clean["csi"], "snr_db": snr_db}

    def _entries(self, h: Tensor) -> dict[str, Tensor]:
        return {"csi": h}


class AngleDelayCSI(RawCSI):
    """Adds "csi" [B, ut_port, angle, delay], a unitary transform of the raw CSI, and "lost_energy" [B].

    A path of delay d lands in delay bin `d * bandwidth + precursors`. On a line of N ports s wavelengths apart, a
    path at the angle a from broadside, towards the later ports, lands in angle bin `N * s * sin(a) mod N`.

    Args:
        num_delays: keep only this many delay bins. "lost_energy" is the share of each sample's energy in the rest.
        precursors: how many of the bins lie before delay zero, into which paths between two bins leak.
        port_shape: the BS's (rows, columns, polarisations) of ports, or its array's `port_shape`. All axes but the
            last are transformed, and the angle axis keeps their order. By default the ports are one line.
        snr_db, direction: as for `RawCSI`.
    """

    def __init__(
        self,
        num_delays: int | None = None,
        *,
        precursors: int = 0,
        port_shape: tuple[int, ...] | None = None,
        snr_db: float | tuple[float, float] | None = None,
        direction: str = "downlink",
    ) -> None:
        super().__init__(snr_db=snr_db, direction=direction)
        self.num_delays = None if num_delays is None else checks.count("num_delays", num_delays)
        self.precursors = checks.count("precursors", precursors, 0, (self.num_delays or 2**20) - 1)
        if port_shape is not None and (not isinstance(port_shape, (tuple, list)) or len(port_shape) < 2):
            raise ValueError(f"port_shape={port_shape!r} must be (rows, columns, polarisations), such as (2, 8, 2).")
        self.port_shape = port_shape and tuple(checks.count("port_shape", size) for size in port_shape)

    def inverse(self, csi: Tensor, num_subcarriers: int | None = None) -> Tensor:
        """Back to [..., bs_port, subcarrier]. The error is exactly the lost energy.

        Args:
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
        lost = energy[:, kept:].sum(1) / energy.sum(1).clamp(min=torch.finfo(energy.dtype).tiny)
        return {"csi": self._angles(taps[..., :kept]), "lost_energy": lost}

    def _angles(self, values: Tensor, inverse: bool = False) -> Tensor:
        shape = self.port_shape or (values.shape[-2], 1)
        if math.prod(shape) != values.shape[-2]:
            raise ValueError(f"port_shape={shape} has {math.prod(shape)} ports, but the BS has {values.shape[-2]}.")
        transform = torch.fft.ifftn if inverse else torch.fft.fftn
        axes = tuple(range(-len(shape) - 1, -2))
        return transform(values.unflatten(-2, shape), dim=axes, norm="ortho").flatten(axes[0], -2)


class EigenvectorCSI(RawCSI):
    """Adds "csi" [B, rank, subband, bs_port]: each subband's best precoders, and "eigenvalues" [B, rank, subband].

    They are the leading eigenvectors of the subband's mean of H^H H, with length 1 and a real first entry. A layer
    past the channel's own rank has an eigenvalue near zero and an arbitrary vector.

    Args:
        num_subbands: must divide the grid's subcarriers.
        rank: how many eigenvectors per subband.
        snr_db, direction: as for `RawCSI`.
    """

    def __init__(
        self,
        num_subbands: int = 13,
        rank: int = 1,
        *,
        snr_db: float | tuple[float, float] | None = None,
        direction: str = "downlink",
    ) -> None:
        super().__init__(snr_db=snr_db, direction=direction)
        self.num_subbands = checks.count("num_subbands", num_subbands)
        self.rank = checks.count("rank", rank, 1, 64)

    def _entries(self, h: Tensor) -> dict[str, Tensor]:
        width, rest = divmod(h.shape[-1], self.num_subbands)
        if rest:
            raise ValueError(f"num_subbands={self.num_subbands} must divide the grid's {h.shape[-1]} subcarriers.")
        if self.rank > min(h.shape[1:3]):
            raise ValueError(f"rank={self.rank} is more than {h.shape[1]} x {h.shape[2]} ports can carry.")
        rows = h.permute(0, 3, 1, 2).reshape(len(h), self.num_subbands, -1, h.shape[2])
        vectors, values = [], []
        for layer in range(self.rank):
            vector = dominant(rows)
            image = rows @ vector[..., None]
            vectors.append(without_phase(vector, vector[..., :1]))
            values.append(squared(image).sum((2, 3)) / width)
            if layer + 1 < self.rank:
                rows = rows - image * vector[..., None, :].conj()
        return {"csi": torch.stack(vectors, 1), "eigenvalues": torch.stack(values, 1)}

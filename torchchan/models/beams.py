"""The beam domain of a dual-polarised port grid, in which the CSI compressors work."""

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import squared
from .._core.module import Module
from ..link.eigen import dominant, unit, without_phase

OVERSAMPLING = 4


class Beams(Module):
    """The 2D DFT beams, oversampled four times along each axis that has several ports, as in NR's Type I codebook."""

    _fit_for_mps = True
    _fixed = ("ports", "num_subbands", "counts", "index_bits", "side_bits", "num_features")
    vectors: Tensor  # [beam, row * column], with entries of magnitude 1
    _dft: Tensor

    def __init__(self, ports: tuple[int, int], num_subbands: int) -> None:
        super().__init__()
        if not isinstance(ports, (tuple, list)) or len(ports) != 2:
            raise ValueError(f"ports={ports!r} must be the BS's (rows, columns) of ports per polarisation.")
        self.ports = rows, cols = checks.count("ports", ports[0], 1, 16), checks.count("ports", ports[1], 1, 32)
        self.num_subbands = checks.count("num_subbands", num_subbands, 1, 2**10)
        self.counts = tuple(size * OVERSAMPLING if size > 1 else 1 for size in self.ports)
        self.index_bits = (self.counts[0] * self.counts[1] - 1).bit_length()
        self.side_bits = self.index_bits + 1
        self.num_features = 4 * rows * cols * self.num_subbands
        self._constant("vectors", np.kron(*map(_dft, self.counts, self.ports)))
        self._constant("_dft", np.kron(*map(_dft, self.ports, self.ports)) / np.sqrt(rows * cols))

    def checked(self, csi: Tensor) -> Tensor:
        """csi [..., subband, port] in this module's precision, if it has the right shape."""
        checks.instance("csi", csi, Tensor, 'batch["csi"]')
        tail = (self.num_subbands, 2 * self.ports[0] * self.ports[1])
        if csi.shape[-2:] != tail or not csi.is_complex():
            raise ValueError(
                f"csi is {csi.dtype} of shape {list(csi.shape)}. With num_subbands={tail[0]} and ports={self.ports} "
                f"in two polarisations, pass complex [..., {tail[0]}, {tail[1]}] from EigenvectorCSI."
            )
        return csi.to(self.vectors.dtype)

    def split(self, csi: Tensor) -> Tensor:
        """From csi [..., subband, port] to unit vectors [sample, subband, polarisation, row * column]."""
        return unit(self.checked(csi)).reshape(-1, self.num_subbands, len(self._dft), 2).mT.contiguous()

    def join(self, parts: Tensor) -> Tensor:
        """The inverse of `split`: unit vectors [sample, subband, port]."""
        return unit(parts.mT.flatten(-2))

    def centre(self, csi: Tensor, search: bool = True) -> tuple[Tensor, Tensor]:
        """Real features [sample, num_features] without the symmetries of precoders, and `side_bits` to undo that.

        The strongest beam moves to bin 0 of the beam domain, and its stronger polarisation comes first. Each subband's
        arbitrary phase is aligned to the wideband eigenvector. With `search` off, only the phases change.
        """
        parts = self.split(csi)
        side = torch.zeros(len(parts), dtype=torch.long, device=parts.device)
        if search:
            power = squared(parts @ self.vectors.mH).sum(1)
            beam = power.sum(1).argmax(1)
            side = 2 * beam + power.take_along_dim(beam[:, None, None], 2)[..., 0].argmax(1)
        rows = self.into_bins(parts, side)
        wideband = dominant(rows, squarings=4)
        rows = without_phase(rows, rows @ without_phase(wideband, wideband[:, :1])[..., None])
        return torch.view_as_real(rows).flatten(1), side

    def restore(self, features: Tensor, side: Tensor) -> Tensor:
        """The inverse of `centre`, up to a phase per subband: unit vectors [sample, subband, port]."""
        pairs = features.to(self.dtype).reshape(len(features), self.num_subbands, -1, 2)
        return self.out_of_bins(torch.complex(*pairs.unbind(-1)), side)

    def into_bins(self, parts: Tensor, side: Tensor) -> Tensor:
        """The result of `split` as [sample, subband, bin], with beam `side // 2` of polarisation `side % 2` first."""
        return (self._swapped(parts, side) * self._beam(side).conj() @ self._dft.mH).flatten(2)

    def out_of_bins(self, bins: Tensor, side: Tensor) -> Tensor:
        """From the result of `into_bins` to unit vectors [sample, subband, port]."""
        return self.join(self._swapped(bins.unflatten(2, (2, -1)) @ self._dft * self._beam(side), side))

    def _beam(self, side: Tensor) -> Tensor:
        return self.vectors[side // 2 % len(self.vectors)][:, None, None]

    @staticmethod
    def _swapped(parts: Tensor, side: Tensor) -> Tensor:
        return torch.where((side % 2 == 1)[:, None, None, None], parts.flip(2), parts)


def _dft(beams: int, ports: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(np.arange(beams) / beams, np.arange(ports)))

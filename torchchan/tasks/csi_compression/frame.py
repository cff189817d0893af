"""The coordinates in which precoders look most alike, and the symmetries of their distribution."""

import math

import numpy as np
import torch
from torch import Tensor

from ..._core import random
from ..._core.geometry import TWO_PI, phasor
from ..._core.module import Module
from ...models.beams import Beams


def other_polarisations(csi: Tensor) -> Tensor:
    """From ports [..., port] slanted by +45 and -45 degrees to vertical and horizontal ones, or back.

    The channel mixes these two little, so an eigenvector tends to lie in one of them.
    """
    first, second = csi.unflatten(-1, (-1, 2)).unbind(-1)
    return torch.stack((first + second, first - second), -1).flatten(-2) / math.sqrt(2)


def mirror_images(csi: Tensor, ports: tuple[int, int], generator: torch.Generator | None = None) -> Tensor:
    """Four samples [4 * sample, subband, port] from each of csi [sample, subband, port], all equally likely.

    A sector is symmetric about its boresight. Conjugating every ray's phase keeps its angle and delay if the ports and
    the subbands are also reversed. Each image then gets a new phase between its vertical and horizontal parts, which
    a user with vertical and horizontal ports cannot tell from a phase of its own.
    """
    grid = other_polarisations(csi).unflatten(2, (*ports, 2))
    grid = torch.cat((grid, grid.flip(3)))
    grid = torch.cat((grid, grid.flip(1, 2, 3).conj()))
    turns = phasor(TWO_PI * random.uniform((len(grid), 1, 1, 1, 2), csi, generator))
    return other_polarisations((grid * turns).flatten(2))


class BeamFrame(Module):
    """Precoders as seen from one DFT beam and one polarisation, vertical or horizontal, which together are a `view`.

    In a view, values are [..., bin, subband], and the bins are (polarisation, row beam, column beam). Bin 0 is the
    view's own beam and polarisation. A `spectrum` [..., bin * delay] is their DFT across the subbands.

    Attributes:
        decay: [bin * delay], of length 1. It is a rough guess at how amplitudes fall with the distance from bin 0.
    """

    _fit_for_mps = True
    decay: Tensor
    _across_band: Tensor

    def __init__(self, ports: tuple[int, int], num_subbands: int) -> None:
        super().__init__()
        self.beams = Beams(ports, num_subbands)
        rows, cols, delays = (1 / (1 + np.minimum(np.arange(n), n - np.arange(n))) for n in (*ports, num_subbands))
        decay = np.einsum("p,r,c,d->prcd", [1, 0.6], rows**2, cols, delays).ravel()
        self._constant("decay", decay / np.linalg.norm(decay))
        self._constant("_across_band", np.fft.fft(np.eye(num_subbands), norm="ortho"))

    def best_views(self, csi: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """The `count` strongest views [sample, count] of csi [..., subband, port], and its values in them."""
        parts = self.beams.split(other_polarisations(self.beams.checked(csi)))
        rows, vectors = parts.transpose(1, 2), self.beams.vectors
        power = ((rows.mT @ rows.conj()).flatten(2) @ (vectors.conj()[:, :, None] * vectors[:, None]).flatten(1).T).real
        view = (power + power.flip(1) / 2).mT.flatten(1).topk(count, 1).indices
        seen = self.beams.into_bins(parts.repeat_interleave(count, 0), view.flatten())
        return view, seen.mT.contiguous().unflatten(0, view.shape)

    def precoders(self, view: Tensor, spectrum: Tensor) -> Tensor:
        """Unit precoders [sample, subband, port] from a view [sample] and a spectrum in it."""
        return other_polarisations(self.beams.out_of_bins(self.values(spectrum).mT, view))

    def values(self, spectrum: Tensor) -> Tensor:
        """From [..., bin * delay] to [..., bin, subband]."""
        return spectrum.unflatten(-1, (-1, len(self._across_band))) @ self._across_band

    def nearest_spectrum(self, values: Tensor, estimate: Tensor) -> Tensor:
        """The spectrum of `values` after each subband's free phase has been turned to agree with a spectrum."""
        overlap = (values.conj() * self.values(estimate)).sum(-2, keepdim=True)
        return ((values * torch.where(overlap == 0, 1, overlap).sgn()) @ self._across_band.conj()).flatten(-2)

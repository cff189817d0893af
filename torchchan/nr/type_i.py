"""The Type I single-panel codebook, TS 38.214 clause 5.2.2.2.1."""

import itertools

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import squared
from .codebook import PORT_GRIDS, Codebook, Field, bits_for, dft_beam

_OFFSETS_OF_RANKS_3_AND_4 = {
    (2, 1): [(1, 0)],
    (4, 1): [(1, 0), (2, 0), (3, 0)],
    (6, 1): [(1, 0), (2, 0), (3, 0), (4, 0)],
    (2, 2): [(1, 0), (0, 1), (1, 1)],
    (3, 2): [(1, 0), (0, 1), (1, 1), (2, 0)],
}
"""Table 5.2.2.2.1-4: for each (N1, N2) below 16 ports, (k1 / O1, k2 / O2) by i13."""


def _offsets_of_rank_2(n1: int, n2: int) -> list[tuple[int, int]]:
    """Table 5.2.2.2.1-3: (k1 / O1, k2 / O2) by i13."""
    if n2 > 1:
        return [(0, 0), (1, 0), (0, 1), (1, 1) if n1 == n2 else (2, 0)]
    return [(step, 0) for step in range(min(n1, 4))]


class TypeI(Codebook):
    """NR's Type I single-panel codebook: DFT beams for the whole band, and a co-phase for each subband.

    The search is exhaustive. It finds the report with the highest SGCS, averaged over layers and subbands.
    `Codebook` describes the methods and shapes. The indices are `i11`, `i12` and `i13` `[...]`, and `i2`
    `[..., subband]`. An index that the TS does not report is 0 and takes no bits.

    Args:
        ports: the BS's (rows, columns) of ports in each of two polarisations, for 2 to 32 ports in all.
        num_subbands: 1 gives a wideband report.
        rank: the number of layers, from 1 to 4.
        mode: the TS's `codebookMode`. With 2, each subband of a rank 1 or 2 report also picks one of four beams.

    Example:
        >>> codebook = tc.nr.TypeI(ports=(2, 8), num_subbands=13)
        >>> codebook.payload_bits
        34
        >>> broadside = torch.ones(1, 1, 13, 32, dtype=torch.complex64) / 32**0.5
        >>> torch.allclose(codebook(broadside), broadside)
        True
    """

    _fixed = (*Codebook._fixed, "mode")
    _codewords: Tensor  # [i11, i12, i13, i2, layer, port]

    def __init__(self, ports: tuple[int, int] = (2, 8), num_subbands: int = 13, rank: int = 1, mode: int = 1) -> None:
        super().__init__(ports, num_subbands, rank, ((1, 1), *PORT_GRIDS))
        self.mode = checks.count("mode", mode, 1, 2)
        n1, n2 = self._n1, self._n2
        self._in_halves = rank > 2 and 2 * n1 * n2 >= 16
        self._num_cophases = 4 if rank == 1 else 2
        self._group = [(0, 0)]
        if mode == 2 and rank <= 2 and n1 > 1:
            self._group = [(0, 0), (1, 0), (0, 1), (1, 1)] if n2 > 1 else [(0, 0), (1, 0), (2, 0), (3, 0)]
        self._stride = 2 if len(self._group) > 1 else 1
        self._offsets = [(0, 0)]
        if rank > 1 and not self._in_halves:
            self._offsets = _offsets_of_rank_2(n1, n2) if rank == 2 else _OFFSETS_OF_RANKS_3_AND_4[n1, n2]
        sizes = (
            n1 * self._o1 // (2 if self._in_halves else self._stride),
            max(1, n2 * self._o2 // self._stride),
            4 if self._in_halves else len(self._offsets),
            self._num_cophases * len(self._group),
        )
        table = np.array([self._codeword(*index) for index in itertools.product(*map(range, sizes))])
        self._constant("_codewords", table.reshape(*sizes, *table.shape[1:]))
        i11, i12, i13, i2 = map(bits_for, sizes)
        self._lay_out(i11=Field((), i11), i12=Field((), i12), i13=Field((), i13), i2=Field((num_subbands,), i2))

    def _codeword(self, i11: int, i12: int, i13: int, i2: int) -> list[np.ndarray]:
        """The columns of W in Tables 5.2.2.2.1-1 and -5 to -8, without its scale."""
        n1, n2, o1, o2 = self._n1, self._n2, self._o1, self._o2
        member, n = divmod(i2, self._num_cophases)
        phi = 1j**n
        if self._in_halves:
            half, theta = dft_beam(n1 // 2, n2, 2 * i11 / (o1 * n1), i12 / (o2 * n2)), np.exp(1j * np.pi * i13 / 4)
            signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)][: self.rank]
            return [np.kron(np.kron([1, first * phi], [1, second * theta]), half) for first, second in signs]
        turns1 = (self._stride * i11 + self._group[member][0]) / (o1 * n1)
        turns2 = (self._stride * i12 + self._group[member][1]) / (o2 * n2)
        k1, k2 = self._offsets[i13]
        beam, other = dft_beam(n1, n2, turns1, turns2), dft_beam(n1, n2, turns1 + k1 / n1, turns2 + k2 / n2)
        columns = [(1, beam), (-1, other)] if self.rank <= 2 else [(1, beam), (1, other), (-1, beam), (-1, other)]
        return [np.kron([1, sign * phi], vector) for sign, vector in columns[: self.rank]]

    def _search(self, targets: Tensor) -> dict[str, Tensor]:
        codewords, targets = self._codewords.flatten(0, 2), targets.conj().resolve_conj()
        best = targets.real.new_zeros(())
        for choice in codewords.unbind(1):  # One i2 at a time keeps the memory small.
            first, *others = (squared(targets[:, layer] @ choice[:, layer].T) for layer in range(self.rank))
            best = best.maximum(sum(others, first))
        wideband = best.sum(1).argmax(1)
        i2 = squared(torch.einsum("blsp,bclp->blsc", targets, codewords[wideband])).sum(1).argmax(2)
        _, num_i12, num_i13 = self._codewords.shape[:3]
        beam, i13 = wideband // num_i13, wideband % num_i13
        return {"i11": beam // num_i12, "i12": beam % num_i12, "i13": i13, "i2": i2}

    def _precoders(self, indices: dict[str, Tensor]) -> Tensor:
        i11, i12, i13 = (
            indices[name][:, None] % size
            for name, size in zip(("i11", "i12", "i13"), self._codewords.shape[:3], strict=True)
        )
        return self._codewords[i11, i12, i13, indices["i2"]].transpose(1, 2)

    def extra_repr(self) -> str:
        return f"mode={self.mode}, {super().extra_repr()}"

"""The Enhanced Type II codebook of Release 16, TS 38.214 clause 5.2.2.2.5: what its reports hold and mean."""

import math

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .codebook import PORT_GRIDS, Codebook, Field, bits_for, dft_beam
from .etype_ii_search import Coefficients, CoefficientSearch

_COMBINATIONS = {
    1: (2, 1 / 4, 1 / 8, 1 / 4),
    2: (2, 1 / 4, 1 / 8, 1 / 2),
    3: (4, 1 / 4, 1 / 8, 1 / 4),
    4: (4, 1 / 4, 1 / 8, 1 / 2),
    5: (4, 1 / 4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 4, 1 / 2),
    7: (6, 1 / 4, math.nan, 1 / 2),
    8: (6, 1 / 4, math.nan, 3 / 4),
}
"""Table 5.2.2.2.5-1: L, p for ranks 1 and 2, p for ranks 3 and 4, and beta."""


class ETypeII(Codebook):
    """NR's Enhanced Type II codebook: each layer is a sparse, quantised sum of DFT beams at a few delays.

    `Codebook` describes the methods and shapes. The indices are those of TS 38.212 Table 6.3.2.1.2-1A, in its order:

    - `i11` and `i12` `[...]` name the beams, with `i11 = q1 * O2 + q2`.
    - `i18` and `i23` `[..., rank]` are the strongest coefficient and the other polarisation's reference amplitude.
    - `i15` `[...]` and `i16` `[..., rank]` name the delays.
    - `i24` and `i25` `[..., max_coefficients - rank]` are the amplitudes and phases, followed by zeros.
    - `i17` `[..., 2 * num_beams * num_delays * rank]` is the bitmap of the reported coefficients.

    The last three run in the order of priority of TS 38.214 clause 5.2.3.

    Args:
        ports: the BS's (rows, columns) of ports in each of two polarisations, for 4 to 32 ports in all.
        num_subbands: the TS's N3, the number of precoders across the band.
        combination: the TS's `paramCombination-r16`, from 1 to 8. Later ones spend more bits.
        rank: the number of layers, from 1 to 4.
        subbands_per_cqi: the TS's R, 1 or 2: how many of these subbands make one subband of the CQI report.
        candidates: how many of the strongest sets of beams the search tries. The TS leaves the search open.
        refinements: how often the search refits the coefficients to the SGCS. With `candidates=1` and
            `refinements=0` it is the usual single pass, which is faster and worse.

    Attributes:
        num_beams: the TS's L.
        num_delays: the TS's M, for each layer.
        max_coefficients: the most nonzero coefficients over all layers.

    Example:
        >>> codebook = tc.nr.ETypeII(ports=(2, 8), num_subbands=13, combination=1)
        >>> precoders = torch.randn(5, 1, 13, 32, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
        >>> bits = codebook.encode(precoders)
        >>> bits.shape, codebook.decode(bits).shape
        (torch.Size([5, 62]), torch.Size([5, 1, 13, 32]))
    """

    _fixed = (*Codebook._fixed, "combination", "subbands_per_cqi", "num_beams", "num_delays", "max_coefficients")
    _beams: Tensor  # [q1 * O2 + q2, n2 * N1 + n1, port of one polarisation], each of length 1
    _binomials: Tensor  # C(x, y) of Table 5.2.2.2.5-4, as [y, x]

    def __init__(
        self,
        ports: tuple[int, int] = (2, 8),
        num_subbands: int = 13,
        combination: int = 1,
        rank: int = 1,
        *,
        subbands_per_cqi: int = 1,
        candidates: int = 4,
        refinements: int = 4,
    ) -> None:
        super().__init__(ports, num_subbands, rank, PORT_GRIDS)
        self.combination = checks.count("combination", combination, 1, 8)
        self.subbands_per_cqi = checks.count("subbands_per_cqi", subbands_per_cqi, 1, 2)
        self.candidates, self.refinements = candidates, refinements
        self._effort()
        self._check_combination()
        n1, n2, o1, o2 = self._n1, self._n2, self._o1, self._o2
        self.num_beams, low_rank_share, high_rank_share, beta = _COMBINATIONS[combination]
        m1 = math.ceil(low_rank_share * num_subbands / subbands_per_cqi)
        self.num_delays = m1 if rank <= 2 else math.ceil(high_rank_share * num_subbands / subbands_per_cqi)
        k0, bitmap_size = math.ceil(beta * 2 * self.num_beams * m1), 2 * self.num_beams * self.num_delays * rank
        self.max_coefficients = min(k0 * min(rank, 2), bitmap_size)
        # Above 19 subbands, the delays of all layers lie in one window.
        self._window = 2 * self.num_delays if num_subbands > 19 else num_subbands
        if self.max_coefficients < rank:
            raise ValueError(
                f"combination={combination} allows {self.max_coefficients} coefficients at num_subbands="
                f"{num_subbands}, fewer than rank={rank}. Pass a later combination or more subbands."
            )
        if self._window > num_subbands:
            raise ValueError(f"NR reaches num_subbands={num_subbands} only with subbands_per_cqi=2. Pass that.")

        beams = [
            [dft_beam(n1, n2, (n % n1 + q1 / o1) / n1, (n // n1 + q2 / o2) / n2) for n in range(n1 * n2)]
            for q1 in range(o1)
            for q2 in range(o2)
        ]
        self._constant("_beams", np.array(beams) / math.sqrt(n1 * n2))
        self._constant("_binomials", np.array([[math.comb(x, y) for x in range(38)] for y in range(20)], np.int64))
        self._coefficients = CoefficientSearch(num_subbands, self.num_delays, k0, self.max_coefficients)
        self._lay_out(
            i11=Field((), bits_for(o1 * o2)),
            i12=Field((), bits_for(math.comb(n1 * n2, self.num_beams))),
            i18=Field((rank,), bits_for(k0 if rank == 1 else 2 * self.num_beams)),
            i23=Field((rank,), 4),
            i15=Field((), bits_for(self._window) if num_subbands > 19 else 0),
            i16=Field((rank,), bits_for(math.comb(self._window - 1, self.num_delays - 1))),
            i24=Field((self.max_coefficients - rank,), 3),
            i25=Field((self.max_coefficients - rank,), 4),
            i17=Field((bitmap_size,), 1),
        )

    def _check_combination(self) -> None:
        num_ports = 2 * self._n1 * self._n2
        for forbidden, reason, last in (
            (num_ports == 4, "4 ports", 2),
            (num_ports < 32, "fewer than 32 ports", 6),
            (self.rank > 2, f"rank={self.rank}", 6),
            (self.subbands_per_cqi == 2, "subbands_per_cqi=2", 6),
        ):
            if forbidden and self.combination > last:
                raise ValueError(f"NR does not allow combination={self.combination} with {reason}. Pass 1 to {last}.")

    def _effort(self) -> tuple[int, int]:
        """The search's settings, which may be edited at any time."""
        candidates = checks.count("candidates", self.candidates, 1, 16)
        return min(candidates, self._o1 * self._o2), checks.count("refinements", self.refinements, 0, 100)

    def _search(self, targets: Tensor) -> dict[str, Tensor]:
        candidates, refinements = self._effort()
        rows = targets.unflatten(3, (2, -1)).flatten(1, 3)  # [sample, layer and subband and polarisation, port]
        # A beam's power is v^H R v, which takes less memory than projecting every row on every beam.
        outer = (self._beams.conj()[..., :, None] * self._beams[..., None, :]).flatten(2).flatten(0, 1)
        power = ((rows.mT @ rows.conj()).flatten(1) @ outer.T).real.unflatten(1, self._beams.shape[:2])
        strongest = power.topk(self.num_beams, 2)
        rotation = strongest.values.sum(2).topk(candidates, 1).indices
        beams = strongest.indices.take_along_dim(rotation[..., None], 1).sort(2).values
        projected = rows[:, None] @ self._beams[rotation[..., None], beams].mH
        projected = projected.reshape(-1, self.rank, self.num_subbands, 2 * self.num_beams)
        found, score = self._coefficients(projected, refinements)
        sample, best = torch.arange(len(targets), device=self.device), score.view(-1, candidates).argmax(1)
        chosen = Coefficients(*(part[sample * candidates + best] for part in found))
        i12 = self._subset_index(beams[sample, best], self._n1 * self._n2)
        return {"i11": rotation[sample, best], "i12": i12} | self._indices(chosen)

    def _precoders(self, indices: dict[str, Tensor]) -> Tensor:
        """Table 5.2.2.2.5-5."""
        members = self._subset(indices["i12"], self._n1 * self._n2, self.num_beams)
        beams = self._beams[indices["i11"][:, None], members]
        weights = self._coefficients.beam_weights(self._coefficients_of(indices))
        return (weights.unflatten(3, (2, -1)) @ beams[:, None, None]).flatten(3)

    def _indices(self, found: Coefficients) -> dict[str, Tensor]:
        """The indices that report the coefficients."""
        delays, strongest = found.delays[..., 1:], found.strongest[..., None]
        in_window = torch.where(delays < found.window_end[:, None, None], delays, delays - self._gap)
        order = self._by_priority(found.delays)
        listed = (found.bitmap & ~self._is_strongest(found.strongest)).flatten(1).gather(1, order)
        slots = listed.long().argsort(dim=1, descending=True, stable=True)[:, : self.max_coefficients - self.rank]
        i24, i25 = ((part.flatten(1).gather(1, order) * listed).gather(1, slots) for part in (found.k2, found.phase))
        return {
            "i18": (found.bitmap[:, :, 0].cumsum(2).gather(2, strongest) - 1 if self.rank == 1 else strongest)[..., 0],
            "i23": found.k1.gather(2, 1 - strongest // self.num_beams)[..., 0],
            "i15": found.window_end % self._window,
            "i16": self._subset_index(in_window - 1, self._window - 1),
            "i24": i24,
            "i25": i25,
            "i17": found.bitmap.flatten(1).gather(1, order).long(),
        }

    def _coefficients_of(self, indices: dict[str, Tensor]) -> Coefficients:
        """The inverse of `_indices`."""
        window_end = (indices["i15"] - 1) % self._window + 1
        in_window = self._subset(indices["i16"], self._window - 1, self.num_delays - 1) + 1
        delays = torch.where(in_window < window_end[:, None, None], in_window, in_window + self._gap)
        delays = torch.nn.functional.pad(delays, (1, 0))
        order = self._by_priority(delays)

        def in_place(values: Tensor) -> Tensor:
            return values.scatter(1, order, values).unflatten(1, (self.rank, self.num_delays, -1))

        bitmap, strongest = in_place(indices["i17"]) > 0, indices["i18"]
        if self.rank == 1:
            strongest = (bitmap[:, :, 0].cumsum(2) <= strongest[..., None]).sum(2)
        strongest = strongest.clamp(max=2 * self.num_beams - 1)
        is_strongest = self._is_strongest(strongest)
        listed = (bitmap & ~is_strongest).flatten(1).gather(1, order)
        slots = (listed.cumsum(1) - 1).clamp(0, self.max_coefficients - self.rank)
        k2, phase = (in_place(torch.nn.functional.pad(indices[i], (0, 1)).gather(1, slots)) for i in ("i24", "i25"))
        stronger = torch.arange(2, device=self.device) == strongest[..., None] // self.num_beams
        k1 = torch.where(stronger, 15, indices["i23"][..., None])
        k2, phase = k2.masked_fill(is_strongest, 7), phase.masked_fill(is_strongest, 0)
        return Coefficients(window_end, delays, strongest, bitmap | is_strongest, k1, k2, phase)

    def _count_bits(self, indices: dict[str, Tensor]) -> Tensor:
        """TS 38.212 Table 6.3.2.1.2-1A, for the number of coefficients that the bitmap holds."""
        count = indices["i17"].sum(1).clamp(self.rank, self.max_coefficients)
        bits = self.payload_bits - 7 * (self.max_coefficients - count)
        if self.rank == 1:  # i18 takes ceil(log2(count)) bits.
            bits = bits - (count[:, None] <= 1 << torch.arange(self._fields["i18"].width, device=self.device)).sum(1)
        return bits

    @property
    def _gap(self) -> int:
        """How many delays lie outside the window."""
        return self.num_subbands - self._window

    def _is_strongest(self, strongest: Tensor) -> Tensor:
        """Marks each layer's strongest coefficient in [sample, layer, delay, beam]. It is at the first delay."""
        places = torch.arange(self.num_delays * 2 * self.num_beams, device=self.device)
        return places.view(self.num_delays, -1) == strongest[..., None, None]

    def _by_priority(self, delays: Tensor) -> Tensor:
        """The places in the flattened [layer, delay, beam], sorted by Pri(l, i, f) of clause 5.2.3."""
        pi = torch.minimum(2 * delays, 2 * (self.num_subbands - delays) - 1)[..., None]
        beam, layer = (torch.arange(size, device=self.device) for size in (2 * self.num_beams, self.rank))
        return (2 * self.num_beams * self.rank * pi + self.rank * beam + layer[:, None, None]).flatten(1).argsort(1)

    def _subset_index(self, members: Tensor, total: int) -> Tensor:
        """The combinatorial index of clause 5.2.2.2.3 for rising `members` [..., size] of `range(total)`."""
        remaining = torch.arange(members.shape[-1], 0, -1, device=self.device)
        return self._binomials[remaining, total - 1 - members].sum(-1)

    def _subset(self, index: Tensor, total: int, size: int) -> Tensor:
        """The inverse of `_subset_index`. An index that names no subset is taken as the last one that does."""
        rest, members = index.clamp(max=math.comb(total, size) - 1)[..., None], [index[..., None][..., :0]]
        for remaining in range(size, 0, -1):
            largest = (self._binomials[remaining, :total] <= rest).sum(-1, keepdim=True) - 1
            rest = rest - self._binomials[remaining][largest]
            members.append(total - 1 - largest)
        return torch.cat(members, -1)

    def extra_repr(self) -> str:
        return f"combination={self.combination}, {super().extra_repr()}"

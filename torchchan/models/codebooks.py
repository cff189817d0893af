"""Classical CSI compressors. Each maps csi [..., subband, port] to the precoders that the BS would rebuild."""

import itertools
import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import TWO_PI, phasor, squared
from .._core.module import Module
from ..metrics import has_signal
from .beams import Beams

_MOST_BITS = 6
"""Per principal component."""


class _Split(NamedTuple):
    """One way to spend a payload."""

    groups: np.ndarray  # [group, member]: the beams among which a subband chooses
    phase_bits: int
    bits: int


class _Baseline(Module):
    _fit_for_mps = True
    _fixed: ClassVar[tuple[str, ...]] = ("beams", "payload_bits")
    _bits_used: int

    @property
    def bits_used(self) -> int:
        """The bits that a report takes."""
        return self._bits_used


class DFTCodebook(_Baseline):
    """A codebook like NR's rank-1 Type I: a wideband group of DFT beams, then a beam and a co-phase per subband.

    The search is exhaustive. At 32 ports and 13 subbands, 34 bits hold Type I's mode 1 (one beam, QPSK co-phasing)
    and 58 bits its mode 2 (four beams). Until `fit` chooses better, co-phasing gets 2 bits and beams the rest.

    Args:
        payload_bits: the most bits for one layer's report.
        ports: the BS's (rows, columns) of ports in each of two polarisations.
        num_subbands: as in the stream.

    Attributes:
        bits_used: at most `payload_bits`.

    Example:
        >>> tc.models.DFTCodebook(34, ports=(2, 8), num_subbands=13).bits_used
        34
    """

    _groups: Tensor

    def __init__(self, payload_bits: int = 60, ports: tuple[int, int] = (2, 8), num_subbands: int = 13) -> None:
        super().__init__()
        self.beams = Beams(ports, num_subbands)
        self.payload_bits = checks.count("payload_bits", payload_bits, self.beams.index_bits, 2**14)
        self._use(max(self._splits(), key=lambda split: (split.phase_bits == 2, split.bits)))

    def fit(self, csi: Tensor) -> "DFTCodebook":
        """Choose the group's shape and the share of co-phasing that score best on up to 512 samples of csi."""
        parts = _with_signal(self.beams, csi)[:512]
        gains = {bits: self._gains(parts, bits)[0].flatten(0, 1).T.contiguous() for bits in range(5)}

        def score(split: _Split) -> float:
            best = gains[split.phase_bits].new_zeros(())
            for members in torch.from_numpy(split.groups.T).to(self.device):
                best = best.maximum(gains[split.phase_bits][members])
            return float(best.unflatten(1, parts.shape[:2]).sum(2).amax(0).mean())

        self._use(max(self._splits(), key=score))
        return self

    def forward(self, csi: Tensor) -> Tensor:
        """The unit precoders that the BS rebuilds, in the shape of csi `[..., subband, port]`."""
        gains, cophase = self._gains(self.beams.split(csi), self._phase_bits)
        group = gains[..., self._groups].amax(3).sum(1).argmax(1)
        members = self._groups[group][:, None].expand(-1, gains.shape[1], -1)
        beam = members.gather(2, gains.gather(2, members).argmax(2, keepdim=True))
        vector = self.beams.vectors[beam]
        second = vector * phasor(cophase.gather(2, beam))[..., None]
        return self.beams.join(torch.cat([vector, second], 2)).reshape(csi.shape)

    def _gains(self, parts: Tensor, phase_bits: int) -> tuple[Tensor, Tensor]:
        """Each beam's gain [sample, subband, beam] at its best co-phase, and that co-phase."""
        first, second = (parts @ self.beams.vectors.mH).unbind(2)
        cross, step = second * first.conj(), TWO_PI / 2**phase_bits
        cophase = (cross.angle() / step).round() * step
        return squared(first) + squared(second) + 2 * (cross * phasor(-cophase)).real, cophase

    def _splits(self) -> Iterator[_Split]:
        """The splits that fit the payload and come within a bit per subband of the one that spends most."""
        counts, subbands = self.beams.counts, self.beams.num_subbands
        found = []
        for vertical, horizontal in itertools.product(*map(_axis_groups, counts)):
            groups = vertical[:, None, :, None] * counts[1] + horizontal[None, :, None, :]
            groups = groups.reshape(len(vertical) * len(horizontal), -1)
            wideband, member = ((size - 1).bit_length() for size in groups.shape)
            spare = (self.payload_bits - wideband) // subbands - member
            if spare >= 0:
                found.append(_Split(groups, min(spare, 4), wideband + subbands * (member + min(spare, 4))))
        most = max(split.bits for split in found)
        return (split for split in found if split.bits > most - subbands)

    def _use(self, split: _Split) -> None:
        self._constant("_groups", split.groups)
        self._phase_bits, self._bits_used = split.phase_bits, split.bits

    def extra_repr(self) -> str:
        groups, members = self._groups.shape
        return f"{groups} groups of {members} beams, {self._phase_bits} co-phase bits, {self.bits_used} bits in all"


def _with_signal(beams: Beams, csi: Tensor) -> Tensor:
    """`beams.split(csi)` without the samples of links that have no path."""
    parts = beams.split(csi.detach())
    parts = parts[has_signal(parts)]
    if not len(parts):
        raise ValueError("csi holds only zeros. Pass some thousands of precoders to fit on.")
    return parts


def _axis_groups(count: int) -> list[np.ndarray]:
    """Ways to group one axis's beams, each [group, member]: by size, by the members' spacing and by the groups'."""
    ways = [np.arange(count)[None]]
    for size in (2**power for power in range(int(math.log2(count)))):
        for spacing in (1, 2, 4) if size > 1 else (1,):
            if size * spacing <= count:
                strides = (1, 2) if size <= 4 else (size // 2,)
                ways += [(np.arange(0, count, step)[:, None] + np.arange(size) * spacing) % count for step in strides]
    return ways


class PCACompressor(_Baseline):
    """Principal components of the phase-aligned precoders, each with a Lloyd-Max quantiser. Call `fit` first.

    Bits go one by one to the component whose error they lower most.

    Args:
        payload_bits, ports, num_subbands: as for `DFTCodebook`.
        centred: spend bits on the strongest beam and polarisation first, exactly as `CSIAutoencoder` does.

    Attributes:
        bits_used: at most `payload_bits`, and 0 before `fit`.
    """

    _fixed = ("centred",)
    _mean: Tensor
    _basis: Tensor
    _levels: Tensor

    def __init__(
        self, payload_bits: int = 60, ports: tuple[int, int] = (2, 8), num_subbands: int = 13, centred: bool = True
    ) -> None:
        super().__init__()
        self.beams = Beams(ports, num_subbands)
        self.centred = checks.instance("centred", centred, bool, "True")
        self._side_bits = self.beams.side_bits if centred else 0
        self.payload_bits = checks.count("payload_bits", payload_bits, self._side_bits + 1, 2**14)
        self._bits_used = 0

    def fit(self, csi: Tensor) -> "PCACompressor":
        """Learn the basis and the quantisers from csi `[..., subband, port]`, some thousands of samples."""
        chunks = self.beams.join(_with_signal(self.beams, csi)).split(64)
        features = torch.cat([self.beams.centre(chunk, self.centred)[0] for chunk in chunks]).cpu().double()
        if len(features) < 2:
            raise ValueError(f"csi has {len(features)} sample. Pass some thousands to fit on.")
        budget, mean = self.payload_bits - self._side_bits, features.mean(0)
        basis = torch.linalg.eigh(torch.cov(features.T)).eigenvectors.flip(1)[:, :budget]
        scores = ((features - mean) @ basis).T.contiguous()
        levels, errors = zip(*(_lloyd_max(scores, 2**bits) for bits in range(_MOST_BITS + 1)), strict=True)
        savings = -torch.stack(errors, 1).diff().cummax(1).values
        chosen = savings.flatten().argsort(descending=True, stable=True)[:budget] // _MOST_BITS
        shares = chosen.bincount(minlength=len(scores)).tolist()
        kept = [index for index, share in enumerate(shares) if share]
        table = [levels[shares[index]][index].repeat(2 ** (max(shares) - shares[index])) for index in kept]
        for name, value in {"_mean": mean, "_basis": basis[:, kept], "_levels": torch.stack(table)}.items():
            self._constant(name, value.numpy())
        self._bits_used = self._side_bits + sum(shares)
        return self

    def forward(self, csi: Tensor) -> Tensor:
        """The unit precoders that the BS rebuilds, in the shape of csi `[..., subband, port]`."""
        if not self.bits_used:
            raise ValueError("This PCACompressor has no basis yet. Call fit(csi) first.")
        features, side = self.beams.centre(csi, self.centred)
        nearest = (((features - self._mean) @ self._basis)[..., None] - self._levels).abs().argmin(2)
        scores = self._levels.T.gather(0, nearest)
        return self.beams.restore(scores @ self._basis.T + self._mean, side).reshape(csi.shape)


def _lloyd_max(values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """For each row of values, `count` levels [row, count] and their mean squared error [row]."""
    levels = values.sort(1).values[:, ((torch.arange(count) + 0.5) / count * values.shape[1]).long()]
    for _ in range(20):
        cell = torch.searchsorted((levels[:, 1:] + levels[:, :-1]) / 2, values)
        levels = levels.scatter_reduce(1, cell, values, "mean", include_self=False)
    return levels, (values - levels.gather(1, cell)).square().mean(1)

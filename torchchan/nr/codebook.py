"""What NR's precoder codebooks share: the port grid, its DFT beams, and reports as bits."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.module import Module, complex_of
from ..link.bits import BitLayout
from ..link.eigen import unit

PORT_GRIDS = ((2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1))
"""(N1, N2) of TS 38.214 Table 5.2.2.2.1-2."""


class Field(NamedTuple):
    """One index of a report: its shape, and the bits that each entry takes."""

    shape: tuple[int, ...]
    width: int


def bits_for(choices: int) -> int:
    """ceil(log2(choices))."""
    return (choices - 1).bit_length()


def dft_beam(n1: int, n2: int, turns1: float, turns2: float) -> np.ndarray:
    """v_{l,m} of clause 5.2.2.2.1, given the phase step from port to port along each axis, in turns."""
    return np.exp(2j * np.pi * np.add.outer(turns1 * np.arange(n1), turns2 * np.arange(n2))).ravel()


class Codebook(Module):
    """The base of `TypeI` and `ETypeII`. A user's report is called a precoding matrix indicator (PMI).

    Precoders are complex `[..., rank, subband, port]`, as `EigenvectorCSI` gives them. Their ports are in torchchan's
    order: row, column, polarisation, the last fastest. Each decoded layer has length 1, so the TS's matrix W is the
    result over `sqrt(rank)`. The TS's N1 is the longer side of the port grid, and the columns if it is square.

    Args:
        ports: the BS's (rows, columns) of ports for each polarisation.
        num_subbands: how many subbands a report describes.
        rank: the number of layers, from 1 to 4.
        grids: the pairs (N1, N2) for which the TS defines this codebook.

    Attributes:
        payload_bits: the most bits that a PMI takes, without the rank indicator.
    """

    _fixed: ClassVar[tuple[str, ...]] = ("ports", "num_subbands", "rank", "payload_bits")
    _fit_for_mps = True
    _to_standard: Tensor
    _from_standard: Tensor

    def __init__(self, ports: tuple[int, int], num_subbands: int, rank: int, grids: tuple[tuple[int, int], ...]):
        super().__init__()
        if not isinstance(ports, (tuple, list)) or len(ports) != 2:
            raise ValueError(f"ports={ports!r} must be the BS's (rows, columns) of ports per polarisation.")
        self.ports = rows, cols = checks.count("ports", ports[0]), checks.count("ports", ports[1])
        self._n1, self._n2 = max(rows, cols), min(rows, cols)
        if (self._n1, self._n2) not in grids:
            raise ValueError(
                f"ports={self.ports} is not a grid for which NR defines {type(self).__name__}. Pass the (rows, "
                f"columns) per polarisation as one of {', '.join(str(grid[::-1]) for grid in grids)}, or one reversed."
            )
        self._o1, self._o2 = (4 if size > 1 else 1 for size in (self._n1, self._n2))
        self.num_subbands = checks.count("num_subbands", num_subbands, 1, 38)
        self.rank = checks.count("rank", rank, 1, min(4, 2 * rows * cols))
        # The TS's ports run (polarisation, first dimension, second dimension), the last fastest.
        order = np.arange(2 * rows * cols).reshape(rows, cols, 2).transpose((2, 1, 0) if cols >= rows else (2, 0, 1))
        self._constant("_to_standard", order.ravel().astype(np.int64))
        self._constant("_from_standard", order.ravel().argsort().astype(np.int64))

    def forward(self, precoders: Tensor) -> Tensor:
        """The precoders that the BS rebuilds from the report, `decode(encode(precoders))`. It has no gradient."""
        return self.decode(self.encode(precoders))

    def encode(self, precoders: Tensor) -> Tensor:
        """The user's half: search the codebook.

        Args:
            precoders: complex `[..., rank, subband, port]`. The length and phase of each vector do not matter.

        Returns:
            The report as zeros and ones, int64 `[..., payload_bits]`. It holds the indices of `unpack` in that order,
            each with its most significant bit first.
        """
        checks.instance("precoders", precoders, Tensor, 'batch["csi"]')
        tail = [self.rank, self.num_subbands, len(self._to_standard)]
        if list(precoders.shape[-3:]) != tail or not precoders.is_complex():
            raise ValueError(
                f"precoders is {precoders.dtype} of shape {list(precoders.shape)}. With rank={self.rank}, "
                f"num_subbands={self.num_subbands} and ports={self.ports} in two polarisations, pass complex "
                f"[..., {str(tail)[1:]}, such as EigenvectorCSI({self.num_subbands}, rank={self.rank}) gives."
            )
        targets = unit(precoders.detach().to(complex_of(self.dtype))).reshape(-1, *tail)[..., self._to_standard]
        return self._pack(self._search(targets)).reshape(*precoders.shape[:-3], self.payload_bits)

    def decode(self, bits: Tensor) -> Tensor:
        """The BS's half: from bits `[..., payload_bits]` to unit precoders `[..., rank, subband, port]`.

        Any bits give some precoder, so reports with bit errors can be decoded too.
        """
        precoders = unit(self._precoders(self._unpack(bits)))[..., self._from_standard]
        return precoders.reshape(*bits.shape[:-1], *precoders.shape[1:])

    def unpack(self, bits: Tensor) -> dict[str, Tensor]:
        """The indices in reports `[..., payload_bits]`, by the TS's names: `"i11"` is $i_{1,1}$."""
        indices = self._unpack(bits)
        return {name: value.reshape((*bits.shape[:-1], *value.shape[1:])) for name, value in indices.items()}

    def pack(self, indices: Mapping[str, Tensor]) -> Tensor:
        """The inverse of `unpack`: bits `[..., payload_bits]` from indices, such as those of a logged report."""
        if set(indices) != set(self._fields):
            raise ValueError(f"indices has the keys {list(indices)}. Pass {list(self._fields)}, as unpack() gives.")
        values = {name: torch.as_tensor(value, device=self.device).long() for name, value in indices.items()}
        batch, flat = values["i11"].shape, {}
        for name, (shape, width) in self._fields.items():
            value = values[name]
            if value.shape != (*batch, *shape):
                raise ValueError(f"indices[{name!r}] has shape {list(value.shape)}. Pass {[*batch, *shape]}.")
            if value.device.type == "cpu" and checks.has_values(value) and bool((value >> width).any()):
                raise ValueError(f"indices[{name!r}] has {width} bits. Pass values from 0 to {2**width - 1}.")
            flat[name] = value.reshape(batch.numel(), *shape)
        return self._pack(flat).reshape(*batch, self.payload_bits)

    def count_bits(self, bits: Tensor) -> Tensor:
        """How many bits `[...]` each of the reports `[..., payload_bits]` takes in TS 38.212, without its padding."""
        return self._count_bits(self._unpack(bits)).reshape(bits.shape[:-1])

    def _search(self, targets: Tensor) -> dict[str, Tensor]:
        """The indices for unit vectors [sample, rank, subband, port] in the TS's port order."""
        raise NotImplementedError

    def _precoders(self, indices: dict[str, Tensor]) -> Tensor:
        """The vectors [sample, rank, subband, port] that the indices name, in the TS's port order and of any length."""
        raise NotImplementedError

    def _count_bits(self, indices: dict[str, Tensor]) -> Tensor:
        return torch.full_like(indices["i11"], self.payload_bits)

    def _lay_out(self, **fields: Field) -> None:
        """Fix the order and the widths of a report's indices."""
        self._fields = fields
        widths = [field.width for field in fields.values() for _ in range(math.prod(field.shape))]
        self._layout = BitLayout(widths)
        self.payload_bits = self._layout.num_bits

    def _pack(self, indices: dict[str, Tensor]) -> Tensor:
        return self._layout.bits(torch.cat([indices[name][..., None].flatten(1) for name in self._fields], 1))

    def _unpack(self, bits: Tensor) -> dict[str, Tensor]:
        entries, sizes = self._layout.codes(bits), [math.prod(field.shape) for field in self._fields.values()]
        return {
            name: part.reshape(len(part), *field.shape)
            for (name, field), part in zip(self._fields.items(), entries.split(sizes, 1), strict=True)
        }

    def extra_repr(self) -> str:
        return f"ports={self.ports}, num_subbands={self.num_subbands}, rank={self.rank}, {self.payload_bits} bits"

"""Whole numbers of given widths as one string of bits."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from .._core import checks
from .._core.module import Module


class BitLayout(Module):
    """Codes that follow each other, each with its most significant bit first. A code of width 0 is always 0."""

    _fit_for_mps = True
    tops: Tensor  # Each code's highest value
    _code_of_bit: Tensor
    _shift_of_bit: Tensor

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        places = np.array([(code, shift) for code, width in enumerate(widths) for shift in range(width)[::-1]])
        self._constant("_code_of_bit", places[:, 0])
        self._constant("_shift_of_bit", places[:, 1])
        self._constant("tops", [2**width - 1 for width in widths])
        self.num_codes, self.num_bits = len(widths), len(places)

    def bits(self, codes: Tensor) -> Tensor:
        """From codes [sample, code] to zeros and ones [sample, bit]."""
        return codes[:, self._code_of_bit] >> self._shift_of_bit & 1

    def codes(self, bits: Tensor) -> Tensor:
        """From bits [..., bit] to codes [sample, code]. Any positive value is a 1, so LLRs will do."""
        if checks.instance("bits", bits, Tensor, "the result of encode()").shape[-1:] != (self.num_bits,):
            raise ValueError(f"bits has shape {list(bits.shape)}. Pass [..., {self.num_bits}] from encode().")
        weighted = (bits.reshape(-1, self.num_bits) > 0).long() << self._shift_of_bit
        return weighted.new_zeros(len(weighted), self.num_codes).index_add(1, self._code_of_bit, weighted)

"""Block errors of Sionna's 5G LDPC code, from the LLRs of uncoded bits."""

import numpy as np
import torch
from torch import Tensor


class ScrambledCode:
    """A rate 1/2 LDPC code with one codeword in each stream of a slot.

    NR scrambles a codeword before it is sent, so random bits are any codeword under some scrambling sequence. Undoing
    that sequence on the LLRs lets the decoder run on slots that were drawn without an encoder.
    """

    def __init__(self, length: int, bits_per_symbol: int) -> None:
        try:
            from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
        except ImportError:
            raise ValueError("coded=True needs Sionna's LDPC code. Run: pip install 'torchchan[sionna]'") from None
        encoder = LDPC5GEncoder(length // 2, length, bits_per_symbol, precision="single", device="cpu")
        self._decoder = LDPC5GDecoder(encoder, hard_out=True, num_iter=20, precision="single", device="cpu")
        # Not all zeros, which a decoder would also give for LLRs that say nothing.
        self._message = torch.from_numpy(np.random.RandomState(0).randint(2, size=(1, length // 2))).float()
        self._codeword = encoder(self._message)[0]

    def block_errors(self, llr: Tensor, bits: Tensor) -> Tensor:
        """True `[...]` where the LLRs `[..., length]` of these bits do not decode."""
        descrambled = torch.where(bits == self._codeword, llr, -llr).float()
        return (self._decoder(descrambled) != self._message[0]).any(-1)

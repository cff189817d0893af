"""The hash behind random fields and TDL's taps has the same values in compiled code."""

import shutil

import pytest
import torch

from torchchan._core.hashing import mix


def literal_mix(key):
    def signed(value):
        return (value + 2**63) % 2**64 - 2**63

    key = signed(key * 0x2545F4914F6CDD1D)
    key = signed((key ^ (key >> 32)) * 0x5851F42D4C957F2D)
    return signed((key ^ (key >> 29)) * 0x2545F4914F6CDD1D)


def hashes(key):
    number = torch.arange(40).view(5, 8)[1:].flatten()
    return torch.stack((mix(number, 772), mix(key, number), mix(torch.full((32,), 7), -1)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("compiled", [False, True])
def test_the_hash_wraps_around_as_64_bit_integers_do(compiled):
    if compiled and not shutil.which("g++"):
        pytest.skip("Inductor needs a C++ compiler")
    result = (torch.compile(hashes, fullgraph=True) if compiled else hashes)(torch.tensor(2**62))
    torch.set_flush_denormal(False)  # Loading code that torch 2.5 has compiled turns it on, which Hypothesis refuses.
    sums = [range(780, 812), range(2**62 + 8, 2**62 + 40), [6] * 32]
    assert result.tolist() == [[literal_mix(key) for key in row] for row in sums]

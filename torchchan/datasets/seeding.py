"""One independent generator for each (seed, epoch, index)."""

import hashlib

import numpy as np
import torch

MAX_SEED = 2**64 - 1

# A CPU generator's saved state is a header of 24 bytes, then the Mersenne Twister's 624 words in 8 bytes each.
_HEADER, _WORDS = 24, 624
_FRESH = torch.Generator().manual_seed(0).get_state().numpy()


def _digest(size: int, *key: int | str) -> bytes:
    return hashlib.shake_128("/".join(map(str, key)).encode()).digest(size)


def derived_seed(*key: int | str) -> int:
    """A 64-bit seed that is unrelated to that of any other key."""
    return int.from_bytes(_digest(8, *key), "little")


def keyed_generator(device: torch.device, *key: int | str) -> torch.Generator:
    """A generator for `device` whose draws are unrelated to those of any other key."""
    if device.type not in ("cpu", "meta"):
        return torch.Generator(device).manual_seed(derived_seed(*key))
    # `manual_seed` keeps 32 bits on the CPU, which would repeat a batch after about 65,000. So fill the whole state.
    state = _FRESH.copy()
    state[_HEADER : _HEADER + 8 * _WORDS].view(np.uint64)[:] = np.frombuffer(_digest(4 * _WORDS, *key), "<u4")
    return torch.Generator().set_state(torch.frombuffer(state.data, dtype=torch.uint8))

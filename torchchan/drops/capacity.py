"""Running out of memory, told in terms of the batch."""

import contextlib
import functools
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import torch

_F = TypeVar("_F", bound=Callable[..., Any])
_ADVICE = "Use a smaller batch_size and make several calls, or fewer users, steps, ports, symbols or subcarriers."
_LARGE = 2**28
"""In bytes. For less, the cap is not looked up."""


def check_memory(what: str, shape: tuple[int, ...], bytes_each: int, device: torch.device) -> None:
    """Refuse what cannot fit under this process's cap on memory, which would end it without a word."""
    needed = math.prod(shape) * bytes_each
    if needed > _LARGE and device.type == "cpu" and not torch.compiler.is_compiling() and needed > (cap := _cap()):
        raise ValueError(
            f"{what} of shape {list(shape)} would take {needed / 1e9:.1f} GB, and this process may use "
            f"{cap / 1e9:.1f} GB of memory. {_ADVICE}"
        )


def _cap() -> float:
    """In bytes: the lower of the limits on the address space and on the container."""
    caps = [math.inf]
    if sys.platform == "linux":
        import resource

        caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with contextlib.suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    return min(cap for cap in caps if cap > 0)


def explains_memory(method: _F) -> _F:
    """Let a method, whose first argument is a batch or its size, say what to reduce when an allocation fails."""

    @functools.wraps(method)
    def explained(self: object, *args: Any, **kwargs: Any) -> Any:
        try:
            return method(self, *args, **kwargs)
        except (RuntimeError, MemoryError) as error:
            text = str(error)
            failed = isinstance(error, MemoryError) or re.search("can't allocate|out of memory|not enough memory", text)
            if not failed or _ADVICE in text:
                raise
            batch: Any = next(iter((*args, *kwargs.values())), None)
            batch = getattr(getattr(batch, "topology", batch), "shape", [batch])[0]
            size = f" for a batch of {batch:,}" if isinstance(batch, int) else ""
            asked = re.search(r"allocate (\d+) bytes", text)
            more = f", on asking for {int(asked[1]) / 1e9:.2f} GB more" if asked else ""
            # Tools that search for a batch size know the failure by its class and by the allocator's words.
            kind = MemoryError if isinstance(error, MemoryError) else type(error)
            raise kind(f"{type(self).__name__} ran out of memory{size}{more}. {_ADVICE} ({text})") from None

    return cast(_F, explained)

"""Time, peak memory and launches of a call."""

import ctypes
import gc
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from torchchan._kernels import memory

Call = Callable[[], object]
Launch = tuple[Callable, tuple, dict]
_NO_KERNEL = ("empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view")
_BURST = 0.15
"""Seconds for which one contender runs before the next has its turn."""


def _finish(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def seconds(calls: Mapping[str, Call], device: torch.device, rounds: int) -> dict[str, float]:
    """The median time of each call. They take turns, so that all meet the same state of the machine."""
    for call in calls.values():
        call()
    samples: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            _finish(device)
            begun = now = time.perf_counter()
            while now - begun < _BURST:
                call()
                _finish(device)
                start, now = now, time.perf_counter()
                samples[name].append(now - start)
    return {name: statistics.median(values) for name, values in samples.items()}


def peak_megabytes(call: Call, device: torch.device) -> float:
    """The most memory that a call holds beyond what was held before, its result included.

    On a CPU this is the resident set of the process, which only Linux can reset.
    """
    gc.collect()
    memory.release()  # Buffers that torchchan keeps between calls count towards its peak.
    if device.type == "cuda":
        _finish(device)
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        call()
        return (torch.cuda.max_memory_allocated(device) - before) / 1e6
    if sys.platform != "linux":
        return float("nan")

    def status(field: str) -> float:
        return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6

    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    Path("/proc/self/clear_refs").write_text("5")
    resident = status("VmRSS")
    call()
    return status("VmHWM") - resident


class _Recorder(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.seen: list[Launch] = []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if not func.is_view and func.overloadpacket.__name__ not in _NO_KERNEL:
            self.seen.append((func, args, kwargs or {}))
        return func(*args, **kwargs or {})


def launches(call: Call) -> list[Launch]:
    """Each operator of a call that computes or copies, with its arguments. On a GPU each is about one launch."""
    with _Recorder() as recorder:
        call()
    return recorder.seen

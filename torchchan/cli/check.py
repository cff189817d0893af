"""`torchchan check`: prove that this machine computes the right channels, and time it."""

import argparse
import importlib.metadata
import platform
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch

import torchchan as tc

from .. import config
from .._core import checks
from .._kernels import native
from ..config.ready import ready_made
from .check_cases import CASES, WORKLOADS
from .check_measures import compare, draw_deviation, time_layer

LIMIT_DB = -80.0
"""Between the rounding of float32 and that of TF32."""
LIMIT_SIGMAS = 5.0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan check",
        description="Compare a device with float64 on the CPU for each kind of sampler, count host syncs, and time "
        "the main workloads. The exit status is 1 if any result is wrong.",
    )
    parser.add_argument("--device", default="cpu", help="such as cuda, cuda:1 or mps (default: %(default)s)")
    parser.add_argument(
        "--seconds", type=float, default=2.0, help="for each timing; 0 leaves them out (default: %(default)s)"
    )
    return parser


def _machine(device: torch.device) -> Iterator[str]:
    """The lines that say where the check ran."""
    others = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "scipy", "lightning"))
    yield f"torchchan {tc.__version__}, torch {torch.__version__}, {others}"
    yield f"Python {platform.python_version()} on {platform.platform()}"
    yield f"CPU: {platform.machine()}, {torch.backends.cpu.get_cpu_capability()}, threads: {torch.get_num_threads()}"
    yield native.status()
    if device.type == "cuda":
        gpu = torch.cuda.get_device_properties(device)
        runtime = f"CUDA {torch.version.cuda}" if torch.version.cuda else f"ROCm {torch.version.hip}"
        yield f"GPU: {gpu.name}, capability {gpu.major}.{gpu.minor}, {gpu.total_memory / 2**30:.0f} GiB, {runtime}"
        yield f"TF32 in matrix products: {'on' if torch.backends.cuda.matmul.allow_tf32 else 'off'}"
    if device.type == "mps":
        yield "MPS has no float64, so channels are made on the CPU, and signals travel there and back."


def _row(name: str, measure: Callable[[], tuple[str, bool]], width: int) -> bool:
    """Print one line of a table, and say whether it passed. An error fails that line, and the check goes on."""
    try:
        cells, passed = measure()
    except Exception as error:
        cells, passed = f"  {type(error).__name__}: {str(error).partition(chr(10))[0]}", False
    print(f"{name:<{width}}{cells}{'' if passed else '  FAILED'}", flush=True)
    return passed


def _compared(name: str, device: torch.device) -> tuple[str, bool]:
    forward_db, backward_db, syncs = compare(CASES[name], device)
    cells = f"{forward_db:>7.0f} dB{backward_db:>7.0f} dB{'-' if syncs is None else syncs:>12}"
    return cells, max(forward_db, backward_db) <= LIMIT_DB


def _drawn(device: torch.device) -> tuple[str, bool]:
    sigmas = draw_deviation(device)
    return f"UMa's means are within {sigmas:.1f} standard errors (limit {LIMIT_SIGMAS:g})", sigmas <= LIMIT_SIGMAS


def _timed(name: str, device: torch.device, seconds: float) -> tuple[str, bool]:
    layer = config.load(ready_made()[name]).to(device)
    times = time_layer(layer, WORKLOADS[name], device, seconds)
    return f"{WORKLOADS[name]:>6}" + "".join(f"{each * 1e3:>19.2f} ms" for each in times), True


def main(argv: Sequence[str]) -> None:
    """Print the report, and exit with status 1 unless everything passed."""
    options = _parser().parse_args(argv)
    device = checks.device("--device", options.device.strip().lower())
    seconds = checks.number("--seconds", options.seconds, "s", 0, 3600)
    print(*_machine(device), sep="\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.ValidityWarning)
        print(f"\nErrors of float32 on {device} against float64 on the CPU, for the same drops (limit {LIMIT_DB:g} dB)")
        print(f"{'':<18}{'forward':>10}{'backward':>10}{'host syncs':>12}")
        passed = {name: _row(name, partial(_compared, name, device), 18) for name in CASES}
        passed["random draws"] = _row("random draws", partial(_drawn, device), 18)
        if seconds:
            columns = ["response", "forward and backward", *["forward, CUDA graph"] * (device.type == "cuda")]
            print(f"\n{'Median times, with fresh drops':<30}{'batch':>6}", *(f"{name:>21}" for name in columns))
            passed |= {name: _row(name, partial(_timed, name, device, seconds), 30) for name in WORKLOADS}
    if failed := [name for name, fine in passed.items() if not fine]:
        hint = " Errors near -66 dB come from TF32: see whether it is on." * (device.type == "cuda")
        print(f"\nFAILED on {device}: {', '.join(failed)}.{hint}")
        sys.exit(1)
    print(f"\nPASSED on {device}.")

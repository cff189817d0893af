"""Time torchchan beside Sionna, interleaved in one process, and print Markdown tables."""

import argparse
import platform
import warnings
from importlib.metadata import version

import torch

import torchchan as tc

from .suites import SUITES


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", default=["eager"], help=f"any of {', '.join(SUITES)}; or all")
    parser.add_argument("--device", type=torch.device, default="cpu", help="cpu or cuda")
    parser.add_argument("--threads", type=int, default=torch.get_num_threads())
    parser.add_argument("--rounds", type=int, default=7, help="turns that each contender takes")
    parser.add_argument("--only", nargs="+", help="run the workloads whose names contain one of these")
    parser.add_argument("--users-per-sector", type=int, default=10, help="of the network suite")
    run = parser.parse_args(argv)
    if unknown := set(run.suites) - {*SUITES, "all"}:
        parser.error(f"no suite is named {', '.join(unknown)}. Choose from {', '.join(SUITES)}.")
    if run.device.type == "cuda" and not torch.cuda.is_available():
        parser.error("--device cuda needs a GPU and a CUDA build of torch.")
    torch.set_num_threads(run.threads)
    warnings.simplefilter("ignore", tc.ValidityWarning)
    where = torch.cuda.get_device_name(run.device) if run.device.type == "cuda" else f"{platform.machine()} CPU"
    print(f"{where}, {run.threads} threads, torch {torch.__version__}, Sionna {version('sionna-no-rt')}")

    for name in SUITES if "all" in run.suites else run.suites:
        print(f"\n{name}: {SUITES[name].__doc__}\n")
        columns: list[str] = []
        for row in SUITES[name](run):
            if not columns:
                columns = list(row)
                print(f"| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
            print(f"| {' | '.join(row.get(column, '') for column in columns)} |", flush=True)


if __name__ == "__main__":
    main()

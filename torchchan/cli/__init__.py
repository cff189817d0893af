"""The `torchchan` command. Each subcommand is a module with `main(argv)`, imported only when it runs."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from .._version import __version__

_COMMANDS = {
    "demo": "train a small neural receiver and compare it with the classical receivers",
    "train": "train or test a reference model from a config, with LightningCLI",
    "sweep": "measure a receiver over SNR, speed, scenario and carrier",
    "generate": "freeze a dataset recipe to HDF5",
    "calibrate": "run 3GPP's calibration campaigns",
    "bench": "list the research tasks, or score a model on one beside its baselines",
    "check": "prove this machine against float64 on the CPU, and time it",
    "configs": "list the ready-made layers, datasets and configs, or copy one out to edit",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn a refusal of the user's input into one line and exit status 2."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="torchchan", description="3GPP channel models in PyTorch.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in _COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    command = parser.parse_args(arguments[:1]).command
    try:
        importlib.import_module(f"{__name__}.{command}").main(arguments[1:])
    except (ValueError, TypeError, OSError) as error:
        print(f"torchchan {command}: {error}", file=sys.stderr)
        return 2
    return 0

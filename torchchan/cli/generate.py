"""`torchchan generate`: freeze a dataset recipe to HDF5, or to a MAT file."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from .. import config
from ..config.classes import find
from ..datasets.ranks import device_of, ranks
from ..datasets.saving import save
from ..datasets.stream import ChannelDataset


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan generate",
        usage="%(prog)s RECIPE --out FILE [options] [--KEY=VALUE ...]",
        description="Freeze a dataset recipe to HDF5, or to a MAT file for MATLAB and Octave.",
        epilog="Any other --KEY=VALUE overrides the recipe, such as --seed=1 or --layer.grid.num_symbols=1. "
        "To split the work: torchrun --nproc-per-node 2 -m torchchan generate RECIPE --out FILE",
        allow_abbrev=False,
    )
    parser.add_argument("recipe", metavar="RECIPE", help="a YAML file, such as datasets/uma-channels.yaml")
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the file to write: .mat or else HDF5")
    parser.add_argument("--samples", metavar="N", type=int, help="how many; by default all of the recipe's batches")
    parser.add_argument("--keys", metavar="A,B", help="the entries to keep, such as csi,los; all by default")
    parser.add_argument("--device", default="cpu", help="where to generate, such as cuda; each kind has its own draws")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE once the new one is complete")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    return parser


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    """Let Ctrl-C and a scheduler's SIGTERM unwind, so that the partial file is removed."""
    in_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number)) if in_main else None
    try:
        yield
    except KeyboardInterrupt:
        print("torchchan generate: interrupted.", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str]) -> None:
    """Write the file that the command line asks for."""
    options, overrides = _parser().parse_known_args(argv)
    recipe = config.read(options.recipe, *overrides)
    kind = find(recipe["class_path"], "")[1] if "class_path" in recipe else None
    if isinstance(kind, type) and not issubclass(kind, ChannelDataset):
        raise ValueError(
            f"{options.recipe} describes a {kind.__name__}. A recipe has class_path: "
            "torchchan.ChannelDataset, with layer, batch_size and num_batches under init_args."
        )
    dataset = config.build(recipe).to(device_of(options.device, "--device"))
    keys = None if options.keys is None else options.keys.replace(",", " ").split()
    with ranks() as team, _stoppable():
        save(dataset, options.out, options.samples, keys, recipe, options.overwrite, not options.quiet, team)
        team.gather(None)  # No rank reports success before the file is there.
    if not options.quiet and team.rank == 0:
        print(f"Wrote {options.out} ({options.out.expanduser().stat().st_size / 1e6:,.1f} MB).")

"""`torchchan sweep`: measure receivers over SNR, speed, scenario and carrier."""

import argparse
import os
import sys
from collections.abc import Sequence

from .. import config


def main(argv: Sequence[str]) -> None:
    """Run the sweep that a config describes."""
    parser = argparse.ArgumentParser(
        prog="torchchan sweep",
        usage="%(prog)s CONFIG [--quiet] [--KEY=VALUE ...]",
        description="Measure receivers over SNR, speed, scenario and carrier. Run it again to resume.",
        epilog="Any --KEY=VALUE overrides the config, such as --model=receiver.ckpt or --out=runs/mine. "
        "To split the work: torchrun --nproc-per-node 2 -m torchchan sweep CONFIG",
        allow_abbrev=False,
    )
    parser.add_argument("config", metavar="CONFIG", help="a YAML file, such as configs/sweep.yaml")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    options, overrides = parser.parse_known_args(argv)
    from ..sweep import Sweep  # After --help, since Lightning takes seconds to import

    settings = config.read(options.config, *overrides)
    # Checked as a class's arguments for its messages on unknown keys, but not built: the layer stays a description.
    settings = config.read({"class_path": "torchchan.sweep.Sweep", "init_args": settings}).get("init_args", {})
    for key in ("layer", "out"):
        if key not in settings:
            raise ValueError(f"{options.config} has no {key}. Add it, or pass --{key}=...")
    sweep = Sweep(**settings)
    try:
        sweep.run(progress=not options.quiet)
    except KeyboardInterrupt:
        print("torchchan sweep: interrupted. The same command resumes.", file=sys.stderr)
        sys.exit(130)
    if not options.quiet and os.environ.get("RANK", "0") == "0":
        print(f"Wrote results.csv and results.png in {sweep.out}")

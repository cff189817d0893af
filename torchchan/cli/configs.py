"""`torchchan configs`: list the ready-made layers, datasets and configs, or copy one out to edit."""

import argparse
import itertools
import textwrap
from collections.abc import Sequence
from pathlib import Path

from ..config.classes import unknown
from ..config.ready import ready_made
from ..datasets.atomic import check_target, whole_file


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan configs",
        description="List the ready-made layers, datasets and configs, or copy one out to edit.",
        epilog="Their names work from any folder. A local file of the same name wins, even inside another file.",
    )
    parser.add_argument("name", metavar="NAME", nargs="?", help="the one to copy, such as layers/cdl-c.yaml")
    parser.add_argument("--out", metavar="FILE", type=Path, help="where to copy it; by default NAME in this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    return parser


def _listing() -> str:
    """Each file's name beside the comment with which it starts."""
    files, lines = ready_made(), []
    width = max(map(len, files), default=0) + 2
    for name, path in files.items():
        comment = itertools.takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
        text = " ".join(line.lstrip("# ") for line in comment)
        text = f"(A local file takes its place.) {text}" if _is_overridden(name, path) else text
        first, *rest = textwrap.wrap(text or "-", 120 - width, break_on_hyphens=False)
        lines += [name.ljust(width) + first, *(" " * width + line for line in rest)]
    return "\n".join(lines)


def _is_overridden(name: str, path: Path) -> bool:
    return Path(name).is_file() and not path.samefile(name)


def _full_name(given: str) -> str:
    """The name that `given` spells, in which the folder and the ending may be left out."""
    stem = given.strip().replace("\\", "/").lower().removeprefix("./").removesuffix(".yaml")
    names = [name for name in ready_made() if f"/{name}".endswith(f"/{stem}.yaml")]
    if not names:
        raise unknown(f"{given} is not a ready-made file", given, ready_made())
    if len(names) > 1:
        raise ValueError(f"{given} could be {' or '.join(names)}. Pass one of these.")
    return names[0]


def main(argv: Sequence[str]) -> None:
    """Print the list, or copy one file."""
    options = _parser().parse_args(argv)
    if options.name is None:
        if options.out is not None:
            raise ValueError("--out needs the NAME of the file to copy, such as layers/cdl-c.yaml.")
        print(_listing())
        return
    name = _full_name(options.name)
    target = (options.out or Path(name)).expanduser()
    target = target / Path(name).name if target.is_dir() else target
    check_target(target, options.overwrite)
    with whole_file(target, options.overwrite) as file:
        file.write(ready_made()[name].read_bytes())
    print(f"Wrote {target}")

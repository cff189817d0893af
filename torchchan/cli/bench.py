"""`torchchan bench`: train a task's reference model, or take the user's, and score it beside the baselines."""

import argparse
import importlib
import inspect
import itertools
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core import checks

if TYPE_CHECKING:
    from lightning import LightningModule

    from ..tasks import Task

_TABLE, _PLOT, _CHECKPOINT = "results.csv", "results.png", "model.ckpt"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan bench",
        description="Train a task's reference model, or take yours, and score it beside the task's baselines.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="the task; without it, the tasks are listed")
    add("--model", help="score this and train nothing: a checkpoint of this command, FILE.py:NAME or MODULE:NAME")
    add("--quick", action="store_true", help="a first look in under a minute, with little training and few samples")
    add("--out", type=Path, help=f"the folder for {_TABLE}, {_PLOT} and {_CHECKPOINT} (default: runs/NAME)")
    add("--overwrite", action="store_true", help="replace the results in that folder")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="choose a variant of the task")
    add("--steps", type=int, help="training batches over all devices (default: the task's)")
    add("--samples", type=int, help="test samples (default: the task's)")
    add("--accelerator", default="auto", help="Lightning's, such as cpu or gpu (default: %(default)s)")
    add("--devices", type=int, default=1, help="how many to train on (default: %(default)s)")
    add("--seed", type=int, default=0, help="of the weights and the training stream (default: %(default)s)")
    return parser


def _folder(options: argparse.Namespace, name: str) -> Path:
    """A folder in which nothing would be lost, found before the training rather than after it."""
    written = (_TABLE, _PLOT) if options.model else (_TABLE, _PLOT, _CHECKPOINT)

    def taken(folder: Path) -> bool:
        return not options.overwrite and any((folder / file).exists() for file in written)

    numbered = (Path("runs", f"{name}-{number}" if number > 1 else name) for number in itertools.count(1))
    folder = next(itertools.filterfalse(taken, numbered)) if options.out is None else options.out.expanduser()
    if taken(folder):
        raise FileExistsError(f"{folder} holds results already. Choose another --out, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _settings(pairs: Sequence[str]) -> dict[str, Any]:
    from .. import config

    return config.read({}, *pairs)


def _given_model(source: str, task: "Task") -> Any:
    """The model in a checkpoint, or the callable that the user names in their own code."""
    from ..models import load_model

    if source.endswith(".py"):
        raise ValueError(f"--model {source} needs the name of a function or module in it. Pass {source}:NAME.")
    place, _, name = source.rpartition(":")
    if Path(source).expanduser().exists() or not (place and name.isidentifier()):
        model = load_model(source)
        if task.reference is None or not isinstance(model, task.reference):
            raise ValueError(f"--model {source} holds a {type(model).__name__}, which is not for {task.name}.")
        return model
    file = Path(place).expanduser().absolute() if place.endswith(".py") else None
    sys.path.insert(0, str(file.parent if file else Path.cwd()))  # As `python FILE.py` and `python -m MODULE` do
    try:
        found = runpy.run_path(str(file)) if file else vars(importlib.import_module(place))
    except ModuleNotFoundError as error:
        raise ValueError(f"--model {source} cannot be imported: {error}. For a file, pass FILE.py:NAME.") from None
    if name not in found:
        raise ValueError(f"--model {source}: {place} defines no {name}. Name a callable from a batch to a prediction.")
    return found[name]


def _trained_model(task: "Task", options: argparse.Namespace, folder: Path) -> "LightningModule | None":
    """The reference model after training; None on all ranks but the first."""
    from .reference import trained

    default = task.training.quick_steps if options.quick else task.training.steps
    steps = checks.count("--steps", default if options.steps is None else options.steps)
    devices, seed = checks.count("--devices", options.devices), checks.count("--seed", options.seed, 0, 2**32 - 1)
    hardware = {"accelerator": options.accelerator, "devices": devices}
    return trained(task, steps, seed, quick=options.quick, checkpoint=folder / _CHECKPOINT, **hardware)


def main(argv: Sequence[str]) -> None:
    """List the tasks, or run one and write its table and plot."""
    options = _parser().parse_args(argv)
    from ..tasks import registry  # After --help, since these take seconds to import
    from .reference import save_plot

    if options.name is None:
        for name in registry.names():
            print(f"{name:16}  {(inspect.getdoc(registry.task_class(name)) or '').splitlines()[0]}")
        return
    if options.model is not None and options.steps is not None:
        raise ValueError("--model is scored as it is, and trains nothing. Leave out --steps, or --model.")
    task = registry.load(options.name, **_settings(options.set))
    samples = None if options.samples is None else checks.count("--samples", options.samples, 2, 2**24)
    given = None if options.model is None else _given_model(options.model, task)
    folder = _folder(options, task.name)
    model = _trained_model(task, options, folder) if options.model is None else given
    if model is None and options.model is None:
        return
    result = task.evaluate(model, samples, quick=options.quick, progress=True)
    result.save(folder / _TABLE)
    save_plot(task, result, folder / _PLOT)
    print(f"\n{result}\n\nSaved {folder / _TABLE} and {folder / _PLOT}")

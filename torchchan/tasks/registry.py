"""The tasks by name. Each is imported when it is asked for."""

import importlib
import inspect
from typing import Any

from .._core import checks
from .base import Task

_CLASSES = {
    "receiver": "ReceiverTask",
    "csi-compression": "CSICompressionTask",
    "csi-prediction": "CSIPredictionTask",
    "beam-prediction": "BeamPredictionTask",
    "positioning": "PositioningTask",
}


def names() -> list[str]:
    """The names that `load` takes.

    Example:
        >>> tc.tasks.names()
        ['receiver', 'csi-compression', 'csi-prediction', 'beam-prediction', 'positioning']
    """
    return list(_CLASSES)


def task_class(name: str) -> type[Task]:
    """The class behind a name."""
    name = checks.choice("name", name, _CLASSES)
    return getattr(importlib.import_module(f"{__package__}.{name.replace('-', '_')}"), _CLASSES[name])


def load(name: str, **settings: Any) -> Task:
    """The task of this name. Nothing is drawn or fitted until it is needed.

    Args:
        name: one of `names()`.
        settings: choose a variant of the task, where it has any.
    """
    kind = task_class(name)
    known = list(inspect.signature(kind).parameters)
    for key in settings:
        if key not in known:
            raise TypeError(f"The task {name} has no setting {key!r}. Its settings are: {', '.join(known) or 'none'}.")
    return kind(**settings)

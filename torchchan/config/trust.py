"""The classes that a dataset or a checkpoint may name."""

import importlib
import sys
from typing import Any

# These run a command, or have classes that open the files and folders which their arguments name.
_NOT_FROM_FILES = tuple(
    f"torchchan.{name}"
    for name in ("__main__", "calibration", "cli", "config", "datasets.hdf5", "io._", "io.deepmimo", "sweep")
)


def imported(path: str) -> Any:
    """What an import path stands for, or None if that would take importing a module other than torchchan's."""
    home, _, name = path.strip().rpartition(".")
    if _is_ours(home):
        try:
            return getattr(importlib.import_module(home), name, None)
        except ImportError:
            return None
    return vars(sys.modules[home]).get(name) if sys.modules.get(home) else None  # `getattr` may import lazily.


def is_torchchans(kind: Any) -> bool:
    """Whether something is one of torchchan's classes that open no file, or a subclass of one."""
    return isinstance(kind, type) and any(_is_ours(base.__module__) for base in kind.__mro__)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "torchchan" and not module.startswith(_NOT_FROM_FILES)

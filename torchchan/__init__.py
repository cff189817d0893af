"""The 3GPP channel models (TR 38.901, TR 38.900, TR 36.873) as ordinary PyTorch modules."""

# ruff: noqa: F403
import importlib
from types import ModuleType

from . import stats as stats
from ._core.checks import ValidityWarning as ValidityWarning
from ._version import __version__ as __version__
from .antennas import *
from .datasets import *
from .drops import *
from .layers import *
from .layouts import *
from .options import *
from .samplers import *
from .scenarios import *


def __getattr__(name: str) -> ModuleType:
    """The subpackages that need Lightning, matplotlib or Sionna are imported on first use."""
    if name in ("calibration", "config", "link", "metrics", "models", "plot", "sionna"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

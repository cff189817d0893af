"""The 3GPP channel models (TR 38.901, TR 38.900, TR 36.873) as ordinary PyTorch modules."""

# ruff: noqa: F403
from . import stats as stats
from ._core.checks import ValidityWarning as ValidityWarning
from ._version import __version__ as __version__
from .antennas import *
from .datasets import *
from .drops import *
from .layers import *
from .layouts import *
from .samplers import *
from .scenarios import *

"""3GPP's calibration campaigns, which `torchchan calibrate` runs."""

from . import standard as standard  # Campaigns run in the order of their registration.

# isort: split
from . import features as features
from . import large_arrays as large_arrays
from . import release19 as release19
from . import sensing as sensing
from .campaign import CAMPAIGNS, Campaign, Case, Curve, Settings, register, run
from .reference import Deviation, deviation, percentiles, read_percentiles, write_percentiles
from .report import Report
from .runners import run_full

__all__ = [
    "CAMPAIGNS",
    "Campaign",
    "Case",
    "Curve",
    "Deviation",
    "Report",
    "Settings",
    "deviation",
    "percentiles",
    "read_percentiles",
    "register",
    "run",
    "run_full",
    "write_percentiles",
]

"""Scenarios: path loss, LOS probability and the parameter tables of each revision."""

from .base import Deployment, LinkGeometry, Scenario
from .factory import InF
from .hetnet import HetNet
from .office import InH
from .rural import RMa, SMa
from .tables.options import Blockers, OptionParameters
from .urban import UMa, UMi

__all__ = [
    "Blockers",
    "Deployment",
    "HetNet",
    "InF",
    "InH",
    "LinkGeometry",
    "OptionParameters",
    "RMa",
    "SMa",
    "Scenario",
    "UMa",
    "UMi",
]

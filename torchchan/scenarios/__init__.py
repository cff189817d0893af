"""Scenarios: path loss, LOS probability and the parameter tables of each revision."""

from .aerial import RMaAV, UMaAV, UMiAV
from .base import Deployment, LinkGeometry, Scenario
from .factory import InF
from .hetnet import HetNet
from .office import InH
from .penetration import Wall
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
    "RMaAV",
    "SMa",
    "Scenario",
    "UMa",
    "UMaAV",
    "UMi",
    "UMiAV",
    "Wall",
]

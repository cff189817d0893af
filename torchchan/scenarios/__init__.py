"""Scenarios: path loss, LOS probability and the parameter tables of each revision."""

from .base import Deployment, LinkGeometry, Scenario
from .factory import InF
from .hetnet import HetNet
from .office import InH
from .rural import RMa, SMa
from .urban import UMa, UMi

__all__ = ["Deployment", "HetNet", "InF", "InH", "LinkGeometry", "RMa", "SMa", "Scenario", "UMa", "UMi"]

"""Samplers draw drops."""

from .angle_scaling import AngleScaling
from .attachment import Attachment
from .base import Sampler
from .cdl import CDL
from .hybrid import HybridSampler
from .mixture import Mixture
from .paths import PathSampler
from .spatial_filter import SpatialFilter
from .system import ChannelSampler
from .tdl import TDL

__all__ = [
    "CDL",
    "TDL",
    "AngleScaling",
    "Attachment",
    "ChannelSampler",
    "HybridSampler",
    "Mixture",
    "PathSampler",
    "Sampler",
    "SpatialFilter",
]

"""Samplers draw drops."""

from .angle_scaling import AngleScaling
from .attachment import Attachment
from .base import Sampler
from .cdl import CDL
from .hybrid import HybridSampler
from .mixture import Mixture
from .paths import PathSampler
from .sensing import Facade, Scene, SensingSampler, Target
from .spatial_filter import SpatialFilter
from .system import ChannelSampler
from .tdl import TDL

__all__ = [
    "CDL",
    "TDL",
    "AngleScaling",
    "Attachment",
    "ChannelSampler",
    "Facade",
    "HybridSampler",
    "Mixture",
    "PathSampler",
    "Sampler",
    "Scene",
    "SensingSampler",
    "SpatialFilter",
    "Target",
]

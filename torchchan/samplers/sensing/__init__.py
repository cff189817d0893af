"""Integrated sensing and communication, TR 38.901 clause 7.9."""

from .sampler import SensingSampler
from .scene import Scene
from .target import Target
from .walls import Facade

__all__ = ["Facade", "Scene", "SensingSampler", "Target"]

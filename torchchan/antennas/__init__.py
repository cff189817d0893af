"""Antenna elements and arrays, clause 7.3."""

from .array import AntennaArray
from .handheld import HandheldArray
from .panel import PanelArray
from .tabulated import TabulatedElement

__all__ = ["AntennaArray", "HandheldArray", "PanelArray", "TabulatedElement"]

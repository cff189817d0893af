"""Antenna elements and arrays, clause 7.3."""

from .array import AntennaArray
from .panel import PanelArray

__all__ = ["AntennaArray", "PanelArray"]

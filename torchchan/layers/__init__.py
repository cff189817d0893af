"""Layers apply drops to signals: steps 11 and 12."""

from .channel import ChannelLayer
from .grid import OFDMGrid
from .ofdm import OFDMDemodulator, OFDMModulator
from .time_domain import TimeChannelLayer

__all__ = ["ChannelLayer", "OFDMDemodulator", "OFDMGrid", "OFDMModulator", "TimeChannelLayer"]

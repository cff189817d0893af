"""Layers apply drops to signals: steps 11 and 12."""

from .channel import ChannelLayer
from .grid import OFDMGrid

__all__ = ["ChannelLayer", "OFDMGrid"]

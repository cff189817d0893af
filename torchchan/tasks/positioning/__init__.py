"""Positioning in a factory hall from impulse responses, after TR 38.843."""

from .task import PositioningTask

__all__ = ["PositioningTask"]

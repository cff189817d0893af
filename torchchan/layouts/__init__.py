"""Layouts draw topologies: step 1, with the set-ups of clause 7.2."""

from .base import Layout
from .sector import SingleSector

__all__ = ["Layout", "SingleSector"]

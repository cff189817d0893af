"""Layouts draw topologies: step 1, with the set-ups of clause 7.2."""

from .base import Layout
from .heterogeneous import HeterogeneousGrid
from .hexagonal import HexagonalGrid
from .indoor import FactoryHall, IndoorOffice
from .sector import SingleSector

__all__ = ["FactoryHall", "HeterogeneousGrid", "HexagonalGrid", "IndoorOffice", "Layout", "SingleSector"]

"""Plain forms of helpers that are being removed."""

from .drop import Drop
from .topology import Topology


def drawn(topology: Topology, max_speed: float, upright_bs: bool, upright_ut: bool) -> Topology:
    return topology


def inheriting(drop: Drop, carrier_frequency: float) -> Drop:
    return drop

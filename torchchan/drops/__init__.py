"""The records that flow through the library: a topology goes into a sampler, and a drop comes out."""

from .drop import Clusters, Drop, LargeScale, Links, Rays
from .targets import TargetLabels
from .topology import Topology
from .trajectory import Trajectory

__all__ = ["Clusters", "Drop", "LargeScale", "Links", "Rays", "TargetLabels", "Topology", "Trajectory"]

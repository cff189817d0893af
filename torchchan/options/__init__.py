"""The add-ons of clause 7.6: small objects for the `options` of a `ChannelSampler` or, for beam squint, a layer."""

from .bandwidth import BeamSquint, LargeBandwidth
from .base import STAGES, DropSize, Option
from .blockage import ArrayBlockage, BlockageA, BlockageB
from .consistency import SpatialConsistency
from .context import ClusterDraw, DropContext, LinkState, RayOffsets
from .ground import GroundReflection
from .large_arrays import HandGrip, NearField, SpatialNonStationarity
from .mobility import Mobility
from .multifrequency import MultiFrequency
from .propagation import AbsoluteDelay, MovingScatterers, OxygenAbsorption
from .randomness import RandomVariable
from .variability import ClusterVariability, PolarizationVariability

__all__ = [
    "STAGES",
    "AbsoluteDelay",
    "ArrayBlockage",
    "BeamSquint",
    "BlockageA",
    "BlockageB",
    "ClusterDraw",
    "ClusterVariability",
    "DropContext",
    "DropSize",
    "GroundReflection",
    "HandGrip",
    "LargeBandwidth",
    "LinkState",
    "Mobility",
    "MovingScatterers",
    "MultiFrequency",
    "NearField",
    "Option",
    "OxygenAbsorption",
    "PolarizationVariability",
    "RandomVariable",
    "RayOffsets",
    "SpatialConsistency",
    "SpatialNonStationarity",
]

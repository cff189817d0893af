"""The add-ons of clause 7.6: small objects for the `options` of a `ChannelSampler` or, for beam squint, a layer."""

from .bandwidth import BeamSquint, LargeBandwidth
from .blockage import BlockageA, BlockageB
from .consistency import SpatialConsistency
from .ground import GroundReflection
from .large_arrays import HandGrip, NearField, SpatialNonStationarity
from .mobility import Mobility
from .multifrequency import MultiFrequency
from .propagation import AbsoluteDelay, MovingScatterers, OxygenAbsorption

__all__ = [
    "AbsoluteDelay",
    "BeamSquint",
    "BlockageA",
    "BlockageB",
    "GroundReflection",
    "HandGrip",
    "LargeBandwidth",
    "Mobility",
    "MovingScatterers",
    "MultiFrequency",
    "NearField",
    "OxygenAbsorption",
    "SpatialConsistency",
    "SpatialNonStationarity",
]

"""The 3GPP channel models (TR 38.901, TR 38.900, TR 36.873) as ordinary PyTorch modules."""

import importlib as _importlib
from typing import Any as _Any

from . import datasets as datasets
from . import link as link
from . import stats as stats
from ._core.checks import ValidityWarning
from ._version import __version__ as __version__
from .antennas import AntennaArray, HandheldArray, PanelArray, TabulatedElement
from .datasets import AngleDelayCSI, ChannelDataset, EigenvectorCSI, RawCSI, ReceivedGrids, SequenceDataset
from .datasets.impulse import ImpulseResponses
from .drops import Clusters, Drop, LargeScale, Links, Rays, TargetLabels, Topology, Trajectory
from .layers import ChannelLayer, OFDMDemodulator, OFDMGrid, OFDMModulator, TimeChannelLayer
from .layouts import FactoryHall, HeterogeneousGrid, HexagonalGrid, IndoorOffice, Layout, SingleSector
from .options import (
    AbsoluteDelay,
    ArrayBlockage,
    BeamSquint,
    BlockageA,
    BlockageB,
    ClusterVariability,
    DropContext,
    GroundReflection,
    HandGrip,
    LargeBandwidth,
    Mobility,
    MovingScatterers,
    MultiFrequency,
    NearField,
    Option,
    OxygenAbsorption,
    PolarizationVariability,
    RandomVariable,
    SpatialConsistency,
    SpatialNonStationarity,
)
from .samplers import (
    CDL,
    TDL,
    AngleScaling,
    Attachment,
    ChannelSampler,
    Facade,
    HybridSampler,
    Mixture,
    PathSampler,
    Sampler,
    Scene,
    SensingSampler,
    SpatialFilter,
    Target,
)
from .scenarios import (
    Deployment,
    HetNet,
    InF,
    InH,
    LinkGeometry,
    OptionParameters,
    RMa,
    RMaAV,
    Scenario,
    SMa,
    UMa,
    UMaAV,
    UMi,
    UMiAV,
    Wall,
)

__all__ = [
    "CDL",
    "TDL",
    "AbsoluteDelay",
    "AngleDelayCSI",
    "AngleScaling",
    "AntennaArray",
    "ArrayBlockage",
    "Attachment",
    "BeamSquint",
    "BlockageA",
    "BlockageB",
    "ChannelDataset",
    "ChannelLayer",
    "ChannelSampler",
    "ClusterVariability",
    "Clusters",
    "Deployment",
    "Drop",
    "DropContext",
    "EigenvectorCSI",
    "Facade",
    "FactoryHall",
    "GroundReflection",
    "HandGrip",
    "HandheldArray",
    "HetNet",
    "HeterogeneousGrid",
    "HexagonalGrid",
    "HybridSampler",
    "ImpulseResponses",
    "InF",
    "InH",
    "IndoorOffice",
    "LargeBandwidth",
    "LargeScale",
    "Layout",
    "LinkGeometry",
    "Links",
    "Mixture",
    "Mobility",
    "MovingScatterers",
    "MultiFrequency",
    "NearField",
    "OFDMDemodulator",
    "OFDMGrid",
    "OFDMModulator",
    "Option",
    "OptionParameters",
    "OxygenAbsorption",
    "PanelArray",
    "PathSampler",
    "PolarizationVariability",
    "RMa",
    "RMaAV",
    "RandomVariable",
    "RawCSI",
    "Rays",
    "ReceivedGrids",
    "SMa",
    "Sampler",
    "Scenario",
    "Scene",
    "SensingSampler",
    "SequenceDataset",
    "SingleSector",
    "SpatialConsistency",
    "SpatialFilter",
    "SpatialNonStationarity",
    "TabulatedElement",
    "Target",
    "TargetLabels",
    "TimeChannelLayer",
    "Topology",
    "Trajectory",
    "UMa",
    "UMaAV",
    "UMi",
    "UMiAV",
    "ValidityWarning",
    "Wall",
]
_SUBPACKAGES = (
    "calibration",
    "config",
    "functional",
    "io",
    "metrics",
    "models",
    "nr",
    "plot",
    "sionna",
    "sweep",
    "tasks",
)


def __getattr__(name: str) -> _Any:
    """The other subpackages are imported on first use, since most need Lightning, matplotlib, SciPy or Sionna."""
    if name in _SUBPACKAGES:
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""The task `csi-prediction`."""

from .model import DopplerPredictor
from .task import CSIPredictionTask

__all__ = ["CSIPredictionTask", "DopplerPredictor"]

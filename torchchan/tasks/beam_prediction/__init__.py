"""The task "beam-prediction": the best of many beams, from the powers of a few."""

from .model import BeamPredictor
from .task import BeamPredictionTask

__all__ = ["BeamPredictionTask", "BeamPredictor"]

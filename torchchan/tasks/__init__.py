"""Named research tasks: data that others can reproduce, baselines, metrics with intervals, and a reference model."""

from .base import Task, Training
from .intervals import mean_interval, quantile_interval, rate_interval
from .registry import load, names
from .result import Result

__all__ = ["Result", "Task", "Training", "load", "mean_interval", "names", "quantile_interval", "rate_interval"]

"""Receivers measured over SNR, speed, scenario and carrier, with confidence intervals."""

from .runner import Sweep

__all__ = ["Sweep"]

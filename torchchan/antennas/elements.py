"""Element patterns: modules from local (zenith, azimuth) to a field."""

import math

from torch import Tensor, nn

from .._core import checks
from .._core.geometry import DOUBLINGS

# Half-power beamwidth in degrees, largest attenuation in dB and peak gain in dBi: Tables 7.3-1 and 7.3-2.
_PATTERNS = {"sector": (65.0, 30.0, 8.0), "handheld": (125.0, 22.5, 5.3)}


class ParabolicElement(nn.Module):
    """A pattern that is parabolic in decibels down to a floor."""

    def __init__(self, beamwidth_deg: float, floor_db: float, gain_db: float) -> None:
        super().__init__()
        self.slope = -12 * DOUBLINGS / math.radians(beamwidth_deg) ** 2
        self.floor = -floor_db * DOUBLINGS
        self.gain = gain_db * DOUBLINGS

    def forward(self, zenith: Tensor, azimuth: Tensor) -> Tensor:
        """The field amplitude. Both cuts have the same floor as their sum, so one limit serves all three."""
        off_axis = (zenith - math.pi / 2).square() + azimuth.square()
        return (self.gain + (self.slope * off_axis).clamp(min=self.floor)).exp2()


def element_pattern(element: str | nn.Module) -> nn.Module | None:
    """The module for an `element` argument; None for an isotropic one."""
    if isinstance(element, nn.Module):
        return element
    if not isinstance(element, str):
        raise TypeError(f"element must be a name or an nn.Module of (zenith, azimuth), not {type(element).__name__}.")
    name = checks.choice("element", element, ("isotropic", *_PATTERNS))
    return None if name == "isotropic" else ParabolicElement(*_PATTERNS[name])

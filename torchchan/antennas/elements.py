"""Element patterns: modules from local (zenith, azimuth) to a field."""

import math
from collections.abc import Sequence

from torch import Tensor, nn

from .._core import checks
from .._core.geometry import DOUBLINGS
from .._core.module import FixedList
from .hooks import Customisable

# Half-power beamwidth in degrees, largest attenuation in dB and peak gain in dBi: Tables 7.3-1 and 7.3-2.
_PATTERNS = {"sector": (65.0, 30.0, 8.0), "handheld": (125.0, 22.5, 5.3)}


class ParabolicElement(Customisable):
    """A pattern that is parabolic in decibels down to a floor, as in Table 7.3-1.

    Args:
        beamwidth_deg: the half-power width in both planes.
        floor_db: the largest attenuation.
        gain_db: the peak gain in dBi.
    """

    def __init__(self, beamwidth_deg: float, floor_db: float, gain_db: float) -> None:
        super().__init__()
        self.slope = -12 * DOUBLINGS / math.radians(beamwidth_deg) ** 2
        self.floor = -floor_db * DOUBLINGS
        self.gain = gain_db * DOUBLINGS

    def forward(self, zenith: Tensor, azimuth: Tensor) -> Tensor:
        """The field amplitude. Both cuts have the same floor as their sum, so one limit serves all three."""
        off_axis = (zenith - math.pi / 2).square() + azimuth.square()
        return (self.gain + (self.slope * off_axis).clamp(min=self.floor)).exp2()


class PatternPerElement(nn.Module):
    """One pattern for each element of an array. Elements that were given the same name or module share one.

    Attributes:
        patterns: the distinct modules.
        choice: for each element, its place in `patterns`; None for an isotropic one.
    """

    def __init__(self, elements: Sequence[str | nn.Module]) -> None:
        super().__init__()
        if not all(isinstance(element, (str, nn.Module)) for element in elements):
            raise TypeError("element must list names or modules of (zenith, azimuth), one for each position.")
        modules = {element: element_pattern(element) for element in elements}
        distinct = [element for element, module in modules.items() if module is not None]
        places = {element: place for place, element in enumerate(distinct)}
        self.patterns = FixedList(module for module in modules.values() if module is not None)
        self.choice = tuple(places.get(element) for element in elements)


def element_pattern(element: str | nn.Module | Sequence[str | nn.Module]) -> nn.Module | None:
    """The module for an `element` argument; None for an isotropic one."""
    if isinstance(element, (list, tuple, nn.ModuleList)):
        return PatternPerElement(list(element))
    if isinstance(element, nn.Module):
        return element
    if not isinstance(element, str):
        raise TypeError(
            f"element must be a name, a module of (zenith, azimuth) or a list of them, not {type(element).__name__}."
        )
    name = checks.choice("element", element, ("isotropic", *_PATTERNS))
    return None if name == "isotropic" else ParabolicElement(*_PATTERNS[name])

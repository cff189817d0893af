"""Building penetration loss, clause 7.4.3.1."""

import math
from typing import NamedTuple

from .._core import checks


class Building(NamedTuple):
    """The loss through an external wall and its standard deviation."""

    wall_db: float
    std_db: float


class Penetration(NamedTuple):
    """The buildings of a scenario. In the `fixed` model the indoor distance is one uniform draw per link."""

    low: Building
    high: Building
    high_share: float
    fixed: bool


def checked_model(o2i: str | float, spec: str) -> str | float:
    """A valid `o2i` argument."""
    if not isinstance(o2i, str):
        return checks.number("o2i", o2i, "(the share of high-loss buildings)", 0, 1, scale="e-2")
    model = checks.choice("o2i", o2i, ("low", "high", "mixed", "fixed", "low-a"))
    if model == "low-a" and spec != "38.901-v19":
        raise ValueError(f"o2i='low-a' is not in spec={spec!r}. Pass spec='38.901-v19' or o2i='low'.")
    return model


def penetration(o2i: str | float, spec: str, fc: float) -> Penetration:
    """Tables 7.4.3-1 to 7.4.3-3 at `fc` GHz."""
    glass, concrete, plywood = 2 + 0.2 * fc, 5 + 4 * fc, 1.03 + 0.17 * fc
    coated = 25.4 + 0.11 * fc if spec == "38.901-v19" else 23 + 0.3 * fc

    def wall(*parts: tuple[float, float]) -> float:
        return 5 - 10 * math.log10(sum(share * 10 ** (-loss / 10) for share, loss in parts))

    low = Building(wall((0.3, glass), (0.7, plywood if o2i == "low-a" else concrete)), 4.4)
    high = Building(wall((0.7, coated), (0.3, concrete)), 6.5)
    share = {"high": 1.0, "mixed": 0.5}.get(o2i, 0.0) if isinstance(o2i, str) else o2i
    return Penetration(Building(20.0, 0.0) if o2i == "fixed" else low, high, share, o2i == "fixed")

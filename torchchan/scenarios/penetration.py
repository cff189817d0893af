"""Building penetration loss, clause 7.4.3.1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._core import checks

# Table 7.4.3-1: a material's loss is a + b f dB, at f GHz.
_MATERIALS = {
    "glass": (2.0, 0.2),
    "irr_glass": (25.4, 0.11),
    "concrete": (5.0, 4.0),
    "plywood": (1.03, 0.17),
    "wood": (4.85, 0.12),
}
_EARLIER_IRR_GLASS = (23.0, 0.3)


def _mapping(name: str, value: Any, example: str) -> dict[str, Any]:
    try:
        return {str(key): entry for key, entry in dict(value).items()}
    except (TypeError, ValueError):
        raise TypeError(f"{name}={value!r} must be a dict by material, such as {example}.") from None


@dataclass(frozen=True)
class Wall:
    """An outer wall of any mix of materials, (7.4-3), to pass as a scenario's `o2i`.

    Args:
        shares: of the wall's area by material, which sum to one. Table 7.4.3-1 has "glass", "irr_glass" (coated
            against infrared), "concrete", "plywood" and "wood".
        std_db: the standard deviation of the loss between users. The TR's walls have 4.4 (low loss) and 6.5 (high).
        incidence_db: the loss that is added for oblique incidence.
        materials: your own by name, each as `(a, b)` for a loss of `a + b f` dB at `f` GHz.

    Example:
        >>> cabin = tc.Wall({"wood": 0.8, "glass": 0.2})
        >>> round(cabin.loss_db(28e9), 1)
        13.1
        >>> scenario = tc.UMi(28e9, o2i=cabin)
    """

    shares: Mapping[str, float]
    std_db: float = 4.4
    incidence_db: float = 5.0
    materials: Mapping[str, tuple[float, float]] | None = None

    def __post_init__(self) -> None:
        own = {}
        for name, terms in _mapping("materials", self.materials or {}, "{'brick': (6.0, 0.5)}").items():
            pair = checks.tensor(f"materials[{name!r}]", terms, "dB and dB per GHz", (2,)).tolist()
            own[name] = tuple(checks.number(f"materials[{name!r}]", term, "dB", 0, 1e3) for term in pair)
        shares: dict[str, float] = {}
        for name, share in _mapping("shares", self.shares, "{'wood': 0.8, 'glass': 0.2}").items():
            material = checks.choice("a material of shares", name, [*own, *_MATERIALS])
            share = checks.number(f"shares[{name!r}]", share, "(a share)", 0, 1, scale="e-2")
            shares[material] = shares.get(material, 0) + share
        if abs(sum(shares.values()) - 1) > 1e-3:
            raise ValueError(f"shares sum to {sum(shares.values()):g}. Pass shares of the wall's area that sum to 1.")
        checks.number("std_db", self.std_db, "dB", 0, 50)
        checks.number("incidence_db", self.incidence_db, "dB", 0, 100)
        vars(self).update(shares=tuple(shares.items()), materials=tuple(own.items()))  # Pairs cannot be edited.

    def loss_db(self, carrier_frequency: float, spec: str = "38.901-v19") -> float:
        """PL_tw of (7.4-3).

        Args:
            carrier_frequency: in Hz.
            spec: the revision. Release 19 changed the loss of coated glass.
        """
        known = _MATERIALS | ({} if spec == "38.901-v19" else {"irr_glass": _EARLIER_IRR_GLASS})
        known |= dict(self.materials or {})
        fc = checks.carrier(carrier_frequency) / 1e9
        losses = [(share, known[name][0] + known[name][1] * fc) for name, share in dict(self.shares).items() if share]
        least = min(loss for _, loss in losses)  # Taken out of the sum, so that it cannot underflow.
        return self.incidence_db + least - 10 * math.log10(sum(p * 10 ** ((least - loss) / 10) for p, loss in losses))


O2I = str | float | Wall

# Table 7.4.3-2
_LOW = Wall({"glass": 0.3, "concrete": 0.7}, 4.4)
_LOW_A = Wall({"glass": 0.3, "plywood": 0.7}, 4.4)
_HIGH = Wall({"irr_glass": 0.7, "concrete": 0.3}, 6.5)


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


def checked_model(o2i: O2I, spec: str) -> O2I:
    """A valid `o2i` argument."""
    if isinstance(o2i, Mapping):
        raise TypeError(f"o2i={o2i!r} is no model. For a wall of these materials, pass tc.Wall({o2i!r}).")
    if isinstance(o2i, Wall):
        return o2i
    if not isinstance(o2i, str):
        return checks.number("o2i", o2i, "(the share of high-loss buildings)", 0, 1, scale="e-2")
    model = checks.choice("o2i", o2i, ("low", "high", "mixed", "fixed", "low-a"))
    if model == "low-a" and spec != "38.901-v19":
        raise ValueError(f"o2i='low-a' is not in spec={spec!r}. Pass spec='38.901-v19' or o2i='low'.")
    return model


def penetration(o2i: O2I, spec: str, carrier_frequency: float) -> Penetration:
    """Tables 7.4.3-2 and 7.4.3-3. A wall of the user's own takes the place of the low-loss one."""
    wall = o2i if isinstance(o2i, Wall) else _LOW_A if o2i == "low-a" else _LOW
    low, high = (Building(one.loss_db(carrier_frequency, spec), one.std_db) for one in (wall, _HIGH))
    share = o2i if isinstance(o2i, float) else 1.0 if o2i == "high" else 0.5 if o2i == "mixed" else 0.0
    return Penetration(Building(20.0, 0.0) if o2i == "fixed" else low, high, share, o2i == "fixed")

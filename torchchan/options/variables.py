"""The random variables of steps 2 to 10, with their correlation distances from clause 7.6.3.

The names seed the fields of `SpatialConsistency`, so a seed's world changes with them.
"""

import math

from .randomness import RandomVariable

# Steps 2 to 4. The TR gives no distance for cars, which are treated as buildings are.
LOS = RandomVariable("uniform", "link", count=2, name="los")
"""One value for the LOS state and one for UMa's environment height."""
INDOOR_DISTANCE = RandomVariable("uniform", "user", 25.0, count=2, name="indoor_distance")
BUILDING_TYPE = RandomVariable("uniform", "user", 50.0, held=True, name="building")
BUILDING_LOSS = RandomVariable("normal", "user", 10.0, count=2, name="penetration")
"""One value for a low-loss and one for a high-loss building."""
CAR_LOSS = RandomVariable("normal", "user", 10.0, held=True, name="car")
LARGE_SCALE = RandomVariable("angle", "link", per_state=True, name="lsp")
"""The phases of the waves of step 4's fields."""

# Steps 5 to 7
DELAY = RandomVariable("uniform", "cluster", name="delay")
SHADOWING = RandomVariable("normal", "cluster", per_band=True, name="shadowing")
ANGLE_SIGN = RandomVariable("normal", "cluster", count=4, held=True, name="sign")
ANGLE_JITTER = RandomVariable("normal", "cluster", count=4, name="jitter")

# Steps 8 to 10. Sectors share steps 1 to 9, and not step 10.
COUPLING = RandomVariable("uniform", "cluster", math.inf, count=4, per_band=True, name="coupling")
XPR = RandomVariable("normal", "ray", per_band=True, name="xpr")
PHASE = RandomVariable("angle", "ray", count=4, per_band=True, per_sector=True, held=True, name="phase")

USUAL_SIZES = {
    **dict.fromkeys(("los", "indoor_distance", "building", "penetration", "car", "blocker", "blocker_size"), 100),
    **dict.fromkeys(("delay", "shadowing", "sign", "jitter", "mirror", "angle"), 100),
    "xpr": 500,
    "phase": 2000,
}
"""The variables that most drops draw, and the most values that each has for a link, with up to 25 clusters."""

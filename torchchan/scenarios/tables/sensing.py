"""Sensing: the targets of clauses 7.9.1 and 7.9.2, and the reference points of clause 7.9.4.2."""

from math import inf
from typing import NamedTuple

from torch import Tensor


class Face(NamedTuple):
    """A row of Tables 7.9.2.1-2 to -7: one lobe of a radar cross section. A roof or bottom has no azimuth term."""

    azimuth_deg: float
    azimuth_width_deg: float
    zenith_deg: float
    zenith_width_deg: float
    peak_dbsm: float
    depth_db: float


class Kind(NamedTuple):
    """One kind of target.

    Attributes:
        rcs_dbsm: 10 lg(sigma_M).
        rcs_std_db: the standard deviation of 10 lg(sigma_S).
        xpr_db: the mean and the standard deviation of Table 7.9.2.2-1.
        size: (length, width, height) in m.
        speed: the range of horizontal speeds in m/s.
        height: the range of heights of the centre in m; None for half the size.
        flies: whether its links are those of an aerial user.
        sides: the lobes of RCS model 2, anticlockwise from the front. Model 1 has none.
        caps: the lobes of the roof and the bottom, as far as it has them.
        side_zeniths_deg: the range of zenith angles in which a single scattering point takes one of `sides`.
        bistatic: k1 and k2 of (7.9.2-3).
        multipoint: whether each lobe is a scattering point of its own.
    """

    rcs_dbsm: float
    rcs_std_db: float
    xpr_db: tuple[float, float]
    size: tuple[float, float, float]
    speed: tuple[float, float]
    height: tuple[float, float] | None = None
    flies: bool = False
    sides: tuple[Face, ...] = ()
    caps: tuple[Face, ...] = ()
    side_zeniths_deg: tuple[float, float] = (0.0, 180.0)
    bistatic: tuple[float, float] = (0.0, 0.0)
    multipoint: bool = False


def _around(front: tuple[float, ...], flank: tuple[float, ...], back: tuple[float, ...]) -> tuple[Face, ...]:
    """Front, left, back and right. All tables have the same row for both flanks."""
    return Face(0, *front), Face(90, *flank), Face(180, *back), Face(270, *flank)


_UAV = Kind(-12.81, 3.74, (13.75, 7.07), (0.3, 0.4, 0.2), (0.0, 180 / 3.6), (1.5, 300.0), flies=True)
_HUMAN = Kind(-1.37, 3.94, (19.81, 4.25), (0.5, 0.5, 1.75), (0.0, 3 / 3.6), (1.5, 1.5))
# Clause 7.9 leaves a vehicle's size to TR 37.885. This is that of a large car.
_VEHICLE = Kind(11.25, 3.41, (21.12, 6.88), (5.0, 2.0, 1.6), (60 / 3.6, 60 / 3.6), bistatic=(6.0, 1.65))
_AGV = Kind(-4.25, 2.51, (9.60, 6.85), (1.0, 0.5, 0.5), (0.0, 30 / 3.6), bistatic=(12.0, 1.45))

KINDS = {
    "uav-small": _UAV,
    "uav-large": _UAV._replace(
        rcs_dbsm=-5.85,
        rcs_std_db=2.5,
        size=(1.6, 1.5, 0.7),
        sides=_around((14.19, 90, 16.53, 1.02, 7.89), (7.13, 90, 8.68, 7.43, 14.30), (10.09, 90, 11.43, 3.99, 10.86)),
        caps=(Face(0, inf, 0, 4.93, 13.55, 20.42), Face(0, inf, 180, 4.93, 13.55, 20.42)),
        side_zeniths_deg=(45.0, 135.0),
        bistatic=(6.05, 1.33),
    ),
    "human": _HUMAN,
    "human-directional": _HUMAN._replace(
        sides=(Face(0, 216.65, 90, 55.7, 2.14, 7.7), Face(180, 216.65, 90, 55.7, 2.14, 7.7)), bistatic=(0.5714, 0.1)
    ),
    "vehicle": _VEHICLE._replace(
        sides=_around(
            (40.54, 71.75, 29.13, 15.52, 8.45), (26.90, 79.70, 44.42, 20.75, 13.68), (36.32, 79.65, 36.73, 14.56, 7.50)
        ),
        caps=(Face(0, inf, 0, 18.13, 21.26, 14.19),),
        side_zeniths_deg=(30.0, 180.0),
    ),
    "vehicle-multipoint": _VEHICLE._replace(
        sides=_around(
            (40.54, 71.75, 29.13, 14.99, 14.91),
            (26.90, 79.70, 44.42, 20.60, 20.52),
            (36.32, 79.65, 36.73, 13.90, 13.82),
        ),
        caps=(Face(0, inf, 0, 18.13, 21.12, 21.05),),
        multipoint=True,
    ),
    "agv": _AGV._replace(
        sides=_around(
            (13.68, 90, 13.68, 13.02, 23.29), (15.53, 75, 20.03, 7.33, 17.60), (12.49, 90, 11.89, 11.01, 21.28)
        ),
        caps=(Face(0, inf, 0, 11.44, 11.79, 22.06),),
        side_zeniths_deg=(30.0, 180.0),
    ),
    "agv-multipoint": _AGV._replace(
        sides=_around(
            (13.68, 90, 13.68, 13.00, 30.26), (15.53, 75, 20.03, 7.27, 24.53), (12.49, 90, 11.89, 10.98, 28.24)
        ),
        caps=(Face(0, inf, 0, 11.44, 11.77, 29.03),),
        multipoint=True,
    ),
}

Gammas = tuple[Tensor | float, ...]
"""(alpha, beta, c) of a reference point's horizontal distance, and then of its height. Each is Gamma plus c, in m."""

REFERENCE_POINTS: dict[str, dict[str, Gammas]] = {
    "bs": {  # Table 7.9.4.2-1
        "UMi": (6.1996, 0.1558, 15.2697, 12.0487, 2.3261, 0.0157),
        "UMa": (10.3370, 0.1317, 68.7778, 16.2253, 1.9218, 2.6142),
        "RMa": (6.2025, 0.0391, 1.2940, 0.0007, 5.0146, 0.0522),
        "InH": (4.236, 0.19255, 4.99, 1.3293, 0.1442, -13.19),
        "InF": (0.039836, 0.179783, 1.130020, 0.283447, 0.435965, -17.043530),
    },
    "ut": {  # Table 7.9.4.2-2 Part-1
        "UMi": (10.0220, 1.2522, 11.0040, 3.0487, 1.9128, 0.1785),
        "UMa": (2.9072, 0.1031, 3.8471, 1.6640, 1.6215, -1.4205),
        "RMa": (10.2421, 0.0526, 3.3131, 0.3175, 1.4150, 1.5906),
        "InH": (4.3733, 0.4457, 4.6302, 0.2974, 0.4103, 2.9711),
        "InF": (0.231418, 0.128133, 2.004903, 0.462968, 0.281526, -16.921515),
    },
}

LEAST_ZENITH_DEG = {"UMi": 50.0, "UMa": 80.0, "RMa": 90.0}
"""Step 4 of clause 7.9.4.2: a monostatic background has no ray from nearer the zenith."""


def aerial_reference_points(family: str, h: Tensor) -> Gammas:
    """Table 7.9.4.2-2 Part-2, for a radar on a drone at the height `h` in m."""
    if family == "UMi":
        distance = 0.0156 * h + 5.5399, 40.4517 / (h + 254.6318), 0.0140 * h + 15.1184
        height = 0.0123 * h + 11.9569, 17.8047 / (h - 0.2202), 0.0532 * h - 0.0120
    elif family == "UMa":
        distance = 0.83 + 0.00015 * h, 1 / (536.305 + 1.0279 * h), 13.824 + 0.03085 * h
        height = 0.9054 - 0.0001117 * h, 1 / (38.672 - 0.04658 * h), 25.4898 - 0.02398 * h
    else:
        distance = 4.423 + 0.001926 * h, 1 / (3.8467 + 0.6547 * h), 3.864 + 0.1538 * h
        height = 1.4231 + 0.00192 * h, 1 / (1.7157 - 0.00538 * h), 2.6541 - 0.003851 * h
    return *distance, *height

"""What the options of clause 7.6 need to know of each scenario."""

from typing import NamedTuple


class Blockers(NamedTuple):
    """Blockage model A: Tables 7.6.4.1-2 and 7.6.4.1-4.

    Attributes:
        azimuth_span_deg: the range of a blocker's width.
        zenith_span_deg: the range of its height.
        distance: from the user, in m.
        outdoor_correlation: the correlation distance in m, for a LOS or NLOS link.
        o2i_correlation: likewise for an O2I link.
    """

    azimuth_span_deg: tuple[float, float]
    zenith_span_deg: tuple[float, float]
    distance: float
    outdoor_correlation: float
    o2i_correlation: float


class OptionParameters(NamedTuple):
    """A scenario's parameters for the options. An option whose parameters are None refuses the scenario.

    Attributes:
        cluster_distance: Table 7.6.3.1-2, the correlation distances of clusters and rays in (LOS, NLOS, O2I), in m.
        los_distance: the same table's correlation distance of the LOS state, in m.
        excess_delay: Table 7.6.9-1, the mean and the standard deviation of lg(excess delay / 1 s), and its correlation
            distance in m.
        blockers: for `BlockageA`.
        near_field: Table 7.6.13-1, the number k1 of specular clusters and the Beta distribution's alpha and beta.
        visibility: Tables 7.6.14.1.2-1 and -2, the mean and the standard deviation of Pr_sns, then A, B, R and the
            variance of delta.
        cluster_counts: Table 7.6.15-1, the fewest and the most clusters in (LOS, NLOS, O2I).
    """

    cluster_distance: tuple[float, float, float] | None = None
    los_distance: float | None = None
    excess_delay: tuple[float, float, float] | None = None
    blockers: Blockers | None = None
    near_field: tuple[int, float, float] | None = None
    visibility: tuple[float, float, float, float, float, float] | None = None
    cluster_counts: tuple[tuple[int, int], tuple[int, int], tuple[int, int]] | None = None


_OUTDOOR_BLOCKERS = Blockers((5, 15), (5, 5), distance=10.0, outdoor_correlation=10.0, o2i_correlation=5.0)

BY_FAMILY = {
    "UMa": OptionParameters(
        cluster_distance=(40.0, 50.0, 15.0),
        los_distance=50.0,
        excess_delay=(-7.4, 0.2, 50.0),
        blockers=_OUTDOOR_BLOCKERS,
        near_field=(2, 1.93, 1.33),
        visibility=(0.56, 0.20, 0.15, 0.45, 33.0, 0.0015),
        cluster_counts=((10, 12), (15, 20), (10, 12)),
    ),
    "UMi": OptionParameters(
        cluster_distance=(12.0, 15.0, 15.0),
        los_distance=50.0,
        excess_delay=(-7.5, 0.5, 15.0),
        blockers=_OUTDOOR_BLOCKERS,
        near_field=(2, 1.53, 1.42),
        visibility=(0.49, 0.18, 0.12, 0.48, 50.0, 0.001),
        cluster_counts=((6, 12), (6, 19), (6, 12)),
    ),
    "RMa": OptionParameters(
        cluster_distance=(50.0, 60.0, 15.0),
        los_distance=60.0,
        excess_delay=(-8.33, 0.26, 50.0),
        blockers=_OUTDOOR_BLOCKERS,
        visibility=(0.14, 0.08, 0.16, 0.74, 60.0, 0.0016),
    ),
    "SMa": OptionParameters(
        cluster_distance=(40.0, 50.0, 15.0),
        los_distance=50.0,
        excess_delay=(-7.702, 0.4, 50.0),
        blockers=_OUTDOOR_BLOCKERS,
        visibility=(0.24, 0.07, 0.06, 0.56, 23.0, 0.0013),
    ),
    "InH": OptionParameters(
        cluster_distance=(10.0, 10.0, 10.0),
        los_distance=10.0,
        excess_delay=(-8.6, 0.1, 10.0),
        blockers=Blockers((15, 45), (5, 15), distance=2.0, outdoor_correlation=5.0, o2i_correlation=5.0),
        near_field=(4, 1.25, 1.27),
        visibility=(0.31, 0.08, 0.0, 0.6, 1.0, 0.0011),  # A is zero, so R has no effect.
        cluster_counts=((7, 15), (6, 19), (6, 19)),  # No link is O2I.
    ),
    # These are InF-SH's. `InF` adjusts the two distances that depend on its clutter and kind.
    "InF": OptionParameters(
        cluster_distance=(10.0, 10.0, 10.0),
        los_distance=5.0,
        excess_delay=(-7.5, 0.4, 11.0),
        near_field=(4, 1.38, 1.26),
        visibility=(0.32, 0.06, 0.0, 0.57, 1.0, 0.002),
    ),
}

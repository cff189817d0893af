"""The fast fading of drones: TR 36.777 Tables B.1.1-1, B.1.1-2, B.1.2-1 and B.1.2-2."""

from math import log10

from .schema import LSP_ORDER, Column

# Alternative 1, for (LOS, NLOS): K in dB, DS in s, and the azimuth and the zenith spreads of both ends in degrees.
DESIRED = {
    "RMa": ((20.0, 10e-9, 0.2, 0.1), (10.0, 30e-9, 0.5, 0.2)),
    "UMa": ((20.0, 10e-9, 0.5, 0.1), (10.0, 30e-9, 1.0, 0.3)),
}

# Alternative 2: (a, b, c, d), for a mean of a lg(hUT) + b and a standard deviation of c exp(d hUT).
BY_HEIGHT = {
    "RMa": {
        "los": {
            "k": (22.55, -4.72, 6.988, 0.01659),
            "ds": (0.0549, -8.0945, 1.1879, -0.0086),
            "asd": (-1.431, -0.89, 2.2056, 0.0008),
            "asa": (-2.214, -1.1645, 2.5622, -0.00251),
            "zsd": (0.8105, -0.9774, 0.7106, -0.0068),
            "zsa": (-0.2409, -0.1569, 0.7579, -0.0069),
        },
        "nlos": {
            "ds": (-1.3465, -7.0805, 1.5546, 0.0043),
            "asd": (-1.4633, 0.5212, 1.357, 0.0018),
            "asa": (-1.602, 1.439, 1.5316, -0.0056),
            "zsd": (-0.869, -1.2355, 1.5851, -0.0079),
            "zsa": (-1.097, 0.3287, 1.631, -0.0087),
        },
    },
    "UMa": {
        "los": {
            "k": (4.217, 5.787, 8.158, 0.0046),
            "ds": (-0.31, -6.845, 0.7294, 0.0014),
            "asd": (-0.0135, 1.345, 1.0188, -0.0001),
            "asa": (-2.4985, -1.602, 1.0389, 0.0085),
            "zsd": (-0.2975, -0.5798, 1.0757, 0.0059),
            "zsa": (-0.2895, 0.225, 0.9576, -0.0018),
        },
        "nlos": {
            "ds": (0.0965, -7.503, 0.9745, -0.0045),
            "asd": (1.17, -0.665, 1.2387, -0.0046),
            "asa": (-2.266, -2.666, 1.022, 0.009944),
            "zsd": (0.925, -2.725, 1.6421, -0.0092),
            "zsa": (-0.0005, -0.4695, 1.6237, -0.0076),
        },
    },
}

_OTHER_END = {"asd": "asa", "asa": "asd", "zsd": "zsa", "zsa": "zsd"}


def desired(k_db: float, ds: float, azimuth_deg: float, zenith_deg: float) -> Column:
    """The entries that make step 4 give alternative 1's values, with room for CDL-D's 13 clusters."""
    means = map(log10, (ds, azimuth_deg, azimuth_deg, zenith_deg, zenith_deg))
    column = {"k_mean_db": k_db, "k_std_db": 0.0, "num_clusters": 14.0}
    for name, mean in zip(LSP_ORDER[2:], means, strict=True):
        column |= {f"lg_{name}_mean": mean, f"lg_{name}_std": 0.0}
    return column


def with_ends_swapped(column: Column) -> Column:
    """A column with the angle spreads of the BS and the user interchanged. The cluster ZSD has no entry to take."""
    column = {"lg_zsd_mean": 0.0} | column
    return {
        name if name == "cluster_zsa_deg" else "_".join(_OTHER_END.get(part, part) for part in name.split("_")): value
        for name, value in column.items()
    }

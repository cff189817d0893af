"""Steps 4 to 7 of TR 38.901 clause 7.5 for one link, in float64 NumPy and degrees, from draws that are given.

It shares no code with the package.
"""

import numpy as np
from numpy import exp, log, sqrt

ALPHA = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()
C_PHI = {8: 1.018, 10: 1.090, 11: 1.123, 12: 1.146, 14: 1.190, 15: 1.211, 19: 1.273, 20: 1.289, 25: 1.358}
C_THETA = {8: 0.889, 10: 0.957, 11: 1.031, 12: 1.104, 14: 1.1072, 15: 1.1088, 19: 1.184, 20: 1.178, 25: 1.282}
C_THETA_36873 = {10: 0.9854, 11: 1.013, 12: 1.04, 15: 1.1088, 19: 1.1764, 20: 1.1918}
ORDER = ("sf", "k", "ds", "asd", "asa", "zsd", "zsa")


def step_4(xi, table, lg_zsd_mean, sf_std):
    """The large-scale parameters by name."""
    c = np.eye(7)
    for name, value in table.items():
        if name.startswith("corr_"):
            i, j = (ORDER.index(part) for part in name.split("_")[1:])
            c[i, j] = c[j, i] = value
    s = dict(zip(ORDER, np.linalg.cholesky(c) @ xi, strict=True))
    table = table | {"lg_zsd_mean": lg_zsd_mean}
    result = {"sf": sf_std * s["sf"], "k": table["k_mean_db"] + table["k_std_db"] * s["k"]}
    for name, limit in (("ds", np.inf), ("asd", 104), ("asa", 104), ("zsd", 52), ("zsa", 52)):
        result[name] = min(10 ** (table[f"lg_{name}_mean"] + table[f"lg_{name}_std"] * s[name]), limit)
    return result


def step_5(x, ds, r_tau, k=None):
    """(7.5-1) to (7.5-4): the delays for step 6, and those for step 11."""
    tau = -r_tau * ds * log(x)
    tau = np.sort(tau - tau.min())
    return tau, tau if k is None else tau / (0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3)


def step_6(tau, z, ds, r_tau, k=None):
    """(7.5-5) to (7.5-8): the powers for step 11, those for step 7, and which clusters stay."""
    p = exp(-tau * (r_tau - 1) / (r_tau * ds)) * 10 ** (-z / 10)
    p = p / p.sum()
    k_r = 0 if k is None else 10 ** (k / 10)
    return p, p / (k_r + 1) + (np.arange(len(p)) == 0) * k_r / (k_r + 1), 10 * np.log10(p / p.max()) >= -25


def step_7(p, x, normal, spread, centre, zenith, k=None, spec="38.901"):
    """(7.5-9) to (7.5-12) for an azimuth, or (7.5-14) to (7.5-17) for a zenith angle."""
    if zenith:
        c = (C_THETA_36873 if spec == "36.873" else C_THETA)[len(p)]
        if k is not None:
            c *= (1.35 + 0.0202 * k if spec == "36.873" else 1.3086 + 0.0339 * k) - 0.0077 * k**2 + 0.0002 * k**3
        primed = -spread * log(p / p.max()) / c
    else:
        c = C_PHI[len(p)] * (1 if k is None else 1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3)
        primed = 2 * (spread / 1.4) * sqrt(-log(p / p.max())) / c
    y = normal * spread / 7
    return x * primed + y + centre if k is None else (x * primed + y) - (x[0] * primed[0] + y[0] - centre)


def los_directions(bs, ut):
    """(AOD, AOA, ZOD, ZOA) of the direct path in degrees."""
    x, y, z = ut - bs
    d3d = sqrt(x * x + y * y + z * z)
    return np.degrees([np.arctan2(y, x), np.arctan2(-y, -x), np.arccos(z / d3d), np.arccos(-z / d3d)])


def assert_same_angles(radians, degrees, tolerance=1e-8):
    difference = np.angle(exp(1j * (np.asarray(radians) - np.radians(degrees))))
    np.testing.assert_allclose(difference, 0, atol=tolerance)

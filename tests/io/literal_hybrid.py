"""TR 38.901 clause 8.4, steps 3 to 13, for one link and one ray at a time.

It shares no code with the package. It is given step 4's parameters and the random numbers. Angles are in degrees.
"""

import numpy as np
from numpy import exp, log, pi, sqrt

from tests.reference.literal import unit

C = 3e8
C_PHI = {4: 0.779, 5: 0.860, 6: 0.921, 7: 0.973, 8: 1.018, 10: 1.090, 11: 1.123, 12: 1.146, 14: 1.190, 15: 1.211}
C_PHI |= {16: 1.226, 19: 1.273, 20: 1.289, 25: 1.358}
C_THETA = {6: 0.788, 7: 0.847, 8: 0.889, 10: 0.957, 11: 1.031, 12: 1.104, 14: 1.1072, 15: 1.1088, 16: 1.1276}
C_THETA |= {19: 1.184, 20: 1.178, 25: 1.282}
ANGLES = ("aod", "aoa", "zod", "zoa")


def listed(table, count):
    """The documented rule for a number of clusters that a table lacks."""
    count = min(max(count, min(table)), max(table))
    below, above = max(n for n in table if n <= count), min(n for n in table if n >= count)
    return table[below] + (table[above] - table[below]) * (count - below) / max(above - below, 1)


def clusters(paths, link, draws, p0):
    """Steps 3 to 8. `paths` are dicts with delay, power, xpr_db and the angles. `slot` finds a cluster's draws."""
    strongest = max(path["power"] for path in paths)
    rt = sorted((path for path in paths if path["power"] > strongest * 10**-2.5), key=lambda path: path["delay"])
    if not rt:
        return [], 0
    rt = [path | {"tau": path["delay"] - rt[0]["delay"], "slot": j} for j, path in enumerate(rt)]
    k, los, ds, r_tau, l_rc = link["k_db"], link["los"], link["ds"], link["r_tau"], link["num_clusters"]

    # Step 5
    mean_rt = sum(path["tau"] for path in rt) / len(rt)
    mu = max(r_tau * ds + len(rt) / (l_rc + 1) * (r_tau * ds - mean_rt), mean_rt)
    primed = [-mu * log(draws["delay"][n]) for n in range(l_rc + 1)]
    c_tau = 0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3 if los else 1
    rc = []
    for n, tau in enumerate(sorted(tau - min(primed) for tau in primed)):
        if n > 0 and not any(abs(tau / c_tau - path["tau"]) < mu * log(1 / (1 - p0)) for path in rt):
            rc.append({"tau": tau, "delay": rt[0]["delay"] + tau / c_tau, "n": n - 1, "slot": len(paths) + n - 1})

    # Step 6
    def v(cluster):
        z = link["zeta"] * draws["shadowing"][cluster["slot"]]
        return exp(-cluster["tau"] * (r_tau - 1) / (r_tau * ds)) * 10 ** (-z / 10)

    a, total = 10 ** (k / 10) if los else 0, sum(map(v, rt + rc))
    virtual_rt = [v(path) / total / (a + 1) + a / (a + 1) * (j == 0) for j, path in enumerate(rt)]
    for cluster in rc:
        cluster["power"] = sum(path["power"] for path in rt) / sum(virtual_rt) * v(cluster) / total / (a + 1)

    # Step 7
    most, count = max(cluster["power"] for cluster in rt + rc), len(rt) + len(rc)
    c_phi = listed(C_PHI, count) * (1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3 if los else 1)
    c_theta = listed(C_THETA, count) * (1.3086 + 0.0339 * k - 0.0077 * k**2 + 0.0002 * k**3 if los else 1)
    for i, name in enumerate(ANGLES):
        spread = link["spreads"][i]
        centre = np.angle(sum(path["power"] * exp(1j * np.radians(path[name])) for path in rt), deg=True)
        centre = 90 if name == "zoa" and link["indoor"] else centre + link["zod_offset"] * (name == "zod")
        for cluster in rc:
            depth = -log(cluster["power"] / most)
            offset = 2 * (spread / 1.4) * sqrt(depth) / c_phi if i < 2 else spread * depth / c_theta
            n = cluster["n"]
            cluster[name] = draws["sign"][i, n] * offset + draws["jitter"][i, n] * spread / 7 + centre

    return [cluster for cluster in rt + rc if cluster["power"] >= most * 10**-2.5], count  # Step 8


def response(merged, link, draws, bs_positions, frequencies, times):
    """Steps 9 to 13 for upright isotropic "vh" pairs: [bs position, bs pol, ut pol, time, frequency]."""
    h = np.zeros((len(bs_positions), 2, 2, len(times), len(frequencies)), complex)
    wavelength = C / link["carrier"]
    for cluster in merged:
        slot = cluster["slot"]
        direct = link["los"] and slot == 0
        ray_delays, shares = np.zeros(20), np.full(20, 1 / 20)
        if "ray_delay" in draws and not direct:  # K_B > 1
            primed = draws["ray_delay"][slot] * link["c_ds"]
            ray_delays, shares = np.sort(primed - primed.min()), np.zeros(20)
            for m in range(20):
                offsets = link["cluster_spreads"] * draws["offsets"][:, slot, m]
                terms = exp(-sqrt(2) * abs(offsets) / link["cluster_spreads"])
                shares[m] = exp(-ray_delays[m] / link["c_ds"]) * np.prod(terms)
            shares /= shares.sum()
        for m in range(1 if direct else 20):
            delay = cluster["delay"] + ray_delays[m]
            offsets = np.zeros(4) if direct else link["cluster_spreads"] * draws["offsets"][:, slot, m]
            aod, aoa, zod, zoa = (cluster[name] + offset for name, offset in zip(ANGLES, offsets, strict=True))
            zod, zoa = (360 - angle % 360 if angle % 360 > 180 else angle % 360 for angle in (zod, zoa))
            if direct:
                matrix = np.diag([1, -1]) * exp(-2j * pi * link["d3d"] / wavelength) * sqrt(cluster["power"])
            else:
                mean = link["xpr_mean"] if cluster.get("xpr_db") is None else cluster["xpr_db"]
                cross = sqrt(10 ** -((mean + link["xpr_std"] * draws["xpr"][slot, m]) / 10))
                phases = exp(1j * draws["phase"][:, slot, m]).reshape(2, 2)
                matrix = np.array([[1, cross], [cross, 1]]) * phases * sqrt(cluster["power"] * shares[m])
            matrix = matrix * 10 ** (-link["oxygen"] / 1000 * C * delay / 20)
            steering = exp(2j * pi * bs_positions @ unit(*np.radians([zod, aod])))
            shift = unit(*np.radians([zoa, aoa])) @ link["velocity"] / wavelength + cluster.get("doppler", 0)
            tones = np.outer(exp(2j * pi * shift * times), exp(-2j * pi * frequencies * delay))
            h += np.einsum("s,ub,tf->sbutf", steering, matrix, tones)
    return h

"""TR 38.901 clause 7.1 and (7.5-22) to (7.5-30), one link and one ray at a time, in float64 NumPy.

It shares no code with the package. From a drop it takes the random outcomes only: cluster delays and powers, K, and
each ray's angles, XPR and phases. Geometry, sub-clusters and the LOS ray are worked out here.
"""

import itertools

import numpy as np
from numpy import arccos, cos, exp, pi, sin, sqrt

C = 3e8
SUB_CLUSTERS = [[1, 2, 3, 4, 5, 6, 7, 8, 19, 20], [9, 10, 11, 12, 17, 18], [13, 14, 15, 16]]
SLANTS = {"v": [0], "h": [90], "vh": [0, 90], "cross": [45, -45]}


def unit(theta, phi):
    """(7.5-23)"""
    return np.array([sin(theta) * cos(phi), sin(theta) * sin(phi), cos(theta)])


def rotation(a, b, g):
    """(7.1-2)"""
    rz = np.array([[cos(a), -sin(a), 0], [sin(a), cos(a), 0], [0, 0, 1]])
    ry = np.array([[cos(b), 0, sin(b)], [0, 1, 0], [-sin(b), 0, cos(b)]])
    rx = np.array([[1, 0, 0], [0, cos(g), -sin(g)], [0, sin(g), cos(g)]])
    return rz @ ry @ rx


def to_local(a, b, g, theta, phi):
    """(7.1-7), (7.1-8) and (7.1-15)"""
    d = phi - a
    lean = sin(b) * cos(g) * cos(d) - sin(g) * sin(d)
    theta_local = arccos(np.clip(cos(b) * cos(g) * cos(theta) + lean * sin(theta), -1, 1))
    real = cos(b) * sin(theta) * cos(d) - sin(b) * cos(theta)
    imag = cos(b) * sin(g) * cos(theta) + (sin(b) * sin(g) * cos(d) + cos(g) * sin(d)) * sin(theta)
    psi = np.angle(
        sin(g) * cos(theta) * sin(d)
        + cos(g) * (cos(b) * sin(theta) - sin(b) * cos(theta) * cos(d))
        + 1j * (sin(g) * cos(d) + sin(b) * cos(g) * sin(d))
    )
    return theta_local, np.angle(real + 1j * imag), psi


def sector_power(theta, phi):
    """Table 7.3-1"""
    vertical = -min(12 * ((np.degrees(theta) - 90) / 65) ** 2, 30)
    horizontal = -min(12 * (np.degrees(phi) / 65) ** 2, 30)
    return 10 ** ((8 - min(-(vertical + horizontal), 30)) / 10)


class Antenna:
    """Element positions in wavelengths and weights [port location, element]; polarisation is the fastest port axis."""

    def __init__(self, positions, polarization="v", sector=False, model=2, weights=None):
        self.positions = np.array(positions, float)
        self.slants = np.radians(SLANTS[polarization])
        self.sector, self.model = sector, model
        self.weights = np.eye(len(self.positions)) if weights is None else np.array(weights)

    @classmethod
    def panel(cls, rows, cols, polarization="v", *, panels=(1, 1), gap=(0, 0), ports=None, tilt_deg=0, **options):
        """Figure 7.3-1 at half-wavelength spacing, with the weights (7.3-1) referred to each sub-array's centre."""
        ports = ports or (rows, cols)
        tall, wide = rows // ports[0], cols // ports[1]
        cells = list(itertools.product(range(panels[0]), range(panels[1]), range(rows), range(cols)))
        positions = np.array([[0, gn * gap[1] + n / 2, gm * gap[0] + m / 2] for gm, gn, m, n in cells])
        weights = np.zeros((*panels, *ports, len(cells)), complex)
        for index, (gm, gn, m, n) in enumerate(cells):
            phase = -2 * pi * (m % tall - (tall - 1) / 2) * 0.5 * cos(np.radians(90 + tilt_deg))
            weights[gm, gn, m // tall, n // wide, index] = exp(1j * phase) / sqrt(tall * wide)
        return cls(positions - positions.mean(0), polarization, weights=weights.reshape(-1, len(cells)), **options)

    def field(self, orientation, theta, phi):
        """(7.3-3) to (7.3-5) and (7.1-11): [polarisation, 2]."""
        t, p, psi = to_local(*orientation, theta, phi)
        amplitude = sqrt(sector_power(t, p)) if self.sector else 1.0
        fields = []
        for zeta in self.slants:
            if self.model == 1:
                norm = sqrt(1 - (cos(zeta) * cos(t) - sin(zeta) * sin(p) * sin(t)) ** 2)
                local = np.array([cos(zeta) * sin(t) + sin(zeta) * sin(p) * cos(t), sin(zeta) * cos(p)]) / norm
            else:
                local = np.array([cos(zeta), sin(zeta)])
            fields.append(np.array([[cos(psi), -sin(psi)], [sin(psi), cos(psi)]]) @ local * amplitude)
        return np.array(fields)

    def ports(self, orientation, theta, phi, element_terms=None):
        """The field of each port with its location phase, [port, 2]. `element_terms` replaces the plane wave."""
        if element_terms is None:
            element_terms = exp(2j * pi * self.positions @ rotation(*orientation).T @ unit(theta, phi))
        return np.kron((self.weights @ element_terms)[:, None], self.field(orientation, theta, phi))


def numbers(tensor):
    return tensor.detach().double().numpy()


def impulse_response(drop, link, bs, ut, times, cluster_ds, random_los_phase=False):
    """A list of (delay, gains [ut port, bs port, time]) for the downlink of `link` = (sample, bs, ut)."""
    sample, s, u = link
    topology, rays = drop.topology, drop.rays
    wavelength = C / float(drop.carrier_frequency[sample])
    bs_turn, ut_turn = numbers(topology.bs_orientation[sample, s]), numbers(topology.ut_orientation[sample, u])
    velocity = numbers(topology.ut_velocity[sample, u])
    delays, powers = numbers(drop.clusters.delay[link]), numbers(drop.clusters.power[link])
    angles, phases, xpr_db = numbers(rays.angles[link]), numbers(rays.phase[link]), numbers(rays.xpr_db[link])
    used = numbers(rays.power[link]) > 0

    def term(aod, aoa, zod, zoa, matrix):
        coupled = ut.ports(ut_turn, zoa, aoa) @ matrix @ bs.ports(bs_turn, zod, aod).T
        return coupled[..., None] * exp(2j * pi * (unit(zoa, aoa) @ velocity) / wavelength * times)

    def ray(n, m):
        """(7.5-28)"""
        (path,) = [p for p in range(1, len(used)) if rays.cluster[link][p] == n and used[p, m - 1]]
        leak = sqrt(1 / 10 ** (xpr_db[path, m - 1] / 10))
        matrix = np.array([[1, leak], [leak, 1]]) * exp(1j * phases[path, m - 1])
        return sqrt(powers[n] / 20) * term(*angles[path, m - 1], matrix)

    strongest = np.argsort(-powers)[:2]
    taps = []
    for n in np.flatnonzero(powers):
        if n in strongest:  # (7.5-26), (7.5-27)
            for offset, members in zip((0, 1.28, 2.56), SUB_CLUSTERS, strict=True):
                taps.append((delays[n] + offset * cluster_ds, sum(ray(n, m) for m in members)))
        else:  # (7.5-22)
            taps.append((delays[n], sum(ray(n, m) for m in range(1, 21))))
    if not drop.los[link] or topology.indoor[sample, u]:
        return taps

    x, y, z = numbers(topology.ut_position[sample, u]) - numbers(topology.bs_position[sample, s])
    distance = sqrt(x * x + y * y + z * z)
    phase = phases[0, 0, 0, 0] if random_los_phase else -2 * pi * distance / wavelength
    matrix = np.diag([1, -1]) * exp(1j * phase)
    direct = term(np.arctan2(y, x), np.arctan2(-y, -x), arccos(z / distance), arccos(-z / distance), matrix)  # (7.5-29)
    k = 10 ** (float(drop.lsp.k_db[link]) / 10)
    return [(delay, gains * sqrt(1 / (k + 1))) for delay, gains in taps] + [(delays[0], direct * sqrt(k / (k + 1)))]


def frequency_response(taps, frequencies):
    """[ut port, bs port, time, frequency]"""
    return sum(gains[..., None] * exp(-2j * pi * frequencies * delay) for delay, gains in taps)

"""Clauses 7.9.2.1 and 7.9.4.1 written out path by path in NumPy, with the numbers of the package tr3gpp."""

import csv
import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest

C = 3e8
TABLE = {"uav-large": 2, "human-directional": 3, "vehicle": 4, "vehicle-multipoint": 5, "agv": 6, "agv-multipoint": 7}
K1_K2 = {"uav": (6.05, 1.33), "human": (0.5714, 0.1), "vehicle": (6, 1.65), "agv": (12, 1.45)}
POINTS = ("Front", "Left", "Back", "Right", "Roof")


def rows(number):
    if (found := importlib.util.find_spec("tr3gpp")) is None:
        pytest.skip("needs tr3gpp")
    (path,) = Path(found.origin).parent.glob(f"data/TR-38.901/v19*/*/tables/table-{number}.csv")
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


class Scatterer:
    """Clause 7.9.2 for one kind of target."""

    def __init__(self, kind):
        family = kind.partition("-")[0]
        self.faces = rows(f"7.9.2.1-{TABLE[kind]}") if kind in TABLE else []
        first = self.faces[0] if self.faces else rows("7.9.2.1-1")[family == "human"]
        self.mean_db, self.std_db = float(first["lg_sigma_m_dbsm"]), float(first["sigma_sigmaS_db"])
        (xpr,) = [row for row in rows("7.9.2.2-1") if row["target"].lower() == family]
        self.xpr = float(xpr["mu_xpr_db"]), float(xpr["sigma_xpr_db"])
        self.k, self.multipoint = K1_K2[family], kind.endswith("multipoint")

    def sigma_md_db(self, incident, scattered, point=0):
        beta = np.arccos(np.clip(incident @ scattered, -1, 1))
        if not self.faces:
            return self.mean_db - 3 * np.sin(beta / 2)  # (7.9.2-2)
        x, y, z = (incident + scattered) / np.linalg.norm(incident + scattered)
        theta, phi = np.degrees(np.arccos(z)), np.degrees(np.arctan2(y, x))

        def within(text, angle):
            low, high = map(float, re.findall(r"-?\d+", text))
            return (angle - low) % 360 < high - low

        (face,) = [
            row
            for row in self.faces
            if (
                row["scattering_point"] == POINTS[point]
                if self.multipoint
                else within(row["range_theta_deg"], theta) and within(row["range_phi_deg"], phi)
            )
        ]
        g_max, sigma_max = float(face["g_max"]), float(face["sigma_max"])
        vertical = -min(12 * ((theta - float(face["theta_center_deg"])) / float(face["theta_3db_deg"])) ** 2, sigma_max)
        horizontal = 0
        if face["scattering_point"] not in ("Roof", "Bottom"):
            off = (phi - float(face["phi_center_deg"]) + 180) % 360 - 180
            horizontal = -min(12 * (off / float(face["phi_3db_deg"])) ** 2, sigma_max)
        k1, k2 = self.k
        lobe = g_max - min(-(vertical + horizontal), sigma_max) - k1 * np.sin(k2 * beta / 2)
        return max(lobe + 5 * np.log10(np.cos(beta / 2)), g_max - sigma_max)  # (7.9.2-3)


def unit(zenith, azimuth):
    return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def rotation(alpha, beta, gamma):
    """(7.1-2)."""
    c, s = np.cos, np.sin
    about_z = np.array([[c(alpha), -s(alpha), 0], [s(alpha), c(alpha), 0], [0, 0, 1]])
    about_y = np.array([[c(beta), 0, s(beta)], [0, 1, 0], [-s(beta), 0, c(beta)]])
    return about_z @ about_y @ np.array([[1, 0, 0], [0, c(gamma), -s(gamma)], [0, s(gamma), c(gamma)]])


def rays_of(drop, point):
    """The LOS ray, or None, and the NLOS rays of clause 7.5's link from a BS to a scattering point."""
    rays = drop.rays._map(lambda value: value[0, 0, point])
    magnitude, phase, angles, delay = (value.numpy() for value in (rays.magnitude, rays.phase, rays.angles, rays.delay))
    found = [[], []]
    for path, ray in zip(*np.nonzero(magnitude[..., 0, 0]), strict=True):
        (aod, aoa, zod, zoa), amplitude = angles[path, ray], magnitude[path, ray, 0, 0]
        found[int(path > 0)].append(
            {
                "power": amplitude**2,
                "cpm": magnitude[path, ray] / amplitude * np.exp(1j * phase[path, ray]),
                "delay": delay[path],
                "at_station": unit(zod, aod),
                "at_point": unit(zoa, aoa),
            }
        )
    return next(iter(found[0]), None), found[1]


def target_channel(scatterer, scene, drops, point, draws, carrier, frequencies, times):
    """Steps 9 to 15 with option 2, for one scattering point: the 2 x 2 response [rx, tx, time, frequency].

    Each end has an isotropic antenna for theta and one for phi, a wavelength above its centre. `draws` has, by the
    number of the path, what steps 9 to 13 draw. Paths are numbered LOS to LOS, LOS to each ray, each ray to LOS, and
    then the pairs, with room for 400 rays in each link.
    """
    wavelength, monostatic = C / carrier, len(drops) == 1
    (tx_los, tx_rays), (rx_los, rx_rays) = rays_of(drops[0], point), rays_of(drops[-1], point)
    paths = {}
    if tx_los and rx_los:
        paths[0] = tx_los, rx_los
    if tx_los:
        paths |= {1 + m: (tx_los, ray) for m, ray in enumerate(rx_rays)}
    if rx_los:
        paths |= {401 + m: (ray, rx_los) for m, ray in enumerate(tx_rays)}
    rx_order = np.argsort(draws["order"][0][: len(rx_rays)], kind="stable")
    tx_order = range(len(tx_rays)) if monostatic else np.argsort(draws["order"][1][: len(tx_rays)], kind="stable")
    paths |= {801 + n: (tx_rays[a], rx_rays[b]) for n, (a, b) in enumerate(zip(tx_order, rx_order, strict=False))}

    to_local, power = rotation(*scene["target_orientation"]).T, {}
    mu = -np.log(10) / 20 * scatterer.std_db**2  # (7.9.2-1)
    for n, (tx, rx) in paths.items():
        sigma_md_db = scatterer.sigma_md_db(to_local @ tx["at_point"], to_local @ rx["at_point"], point)
        sigma_s = min(10 ** ((mu + scatterer.std_db * draws["rcs"][n]) / 10), 10 ** ((mu + 3 * scatterer.std_db) / 10))
        power[n] = 10 ** ((sigma_md_db - scatterer.mean_db) / 10) * sigma_s * rx["power"] * tx["power"]  # (7.9.4-1)
    least = max(value for n, value in power.items() if n) * 10 ** (-40 / 10)

    response, matrices = 0, {}
    for n, (tx, rx) in paths.items():
        kappa = 10 ** ((scatterer.xpr[0] + scatterer.xpr[1] * draws["xpr"][n]) / 10)  # (7.9.4-3)
        cpm = np.exp(1j * draws["phase"][:, :, n]) * np.array([[1, kappa**-0.5], [kappa**-0.5, 1]])  # (7.9.4-6)
        if monostatic:
            if tx["delay"] == rx["delay"] and (tx["at_point"] == rx["at_point"]).all():
                cpm[1, 0] = cpm[0, 1]
            there, back = (tuple(ray["at_point"]) for ray in (tx, rx))
            cpm = matrices[there, back] = matrices[back, there].T if (back, there) in matrices else cpm
        if n and power[n] < least:
            continue
        d = rx["cpm"].T @ cpm @ tx["cpm"]
        h = np.sqrt(power[n]) * d / np.sqrt((abs(d[0, 0]) ** 2 + abs(d[1, 1]) ** 2) / 2)  # (7.9.4-4)
        h = h * np.exp(2j * np.pi * (rx["at_station"][2] + tx["at_station"][2]))
        doppler = rx["at_station"] @ scene["rx_velocity"] + tx["at_station"] @ scene["tx_velocity"]
        doppler = (doppler + (rx["at_point"] + tx["at_point"]) @ scene["target_velocity"]) / wavelength  # (7.9.4-5)
        turns = doppler * times[:, None] - (tx["delay"] + rx["delay"]) * frequencies  # (7.9.4-2)
        response = response + h[..., None, None] * np.exp(2j * np.pi * turns)
    loss_db = -sum(float(drop.gain_db[0, 0, point]) for drop in (drops[0], drops[-1]))
    return 10 ** (-loss_db / 20) * np.sqrt(4 * np.pi * 10 ** (scatterer.mean_db / 10) / wavelength**2) * response

"""Small files in other tools' formats, written from closed forms."""

import json
import math

import numpy as np
import pytest
import torch

from tests.helpers import SHARED

FILES = SHARED / "files"
needs_files = pytest.mark.skipif(not FILES.is_dir(), reason="needs ../shared/files")
VOLTS = math.sqrt(2 * 376.730313668 / (4 * math.pi))
"""The peak far field of an isotropic antenna that radiates 1 W."""


def saved(folder, text, name="file.txt", encoding="utf-8"):
    (path := folder / name).write_bytes(text.encode(encoding))
    return path


def directions(theta, phi):
    """The radial, theta and phi unit vectors, each [..., 3]."""
    theta, phi = np.broadcast_arrays(theta, phi)
    return (
        np.stack((np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)), -1),
        np.stack((np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)), -1),
        np.stack((-np.sin(phi), np.cos(phi), 0 * phi), -1),
    )


def huygens(theta, phi, ahead=(0, 0, 1), along=(0, 1, 0), place=(0, 0, 0)):
    """(F_theta, F_phi) of crossed electric and magnetic dipoles at `place`. Their directivity is 3 towards `ahead`."""
    radial, *across = directions(theta, phi)
    vector = np.array(along) - np.cross(radial, np.cross(ahead, along))
    phase = np.exp(2j * math.pi * radial @ np.array(place, float))
    return np.stack([(vector * unit).sum(-1) * phase * math.sqrt(3) / 2 for unit in across])


def field_of(element, theta, phi):
    result = element.double()(torch.as_tensor(theta, dtype=torch.float64), torch.as_tensor(phi, dtype=torch.float64))
    return torch.stack(result).numpy() if isinstance(result, tuple) else result.numpy()


def gain_dbi(element, zenith_deg, azimuth_deg):
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    power = abs(field_of(element, zenith.copy(), azimuth.copy())) ** 2
    return 10 * np.log10(power if element.azimuth_field is None else power.sum(0))


def _rows(*columns):
    return "".join(
        " ".join(f"{value:.7e}" for value in row) + "\n" for row in zip(*map(np.ravel, columns), strict=True)
    )


def _volts(theta, phi, **source):
    field = huygens(np.radians(theta), np.radians(phi), **source) * VOLTS
    return field[0].real, field[0].imag, field[1].real, field[1].imag


def planet(tilt=6, pan=0, gain="15.5 dBd", step=1, floor=0.0):
    """Parabolic cuts, 65 and 10 degrees wide, down to 30 dB. `pan` counts clockwise."""
    text = f"NAME Panel 65° B\nFREQUENCY 1710-1880\nGAIN {gain}\nELECTRICAL_TILT {tilt}\n"
    angles = np.arange(0, 360, step)
    for name, centre, width in (("HORIZONTAL", pan, 65), ("VERTICAL", tilt, 10)):
        loss = np.minimum(12 * (((angles - centre + 180) % 360 - 180) / width) ** 2, 30) + floor
        text += f"{name} {len(angles)}\n" + "".join(f"{a:.1f} {b:.3f}\n" for a, b in zip(angles, loss, strict=True))
    return text


def cst(step=30, frequencies=(3.5e9,), stimulated=2.0, **source):
    """A source that radiates 1 W at the first frequency, 4 W at the second and so on."""
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n// Data Type\nFarfield\n"
    text += f"// #Frequencies\n{len(frequencies)}\n"
    text += "// Position\n0 0 0.02\n// zAxis\n0 0 1\n// xAxis\n1 0 0\n// Powers, Frequency\n"
    text += "".join(f"1.0\n1.5\n{stimulated}\n{frequency:e}\n\n" for frequency in frequencies)
    phi, theta = np.meshgrid(np.arange(0, 361, step), np.arange(0, 181, step), indexing="ij")
    for number in range(1, len(frequencies) + 1):
        text += f"// >> Total #phi samples, total #theta samples\n{len(phi)} {phi.shape[1]}\n// >> Phi, Theta, ...\n"
        text += _rows(phi, theta, *(part * number for part in _volts(theta, phi, **source)))
    return text


def hfss(thetas=(0, 180, 7), phis=(0, 360, 13), labels="Frequencies 1\nFrequency 3.5e+09\n", **source):
    theta, phi = np.meshgrid(np.linspace(*thetas), np.linspace(*phis), indexing="ij")
    ranges = "".join(" ".join(map(str, limits)) + "\n" for limits in (thetas, phis))
    return ranges + labels + _rows(*_volts(theta, phi, **source))


def qdant(step=30, extra=""):
    """Two sources that face +x, half a wavelength apart along y. The first is vertical and the second horizontal."""
    elevation, azimuth = np.arange(-90, 91, step), np.arange(-180, 181, step)
    text = (
        '<?xml version="1.0"?>\n<qdant xmlns="http://www.quadriga-channel-model.de">\n<arrayant id="1">\n'
        "<CenterFrequency>2997924580</CenterFrequency>\n<NoElements>2</NoElements>\n"
        f"<ElementPosition>0,-0.025,0 0,0.025,0</ElementPosition>\n{extra}"
        f"<ElevationGrid>{' '.join(map(str, elevation))}</ElevationGrid>\n"
        f"<AzimuthGrid>{' '.join(map(str, azimuth))}</AzimuthGrid>\n"
    )
    for element, along in enumerate(((0, 0, 1), (0, 1, 0)), 1):
        field = huygens(np.radians(90 - elevation)[:, None], np.radians(azimuth), (1, 0, 0), along)
        for name, values in zip(("Etheta", "Ephi"), field, strict=True):
            with np.errstate(divide="ignore"):
                parts = {"Mag": 20 * np.log10(abs(values.round(12))), "Phase": np.angle(values, deg=True)}
            for part, table in parts.items():
                text += f'<{name}{part} el="{element}">\n{_rows(*table.T)}</{name}{part}>\n'
    return text + "</arrayant>\n</qdant>\n"


def sumo(times=(0, 1, 2, 3)):
    """In map coordinates, a car that drives north at 10 m/s, and a person who walks west from 1 s to 2 s."""
    text = '<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n'
    for time in times:
        text += f'<timestep time="{time:.2f}">\n'
        text += f'<vehicle id="car" x="691000.25" y="{5335000.1 + 10 * time:.2f}" angle="0.00" speed="10.00"/>\n'
        if 1 <= time <= 2:
            text += f'<person id="walker" x="{691020 - 1.5 * time:.2f}" y="5335010" z="2.0" angle="270" slope="10"/>\n'
        text += "</timestep>\n"
    return text + "</fcd-export>\n"


def deepmimo(folder, users=4, paths=(3,), save=lambda name, key, values: np.savez(f"{name}.npz", **{key: values})):
    """A scenario with a BS for each number of `paths`. User 1 has no path, and user 2 one. Returns the matrices."""
    sets = {"txrx_set_0": {"id": 0, "is_tx": True}, "txrx_set_1": {"id": 1, "is_tx": False}}
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 140e9}, "txrx_sets": sets}, indent=1))
    generator, result = np.random.default_rng(0), []
    ranges = {"power": (-110, -80), "phase": (-180, 180), "delay": (1e-7, 9e-7), "inter": (0, 2)}
    ranges |= {"aod_az": (-180, 180), "aoa_az": (-180, 180), "aod_el": (0, 180), "aoa_el": (0, 180)}
    for bs, count in enumerate(paths):
        matrices = {key: generator.uniform(*ends, (users, count)).astype(np.float32) for key, ends in ranges.items()}
        matrices["inter"] = np.floor(matrices["inter"])
        for values in matrices.values():
            values[1], values[2, 1:] = np.nan, np.nan
        matrices["rx_pos"] = np.array([691000, 5335000, -3]) + np.arange(users)[:, None] * [0.1, 0, 0]
        matrices["tx_pos"] = np.array([[690900.0, 5335000 + bs, 20]])
        for key, values in matrices.items():
            save(folder / f"{key}_t000_tx{bs:03}_r001", key, values)
        result.append(matrices)
    return result

"""The handheld array against a literal reading of clause 7.3."""

import cmath
import math
from math import cos, sin

import pytest
import torch

import torchchan as tc
from tests.helpers import relative_error, seeded

# Figure 7.3-3, in cm.
PLACES = {1: (-7.5, -3.5), 2: (0, -3.5), 3: (7.5, -3.5), 4: (7.5, 0), 5: (7.5, 3.5), 6: (0, 3.5), 7: (-7.5, 3.5)}
PLACES[8] = (-7.5, 0)


def turned(pattern, alpha, beta, gamma):
    """(7.1-7), (7.1-8) and (7.3-6) to (7.3-8)."""

    def field(theta, phi):
        a = phi - alpha
        up = cos(beta) * cos(gamma) * cos(theta)
        lean = sin(beta) * cos(gamma) * cos(a) - sin(gamma) * sin(a)
        ahead = cos(beta) * sin(theta) * cos(a) - sin(beta) * cos(theta)
        left = cos(beta) * sin(gamma) * cos(theta) + (sin(beta) * sin(gamma) * cos(a) + cos(gamma) * sin(a)) * sin(
            theta
        )
        first, second = pattern(math.acos(up + lean * sin(theta)), math.atan2(left, ahead))
        psi = math.atan2(
            sin(beta) * cos(gamma) * sin(a) + sin(gamma) * cos(a),
            cos(beta) * cos(gamma) * sin(theta) - lean * cos(theta),
        )
        return cos(psi) * first - sin(psi) * second, sin(psi) * first + cos(psi) * second

    return field


def port(location, slant_deg, second, wavelength_cm):
    x, y = PLACES[location]

    def reference(theta, phi):
        vertical = min(12 * ((math.degrees(theta) - 90) / 125) ** 2, 22.5)
        horizontal = min(12 * (math.degrees(phi) / 125) ** 2, 22.5)
        amplitude = 10 ** ((5.3 - min(vertical + horizontal, 22.5)) / 20)
        return (0, amplitude) if second else (amplitude, 0)

    def field(theta, phi):
        phase = cmath.exp(2j * math.pi * sin(theta) * (x * cos(phi) + y * sin(phi)) / wavelength_cm)
        return [phase * part for part in turned(reference, math.atan2(y, x), 0, math.radians(slant_deg))(theta, phi)]

    return field


@pytest.mark.parametrize(("polarization", "slant", "count"), [("single", -90, 1), ("dual", -45, 2)])
def test_fields(polarization, slant, count):
    array = tc.HandheldArray(7.5e9, range(1, 9), polarization).double()
    zenith, azimuth = torch.rand(2, 12, dtype=torch.float64, generator=seeded()) * torch.tensor([[3], [6]])
    orientation = (2.0, 0.8, -0.3)
    ports = [turned(port(n, slant, second, 4), *orientation) for n in range(1, 9) for second in range(count)]
    expected = [[field(*angles) for field in ports] for angles in zip(zenith.tolist(), azimuth.tolist(), strict=True)]
    fields = array(zenith, azimuth, torch.tensor(orientation, dtype=torch.float64))
    assert relative_error(fields, torch.tensor(expected, dtype=torch.complex128)) < 1e-7
    assert array.locations == tuple(n for n in range(1, 9) for _ in range(count))


def test_one_pattern_is_polarised_along_the_edge():
    field = tc.HandheldArray(7e9, [6], loss_db=[2.0])(torch.tensor(math.pi / 2), torch.tensor(math.pi / 2))
    assert field.abs().flatten().tolist() == pytest.approx([0, 10 ** (3.3 / 20)], abs=1e-5)


def test_the_layer_applies_those_fields():
    array, angles = tc.HandheldArray(7e9, polarization="dual"), torch.tensor([0.0, 2.0, math.pi / 2, 1.0])
    sampler = tc.PathSampler([[1.0]], [[0.0]], 7e9, angles=angles.view(1, 1, 4))
    h = tc.ChannelLayer(sampler, bs_array=tc.PanelArray(), ut_array=array, power="absolute").response(sampler.drop())
    assert relative_error(h[0, 0, 0, 0, :, 0, 0], array(angles[3], angles[1])[:, 0]) < 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locations": [0]}, "1 to 8"),
        ({"locations": [1, 1]}, "repeats"),
        ({"size": (15, 7)}, "Did you mean 15e-2"),
        ({"loss_db": [1.0]}, r"\[4\]"),
        ({"polarization": "cross"}, "dual"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tc.HandheldArray(7e9, **options)


def test_near_field_counts_the_antennas_places_once():
    sampler = tc.ChannelSampler(tc.UMa(7e9), tc.SingleSector(los=True, indoor_share=0), options=[tc.NearField()])
    layer = tc.ChannelLayer(sampler, ut_array=tc.HandheldArray(7e9))
    drop = sampler(3, generator=seeded())
    plane = drop.replace(rays=drop.rays.replace(source_distance=None))
    assert relative_error(layer.response(drop), layer.response(plane)) < 1e-4

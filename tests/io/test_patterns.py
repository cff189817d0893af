"""Antenna files against closed forms, and real ones against their makers' figures."""

import math
import re

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.io import files
from tests.io.files import FILES, field_of, gain_dbi, huygens, needs_files, saved
from torchchan import io

THETA, PHI = np.random.default_rng(0).uniform([[0], [-math.pi]], [[math.pi], [math.pi]], (2, 2000))
FACING = {"ahead": (1, 0, 0), "along": (0, 0, 1)}


@pytest.mark.parametrize(("tilt", "pan", "step"), [(6, 0, 1), (-3, 0, 0.5), (4, 30, 1)])
def test_planet_cuts_give_the_pattern_that_they_were_cut_from(tmp_path, tilt, pan, step):
    path = saved(tmp_path, files.planet(tilt, pan, step=step))
    down, left = np.meshgrid(np.arange(-40, 41.0), np.arange(-55, 56.0))
    expected = 17.65 - np.minimum(12 * ((down - tilt) / 10) ** 2 + 12 * ((left + pan) / 65) ** 2, 30)
    assert abs(gain_dbi(io.read_pattern(path), 90 + down, left) - expected).max() < 0.005
    assert abs(gain_dbi(io.read_pattern(path, clockwise=False), 90 + down, -left) - expected).max() < 0.005


@pytest.mark.parametrize(("gain", "dbi"), [("15.5", 17.65), ("15,5 DBI", 15.5), ("(dBi) 15.5", 15.5), ("-2dBd", 0.15)])
def test_planet_gain_and_a_loss_that_both_cuts_share(tmp_path, gain, dbi):
    element = io.read_pattern(saved(tmp_path, files.planet(0, gain=gain, floor=3)))
    assert gain_dbi(element, 90, 0) == pytest.approx(dbi - 3, abs=1e-4)


def test_planet_losses_may_be_negative_gains(tmp_path):
    text = re.sub(r"(?m)^([\d.]+) ", r"\1 -", files.planet())
    assert gain_dbi(io.read_pattern(saved(tmp_path, text)), 101, 0) == pytest.approx(17.65 - 3, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        lambda **source: files.cst(10, stimulated=1, **source),
        lambda **source: files.cst(10, stimulated=-1, **source),
        lambda **source: files.hfss((0, 180, 19), (-180, 180, 37), **source),
        lambda **source: files.hfss((-180, 180, 37), (0, 170, 18), labels="", **source),
    ],
)
def test_a_solver_s_field_is_turned_and_keeps_its_level_between_samples(tmp_path, text):
    path = saved(tmp_path, text(place=(1.5, 0.5, -0.3)))  # The phase turns by up to 100 degrees a sample.
    expected = huygens(THETA, PHI, **FACING, place=(-0.3, 1.5, 0.5))
    assert abs(field_of(io.read_pattern(path, boresight="+z"), THETA, PHI) - expected).max() < 4e-3


def test_up_chooses_the_polarisation(tmp_path):
    path = saved(tmp_path, files.cst(10, stimulated=1, ahead=(0, -1, 0), along=(1, 0, 0)))
    for up, along in (("x", (0, 0, 1)), ("-X", (0, 0, -1)), (None, (0, 1, 0))):
        element = io.read_pattern(path, boresight="-y", up=up)
        assert abs(field_of(element, THETA, PHI) - huygens(THETA, PHI, (1, 0, 0), along)).max() < 4e-3


def test_frequencies_and_powers(tmp_path):
    path = saved(tmp_path, files.cst(frequencies=(2e9, 3.5e9), **FACING))
    for options, gain in (
        ({"frequency": 2e9}, 1.5),
        ({"frequency": 3.6e9}, 6),
        ({"frequency": 2e9, "input_power": 3}, 1),
    ):
        assert gain_dbi(io.read_pattern(path, **options), 90, 0) == pytest.approx(10 * math.log10(gain), abs=1e-4)
    for frequency in (None, 28e9):
        with pytest.raises(io.FileFormatError, match=r"2e9, 3\.5e9 Hz"):
            io.read_pattern(path, frequency=frequency)


def test_warnings_of_another_boresight_and_of_half_a_sphere(tmp_path):
    with pytest.warns(UserWarning, match=r"boresight='\+z'"):
        io.read_pattern(saved(tmp_path, files.hfss()))
    with pytest.warns(tc.ValidityWarning, match="0 to 90 degrees"):
        element = io.read_pattern(saved(tmp_path, files.hfss((0, 90, 4))), boresight="z", input_power=1)
    assert abs(field_of(element, [math.pi / 2] * 2, [0, 2.0])[0]).tolist() == pytest.approx([3**0.5, 0], abs=1e-3)


@pytest.mark.parametrize("new_names", [False, True])
def test_qdant_has_a_pattern_per_element_and_a_coupling(tmp_path, new_names):
    text = files.qdant(10, "<CouplingAbs>1,0 0.6,0.8 0,1</CouplingAbs><CouplingPhase>0,0 0,90 0,0</CouplingPhase>\n")
    if new_names:
        renamed = {"CenterFrequency": "center_freq", "NoElements": "n_elements", "ElementPosition": "element_pos"}
        for old, new in (renamed | {"Coupling": "port_weights_", "Etheta": "e_theta_", "Grid": "_grid"}).items():
            text = text.replace(old, new)
    path = saved(tmp_path, text)
    first, second = (
        huygens(THETA, PHI, **FACING, place=(0, -0.25, 0)),
        huygens(THETA, PHI, (1, 0, 0), place=(0, 0.25, 0)),
    )
    ports = io.read_array(path).double()(torch.tensor(THETA), torch.tensor(PHI)).permute(1, 2, 0).numpy()
    assert abs(ports - np.stack((first, 0.6 * first + 0.8j * second, second))).max() < 2e-3
    assert abs(field_of(io.read_pattern(path, element=1), THETA, PHI) - huygens(THETA, PHI, (1, 0, 0))).max() < 2e-3
    assert io.read_array(path, carrier_frequency=2 * 2997924580).positions[:, 1].tolist() == pytest.approx([-0.5, 0.5])


def _line(text, number, new):
    lines = text.split("\n")
    lines[number - 1] = new
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (files.planet().rsplit("\n", 100)[0], "line 627: the vertical cut has 261 rows.*cut short"),
        (files.planet().split("VERTICAL")[0], "line 365: .* without a VERTICAL"),
        (files.planet(gain="15 dB"), "line 3: the unit .* ambiguous"),
        (files.planet(gain="high"), "line 3: expected one gain"),
        (_line(files.planet(), 3, ""), "without a GAIN"),
        (_line(files.planet(), 9, "3 n/a"), "line 9: expected 2 finite numbers"),
        (_line(files.planet(), 9, "3,0,5"), "line 9: expected 2 finite numbers"),
        (_line(files.planet(), 9, "2 0.1"), "line 9: the angle 2 comes twice"),
        (_line(files.planet(), 9, "3 -8"), "line 9: values of both signs"),
        (files.planet() * 2, "line 731: this is a second horizontal cut"),
        (files.cst().rsplit("\n", 5)[0], "line 110: the file ends after 87 of 91 rows"),
        (_line(files.cst(), 30, "0 150 1 nan 0 0"), "line 30: expected 6 finite"),
        (_line(files.cst(), 30, "7 150 1 0 0 0"), "not every pair"),
        (_line(files.cst(), 12, "1 0 0"), "line 12: the source's z axis is turned"),
        (files.hfss() + "1 2 3 4\n", "line 96: .* follows the last"),
        (files.hfss(phis=(0, 90, 2)), "single cuts"),
        (_line(files.hfss(), 2, "0 360 2000000000"), "ends after 91 of 14,000,000,000 rows"),
        (files.qdant()[:-500], r"line \d+: this is not well-formed XML, or it is cut short"),
        (files.qdant(), "2 elements. Pass one as element"),
        ('<!DOCTYPE qdant [<!ENTITY a "b">]>\n<qdant>&a;</qdant>', "line 1: the file declares XML entities"),
        (files.sumo(), "line 2: the outermost element is <fcd-export>"),
        ("angle,gain\n0,1\n", "no antenna pattern of a known format"),
        ("", "empty"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_file_is_named_with_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(io.FileFormatError, match=f"file.txt.*{message}"):
        io.read_pattern(saved(tmp_path, text))


def test_bad_qdant_arrays(tmp_path):
    for old, new, message in (
        ("0.025", "0,025", "line 6: <elementposition> holds 8 numbers"),
        ('el="2"', 'el="3"', "el must be from 1 to 2"),
        ("-90 -60", "-90 sixty", "line 7: 'sixty'"),
        ("</qdant>", '<arrayant id="7"/></qdant>', "are: 1, 7. Pass one as array_id"),
    ):
        with pytest.raises(io.FileFormatError, match=message):
            io.read_array(saved(tmp_path, files.qdant().replace(old, new)))


def test_options_of_another_format_and_the_size_limit(tmp_path, monkeypatch):
    path = saved(tmp_path, files.planet())
    with pytest.raises(ValueError, match=r"boresight is for CST .* is Planet"):
        io.read_pattern(path, boresight="+z")
    with pytest.raises(ValueError, match="along the boresight"):
        io.read_pattern(path, boresight="+z", up="-z")
    monkeypatch.setattr(io.patterns, "MAX_PATTERN_BYTES", 1000)
    with pytest.raises(io.FileFormatError, match="past the limit"):
        io.read_pattern(path)


@needs_files
def test_makers_planet_files():
    panel = io.read_pattern(FILES / "B800A065-18-4E.pln")
    angles = np.arange(-90, 90, 0.01)
    assert gain_dbi(panel, 94, 0) == pytest.approx(15.75, abs=1e-4)
    for cut, width in ((gain_dbi(panel, 94, angles), 66.5), (gain_dbi(panel, 90 + angles, 0), 12.1)):
        assert cut.max() < 15.751 and (cut > 12.75).sum() * 0.01 == pytest.approx(width, abs=0.1)
    assert gain_dbi(io.read_pattern(FILES / "LTE-L_1960MHz_P1.txt"), 90, 0) == pytest.approx(0.46, abs=0.005)


@needs_files
def test_a_file_from_hfss():
    zenith, azimuth = np.meshgrid(np.arange(0.25, 180, 0.5), np.arange(-180, 180, 1.5))
    gain = gain_dbi(io.read_pattern(FILES / "exportelement_1.ffd", boresight="+z", input_power=1), zenith, azimuth)
    watts = np.average(10 ** (gain / 10), weights=np.sin(np.radians(zenith)))
    assert watts == pytest.approx(0.658, abs=0.001)
    assert gain.max() - 10 * math.log10(watts) == pytest.approx(6.61, abs=0.01)


@needs_files
def test_a_file_from_quadriga():
    array = io.read_array(FILES / "xpol_1x2.qdant")
    assert array.num_ports == 4 and len(array.element.patterns) == 2
    field = field_of(io.read_pattern(FILES / "xpol_1x2.qdant", element=0), math.radians(60), math.radians(30))
    assert field.tolist() == pytest.approx([1.1016, 0.8548], abs=1e-4)

"""SUMO's floating-car data."""

import math
import re

import pytest
import torch

import torchchan as tc
from tests.helpers import seeded
from tests.io import files
from tests.io.files import FILES, needs_files, saved
from torchchan import io

BS = [[691000.0, 5335100.0, 10.0]]


def test_positions_headings_and_absence(tmp_path):
    path = saved(tmp_path, files.sumo((0, 1, 2, 3.5)))
    track = io.read_sumo(path, BS)
    assert io.sumo_ids(path) == ["car", "walker"] and track.times.flatten().tolist() == [0, 1, 2, 3.5]
    assert track.present[0].T.tolist() == [[True] * 4, [False, True, True, False]]
    assert track.ut_position[0, 1].tolist() == [[691000.25, 5335010.1, 1.5], [691018.5, 5335010, 3.5]]
    assert track.ut_orientation[0, 1].rad2deg().flatten().tolist() == pytest.approx([90, 0, 0, -180, -10, 0])


def test_a_part_and_finer_steps(tmp_path):
    text = files.sumo().replace('5335020.10" angle="0.00"', '5335020.10" angle="350"')
    track = io.read_sumo(saved(tmp_path, text), BS, ids=["walker", "car"], start=1, stop=2, interval=0.25)
    assert (track.ut_position[0, :, 1, 1] - 5335010.1).tolist() == pytest.approx([0, 2.5, 5, 7.5, 10])
    assert track.ut_orientation[0, :, 1, 0].rad2deg().tolist() == pytest.approx([90, 92.5, 95, 97.5, 100])
    assert track.present.all()


def test_the_track_gives_the_doppler_shift_of_its_speed(tmp_path):
    track = io.read_sumo(saved(tmp_path, files.sumo()), BS, stop=1.5, interval=0.05)
    sampler = tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.Mobility(track.num_steps, 0.05)])
    drop = sampler(track, generator=seeded())
    assert drop.at(0.5).topology.ut_velocity[0, 0].tolist() == pytest.approx([0, 10, 0], abs=1e-3)
    h = tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 1)).response(drop, 0.5)
    assert h.isfinite().all() and h[:, :, :, 0].all() and not h[:, :, :, 1].any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('x="691000.25" ', "", "line 4: this <vehicle> has no x"),
        ("691018.50", "east", "line 8: x='east'"),
        ('"2.00"', '"1.00"', "line 10: the time 1 s does not follow 1 s"),
        ("walker", "car", "line 8: .* that of another"),
        ("</fcd-export>\n", "", "line 17: .*cut short"),
        (r'x="[\d.]+" y="[\d.]+"', 'x="11.12" y="46.07"', "longitudes"),
        ("<fcd-export>", '<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>', "line 2: the file declares XML entities"),
    ],
)
def test_a_bad_file(tmp_path, old, new, message):
    with pytest.raises(io.FileFormatError, match=message):
        io.read_sumo(saved(tmp_path, re.sub(old, new, files.sumo())), BS)


def test_too_many_positions_and_an_unknown_id(tmp_path):
    path = saved(tmp_path, files.sumo((0, 1, 1000)))
    with pytest.raises(io.FileFormatError, match="past the limit"):
        io.read_sumo(path, BS, interval=1e-6)
    with pytest.raises(io.FileFormatError, match="'bus'"):
        io.read_sumo(path, BS, ids=["bus"])


@needs_files
def test_a_file_from_sumo():
    path = FILES / "trento_fcd.xml"
    track = io.read_sumo(path, [[4000, 15000, 25]])
    speeds = torch.tensor([float(text) for text in re.findall(r' speed="(.*?)"', path.read_text())]).view(3, 7)
    steps = track.ut_position[0].diff(dim=0)
    wrong = (steps.norm(dim=-1) - speeds[1:]).abs() > 0.05
    assert wrong.nonzero().tolist() == [[1, 3]]  # That vehicle's position jumps as it enters a junction.
    assert (steps[0, :, 1].atan2(steps[0, :, 0]) - track.ut_orientation[0, 0, :, 0]).abs().max() < math.radians(1)

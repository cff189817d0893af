import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import torchchan as tc
from tests.helpers import ROOT
from torchchan import models
from torchchan.cli import main
from torchchan.sweep import Sweep
from torchchan.sweep.intervals import mean_interval, rate_interval

from .common import ENVIRONMENT, RECEIVER_LAYER, example, torchrun

CONFIG = str(ROOT / "configs/sweep.yaml")
SMALL = ["--layer.grid.num_subcarriers=12", "--snr_db=[0,8,16]", "--speed=[30]", "--num_samples=20", "--quiet"]


def table(folder):
    with open(folder / "results.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def unbroken(checkpoint, tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert main(["sweep", CONFIG, *SMALL, f"--model={checkpoint}", f"--out={out}"]) == 0
    return out


def test_every_point_has_a_row_per_receiver_with_its_interval(unbroken):
    rows = table(unbroken)
    points = {tuple(row[key] for key in ("scenario", "carrier_frequency", "snr_db", "receiver")): row for row in rows}
    assert len(points) == len(rows) == 2 * 2 * 3 * 4
    assert {(row["slots"], row["bits"]) for row in rows} == {("20", str(20 * 156 * 4))}
    for row in rows:
        assert float(row["ber_low"]) <= float(row["ber"]) < float(row["ber_high"])
        assert float(row["bmi_low"]) <= float(row["bmi"]) <= float(row["bmi_high"])

    def ber(*key):
        return float(points[key]["ber"])

    assert ber("UMa", "7000000000", "16.0", "LS") > 5 * ber("UMa", "2000000000", "16.0", "LS")  # Doppler
    assert ber("UMa", "2000000000", "0.0", "LS") != ber("UMi", "2000000000", "0.0", "LS")
    assert (unbroken / "results.png").read_bytes()[:4] == b"\x89PNG"


def test_two_ranks_under_torchrun_share_the_work_and_give_the_same_table(unbroken, checkpoint, tmp_path):
    done = torchrun("-m", "torchchan", "sweep", CONFIG, *SMALL[:-1], f"--model={checkpoint}", "--out=split")
    assert "rank 0: 100%" in done.stderr and "rank 1: 100%" in done.stderr and "6/6" in done.stderr
    assert_same(table(tmp_path / "split"), table(unbroken))


def test_a_killed_sweep_resumes(unbroken, checkpoint, tmp_path):
    arguments = ["sweep", CONFIG, *SMALL, f"--model={checkpoint}", "--out=killed"]
    points = tmp_path / "killed/points"
    with subprocess.Popen([sys.executable, "-m", "torchchan", *arguments], env=os.environ | ENVIRONMENT) as process:
        while process.poll() is None and not list(points.glob("*.json")):
            time.sleep(0.005)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in points.glob("*.json")}
    assert 0 < len(kept) < 12 and not (tmp_path / "killed/results.csv").exists()
    assert main(arguments) == 0
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert_same(table(tmp_path / "killed"), table(unbroken))


def assert_same(rows, expected):
    """Equal but for rounding, which depends on the number of threads."""
    for row, other in zip(rows, expected, strict=True):
        names = ("scenario", "receiver")
        assert [row[key] for key in names] == [other[key] for key in names]
        numbers = [[float(value) for key, value in each.items() if key not in names] for each in (row, other)]
        assert numbers[0] == pytest.approx(numbers[1], rel=1e-4, abs=1e-6)


def test_a_sweep_can_grow_but_never_mixes_settings(tmp_path):
    settings = {"layer": RECEIVER_LAYER, "out": tmp_path, "num_samples": 4, "model": models.LSReceiver()}
    first = Sweep(**settings, snr_db=5).run(progress=False)
    assert first[0]["receiver"] == "neural" and first[0]["ber"] == first[1]["ber"]
    assert Sweep(**settings, snr_db=[5, 10]).run(progress=False)[:4] == first
    before = (tmp_path / "results.csv").read_text()
    for change in ({"seed": 1}, {"model": models.NeuralReceiver()}, {"layer": ROOT / "layers/uma-uplink.yaml"}):
        with pytest.raises(ValueError, match=f"differs in {next(iter(change))}"):
            Sweep(**settings | change).run()
    (tmp_path / "sweep.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="Upgrade"):
        Sweep(**settings).run()
    (tmp_path / "sweep.json").unlink()
    with pytest.raises(FileExistsError, match="another out"):
        Sweep(**settings).run()
    assert (tmp_path / "results.csv").read_text() == before


def test_link_level_samplers_and_further_axes():
    sampler = {"class_path": "TDL", "init_args": {"model": "A", "carrier_frequency": 3.5e9}}
    layer = {"class_path": "ChannelLayer", "init_args": {"sampler": sampler, "grid": {"num_subcarriers": 24}}}
    axes = {"speed": [0, 100], "vary": {"sampler.delay_spread": [30e-9]}}
    rows = Sweep(layer, "out", snr_db=[30], num_samples=16, **axes).run(progress=False)
    still, fast = (row["ber"] for row in rows if row["receiver"] == "LS")
    assert 10 * still < fast


def test_two_users_with_nrs_reference_signals():
    layer = tc.config.read(RECEIVER_LAYER, "sampler.layout.num_ut=2", "grid.num_subcarriers=12")
    rows = Sweep(layer, "out", snr_db=[10], num_samples=32, dmrs={}).run(progress=False)
    rates = {row["receiver"]: row["ber"] for row in rows}
    assert 0 < rates["perfect CSI + ML"] < rates["perfect CSI"] < rates["LS"] < 0.5
    assert "dmrs" in json.loads(Path("out/sweep.json").read_text())["settings"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("--sped=[3]", "Did you mean 'speed'"),
        ("--carrier_frequency=[2e9,3.5]", "Did you mean 3.5e9"),
        ("--scenario=[UMa,Moon]", "Moon"),
        ("--speed=[]", "speed is empty"),
        ("--model=missing.ckpt", "missing.ckpt"),
        ("--layer.direction=downlink", "4 streams need 4 pilot combs"),
        ("--pilot_symbols=[20]", "do not fit"),
        ("--device=abacus", "abacus"),
    ],
)
def test_bad_input_stops_it_before_any_work(override, message, tmp_path, capsys):
    assert main(["sweep", CONFIG, override]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_intervals_cover_although_errors_come_in_bursts():
    random, runs = np.random.default_rng(0), 600
    rates = random.binomial(1000, random.beta(0.5, 9.5, (runs, 400))) / 1000
    for intervals in ([rate_interval(each, 1000) for each in rates], [mean_interval(each) for each in rates]):
        covered = np.mean([low <= 0.05 <= high for _, low, high in intervals])
        assert covered == pytest.approx(0.95, abs=4.5 * np.sqrt(0.95 * 0.05 / runs))
    assert rate_interval(np.zeros(100), 1000) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))


def test_the_example(tmp_path):
    assert len(example("sweep.py", "--samples=2", "--out=here")["rows"]) == len(table(tmp_path / "here")) == 96

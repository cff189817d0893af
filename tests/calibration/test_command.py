"""`torchchan calibrate`, its files and the registry."""

import csv

import numpy as np
import pytest
import torch

from torchchan import calibration
from torchchan.calibration import Campaign, Case, Curve, Settings, deviation, read_percentiles
from torchchan.cli import main

HEADER = "campaign,scenario,carrier_ghz,config,metric," + ",".join(f"p{level}" for level in range(5, 100, 5))
RISING = ",".join(map(str, range(19)))
ROW = f"38.900-large-scale,InH,6,1,sir_db,{RISING}"
COMMAS = ROW.replace(",", ";").replace(";6;1;", ";6,0;1;").replace(";17;", ";1,7e1;")
CASE = Case("38.900-large-scale", "InH", 6, 1)


def calibrate(out, *arguments):
    return main(["calibrate", "--out", str(out), "--users", "20", *map(str, arguments)])


def test_any_carrier_without_a_reference_and_then_against_its_own_result(tmp_path, capsys):
    assert calibrate(tmp_path, "--campaign", "38.900-LARGE-SCALE", "--scenario", "umi", "--carrier-ghz", 28, 39.5) == 0
    table = read_percentiles(tmp_path / "percentiles.csv")
    assert list(table) == [Case("38.900-large-scale", "UMi", carrier, 1) for carrier in (28, 39.5)]
    assert (tmp_path / "percentiles.csv").read_text().splitlines()[0] == HEADER
    assert (tmp_path / "38.900-large-scale-UMi.png").read_bytes().startswith(b"\x89PNG")

    again = ["--reference", tmp_path / "percentiles.csv", "--carrier-ghz", 39.5, "--strict"]
    assert calibrate(tmp_path / "again", *again) == 0
    assert "3 of 3 curves" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="1"):
        calibrate(tmp_path / "other", *again, "--seed", 1)
    assert "MISS" in capsys.readouterr().out
    assert "**" in (tmp_path / "other" / "deviations.md").read_text()


def test_a_second_run_keeps_the_first(tmp_path):
    def contents(out):
        return {path.name: path.read_text() for path in out.iterdir() if path.suffix != ".png"}

    reference, out = tmp_path / "reference.csv", tmp_path / "out"
    reference.write_text("\n".join([HEADER, ROW, ROW.replace(",6,", ",30,", 1)]))
    assert calibrate(tmp_path / "at once", "--reference", reference) == 0
    for carrier in (6, 30, 6):
        assert calibrate(out, "--reference", reference, "--carrier-ghz", carrier) == 0
    before = contents(out)
    assert before == contents(tmp_path / "at once") and before["deviations.md"].count("| InH |") == 2

    # Other results for one case take its place, and a deviation that is no longer theirs goes.
    assert calibrate(out, "--campaign", CASE.campaign, "--scenario", "InH", "--carrier-ghz", 6, "--seed", 1) == 0
    old, new = (files["percentiles.csv"].splitlines() for files in (before, contents(out)))
    assert new[4:] == old[4:] and new[1:4] != old[1:4] and contents(out)["replaced.csv"].splitlines() == old[:4]
    assert "| InH | 30 |" in contents(out)["deviations.md"] and "| InH | 6 |" not in contents(out)["deviations.md"]


def test_rows_and_curves_of_campaigns_that_this_run_does_not_know_are_kept(tmp_path):
    curve = Curve(torch.arange(2), torch.ones(2), "x_m")
    for name in ("first", "second"):
        calibration.Report(tmp_path).add(Case(name, "InH", 6.5), {"gain_db": torch.arange(101.0), "line": curve})
    for file, rows in (("percentiles.csv", 1), ("curves.csv", 2)):
        found = [row["campaign"] for row in csv.DictReader((tmp_path / file).read_text().splitlines())]
        assert found == ["first"] * rows + ["second"] * rows


def test_a_foreign_file_in_the_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "percentiles.csv").write_text("my,own\n1,2\n")
    assert calibrate(tmp_path, "--campaign", CASE.campaign) == 2
    assert "another folder" in capsys.readouterr().err and (tmp_path / "percentiles.csv").read_text() == "my,own\n1,2\n"


def test_cases_that_the_revision_lacks_are_named(tmp_path, capsys):
    arguments = [
        "--campaign",
        "38.901-r19-large-scale",
        "--carrier-ghz",
        7,
        "--spec",
        "38.901-v16",
        "--scenario",
        "SMa",
    ]
    assert calibrate(tmp_path, *arguments) == 2
    assert calibrate(tmp_path, *arguments, "UMi") == 0
    assert all("38.901-r19-large-scale SMa" in text for text in capsys.readouterr())


def test_empty_cells_are_unknown(tmp_path):
    key = "38.900-large-scale,InH,6,1"
    rows = [
        HEADER,
        f"{key},sir_db,1{',' * 9}5{',' * 9}9",
        f"{key},sinr_db,1{',' * 18}",
        f"{key},path_gain_db{',' * 19}",
    ]
    (tmp_path / "reference.csv").write_text("\n".join(rows))
    table = read_percentiles(tmp_path / "reference.csv")
    found = {metric: deviation(metric, np.full(19, 4.5), values) for metric, values in table[CASE].items()}
    assert {metric: (miss.level, miss.size) for metric, miss in found.items()} == {
        "sir_db": (50, -0.5),
        "sinr_db": (5, 3.5),
    }
    calibration.write_percentiles(tmp_path / "again.csv", table)
    assert (tmp_path / "again.csv").read_text().splitlines() == rows[:3]


@pytest.mark.parametrize(
    "campaign",
    [
        *("36.873-phase1", "36.873-phase2", "38.900-large-scale", "38.900-full"),
        *("38.901-r19-large-scale", "38.901-r19-full-draft", "38.901-inf-2019"),
    ],
)
def test_every_case_gives_its_metrics_for_exactly_its_users(campaign):
    known = calibration.CAMPAIGNS[campaign]
    for case in known.cases(known.carriers_ghz[-1:]):
        done = []
        results = calibration.run(case, Settings(11, wrap="radio", progress=done.append))
        assert sum(done) == 11 and tuple(results) == known.metrics[case.config]
        assert all(len(samples) == 11 and samples.isfinite().all() for samples in results.values())


def test_another_module_can_add_a_campaign_with_curves(tmp_path, monkeypatch):
    def run(case, settings):
        return calibration.run_full(case, settings) | {"square": Curve(torch.arange(3), torch.arange(3) ** 2, "x_m")}

    monkeypatch.setitem(calibration.CAMPAIGNS, "own", None)
    del calibration.CAMPAIGNS["own"]
    calibration.register(Campaign("own", run, "38.900", ["InH"], [30], {1: ["sinr_db"]}, 8))
    assert calibrate(tmp_path, "--campaign", "own") == 0
    assert list(read_percentiles(tmp_path / "percentiles.csv")[Case("own", "InH", 30, 1)]) == ["sinr_db"]
    assert [row["y"] for row in csv.DictReader((tmp_path / "curves.csv").read_text().splitlines())] == ["0", "1", "4"]
    with pytest.raises(ValueError, match="exists already"):
        calibration.register(Campaign("own", run, "38.900", [], [], {}, 8))


def test_deviations_are_judged_from_the_10th_to_the_90th_percentile():
    reference, error = np.arange(1.0, 20), np.zeros(19)
    error[[0, 1, 9, 18]] = 9, 0.27, -0.8, 9
    found = deviation("zsd_deg", reference + error, reference)
    assert (found.level, str(found), found.met) == (10, "+0.27 deg", True)
    found = deviation("ds_ns", reference + error, reference)
    assert (found.level, str(found), found.met) == (10, "+13.5 %", False)
    found = deviation("sir_db", reference + error, reference)
    assert (found.level, str(found), found.met) == (50, "-0.80 dB", True)


@pytest.mark.parametrize(
    "data",
    [
        f"{HEADER}\r\n\r\n{ROW}\r\n,,\r\n".encode("utf-8-sig"),
        f"{HEADER}\n{ROW}".encode("utf-16"),
        f"note,{HEADER}\nx,{ROW}".upper().replace(",", " , ").encode(),
        f"{HEADER}\n{ROW}".replace(",", ";").encode(),
        f"{HEADER}\n{ROW}".replace(",", "\t").encode(),
        f"sep=;\nResults, by campaign and metric, 2024\n\n{HEADER.replace(',', ';')}\n{COMMAS}".encode(),
        f"{HEADER.replace('_ghz', ' GHz')}\n{ROW.replace(',0,', ',-0,')}".replace(",-", ",\N{MINUS SIGN}").encode(),
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "reference.csv").write_bytes(data)
    assert read_percentiles(tmp_path / "reference.csv")[CASE]["sir_db"].tolist() == list(range(19))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([], "header needs"),
        ([HEADER], "no curves"),
        ([HEADER, ROW, ROW], "line 3: sir_db of 38.900-large-scale InH 6 GHz config 1 is there twice"),
        ([HEADER, ROW[:-3]], "23 cells"),
        (["A title", HEADER.replace(",", ";"), COMMAS.replace(";18", ";1.800")], "line 3: '1.800' is unclear"),
        ([HEADER, ROW.replace(",18", ",nan")], "p95='nan'"),
        ([HEADER, ROW.replace(",18", ",0")], "must not fall"),
        ([HEADER, ROW.replace(",17,18", ",,0")], "must not fall"),
        ([HEADER, ROW.replace("38.900-large-scale,InH,6,1", "38.901-r19-large-scale,UMa,7,2")], "config=2"),
        ([HEADER, ROW.replace("InH,6", "InH,6e9")], "GHz"),
        ([HEADER, ROW.replace("InH", "RMa")], "scenario='RMa'"),
        ([HEADER, ROW.replace("sir_db", "ds_ns")], "metric='ds_ns'"),
        ([HEADER, ROW.replace("6,1,", "6,2,", 1)], "config=2"),
    ],
)
def test_a_bad_reference_is_refused_before_anything_runs(tmp_path, capsys, rows, words):
    (tmp_path / "reference.csv").write_text("\n".join(rows))
    assert calibrate(tmp_path / "out", "--reference", tmp_path / "reference.csv") == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "arguments",
    ["--users 0", "--users 2000000", "--campaign full", "--carrier-ghz 6e9", "--wrap x", "--device x", "--strict"],
)
def test_bad_arguments_are_refused(tmp_path, capsys, arguments):
    assert calibrate(tmp_path / "out", *arguments.split()) == 2
    assert arguments.split()[0][2:7] in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_reference_is_never_overwritten(tmp_path):
    reference = tmp_path / "percentiles.csv"
    reference.write_text(f"{HEADER}\n{ROW}")
    assert calibrate(tmp_path, "--reference", reference) == 2
    assert reference.read_text() == f"{HEADER}\n{ROW}"

import math
import sys
from unittest import mock

import numpy as np
import pytest
import torch

from tests.helpers import relative_error, seeded
from torchchan import tasks
from torchchan.tasks.receiver.curves import bootstrap_interval, required_snr_db

from .common import assert_pinned, bench


def test_the_test_set_is_pinned():
    task = tasks.load("receiver")
    assert_pinned(task, "bits", [-0.24313, 0.11494, 0.70807], samples=32)
    assert_pinned(task, "y", [0.15299, 0.43999, 1.0337], samples=32)
    snr_db = torch.cat([batch["snr_db"] for batch in task.test_set(32)])
    assert [part.tolist() for part in snr_db.unique(return_counts=True)] == [list(range(4, 19, 2)), [4] * 8]


def test_the_required_snr_and_its_interval_match_a_known_curve():
    snr_db = torch.tensor([4.0, 8.0, 12.0]).repeat(400)
    rates = 0.01 * 10 ** ((9 - snr_db) / 10) * (1 + 0.3 * torch.randn(1200, generator=seeded()))
    required = required_snr_db(rates, snr_db, 0.01, 1000)
    value, low, high = bootstrap_interval(required)
    error = 10 / math.log(10) * 0.3 / 400**0.5 * math.hypot(0.75, 0.25)  # By the delta method
    assert abs(value - 9) < 4 * error and high - low == pytest.approx(2 * 1.96 * error, rel=0.2)
    np.testing.assert_allclose(required - required_snr_db(rates / 10**0.05, snr_db, 0.01, 1000), 0.5, atol=0.1)
    assert [required_snr_db(rates, snr_db, target, 1000)[0] for target in (1e-4, 0.4)] == [math.inf, -math.inf]


def test_the_bench_ranks_the_baselines_and_its_checkpoint_scores_alike(tmp_path):
    settings = "receiver", "--quick", "--samples=32", "--set", "snr_db=[6,16]"
    found = bench(tmp_path / "first", *settings, "--steps=2")
    for detector in ("LMMSE", "ML"):
        ls, lmmse, perfect = (found[f"{name} + {detector}", "ber"] for name in ("LS", "LMMSE", "perfect CSI"))
        assert ls > lmmse > perfect
    assert found["LMMSE + ML", "ber"] > found["data-aided LMMSE + ML", "ber"] > found["perfect CSI + ML", "ber"]
    required = {name: found[name, "snr_db_at_ber_0.01"] for name in ("model", "LMMSE + LMMSE", "LMMSE + ML")}
    assert found["model", "gain_db"] == pytest.approx(required["LMMSE + LMMSE"] - required["model"])
    assert found["model", "gain_db"] > found["LMMSE + ML", "gain_db"] > 0
    assert bench(tmp_path / "again", *settings, "--model", tmp_path / "first/model.ckpt") == found


def test_the_reference_model_reads_no_labels_and_ignores_the_scale():
    task = tasks.load("receiver")
    model, batch = task.reference_model(), next(task.test_set(2))
    faint = {"y": batch["y"] * 1e-6, "noise_power": batch["noise_power"] * 1e-12, "pilots": batch["pilots"]}
    expected = model(batch)
    assert relative_error(model(faint), expected) < 1e-3
    assert model(faint | {"y": 0 * faint["y"]}).isfinite().all()
    with torch.autocast("cpu"):
        assert relative_error(model(batch), expected) < 0.02
    assert model.to("meta")({key: value.to("meta") for key, value in faint.items()}).shape == expected.shape


def test_a_model_that_says_nothing_has_no_required_snr():
    result = tasks.load("receiver").evaluate(lambda batch: torch.zeros_like(batch["bits"]), 4, baselines=False)
    assert [row["metric"] for row in result.rows] == ["ber"] and result.value("model", "ber") == pytest.approx(
        0.5, 0.05
    )


def test_the_code_mends_a_few_errors_and_nothing_else():
    pytest.importorskip("sionna.phy")
    task = tasks.load("receiver", coded=True)
    batch = next(task.test_set(3))
    llr = 3 * (2 * batch["bits"] - 1)
    llr[0, ..., ::29] *= -1
    llr[1, 0] *= -1
    llr[2] = 0
    assert task.score(llr, batch)["bler"].tolist() == [0, 0.5, 1]


def test_the_coded_variant_names_the_extra():
    with mock.patch.dict(sys.modules, {"sionna.phy.fec.ldpc": None}), pytest.raises(ValueError, match=r"\[sionna\]"):
        tasks.load("receiver", coded=True)

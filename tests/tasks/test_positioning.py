"""Impulse responses against closed forms, the positioning task, and the bench command on it."""

import math
import sys

import pytest
import torch

import torchchan as tc
from torchchan import tasks
from torchchan.cli import main
from torchchan.tasks.positioning.baselines import TimeDifferences
from torchchan.tasks.positioning.features import LEAD

from ..helpers import assert_mean, assert_moments
from .common import assert_pinned, bench

SPACING = 1e6


def one_path(count, tap, batch=1, **settings):
    gains, delays = torch.tensor([[0.6 - 0.8j]]), torch.tensor([[tap / (count * SPACING)]])
    layer = tc.ChannelLayer(tc.PathSampler(gains, delays, 3.5e9), tc.OFDMGrid(count, SPACING, 1), power="fading")
    return tc.ChannelDataset(layer, batch, transform=tc.ImpulseResponses(**settings)).batch(0)["cir"][:, 0, 0]


@pytest.mark.parametrize("count", [16, 15])
def test_a_path_on_a_tap_gives_its_gain_there(count):
    expected = torch.zeros(1, 8, dtype=torch.complex64)
    expected[0, 3] = 0.6 - 0.8j
    torch.testing.assert_close(one_path(count, 3, num_taps=8), expected)
    with pytest.raises(ValueError, match="num_taps=17"):
        one_path(count, 3, num_taps=17)


def test_noise_and_clock_errors_have_their_stated_size():
    assert_mean(one_path(16, 0, 500, noise_power=0.32)[:, 1:].abs().square(), 0.32 / 16)
    tones = torch.fft.fft(one_path(16, 0, 4000, timing_error=50e-9))
    error = -(tones[:, 1] / tones[:, 0]).angle() / (2 * torch.pi * SPACING) / 50e-9
    assert 1.95 < error.abs().max() <= 2.001
    assert_moments(error, 0, 0.8796)  # A standard normal distribution, cut at two


def test_time_differences_find_a_user_in_the_clear_whatever_its_clock():
    batch = next(tasks.load("positioning").test_set(16))
    taps = (batch["bs_position"] - batch["position"][:, None]).norm(dim=-1) / 0.5 + torch.arange(16)[:, None] * 3
    batch["cir"] = (-((torch.arange(400 + LEAD) - taps[..., None]) / 3).square()).exp() + 0j
    estimate = TimeDifferences(batch, 0.5, (120, 60))(batch)
    assert (estimate - batch["position"][:, :2]).norm(dim=-1).quantile(0.9) < 0.1


def test_the_test_set_is_pinned():
    assert_pinned(tasks.load("positioning"), "cir", [1.4946e-05, -6.7366e-06, 1.1858e-05])
    assert_pinned(tasks.load("positioning"), "position", [-10.706, -2.4968, 20.641])


def test_the_command_trains_scores_and_takes_a_checkpoint_or_a_users_function(tmp_path, capsys, monkeypatch):
    kind = type(tasks.load("positioning"))
    monkeypatch.setattr(kind, "training", kind.training._replace(quick_steps=8))
    small = ("positioning", "--quick", "--samples", 32)
    trained = bench(tmp_path / "trained", *small)
    assert trained["model", "error_m_at_50%"] < 10 and trained["model", "parameters"] > 0
    assert trained["nearest neighbours", "error_m_at_50%"] < 10
    assert "95% interval" in capsys.readouterr().out

    monkeypatch.setattr(kind, "baselines", lambda self, quick: {})
    again = bench(tmp_path / "again", *small, "--model", tmp_path / "trained/model.ckpt")
    assert again == pytest.approx({key: value for key, value in trained.items() if key[0] == "model"})
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "beside_mine.py").write_text("STEP = 2 ** 0.5")
    (tmp_path / "mine.py").write_text("from beside_mine import STEP\nshifted = lambda batch: batch['position'] + STEP")
    mine = bench(tmp_path / "mine", *small, "--model", f"{tmp_path}/mine.py:shifted", "--set", "timing_error=50e-9")
    assert mine["model", "error_m_at_90%"] == pytest.approx(2, abs=1e-4)
    assert "timing_error=5e-08" in capsys.readouterr().out and "5e-08" in (tmp_path / "mine/results.csv").read_text()

    for arguments, message in (
        (["positioning", "--out", str(tmp_path / "trained")], "--overwrite"),
        (["positioning", "--model", f"{tmp_path}/mine.py:other"], "defines no other"),
        (["positioning", "--set", "timing_error=50"], "Did you mean 50e-9"),
        (["positioning", "--set", "noise=1"], "Its settings are: timing_error"),
        (["positioning", "--model", "mine.py"], "mine.py:NAME"),
        (["positioning", "--model", "mine.py:shifted", "--steps", "5"], "trains nothing"),
        (["location"], "Choose one of"),
    ):
        assert main(["bench", *arguments]) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(("factor", "message"), [(1j, "complex"), (math.inf, "infinite")])
def test_what_is_no_position_is_refused(factor, message):
    with pytest.raises(ValueError, match=message):
        tasks.load("positioning").score(torch.ones(3, 2) * factor, {"position": torch.zeros(3, 3)})


def test_without_a_name_the_command_lists_the_tasks(capsys):
    assert main(["bench"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == tasks.names()

"""What the benchmark reports without a clock: its order of waiting and timing, and its launch counts."""

import itertools
from argparse import Namespace

import pytest
import torch

from benchmarks import measure


def test_the_clock_is_read_only_when_a_gpu_has_finished(monkeypatch):
    events, ticks = [], itertools.count()
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: events.append("wait"))
    monkeypatch.setattr(measure, "time", Namespace(perf_counter=lambda: events.append("clock") or next(ticks)))
    measure.seconds({"only": lambda: events.append("call")}, torch.device("cuda"), rounds=2)
    assert events == ["call", *["wait", "clock", "call", "wait", "clock"] * 2]


def test_a_call_takes_at_most_half_of_sionnas_launches():
    pytest.importorskip("sionna")
    from benchmarks.suites import dispatch

    theirs, ours = dispatch(Namespace(only=["small"], device=torch.device("cpu")))
    assert 0 < 2 * int(ours["Launches"]) <= int(theirs["Launches"].replace(",", ""))


def test_views_and_allocations_are_no_launches():
    seen = measure.launches(lambda: torch.empty(4, 2).fill_(1).T[0].unsqueeze(0).sum())
    assert [operator.overloadpacket.__name__ for operator, *_ in seen] == ["fill_", "sum"]

"""The parts that all tasks share, on a small task of a user's own."""

import math

import pytest
import torch
from torch import nn

import torchchan as tc
from torchchan import tasks
from torchchan.tasks.base import check_prediction
from torchchan.tasks.cost import cost

from ..helpers import SIGMAS, seeded


class Speed(tasks.Task):
    name, test_batch_size, training = "speed", 8, tasks.Training(batch_size=8)
    fits = 0

    def layer(self):
        sampler = tc.ChannelSampler(tc.UMi(3.5e9), tc.SingleSector(speed=(0, 10)))
        return tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 1))

    def baselines(self, quick=False):
        self.fits += 1
        mean = self.dataset(64).batch(0)["speed"].mean()
        return {"mean": lambda batch: mean.expand_as(batch["speed"])}

    def score(self, prediction, batch):
        return {"error": (check_prediction(prediction, batch["speed"].shape, "speeds in m/s") - batch["speed"]).abs()}


class Linear(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder, self.decoder, self.dropout = nn.Linear(4, 3), nn.Linear(3, 1), nn.Dropout()

    def forward(self, batch):
        return self.decoder(self.dropout(self.encoder(batch["h"].abs().flatten(1))))[:, 0]


def speeds(batches):
    return torch.cat([batch["speed"] for batch in batches])


def test_the_test_set_is_one_sequence_that_training_never_meets():
    task = Speed()
    whole = speeds(task.test_set(24))
    task.data_module().layer.to("meta")
    with torch.device("meta"), torch.autocast("cpu"):
        assert torch.equal(speeds(task.test_set(11)), whole[:11])
    data = task.data_module()
    for stream in (task.dataset(), data.train_dataset, data.val_dataset, data.test_dataset):
        assert not torch.isin(speeds(stream.batch(index) for index in range(3)), whole).any()
    assert not torch.isin(speeds(type("Next", (Speed,), {"version": 2})().test_set(24)), whole).any()


def test_any_callable_is_scored_beside_baselines_that_it_cannot_disturb():
    def off_by_two(batch):
        return batch["speed"].add_(2)

    task = Speed()
    result, alone = task.evaluate(off_by_two, 20), task.evaluate(None, 20)
    assert result.value("model", "error") == pytest.approx(2)
    assert result.rows[1:] == alone.rows and task.fits == 1
    assert alone.rows[0]["low"] < alone.rows[0]["value"] < alone.rows[0]["high"]
    assert len(result.scores["mean"]["error"]) == 20 and "on 20 test samples" in str(result)


def test_a_module_runs_in_evaluation_mode_and_reports_its_cost():
    model = Linear()
    model.decoder.eval()
    first, second = (Speed().evaluate(model, 8, baselines=False) for _ in range(2))
    assert first.rows == second.rows and model.dropout.training and not model.decoder.training
    costs = {"parameters": 19, "flops": 30, "encoder_parameters": 15, "encoder_flops": 24, "decoder_flops": 6}
    assert {name: first.value("model", name) for name in costs} == costs


@pytest.mark.parametrize(
    ("module", "call", "flops"),
    [
        (nn.Linear(4, 3, dtype=torch.complex64), lambda module, x: module(x + 0j), 5 * 8 * 4 * 3),
        (nn.LSTM(4, 3, batch_first=True), lambda module, x: module(x), 5 * 2 * 4 * 3 * (4 + 3)),
        (nn.MultiheadAttention(4, 1, batch_first=True), lambda module, x: module(x, x, x), 5 * 2 * 4 * (16 + 10)),
    ],
)
def test_flops_count_complex_recurrent_and_attention_layers(module, call, flops):
    model = nn.Sequential(module).eval()
    model.forward = lambda batch: call(module, batch["x"])
    with torch.no_grad():
        assert cost(model, {"x": torch.ones(2, 5, 4)}, 2)["flops"] == flops


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda batch: batch["speed"][:, None], r"shape \[8, 1\].*shape \[8\]"),
        (lambda batch: batch["speed"] * math.nan, "NaN"),
        (Linear, "function or a module"),
    ],
)
def test_a_bad_model_is_refused_before_the_baselines_are_fitted(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        (task := Speed()).evaluate(model)
    assert task.fits == 0


def test_the_interval_of_a_quantile_covers_it_95_times_in_100():
    trials = 400
    ends = [tasks.quantile_interval(row, 0.9)[1:] for row in torch.rand(trials, 2000, generator=seeded())]
    covered = sum(low <= 0.9 <= high for low, high in ends) / trials
    assert abs(covered - 0.95) < SIGMAS * math.sqrt(0.95 * 0.05 / trials)
    assert tasks.quantile_interval(torch.arange(5), 0.9)[2] == math.inf

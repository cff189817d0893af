import math

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchchan as tc
from tests.helpers import assert_mean, relative_error, seeded
from torchchan.metrics import nmse
from torchchan.tasks.csi_prediction import DopplerPredictor
from torchchan.tasks.csi_prediction.filters import AutoregressiveFilter, WienerFilter
from torchchan.tasks.csi_prediction.series import into_bins, out_of_bins

from .common import assert_pinned, bench

TASK = tc.tasks.load("csi-prediction")


@pytest.fixture(scope="module")
def batch():
    return next(TASK.test_set(8))


def tones(turns):
    """A batch whose every value turns by `turns` [B] per instant."""
    start = torch.randn(len(turns), 1, 4, 32, 52, dtype=torch.complex64, generator=seeded())
    h = start * torch.exp(2j * math.pi * turns[:, None] * torch.arange(14))[..., None, None, None]
    noise = 0.1 * torch.randn(h[:, :10].shape, dtype=torch.complex64, generator=seeded(1))
    return {"past": h[:, :10] + noise, "future": h[:, [10, 13]], "speed": torch.ones(len(turns))}


def test_the_test_set_is_pinned():
    assert TASK.version == 1
    assert_pinned(TASK, "past", [-0.45201, -0.7756, 0.70548], tolerance=0.02)
    assert_pinned(TASK, "future", [0.71637, -0.88275, 0.71923], tolerance=0.02)


def test_the_set_up_is_the_stated_one(batch):
    assert sorted((batch["speed"] * 3.6).round().tolist()) == [30] * 4 + [60] * 4 and not batch["indoor"].any()
    layer = TASK.layer()
    drop = layer.sampler(2, generator=seeded())
    drawn = TASK.transform()({"h": layer.response(drop)[:, 0, :, 0]}, seeded())
    single = tc.ChannelLayer(
        layer.sampler, tc.OFDMGrid(52, 180e3, 1), layer.bs_array, layer.ut_array, "downlink", "fading"
    )
    last, ahead = (single.response(drop, time)[:, 0, :, 0, :, 0] for time in (45e-3, 65e-3))
    scale = (drawn["future"][:, 1].flatten(1).norm(dim=1) / ahead.flatten(1).norm(dim=1)).view(2, 1, 1, 1)
    assert relative_error(drawn["future"][:, 1], scale * ahead) < 1e-3
    assert_mean((drawn["past"][:, -1] - scale * last).abs().square(), 0.01)


def test_bins_are_unitary(batch):
    bins = into_bins(batch["future"])
    assert relative_error(out_of_bins(bins), batch["future"]) < 1e-6
    assert float(bins.abs().square().mean()) == pytest.approx(float(batch["future"].abs().square().mean()), rel=1e-4)


def test_every_predictor_continues_a_tone():
    """The last is aliased. A fixed filter can do so only for the tones that it was fitted on."""
    data = tones(torch.tensor([0.13, -0.13, 0.55]))
    for predictor in (AutoregressiveFilter(), WienerFilter([data]), DopplerPredictor(8)):
        with torch.no_grad():
            assert nmse(predictor(data), data["future"]).max() < 0.1


def test_tuning_lowers_the_loss(batch):
    def loss(prediction, truth):
        return float(nmse(prediction, truth).mean())

    few = {name: value[:2] for name, value in batch.items()}
    assert loss(AutoregressiveFilter().tune(few, loss)(few), few["future"]) < loss(
        AutoregressiveFilter()(few), few["future"]
    )


def test_the_truth_scores_perfectly():
    result = TASK.evaluate(lambda batch: batch["future"] * 1.1, 4, baselines=False)
    for row in result.rows:
        assert row["value"] == pytest.approx(1 if row["metric"].startswith("sgcs") else -20, abs=1e-3)
    assert len(result.rows) == 8


def test_the_model_is_fit_for_cuda_and_autocast(batch):
    model, few = DopplerPredictor(8), {name: batch[name][:1] for name in ("past", "future")}
    model.log = lambda *args, **kwargs: None
    with torch.autocast("cpu"):
        assert model.training_step(few, 0).isfinite()
    model, few = model.to("meta"), {name: value.to("meta") for name, value in few.items()}
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert model({"past": few["past"]}).shape == few["future"].shape and model.training_step(few, 0).shape == ()


def test_the_command_trains_a_model_that_has_learned(tmp_path):
    rows, metric = bench(tmp_path, "csi-prediction", "--quick", "--steps", 20, "--samples", 8), "nmse_db_30kmh_5ms"
    assert rows["autoregressive", metric] < rows["Wiener", metric] < rows["sample-and-hold", metric]
    assert rows["model", metric] < TASK.evaluate(DopplerPredictor(), 8, baselines=False).value("model", metric)
    loaded = TASK.evaluate(tc.models.load_model(tmp_path / "model.ckpt"), 8, baselines=False)
    assert loaded.value("model", metric) == pytest.approx(rows["model", metric], abs=1e-3)

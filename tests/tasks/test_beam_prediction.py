import pytest
import torch

from torchchan import tasks
from torchchan.tasks.beam_prediction import BeamPredictor

from .common import assert_pinned, bench


def test_the_test_set_is_pinned():
    assert_pinned(tasks.load("beam-prediction"), "all_rsrp_db", [4.3027, -65.508, 105.98], tolerance=1e-4)


def test_set_b_is_a_quarter_and_the_metrics_count_what_they_say():
    task = tasks.load("beam-prediction")
    batch = next(task.test_set(64))
    assert len(set(task.set_b)) * 4 == task.set_a.num_beams
    assert torch.equal(batch["rsrp_db"], batch["all_rsrp_db"][:, list(task.set_b)])

    def second_best_first(batch):
        scores = batch["all_rsrp_db"]
        return scores.scatter(1, scores.topk(2).indices[:, 1:], 0.0)

    result, top = task.evaluate(second_best_first, 64, baselines=False), batch["all_rsrp_db"].topk(2).values
    assert (result.value("model", "top_1"), result.value("model", "top_3")) == (0, 1)
    assert result.value("model", "rsrp_loss_db") == pytest.approx(float((top[:, 0] - top[:, 1]).mean()), abs=1e-5)
    tied = task.evaluate(lambda batch: torch.zeros(64, 64), 64, baselines=False)
    assert tied.value("model", "top_1") == pytest.approx(float((batch["best_beam"] == 0).double().mean()))
    with pytest.raises(ValueError, match="a score for each beam"):
        task.evaluate(lambda batch: batch["best_beam"], 64, baselines=False)


def test_the_bench_learns_and_beats_measuring_alone(tmp_path):
    found = bench(tmp_path, "beam-prediction", "--quick", "--steps=30", "--samples=256")
    assert found["best of Set B", "top_1"] == pytest.approx(0.25, abs=0.1)
    for method in ("model", "linear", "nearest neighbours"):
        assert found[method, "top_1"] > 0.45 and found[method, "rsrp_loss_db"] < found["best of Set B", "rsrp_loss_db"]


def test_the_memory_holds_the_latest_samples():
    model = BeamPredictor(1, 2, memory=5)
    model.log = lambda *arguments, **options: None
    for values in torch.arange(9.0).view(3, 3, 1):
        assert model.training_step({"rsrp_db": values, "all_rsrp_db": values.repeat(1, 2)}, 0).isfinite()
    assert sorted(model._memory[:, 0].tolist()) == [4, 5, 6, 7, 8]

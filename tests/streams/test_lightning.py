"""ChannelDataModule under a real Trainer."""

import itertools
import json
import multiprocessing
import pickle
from pathlib import Path

import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint, OnExceptionCheckpoint

from tests.streams.common import Crash, Recorder, marks, tiny_layer, trainer, with_noise
from torchchan.datasets import ChannelDataModule

pytestmark = pytest.mark.filterwarnings("error:.*(not resumable|repeats the batches|stream changed)")


def module(num_batches=4, val_batches=2, **options):
    return ChannelDataModule(tiny_layer(), 2, num_batches, val_batches, 2, **options)


def fit(data, model=None, checkpoint=None, **options):
    model = model or Recorder()
    trainer(**options).fit(model, data, ckpt_path=checkpoint)
    return model


def stream(data, epochs, length):
    return [marks([data.train_dataset.batch(index, epoch)])[0] for epoch in range(epochs) for index in range(length)]


@pytest.mark.parametrize(
    ("workers", "options"),
    [
        ({}, {}),
        ({}, {"reload_dataloaders_every_n_epochs": 1}),
        ({"num_workers": 2}, {}),
        ({"num_workers": 2, "persistent_workers": True}, {}),
    ],
    ids=str,
)
def test_training_data_is_new_each_epoch_and_validation_data_repeats(workers, options):
    data, children = module(**workers), set(multiprocessing.active_children())
    model = fit(data, max_epochs=3, **options)
    assert set(multiprocessing.active_children()) <= children
    assert model.trained == stream(data, 3, 4)
    assert model.validated == marks(data.val_dataset) * 3
    trainer().test(model, data, verbose=False)
    assert trainer().predict(model, data) == model.tested
    assert len({*model.trained, *model.validated, *model.tested}) == 12 + 2 + 2


def test_a_new_trainer_starts_again_and_the_same_one_goes_on():
    data, model, first = module(), Recorder(), trainer(max_epochs=1)
    first.fit(model, data)
    first.fit_loop.max_epochs = 2
    first.fit(model, data)
    assert model.trained == stream(data, 2, 4) == fit(data, max_epochs=2).trained


def test_a_look_at_a_batch_during_training_changes_nothing():
    def look(trainer, *_):
        next(iter(trainer.datamodule.train_dataloader()))

    looks = LambdaCallback(on_fit_start=look, on_train_epoch_start=look, on_train_batch_end=look)
    data = module()
    assert fit(data, max_epochs=2, callbacks=[looks], enable_checkpointing=False).trained == stream(data, 2, 4)


def test_generating_leaves_the_global_generator_alone():
    data = module(num_workers=1)
    before = torch.get_rng_state()
    assert len(list(data.train_dataloader())) == 4
    assert torch.equal(torch.get_rng_state(), before)


RUNS = {
    "finite": ({}, {}),
    "no validation": ({"val_batches": 0}, {}),
    "validation mid-epoch": ({}, {"val_check_interval": 2}),
    "limited": ({"num_batches": 100}, {"limit_train_batches": 4}),
    "accumulating": ({"num_batches": 8}, {"accumulate_grad_batches": 2}),
    "endless": ({"num_batches": None}, {"val_check_interval": 3}),
    "endless and limited": ({"num_batches": None}, {"limit_train_batches": 4}),
    "workers": ({"num_workers": 2, "persistent_workers": True, "val_batches": 0}, {}),
}
NEVER_SAVED = {("endless", "epoch"), ("no validation", "validation"), ("workers", "validation")}


@pytest.mark.parametrize(
    ("run", "when"),
    [case for case in itertools.product(RUNS, ["step", "validation", "epoch"]) if case not in NEVER_SAVED],
)
def test_every_checkpoint_resumes_the_unbroken_run(run, when, tmp_path):
    settings, options = RUNS[run]
    moment = {"every_n_train_steps": 1} if when == "step" else {"save_on_train_epoch_end": when == "epoch"}
    saver = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **moment)
    whole = fit(module(**settings), max_steps=10, callbacks=[saver], **options)
    per_step = options.get("accumulate_grad_batches", 1)
    assert len(set(whole.trained)) == 10 * per_step
    saved = [step for step in (1, 2, 3, 4, 6, 8) if (tmp_path / f"step={step}.ckpt").exists()]
    assert saved
    for step in saved:
        rest = fit(module(**settings), checkpoint=tmp_path / f"step={step}.ckpt", max_steps=10, **options)
        assert rest.trained == whole.trained[step * per_step :], step
        assert torch.equal(rest.weight, whole.weight)


@pytest.mark.parametrize("run", ["finite", "no validation", "limited", "endless"])
@pytest.mark.parametrize("how", ["max_steps", "crash"])
def test_a_run_that_is_stopped_again_and_again_sees_the_unbroken_stream(run, how, tmp_path):
    settings, options = RUNS[run]
    seen, checkpoint = [], None
    for stop in (1, 3, 4, 5, 8, 11):
        path = tmp_path / f"{stop}.ckpt"
        model = Recorder(stop - len(seen) if how == "crash" else None)
        if how == "crash":
            with pytest.raises(Crash):
                saver = OnExceptionCheckpoint(tmp_path, str(stop))
                fit(module(**settings), model, checkpoint, max_steps=20, callbacks=[saver], **options)
        else:
            fit(module(**settings), model, checkpoint, max_steps=stop, **options).trainer.save_checkpoint(path)
        seen, checkpoint = seen + model.trained, path
    assert seen == fit(module(**settings), max_steps=11, **options).trained


def test_after_a_resume_the_next_epoch_is_whole(tmp_path):
    fit(module(), max_epochs=1, callbacks=[ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, every_n_train_steps=3)])
    assert fit(module(), checkpoint=tmp_path / "step=3.ckpt", max_epochs=2).epochs == [0, 1, 1, 1, 1]


def test_a_changed_stream_warns_and_repeats_nothing(tmp_path):
    first = fit(module(), max_steps=6)
    first.trainer.save_checkpoint(tmp_path / "a.ckpt")
    with pytest.warns(UserWarning, match="num_batches from 4 to 6"):
        rest = fit(module(6), checkpoint=tmp_path / "a.ckpt", max_steps=12)
    assert len({*first.trained, *rest.trained}) == 12
    trainer().test(Recorder(), module(seed=3), ckpt_path=tmp_path / "a.ckpt", verbose=False)  # Must not warn.


@pytest.mark.parametrize("num_batches", [4, None])
@pytest.mark.parametrize("stop", [0, 3, 4])
def test_a_plain_loop_resumes_too(num_batches, stop):
    def batches(data):
        return itertools.chain.from_iterable(itertools.repeat(data.train_dataloader()))

    data, later = module(num_batches, num_workers=1), module(num_batches)
    seen = marks(itertools.islice(batches(data), stop))
    later.load_state_dict(data.state_dict())
    assert seen + marks(itertools.islice(batches(later), 6)) == marks(
        itertools.islice(batches(module(num_batches)), stop + 6)
    )
    assert marks(pickle.loads(pickle.dumps(data)).val_dataloader()) == marks(data.val_dataset)


def test_a_state_of_format_1_still_loads_and_a_newer_one_is_refused():
    state = json.loads((Path(__file__).parent / "state_format_1.json").read_text())
    data = module(seed=7)
    data.load_state_dict(state)
    assert marks(data.train_dataloader()) == marks(data.train_dataset.batch(index, 2) for index in (1, 2, 3))
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        data.load_state_dict(state | {"format_version": 2})
    with pytest.raises(ValueError, match="not that of a torchchan stream"):
        data.load_state_dict({"weights": 1})


def test_the_layer_generates_on_the_trainers_device_unless_workers_do(monkeypatch):
    on_device = trainer()
    monkeypatch.setattr(type(on_device.strategy), "root_device", torch.device("meta"), raising=False)
    for workers, expected in ((0, "meta"), (1, "cpu")):
        data = module(num_workers=workers)
        data.trainer = on_device
        data.setup("fit")
        assert next(iter(data.val_dataloader()))["h"].device.type == expected


def test_a_device_layer_with_workers_is_refused_early():
    with pytest.raises(ValueError, match="num_workers=0"):
        ChannelDataModule(tiny_layer().to("meta"), 2, num_workers=2)
    data = module(num_workers=2)
    data.layer.to("meta")  # As when the model holds the same layer
    with pytest.raises(ValueError, match="num_workers=0"):
        data.train_dataloader()


def test_an_edit_of_the_module_reaches_its_streams():
    data = module()
    data.transform, data.layer = with_noise, tiny_layer(2)
    for loader in (data.train_dataloader(), data.val_dataloader(), data.test_dataloader()):
        batch = next(iter(loader))
        assert "noise" in batch and batch["speed"].shape[1:] == (1, 2)

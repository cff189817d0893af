"""Datasets and checkpoints from other people import nothing, build only our classes and read no other file."""

import copy
import json
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import h5py
import lightning
import numpy as np
import pytest
import torch
import yaml

import torchchan as tc
from tests.streams.common import tiny_layer
from torchchan import cli, config, models
from torchchan.datasets import HDF5Dataset, save_hdf5

STRANGER = """
import torchchan as tc
from torchchan.models import NeuralReceiver

class Town(tc.UMa): pass
class Receiver(NeuralReceiver): pass
def transform(batch, generator): return batch
"""


class Tripwire:
    built = 0

    def __init__(self):
        Tripwire.built += 1


class Counted(tc.UMa):
    def __init__(self, carrier_frequency: float):
        Tripwire()
        super().__init__(carrier_frequency)


class OwnModel(lightning.LightningModule):
    def __init__(self, part: torch.nn.Module | None = None, note: str = ""):
        super().__init__()
        self.save_hyperparameters(logger=False)

    def test_step(self, batch):
        pass


@pytest.fixture(autouse=True)
def stranger(tmp_path, monkeypatch):
    """A module that can be imported, but has not been."""
    (tmp_path / "stranger.py").write_text(STRANGER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    Tripwire.built = 0
    with mock.patch.dict(os.environ):
        yield
    sys.modules.pop("stranger", None)


def stored(recipe=None, **options):
    save_hdf5(tc.ChannelDataset(tiny_layer(), 2, 1), "data.h5", recipe=recipe)
    return HDF5Dataset("data.h5", **options)


def recipe(scenario="torchchan.UMa", **arguments):
    town = {"class_path": scenario, "init_args": {"carrier_frequency": 2e9}}
    sampler = {"class_path": "torchchan.ChannelSampler", "init_args": {"scenario": town}}
    layer = {"class_path": "torchchan.ChannelLayer", "init_args": {"sampler": sampler}}
    return {"class_path": "torchchan.ChannelDataset", "init_args": {"layer": layer, "batch_size": 1} | arguments}


@pytest.mark.parametrize(
    "content",
    [
        recipe("stranger.Town"),
        recipe(" stranger.Town "),
        recipe(transform="stranger.transform"),
        recipe(transform="copy.copy"),
        recipe(transform={"class_path": "torch.nn.Identity"}),
        recipe(transform="torchchan.cli.main"),
        recipe(layer="stranger.Town"),
        recipe(layer="local.yaml"),
        {"class_path": f"{__name__}.Tripwire"},
        {"class_path": "torchchan.datasets.hdf5.Path"},
        {"class_path": "torchchan.sweep.Sweep", "init_args": {"layer": "local", "out": "out"}},
        {"class_path": "torchchan.calibration.Report", "init_args": {"folder": "out"}},
        {"class_path": "torchchan.io._arrays.ArrayFile", "init_args": {"path": "data.h5"}},
        {"class_path": "torchchan.datasets.HDF5Dataset", "init_args": {"path": "data.h5"}},
        {"class_path": "hdf5dataset", "init_args": {"path": "data.h5"}},
        {"class_path": "torchchan.OFDMGrid", "dict_kwargs": {"num_symbols": {"class_path": "stranger.Town"}}},
    ],
)
def test_a_datasets_recipe_leads_nowhere_else(content):
    given = stored(content).recipe
    for form in (given, dict(given), copy.deepcopy(given), pickle.loads(pickle.dumps(given)), {"part": given}):
        with pytest.raises(ValueError, match=r"trust=True"):
            config.build(config.read(form).get("part", form))
    assert ("stranger" in sys.modules, Tripwire.built) == (False, 0)


def test_nor_does_a_part_of_it():
    with pytest.raises(ValueError, match="trust=True"):
        config.build(stored(recipe("stranger.Town")).recipe["init_args"]["layer"])
    assert "stranger" not in sys.modules


def test_an_imported_subclass_is_built_and_the_users_own_overrides_are_free():
    given = stored(recipe(f"{__name__}.Counted")).recipe
    assert isinstance(config.load(given).layer.sampler.scenario, Counted)
    assert config.load(given, "transform=stranger.transform").transform.__module__ == "stranger"
    assert yaml.safe_load(yaml.dump(given)) == yaml.safe_load(yaml.safe_dump(given)) == json.loads(json.dumps(given))


def test_trust_opts_in():
    data = config.load(stored(recipe("stranger.Town", transform="stranger.transform"), trust=True).recipe)
    assert type(data.layer.sampler.scenario).__name__ == "Town"


@pytest.mark.parametrize("key", ["transform", "batch_size", "layer.grid", "layer.sampler.options", "layer.power"])
def test_in_a_users_config_every_class_is_checked_before_any_is_built(key):
    wrong = {"class_path": f"{__name__}.Tripwire"}
    with pytest.raises(TypeError, match=f"{key}.*Tripwire' does not belong here"):
        config.load(recipe(f"{__name__}.Counted"), {key: [wrong] if key.endswith("options") else wrong})
    assert Tripwire.built == 0


def test_so_is_the_outermost(capsys):
    Path("wrong.yaml").write_text(f"class_path: {__name__}.Tripwire")
    assert cli.main(["generate", "wrong.yaml", "--out=data.h5"]) == 2
    assert cli.main(["sweep", "configs/sweep.yaml", "--layer=wrong.yaml", "--scenario=null", "--speed=null"]) == 2
    assert Tripwire.built == 0
    with pytest.raises(TypeError, match="part of Python itself"):
        config.load({"class_path": "tempfile.TemporaryDirectory"})
    assert isinstance(config.load("wrong.yaml"), Tripwire)


def virtual(file):
    layout = h5py.VirtualLayout((2,), "f4")
    layout[:] = h5py.VirtualSource("other.h5", "values", (2,))
    file.create_virtual_dataset("extra", layout)


def in_the_grid(file):
    del file["grid/times"]
    file["grid/times"] = h5py.ExternalLink("other.h5", "values")


@pytest.mark.parametrize(
    "edit",
    [
        lambda file: file.create_dataset("extra", (2,), "u1", external=[("stranger.py", 0, 2)]),
        lambda file: file.update(extra=h5py.ExternalLink("other.h5", "values")),
        lambda file: file.update({"a/b": h5py.ExternalLink("other.h5", "/"), "extra": h5py.SoftLink("/a/b/values")}),
        virtual,
        in_the_grid,
    ],
)
def test_a_file_that_refers_to_another_is_refused(edit):
    with h5py.File("other.h5", "w") as other:
        other["values"] = np.ones(2, "f4")
    stored()
    with h5py.File("data.h5", "r+") as file:
        edit(file)
    with pytest.raises(ValueError, match="from another file"):
        HDF5Dataset("data.h5")


MERGES = "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(40))


@pytest.mark.parametrize("text", [MERGES, "a: &a [*a]", "a: !!python/name:stranger.Town", "[1]", "a: ["])
def test_a_recipe_that_is_no_plain_mapping_is_refused(text):
    stored()
    with h5py.File("data.h5", "r+") as file:
        file.attrs["recipe"] = text
    with pytest.raises(ValueError, match=r"data\.h5 is damaged"):
        HDF5Dataset("data.h5")


def test_files_that_each_name_the_next_nine_times_are_read_once_and_refused():
    for number in range(12):
        Path(f"{number}.yaml").write_text("".join(f"{key}: {number + 1}.yaml\n" for key in "abcdefghi"))
    Path("12.yaml").write_text("a: 1")
    with mock.patch.object(config.files, "parse_file", wraps=config.files.parse_file) as parse:
        with pytest.raises(ValueError, match="past the limit"):
            config.read("0.yaml")
        assert parse.call_count == 13
    twice = config.read("11.yaml", "a.a=2")
    assert (twice["a"], twice["b"]) == ({"a": 2}, {"a": 1})
    Path("merges.yaml").write_text(MERGES)
    with pytest.raises(ValueError, match="past the limit"):
        config.read("merges.yaml")


def checkpoint(model, **settings):
    content = {"state_dict": model.state_dict(), "hyper_parameters": dict(model.hparams) | settings}
    model.on_save_checkpoint(content)
    torch.save(content | {"pytorch-lightning_version": lightning.__version__}, "model.ckpt")
    return "model.ckpt"


def run_test(*arguments):
    small = ["--data.test_batches=1", "--trainer.callbacks=[]", "--ckpt_path=model.ckpt"]
    return cli.main(["train", "test", "configs/receiver-cpu.yaml", *small, *arguments])


INSTANTIATE = {"_instantiator": "lightning.pytorch.cli.instantiate_module"}


@pytest.mark.parametrize(
    "settings",
    [
        INSTANTIATE | {"_class_path": "stranger.Receiver"},
        INSTANTIATE | {"_class_path": f"{__name__}.OwnModel"},
        INSTANTIATE | {"width": {"class_path": "stranger.Town"}},
        INSTANTIATE | {"width": "{class_path: stranger.Town}"},
        INSTANTIATE | {"width": "stranger.Town"},
        {"_instantiator": "stranger.transform"},
    ],
)
def test_a_checkpoint_imports_nothing(settings, capsys):
    path = checkpoint(models.NeuralReceiver(), **settings)
    with pytest.raises(ValueError, match="weights_only=False"):
        models.NeuralReceiver.load_from_checkpoint(path)
    assert run_test() == 2
    assert "--trust" in capsys.readouterr().err
    assert "stranger" not in sys.modules


def test_a_checkpoint_of_the_users_own_model_is_checked_too(capsys):
    own = [f"--model={{class_path: {__name__}.OwnModel, init_args: {{note: stranger.txt}}}}"]
    checkpoint(OwnModel(note="stranger.txt"), _class_path=f"{__name__}.OwnModel")
    assert run_test(*own) == 0
    checkpoint(OwnModel(), _class_path=f"{__name__}.OwnModel", part={"class_path": "torch.nn.Identity"})
    assert run_test(*own) == 2
    assert "--trust" in capsys.readouterr().err
    assert run_test(*own, "--trust") == 0


def test_a_checkpoint_is_not_unpickled():
    path = checkpoint(models.NeuralReceiver(), extra=Tripwire())
    for load in (models.load_model, models.NeuralReceiver.load_from_checkpoint):
        with pytest.raises(ValueError, match="more than tensors and plain values"):
            load(path)


@pytest.mark.parametrize(("version", "warns"), [("2.5.1+cu124", True), ("2.9.1", True), ("2.10.0", False)])
def test_an_old_torch_is_warned_of(version, warns, monkeypatch, recwarn):
    path = checkpoint(models.NeuralReceiver())
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)(version))
    models.load_model(path)
    assert any("CVE-2026-24747" in str(item.message) for item in recwarn) == warns


def test_a_users_config_may_read_their_files_and_a_datasets_recipe_may_not():
    np.save("h.npy", np.full((3, 132), 1j, np.complex64))
    arguments = {"path": "h.npy", "axes": "sample subcarrier", "carrier_frequency": 2e9, "subcarrier_spacing": 30e3}
    reader = {"class_path": "torchchan.io.read_channels", "init_args": arguments}
    content = config.read(recipe(), {"layer.sampler": reader})
    torch.testing.assert_close(config.load(content).batch(0)["h"], torch.full((1, 1, 1, 14, 132), 1j))
    with pytest.raises(ValueError, match="trust=True"):
        config.load(stored(content).recipe)
    with pytest.raises(TypeError, match="does not belong here"):
        config.load(recipe(), {"layer.grid": reader})

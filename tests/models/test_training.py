import re
import shutil

import pytest
import torch
import yaml

from tests.helpers import ROOT
from torchchan import models
from torchchan.cli import main

from .common import example, received, torchrun
from .conftest import TINY

RECEIVER = str(ROOT / "configs/receiver-cpu.yaml")
PNG = b"\x89PNG"


def test_the_demo_names_the_strongest_baseline_and_keeps_an_earlier_plot(tmp_path, capsys):
    (tmp_path / "demo.png").write_text("mine")
    assert main(["demo", "--steps=20", "--samples=64"]) == 0
    printed = capsys.readouterr().out
    assert float(re.search(r"needs (\S+) dB less SNR than the usual", printed)[1]) > 0.5
    assert "strongest baseline (data-aided LMMSE + ML)" in printed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo-2.png", "demo.png"]
    assert (tmp_path / "demo.png").read_text() == "mine" and (tmp_path / "demo-2.png").read_bytes()[:4] == PNG


@pytest.mark.parametrize("name", ["receiver-gpu", "csi-cpu", "csi-gpu"])
def test_each_config_trains_and_compares(name, tmp_path, capsys):
    small = ["--trainer.accelerator=CPU", "--data.batch_size=2", "--data.val_batches=1", "--model.width", "8"]
    assert main(["train", "fit", "--config", str(ROOT / f"configs/{name}.yaml"), *TINY, *small]) == 0
    (table,) = tmp_path.rglob("comparison.txt")
    assert table.read_text() in capsys.readouterr().out
    assert ("DFT codebook" if "csi" in name else "LMMSE") in table.read_text()
    assert table.with_suffix(".png").read_bytes()[:4] == PNG
    assert models.load_model(next(tmp_path.rglob("*.ckpt"))).hparams["width"] == 8


def test_a_config_takes_two_users_and_the_dmrs(tmp_path, capsys):
    dmrs = "{class_path: torchchan.nr.DMRS, init_args: {additional_position: 1}}"
    changes = [f"--model.dmrs={dmrs}", f"--data.transform.dmrs={dmrs}", "--data.layer.sampler.layout.num_ut=2"]
    small = ["--data.layer.grid.num_subcarriers=12", "--data.batch_size=2", "--data.val_batches=1"]
    assert main(["train", RECEIVER, *TINY, *changes, *small, "--model.detector=ml"]) == 0
    assert "LMMSE + ML" in capsys.readouterr().out
    path = next(tmp_path.rglob("*.ckpt"))
    for model in (models.load_model(path), models.NeuralReceiver.load_from_checkpoint(path, weights_only=True)):
        assert model.pilots.positions() == (2, 11) and model.detector.method == "ml"


def test_training_on_two_ranks_compares_once(tmp_path):
    done = torchrun("-m", "torchchan", "train", RECEIVER, *TINY, "--trainer.devices=2", "--data.val_batches=2")
    assert done.stdout.count("perfect CSI") == 1
    assert next(tmp_path.rglob("*.ckpt")).name == "epoch=1-step=4.ckpt"


def test_no_config_is_left_out():
    names = {path.stem for path in (ROOT / "configs").iterdir()}
    assert names == {"receiver-cpu", "receiver-gpu", "csi-cpu", "csi-gpu", "sweep"}


def test_a_run_is_reproduced_from_its_saved_config(checkpoint, tmp_path):
    folder = checkpoint.parents[1]
    arguments = [str(folder / "config.yaml"), f"--ckpt_path={checkpoint}", f"--trainer.default_root_dir={tmp_path}"]
    assert main(["train", "test", *arguments]) == 0
    assert next(tmp_path.rglob("comparison.txt")).read_text() == (folder / "comparison.txt").read_text()


def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(tmp_path):
    saver = {"class_path": "ModelCheckpoint", "init_args": {"every_n_train_steps": 1, "save_top_k": -1}}
    common = ["train", RECEIVER, *TINY[:2], "--data.val_batches=0", f"--trainer.callbacks={yaml.dump([saver])}"]
    assert main([*common, "--trainer.default_root_dir=whole"]) == 0
    assert main([*common, "--trainer.default_root_dir=rest", f"--ckpt_path={next(tmp_path.rglob('*=3.ckpt'))}"]) == 0
    whole, resumed = (models.load_model(path).state_dict() for path in tmp_path.rglob("*=8.ckpt"))
    torch.testing.assert_close(whole, resumed, rtol=0, atol=0)


def test_checkpoints_load_as_weights_only_and_a_newer_format_is_refused(checkpoint, tmp_path, capsys):
    content, batch = torch.load(checkpoint, weights_only=True), received(1)
    lightnings = models.NeuralReceiver.load_from_checkpoint(checkpoint, weights_only=True)
    assert torch.equal(lightnings(batch), models.load_model(checkpoint)(batch))
    content["torchchan"]["format"] += 1
    torch.save(content, "newer.ckpt")
    for load in (models.load_model, models.NeuralReceiver.load_from_checkpoint):
        with pytest.raises(ValueError, match="Upgrade torchchan"):
            load("newer.ckpt")
    assert main(["train", RECEIVER, "--ckpt_path=newer.ckpt"]) == 2
    assert "Upgrade torchchan" in capsys.readouterr().err
    for data in (b"", b"text", checkpoint.read_bytes()[:5000]):
        (tmp_path / "bad.ckpt").write_bytes(data)
        with pytest.raises(ValueError, match="damaged"):
            models.load_model("bad.ckpt")


def test_a_config_as_windows_saves_it(tmp_path, capsys):
    for folder in ("configs", "datasets", "layers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = tmp_path / "configs/receiver-cpu.yaml"
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    overrides = ["--data.layer.sampler.scenario=umi", "--data.layer.sampler.scenario.carrier_frequency=28e9"]
    with pytest.raises(SystemExit, match="0"):
        main(["train", str(path), *overrides, "--print_config"])
    layer = yaml.safe_load(capsys.readouterr().out)["data"]["init_args"]["layer"]
    scenario = layer["init_args"]["sampler"]["init_args"]["scenario"]
    assert scenario["class_path"].endswith("UMi") and scenario["init_args"]["carrier_frequency"] == 28e9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", RECEIVER, "--model.widht=8"], "widht"),
        (["train", RECEIVER, "--trainer.max_epoch=8"], "max_epoch"),
        (["train", RECEIVER, "--data.layer.sampler.scenario.carrier_frequency=3.5"], "Did you mean 3.5e9"),
        (["train", RECEIVER, "--model.bits_per_symbol=6"], "Make them equal"),
        (["train", str(ROOT / "layers/receiver.yaml")], "has no model"),
        (["train", "missing.yaml"], "does not exist"),
        (["demo", "--steps=0"], "--steps=0"),
        (["demo", "--out=plot.txt"], "must name an image"),
    ],
)
def test_bad_input_is_refused_in_a_few_lines(arguments, message, capsys):
    assert main(arguments) == 2
    error = capsys.readouterr().err.rpartition(f"torchchan {arguments[0]}: ")[2]
    assert message in error and error.count("\n") <= 3


def test_the_coded_example_fails_at_low_snr_and_decodes_at_high(checkpoint, capsys):
    pytest.importorskip("sionna.phy")
    example("coded_bler.py", checkpoint, "--batches=1", "--snr-db", -8, 15)
    low, high = ([float(cell) for cell in line.split()[2:]] for line in capsys.readouterr().out.splitlines()[-2:])
    assert (low, high) == ([1] * 4, [0] * 4)

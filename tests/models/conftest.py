import logging
import os
from unittest import mock

import pytest

from tests.helpers import ROOT
from torchchan.cli import main

TINY = ["--data.num_batches=4", "--trainer.max_epochs=2", "--trainer.callbacks.0.num_samples=8"]


@pytest.fixture(autouse=True)
def contained(tmp_path, monkeypatch):
    """Runs write into the working folder, seed the environment, and the demo quietens Lightning's log."""
    monkeypatch.chdir(tmp_path)
    levels = {name: logging.getLogger(name).level for name in ("lightning.pytorch", "lightning.fabric")}
    with mock.patch.dict(os.environ):
        yield
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)


@pytest.fixture(scope="session")
def checkpoint(tmp_path_factory):
    """Of a receiver that `torchchan train` has trained for eight steps."""
    folder = tmp_path_factory.mktemp("trained")
    with mock.patch.dict(os.environ):
        assert (
            main(["train", str(ROOT / "configs/receiver-cpu.yaml"), *TINY, f"--trainer.default_root_dir={folder}"]) == 0
        )
    (path,) = folder.rglob("*.ckpt")
    return path

"""Records what a release writes and returns: `python -m tests.release.record CHECKOUT FOLDER`.

Run it with that release's checkout first on PYTHONPATH. Never run it again for a folder that is committed.
"""

import json
import re
import sys
from pathlib import Path

import lightning
import torch

import torchchan
from torchchan import config
from torchchan.datasets import HDF5Dataset, save_hdf5
from torchchan.models import CSIAutoencoder, NeuralReceiver
from torchchan.sweep import Sweep

from . import program, surface


def trainer(max_steps):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(accelerator="cpu", max_steps=max_steps, enable_model_summary=False, **quiet)


def main(checkout, folder):
    assert Path(torchchan.__file__).parents[1] == checkout
    folder.mkdir()
    surface.write(surface.surface(checkout / "docs/api.md"), folder / "surface.json")
    expected = {"program": program.results()}

    save_hdf5(config.build(program.RECIPE), folder / "dataset.h5", recipe=program.RECIPE)
    expected["dataset"] = HDF5Dataset(folder / "dataset.h5")[:]

    torch.manual_seed(0)
    for name, model, data in (
        ("receiver", NeuralReceiver(width=4, depth=1, learning_rate=0.05), program.data_module()),
        ("autoencoder", CSIAutoencoder(20, (2, 2), 4, width=4, depth=1), program.csi_module()),
    ):
        (fitted := trainer(3)).fit(model, data)
        fitted.save_checkpoint(folder / f"{name}.ckpt")
        given = data.train_dataset.batch(0)
        given = given if name == "receiver" else given["csi"].clone()
        expected[name] = given, model.eval()(given).detach()

    data = program.data_module()
    stream = iter(data.train_dataloader())
    next(stream)
    (folder / "stream.json").write_text(json.dumps(data.state_dict()))
    expected["stream"] = [batch["snr_db"] for batch in stream]

    Sweep(out=folder / "sweep", **program.SWEEP).run()
    (folder / "sweep/results.png").unlink()
    torch.save(expected, folder / "expected.pt")

    files = sorted([*checkout.glob("layers/*.yaml"), *checkout.glob("datasets/*.yaml")])
    lines = (json.dumps([f"{file.parent.name}/{file.name}", config.read(file)]) for file in files)
    (folder / "configs.jsonl").write_text("\n".join(lines) + "\n")
    (folder / "manual").mkdir()
    for page in (checkout / "README.md", *checkout.glob("docs/*.md")):
        if blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
            (folder / "manual" / f"{page.stem}.txt").write_text("\n".join(blocks), encoding="utf-8")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))

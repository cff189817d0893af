"""A plain `Trainer()` on Apple silicon, as far as it can be emulated."""

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

import torchchan as tc
from tests.helpers import seeded
from tests.streams.common import tiny_layer, trainer
from torchchan import cli, metrics, models
from torchchan.datasets import ChannelDataModule

from .fake_mps import MPS, apple_silicon


@pytest.fixture(autouse=True)
def mac(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with apple_silicon():
        yield


def fit(model, data, **options):
    """Train for two steps with the accelerator that Lightning picks, and check that the weights moved."""
    before = [parameter.detach().clone() for parameter in model.parameters()]
    run = trainer(accelerator="auto", max_epochs=1, **options)
    run.fit(model, data)
    assert (run.strategy.root_device, run.global_step) == (MPS, 2)
    after = [parameter.detach().cpu() for parameter in model.parameters()]
    assert all(value.isfinite().all() for value in after)
    assert not all(map(torch.equal, before, after))
    return run


def test_the_emulation_refuses_what_a_mac_refuses():
    there = torch.ones(2).to("mps")
    assert (there[:1] * 2).device == MPS and there.cpu().double().device.type == "cpu"
    for call in (there.double, lambda: there.sum(dtype=torch.float64), lambda: there.cpu().double().to("mps")):
        with pytest.raises(TypeError, match="float64"):
            call()
    with pytest.raises(RuntimeError, match="same device"):
        there + torch.ones(2)


@pytest.mark.parametrize(
    ("model", "layer", "transform", "score"),
    [
        (models.NeuralReceiver, "layers/receiver.yaml", tc.ReceivedGrids, "val_ber"),
        (models.CSIAutoencoder, "layers/csi.yaml", tc.EigenvectorCSI, "val_sgcs"),
    ],
)
def test_the_reference_models_train_validate_and_compare(model, layer, transform, score, tmp_path):
    data = ChannelDataModule(tc.config.load(layer), 2, 2, 1, 1, transform=transform())
    callbacks = [ModelCheckpoint(monitor=score), models.CompareWithBaselines(num_samples=4)]
    run = fit(model(), data, callbacks=callbacks)
    assert 0 < run.callback_metrics[score] < 1
    assert data.layer.device.type == "cpu"
    assert list(tmp_path.rglob("comparison.txt"))


class Link(lightning.LightningModule):
    """Learns what to send through a layer of its own."""

    def __init__(self):
        super().__init__()
        self.layer, self.error = tiny_layer(), metrics.NMSE()
        self.x = torch.nn.Parameter(torch.ones(2, 1, 1, 4))

    def training_step(self, batch):
        y = self.layer(self.x, snr_db=batch["speed"])
        assert y.device == batch["h"].device == MPS
        self.error(y, batch["h"][:, 0])
        self.log("nmse", self.error, on_epoch=True)
        return y.abs().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def test_a_layer_inside_a_model_trains():
    assert fit(Link(), tc.ChannelDataset(tiny_layer(), 2, 2)).callback_metrics["nmse_epoch"].isfinite()


def test_float64_batches_are_rounded_with_a_warning():
    with pytest.warns(UserWarning, match="is rounded to float32"):
        fit(Link(), ChannelDataModule(tiny_layer().double(), 2, 2, 0))


@pytest.mark.parametrize("name", ["BitErrorRate", "BlockErrorRate", "BitwiseMutualInformation", "NMSE", "SGCS"])
def test_metrics_give_what_they_give_on_the_cpu(name):
    preds, target = torch.randn(2, 6, 4, generator=seeded())
    there = getattr(metrics, name)().to("mps")(preds.to("mps"), target.to("mps")).to("mps")
    assert float(there) == pytest.approx(float(getattr(metrics, name)()(preds, target)), rel=1e-6)


def test_check_passes(capsys):
    assert cli.main(["check", "--device=mps", "--seconds=0"]) == 0
    assert "PASSED on mps" in capsys.readouterr().out

"""A tiny stream, and a model that notes what it is fed. Spawned processes import this."""

import lightning
import torch

import torchchan as tc


def tiny_layer(num_ut=1, **options):
    sampler = tc.ChannelSampler(tc.UMi(3.5e9), tc.SingleSector(num_ut, speed=(0.0, 10.0)))
    return tc.ChannelLayer(sampler, tc.OFDMGrid(4, num_symbols=1), **options)


def with_noise(batch, generator):
    return batch | {"noise": torch.rand(len(batch["h"]), generator=generator, device=batch["h"].device)}


def mark(batch):
    """Tells batches apart."""
    return tuple(batch["speed"].flatten().tolist())


def marks(batches):
    return [mark(batch) for batch in batches]


class Crash(Exception):
    pass


class Recorder(lightning.LightningModule):
    def __init__(self, crash_at=None):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.ones(()))
        self.trained, self.validated, self.tested, self.epochs, self.crash_at = [], [], [], [], crash_at

    def training_step(self, batch, index):
        if len(self.trained) == self.crash_at:
            raise Crash
        self.trained.append(mark(batch))
        self.epochs.append(self.current_epoch)
        return (self.weight * batch["speed"].mean() - 1).square()

    def validation_step(self, batch, index):
        self.validated.append(mark(batch))

    def test_step(self, batch, index):
        self.tested.append(mark(batch))

    def predict_step(self, batch, index):
        return mark(batch)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "num_sanity_val_steps": 0}
    return lightning.Trainer(**{"accelerator": "cpu", "enable_checkpointing": "callbacks" in options} | quiet | options)

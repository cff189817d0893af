"""Train the reference receiver on fresh UMa drops, and compare it with LS, LMMSE and perfect CSI."""

import argparse
from pathlib import Path

import lightning

import torchchan as tc
from torchchan.datasets import ChannelDataModule
from torchchan.models import NeuralReceiver, compare_receivers

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=3000)
parser.add_argument("--samples", type=int, default=1024, help="held-out slots")
parser.add_argument("--out", type=Path, default=Path("runs/train_receiver"))
options = parser.parse_args()

layer = tc.ChannelLayer(
    tc.ChannelSampler(tc.UMa(3.5e9), layout=tc.SingleSector(speed=(0.0, 20.0))),
    grid=tc.OFDMGrid(num_subcarriers=48),
    bs_array=tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector"),
)
stream = tc.ReceivedGrids(bits_per_symbol=4, snr_db=(2.0, 20.0))
data = ChannelDataModule(layer, batch_size=8, num_batches=options.steps, transform=stream)

lightning.seed_everything(0)
model = NeuralReceiver(bits_per_symbol=4)
trainer = lightning.Trainer(devices=1, max_epochs=1, gradient_clip_val=0.5, default_root_dir=options.out)
trainer.fit(model, datamodule=data)

comparison = compare_receivers(model, layer, num_samples=options.samples)
comparison.plot(Path(trainer.log_dir) / "comparison.png")
print(f"{comparison}\nThe checkpoint and the plot are in {trainer.log_dir}")

"""Train the reference CSI autoencoder in 3GPP's dense urban set-up, and compare it with NR's codebooks and PCA."""

import argparse
from pathlib import Path

import lightning

import torchchan as tc
from torchchan.datasets import ChannelDataModule
from torchchan.models import CSIAutoencoder, compare_compressors

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=3000)
parser.add_argument("--samples", type=int, default=4096, help="held-out channels")
parser.add_argument("--bits", type=int, default=60, help="the payload")
parser.add_argument("--out", type=Path, default=Path("runs/train_csi"))
options = parser.parse_args()

layer = tc.ChannelLayer(
    tc.ChannelSampler(tc.UMa(4e9), layout=tc.SingleSector(isd=200.0)),
    grid=tc.OFDMGrid(num_subcarriers=52, subcarrier_spacing=180e3, num_symbols=1),  # One sample per PRB
    bs_array=tc.PanelArray(8, 8, "cross", "sector", spacing=(0.8, 0.5), ports=(2, 8), downtilt_deg=12.0),
    ut_array=tc.PanelArray(1, 2, "vh"),
    direction="downlink",
)
data = ChannelDataModule(layer, batch_size=128, num_batches=options.steps, transform=tc.EigenvectorCSI(13))

lightning.seed_everything(0)
model = CSIAutoencoder(payload_bits=options.bits, ports=(2, 8), num_subbands=13)
trainer = lightning.Trainer(devices=1, max_epochs=1, default_root_dir=options.out)
trainer.fit(model, datamodule=data)

comparison = compare_compressors(model, layer, num_samples=options.samples)
comparison.plot(Path(trainer.log_dir) / "comparison.png")
print(f"{comparison}\nThe checkpoint and the plot are in {trainer.log_dir}")

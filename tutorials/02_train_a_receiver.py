"""
Training a receiver
===================

A receiver has to find the bits in a signal without knowing the channel. It only knows some of the symbols that were
sent, the *pilots*. In this tutorial you train a small neural receiver on an endless stream of channels, and compare it
with the classical receivers.
"""

# %%
# Describe the data
# -----------------
# The layer is the channel: an uplink from a moving user to a base station with four ports. The *transform*
# ``ReceivedGrids`` sends random 16-QAM and pilots through each channel, and adds noise at an SNR from 2 to 20 dB.

import lightning
import matplotlib.pyplot as plt

import torchchan as tc
from torchchan.datasets import ChannelDataModule
from torchchan.models import NeuralReceiver, compare_receivers

layer = tc.ChannelLayer(
    tc.ChannelSampler(tc.UMa(3.5e9), layout=tc.SingleSector(speed=(0.0, 20.0))),
    grid=tc.OFDMGrid(num_subcarriers=48),
    bs_array=tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector"),
)
transform = tc.ReceivedGrids(bits_per_symbol=4, snr_db=(2.0, 20.0))
data = ChannelDataModule(layer, batch_size=8, num_batches=200, transform=transform)

batch = data.train_dataset.batch(0)
for name in ("y", "pilots", "bits", "h", "snr_db"):
    print(f"{name:7} {list(batch[name].shape)}")

# %%
# The receiver sees ``y`` and ``pilots``, and has to return ``bits``. Here is one slot: the pilots, which take
# every other subcarrier of two symbols, and what the first port received. The dark band is a fade.

figure, axes = plt.subplots(2, 1, figsize=(8, 4.4), layout="constrained", sharex=True)
for ax, name, title in zip(axes, ("pilots", "y"), ("Pilots", "Received, |y|"), strict=True):
    figure.colorbar(ax.imshow(batch[name][0, 0].abs(), origin="lower", aspect="auto"))
    ax.set(title=title, ylabel="Symbol")
ax.set_xlabel("Subcarrier")
plt.show()

# %%
# Train
# -----
# Every batch holds new channels, so the model never meets a sample twice and cannot overfit. ``NeuralReceiver`` is a
# ``LightningModule``; your own would go in the same place. It starts out equal to the least-squares (LS) receiver, and
# learns corrections to it.

lightning.seed_everything(0)
model = NeuralReceiver(bits_per_symbol=4)
quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
trainer = lightning.Trainer(devices=1, max_epochs=1, gradient_clip_val=0.5, **quiet)
trainer.fit(model, datamodule=data)
print(f"Bit error rate on the validation data: {trainer.callback_metrics['val_ber']:.3f}")

# %%
# Compare
# -------
# ``compare_receivers`` runs the model and the classical receivers on the same new channels. LS only interpolates
# between the pilots. LMMSE also knows the channel's statistics, and is the baseline to beat. A receiver with perfect
# channel state information (CSI) is the bound.

comparison = compare_receivers(model, layer, num_samples=128)
print(comparison)

plt.figure(figsize=(6, 4), layout="constrained")
for name, rates in comparison.ber.items():
    plt.semilogy(comparison.snr_db, rates, marker="o", markersize=3, label=name)
plt.xlabel("SNR (dB)")
plt.ylabel("Bit error rate")
plt.grid(alpha=0.3)
plt.legend()
plt.show()

# %%
# Go further
# ----------
# These 200 steps are only a start: ``torchchan train configs/receiver-cpu.yaml`` trains the same model for longer.
# ``torchchan bench receiver`` runs a harder task with two users and NR's pilots, on a test set that is the same for
# everyone.

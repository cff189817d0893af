"""
Scoring your own CSI model against eType II
===========================================

A base station can only aim its beams if the user tells it about the channel. That report is the channel state
information (CSI), and it has to fit into a few bits. 5G's best codebook for it is Enhanced Type II (eType II), so that
is what a learned compressor has to beat. In this tutorial you write a small compressor, train it on the task
``csi-compression``, and get the table for a paper with one call.
"""

# %%
# Load the task
# -------------
# A task fixes the channel, the test set, the baselines and the metric, so that results from different people can be
# compared. Each sample holds the best precoder for each of 13 subbands and 32 ports. In the *beam domain*, after a DFT
# over the antenna's columns, most of its power lies in a few places. That is why it can be compressed.

import lightning
import matplotlib.pyplot as plt
import torch
from torch import nn

import torchchan as tc

task = tc.tasks.load("csi-compression")
csi = task.dataset(batch_size=4).batch(0)["csi"]
print("batch, layer, subband, port:", list(csi.shape), "in", task.payload_bits, "bits")


def beams(csi, transform=torch.fft.fft):
    """A DFT over the 8 columns. The ports run over 2 rows, 8 columns and 2 polarisations."""
    return transform(csi.unflatten(-1, (2, 8, 2)), dim=-2, norm="ortho").flatten(-3)


figure, axes = plt.subplots(1, 2, figsize=(9, 2.8), layout="constrained", sharey=True)
for ax, values, name in zip(axes, (csi, beams(csi)), ("Port", "Beam"), strict=True):
    image = ax.imshow(values[0, 0].abs(), vmin=0, vmax=0.6, aspect="auto")
    ax.set_xlabel(name)
axes[0].set_ylabel("Subband")
figure.colorbar(image, label="Magnitude")
plt.show()

# %%
# Write a model
# -------------
# A model is anything that takes a batch and returns precoders. Ours runs an encoder at the user, keeps only the signs
# of its 62 outputs, and runs a decoder at the base station. A sign has no gradient, so training uses that of ``tanh``
# in its place. The metric is the squared generalised cosine similarity, which is 1 for a perfect precoder:
#
# .. math:: \mathrm{SGCS} = \frac{|w^H \hat w|^2}{\|w\|^2 \, \|\hat w\|^2}


class MyCompressor(lightning.LightningModule):
    def __init__(self, bits):
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(2 * 32 * 32, 256), nn.GELU(), nn.Linear(256, bits))
        self.decoder = nn.Sequential(nn.Linear(bits, 256), nn.GELU(), nn.Linear(256, 2 * 32))

    def forward(self, batch):
        w = beams(batch["csi"][:, 0])
        covariance = w.mT @ w.conj()  # Over the subbands. It does not depend on their phases, which mean nothing.
        soft = self.encoder(torch.view_as_real(covariance).flatten(1)).tanh()
        bits = soft + (soft.sign() - soft).detach()
        wideband = torch.view_as_complex(self.decoder(bits).view(-1, 1, 1, 32, 2))
        return beams(wideband, torch.fft.ifft).expand_as(batch["csi"])

    def training_step(self, batch):
        return 1 - tc.metrics.sgcs(self(batch), batch["csi"]).mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=3e-3)


# %%
# Train it
# --------
# The task's stream is endless, and never holds a sample of the test set.

lightning.seed_everything(0)
model = MyCompressor(task.payload_bits)
quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
trainer = lightning.Trainer(devices=1, max_steps=150, limit_val_batches=0, **quiet)
trainer.fit(model, task.data_module(batch_size=64))

# %%
# Score it
# --------
# ``evaluate`` runs the model and every baseline on the same test samples. Here ``quick=True`` takes few of them; leave
# it out for a paper. ``result.rows`` holds the table as dicts, and ``result.save`` writes it as CSV.

result = task.evaluate(model, quick=True)
print(result)

task.plot(result, plt.figure(figsize=(7, 4), layout="constrained").subplots())
plt.show()

# %%
# Read the result
# ---------------
# Our model loses to every baseline, and the intervals show that this is no accident. It has trained for seconds, and
# it sends one precoder for the whole band where eType II describes every subband. Now you have a table to work against.
# ``torchchan bench csi-compression`` trains the task's reference model, and :doc:`../tasks` shows how far that gets.

"""
A moving user
=============

When a user moves, its channel changes: paths get longer or shorter, and they arrive from new directions. In this
tutorial you follow a user past a base station (BS), check the channel against plain geometry, and then train a small
predictor that looks 5 ms ahead.
"""

# %%
# Drive past a BS
# ---------------
# With the option ``Mobility``, a drop holds *snapshots* along a track: here 201 of them, 5 ms apart. ``advance`` draws
# the next stretch without a seam, so a long drive needs no more memory than a short one. We place the user ourselves
# with a ``Topology``, and drive for six seconds at 10 m/s.

import matplotlib.pyplot as plt
import torch

import torchchan as tc

bs, start, velocity = torch.tensor([0, 0, 10.0]), torch.tensor([15, -30, 1.5]), torch.tensor([0, 10.0, 0])
topology = tc.Topology(bs.view(1, 1, 3), start.view(1, 1, 3), ut_velocity=velocity, los=True)
sampler = tc.ChannelSampler(tc.UMi(2e9), options=[tc.Mobility(num_steps=201, interval=5e-3)])
layer = tc.ChannelLayer(sampler, tc.OFDMGrid(48, 360e3, 1), bs_array=tc.PanelArray(), power="absolute")

drop, stretches = sampler(topology, generator=torch.Generator().manual_seed(0)), []
for _ in range(6):
    stretches.append(layer.response(drop.snapshots).flatten(1)[:-1])  # The next stretch repeats the last snapshot.
    drop = sampler.advance(drop)
h = torch.cat(stretches)
print("time, subcarrier:", list(h.shape))

# %%
# Check it against geometry
# -------------------------
# The power rises as the user comes closer. Each subcarrier also fades quickly around that trend. The Doppler shift of
# the direct path is the rate at which its length :math:`d` shrinks, in wavelengths:
#
# .. math:: \nu(t) = -\frac{1}{\lambda} \frac{\mathrm{d} d}{\mathrm{d} t}
#
# It is positive while the user approaches, and negative afterwards. The spectrum of ``h`` follows that curve, and the
# weaker echoes lie around it.

times = torch.arange(len(h)) * 5e-3
towards = start - bs + times[:, None] * velocity
expected = -(towards @ velocity) / towards.norm(dim=-1) / (3e8 / 2e9)

spectra = torch.stft(h.T, 256, 8, 64, torch.hann_window(64), pad_mode="constant").abs().square().mean(0).roll(128, 0)

figure, (top, bottom) = plt.subplots(2, 1, figsize=(8, 5.4), sharex=True, layout="constrained")
top.plot(times, 20 * h[:, 0].abs().log10(), color="0.7", linewidth=0.5, label="One subcarrier")
top.plot(times, 10 * h.abs().square().mean(1).log10(), label="Mean over the band")
top.set_ylabel("Channel gain (dB)")
top.legend(loc="lower center", ncols=2)
level = 10 * (spectra / spectra.amax(0)).log10()
image = bottom.imshow(level, extent=(0, 6, -100, 100), origin="lower", aspect="auto", vmin=-30)
bottom.plot(times, expected, "r--", linewidth=1, label="The formula")
bottom.set(xlabel="Time (s)", ylabel="Doppler shift (Hz)")
bottom.legend()
figure.colorbar(image, label="dB below the peak")
plt.show()

# %%
# Predict the channel
# -------------------
# By the time a BS uses a channel estimate, the channel has moved on. ``SequenceDataset`` streams short tracks of random
# users, with a step axis after the batch axis. We learn seven complex weights that predict the eighth step from the
# seven before it. The baseline, *sample-and-hold*, simply keeps the last value.

sampler = tc.ChannelSampler(tc.UMi(2e9), tc.SingleSector(speed=(5.0, 8.0)), options=[tc.Mobility(8, 5e-3)])
data = tc.SequenceDataset(tc.ChannelLayer(sampler, tc.OFDMGrid(12, 360e3, 1), power="fading"), batch_size=16, seed=0)


def past_and_next(index):
    h = data.batch(index)["h"].flatten(2).mT  # [batch, subcarrier, step]
    h = h / h.abs().square().mean((1, 2), keepdim=True).sqrt()
    return h[..., :-1], h[..., -1]


past, wanted = (torch.cat(parts).flatten(0, 1) for parts in zip(*map(past_and_next, range(8)), strict=True))
weights = torch.linalg.lstsq(past, wanted[:, None]).solution[:, 0]

past, wanted = past_and_next(100)  # New users
for name, prediction in (("sample-and-hold", past[..., -1]), ("learned weights", past @ weights)):
    error = (prediction - wanted).abs().square().mean() / wanted.abs().square().mean()
    print(f"{name}: an error of {10 * error.log10():.1f} dB")

# %%
# Go further
# ----------
# These samples were free of noise, which makes prediction easy. ``torchchan bench csi-prediction`` runs the full task.
# :doc:`../tracks` covers your own tracks, uneven time steps, and users who enter and leave.

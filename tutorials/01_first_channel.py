"""
A first channel
===============

A radio channel is the sum of many echoes. 3GPP's model draws those echoes at random, with the statistics that were
measured in real cities. In this tutorial you draw one channel, look at its echoes, turn them into the matrix
:math:`H` that a receiver sees, and send a signal through it.
"""

# %%
# Draw a drop
# -----------
# A *scenario* is a kind of place. ``UMa`` is an urban macro cell, with the base station (BS) above the roofs. A
# *layout* says where the BSs and the users are. A *sampler* puts the two together, and each call to it returns a
# *drop*: one random outcome for each sample of a batch. The generator makes the result repeatable.

import matplotlib.pyplot as plt
import torch

import torchchan as tc

scenario = tc.UMa(carrier_frequency=3.5e9)
layout = tc.SingleSector(speed=(10.0, 30.0))  # One BS and one user, who moves at 10 to 30 m/s
sampler = tc.ChannelSampler(scenario, layout=layout)
drop = sampler(256, generator=torch.Generator().manual_seed(0))

print("batch, BSs, users:", drop.shape)
print(f"line of sight:     {drop.los.float().mean():.0%} of the links")
print(f"path loss:         {drop.pathloss_db.median():.0f} dB at the median")
print(f"delay spread:      {drop.lsp.ds.median() * 1e9:.0f} ns at the median")

# %%
# Look at the echoes
# ------------------
# The echoes come in *clusters*, each of 20 *rays* with nearly the same delay and direction. The left picture shows
# when the first sample's power arrives, and the right one shows from where it reaches the user.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
tc.plot.power_delay_profile(drop, sample=0, ax=left)
tc.plot.angular_spectrum(drop, sample=0, side="ut", ax=right)
plt.show()

# %%
# From the drop to H
# ------------------
# A drop knows nothing of antennas or signals. A *layer* adds both: an array at each end, and an OFDM grid of symbols
# (time) and subcarriers (frequency). For one pair of antennas, its response is a sum over the rays:
#
# .. math:: H(t, f) = \sum_m a_m \, e^{j 2 \pi \nu_m t} \, e^{-j 2 \pi \tau_m f}
#
# Ray :math:`m` has the complex gain :math:`a_m`, the Doppler shift :math:`\nu_m` and the delay :math:`\tau_m`.

grid = tc.OFDMGrid(num_subcarriers=288, subcarrier_spacing=30e3, num_symbols=14)
array = tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector")  # Four ports
layer = tc.ChannelLayer(sampler, grid=grid, bs_array=array, direction="uplink")

h = layer.response(drop)
print("batch, receivers, their ports, transmitters, their ports, symbols, subcarriers:")
print(list(h.shape))
print(f"mean power: {h.abs().square().mean():.2f}")

# %%
# The mean power is 1 because the layer leaves out the path loss by default, so that you can choose the signal-to-noise
# ratio (SNR) yourself. Pass ``power="absolute"`` to keep it.
#
# Where rays cancel, the channel *fades*. The delays make it vary over frequency, and the user's motion makes it vary
# over time. The same drop can be seen on a longer grid, here of 10 ms.

long_grid = tc.OFDMGrid(num_subcarriers=288, subcarrier_spacing=30e3, num_symbols=280)
one_drop = sampler(1, generator=torch.Generator().manual_seed(3))
tc.plot.time_frequency_response(tc.ChannelLayer(sampler, long_grid, array).response(one_drop), long_grid)
plt.show()

# %%
# Send a signal
# -------------
# Calling the layer computes :math:`y = H x + n` on every symbol and subcarrier. We send 16-QAM at an SNR of 20 dB. One
# port alone receives a cloud. A receiver that knows :math:`H` can combine the four ports and get the points back.

qam = tc.link.QAM(bits_per_symbol=4)
bits = torch.randint(2, (256, 1, 14, 288 * 4), generator=torch.Generator().manual_seed(1))
x = qam(bits)  # [batch, port, symbol, subcarrier]
y = layer(x, drop=drop, snr_db=20.0, generator=torch.Generator().manual_seed(2))

known = h[:, 0, :, 0, 0]  # [batch, BS port, symbol, subcarrier]
combined = (known.conj() * y).sum(1) / known.abs().square().sum(1)

figure, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained", sharex=True, sharey=True)
for ax, points, title in zip(axes, (y[0, 0], combined[0]), ("At one port", "Combined with H"), strict=True):
    ax.scatter(points.real, points.imag, s=2)
    ax.set(title=title, xlabel="Real part", ylabel="Imaginary part", xlim=(-2, 2), ylim=(-2, 2), aspect="equal")
plt.show()

# %%
# Use it in a model
# -----------------
# Without a ``drop``, the layer draws a new one on each call, as dropout draws a new mask. It is an ordinary module:
# gradients pass through it, and ``layer.to("cuda")`` moves all of it to a GPU.

x = x[:8].clone().requires_grad_()
layer(x, snr_db=10.0).abs().square().mean().backward()
print("The gradient has the shape of x:", list(x.grad.shape))

"""
Sionna's PUSCH chain over our channel
=====================================

torchchan has no channel codes and no 5G transmitter. NVIDIA's Sionna has both, and they work on PyTorch tensors. In
this tutorial two users send coded blocks on the physical uplink shared channel (PUSCH) at the same time, and Sionna's
receiver separates them. Only the channel is ours. You need the ``sionna`` extra: ``pip install ".[sionna]"``.
"""

# %%
# The transmitters and the receiver
# ---------------------------------
# Each user sends one layer on 8 resource blocks. They use different ports of the demodulation reference signal
# (DMRS), so that the receiver can tell their channels apart.

import matplotlib.pyplot as plt
import sionna.phy
import torch
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter

import torchchan as tc

sionna.phy.config.seed = 0
sionna.phy.config.device = "cpu"


def user(port):
    settings = PUSCHConfig()
    settings.carrier.subcarrier_spacing = 30  # kHz
    settings.carrier.n_size_grid = 8
    settings.dmrs.additional_position = 1
    settings.dmrs.dmrs_port_set = [port]
    settings.tb.mcs_index = 10  # 16-QAM at a code rate of a third
    return settings


transmitter = PUSCHTransmitter([user(0), user(2)])
receiver = PUSCHReceiver(transmitter)

# %%
# The channel
# -----------
# The layer needs the same grid as the transmitter, and a layout with two users. Its axes are in Sionna's order, so
# nothing has to be converted. The layer adds the two users' signals up at the base station.

sampler = tc.ChannelSampler(tc.UMi(3.5e9), layout=tc.SingleSector(num_ut=2, speed=(0.0, 5.0)))
array = tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector")
layer = tc.ChannelLayer(sampler, tc.OFDMGrid(8 * 12, 30e3, 14), bs_array=array, direction="uplink")

x, bits = transmitter(4)
y = layer(x, noise_power=0.1, generator=torch.Generator().manual_seed(0))
print("x:", list(x.shape), "is [batch, user, port, symbol, subcarrier]")
print("y:", list(y.shape), "is [batch, BS, port, symbol, subcarrier]")
print("wrong bits:", int((receiver(y, 0.1) != bits).sum()), "of", bits.numel())

# %%
# The block error rate
# --------------------
# A block is lost if any of its bits is wrong after decoding. Each user arrives with a mean power of 1, so the noise
# power is the inverse of the SNR. We keep one drop for all SNRs, which makes the curve smooth with few samples.

generator = torch.Generator().manual_seed(1)
drop = sampler(16, generator=generator)
snrs_db, rates = [0, 2, 4, 6], []
for snr_db in snrs_db:
    noise_power = 10 ** (-snr_db / 10)
    x, bits = transmitter(16)
    decoded = receiver(layer(x, drop=drop, noise_power=noise_power, generator=generator), noise_power)
    rates.append(float((decoded != bits).any(-1).float().mean()))
    print(f"{snr_db:3} dB: {rates[-1]:.2f} of the 32 blocks are lost")

plt.figure(figsize=(6, 3.6), layout="constrained")
plt.plot(snrs_db, rates, marker="o")
plt.xlabel("SNR of each user (dB)")
plt.ylabel("Block error rate")
plt.grid(alpha=0.3)
plt.show()

# %%
# Go further
# ----------
# To keep a whole Sionna simulation and swap only its channel model, use ``torchchan.sionna.SionnaChannel``, which
# :doc:`../from-sionna` describes.

"""
Your own antenna and ray trace
==============================

3GPP's model describes a typical place with a typical antenna. For one real site you may have the antenna's measured
pattern, and paths from a ray tracer. In this tutorial you load a pattern, make a channel from your own paths, and then
let the TR's hybrid model add the scattering that a ray tracer misses. The script makes its own small inputs, so that it
runs without any download.
"""

# %%
# Read an antenna pattern
# -----------------------
# Vendors publish patterns as Planet (MSI) files: the peak gain, and the loss in dB along a horizontal and a vertical
# cut. We write one for a panel that is tilted down by 6 degrees. ``read_pattern`` also reads the files of CST, HFSS and
# QuaDRiGa.

import math
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import torch

import torchchan as tc


def cut(name, centre, width):
    losses = [min(12 * (((angle - centre + 180) % 360 - 180) / width) ** 2, 30) for angle in range(360)]
    return f"{name} 360\n" + "".join(f"{angle} {loss:.2f}\n" for angle, loss in enumerate(losses))


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "panel.msi")
    path.write_text("NAME Panel\nFREQUENCY 3500\nGAIN 15 dBi\n" + cut("HORIZONTAL", 0, 65) + cut("VERTICAL", 6, 14))
    element = tc.io.read_pattern(path)

array = tc.PanelArray(element=element)
tc.plot.antenna_pattern(array, zenith_deg=96)
plt.show()

# %%
# Bring your own paths
# --------------------
# ``tc.io.from_sionna_rt`` and ``tc.io.read_deepmimo`` turn a ray tracer's result into a ``PathSampler``. Here we trace
# three paths ourselves. A BS stands in a street along the x axis, with a wall 10 m to each side. Each wall acts as a
# mirror, so its path seems to come from the BS's mirror image.

carrier, wavelength = 3.5e9, 3e8 / 3.5e9
distance = torch.linspace(20, 200, 400, dtype=torch.float64)
bs = torch.tensor([0.0, 0.0, 10.0], dtype=torch.float64)
users = torch.stack((distance, torch.full_like(distance, 3.0), torch.full_like(distance, 1.5)), -1)

images = bs + torch.tensor([[0, 0, 0], [0, 20, 0], [0, -20, 0]])  # The BS itself, and its two images
x, y, z = (users[:, None] - images).unbind(-1)  # [user, path], from each image to each user
length = (x**2 + y**2 + z**2).sqrt()
reflection, flip = torch.tensor([1, -0.5, -0.5]), torch.tensor([1, -1, -1])

gains = reflection * wavelength / (4 * math.pi * length) * torch.exp(-2j * math.pi * length / wavelength)
aod, aoa, zod = torch.atan2(flip * y, x), torch.atan2(-y, -x), torch.acos(z / length)
angles = torch.stack((aod, aoa, zod, math.pi - zod), -1)  # In radians; departure is at the BS
topology = tc.Topology(bs.expand(400, 1, 3), users[:, None], los=True)
paths = tc.PathSampler(gains, length / 3e8, carrier, angles=angles, topology=topology)

# %%
# The paths hold no antenna, so any array can look at them. With ``power="absolute"`` the layer keeps the path loss.
# Close to the BS, the users are below the panel's beam, and they gain little from it.

grid = tc.OFDMGrid(num_subcarriers=272, subcarrier_spacing=360e3, num_symbols=1)
plt.figure(figsize=(7, 3.6), layout="constrained")
for name, antenna in (("Isotropic", tc.PanelArray()), ("Our panel", array)):
    h = tc.ChannelLayer(paths, grid, antenna, power="absolute").response(paths.drop())
    plt.plot(distance, 10 * h.abs().square().flatten(1).mean(1).log10(), label=name)
plt.xlabel("Distance along the street (m)")
plt.ylabel("Mean gain over the band (dB)")
plt.grid(alpha=0.3)
plt.legend()
plt.show()

# %%
# Add what the ray tracer misses
# ------------------------------
# Three clean paths are too simple to train on: a real street has cars, trees and window frames. The hybrid model of
# TR 38.901 clause 8 keeps your paths and adds random clusters around them, with a scenario's statistics. They are new
# on each call, so one site gives endless training data.

one_user = paths.subset([100])
hybrid = tc.HybridSampler(one_user, tc.UMi(carrier))
traced, mixed = one_user(1), hybrid(2, generator=torch.Generator().manual_seed(0))

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained", sharex=True, sharey=True)
tc.plot.power_delay_profile(traced, ax=axes[0]).set_title("Traced")
for sample, ax in enumerate(axes[1:]):
    tc.plot.power_delay_profile(mixed, sample, ax=ax).set_title(f"Hybrid, draw {sample + 1}")
plt.show()

# %%
# From here on it is a sampler like any other, so it feeds layers and streams. :doc:`../files` lists the formats that
# torchchan reads.

layer = tc.ChannelLayer(tc.HybridSampler(paths, tc.UMi(carrier)), tc.OFDMGrid(48, 30e3, 14), array)
print("One training batch:", list(tc.ChannelDataset(layer, batch_size=32).batch(0)["h"].shape))

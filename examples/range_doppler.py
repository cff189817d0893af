"""Plot the range-Doppler map of a drone in clutter, as a base station's OFDM radar sees it.

    python examples/range_doppler.py [--out range-doppler.png]

The BS sends known symbols and divides its echo by them. One FFT over the subcarriers then gives the range, and one
over the symbols the velocity.
"""

import argparse
import math

import matplotlib.pyplot as plt
import torch

import torchchan as tc

CARRIER, LIGHT = 3.5e9, 3e8
GRID = tc.OFDMGrid(256, 240e3, 64, 5e-4 - 1 / 240e3)  # 61 MHz, and one symbol every 0.5 ms
POWER_DBM, NOISE_FIGURE_DB = 46.0, 5.0
NOISE = 10 ** ((-174 + 10 * math.log10(GRID.bandwidth) + NOISE_FIGURE_DB - POWER_DBM) / 10)  # over the power sent
PADDING = 2


def measure(generator: torch.Generator) -> tuple[torch.Tensor, tc.TargetLabels]:
    """The radar's estimate of its channel, [symbol, subcarrier], and the truth about the drone."""
    swaying = tc.MovingScatterers(max_speed=1.0, share=0.2)
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [tc.Target("uav-small")], options=[swaying])
    panel = tc.PanelArray(4, 4, "v", "sector", ports=(1, 1), downtilt_deg=-20)  # One beam, 20 degrees upwards
    layer = tc.ChannelLayer(sampler, GRID, panel, panel, direction="downlink", power="absolute")
    scene = tc.Scene([[[0, 0, 25]]], [[[95, 10, 62]]], target_velocity=[-20, 5, 0])
    drop = sampler(scene, generator=generator)
    x = 1j ** torch.randint(4, (1, 1, GRID.num_symbols, GRID.num_subcarriers), generator=generator)
    return (layer(x, drop=drop, noise_power=NOISE, generator=generator) / x)[0, 0], drop.targets


def range_doppler(h: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The map [velocity, range] in dB over the noise, and its axes in m/s and m."""
    symbols, subcarriers = (PADDING * size for size in h.shape)
    # Clutter is far stronger than the drone, so the window over time needs very low side lobes.
    window = torch.kaiser_window(len(h), True, 12.0)[:, None] * torch.hann_window(h.shape[1])
    image = torch.fft.ifft2(h * window, (symbols, subcarriers), norm="forward").roll(symbols // 2, 0)
    velocities = torch.fft.fftshift(torch.fft.fftfreq(symbols, GRID.symbol_duration)) * LIGHT / CARRIER / 2
    ranges = torch.arange(subcarriers) * LIGHT / (2 * PADDING * GRID.bandwidth)
    return 10 * (image.abs().square() / (NOISE * window.square().sum())).log10(), velocities, ranges


def main(out: str) -> tuple[tuple[float, float], tuple[float, float]]:
    """Draw the map, and return the (range, velocity) that it shows and the true ones."""
    h, labels = measure(torch.Generator().manual_seed(0))
    level, velocities, ranges = range_doppler(h)
    moving = level.masked_fill(velocities[:, None].abs() < 8, -math.inf)
    row, column = torch.unravel_index(moving.argmax(), moving.shape)
    found, true = (float(ranges[column]), float(velocities[row])), (float(labels.range), float(labels.velocity))
    print("Found at {:.1f} m and {:.1f} m/s. It is at {:.1f} m and {:.1f} m/s.".format(*found, *true))

    figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
    image = axes.pcolormesh(ranges.numpy(), velocities.numpy(), level.numpy(), vmin=0, vmax=90)
    axes.plot(*true, "o", ms=30, mfc="none", mec="red")
    axes.annotate("drone", true, (22, -4), textcoords="offset points", color="white")
    axes.annotate("clutter", (60, 8), color="white", ha="center")
    axes.set_xlim(0, 300)
    axes.set(xlabel="Range (m)", ylabel="Velocity (m/s)", title="A small drone over an urban macro cell, 3.5 GHz")
    figure.colorbar(image, label="dB over the noise", extend="max")
    figure.savefig(out, dpi=90)
    return found, true


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", default="range-doppler.png")
    main(parser.parse_args().out)

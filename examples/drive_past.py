"""Plot a drive past a BS: power, delay and Doppler shift over time.

    python examples/drive_past.py [--out drive-past.png]

The track streams through `sampler.advance`. All three panels are measured from the layer's response.
"""

import argparse

import matplotlib.pyplot as plt
import torch

import torchchan as tc

CARRIER, SPEED, START, BS = 3.5e9, 30 / 3.6, (15.0, -50.0, 1.5), (0.0, 0.0, 10.0)
GRID = tc.OFDMGrid(192, 480e3, 1)
INTERVAL, STRETCH, WINDOW = 2.5e-3, 400, 96


def drive(seconds: int) -> torch.Tensor:
    """The response [time, subcarrier], one second of driving at a time."""
    options = [tc.Mobility(STRETCH + 1, INTERVAL), tc.GroundReflection(), tc.AbsoluteDelay()]
    sampler = tc.ChannelSampler(tc.UMi(CARRIER), options=options)
    layer = tc.ChannelLayer(sampler, GRID, tc.PanelArray(), power="absolute")
    topology = tc.Topology(torch.tensor([[BS]]), torch.tensor([[START]]), ut_velocity=[0, SPEED, 0], los=True)
    drop, parts = sampler(topology, generator=torch.Generator().manual_seed(0)), []
    for _ in range(seconds):
        parts.append(layer.response(drop.snapshots).flatten(1)[:-1])  # The next stretch repeats the last snapshot.
        drop = sampler.advance(drop)
    return torch.cat(parts)


def main(out: str, seconds: int = 12) -> None:
    h = drive(seconds)
    times = torch.arange(len(h)) * INTERVAL
    vector = torch.tensor(START) - torch.tensor(BS) + times[:, None] * torch.tensor([0, SPEED, 0])
    distance = vector.norm(dim=-1)
    figure, (power, delay, doppler) = plt.subplots(3, 1, sharex=True, figsize=(8, 7.5), layout="constrained")

    power.plot(times, 20 * h[:, 96].abs().log10(), lw=0.4, color="0.7", label="one subcarrier")
    power.plot(times, 10 * h.abs().square().mean(1).log10(), label=f"{GRID.bandwidth / 1e6:.0f} MHz")
    power.set(ylabel="Channel gain (dB)", title="UMi, line of sight, 3.5 GHz, 30 km/h")
    power.legend(loc="lower center", ncols=2)

    def show(axes: plt.Axes, values: torch.Tensor, low: float, high: float, label: str, direct: torch.Tensor) -> None:
        level = 10 * (values / values.amax(0)).log10()
        image = axes.imshow(level, aspect="auto", origin="lower", extent=(0, seconds, low, high), vmin=-40, vmax=0)
        axes.plot(times, direct, "r--", lw=0.8, label="direct path, from the geometry")
        axes.set_ylabel(label)
        figure.colorbar(image, ax=axes, label="dB relative to the peak")

    profile = torch.fft.ifft(h * torch.hann_window(192), 4 * 192).abs().square()[:, :192]
    show(delay, profile.T, 0, 1e9 / GRID.subcarrier_spacing / 4, "Delay (ns)", distance / 0.3)
    spectra = torch.stft(h.T[::8], 4 * WINDOW, 8, WINDOW, torch.hann_window(WINDOW), pad_mode="constant")
    shift = -SPEED * vector[:, 1] / distance * CARRIER / 3e8
    show(doppler, spectra.abs().square().mean(0).roll(2 * WINDOW, 0), -200, 200, "Doppler shift (Hz)", shift)
    doppler.set(xlabel="Time (s)", ylim=(-150, 150))
    doppler.legend(loc="upper right")
    figure.savefig(out, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", default="drive-past.png")
    main(parser.parse_args().out)

"""Learn a BS's electrical downtilt, and then the positions of its elements, by gradients through the channel.

python examples/learn_antenna.py
"""

import argparse
from collections.abc import Callable

import torch
from torch import Tensor, nn

import torchchan as tc

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
GRID = tc.OFDMGrid(num_subcarriers=4, subcarrier_spacing=1e6, num_symbols=1)  # Four samples of the band


def maximise(
    layer: tc.ChannelLayer, rate: Callable[[Tensor], Tensor], steps: int, step_size: float
) -> tuple[float, float]:
    """Climb `rate(h)` on fresh drops. Returns its value on held-out drops before and after."""
    held_out = layer.sampler(1024, generator=torch.Generator(DEVICE).manual_seed(1))
    before = rate(layer.response(held_out)).item()
    optimizer = torch.optim.Adam(layer.parameters(), lr=step_size)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        optimizer.zero_grad()
        (-rate(layer.response(layer.sampler(64)))).backward()
        optimizer.step()
        schedule.step()
    return before, rate(layer.response(held_out)).item()


def learn_tilt(steps: int) -> None:
    """Steer a column of ten elements for the best mean rate in a small cell."""
    array = tc.PanelArray(10, 1, element="sector", ports=(1, 1), downtilt_deg=nn.Parameter(torch.tensor(0.0)))
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(isd=200.0, indoor_share=0.0))
    layer = tc.ChannelLayer(sampler, GRID, array, direction="downlink", power="absolute").to(DEVICE)
    snr = 10 ** ((10 + 92) / 10)  # 10 dBm over the noise of 20 MHz with a 9 dB noise figure

    before, after = maximise(layer, lambda h: (1 + snr * h.abs().square()).log2().mean(), steps, step_size=0.5)
    print(f"tilt: {before:.2f} -> {after:.2f} bit/s/Hz at {array.downtilt_deg.item():.1f} degrees")


def learn_geometry(steps: int) -> None:
    """Move four elements within their panel for the best sum rate of four users. There is no mutual coupling."""
    start = torch.tensor([[0.0, y, z] for z in (-0.25, 0.25) for y in (-0.25, 0.25)])
    positions = nn.Parameter(start)
    positions.register_hook(lambda gradient: gradient * gradient.new_tensor([0, 1, 1]))  # They stay in the plane.
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(num_ut=4))
    layer = tc.ChannelLayer(sampler, GRID, tc.AntennaArray(positions, element="sector")).to(DEVICE)

    def sum_rate(h: Tensor) -> Tensor:
        matrix = h[:, 0, :, :, 0, 0].movedim(-1, 1)  # [B, subcarrier, BS port, user]
        covariance = torch.eye(4, device=DEVICE) + 10 * matrix @ matrix.mH  # At an SNR of 10 dB
        return torch.linalg.eigvalsh(covariance).log2().sum(-1).mean()

    before, after = maximise(layer, sum_rate, steps, step_size=0.05)
    places = ", ".join(f"({y:.2f}, {z:.2f})" for _, y, z in positions.tolist())
    print(f"geometry: {before:.2f} -> {after:.2f} bit/s/Hz at (y, z) = {places} wavelengths")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=150)
    steps = parser.parse_args().steps
    torch.manual_seed(0)
    learn_tilt(steps)
    learn_geometry(steps)


if __name__ == "__main__":
    main()

"""The channel as a layer of your own model: learn a constellation for a link without pilots.

The receiver sees 32 neighbouring subcarriers and no channel estimate. Square QAM looks the same after a quarter turn,
so it cannot tell the channel's phase. Gradients through the channel find a constellation that can.

    python examples/learn_constellation.py --plot constellation.png
"""

import argparse
import math

import torch
from torch import Tensor, nn

import torchchan as tc

POINTS, SUBCARRIERS, SNR_DB = 16, 32, 15.0


class Link(nn.Module):
    """Mapper, channel and demapper."""

    def __init__(self, learn_points: bool) -> None:
        super().__init__()
        levels = torch.tensor([-3.0, -1.0, 1.0, 3.0]) / math.sqrt(10)
        self.points = nn.Parameter(torch.cartesian_prod(levels, levels), requires_grad=learn_points)
        self.channel = tc.ChannelLayer(
            tc.ChannelSampler(tc.UMi(3.5e9)), grid=tc.OFDMGrid(SUBCARRIERS, subcarrier_spacing=15e3, num_symbols=1)
        )
        self.demapper = nn.Sequential(nn.Linear(5, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, POINTS))

    def constellation(self) -> Tensor:
        """The points, at unit mean power."""
        points = torch.view_as_complex(self.points)
        return points * (math.sqrt(POINTS) / points.norm())

    def forward(self, symbols: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """From symbols [B, subcarrier] to their logits [B, subcarrier, point]."""
        x = self.constellation()[symbols][:, None, None]  # [B, port, symbol, subcarrier]
        y = self.channel(x, snr_db=SNR_DB, generator=generator)[:, 0, 0]  # A fresh drop on each call, like dropout
        mean = y.mean(1, keepdim=True).expand_as(y)
        turned = y * mean.sgn().conj()
        return self.demapper(torch.stack([y.real, y.imag, turned.real, turned.imag, mean.abs()], -1))

    def information(self, batch_size: int, generator: torch.Generator | None = None) -> Tensor:
        """A lower bound on the bits that one symbol carries."""
        symbols = torch.randint(POINTS, (batch_size, SUBCARRIERS), device=self.points.device, generator=generator)
        loss = nn.functional.cross_entropy(self(symbols, generator).transpose(1, 2), symbols)
        return math.log2(POINTS) - loss / math.log(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=500)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of both constellations")
    options = parser.parse_args()
    device = "cuda" if torch.cuda.is_available() else "cpu"

    links = {}
    for name, learn_points in (("16-QAM", False), ("learned", True)):
        torch.manual_seed(0)
        links[name] = link = Link(learn_points).to(device)
        optimizer = torch.optim.Adam(link.parameters(), lr=1e-2)
        for _ in range(options.steps):
            optimizer.zero_grad()
            (-link.information(64)).backward()
            optimizer.step()
        with torch.no_grad():
            print(f"{name}: {link.information(2048, torch.Generator(device).manual_seed(1)):.2f} bit per symbol")

    if options.plot:
        import matplotlib.pyplot as plt

        for name, link in links.items():
            points = link.constellation().numpy(force=True)
            plt.scatter(points.real, points.imag, label=name)
        plt.gca().set(xlabel="In phase", ylabel="Quadrature", aspect="equal")
        plt.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        plt.savefig(options.plot)


if __name__ == "__main__":
    main()

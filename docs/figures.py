"""Draw the README's picture and the picture of port order."""

from pathlib import Path

import matplotlib.pyplot as plt
import torch

import torchchan as tc

IMAGES = Path(__file__).parent / "images"


def overview() -> None:
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(150, 30.0, num_sites=7), attachment=tc.Attachment())
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(612, 30e3, 140), power="unit")
    drop = sampler(1, generator=torch.Generator().manual_seed(1))
    mobile = drop.topology.replace(
        ut_position=drop.topology.ut_position[:, :1],
        ut_orientation=None,
        in_car=None,
        ut_velocity=torch.tensor([30.0, 0, 0]),
        indoor=False,
        los=False,
    )
    one = sampler(mobile, generator=torch.Generator().manual_seed(5))
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained", width_ratios=(1, 1.15, 1.25))
    tc.plot.layout(drop.topology, ax=axes[0]).set_title("A layout draws a topology", pad=22)
    tc.plot.angular_spectrum(one, side="ut", ax=axes[1]).set_title("A sampler draws each link's rays", pad=22)
    tc.plot.time_frequency_response(layer.response(one)[0, 0, 0, 0, 0], layer.grid, ax=axes[2])
    axes[2].set_title("A layer turns them into a channel", pad=22)
    figure.savefig(IMAGES / "overview.png", dpi=90)


def port_order() -> None:
    array = tc.PanelArray(4, 2, "cross", panels=(1, 2), panel_spacing=1.6, spacing=(0.4, 0.65), ports=(2, 2))
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for location, weights in enumerate(array.weights):
        y, z = array.positions[weights.abs() > 0, 1:].T.numpy()
        axes.add_patch(plt.Rectangle((y[0] - 0.26, z.min() - 0.15), 0.52, z.max() - z.min() + 0.3, color="0.92"))
        for polarization, lean in enumerate((-1, 1)):
            for centre in zip(y, z, strict=True):
                ends = [centre[0] - 0.08 * lean, centre[0] + 0.08 * lean], [centre[1] - 0.08, centre[1] + 0.08]
                (line,) = axes.plot(*ends, color=f"C{polarization}", linewidth=2.5)
            line.set_label(f"{-45 * lean:+d} degrees" if location == 0 else None)
            axes.text(
                y[0] + 0.13 * lean,
                z.mean(),
                2 * location + polarization,
                color=line.get_color(),
                ha="center",
                va="center",
                weight="bold",
            )
    axes.set(xlabel="y (wavelengths), seen from the front", ylabel="z (wavelengths)", aspect="equal")
    axes.set_title('PanelArray(4, 2, "cross", panels=(1, 2), ports=(2, 2))')
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(IMAGES / "port-order.png", dpi=90)


if __name__ == "__main__":
    overview()
    port_order()

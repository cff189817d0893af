"""Contract cases for users' own antennas, traces and stored channels."""

import torch

import torchchan as tc
from tests.helpers import seeded
from torchchan.antennas import TabulatedElement
from torchchan.samplers import HybridSampler

from .linklevel import grid, layer


def values(*shape, dtype=torch.float32):
    return torch.rand(*shape, dtype=dtype, generator=seeded(), device="cpu")


def tabulated():
    tables = values(2, 5, 1, dtype=torch.complex64).expand(-1, -1, 9)
    return TabulatedElement(*tables, phase_center=[0.1, 0.0, 0.2])


def hybrid(**options):
    with torch.device("cpu"):
        site = tc.Topology(torch.tensor([[[0.0, 0, 10]]]), values(6, 1, 3) * torch.tensor([90, 90, 1]) + 2)
        gains = values(6, 3, 2, 2, dtype=torch.complex64)
        paths = tc.PathSampler(gains, values(6, 3) * 5e-7, 3.5e9, angles=values(6, 3, 4) * 3, topology=site)
    return HybridSampler(paths, tc.UMi(3.5e9), **options)


def stored():
    responses = values(6, 1, 1, 4, 1, 1, 12, dtype=torch.complex64)
    return tc.io.StoredChannels(responses, carrier_frequency=3.5e9, subcarrier_spacing=30e3)


def through(array):
    return tc.ChannelLayer(tc.CDL("A", 3.5e9), grid(), array)


LAYERS = {
    "pattern_per_element": lambda: through(tc.PanelArray(1, 2, "cross", [tabulated(), "sector"])),
    "tilt_per_bs": lambda: through(tc.PanelArray(4, 2, ports=(2, 2), downtilt_deg=[7.0])),
    "hybrid": lambda: layer(hybrid()),
    "hybrid_wideband": lambda: layer(hybrid(num_clusters=2, wideband=True, blockage=tc.BlockageA())),
    "stored": lambda: layer(stored()),
}

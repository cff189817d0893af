"""Contract cases for the link-level samplers, mixtures, the handheld array and the time domain."""

import torch

import torchchan as tc
from tests.helpers import seeded


def grid():
    return tc.OFDMGrid(12, 30e3, 3)


def layer(sampler, kind=tc.ChannelLayer, **options):
    return kind(sampler, grid(), tc.PanelArray(1, 2, "cross"), **options)


def paths(*matrix, angles=False):
    generator = seeded()
    return tc.PathSampler(
        torch.randn(6, 5, *matrix, dtype=torch.complex64, generator=generator),
        torch.rand(6, 5, generator=generator) * 5e-7,
        3.5e9,
        angles=torch.rand(6, 5, 4, generator=generator) * 3 if angles else None,
        doppler=torch.randn(6, 5, generator=generator) * 50,
    )


def mixture():
    system = tc.ChannelSampler(tc.UMi(3.5e9))
    return tc.Mixture([system, tc.CDL("D", 28e9), tc.TDL("A", 2e9), tc.TDL("B100", 2e9), paths(4, 1)], [3, 1, 1, 1, 1])


LAYERS = {
    "cdl": lambda: layer(tc.CDL("C", 3.5e9, (30e-9, 300e-9), (0, 30))),
    "cdl_scaled": lambda: layer(tc.CDL("D", 3.5e9, k_db=5, angles=tc.AngleScaling(asd_deg=10, aod_deg=(-60, 60)))),
    "tdl": lambda: layer(tc.TDL("D", 3.5e9, (30e-9, 300e-9), (0, 30), correlation="medium")),
    "tdl_matrix": lambda: layer(tc.TDL("A30", 3.5e9, bs_correlation=0.5 + 0.5 * torch.eye(4))),
    "own_gains": lambda: layer(paths(4, 1)),
    "own_rays": lambda: layer(paths(2, 2, angles=True)),
    "mixture": lambda: layer(mixture()),
    "handheld": lambda: layer(tc.CDL("A", 7e9), ut_array=tc.HandheldArray(7e9, (1, 4), "dual")),
    "array_per_bs": lambda: tc.ChannelLayer(
        tc.ChannelSampler(tc.UMi(3.5e9), tc.HexagonalGrid(2, num_sites=1), attachment=tc.Attachment(interferers=1)),
        grid(),
        [tc.PanelArray(1, 2), tc.PanelArray(2, 1), tc.PanelArray(1, 1, "cross")],
    ),
    "time_domain": lambda: layer(tc.CDL("C", 3.5e9, speed=30), tc.TimeChannelLayer),
}

MODULES = {
    "modulator": (
        lambda: tc.OFDMModulator(grid()),
        lambda batch, device: (torch.ones(batch, 2, 3, 12, dtype=torch.complex64, device=device),),
    ),
    "demodulator": (
        lambda: tc.OFDMDemodulator(grid(), latency=2),
        lambda batch, device: (torch.ones(batch, 2, 413, dtype=torch.complex64, device=device),),
    ),
}

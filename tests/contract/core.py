"""The scenarios, arrays and options, for the contract suite."""

import torch

import torchchan as tc


def layer(scenario=None, options=(), layout=None, **arguments):
    sampler = tc.ChannelSampler(scenario or tc.UMa(3.5e9), layout or tc.SingleSector(2, (0, 30)), options=options)
    arrays = {"bs_array": tc.PanelArray(2, 2, "cross", "sector"), "ut_array": tc.PanelArray(1, 2)}
    return tc.ChannelLayer(sampler, tc.OFDMGrid(36, 30e3, 3), **arrays | arguments)


def free_array():
    positions = torch.nn.Parameter(torch.tensor([[0.0, 0.1, 0.2], [0.3, -0.4, 0.0], [0.0, 0.7, -0.5]]))
    weights = torch.nn.Parameter(torch.tensor([[1, 1j, 0.5], [0.3j, -1, 1 + 1j]]))
    return tc.AntennaArray(positions, "vh", "sector", weights=weights, polarization_model=1)


def tilted_panel():
    return tc.PanelArray(4, 4, "cross", "sector", panels=(1, 2), ports=(2, 4), downtilt_deg=12)


def squinting():
    plain = layer(options=[tc.LargeBandwidth(4), tc.GroundReflection()])
    return tc.ChannelLayer(plain.sampler, plain.grid, tilted_panel(), options=[tc.BeamSquint()])


LAYERS = {
    "default": lambda: tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9))),
    "UMi downlink": lambda: layer(tc.UMi(28e9, o2i="mixed"), direction="downlink", bs_array=tilted_panel()),
    "RMa absolute": lambda: layer(tc.RMa(2e9, "36.873"), power="absolute", bs_array=tilted_panel()),
    "InH fading": lambda: layer(tc.InH(30e9, "38.900"), power="fading", bs_array=free_array()),
    "InF": lambda: layer(tc.InF(3.5e9, kind="DH")),
    "SMa": lambda: layer(tc.SMa(7e9, o2i="low-a")),
    "soft LOS": lambda: layer(tc.RMa(2e9), [tc.SpatialConsistency(soft_los=True, indoor_share=0.5), tc.BlockageA()]),
    "grip": lambda: layer(options=[tc.HandGrip()], ut_array=tc.HandheldArray(3.5e9)),
    "procedure A": lambda: layer(options=[tc.Mobility(3), tc.AbsoluteDelay(), tc.BlockageA(2, "portrait", 1.0)]),
    "procedure B": lambda: layer(
        options=[
            tc.Mobility(3, procedure="B"),
            tc.MultiFrequency([28e9]),
            tc.BlockageB([[60, 0, 1]], (40, 9), [[0, 1, 0]]),
        ]
    ),
    "bands": lambda: layer(
        tc.UMi(60e9), [tc.MultiFrequency([6e9]), tc.OxygenAbsorption(True), tc.MovingScatterers(3.0)]
    ),
    "near field": lambda: layer(options=[tc.NearField(True), tc.SpatialNonStationarity(), tc.GroundReflection()]),
    "squint": squinting,
}

ANGLES = lambda batch, device: (torch.full((batch, 5), 1.2, device=device), torch.ones(batch, 5, device=device))  # noqa: E731
MODULES = {"PanelArray": (tilted_panel, ANGLES), "AntennaArray": (free_array, ANGLES)}

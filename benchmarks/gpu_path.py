"""The calls whose launches are counted. On the meta device they take the path of a GPU, and compute nothing."""

from collections.abc import Sequence

import torch

import torchchan as tc

from . import sensing
from .measure import Call
from .workloads import SCREENS, SPACING, SPEED

BATCH = 8


def _layer(*options: tc.Option, subcarriers: int = 132, kind=tc.ChannelLayer, add_ons: Sequence = ()):
    """The README's layer, or one with options. These are for UMi at 28 GHz, where the TR defines all of them."""
    sampler = tc.ChannelSampler(
        tc.UMi(28e9) if options else tc.UMa(3.5e9), tc.SingleSector(speed=SPEED), options=options
    )
    settings = {"options": add_ons} if add_ons else {}
    return kind(sampler, tc.OFDMGrid(subcarriers, SPACING, 14), tc.PanelArray(1, 2, "cross", "sector"), **settings)


def _of(sampler: tc.Sampler, direction: str = "uplink") -> tc.ChannelLayer:
    return tc.ChannelLayer(sampler, bs_array=tc.PanelArray(8, 8, "cross", "sector"), direction=direction)


def _soft_los() -> tc.Option:
    return tc.SpatialConsistency(soft_los=True)


LAYERS = {
    "the README's layer": _layer,
    "128 ports": lambda: _of(tc.ChannelSampler(tc.UMa(3.5e9))),
    "57 sectors, 128 ports": lambda: _of(
        tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(57), attachment=tc.Attachment(interferers=3)), "downlink"
    ),
    "CDL-C, 128 ports": lambda: _of(tc.CDL("C", 3.5e9)),
    "TDL-A, 128 ports": lambda: _of(tc.TDL("A", 3.5e9)),
    "spatial consistency": lambda: _layer(tc.SpatialConsistency()),
    "blockage A": lambda: _layer(tc.BlockageA(self_blocking="portrait")),
    "blockage B, 400 screens": lambda: _layer(tc.BlockageB(SCREENS * 100)),
    "soft LOS": lambda: _layer(_soft_los()),
    "soft LOS, blockage A": lambda: _layer(_soft_los(), tc.BlockageA(self_blocking="portrait")),
    "soft LOS, blockage B": lambda: _layer(_soft_los(), tc.BlockageB(SCREENS)),
    "20 screens at the BS": lambda: _layer(tc.ArrayBlockage(SCREENS * 5)),
    "ground reflection": lambda: _layer(tc.GroundReflection()),
    "near field": lambda: _layer(tc.NearField()),
    "beam squint, 3,276 subcarriers": lambda: _layer(subcarriers=3276, add_ons=[tc.BeamSquint()]),
    "time domain, 1,596 subcarriers": lambda: _layer(subcarriers=1596, kind=tc.TimeChannelLayer),
    "Mobility(100), procedure A": lambda: _layer(tc.Mobility(100)),
    "Mobility(100), procedure B": lambda: _layer(tc.Mobility(100, procedure="B")),
}
SENSING = {
    "sensing, bistatic": lambda: sensing.layer(1, 1, None, torch.device("cpu")),
    "sensing, monostatic": lambda: sensing.layer(None, 1, None, torch.device("cpu")),
}
"""These run the steps of clause 7.5 several times, and are not held to a thousand launches."""


def forward(layer: tc.ChannelLayer, device: torch.device, batch: int = BATCH, snapshots: bool = True) -> Call:
    """`layer(x, snr_db=10.0)` with a fresh drop. With `snapshots`, a track gives its response at each one instead."""
    layer = layer.to(device)
    drop = layer.sampler(batch)
    if snapshots and drop.snapshots is not None:
        return lambda: layer.response(layer.sampler(batch).snapshots)
    senders = drop.topology.shape[2 if layer.direction == "uplink" else 1]
    shape = (batch, senders, layer.tx_ports, layer.grid.num_symbols, layer.grid.num_subcarriers)
    x = torch.ones(shape, dtype=torch.complex64, device=device)
    return lambda: layer(x, snr_db=10.0)

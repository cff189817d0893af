"""What `torchchan check` compares and times."""

from collections.abc import Callable
from typing import Any

import torch

import torchchan as tc

WORKLOADS = {"layers/uma-uplink.yaml": 128, "layers/uma-csi.yaml": 128, "layers/uma-mu-mimo.yaml": 8}
"""Ready-made layers, and the batch size at which each is timed."""


def _layer(sampler: tc.Sampler, kind: type[tc.ChannelLayer] = tc.ChannelLayer, **settings: Any) -> tc.ChannelLayer:
    arrays = tc.PanelArray(2, 2, "cross", "sector"), tc.PanelArray(1, 1, "vh")
    return kind(sampler, tc.OFDMGrid(48, 30e3, 14), *arrays, **settings)


def _system(scenario: tc.Scenario, *options: Any) -> tc.ChannelSampler:
    return tc.ChannelSampler(scenario, tc.SingleSector(speed=(0.0, 30.0)), options=options)


def _network() -> tc.ChannelLayer:
    sampler = tc.ChannelSampler(
        tc.UMa(3.5e9), tc.HexagonalGrid(2, num_sites=7), attachment=tc.Attachment(interferers=2)
    )
    return _layer(sampler, direction="downlink", power="absolute")


def _own_paths() -> tc.PathSampler:
    generator = torch.Generator().manual_seed(0)
    gains = torch.randn(16, 6, 2, 2, dtype=torch.complex64, generator=generator)
    delays, angles = 5e-7 * torch.rand(16, 6, generator=generator), 3 * torch.rand(16, 6, 4, generator=generator)
    users = torch.tensor([90, 90, 1]) * torch.rand(16, 1, 3, generator=generator) + torch.tensor([10, 10, 1.5])
    site = tc.Topology(torch.tensor([[[0.0, 0.0, 10.0]]]), users, ut_velocity=torch.tensor([3.0, 4.0, 0.0]))
    return tc.PathSampler(gains, delays, 3.5e9, angles=angles, topology=site)


def _stored() -> tc.Sampler:
    responses = torch.randn(16, 1, 1, 8, 2, 1, 48, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    return tc.io.StoredChannels(responses, carrier_frequency=3.5e9, subcarrier_spacing=30e3)


def _radar() -> tc.ChannelLayer:
    targets = [tc.Target("uav-large"), tc.Target("human")]
    return _layer(tc.SensingSampler(tc.UMaAV(3.5e9), targets, max_paths=100), direction="downlink")


def _cdl() -> tc.CDL:
    return tc.CDL("C", 3.5e9, 100e-9, (0.0, 30.0))


def _tdl() -> tc.TDL:
    return tc.TDL("D", 3.5e9, 100e-9, (0.0, 30.0))


CASES: dict[str, Callable[[], tc.ChannelLayer]] = {
    "UMa": lambda: _layer(_system(tc.UMa(3.5e9))),
    "UMi with options": lambda: _layer(
        _system(tc.UMi(28e9), tc.SpatialConsistency(), tc.BlockageA(), tc.GroundReflection())
    ),
    "network": _network,
    "track": lambda: _layer(_system(tc.UMi(3.5e9), tc.Mobility(3)), power="fading"),
    "CDL": lambda: _layer(_cdl()),
    "TDL": lambda: _layer(_tdl()),
    "own paths": lambda: _layer(_own_paths()),
    "hybrid": lambda: _layer(tc.HybridSampler(_own_paths(), tc.UMi(3.5e9))),
    "stored": lambda: _layer(_stored()),
    "mixture": lambda: _layer(tc.Mixture([_system(tc.UMi(3.5e9)), _cdl(), _tdl()])),
    "sensing": _radar,
    "time domain": lambda: _layer(_cdl(), tc.TimeChannelLayer),
}
"""One small layer for each kind of sampler."""

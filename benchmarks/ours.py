"""The workloads in torchchan."""

import torch

import torchchan as tc
from torchchan._kernels import memory
from torchchan._kernels.native import library

from .measure import Call
from .workloads import DELAY_SPREAD, SAMPLES, SCREEN_SIZE, SCREENS, SPACING, SPEED, Workload


def _options(name: str) -> list:
    if name[:2] in ("A ", "B "):
        return [tc.Mobility(int(name[2:]), 5e-3, name[0])]
    return {
        "consistency": [tc.SpatialConsistency()],
        "blockage A": [tc.SpatialConsistency(), tc.BlockageA(self_blocking="portrait")],
        "blockage B": [tc.BlockageB(SCREENS, SCREEN_SIZE)],
    }.get(name, [])


def layer(load: Workload, device: torch.device) -> tc.ChannelLayer:
    if load.model in ("CDL", "TDL"):
        sampler = getattr(tc, load.model)("C" if load.model == "CDL" else "A", load.carrier, DELAY_SPREAD, SPEED)
    else:
        tilts = {"bs_downtilt_deg": 10, "ut_downtilt_deg": 45} if load.option == "tilted" else {}
        layout = (tc.HexagonalGrid if load.sites else tc.SingleSector)(load.users, SPEED, **tilts)
        sampler = tc.ChannelSampler(getattr(tc, load.model)(load.carrier), layout, options=_options(load.option))
    arrays = (
        tc.PanelArray(rows, cols, "cross" if pols == 2 else "v", element)
        for (rows, cols, pols), element in ((load.bs, "sector"), (load.ut, "isotropic"))
    )
    kind = tc.TimeChannelLayer if load.option == "time" else tc.ChannelLayer
    return kind(sampler, tc.OFDMGrid(load.subcarriers, SPACING, load.symbols), *arrays, load.direction).to(device)


def generate(load: Workload, device: torch.device, reuse: bool = False) -> Call:
    """A fresh topology and drop, and their unit-power response."""
    channel = layer(load, device)
    if load.option == "time":
        x = torch.randn(load.batch, 1, 1, SAMPLES, dtype=torch.complex64, device=device)
        return lambda: channel(x)
    out = channel.response(channel.sampler(load.batch)) if reuse else None

    def call() -> torch.Tensor:
        drop = channel.sampler(load.batch)
        return channel.response(drop if drop.snapshots is None else drop.snapshots, out=out)

    return call


def floor(load: Workload, device: torch.device) -> Call:
    """Fill a buffer of the response's size, whose pages are already in memory."""
    shape = (load.links, load.rows, load.subcarriers, 2)
    out = memory.allocate(shape, torch.float32) if device.type == "cpu" else torch.empty(shape, device=device)
    return out.zero_


def in_pytorch(call: Call) -> Call:
    """The same call without the native kernels, as with TORCHCHAN_NATIVE=0."""
    return library.using(None)(call)

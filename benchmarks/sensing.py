"""What sensing costs, by the number of links and of targets."""

from argparse import Namespace
from collections.abc import Iterator

import torch

import torchchan as tc

from .measure import Call, peak_megabytes, seconds

SIZES = {
    # name: (samples, receivers or None for a monostatic radar, targets, max_paths)
    "monostatic": (8, None, 1, None),
    "monostatic, 4 times the samples": (32, None, 1, None),
    "monostatic, 16 times the samples": (128, None, 1, None),
    "monostatic, 4 targets": (8, None, 4, None),
    "monostatic, 16 targets": (8, None, 16, None),
    "monostatic, 16 targets, `max_paths=100`": (8, None, 16, 100),
    "bistatic": (8, 1, 1, None),
    "bistatic, 4 receivers": (8, 4, 1, None),
    "bistatic, 16 receivers": (8, 16, 1, None),
}


def layer(receivers: int | None, targets: int, max_paths: int | None, device: torch.device) -> tc.ChannelLayer:
    """Small drones over UMa-AV at 3.5 GHz, with 1 x 4 ports, 14 symbols and 132 subcarriers."""
    layout, receiver = tc.SingleSector(receivers or 1), "ut" if receivers else None
    sampler = tc.SensingSampler(
        tc.UMaAV(3.5e9), [tc.Target(count=targets)], layout, receiver=receiver, max_paths=max_paths
    )
    arrays = tc.PanelArray(element="sector"), tc.PanelArray(1, 4)
    return tc.ChannelLayer(sampler, tc.OFDMGrid(), *arrays, "downlink", "absolute").to(device)


def sensing(run: Namespace) -> Iterator[dict[str, str]]:
    """Drones in clutter, drawn and evaluated for 1 x 4 ports, 14 symbols and 132 subcarriers."""
    torch.manual_seed(0)
    calls: dict[str, Call] = {}
    for name, (samples, *settings) in SIZES.items():
        if not run.only or any(part in name for part in run.only):
            channel = layer(*settings, run.device)
            calls[name] = lambda channel=channel, samples=samples: channel.response(channel.sampler(samples))
    for name, taken in seconds(calls, run.device, run.rounds).items():
        samples, receivers, targets, _ = SIZES[name]
        yield {
            "Workload": name,
            "Links": str(samples * (receivers or 1)),
            "Targets": str(targets),
            "Time": f"{taken * 1e3:,.0f} ms",
            "Peak": f"{peak_megabytes(calls[name], run.device):.0f} MB",
        }

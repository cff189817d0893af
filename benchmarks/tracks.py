"""What one link costs along a track."""

import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import torch

import torchchan as tc

from .measure import Call, peak_megabytes, seconds

STEPS, INTERVAL, SPEED = 400, 5e-3, 30 / 3.6


def layer(options: list, symbols: int, device: torch.device) -> tc.ChannelLayer:
    """UMi at 28 GHz, with 32 x 2 ports and 48 subcarriers. Symbols are one interval apart."""
    sampler = tc.ChannelSampler(tc.UMi(28e9), tc.SingleSector(speed=SPEED, indoor_share=0.0), options=options)
    grid = tc.OFDMGrid(48, 1e6, symbols, INTERVAL - 1e-6)
    arrays = tc.PanelArray(4, 4, "cross", "sector"), tc.PanelArray(1, 1, "cross")
    return tc.ChannelLayer(sampler, grid, *arrays, power="fading").to(device)


def calls(device: torch.device) -> dict[str, Call]:
    """Each draws a link, or several, and gives the response at every step."""

    def on_snapshots(steps: int, procedure: str, links: int = 1) -> Call:
        channel = layer([tc.Mobility(steps, INTERVAL, procedure)], 1, device)
        return lambda: channel.response(channel.sampler(links).snapshots)

    def on_symbols(options: list) -> Call:
        channel = layer(options, STEPS, device)
        return lambda: channel.response(channel.sampler(1), INTERVAL / 2)

    return {
        f"plain Doppler, {STEPS} times": on_symbols([]),
        f"procedure A, {STEPS} snapshots": on_snapshots(STEPS, "A"),
        f"procedure B, {STEPS} snapshots": on_snapshots(STEPS, "B"),
        f"procedure A, {STEPS} times between snapshots": on_symbols([tc.Mobility(STEPS, INTERVAL)]),
        f"procedure A, {10 * STEPS:,} snapshots": on_snapshots(10 * STEPS, "A"),
        f"procedure A, {STEPS} snapshots of 8 links": on_snapshots(STEPS, "A", 8),
    }


def drive(duration: float, device: torch.device) -> None:
    """Stream a drive of this many seconds through `advance`."""
    channel = layer([tc.Mobility(STEPS + 1, INTERVAL)], 1, device)
    drop = channel.sampler(1)
    for stretch in range(round(duration / (STEPS * INTERVAL))):
        drop = channel.sampler.advance(drop) if stretch else drop
        channel.response(drop.snapshots)


def tracks(run: Namespace) -> Iterator[dict[str, str]]:
    """One link along a track in steps of 5 ms, drawn and evaluated for 32 x 2 ports and 48 subcarriers."""

    def chosen(workloads: dict[str, Call]) -> dict[str, Call]:
        return {name: call for name, call in workloads.items() if not run.only or any(p in name for p in run.only)}

    def row(name: str, taken: float, peak: float) -> dict[str, str]:
        return {"Workload": name, "Time": f"{taken * 1e3:,.0f} ms", "Peak": f"{peak:.0f} MB"}

    torch.manual_seed(0)
    workloads = chosen(calls(run.device))
    for name, taken in seconds(workloads, run.device, run.rounds).items():
        yield row(name, taken, peak_megabytes(workloads[name], run.device))
    drives: dict[str, Call] = {f"{span} s through `advance`": partial(drive, span, run.device) for span in (6, 60)}
    for name, call in chosen(drives).items():
        start = time.perf_counter()
        peak = peak_megabytes(call, run.device)
        yield row(name, time.perf_counter() - start, peak)

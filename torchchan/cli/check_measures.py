"""The measurements of `torchchan check`."""

import math
import statistics
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

import torchchan as tc

_BATCH = 8
_TIME_SAMPLES = 400
_DRAWS = 2048


class Comparison(NamedTuple):
    """The worst sample's error against float64 on the CPU in dB, and how often a call waits for the device."""

    forward_db: float
    backward_db: float
    syncs: int | None


def compare(make: Callable[[], tc.ChannelLayer], device: torch.device) -> Comparison:
    """Draw a drop on the device in float32, and apply it there and in float64 on the CPU."""
    layer, exact = make().to(device), make().double()
    drop = layer.sampler(_BATCH, generator=torch.Generator(layer.device).manual_seed(0))
    x = _signal(layer, drop)
    ours = _results(layer, drop, x.to(device))
    theirs = _results(exact, drop.to("cpu").to(torch.float64), x.to(torch.complex128))
    forward, backward = (
        max(_error_db(*pair) for pair in zip(*parts, strict=True)) for parts in zip(ours, theirs, strict=True)
    )
    return Comparison(forward, backward, _count_syncs(layer, x.to(device)))


def _signal(layer: tc.ChannelLayer, drop: tc.Drop) -> Tensor:
    _, num_bs, num_ut = drop.shape if drop.shape[2] == 1 else drop.topology.shape
    grid = (layer.grid.num_symbols, layer.grid.num_subcarriers)
    tail = (_TIME_SAMPLES,) if isinstance(layer, tc.TimeChannelLayer) else grid
    return _gaussian((drop.shape[0], num_ut if layer.direction == "uplink" else num_bs, layer.tx_ports, *tail))


def _gaussian(shape: tuple[int, ...]) -> Tensor:
    return torch.randn(shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(1))


def _results(layer: tc.ChannelLayer, drop: tc.Drop, x: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """The outputs with and without autograd, which may take different ways, and the gradients of x and the phases."""
    with torch.no_grad():
        outputs = [layer.response(drop), layer(x, drop=drop)]
    x, phase = x.clone().requires_grad_(), drop.rays.phase.clone().requires_grad_()
    gradients: list[Tensor] = []
    for leaf, signal, channel in ((x, x, drop), (phase, x.detach(), drop.replace(rays=drop.rays.replace(phase=phase)))):
        outputs.append(y := layer(signal, drop=channel))
        if y.requires_grad:  # A channel that is given port by port need not depend on the rays' phases.
            gradients += torch.autograd.grad(y, leaf, _gaussian(tuple(y.shape)).to(y.device, y.dtype))
    return outputs, gradients


def _error_db(value: Tensor, exact: Tensor) -> float:
    """The largest error of a sample, relative to that sample. NaN counts as infinite."""
    value, exact = value.detach().cpu().to(exact.dtype).flatten(1), exact.detach().flatten(1)
    error, size = (torch.linalg.vector_norm(item, dim=1) for item in (value - exact, exact))
    worst = float(torch.where(error == 0, 0, error / size).max())
    return math.inf if math.isnan(worst) else 20 * math.log10(max(worst, 1e-16))


def _count_syncs(layer: tc.ChannelLayer, x: Tensor) -> int | None:
    """How often the host waits for a GPU in a forward and backward pass with a fresh drop; None without CUDA."""
    if x.device.type != "cuda":
        return None
    x = x.clone().requires_grad_()
    layer(x, snr_db=10.0).abs().sum().backward()  # The first call may set things up.
    before = torch.cuda.get_sync_debug_mode()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        torch.cuda.set_sync_debug_mode("warn")
        try:
            layer(x, snr_db=10.0).abs().sum().backward()
        finally:
            torch.cuda.set_sync_debug_mode(before)
    return sum("called a synchronizing" in str(item.message) for item in caught)


def draw_deviation(device: torch.device) -> float:
    """How far the means of UMa's drawn values are from those of float64 on the CPU, in standard errors at worst."""

    def drawn(sampler: tc.Sampler, seed: int) -> Tensor:
        drop = sampler(_DRAWS, generator=torch.Generator(sampler.device).manual_seed(seed))
        power = drop.rays.power
        spreads = (value.log() for value in (drop.lsp.ds, drop.lsp.asd, drop.lsp.asa, drop.lsp.zsd, drop.lsp.zsa))
        rays = (power * drop.rays.delay[..., None], power * drop.rays.aoa.cos(), power * drop.rays.zod.cos())
        values = (drop.los, drop.gain_db, *spreads, *(value.sum((3, 4)) for value in rays))
        return torch.stack([value.cpu().double().flatten() for value in values])

    ours = drawn(tc.ChannelSampler(tc.UMa(3.5e9)).to(device), 0)
    exact = drawn(tc.ChannelSampler(tc.UMa(3.5e9)).double(), 1)
    deviation = (ours.mean(1) - exact.mean(1)).abs() / ((ours.var(1) + exact.var(1)) / _DRAWS).sqrt()
    return float(deviation.nan_to_num(math.inf, math.inf).max())


def median_seconds(call: Callable[[], object], device: torch.device, seconds: float) -> float:
    """The median time of a call, over at least three after a first one, and about `seconds` in all."""
    times: list[float] = []
    while len(times) < 4 or sum(times[1:]) < seconds:
        start = time.perf_counter()
        call()
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        elif device.type != "cpu":
            torch.get_device_module(device).synchronize()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def time_layer(layer: tc.ChannelLayer, batch_size: int, device: torch.device, seconds: float) -> list[float]:
    """The times in s, with a fresh drop, of a response, of a forward and backward pass, and on CUDA of a replay."""
    x = _signal(layer, layer.sampler(batch_size)).to(device).requires_grad_()

    def step() -> None:
        y = layer(x, snr_db=10.0)
        torch.autograd.grad(y, x, y.detach())

    with torch.no_grad():
        response = median_seconds(lambda: layer.response(layer.sampler(batch_size)), device, seconds)
    times = [response, median_seconds(step, device, seconds)]
    if device.type == "cuda":
        with torch.no_grad(), torch.cuda.device(device):
            times.append(median_seconds(_captured(lambda: layer(x, snr_db=10.0)).replay, device, seconds))
    return times


def _captured(call: Callable[[], object]) -> torch.cuda.CUDAGraph:
    """A call as a CUDA graph, after the warm-up on a side stream that a capture needs."""
    graph, side = torch.cuda.CUDAGraph(), torch.cuda.Stream()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        for _ in range(3):
            call()
    torch.cuda.current_stream().wait_stream(side)
    with torch.cuda.graph(graph):
        call()
    return graph

"""Each suite yields the rows of one table."""

import statistics
from argparse import Namespace
from collections.abc import Iterator, Mapping
from functools import partial

import torch

from torchchan import tasks

from . import gpu_path, ours, peer, workloads
from .measure import Call, launches, peak_megabytes, seconds
from .sensing import sensing
from .tracks import tracks
from .workloads import Workload

Rows = Iterator[dict[str, str]]


def _ms(time: float) -> str:
    return f"{time * 1e3:.{3 if time < 1e-4 else 2 if time < 0.01 else 1 if time < 0.1 else 0}f} ms"


def _versus(name: str, times: Mapping[str, float]) -> dict[str, str]:
    ratio = times["Sionna"] / times["torchchan"]
    return {
        "Workload": name,
        "Sionna": _ms(times["Sionna"]),
        "torchchan": _ms(times["torchchan"]),
        "Ratio": f"{ratio:.1f}x",
    }


def _compare(loads: Mapping[str, Workload], run: Namespace, in_full: bool = False) -> Rows:
    """`in_full` adds the floor, pure PyTorch on a CPU, and the geometric means."""
    ratios: dict[str, list[float]] = {"Ratio": [], "Its ratio": []}
    for name, load in loads.items():
        calls = {"Sionna": peer.generate(load, run.device), "torchchan": ours.generate(load, run.device)}
        extras = {"floor": ours.floor(load, run.device)} if in_full else {}
        if in_full and run.device.type == "cpu":
            extras["pure"] = ours.in_pytorch(calls["torchchan"])
        times = seconds(calls | extras, run.device, run.rounds)
        row = _versus(name, times)
        ratios["Ratio"].append(times["Sionna"] / times["torchchan"])
        if "pure" in times:
            ratios["Its ratio"].append(times["Sionna"] / times["pure"])
            row |= {"Pure PyTorch": _ms(times["pure"]), "Its ratio": f"{ratios['Its ratio'][-1]:.1f}x"}
            calls["pure PyTorch"] = extras["pure"]
        if in_full:
            row |= {"Floor": _ms(times["floor"]), "Over the floor": f"{times['torchchan'] / times['floor']:.1f}x"}
        yield row | {f"Peak, {who}": f"{peak_megabytes(call, run.device):.0f} MB" for who, call in calls.items()}
    if in_full and len(loads) > 1:
        means = {column: f"{statistics.geometric_mean(values):.1f}x" for column, values in ratios.items() if values}
        yield {"Workload": "geometric mean", **means}


def eager(run: Namespace) -> Rows:
    """A fresh topology, drop and unit-power response in plain eager mode."""
    return _compare(_chosen(workloads.MAIN, run), run, in_full=True)


def variants(run: Namespace) -> Rows:
    """Other scenarios, carriers, shapes and the downlink."""
    return _compare(_chosen(workloads.VARIANTS, run), run)


def best(run: Namespace) -> Rows:
    """Each library in its fastest mode. Compiling takes minutes."""
    ratios = []
    compilers = {"compiled": torch.compile}
    if run.device.type == "cpu":  # There Inductor's own random numbers are slower than torch's, which torchchan keeps.
        compilers["fallback_random"] = partial(torch.compile, options={"fallback_random": True})
    for name, load in _chosen(workloads.MAIN, run).items():
        torch.compiler.reset()
        theirs = {"Sionna": peer.generate(load, run.device)}
        mine = {"torchchan": ours.generate(load, run.device)}
        mine["torchchan, out="] = ours.generate(load, run.device, reuse=True)
        mine["torchchan, compiled"] = torch.compile(ours.generate(load, run.device), fullgraph=True)
        for mode, compiler in compilers.items():
            theirs[f"Sionna, {mode}"] = peer.generate(load, run.device, compiler)
            theirs[f"Sionna, {mode}"]()  # Its state settles in the first call, so the second may compile again.
        times = seconds(theirs | mine, run.device, run.rounds)
        ratios.append(min(times[mode] for mode in theirs) / min(times[mode] for mode in mine))
        yield {
            "Workload": name,
            **{mode: _ms(time) for mode, time in times.items()},
            "Compiled over eager": f"{times['torchchan, compiled'] / times['torchchan']:.2f}",
            "Ratio of the best": f"{ratios[-1]:.1f}x",
        }
    yield {"Workload": "geometric mean", "Ratio of the best": f"{statistics.geometric_mean(ratios):.1f}x"}


def apply(run: Namespace) -> Rows:
    """`layer(x)` on a fresh drop, forward and backward. The peak is that of the forward pass with no gradient."""

    def both_ways(layer, x: torch.Tensor, gradient: torch.Tensor) -> None:
        torch.autograd.grad(layer(x), x, gradient)

    for name, load in _chosen(workloads.APPLIED, run).items():
        layers = {"Sionna": peer.layer(load, run.device), "torchchan": ours.layer(load, run.device)}
        shape = (load.batch, load.users, load.ports[1], load.symbols, load.subcarriers)
        x = torch.randn(shape, dtype=torch.complex64, device=run.device)
        learned, gradient = x.clone().requires_grad_(), torch.randn_like(layers["torchchan"](x)).contiguous()
        times = seconds(
            {who: partial(both_ways, layer, learned, gradient) for who, layer in layers.items()}, run.device, run.rounds
        )
        peaks = {
            f"Peak, {who}": f"{peak_megabytes(partial(layer, x), run.device):.0f} MB" for who, layer in layers.items()
        }
        yield _versus(name, times) | {"Full response": f"{load.megabytes:.0f} MB"} | peaks


def network(run: Namespace) -> Rows:
    """19 sites and 57 sectors with wrap-around, every link's response."""
    users = 57 * run.users_per_sector
    return _compare({f"{users} users": workloads.NETWORK._replace(users=users)}, run)


def link(run: Namespace) -> Rows:
    """CDL, TDL and the time domain."""
    return _compare(_chosen(workloads.LINK_LEVEL, run), run)


def options(run: Namespace) -> Rows:
    """Spatial consistency and blockage."""
    return _compare(_chosen(workloads.OPTIONS, run), run)


def scaling(run: Namespace) -> Rows:
    """What ten times as much of one thing costs."""
    for name, loads in _chosen(workloads.SCALING, run).items():
        calls = {size: ours.generate(load, run.device) for size, load in zip(("1x", "10x"), loads, strict=True)}
        times = seconds(calls, run.device, run.rounds)
        # The smaller peak is a few megabytes, and moves with the state of the heap.
        low, high = (
            statistics.median(peak_megabytes(call, run.device) for _ in range(run.rounds)) for call in calls.values()
        )
        yield {
            "Ten times the": name,
            "Time": f"{_ms(times['1x'])} to {_ms(times['10x'])}",
            "Factor": f"{times['10x'] / times['1x']:.1f}",
            "Peak": f"{low:.0f} to {high:.0f} MB",
            "Its factor": f"{high / low:.1f}",
        }


def dispatch(run: Namespace) -> Rows:
    """Launches on a GPU's path: the operators of a call that compute or copy, counted on the meta device."""
    meta = torch.device("meta")

    def row(name: str, call: Call) -> dict[str, str]:
        return {"Call": name, "Launches": f"{len(launches(call)):,}"}

    for name, make in _chosen(gpu_path.LAYERS | gpu_path.SENSING, run).items():
        if name.startswith("Mobility"):
            yield row(f"{name}, response at the snapshots", gpu_path.forward(make(), meta))
        yield row(name, gpu_path.forward(make(), meta, snapshots=False))
    for load in _chosen({"small": workloads.MAIN["small"]}, run).values():
        theirs = peer.generate(load, run.device)
        theirs()  # Its first call also sets up its state.
        yield row("the response of small, in Sionna", theirs)
        yield row("the response of small", ours.generate(load, meta))


def streams(run: Namespace) -> Rows:
    """What training sees: each task's stream at its own batch size, with its transform."""
    for name in _chosen(dict.fromkeys(tasks.names()), run):
        stream = tasks.load(name).dataset().to(run.device)
        calls = {
            "batch": partial(next, iter(stream)),
            "channel": lambda stream=stream: stream._draw(torch.Generator(run.device).manual_seed(0)),
        }
        times = seconds(calls, run.device, run.rounds)
        yield {
            "Task": name,
            "Batch size": str(stream.batch_size),
            "Batches per second": f"{1 / times['batch']:.0f}",
            "Samples per second": f"{stream.batch_size / times['batch']:,.0f}",
            "Channel": _ms(times["channel"]),
            "With the transform": _ms(times["batch"]),
        }


def _chosen(loads: Mapping, run: Namespace) -> dict:
    return {name: load for name, load in loads.items() if not run.only or any(part in name for part in run.only)}


SUITES = {
    suite.__name__: suite
    for suite in (eager, variants, apply, link, options, network, scaling, streams, tracks, sensing, dispatch, best)
}

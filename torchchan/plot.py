"""Pictures of layouts, antennas and channels. Each function draws on `ax`, or on a new figure, and returns the axes."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.axes import Axes
from torch import Tensor

from ._core import checks
from ._core.geometry import squared
from .antennas.base import Array
from .drops.drop import Drop, Links
from .drops.topology import Topology
from .layers.grid import OFDMGrid
from .samplers.link import rms_spread

__all__ = ["angular_spectrum", "antenna_pattern", "layout", "power_delay_profile", "time_frequency_response"]

_DIRECTIONS = 721


def layout(source: Topology | Links, sample: int = 0, *, ax: Axes | None = None) -> Axes:
    """BSs with their bearings, and users, seen from above.

    Args:
        source: a topology, or a drop. A drop with attachment also shows the BS that serves each user.
        sample: which of the batch.
        ax: the axes to draw on, which are returned. By default a new figure is made.
    """
    topology = source.topology if isinstance(source, Links) else source
    checks.instance("source", topology, Topology, "sampler(1).topology")
    sample = checks.count("sample", sample, 0, topology.shape[0] - 1)
    bs, ut = _numpy(topology.bs_position[sample]), _numpy(topology.ut_position[sample])
    bearing, indoor = _numpy(topology.bs_orientation[sample, :, 0]), _numpy(topology.indoor[sample])
    low = np.zeros(len(bs), bool) if topology.low_power is None else _numpy(topology.low_power[sample])
    ax = _axes(ax)
    if isinstance(source, Links) and source.bs_index is not None:
        ends = np.stack([ut, ut - _numpy(source.los_vector[sample, 0])])  # With wrap-around, a copy of the BS
        ax.plot(ends[..., 0], ends[..., 1], color="0.8", linewidth=0.6, zorder=0)
    for name, points, style in (
        ("outdoor user" if indoor.any() else "user", ut[~indoor], {"marker": "o", "s": 10, "color": "C0"}),
        ("indoor user", ut[indoor], {"marker": "s", "s": 10, "color": "C1"}),
        ("BS", bs[~low], {"marker": "^", "s": 40, "color": "black"}),
        ("low-power node", bs[low], {"marker": "v", "s": 20, "color": "C2"}),
    ):
        if len(points):
            ax.scatter(points[:, 0], points[:, 1], label=name, **style)  # type: ignore[arg-type]
    arrows = (*bs[~low, :2].T, np.cos(bearing[~low]), np.sin(bearing[~low]))
    ax.quiver(*arrows, units="inches", scale_units="inches", scale=5, width=0.012)
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize="small", frameon=False, columnspacing=0.5)
    return ax


@torch.no_grad()
def antenna_pattern(
    array: Array,
    port: int = 0,
    *,
    weights: Tensor | Sequence[complex] | None = None,
    zenith_deg: float = 90.0,
    azimuth_deg: float = 0.0,
    range_db: float = 50.0,
    ax: Axes | None = None,
) -> Axes:
    """The gain of a port or a beam over azimuth and over elevation, in the array's own frame.

    Args:
        weights: complex [port]. With them, the pattern is that of the sum of the ports' fields times the weights,
            scaled to unit power.
        zenith_deg: at which the azimuth cut is taken.
        azimuth_deg: at which the elevation cut is taken.
        range_db: how far below the peak to show.
        ax: the axes to draw on, which are returned. By default a new figure is made.
    """
    checks.instance("array", array, Array, "tc.PanelArray(8, 1, element='sector')")
    port = checks.count("port", port, 0, array.num_ports - 1)
    zenith = math.radians(checks.number("zenith_deg", zenith_deg, "degrees", 0, 180))
    azimuth = math.radians(checks.number("azimuth_deg", azimuth_deg, "degrees", -360, 360))
    sweep = torch.linspace(-math.pi, math.pi, _DIRECTIONS, dtype=array.dtype, device=array.device)
    fields = array(
        torch.stack([torch.full_like(sweep, zenith), (math.pi - sweep) / 2]),
        torch.stack([sweep, torch.full_like(sweep, azimuth)]),
    )
    if weights is None:
        field = fields[:, :, port]
    else:
        beam = torch.as_tensor(weights).to(fields)
        if not checks.tensor("weights", beam.abs(), "linear amplitude", (array.num_ports,)).any():
            raise ValueError("weights are all zero. Pass a beam with some power.")
        field = (fields * (beam / beam.norm())[:, None]).sum(2)
    gain, degrees = _db(squared(field).sum(-1)), np.linspace(-180, 180, _DIRECTIONS)
    floor = _floor(gain, range_db)
    ax = _axes(ax)
    ax.plot(degrees, gain[0], label=f"azimuth, at zenith {zenith_deg:g}°")
    ax.plot(degrees / 2, gain[1], label=f"elevation, at azimuth {azimuth_deg:g}°")
    ax.set(xlabel="Angle (°)", ylabel="Gain (dBi)", xlim=(-180, 180), xticks=range(-180, 181, 60))
    ax.set_ylim(floor, gain.max() + 0.2 * range_db)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", fontsize="small", frameon=False)
    return ax


def power_delay_profile(
    drop: Drop, sample: int = 0, *, bs: int = 0, ut: int = 0, range_db: float = 40.0, ax: Axes | None = None
) -> Axes:
    """The power of one link's paths over delay, without antennas and relative to their sum.

    Args:
        drop: what a sampler returned.
        sample, bs, ut: the link.
        range_db: how far below the strongest path to show.
        ax: the axes to draw on, which are returned. By default a new figure is made.
    """
    link = _link(drop, sample, bs, ut)
    delay, which = np.unique(_numpy(drop.rays.delay[link]).astype(float) * 1e9, return_inverse=True)
    power = np.bincount(which, _numpy(drop.rays.power[link].sum(-1)))
    power = power / power.sum()
    spread = rms_spread(delay, power)
    level = _db(torch.from_numpy(power))
    floor = _floor(level, range_db)
    ax = _axes(ax)
    shown = level >= floor
    ax.stem(delay[shown], level[shown], bottom=floor, basefmt=" ", label=f"RMS delay spread {spread:.0f} ns")
    ax.set(xlabel="Delay (ns)", ylabel="Power (dB)", ylim=(floor, level.max() + 0.15 * range_db))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", fontsize="small")
    return ax


def angular_spectrum(
    drop: Drop,
    sample: int = 0,
    *,
    side: str = "bs",
    bs: int = 0,
    ut: int = 0,
    range_db: float = 30.0,
    ax: Axes | None = None,
) -> Axes:
    """The power of one link's rays over global azimuth and zenith, without antennas and relative to their sum.

    Args:
        side: "bs" for the angles of departure, or "ut" for those of arrival.
        drop: what a sampler returned.
        sample, bs, ut: the link.
        range_db: how far below the strongest scattered ray to show.
        ax: the axes to draw on, which are returned. By default a new figure is made.
    """
    link, rays = _link(drop, sample, bs, ut), drop.rays
    at_bs = checks.choice("side", side, ("bs", "ut")) == "bs"
    azimuth, zenith = (
        np.degrees(_numpy(angle[link])).ravel() for angle in ((rays.aod, rays.zod) if at_bs else (rays.aoa, rays.zoa))
    )
    power = rays.power[link].flatten()
    level = _db(power / power.sum())
    order = level.argsort()
    # A LOS ray can be 30 dB above every other, so the range counts from the second strongest.
    floor = _floor(level[order[:-1]] if int((power > 0).sum()) > 1 else level, range_db)
    order = order[level[order] >= floor]
    ax = _axes(ax)
    sizes = 3 + 25 * ((level[order] - floor) / range_db) ** 3
    centre = np.angle(_numpy(power) @ np.exp(1j * np.radians(azimuth)), deg=True)  # Keeps a lobe at 180 degrees whole.
    azimuth = (azimuth - centre + 180) % 360 - 180 + centre
    dots = ax.scatter(azimuth[order], zenith[order], sizes.clip(max=120), level[order], vmin=floor)
    ax.figure.colorbar(dots, ax=ax, label="Ray power (dB)")
    end = "departure" if at_bs else "arrival"
    ax.set(xlabel=f"Azimuth of {end} (°)", ylabel=f"Zenith of {end} (°)")
    ax.yaxis.set_inverted(True)
    ax.grid(alpha=0.3)
    return ax


def time_frequency_response(
    h: Tensor, grid: OFDMGrid | None = None, *, range_db: float = 40.0, ax: Axes | None = None
) -> Axes:
    """The magnitude of a response over time and frequency; over frequency alone if it has one symbol.

    Args:
        h: [..., symbol, subcarrier]. The first entry of each other axis is shown, so index it to choose another.
        grid: the layer's, for axes in ms and MHz. Without it they count symbols and subcarriers.
        range_db: how far below the peak to show, at most.
        ax: the axes to draw on, which are returned. By default a new figure is made.
    """
    if checks.instance("h", h, Tensor, "layer.response(drop)").ndim < 2 or not h.numel():
        raise ValueError(f"h has shape {list(h.shape)}. Pass [..., symbol, subcarrier].")
    level = _db(squared(h[(0,) * (h.ndim - 2)]))
    if grid is None:
        times, tones = np.arange(len(level)), np.arange(level.shape[1])
        time_label, tone_label = "Symbol", "Subcarrier"
    else:
        checks.instance("grid", grid, OFDMGrid, "layer.grid")
        if level.shape != (grid.num_symbols, grid.num_subcarriers):
            raise ValueError(
                f"h has shape {list(h.shape)}, but grid has [..., {grid.num_symbols}, {grid.num_subcarriers}]."
            )
        times, tones = _numpy(grid.times) * 1e3, _numpy(grid.frequencies) / 1e6
        time_label, tone_label = "Time (ms)", "Offset from the carrier (MHz)"
    floor = max(_floor(level, range_db), level.min() - 0.1)
    ax = _axes(ax)
    if len(level) == 1:
        ax.plot(tones, level[0])
        ax.set(xlabel=tone_label, ylabel="|h|² (dB)")
        ax.set_ylim(bottom=floor)
    else:
        mesh = ax.pcolormesh(tones, times, level, shading="nearest", vmin=floor, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="|h|² (dB)")
        ax.set(xlabel=tone_label, ylabel=time_label)
    return ax


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else checks.instance("ax", ax, Axes, "plt.gca()")


def _numpy(values: Tensor) -> Any:
    return values.numpy(force=True)


def _db(power: Tensor) -> Any:
    return _numpy(10 * power.detach().cpu().double().clamp(min=1e-300).log10())


def _floor(level: Any, range_db: float) -> float:
    return float(level.max()) - checks.number("range_db", range_db, "dB", 1, 300)


def _link(drop: Drop, sample: int, bs: int, ut: int) -> tuple[int, ...]:
    checks.instance("drop", drop, Drop, "layer.sampler(1)")
    return tuple(
        checks.count(name, index, 0, size - 1)
        for name, index, size in zip(("sample", "bs", "ut"), (sample, bs, ut), drop.shape, strict=True)
    )

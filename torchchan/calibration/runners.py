"""The two kinds of calibration run, in batches of bounded size, through the library's public classes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from .. import stats
from .._core.geometry import angles_of, wrap
from ..antennas.base import Array
from ..drops.drop import Drop, Links
from ..layers import ChannelLayer, OFDMGrid
from ..layouts import Layout
from ..samplers import ChannelSampler
from ..scenarios import Scenario
from . import setups
from .campaign import Case, Results, Settings, campaign

SPREADS = ("ds_ns", "asd_deg", "asa_deg", "zsd_deg", "zsa_deg")
SINGULAR_VALUES = ("sv1_db", "sv2_db", "sv_ratio_db")

# Batches this small stay in a CPU's cache. An accelerator takes larger ones.
_LINKS_PER_BATCH = 2**12
_LINKS_WITH_RAYS_PER_BATCH = 2**9
_ACCELERATOR_FACTOR = 32
_KEPT_PRBS = 10
"""Evenly spaced PRBs per user whose singular values are kept. All PRBs have one distribution."""

Measure = Callable[[Any], Mapping[str, Tensor]]


def run_large_scale(
    case: Case, settings: Settings, *, layout: Layout | None = None, bs_array: Array | None = None
) -> Results:
    """Steps 2 to 4, with attachment by path gain along the LOS direction. What is left out is as in Table 7.8-1."""
    layout = setups.layout(case, settings) if layout is None else layout
    sampler = ChannelSampler(setups.scenario(case, settings), layout).to(settings.device)
    column = (setups.column(case) if bs_array is None else bs_array).to(settings.device)

    def measure(links: Links) -> dict[str, Tensor]:
        gain = stats.coupling_gain_db(links, column)
        zenith, _ = angles_of(links.los_vector.movedim(-1, 0))
        return _powers(case, gain) | {"los_zod_deg": zenith.gather(1, gain.argmax(1, keepdim=True))[:, 0].rad2deg()}

    return collect(case, settings, layout, sampler.links, measure)


def run_full(
    case: Case,
    settings: Settings,
    *,
    scenario: Scenario | None = None,
    layout: Layout | None = None,
    bs_array: Array | None = None,
    ut_array: Array | None = None,
    grid: OFDMGrid | None = None,
    metrics: Sequence[str] | None = None,
    **sampler_arguments: Any,
) -> Results:
    """Fast fading on every link, with attachment by RSRP. What is left out is as in the case's full calibration.

    Args:
        case: gives the carrier, and the set-up for what is left out.
        settings: the number of users, the seed and so on.
        scenario, layout, bs_array, ut_array: in place of the case's.
        grid: on which the singular values are taken.
        metrics: those to return, in place of the campaign's.
        sampler_arguments: passed on to `ChannelSampler`.

    Returns:
        The samples `[user, ...]` of those that the campaign lists of `path_gain_db`, `sir_db`, `sinr_db`, the spreads
        (`ds_ns`, `asd_deg` and so on), `sv1_db`, `sv2_db` and `sv_ratio_db`.
    """
    metrics = metrics or campaign(case.campaign).metrics[case.config]
    scenario = setups.scenario(case, settings) if scenario is None else scenario
    layout = setups.layout(case, settings) if layout is None else layout
    sampler = ChannelSampler(scenario, layout, **sampler_arguments)
    layer = ChannelLayer(
        sampler,
        setups.grid(case) if grid is None else grid,
        setups.bs_array(case) if bs_array is None else bs_array,
        setups.ut_array(case) if ut_array is None else ut_array,
        direction="downlink",
        power="fading",
    ).to(settings.device)

    def measure(drop: Drop) -> dict[str, Tensor]:
        if settings.as_reported and not setups.is_36873(case):
            drop = _half_reversed(drop)
        rsrp = stats.rsrp_db(drop, layer.bs_array, layer.ut_array)
        values, serving = _powers(case, rsrp), drop.select(rsrp.argmax(1, keepdim=True))
        if set(SPREADS) & set(metrics):
            values |= spreads_of(serving)
            if settings.as_reported and setups.is_36873(case):
                values["zsd_deg"] = _cluster_zsd(serving)[:, 0].rad2deg()
        if set(SINGULAR_VALUES) & set(metrics):
            prbs = layer.response(serving).unflatten(-1, (-1, 12))
            kept = prbs[..., :: max(prbs.shape[-2] // _KEPT_PRBS, 1), :].flatten(-2)
            first, second = (10 * stats.prb_singular_values(kept)[..., :2].log10()).unbind(-1)
            values |= zip(SINGULAR_VALUES, (first, second, first - second), strict=True)
        return values

    results = collect(case, settings, layout, sampler, measure, metrics, _LINKS_WITH_RAYS_PER_BATCH)
    if settings.as_reported and not setups.is_36873(case):
        for name, samples in results.items():
            if name in SPREADS and isinstance(samples, Tensor):
                results[name] = _mean_of_halves(samples)
    return results


def spreads_of(serving: Drop, definition: str = "25.996") -> dict[str, Tensor]:
    """The metrics `SPREADS`, each [B, ut], of a drop that has one link per user."""
    delay, *angles = (spread[:, 0] for spread in stats.spreads(serving, definition))
    return dict(zip(SPREADS, (delay * 1e9, *(angle.rad2deg() for angle in angles)), strict=True))


def _half_reversed(drop: Drop) -> Drop:
    """Every other user's shadow fading counts as a loss, which reverses its correlation with the spreads."""
    sf_db = drop.lsp.sf_db.clone()
    sf_db[..., 1::2] *= -1
    return drop.replace(lsp=drop.lsp.replace(sf_db=sf_db))


def _mean_of_halves(samples: Tensor) -> Tensor:
    """Samples whose percentiles are the mean of the even and the odd users', as 3GPP averaged its companies' curves."""
    rank = torch.arange(len(samples))
    halves = [half.sort().values for half in (samples[::2], samples[1::2]) if len(half)]
    return torch.stack([half[rank * len(half) // len(samples)] for half in halves]).mean(0)


def _cluster_zsd(drop: Drop) -> Tensor:
    """The ZSD without the ray offsets of (7.3-20)."""
    zod = wrap(drop.clusters.zod).abs()  # Reflected into 0 to pi, as the rays are.
    return stats.angle_spread(zod.gather(-1, drop.rays.cluster), drop.rays.power.sum(-1))


def _powers(case: Case, gain_db: Tensor) -> dict[str, Tensor]:
    sinr_db = setups.budget(case).sinr_db(gain_db)
    return {"path_gain_db": gain_db.amax(1), "sir_db": stats.sir_db(gain_db), "sinr_db": sinr_db}


def collect(
    case: Case,
    settings: Settings,
    layout: Layout,
    draw: Callable[..., Any],
    measure: Measure,
    metrics: Sequence[str] | None = None,
    links: int = _LINKS_PER_BATCH,
) -> Results:
    """Samples [user, ...] of each metric, from whole networks of about `links` links at a time.

    `draw(networks, generator=...)` makes what `measure` turns into values [B, ut, ...] by metric. The samples are
    allocated once, as many small tensors would fragment the heap.
    """
    links *= 1 if torch.device(settings.device).type == "cpu" else _ACCELERATOR_FACTOR
    networks, generator = max(links // (layout.num_bs * layout.num_ut), 1), settings.generator()
    users, done = settings.users_of(case), 0
    samples: dict[str, Tensor] = {}
    for size in settings.batches(case, networks * layout.num_ut):
        values = measure(draw(-(-size // layout.num_ut), generator=generator))
        for name in metrics or campaign(case.campaign).metrics[case.config]:
            part = values[name].flatten(0, 1)[: users - done].reshape(-1, values[name][0, 0].numel())
            if name not in samples:
                samples[name] = torch.empty(users, part.shape[1])
            samples[name][done : done + len(part)] = part
        done += len(part)
    return {name: values.squeeze(1) for name, values in samples.items()}

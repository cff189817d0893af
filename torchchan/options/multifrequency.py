"""One drop at several carriers, clause 7.6.5."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import torch

from .._core import checks
from .._core.geometry import NEPER, wrap
from ..drops.drop import Clusters
from ..functional import cluster_powers, los_angles, strong_clusters
from ..functional._numerics import safe_log
from . import variables
from .base import Option, powers_from_logs
from .context import ClusterDraw, DropContext, LinkState
from .randomness import RandomVariable

_AZIMUTH = RandomVariable("normal", "cluster", count=2, name="angle")
_PROPORTION = 1.5


def _checked_carriers(name: str, values: object) -> tuple[float, ...]:
    if not isinstance(values, (list, tuple)) or not 1 <= len(values) <= 64:
        raise ValueError(f"{name}={values!r} must be a list of 1 to 64 carriers in Hz.")
    return tuple(checks.carrier(value, name) for value in values)


class MultiFrequency(Option):
    """Draws the same links at further carriers, which come as `drop.bands`: FDD's two bands, or sub-6 and mmWave.

    All bands share the LOS state, step 4's random numbers, and cluster delays and angles. Cluster powers follow each
    band's spreads by the method of clause 7.6.5.1, anchored at the lowest carrier. Rays and phases are independent.

    With `spec="36.873"`, that TR's rule applies: steps 4 to 7 run once, and each further band draws its own cluster
    shadowing in step 6.

    Args:
        carrier_frequencies: in Hz, besides the scenario's own.

    Example:
        >>> low = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.MultiFrequency([28e9])])(8)
        >>> torch.equal(low.los, low.bands[0].los)
        True
    """

    stage = "bands"
    _rules: ClassVar = {"carrier_frequencies": _checked_carriers}

    def __init__(self, carrier_frequencies: Sequence[float]) -> None:
        super().__init__()
        self.carrier_frequencies = carrier_frequencies

    def carriers(self) -> Sequence[float]:
        return self.carrier_frequencies

    def draw_clusters(self, context: DropContext, proceed: Callable[[DropContext], ClusterDraw]) -> ClusterDraw:
        if context.times is not None:  # Mobility's procedure B has a rule of its own for several bands.
            return proceed(context)
        if context.scenario.spec == "36.873":
            first = proceed(context.replace(band=0))
            return first if context.band == 0 else with_own_powers(first, context)
        carriers = context.carriers
        return shared_clusters(context, context.band_states[carriers.index(min(carriers))])


def with_own_powers(first: ClusterDraw, context: DropContext) -> ClusterDraw:
    """The note after step 12 of TR 36.873 clause 7.3: the first band's clusters, with step 6 drawn again."""
    table, clusters = context.table, first.clusters
    shadowing_db = table.zeta_db * context.replace(cluster_draw=first).draw(variables.SHADOWING)
    ds, used = context.state.links.lsp.ds[..., None], clusters.power > 0
    power = cluster_powers(clusters.delay * first.c_tau, shadowing_db, ds, table.r_tau, used)
    return first._replace(clusters=clusters.replace(power=power * strong_clusters(power)), shadowing_db=shadowing_db)


def shared_clusters(context: DropContext, anchor: LinkState) -> ClusterDraw:
    """Steps 5' to 7' of clause 7.6.5.1. `anchor` is the band whose spreads set the delays and angles."""
    state, table, random, index = context.state, context.table, context.random, context.link_index
    slots = (table.used.shape[-1],)
    ds, spreads = state.links.lsp.ds[..., None], state.angle_spreads
    nominal_ds, nominal = _PROPORTION * anchor.links.lsp.ds[..., None], _PROPORTION * anchor.angle_spreads

    # Step 5'
    uniform = random.draw(variables.DELAY, index, slots, count=3)
    centred = uniform[1:] - 0.5
    laplacian = centred.sign() * safe_log(1 - 2 * centred.abs()) / math.sqrt(2)
    scattered = ~state.los_cluster(slots[0])
    delay = -nominal_ds * safe_log(uniform[0]) * scattered * table.used
    offsets = wrap(-nominal * torch.cat((random.draw(_AZIMUTH, index, slots), laplacian))) * scattered

    # Step 6', (7.6-30a) to (7.6-30f)
    shadowing_db = -table.zeta_db * random.draw(variables.SHADOWING, index, slots)
    decay = (
        delay * (1 / ds - 1 / nominal_ds).relu()
        + (offsets[:2].square() / 2 * (spreads[:2] ** -2 - nominal[:2] ** -2).relu()).sum(0)
        + (math.sqrt(2) * offsets[2:].abs() * (1 / spreads[2:] - 1 / nominal[2:]).relu()).sum(0)
    )
    power = powers_from_logs(-decay - 2 * NEPER * shadowing_db, table.used)

    # Step 7', which has neither the ZOD offset nor O2I's horizontal arrival.
    k_r = state.k_r
    direct = torch.stack(los_angles(state.links.los_vector))[..., None]
    clusters = Clusters(delay * (1 + k_r / 2).sqrt(), power, (offsets * (1 + k_r).sqrt() + direct).movedim(0, -1))
    return ClusterDraw(clusters, None, torch.zeros_like(k_r), shadowing_db, torch.ones_like(k_r))

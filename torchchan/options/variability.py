"""Release 19's variability in the number of clusters (7.6.15) and in the power of each polarisation (7.6.16)."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
import torch

from .._core import checks
from ..drops.drop import Drop
from ..functional import AZIMUTH_SCALING, ZENITH_SCALING
from ..functional._numerics import TINY, from_db
from ..scenarios.base import STATES, Scenario
from .base import Option
from .context import ClusterDraw, DropContext
from .randomness import RandomVariable

_FEWEST, _MOST = min(ZENITH_SCALING), max(ZENITH_SCALING)
_POLARIZATION_STD_DB = 3.0

Counts = int | tuple[int, int] | None


def _checked_counts(name: str, value: Counts) -> tuple[int, int] | None:
    if value is None:
        return None
    checks.interval(name, value, "clusters", _FEWEST, _MOST)
    fewest, most = value if isinstance(value, Sequence) else (value, value)
    return checks.count(name, fewest), checks.count(name, most)


class ClusterVariability(Option):
    """Clause 7.6.15: each link has its own number of clusters, drawn uniformly from the range of Table 7.6.15-1.

    Step 7's scaling factors follow that number. Those that the TR does not list (9, 13, 17 and 18) are interpolated.

    Args:
        los, nlos, o2i: a number or a `(fewest, most)` range for the links in that state, in place of the table's.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(7e9), options=[tc.ClusterVariability(los=6, nlos=6, o2i=6)])
        >>> int((sampler(100).clusters.power > 0).sum(-1).max())
        6
    """

    since = "38.901-v19"
    needs = ("cluster_counts",)
    _rules: ClassVar = dict.fromkeys(("los", "nlos", "o2i"), _checked_counts)
    _choice = RandomVariable("uniform", "link", per_state=True, held=True)

    def __init__(self, los: Counts = None, nlos: Counts = None, o2i: Counts = None) -> None:
        super().__init__()
        self.los, self.nlos, self.o2i = los, nlos, o2i

    def constants(self, scenario: Scenario) -> dict[str, np.ndarray]:
        """By row of the tables: the range [row, 2], and the factors [row, count, 3] on (C_tau, C_phi, C_theta)."""
        counts = np.arange(_MOST + 1)
        c_phi, c_theta = (np.interp(counts, [*one], [*one.values()]) for one in (AZIMUTH_SCALING, ZENITH_SCALING))
        factors = np.stack((np.ones(len(counts)), c_phi, c_theta), -1)
        own = [int(column["num_clusters"]) for tier in scenario._tiers for column in tier.table.values()]
        ranges = []
        for tier in scenario._tiers:
            listed = tier.option_parameters().cluster_counts
            assert listed is not None
            for state, default in zip(STATES, (*listed, listed[-1]), strict=True):
                name = state.partition("_")[0]
                ranges.append(getattr(self, name) or default)
                if ranges[-1][1] > max(own):
                    raise ValueError(
                        f"ClusterVariability would draw up to {ranges[-1][1]} clusters in {name}, and the scenario has "
                        f"room for {max(own)}. Pass a lower {name}=, or raise num_clusters in the scenario's overrides."
                    )
        return {"cluster_counts": np.array(ranges), "cluster_factors": factors / factors[own][:, None]}

    def draw_clusters(self, context: DropContext, proceed: Callable[[DropContext], ClusterDraw]) -> ClusterDraw:
        row, table = context.state.row, context.table
        fewest, most = context.constant("cluster_counts")[row].unbind(-1)
        count = torch.minimum(fewest + (context.draw(self._choice) * (most - fewest + 1)).long(), most)
        used = torch.arange(table.used.shape[-1], device=row.device) < count[..., None]
        scaling = table.scaling * context.constant("cluster_factors")[row, count].tile(4)
        return proceed(context.replace(table=table._replace(used=used.to(scaling.dtype), scaling=scaling)))


class PolarizationVariability(Option):
    """Clause 7.6.16: the four entries of each ray's polarisation matrix vary in power, with a deviation of 3 dB.

    A ray keeps its total power, and the LOS ray stays as it is.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMa(7e9), options=[tc.PolarizationVariability()])(1)
        >>> torch.equal(drop.rays.magnitude[..., 0, 0], drop.rays.magnitude[..., 1, 1])
        False
    """

    stage = "scatterers"
    since = "38.901-v19"
    _normal = RandomVariable("normal", "ray", count=4, per_band=True)

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        direct, magnitude = drop.rays.magnitude[:, :, :, :1], drop.rays.magnitude[:, :, :, 1:]
        q_db = _POLARIZATION_STD_DB * context.draw(self._normal)[..., 1:, :]
        primed_eta = from_db(q_db).unflatten(0, (2, 2)).movedim((0, 1), (-2, -1))  # (7.6-61)
        power = magnitude.square() + TINY  # P_n / M times (1, 1 / kappa; 1 / kappa, 1), and not 0 in an unused slot
        share = power / power.sum((-2, -1), keepdim=True)
        eta = primed_eta / (primed_eta * share).sum((-2, -1), keepdim=True)  # (7.6-62)
        return drop.replace(rays=drop.rays.replace(magnitude=torch.cat((direct, eta.sqrt() * magnitude), 3)))

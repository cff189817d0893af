"""Near field (7.6.13) and spatial non-stationarity (7.6.14). These draw what the layer then applies to elements."""

import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import NEPER, SPEED_OF_LIGHT
from ..drops.drop import Drop
from ..functional._numerics import safe_log
from ..scenarios.base import Scenario
from .base import Option, direct_distance
from .context import DropContext
from .propagation import excess_delay
from .randomness import RandomVariable
from .tables import ROWS_PER_TIER

_QUANTILES = 1024
_FAR = 1e12
_OWN = 1e-2
"""The correlation distance in m of what belongs to a user rather than to a place."""

# Tables 7.6.14.2-1 and -2: one hand, two hands, head and hand. Each band has dB at locations 1 to 8, or at 4 and 8.
_GRIPPED, _GRIP_SHARES = 0.9, (0.58, 0.29, 0.13)
GRIP_DB = {
    (0.5, 0.999): ((13.6, 2.4), (5.8, 5.6), (15.1, 4.9)),
    (1.0, 8.4): (
        (0.7, 4.1, 3.3, 7.2, 10.8, 9.1, 0.7, 0.6),
        (11.0, 1.1, 10.5, 5.6, 1.5, 1.4, 1.3, 6.2),
        (3.7, 4.6, 4.3, 7.8, 11.7, 10.1, 2.9, 4.2),
    ),
    (14.5, 15.5): (
        (1.0, 2.4, 3.8, 3.6, 3.8, 2.4, 1.0, 1.0),
        (3.8, 3.8, 3.8, 2.6, 1.0, 1.0, 1.0, 2.6),
        (4.0, 3.7, 3.3, 3.3, 3.3, 3.7, 4.0, 4.0),
    ),
}


class NearField(Option):
    """Spherical wavefronts over the BS array, (7.6-47), and exact element-to-element LOS distances, (7.6-50).

    Args:
        ut_side: spherical wavefronts over the user's array too, (7.6-48).
        element_patterns: each element sees a ray's source in its own direction, so that gain and polarisation change
            across the array, (7.6-49) and (7.6-51). It evaluates the pattern once for each element.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(7e9), options=[tc.NearField(element_patterns=True)])
        >>> layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12, num_symbols=1), tc.PanelArray(1, 64, element="sector"))
        >>> layer.response(sampler(2)).shape
        torch.Size([2, 1, 64, 1, 1, 1, 12])
    """

    stage = "wavefronts"
    since = "38.901-v19"
    needs = ("near_field", "excess_delay")
    _rules: ClassVar = dict.fromkeys(("ut_side", "element_patterns"), checks.flag)
    _source = RandomVariable("uniform", "cluster", held=True, name="source")

    def __init__(self, ut_side: bool = False, element_patterns: bool = False) -> None:
        super().__init__()
        self.ut_side, self.element_patterns = ut_side, element_patterns

    def constants(self, scenario: Scenario) -> dict[str, np.ndarray]:
        """Quantiles [tier, quantile] of the Beta distribution of s_BS, since PyTorch has no inverse for it."""
        from scipy.special import betaincinv

        levels = (np.arange(_QUANTILES + 1) + 0.5) / (_QUANTILES + 1)
        rows = [tier.option_parameters().near_field for tier in scenario._tiers]
        return {"source_quantiles": np.array([betaincinv(row[1], row[2], levels) for row in rows if row is not None])}

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        quantiles, tier = context.constant("source_quantiles"), context.state.row[..., None] // ROWS_PER_TIER
        place = context.draw(self._source) * _QUANTILES
        share = torch.lerp(quantiles[tier, place.long()], quantiles[tier, place.long() + 1], place.frac())
        rank = context.choose_once("rank", drop.clusters.power.argsort(-1, descending=True).argsort(-1))
        specular = rank < _per_cluster(context.parameters("near_field")[0])
        shares = torch.stack((share, 1 - share), -1).masked_fill(specular[..., None], 1)
        shares = shares.gather(-2, drop.rays.cluster[..., None].expand(*drop.rays.cluster.shape, 2))
        # The LOS ray's source is the far end.
        shares = torch.nn.functional.pad(shares[..., 1:, :], (0, 0, 1, 0), value=1.0)
        length = direct_distance(drop) + SPEED_OF_LIGHT * (drop.rays.delay + excess_delay(context))
        distance = shares * length[..., None]
        if not self.ut_side:
            distance = torch.nn.functional.pad(distance[..., :1], (0, 1), value=_FAR)
        rays = drop.rays.replace(source_distance=distance, element_patterns=self.element_patterns)
        return drop.replace(rays=rays)


class SpatialNonStationarity(Option):
    """Clause 7.6.14.1.3: some clusters are seen by one corner of the BS array, and fade out beyond it.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMi(7e9), options=[tc.SpatialNonStationarity()])(2)
        >>> drop.rays.visibility.shape  # For each path, the region of the array that sees it
        torch.Size([2, 1, 1, 24, 4])
    """

    stage = "visibility"
    since = "38.901-v19"
    needs = ("visibility",)
    _share = RandomVariable("uniform", "user", _OWN, held=True, name="limited")
    _region = RandomVariable("uniform", "cluster", count=5, held=True, name="visibility")

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        power = drop.clusters.power
        mean, std, a, b, r, variance = (_per_cluster(value) for value in context.parameters("visibility"))

        # (7.6-54), truncated to 0 to 1 by drawing between those quantiles.
        draw = context.draw(self._share)[..., None]
        low, high = (torch.special.ndtr((torch.full_like(draw, end) - mean) / std) for end in (0, 1))
        share = mean + std * torch.special.ndtri((low + (high - low) * draw).clamp(1e-7, 1 - 1e-7))

        # The LOS ray counts as one more cluster, here the first.
        chance = context.random.draw(self._region, context.link_index, (power.shape[-1] + 1,))
        chance = torch.cat((chance[..., :1], context.per_cluster(chance[..., 1:])), -1)
        limited, noise, width, right, upper = chance.unbind()
        level_db = safe_log(torch.cat((context.state.k_r, power), -1)) / (2 * NEPER)
        delta = variance**0.5 * torch.special.ndtri(noise.clamp(1e-7, 1 - 1e-7))
        area = (a * ((level_db - level_db.amax(-1, keepdim=True)) / r).exp() + b + delta).clamp(1e-3, 1)  # (7.6-57)
        area = area.masked_fill(limited >= share, 1)  # (7.6-53)
        width = area + (1 - area) * width  # (7.6-55), (7.6-56)
        region = torch.stack((width, area / width, right.round(), upper.round()), -1)
        paths = torch.cat((drop.rays.cluster[..., :1] * 0, drop.rays.cluster[..., 1:] + 1), -1)
        return drop.replace(
            rays=drop.rays.replace(visibility=region.gather(-2, paths[..., None].expand(*paths.shape, 4)))
        )


class HandGrip(Option):
    """Clause 7.6.14.2: hands and head attenuate the antennas of nine users in ten. It needs a `HandheldArray`.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMa(7e9), options=[tc.HandGrip()])
        >>> sampler(2).grip.shape  # The amplitude that is left at each of the eight antenna locations
        torch.Size([2, 1, 1, 8])
    """

    stage = "handset"
    since = "38.901-v19"
    _usage = RandomVariable("uniform", "user", _OWN, held=True, name="grip")

    def constants(self, scenario: Scenario) -> dict[str, np.ndarray]:
        """The amplitude [usage, location] that is left. The last usage is that without a grip."""
        for (low, high), rows in GRIP_DB.items():
            if low <= scenario._fc <= high:
                return {"grip": np.exp(-NEPER * np.vstack([rows, np.zeros(len(rows[0]))]))}
        raise ValueError(
            f"The TR defines HandGrip up to 8.4 GHz and from 14.5 to 15.5 GHz, not at {scenario._fc:g} GHz."
        )

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        chance = context.draw(self._usage)
        usage = torch.stack([chance >= _GRIPPED * math.fsum(_GRIP_SHARES[: row + 1]) for row in range(3)]).sum(0)
        return drop.replace(grip=context.constant("grip")[usage].expand(*drop.shape, -1))


def _per_cluster(parameter: Tensor | float) -> Tensor | float:
    return parameter[..., None] if isinstance(parameter, Tensor) else parameter

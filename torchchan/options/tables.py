"""A scenario's tables as tensors, with one row for each state that a link can be in."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core.module import Module
from ..drops.drop import NO_LOS_K_DB
from ..functional import AZIMUTH_SCALING, LOS_AZIMUTH, LOS_DELAY, LOS_ZENITH, ZENITH_SCALING
from ..scenarios.base import ClusterScaling, Scenario
from ..scenarios.tables.schema import LSP_ORDER, Column, correlation_matrix

ROWS_PER_TIER = 4
"""LOS, NLOS, and O2I with a LOS or an NLOS outdoor part."""


class LargeScaleTable(NamedTuple):
    """Step 4's entries of Table 7.5-6 for each link, in the order (SF, K, DS, ASD, ASA, ZSD, ZSA).

    Attributes:
        mean: `[B, bs, ut, 7]`, in dB for SF and K, and as lg(s) or lg(degrees) for the spreads.
        std: likewise.
        correlation_distance: `[B, bs, ut, 7]` in m.
        root: `[B, bs, ut, 7, 7]`, the Cholesky factor of the cross-correlations.
    """

    mean: Tensor
    std: Tensor
    correlation_distance: Tensor
    root: Tensor


class SmallScaleTable(NamedTuple):
    """The entries of steps 5 to 11 for each link, `[B, bs, ut, 1]` unless noted.

    Attributes:
        r_tau: the delay scaling parameter.
        zeta_db: the standard deviation of a cluster's shadowing.
        xpr_mean_db: mu_XPR.
        xpr_std_db: sigma_XPR.
        c_ds: a cluster's delay spread, in s.
        c_asd: a cluster's ASD, in radians.
        c_asa: likewise its ASA.
        c_zsa: likewise its ZSA.
        scaling: `[B, bs, ut, 12]`. The coefficient of 1 in (C_tau, C_phi, C_theta), then those of K, K^2 and K^3.
        used: `[B, bs, ut, cluster]`, one for the link's own clusters. Another state may have more.
    """

    r_tau: Tensor
    zeta_db: Tensor
    xpr_mean_db: Tensor
    xpr_std_db: Tensor
    c_ds: Tensor
    c_asd: Tensor
    c_asa: Tensor
    c_zsa: Tensor
    scaling: Tensor
    used: Tensor


class Tables(Module):
    """All that is worked out once from a scenario. Each of its tiers has `ROWS_PER_TIER` rows."""

    large: Tensor
    small: Tensor
    zsd_only: Tensor
    carrier_frequency: Tensor

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        scenario._check_spec()
        rows = [(tier, state == "los", column) for tier in scenario._tiers for state, column in tier.table.items()]
        self.num_clusters = max(int(column["num_clusters"]) for *_, column in rows)
        self.median_ds = max(10 ** column["lg_ds_mean"] for *_, column in rows)
        self.penetration = scenario._penetration
        self.option_parameters = tuple(tier.option_parameters() for tier in scenario._tiers)
        self._constant("small", [_small_row(*row, self.num_clusters) for row in rows])
        self._constant("large", [_large_row(has_los_ray, column) for _, has_los_ray, column in rows])
        self._constant("zsd_only", [float(name == "zsd") for name in LSP_ORDER])
        self._constant("carrier_frequency", scenario.carrier_frequency, exact=True)

    def large_scale(self, row: Tensor) -> LargeScaleTable:
        """The entries for links whose rows are `row` [B, bs, ut]."""
        mean, std, distance, root = torch.embedding(self.large, row).split_with_sizes([7, 7, 7, 49], -1)
        return LargeScaleTable(mean, std, distance, root.view(*row.shape, 7, 7))

    def small_scale(self, row: Tensor) -> SmallScaleTable:
        """The entries for links whose rows are `row` [B, bs, ut]."""
        sizes = [1] * 8 + [12, self.num_clusters]
        return SmallScaleTable(*torch.embedding(self.small, row).split_with_sizes(sizes, -1))


def _large_row(has_los_ray: bool, column: Column) -> list[float]:
    k_mean, k_std = (column["k_mean_db"], column["k_std_db"]) if has_los_ray else (NO_LOS_K_DB, 0.0)
    mean = [0.0, k_mean, *(column[f"lg_{name}_mean"] for name in LSP_ORDER[2:])]
    std = [column["sf_std_db"], k_std, *(column[f"lg_{name}_std"] for name in LSP_ORDER[2:])]
    distance = [column[f"distance_{name}"] for name in LSP_ORDER]
    return [*mean, *std, *distance, *np.linalg.cholesky(correlation_matrix(column)).ravel()]


def _small_row(scenario: Scenario, has_los_ray: bool, column: Column, slots: int) -> list[float]:
    count = column["num_clusters"]
    azimuth, zenith = scenario._cluster_scaling()
    azimuth = azimuth or ClusterScaling(AZIMUTH_SCALING, LOS_AZIMUTH)
    zenith = zenith or ClusterScaling(ZENITH_SCALING, LOS_ZENITH)
    if count not in (known := [number for number in zenith.nlos if number in azimuth.nlos]):
        raise ValueError(f"num_clusters={count:g} has no scaling factor in spec={scenario.spec!r}. Use one of {known}.")
    polynomials = [LOS_DELAY, azimuth.los, zenith.los] if has_los_ray else [(1.0, 0.0, 0.0, 0.0)] * 3
    return [
        *(column[name] for name in ("delay_scaling", "cluster_shadowing_db", "xpr_mean_db", "xpr_std_db")),
        column["cluster_ds_ns"] * 1e-9,
        *np.radians([column[f"cluster_{name}_deg"] for name in ("asd", "asa", "zsa")]),
        *(np.transpose(polynomials) * [1, azimuth.nlos[int(count)], zenith.nlos[int(count)]]).ravel(),
        *(float(slot < count) for slot in range(slots)),
    ]

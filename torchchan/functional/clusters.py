"""Steps 5 to 7 of clause 7.5: the delays, powers and angles of clusters.

Clusters are on the last axis. A link's parameter is a number, or a tensor `[..., 1]` that broadcasts with them.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ._numerics import from_db, safe_log, safe_sqrt

# fmt: off
AZIMUTH_SCALING = {4: 0.779, 5: 0.860, 6: 0.921, 7: 0.973, 8: 1.018, 10: 1.090, 11: 1.123, 12: 1.146, 14: 1.190,
                   15: 1.211, 16: 1.226, 19: 1.273, 20: 1.289, 25: 1.358}
"""Table 7.5-2: C_phi^NLOS by the number of clusters."""
ZENITH_SCALING = {6: 0.788, 7: 0.847, 8: 0.889, 10: 0.957, 11: 1.031, 12: 1.104, 14: 1.1072, 15: 1.1088, 16: 1.1276,
                  19: 1.184, 20: 1.178, 25: 1.282}
"""Table 7.5-4: C_theta^NLOS by the number of clusters."""
# fmt: on

LOS_DELAY = (0.7705, -0.0433, 0.0002, 0.000017)
"""(7.5-3): the coefficients of 1, K, K^2 and K^3 in C_tau."""
LOS_AZIMUTH = (1.1035, -0.028, -0.002, 0.0001)
"""(7.5-10): likewise for the factor on C_phi^NLOS."""
LOS_ZENITH = (1.3086, 0.0339, -0.0077, 0.0002)
"""(7.5-15): likewise for the factor on C_theta^NLOS."""


def exponential_delays(uniform: Tensor, ds: Tensor | float, r_tau: Tensor | float) -> Tensor:
    """Step 5, (7.5-1): the delays tau'_n `[..., cluster]` in s, before they are shifted and sorted.

    Args:
        uniform: X_n, draws on [0, 1), `[..., cluster]`.
        ds: the delay spread in s.
        r_tau: the delay scaling parameter of Table 7.5-6.
    """
    return -r_tau * ds * safe_log(uniform)


def sort_delays(primed_delays: Tensor) -> tuple[Tensor, Tensor]:
    """Step 5, (7.5-2): the delays tau_n in ascending order, the first at zero.

    Args:
        primed_delays: tau'_n, `[..., cluster]` in s.

    Returns:
        The delays, and the number that each cluster had before sorting.
    """
    delays, order = primed_delays.sort()
    return delays - delays[..., :1], order


def cluster_delays(uniform: Tensor, ds: Tensor | float, r_tau: Tensor | float) -> Tensor:
    """Step 5, (7.5-1) and (7.5-2): sorted delays `[..., cluster]` in s, the first at zero.

    A LOS link's delays are these over `los_scaling(k_db, LOS_DELAY)`, by (7.5-4). Step 6 takes them unscaled.

    Args:
        uniform: X_n, draws on [0, 1), `[..., cluster]`.
        ds: the delay spread in s.
        r_tau: the delay scaling parameter of Table 7.5-6.

    Example:
        >>> delays = tc.functional.cluster_delays(torch.tensor([0.25, 0.5, 0.125]), ds=100e-9, r_tau=2.3)
        >>> (delays * 1e9).round()
        tensor([  0., 159., 319.])
    """
    return sort_delays(exponential_delays(uniform, ds, r_tau))[0]


def los_scaling(k_db: Tensor, coefficients: Sequence[Tensor | float]) -> Tensor:
    """(7.5-3), (7.5-10) and (7.5-15): a polynomial in K that makes up for the LOS ray's effect on a spread.

    The azimuth's crosses zero near K = -20 dB and the zenith's near -10 dB, which step 4 does draw. The result is
    therefore the polynomial's size, and at least 0.01. The angles are then uniform.

    Args:
        k_db: the K-factor in dB, of any shape.
        coefficients: of 1, K, K^2 and K^3: `LOS_DELAY`, `LOS_AZIMUTH` or `LOS_ZENITH`.
    """
    c0, c1, c2, c3 = coefficients
    return (c0 + k_db * (c1 + k_db * (c2 + k_db * c3))).abs().clamp(min=0.01)


def cluster_powers(
    delays: Tensor, shadowing_db: Tensor, ds: Tensor | float, r_tau: Tensor | float, used: Tensor | None = None
) -> Tensor:
    """Step 6, (7.5-5) and (7.5-6): the powers P_n `[..., cluster]`, which sum to one.

    Args:
        delays: tau_n of (7.5-2), `[..., cluster]` in s.
        shadowing_db: Z_n, normal draws with the standard deviation zeta of Table 7.5-6.
        ds: the delay spread in s.
        r_tau: the delay scaling parameter.
        used: where links differ in their number of clusters, one for a link's own and zero for the rest.

    Example:
        >>> tc.functional.cluster_powers(torch.tensor([0.0, 200e-9]), torch.zeros(2), ds=100e-9, r_tau=2.0)
        tensor([0.7311, 0.2689])
    """
    primed_powers = torch.exp(delays * ((1 - r_tau) / (r_tau * ds))) / from_db(shadowing_db)  # (7.5-5)
    if used is not None:
        primed_powers = primed_powers * used
    return primed_powers / primed_powers.sum(-1, keepdim=True)  # (7.5-6)


def strong_clusters(powers: Tensor) -> Tensor:
    """Step 6: booleans `[..., cluster]`, true within 25 dB of the strongest cluster. The others are removed.

    Args:
        powers: P_n of (7.5-6), `[..., cluster]`, without the LOS ray.
    """
    return powers >= powers.amax(-1, keepdim=True) * 10 ** (-25 / 10)


def powers_with_los(powers: Tensor, k_r: Tensor | float) -> Tensor:
    """Step 6, (7.5-7) and (7.5-8): the powers with the LOS ray in the first cluster. Only step 7 takes these.

    Args:
        powers: P_n of (7.5-6), `[..., cluster]`.
        k_r: the linear K-factor, and zero without a LOS ray.
    """
    return torch.cat((powers[..., :1] + k_r, powers[..., 1:]), -1) / (k_r + 1)


def gaussian_angles(powers: Tensor, spread: Tensor | float, scaling: Tensor | float) -> Tensor:
    """Step 7, (7.5-9): phi'_n `[..., cluster]` in radians, how far each azimuth lies from the mean direction.

    Args:
        powers: P_n of (7.5-6), or of (7.5-8) with a LOS ray, `[..., cluster]`.
        spread: ASA or ASD in radians.
        scaling: C_phi of (7.5-10).
    """
    return 2 / 1.4 * spread / scaling * safe_sqrt(-safe_log(powers / powers.amax(-1, keepdim=True)))


def laplacian_angles(powers: Tensor, spread: Tensor | float, scaling: Tensor | float) -> Tensor:
    """Step 7, (7.5-14): theta'_n `[..., cluster]` in radians, how far each zenith lies from the mean direction.

    Args:
        powers: P_n of (7.5-6), or of (7.5-8) with a LOS ray, `[..., cluster]`.
        spread: ZSA or ZSD in radians.
        scaling: C_theta of (7.5-15).
    """
    return -spread / scaling * safe_log(powers / powers.amax(-1, keepdim=True))


def cluster_angles(
    primed_angles: Tensor,
    sign: Tensor,
    normal: Tensor,
    spread: Tensor | float,
    mean_angle: Tensor | float,
    has_los_ray: Tensor | bool = False,
) -> Tensor:
    """Step 7, (7.5-11), (7.5-16) and (7.5-19): one of the four angles of each cluster, in radians and not wrapped.

    With a LOS ray, all clusters turn so that the first lies along it, (7.5-12) and (7.5-17).

    Args:
        primed_angles: from `gaussian_angles` or `laplacian_angles`, `[..., cluster]` in radians.
        sign: X_n, draws of +1 or -1.
        normal: standard normal draws, from which Y_n follows.
        spread: the angle spread in radians.
        mean_angle: from `mean_angles`, in radians.
        has_los_ray: true for a LOS link that is not O2I.

    Example:
        >>> primed, sign = torch.tensor([0.1, 0.5]), torch.tensor([1.0, -1.0])
        >>> tc.functional.cluster_angles(primed, sign, torch.zeros(2), spread=0.3, mean_angle=1.0, has_los_ray=True)
        tensor([1.0000, 0.4000])
    """
    offsets = sign * primed_angles + normal * (spread / 7)  # X_n phi'_n + Y_n
    return offsets - offsets[..., :1] * has_los_ray + mean_angle


def mean_angles(los_angles: Sequence[Tensor], zod_offset: Tensor | float, indoor: Tensor) -> Tensor:
    """Step 7: the (AOD, AOA, ZOD, ZOA) `[4, ...]` in radians around which a link's clusters lie.

    They are those of the direct path, but that the ZOD has an offset (7.5-19), and that an indoor user receives from
    the horizon (7.5-16).

    Args:
        los_angles: the four results of `los_angles`, each `[...]`.
        zod_offset: mu_offset,ZOD of Tables 7.5-7 to 7.5-12, in radians.
        indoor: booleans, true for an O2I link.
    """
    aod, aoa, zod, zoa = los_angles
    return torch.stack((aod, aoa, zod + zod_offset, zoa.masked_fill(indoor, math.pi / 2)))

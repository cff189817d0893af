"""Steps 7 to 10 of clause 7.5 for the rays of a cluster, and what step 11 needs of them. Rays are on the last axis."""

import math

import torch
from torch import Tensor

from .._core.geometry import NEPER, SPEED_OF_LIGHT, phase_of, wrap
from ._numerics import safe_sqrt

RAY_OFFSETS = tuple(
    sign * offset
    for offset in (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
    for sign in (1, -1)
)
"""Table 7.5-3: alpha_m of rays 1 to 20, in units of the cluster's angle spread."""
NUM_RAYS = len(RAY_OFFSETS)
"""M, the number of rays in a cluster."""
SUB_CLUSTERS = (1,) * 8 + (2,) * 4 + (3,) * 4 + (2,) * 2 + (1,) * 2
"""Table 7.5-5: the sub-cluster of rays 1 to 20, in the two strongest clusters."""
SUB_CLUSTER_DELAYS = (0.0, 1.28, 2.56)
"""(7.5-26): the delays of sub-clusters 1 to 3 after their cluster's, in units of c_DS."""


def cluster_zsd(lg_zsd_mean: Tensor) -> Tensor:
    """Step 7, (7.5-20): the spread of a cluster's ZODs, in radians.

    Args:
        lg_zsd_mean: mu_lgZSD, the mean of lg(ZSD / 1 degree), of any shape.
    """
    return math.radians(3 / 8) * 10**lg_zsd_mean


def ray_angles(cluster_angle: Tensor, cluster_spread: Tensor | float, offsets: Tensor) -> Tensor:
    """Step 7, (7.5-13), (7.5-18) and (7.5-20): one of the four angles of each ray, within -pi to pi.

    Pass a zenith angle on to `reflect_zenith`.

    Args:
        cluster_angle: `[..., cluster, 1]` in radians.
        cluster_spread: c_ASD, c_ASA or c_ZSA of Table 7.5-6, or `cluster_zsd`, in radians.
        offsets: alpha_m, `[..., ray]`, such as `couple_rays` gives.

    Example:
        >>> offsets = torch.tensor(tc.functional.RAY_OFFSETS[:2])
        >>> tc.functional.ray_angles(torch.tensor([[1.0]]), 0.2, offsets)
        tensor([[1.0089, 0.9911]])
    """
    return wrap(cluster_angle + cluster_spread * offsets)


def reflect_zenith(zenith: Tensor) -> Tensor:
    """The rule after (7.5-18): a zenith angle between 180 and 360 degrees becomes 360 degrees less itself.

    Args:
        zenith: in radians within -pi to pi, as `ray_angles` gives it, so that those angles are the negative ones.
    """
    return zenith.abs()


def couple_rays(uniform: Tensor, split: bool = False) -> Tensor:
    """Step 8: the offsets alpha_m in random order, `[..., 20]`. A call for each angle couples the angles at random.

    Args:
        uniform: draws on [0, 1), `[..., 20]`.
        split: shuffle within each sub-cluster only, as the two strongest clusters need.

    Example:
        >>> shuffled = tc.functional.couple_rays(torch.rand(20))
        >>> torch.equal(shuffled.sort().values, torch.tensor(sorted(tc.functional.RAY_OFFSETS)))
        True
    """
    offsets = uniform.new_tensor(RAY_OFFSETS)
    if not split:
        return offsets[uniform.argsort()]
    sub_cluster = uniform.new_tensor(SUB_CLUSTERS)
    shuffled = offsets[(sub_cluster + uniform / 2).argsort()]  # Sub-cluster 1 comes first, then 2, then 3.
    return shuffled[..., sub_cluster.argsort(stable=True).argsort()]


def cross_polarization_db(normal: Tensor, mean_db: Tensor | float, std_db: Tensor | float) -> Tensor:
    """Step 9: X_n,m, each ray's cross-polarisation ratio in dB. (7.5-21) has kappa = 10^(X / 10).

    Args:
        normal: standard normal draws, `[..., ray]`.
        mean_db: mu_XPR of Table 7.5-6.
        std_db: sigma_XPR.
    """
    return mean_db + std_db * normal


def initial_phases(uniform: Tensor) -> Tensor:
    """Step 10: the phases Phi_n,m in radians, uniform on -pi to pi.

    Args:
        uniform: draws on [0, 1), four for each ray.
    """
    return 2 * math.pi * uniform - math.pi


def ricean_amplitudes(powers: Tensor, k_r: Tensor) -> Tensor:
    """(7.5-30): the amplitude of the LOS ray and then of each cluster, `[..., 1 + cluster]`.

    Each of a cluster's M rays has 1 / sqrt(M) of its amplitude.

    Args:
        powers: P_n of (7.5-6), `[..., cluster]`.
        k_r: the linear K-factor `[..., 1]`, and zero without a LOS ray.
    """
    return safe_sqrt(torch.cat((k_r, powers), -1) / (k_r + 1))


def polarization_magnitudes(amplitude: Tensor, xpr_db: Tensor) -> Tensor:
    """(7.5-28): each ray's amplitude times the magnitudes of its polarisation matrix, `[..., ray, 2, 2]`.

    Args:
        amplitude: sqrt(P_n / M), which broadcasts to `[..., ray]`.
        xpr_db: from `cross_polarization_db`, `[..., ray]`.
    """
    cross = amplitude * (xpr_db * -NEPER).exp()  # sqrt(1 / kappa)
    co = amplitude.expand_as(cross)
    return torch.stack((co, cross, cross, co)).unflatten(0, (2, 2)).movedim((0, 1), (-2, -1))


def distance_phase(vector: Tensor, carrier_frequency: float) -> Tensor:
    """(7.5-29): the phase -2 pi d_3D / lambda_0 of a straight path, `[...]` in radians, less its whole turns.

    A path is thousands of wavelengths long, so its length is taken in float64.

    Args:
        vector: from one end to the other, `[..., 3]` in m.
        carrier_frequency: in Hz.

    Example:
        The wavelength at 3 GHz is 0.1 m, so this path is a quarter of one longer than a whole number.

        >>> round(float(tc.functional.distance_phase(torch.tensor([10.025, 0.0, 0.0]), 3e9).rad2deg()))
        -90
    """
    d3d = torch.linalg.vector_norm(vector, dim=-1, dtype=torch.float64)
    return phase_of(d3d * (-carrier_frequency / SPEED_OF_LIGHT), vector.dtype)

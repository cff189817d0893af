"""Steps 2 to 4 of clause 7.5: the LOS state, penetration loss and the large-scale parameters."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.geometry import angles_of


class LargeScaleValues(NamedTuple):
    """The result of step 4, named as in `torchchan.LargeScale`.

    The delay spread `ds` is in s, and the angle spreads `asd`, `asa`, `zsd` and `zsa` are in radians. The K-factor
    `k_db` and the shadow fading `sf_db` are in dB. All have one shape.
    """

    ds: Tensor
    asd: Tensor
    asa: Tensor
    zsd: Tensor
    zsa: Tensor
    k_db: Tensor
    sf_db: Tensor


def los_angles(los_vector: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Step 1c: the angles of the direct path, as the BS and the user see it.

    Args:
        los_vector: from the BS to the user, `[..., 3]` in m.

    Returns:
        (phi_LOS,AOD, phi_LOS,AOA, theta_LOS,ZOD, theta_LOS,ZOA), each `[...]` in radians. The AOA is not wrapped.

    Example:
        >>> [round(float(angle.rad2deg())) for angle in tc.functional.los_angles(torch.tensor([10.0, 0.0, -10.0]))]
        [0, 180, 135, 45]
    """
    zod, aod = angles_of(los_vector.movedim(-1, 0))
    return aod, aod + math.pi, zod, math.pi - zod


def indoor_distance(uniform: Tensor, max_distance: Tensor | float = 25.0) -> Tensor:
    """Clause 7.4.3.1: d_2D-in, how far a user is from the outer wall. It is the least of the uniform distances.

    Args:
        uniform: draws on [0, 1), `[2, ...]`, or `[1, ...]` for the model of Table 7.4.3-3.
        max_distance: in m. The TR has 25 for UMa and UMi, and 10 for RMa.

    Returns:
        `[...]` in m.
    """
    return uniform.amin(0) * max_distance


def los_state(uniform: Tensor, probability: Tensor | float) -> Tensor:
    """Step 2: whether each link is LOS.

    Args:
        uniform: draws on [0, 1), of any shape.
        probability: Pr_LOS of Table 7.4.2-1, such as `scenario.los_probability(link)`.
    """
    return uniform < probability


def building_penetration_loss(
    normal: Tensor | float, d2d_in: Tensor, wall_db: Tensor | float, std_db: Tensor | float
) -> Tensor:
    """Step 3, (7.4-2): what a building adds to the basic path loss, in dB. The arguments broadcast.

    Args:
        normal: standard normal draws.
        d2d_in: the user's distance from the outer wall, in m.
        wall_db: PL_tw, the loss through that wall (Table 7.4.3-2).
        std_db: sigma_P.
    """
    return 0.5 * d2d_in + (wall_db + std_db * normal)


def car_penetration_loss(normal: Tensor, mean_db: Tensor | float = 9.0, std_db: Tensor | float = 5.0) -> Tensor:
    """Step 3, (7.4-4): what a car adds to the basic path loss, in dB.

    Args:
        normal: standard normal draws, of any shape.
        mean_db: mu, which is 20 for metallised windows.
        std_db: sigma_P.
    """
    return mean_db + std_db * normal


def cross_correlate(normal: Tensor, root: Tensor) -> Tensor:
    """Step 4: the vector s = sqrt(C) xi, which has the cross-correlations of Table 7.5-6.

    Args:
        normal: xi, independent standard normal draws `[..., 7]`.
        root: the lower Cholesky factor of C, `[..., 7, 7]`, in the order (SF, K, DS, ASD, ASA, ZSD, ZSA).

    Returns:
        `[..., 7]`.
    """
    return (root * normal.unsqueeze(-2)).sum(-1)


def large_scale_parameters(correlated: Tensor, mean: Tensor, std: Tensor) -> LargeScaleValues:
    """Step 4: shadow fading, the K-factor and the five spreads.

    Args:
        correlated: standard normal values `[..., 7]` from `cross_correlate`.
        mean: `[..., 7]` as Table 7.5-6 prints them: SF and K in dB, lg(DS / 1 s), and lg(spread / 1 degree) for ASD,
            ASA, ZSD and ZSA.
        std: their standard deviations, likewise.

    Returns:
        The parameters, each `[...]`, with the delay spread in s and the angle spreads in radians. Azimuth
        spreads end at 104 degrees and zenith spreads at 52. K is kept within 200 dB of zero, which float32 can hold.

    Example:
        >>> mean = torch.tensor([0.0, 9.0, -7.0, 1.0, 1.8, 0.5, 1.0])
        >>> std = torch.tensor([4.0, 3.5, 0.66, 0.28, 0.2, 0.4, 0.16])
        >>> lsp = tc.functional.large_scale_parameters(torch.full((7,), 2.0), mean, std)
        >>> float(lsp.k_db), round(float(lsp.asa.rad2deg()))
        (16.0, 104)
    """
    gaussian = mean + std * correlated
    spreads = 10 ** gaussian[..., 2:]
    asd, asa = spreads[..., 1:3].clamp(max=104).deg2rad().unbind(-1)
    zsd, zsa = spreads[..., 3:].clamp(max=52).deg2rad().unbind(-1)
    return LargeScaleValues(
        spreads[..., 0], asd, asa, zsd, zsa, k_db=gaussian[..., 1].clamp(-200, 200), sf_db=gaussian[..., 0]
    )


def ricean_factor(k_db: Tensor, has_los_ray: Tensor) -> Tensor:
    """K_R of (7.5-8) and (7.5-30): the LOS ray's power over that of all other rays, and zero without a LOS ray.

    Args:
        k_db: K of step 4, of any shape.
        has_los_ray: booleans, true for a LOS link that is not O2I.
    """
    return torch.pow(10, k_db / 10) * has_los_ray

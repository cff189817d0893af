"""Step 11: the channel coefficients of rays and paths.

The user receives and the BS transmits, as in the TR. The uplink's coefficients are the same with the ends swapped.
"""

import torch
from torch import Tensor

from .._core.geometry import NUDGE, SPEED_OF_LIGHT, TWO_PI, phase_of, phasor

_ROLL_OFF = 13.0
"""C of (7.6-58)."""


def doppler_shift(
    zoa: Tensor,
    aoa: Tensor,
    ut_velocity: Tensor,
    carrier_frequency: Tensor | float,
    *,
    zod: Tensor | None = None,
    aod: Tensor | None = None,
    bs_velocity: Tensor | None = None,
    scatterer_speed: Tensor | None = None,
) -> Tensor:
    """Step 11, (7.5-25) and (7.6-46): the Doppler shift of each ray.

    All arguments broadcast. Pass float64 for a shift that will be multiplied by more than a few milliseconds.

    Args:
        zoa: the zenith angles of arrival `[...]` in radians.
        aoa: the azimuth angles of arrival `[...]` in radians.
        ut_velocity: the user's velocity `[..., 3]` in m/s.
        carrier_frequency: in Hz, a number or `[...]`.
        zod: the zenith angles of departure `[...]` in radians, needed with `bs_velocity`.
        aod: the azimuth angles of departure, likewise.
        bs_velocity: the velocity `[..., 3]` of the other end in m/s, if it moves too.
        scatterer_speed: the term `2 alpha D` of (7.6-46) `[...]` in m/s, if scatterers move.

    Returns:
        The shifts `[...]` in Hz. They are positive where the path gets shorter.

    Example:
        >>> ahead = torch.tensor(torch.pi / 2), torch.tensor(0.0)
        >>> tc.functional.doppler_shift(*ahead, torch.tensor([30.0, 0.0, 0.0]), 3e9)
        tensor(300.)
    """
    closing_speed = _along(zoa, aoa, ut_velocity)
    if bs_velocity is not None:
        if zod is None or aod is None:
            raise ValueError("bs_velocity acts along the directions of departure. Pass zod and aod too, in radians.")
        closing_speed = closing_speed + _along(zod, aod, bs_velocity)
    if scatterer_speed is not None:
        closing_speed = closing_speed + scatterer_speed
    return closing_speed * (carrier_frequency / SPEED_OF_LIGHT)


def location_phasors(zenith: Tensor, azimuth: Tensor, positions: Tensor) -> Tensor:
    """Step 11: the term `exp(j 2 pi r . d / lambda)` of (7.5-22), by which a plane wave differs between elements.

    Args:
        zenith: the zenith angles `[...]` of the rays in radians.
        azimuth: their azimuth angles `[...]` in radians.
        positions: the elements' positions `[..., element, 3]` in wavelengths, in the angles' coordinate system.

    Returns:
        Complex `[..., element]`, of magnitude one.
    """
    return phasor(TWO_PI * _along(zenith[..., None], azimuth[..., None], positions))


def ray_coefficients(
    ut_field: Tensor, bs_field: Tensor, magnitude: Tensor, phase: Tensor, doppler: Tensor, times: Tensor
) -> Tensor:
    """Step 11, (7.5-28) and (7.5-29): the coefficient of each ray between each pair of ports.

    Args:
        ut_field: `(F_theta, F_phi)` of each port of the user towards the ray, times the port's `location_phasors`:
            complex `[..., ut port, 2]`. Calling an array with the rays' angles gives this.
        bs_field: the same for the BS, `[..., bs port, 2]`.
        magnitude: the magnitudes `[..., 2, 2]` of the polarisation matrix times the ray's amplitude, as in
            `Rays.magnitude`. That is `sqrt(P_n / M)` on the diagonal, and `sqrt(P_n / M / kappa)` off it.
        phase: the phases `[..., 2, 2]` of that matrix at time 0, in radians.
        doppler: the ray's `doppler_shift` `[...]` in Hz.
        times: `[..., time]` in s.

    Returns:
        Complex `[..., ut port, bs port, time]`.
    """
    matrix = magnitude * phasor(phase)
    at_time_zero = ut_field.to(matrix.dtype) @ matrix @ bs_field.to(matrix.dtype).mT
    doppler_term = phasor(phase_of(doppler[..., None] * times, phase.dtype))
    return at_time_zero[..., None] * doppler_term[..., None, None, :]


def path_coefficients(
    ut_field: Tensor, bs_field: Tensor, magnitude: Tensor, phase: Tensor, doppler: Tensor, times: Tensor
) -> Tensor:
    """Step 11, (7.5-22) and (7.5-27): the sum of `ray_coefficients` over the rays that share a delay.

    A path is a cluster, a sub-cluster or the LOS ray. The weights of (7.5-30) are part of `magnitude`.

    Args:
        ut_field: complex `[..., ray, ut port, 2]`, as for `ray_coefficients`.
        bs_field: complex `[..., ray, bs port, 2]`.
        magnitude: `[..., ray, 2, 2]`.
        phase: `[..., ray, 2, 2]` in radians.
        doppler: `[..., ray]` in Hz.
        times: `[time]` in s, or any shape that broadcasts to `[..., ray, time]`.

    Returns:
        Complex `[..., ut port, bs port, time]`.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMi(3.5e9))(1, generator=torch.Generator().manual_seed(0))
        >>> rays, array = drop.rays, tc.PanelArray(1, 2)
        >>> doppler = tc.functional.doppler_shift(rays.zoa, rays.aoa, torch.tensor([3.0, 0.0, 0.0]), 3.5e9)
        >>> fields = array(rays.zoa, rays.aoa), array(rays.zod, rays.aod)
        >>> times = torch.tensor([0.0, 1e-3, 2e-3])
        >>> tc.functional.path_coefficients(*fields, rays.magnitude, rays.phase, doppler, times).shape[-3:]
        torch.Size([2, 2, 3])
    """
    return ray_coefficients(ut_field, bs_field, magnitude, phase, doppler, times).sum(-4)


def spherical_advance(radius: Tensor, ahead: Tensor, distance_squared: Tensor) -> Tensor:
    """Clause 7.6.13: how much nearer an element is to a wave's source than the array's centre is.

    This is `r - |r u - d|`, for a source `radius` = r away in the direction u and an element at d, with `ahead` = u . d
    and `distance_squared` = d . d. All are in one unit. The form below loses no precision far from the source.
    """
    excess = 2 * ahead - distance_squared / radius
    return excess / (1 + (1 - excess / radius).clamp(min=NUDGE).sqrt())


def visible_amplitude(region: Tensor, positions: Tensor) -> Tensor:
    """The root of (7.6-58), `[element, ...]`, for elements at `positions` `[element, 3]`.

    `region` `[..., 4]` is (width, height, right, upper), as shares of the array.
    """
    points = positions[:, 1:]
    low = points.amin(0)
    extent = points.amax(0) - low
    share, corner = region.chunk(2, -1)
    inward = ((points - low).view(-1, *[1] * (region.ndim - 1), 2) - corner * extent).abs()
    beyond = torch.linalg.vector_norm((inward - share * extent).relu(), dim=-1)
    rest = torch.linalg.vector_norm((1 - share) * extent, dim=-1)
    return (-_ROLL_OFF / 2 * beyond / rest.clamp(min=1e-3)).exp()


def _along(zenith: Tensor, azimuth: Tensor, vector: Tensor) -> Tensor:
    """The scalar product of the spherical unit vector, (7.5-23) or (7.5-24), with `vector` `[..., 3]`."""
    x, y, z = vector.unbind(-1)
    return zenith.sin() * (azimuth.cos() * x + azimuth.sin() * y) + zenith.cos() * z

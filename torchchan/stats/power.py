"""Received power through the antennas, per link."""

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, angles_of, phasor, squared
from ..antennas.base import Array
from ..antennas.handheld import HandheldArray
from ..antennas.panel import PanelArray
from ..antennas.per_bs import ArrayPerBS, BSArrays, checked_arrays
from ..antennas.view import View
from ..drops.drop import Drop, Links
from ..functional.coefficients import visible_amplitude
from ..functional.screens import past_screens


def coupling_gain_db(links: Links, bs_array: BSArrays) -> Tensor:
    """Path gain with shadow fading and the gain of BS port 0 along the LOS direction.

    Args:
        links: from `sampler.links`, or a drop.
        bs_array: the array of every BS, or a list with one for each.

    Returns:
        `[B, bs, ut]` in dB.

    Example:
        >>> links = tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(10, num_sites=7)).links(2)
        >>> gain_db = tc.stats.coupling_gain_db(links, tc.PanelArray(element="sector"))
        >>> tc.stats.sir_db(gain_db).shape
        torch.Size([2, 10])
    """
    checks.instance("links", links, Links, "sampler.links(1)")
    bs_array = _arrays(bs_array)
    if isinstance(bs_array, ArrayPerBS):
        return bs_array.through_each(links, coupling_gain_db)
    _check_array("bs_array", bs_array, links)
    zenith, azimuth = angles_of(links.los_vector.movedim(-1, 0))
    view = View(
        zenith, azimuth, links.per_link(links.topology.bs_orientation), _bs_index(links), links.topology.shape[1]
    )
    theta, phi = bs_array._port_power(view)
    return links.gain_db + _decibels(theta[0] + phi[0])


def rsrp_db(drop: Drop, bs_array: BSArrays, ut_array: Array) -> Tensor:
    """The reference signal received power of BS port 0 for unit transmit power, TR 36.873 (8.1-1).

    It sums the powers of the rays and averages over the user's ports. Where those are weighted sums of elements,
    the first port location stands for all. `HandGrip` counts if `ut_array` is a `HandheldArray`, and so does what
    clause 7.6.14.1 takes from the elements of the BS. Wavefronts count as plane.

    Args:
        drop: from any sampler that gives rays.
        bs_array: the array of every BS, or a list with one for each.
        ut_array: that of every user.

    Returns:
        `[B, bs, ut]` in dB.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMi(3.5e9), tc.HexagonalGrid(num_ut=2, num_sites=1))(4)
        >>> tc.stats.rsrp_db(drop, tc.PanelArray(element="sector"), tc.PanelArray()).shape
        torch.Size([4, 3, 2])
    """
    checks.instance("drop", drop, Drop, "sampler(1)")
    bs_array = _arrays(bs_array)
    if isinstance(bs_array, ArrayPerBS):
        return bs_array.through_each(drop, lambda own, array: rsrp_db(own, array, ut_array))
    _check_array("bs_array", bs_array, drop)
    _check_array("ut_array", ut_array, drop)
    rays, topology = drop.rays, drop.topology
    orientation = drop.per_link(topology.bs_orientation)[..., None, None, :]
    bs = View(rays.zod, rays.aod, orientation, _bs_index(drop)[..., None, None], topology.shape[1])
    sent_theta, sent_phi = (field[0] for field in bs_array._fields(bs))
    ut = None
    taken: tuple[Tensor, ...] = ()
    if not _takes_everything(ut_array):
        ut = View(rays.zoa, rays.aoa, topology.ut_orientation[:, None, :, None, None])
        taken = ut_array._fields(ut)
        if drop.grip is not None and isinstance(ut_array, HandheldArray):
            taken = tuple(field * drop._grip_at(ut_array).movedim(-1, 0)[..., None, None] for field in taken)

    # (8.1-2) and (8.1-3). Real fields, the usual case, act on the real and the imaginary part alike.
    phase, magnitude = rays.phase.movedim((-2, -1), (0, 1)), rays.magnitude.movedim((-2, -1), (0, 1))
    terms = []
    for part in (phasor,) if any(field.is_complex() for field in (sent_theta, *taken)) else (torch.cos, torch.sin):
        matrix = part(phase) * magnitude
        field = matrix[:, 0] * sent_theta + matrix[:, 1] * sent_phi
        terms.append(squared(taken[0] * field[0] + taken[1] * field[1] if taken else field))
    power = sum(terms[1:], terms[0]).mean(0)
    if rays.visibility is not None or drop.bs_screens is not None:
        power = power * _shaded_port_gain(drop, bs_array, bs)
    elif bs_array.weights is not None:
        power = power * bs_array._first_port_gain(bs)
    if ut is not None and ut_array.weights is not None:
        power = power * ut_array._first_port_gain(ut)
    return drop.gain_db + _decibels(power.sum((-2, -1)))


def coupling_loss_db(links: Links, bs_array: BSArrays, ut_array: Array | None = None) -> Tensor:
    """The loss from each user's serving BS, antennas included, as a positive number.

    The serving BS is the one received most strongly, a topology's `bs_power_dbm` counted.

    Args:
        links: from `sampler.links`, or a drop.
        bs_array: the array of every BS, or a list with one for each.
        ut_array: without it, the loss is along the LOS direction, as in `coupling_gain_db`. With it, `links` must be
            a drop, and the loss is by `rsrp_db`.

    Returns:
        `[B, ut]` in dB.

    Example:
        >>> links = tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(num_ut=10, num_sites=1)).links(2)
        >>> tc.stats.coupling_loss_db(links, tc.PanelArray(element="sector")).shape
        torch.Size([2, 10])
    """
    if ut_array is None:
        gain = coupling_gain_db(links, bs_array)
    else:
        gain = rsrp_db(checks.instance("links", links, Drop, "sampler(1)"), bs_array, ut_array)
    power = links.topology.bs_power_dbm
    strength = gain if power is None else gain + links.per_link(power)
    return -gain.gather(1, strength.argmax(1, keepdim=True))[:, 0]


def _arrays(bs_array: BSArrays) -> Array | ArrayPerBS:
    return bs_array if isinstance(bs_array, ArrayPerBS) else checked_arrays("bs_array", bs_array)


def _bs_index(links: Links) -> Tensor:
    """The number of each link's BS in the topology, which broadcasts to [B, bs, ut]."""
    if links.bs_index is not None:
        return links.bs_index
    return torch.arange(links.topology.shape[1], device=links.los.device).view(1, -1, 1)


def _shaded_port_gain(drop: Drop, array: Array, view: View) -> Tensor:
    """The power gain [B, bs, ut, path, ray] of the BS's first port, whose elements clause 7.6.14 attenuates."""
    if array._is_customised:
        raise ValueError("bs_array has a forward of its own, so its elements cannot be shaded. Pass it as element=...")
    every, weights = array.positions, array.weights
    regular = isinstance(array, PanelArray) and array._is_regular
    own = every[: len(every) // array.num_locations] if regular or weights is None else every  # behind that port
    positions = own.T.reshape(3, -1, 1, 1, 1, 1, 1)
    terms = phasor(TWO_PI * (positions * view.local.unsqueeze(1)).sum(0))
    if drop.rays.visibility is not None:
        with_corners = torch.cat((own, every.amin(0, keepdim=True), every.amax(0, keepdim=True)))
        terms = terms * visible_amplitude(drop.rays.visibility, with_corners)[:-2, ..., None]
    if drop.bs_screens is not None:
        wavelength = (SPEED_OF_LIGHT / drop.carrier_frequency).to(positions.dtype).view(-1, 1, 1, 1, 1)
        place = ((view.frame.unsqueeze(2) * positions).sum(1) * wavelength).movedim(0, -1)
        screens, length = drop.bs_screens[:, :, :, None, None], drop.los_vector.norm(dim=-1)[..., None, None]
        direct = past_screens(screens, place, view.zenith[..., :1, :], view.azimuth[..., :1, :], wavelength, length)
        others = past_screens(screens, place, view.zenith[..., 1:, :], view.azimuth[..., 1:, :], wavelength)
        terms = terms * torch.cat((direct, others), -2)
    if weights is None:
        return squared(terms[0])
    return squared(torch.tensordot(weights[0, : len(own)], terms, 1) if regular else array._combine(terms)[0])


def _takes_everything(array: Array) -> bool:
    """Whether two isotropic ports are orthogonal in every direction, so that their summed power is that of the wave."""
    plain = isinstance(array, PanelArray) and array.element is None and array.weights is None
    plain = plain and not array._is_customised
    return plain and array.num_polarizations == array.polarization_model == 2


def _decibels(power: Tensor) -> Tensor:
    """Finite even in the null of a pattern."""
    return 10 * power.clamp(min=torch.finfo(power.dtype).tiny).log10()


def _check_array(name: str, array: Array, links: Links) -> None:
    checks.instance(name, array, Array, "tc.PanelArray()")
    if array.device != links.los.device:
        raise ValueError(f"{name} is on {array.device} but the links are on {links.los.device}. Move one with .to().")

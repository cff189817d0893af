"""Steps 9 to 15 of clause 7.9.4.1: the paths from transmitters over scattering points to receivers."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..._core import random
from ..._core.geometry import NEPER, SPEED_OF_LIGHT, phasor, rotation, squared, unit_vector
from ..._core.record import take
from ...options.context import first_equal
from .bundle import Bundle, pick
from .legs import Hop
from .scene import Group
from .target import Target


class Concatenation(NamedTuple):
    """The settings of steps 9 and 10, as in `SensingSampler`."""

    option: int
    threshold_db: float
    max_paths: int | None

    def num_paths(self, sent: tuple[int, int], received: tuple[int, int]) -> int:
        """How many paths step 9 makes of two links with these numbers of specular and of scattered rays."""
        left_out = 0 if self.option == 1 else sent[1] * received[1] - min(sent[1], received[1])
        return sum(sent) * sum(received) - left_out


class Draws:
    """Random values [..., B, tx, rx, point, n] for the paths. Co-sited sectors share all but the phases."""

    def __init__(self, tx: Group, rx: Group, like: Tensor, generator: torch.Generator | None) -> None:
        self.like, self.generator = like, generator
        self.links = (*tx.position.shape[:2], rx.position.shape[1])
        self.sites = [
            None if end.position.shape[1] == 1 else first_equal(end.position.detach()[:, :, None]) for end in (tx, rx)
        ]

    def uniform(self, *tail: int) -> Tensor:
        """On [0, 1)."""
        return self._shared(random.uniform((*self.links, *tail), self.like, self.generator))

    def normal(self, *tail: int) -> Tensor:
        """Standard normal."""
        return self._shared(random.normal((*self.links, *tail), self.like, self.generator))

    def phases(self, *tail: int) -> Tensor:
        """A 2 x 2 matrix of them, on the first two axes."""
        return random.angle((2, 2, *self.links, *tail), self.like, self.generator)

    def _shared(self, values: Tensor) -> Tensor:
        of_tx, of_rx = self.sites
        values = values if of_tx is None else take(values, of_tx, 1)
        return values if of_rx is None else take(values, of_rx.mT, 2)


def scaling_db(rcs_dbsm: Tensor | float, carrier_frequency: float) -> Tensor | float:
    """(7.9.4-14): 10 lg(4 pi sigma_M / lambda^2), which turns two path losses into the radar equation."""
    return rcs_dbsm + 10 * math.log10(4 * math.pi * (carrier_frequency / SPEED_OF_LIGHT) ** 2)


def echoes(target: Target, points: Group, sent: Hop, received: Hop | None, rule: Concatenation, draws: Draws) -> Bundle:
    """The paths [B, tx, rx, point, path], before step 15. The first of each point is the direct echo.

    Args:
        points: the scattering points, each with the velocity and orientation of its target.
        sent: the links [B, tx, point].
        received: the links [B, rx, point], or None for a monostatic radar, whose echoes return over `sent`.
    """
    monostatic, back = received is None, received or sent
    (out, incident), (home, scattered) = _at_points(sent, points, -3), _at_points(back, points, -4)

    # Step 9
    first, second, mirror = couple(out.amplitude, sent.specular, home.amplitude, back.specular, rule, monostatic, draws)
    tail = (points.position.shape[1], first.shape[-1])

    # Step 10, (7.9.4-1)
    point = torch.arange(tail[0], device=first.device)[:, None] % target.num_points
    directions = pick(incident, first).movedim(0, -1), pick(scattered, second).movedim(0, -1)
    sigma_d_db = target.cross_section_db(*directions, point) - target.rcs_dbsm
    sigma_s_db = target.rcs_std_db * draws.normal(*tail).clamp(max=3) - NEPER * target.rcs_std_db**2  # (7.9.2-1)
    amplitude = pick(out.amplitude, first) * pick(home.amplitude, second) * ((sigma_d_db + sigma_s_db) * NEPER).exp()
    floor = amplitude[..., 1:].amax(-1, keepdim=True) * 10 ** (rule.threshold_db / 20)
    number = torch.arange(tail[1], device=first.device)
    amplitude = amplitude * ((amplitude >= floor) | (number == 0))
    if rule.max_paths is not None and rule.max_paths < tail[1]:
        number = amplitude.detach().masked_fill(number == 0, math.inf).topk(rule.max_paths).indices
        first, second, mirror, amplitude = (pick(values, number) for values in (first, second, mirror, amplitude))
    out, home = out.take(first), home.take(second)

    # Steps 12 and 13, (7.9.4-3) and (7.9.4-6). A path and its mirror image have one matrix, transposed.
    mean_db, std_db = target._table.xpr_db
    source = torch.minimum(number, mirror)
    cross = ((mean_db + std_db * pick(draws.normal(*tail), source)) * -NEPER).exp()
    (theta, theta_phi), (phi_theta, phi) = (row.unbind() for row in phasor(pick(draws.phases(*tail), source)))
    if monostatic:
        theta_phi, phi_theta = (
            torch.where(number > mirror, phi_theta, theta_phi),
            torch.where((number > mirror) | (first == second), theta_phi, phi_theta),
        )
    at_point = torch.stack((theta, cross * theta_phi, cross * phi_theta, phi)).unflatten(0, (2, 2))

    # Step 14, (7.9.4-4)
    matrix = _product(home.matrix.transpose(0, 1), _product(at_point, out.matrix))
    matrix = matrix * ((squared(matrix[0, 0]) + squared(matrix[1, 1])) / 2).clamp(min=1e-12).rsqrt()
    angles = torch.stack(torch.broadcast_tensors(out.angles[0], home.angles[0], out.angles[2], home.angles[2]))
    return Bundle(out.delay + home.delay, angles, amplitude, matrix, out.speed + home.speed)  # (7.9.4-2), (7.9.4-5)


def couple(
    sent: Tensor,
    sent_specular: int,
    back: Tensor,
    back_specular: int,
    rule: Concatenation,
    monostatic: bool,
    draws: Draws,
) -> tuple[Tensor, Tensor, Tensor]:
    """Step 9, for links whose rays have the amplitudes `sent` and `back`.

    Returns:
        For each path, its ray in the first link, its ray in the second, and the path that runs the same way backwards.
        The last is the path itself if there is none.
    """
    rows, columns = (torch.arange(values.shape[-1], device=values.device) for values in (sent, back))
    if rule.option == 1:
        first, second = rows.repeat_interleave(len(columns)), columns.repeat(len(rows))
        return first, second, second * len(rows) + first if monostatic else first * len(columns) + second

    # A specular ray goes with every ray of the other link.
    ways = ((rows[:sent_specular], columns), (rows[sent_specular:], columns[:back_specular]))
    first = torch.cat([ours.repeat_interleave(len(theirs)) for ours, theirs in ways])
    second = torch.cat([theirs.repeat(len(ours)) for ours, theirs in ways])
    count = min(len(rows) - sent_specular, len(columns) - back_specular)

    def shuffled(amplitude: Tensor) -> Tensor:
        """Rays in a random order, with the unused slots last."""
        return (draws.uniform(*amplitude.shape[-2:]) + 2 * (amplitude == 0)).argsort(stable=True)[..., :count]

    partner = shuffled(back[..., back_specular:])
    if monostatic:
        own = torch.arange(count, device=partner.device).expand_as(partner)
        turned = torch.where(
            second < sent_specular,
            second * len(rows) + first,
            sent_specular * len(rows) + (second - sent_specular) * sent_specular + first,
        )
        paired = len(first) + torch.where(pick(partner, partner) == own, partner, own)
    else:
        own = shuffled(sent[..., sent_specular:])
        turned, paired = torch.arange(len(first) + count, device=own.device).split_with_sizes([len(first), count])
    parts = ((first, own + sent_specular), (second, partner + back_specular), (turned, paired))
    first, second, mirror = (torch.cat([part.expand(*own.shape[:-1], -1) for part in pair], -1) for pair in parts)
    return first, second, mirror


def _at_points(hop: Hop, points: Group, new_axis: int) -> tuple[Bundle, Tensor]:
    """A hop's rays with their points' share of (7.9.4-5), and their directions [3, ...] in the targets' coordinates."""
    rays = hop.rays
    direction = unit_vector(rays.angles[3], rays.angles[1])  # (7.9.4-11) and (7.9.4-12)
    velocity, turn = points.velocity.movedim(-1, 0), rotation(points.orientation)
    rays = rays._replace(speed=rays.speed + (direction * velocity[:, :, None, :, None]).sum(0))
    local = (turn[:, :, :, None, :, None] * direction[:, None]).sum(0)
    return rays.map(lambda values: values.unsqueeze(new_axis)), local.unsqueeze(new_axis)


def _product(left: Tensor, right: Tensor) -> Tensor:
    """Of 2 x 2 matrices on the first two axes."""
    return left[:, :1] * right[:1] + left[:, 1:] * right[1:]

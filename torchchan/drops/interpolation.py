"""A moving drop between its snapshots.

Delays, angles, magnitudes, losses and orientations go linearly from one snapshot to the next. Each ray's phase is the
cubic that has the phase and the Doppler shift of both snapshots. Before the first snapshot and after the last, only
the phases change, by their Doppler shifts.
"""

from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, phase_of, unit_vector, wrap
from .._core.record import R, Record

if TYPE_CHECKING:
    from .drop import Drop

_ROUNDING = 1.2e-7
"""A time that float32 has rounded down by this share still counts as that of its snapshot."""
_CIRCULAR = ("angles", "ut_orientation", "bs_orientation")
_CONSTANT = ("ut_velocity", "bs_velocity", "scatterer_speed", "carrier_frequency", "phase")
"""Fields that keep the value of the earlier snapshot. The phases are then turned."""


def _directions(snapshots: "Drop") -> list[Tensor]:
    """The rays' unit vectors [3, B, bs, ut, path, ray] at each end that moves."""
    angles = snapshots.rays.angles.movedim(-1, 0)
    return [unit_vector(angles[zenith], angles[azimuth]) for _, azimuth, zenith in snapshots._moving_ends()]


def _closing_speeds(snapshots: "Drop", before: list[Tensor], after: list[Tensor]) -> Tensor:
    """How fast each ray gets shorter while its directions turn: [3, B, bs, ut, path, ray] in m/s.

    These are the speeds of (7.5-25) and (7.6-46) at the start and at the end of the interval, and their mean for
    (7.6-31). An antenna that moves by s while a fixed point's direction goes from r0 to r1 gets nearer to that point by
    exactly s . (r0 + r1) / (1 + r0 . r1). Where rays turn slowly, that is the trapezoid rule.
    """
    speeds = [] if snapshots.rays.scatterer_speed is None else [snapshots.rays.scatterer_speed]
    for (velocity, _, _), r0, r1 in zip(snapshots._moving_ends(), before, after, strict=True):
        start, end = (r0 * velocity).sum(0), (r1 * velocity).sum(0)
        speeds.append(torch.stack((start, end, (start + end) / (1 + (r0 * r1).sum(0).relu()))))
    return sum(speeds[1:], speeds[0])


def mean_doppler(snapshots: "Drop") -> Tensor:
    """Each ray's mean Doppler shift in Hz until the next snapshot, float64 [B x step, bs, ut, path, ray]."""
    now = _directions(snapshots)
    speed = _closing_speeds(snapshots, now, [direction.roll(-1, 1) for direction in now])[2]
    return speed * (snapshots.carrier_frequency / SPEED_OF_LIGHT).view(-1, 1, 1, 1, 1)


def accumulated_phase(doppler: Tensor, times: Tensor, dtype: torch.dtype) -> Tensor:
    """(7.6-31): the phase that rays have gathered by each snapshot, from their `mean_doppler` and `times` [B, step]."""
    cycles = doppler.unflatten(0, times.shape)[:, :-1] * times.diff()[..., None, None, None, None]
    return pad(phase_of(cycles.cumsum(1), dtype), (0,) * 8 + (1, 0)).flatten(0, 1)


def interpolated(snapshots: "Drop", knots: Tensor, times: Tensor) -> "Drop":
    """The channel at each time as a drop of batch size B x time, each with its phases at its own time.

    Args:
        snapshots: of batch size B x step.
        knots: their times, float64 `[B, step]` in s.
        times: float64 `[B, time]` in s.
    """
    batch, steps = knots.shape
    dtype = snapshots.rays.phase.dtype
    count = torch.searchsorted(knots.contiguous(), (times * (1 + _ROUNDING)).contiguous(), right=True)
    pair = torch.stack((count - 1, count)).clamp(0, steps - 1)  # Outside the track, both are the nearest snapshot.
    pair = (pair + torch.arange(0, batch * steps, steps, device=knots.device)[:, None]).flatten(1)
    start, end = knots.flatten()[pair]
    elapsed, interval = torch.stack((times.flatten() - start, end - start)).to(dtype).view(2, -1, 1, 1)
    share = torch.minimum(elapsed.relu(), interval) / interval.clamp(min=1e-30)

    both = snapshots._map(lambda value: value[pair])
    first, second = both._map(lambda value: value[0]), both._map(lambda value: value[1])
    # A user's own track ends where the user leaves.
    u = share if first.present is None or second.present is None else share * (first.present & second.present)
    topology = _blended(first.topology, second.topology, share)
    drop = _blended(first._with(topology=None), second, u)._with(topology=topology)

    # Snapshots hold phases modulo 2 pi. The mean Doppler shift says how many whole turns lie between two of them.
    wavenumber = (first.carrier_frequency * (TWO_PI / SPEED_OF_LIGHT)).to(dtype).view(-1, 1, 1)
    at_start, at_end, mean = _closing_speeds(first, _directions(first), _directions(second))
    square = u * u
    rise, span = square * (3 - 2 * u), wavenumber * interval
    of_end = span * square * (u - 1)
    of_start = wavenumber * elapsed + of_end - span * square
    rise, span, of_start, of_end = (value[..., None, None] for value in (rise, span, of_start, of_end))
    expected = mean * span
    turned = (expected * rise).addcmul(at_start, of_start).addcmul(at_end, of_end)
    phase, next_phase = (part.rays.phase.movedim((-2, -1), (0, 1)) for part in (first, second))
    phase = torch.addcmul(phase + turned, wrap(next_phase - phase - expected), rise)
    return drop._with(rays=drop.rays.replace(phase=phase.movedim((0, 1), (-2, -1))))


def _blended(first: R, second: R, share: Tensor) -> R:
    """The record that is this `share` [B, bs or 1, ut or 1] of the way from the first to the second. Flags stay."""
    fields = first._fields()
    for name, value in fields.items():
        if isinstance(value, Record):
            fields[name] = _blended(value, getattr(second, name), share)
        elif isinstance(value, Tensor) and value.is_floating_point() and name not in _CONSTANT:
            other = getattr(second, name)
            weight = share.view(*share.shape[: value.ndim], *[1] * (value.ndim - share.ndim))
            if name in _CIRCULAR:
                fields[name] = torch.addcmul(value, wrap(other - value), weight)
            else:
                fields[name] = torch.lerp(value, other, weight.to(value.dtype))
    return first._build(fields)

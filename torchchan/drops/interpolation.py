"""A moving drop between its snapshots.

Delays, angles, magnitudes, losses and orientations go linearly from one snapshot to the next. Each ray's phase is the
cubic that has the phase and the Doppler shift of both snapshots. Before the first snapshot and after the last, only
the phases change, by their Doppler shifts.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor

from .._core.geometry import SPEED_OF_LIGHT, TWO_PI, unit_vector, wrap
from .._core.record import Record

if TYPE_CHECKING:
    from .drop import Drop

_ROUNDING = 1.2e-7
"""A time that float32 has rounded down by this share still counts as that of its snapshot."""
_CIRCULAR = ("angles", "ut_orientation", "bs_orientation")
_CONSTANT = ("ut_velocity", "bs_velocity", "scatterer_speed", "carrier_frequency", "phase")
"""Fields that keep the value of the earlier snapshot. The phases are then turned."""


class Turning(NamedTuple):
    """How fast each ray's phase turns in rad/s, `[B, bs, ut, path, ray]`, over the interval after a snapshot."""

    start: Tensor
    end: Tensor
    mean: Tensor


def turning(snapshot: "Drop", next_angles: Tensor) -> Turning:
    """The Doppler shifts (7.5-25) and (7.6-46) while the rays turn to `next_angles`, and their mean in (7.6-31).

    An antenna that moves by s while a fixed point's direction goes from r0 to r1 gets nearer to that point by exactly
    s . (r0 + r1) / (1 + r0 . r1). That stands in for the integral, and is the trapezoid rule where rays turn slowly.
    """
    before, after = snapshot.rays.angles.movedim(-1, 0), next_angles.movedim(-1, 0)
    speeds = []
    for velocity, azimuth, zenith in snapshot._moving_ends():
        r0, r1 = unit_vector(before[zenith], before[azimuth]), unit_vector(after[zenith], after[azimuth])
        start, end = (r0 * velocity).sum(0), (r1 * velocity).sum(0)
        speeds.append(torch.stack((start, end, (start + end) / (1 + (r0 * r1).sum(0).relu()))))
    speed = sum(speeds[1:], speeds[0])
    if snapshot.rays.scatterer_speed is not None:
        speed = speed + snapshot.rays.scatterer_speed
    wavenumber = (snapshot.carrier_frequency * (TWO_PI / SPEED_OF_LIGHT)).to(speed.dtype)
    return Turning(*(speed * wavenumber.view(-1, 1, 1, 1, 1)).unbind())


def accumulated_phase(snapshots: "Drop", times: Tensor) -> Tensor:
    """(7.6-31): how far each ray has turned since the first snapshot, float64 `[B x step, bs, ut, path, ray]` in rad.

    Args:
        times: of the snapshots, `[B, step]` in s.
    """
    rate = turning(snapshots, snapshots.rays.angles.roll(-1, 0)).mean.unflatten(0, times.shape)
    turns = rate * times.diff(append=times[:, -1:])[..., None, None, None, None]
    return (turns.cumsum(1) - turns).flatten(0, 1)


def interpolated(snapshots: "Drop", knots: Tensor, times: Tensor) -> "Drop":
    """The channel at each time as a drop of batch size B x time, each with its phases at its own time.

    Args:
        snapshots: of batch size B x step.
        knots: their times, float64 `[B, step]` in s.
        times: float64 `[B, time]` in s.
    """
    batch, steps = knots.shape
    dtype = snapshots.rays.phase.dtype
    step = (torch.searchsorted(knots.contiguous(), (times * (1 + _ROUNDING)).contiguous(), right=True) - 1).clamp(min=0)
    following = (step + 1).clamp(max=steps - 1)
    start = knots.gather(1, step)
    elapsed, interval = (times - start).flatten(), (knots.gather(1, following) - start).flatten()
    offset = torch.arange(batch, device=knots.device)[:, None] * steps
    earlier, later = (step + offset).flatten(), (following + offset).flatten()

    share = (torch.minimum(elapsed.relu(), interval) / interval.clamp(min=1e-30)).to(dtype)
    first = snapshots._map(lambda value: value[earlier])
    u = share.view(-1, 1, 1)
    if snapshots.present is not None:  # A user's own track ends where the user leaves.
        u = u * (first.present & snapshots.present[later])
    fields = _blended(first, snapshots, later, u, skip=("topology",))
    fields["topology"] = first.topology._build(_blended(first.topology, snapshots.topology, later, share))
    drop = first._build(fields)

    # Snapshots hold phases modulo 2 pi. The mean Doppler shift says how many whole turns lie between two of them.
    rate = turning(first, snapshots.rays.angles[later])
    u = u[..., None, None]
    elapsed, interval = (value.to(dtype).view(-1, 1, 1, 1, 1) for value in (elapsed, interval))
    rise = u * u * (3 - 2 * u)
    expected = rate.mean * interval
    phase, next_phase = (value.movedim((-2, -1), (0, 1)) for value in (first.rays.phase, snapshots.rays.phase[later]))
    by_doppler = expected * rise + rate.start * (elapsed + interval * u * u * (u - 2))
    by_doppler = by_doppler + rate.end * (interval * u * u * (u - 1))
    phase = torch.addcmul(phase + by_doppler, wrap(next_phase - phase - expected), rise)
    return drop._with(rays=drop.rays.replace(phase=phase.movedim((0, 1), (-2, -1))))


def _blended(
    first: Record, snapshots: Record, later: Tensor, share: Tensor, skip: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields of `first`, taken this `share` of the way to the snapshots `later`. Flags and indices stay."""
    fields = first._fields()
    for name, value in fields.items():
        if name in skip or name in _CONSTANT:
            continue
        if isinstance(value, Record):
            fields[name] = value._build(_blended(value, getattr(snapshots, name), later, share))
        elif isinstance(value, Tensor) and value.is_floating_point():
            change = getattr(snapshots, name)[later] - value
            weight = share.view(*share.shape, *[1] * (value.ndim - share.ndim))
            fields[name] = torch.addcmul(value, wrap(change) if name in _CIRCULAR else change, weight)
    return fields

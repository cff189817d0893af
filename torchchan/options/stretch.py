"""Where everything is at each snapshot of one stretch of a track, and how a stretch joins the one before.

Much is settled where a track starts, such as the serving BS and each ray's initial phase. A later stretch is therefore
drawn with that origin as an extra first snapshot, which is cut off again at the end.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .._core.geometry import wrap
from .._core.record import Record, readable_range
from ..drops.drop import Drop
from ..drops.edits import carried
from ..drops.topology import Topology
from ..drops.trajectory import Trajectory, bridged

_SAME_PLACE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Ending(Record):
    """What a drop keeps for `advance`. Its size does not depend on how long the track has been.

    Attributes:
        recipe: names the scenario and options that drew it.
        key: [B, 1, 1], of the random fields.
        origin: the topology where the track started.
        ut_position: [B, 2, ut, 3] in m, at the origin and at the last snapshot.
        bs_position: [B, 2, bs, 3], likewise.
        elapsed: [B], the time in s from the origin to the last snapshot.
        paths: [B, bs, ut, cluster, 3, 2], procedure A's state at the last snapshot.
    """

    _float64 = ("ut_position", "bs_position", "elapsed", "paths")

    recipe: str
    key: Tensor
    origin: Topology
    ut_position: Tensor
    bs_position: Tensor
    elapsed: Tensor
    paths: Tensor | None


class Stretch(NamedTuple):
    """The snapshots that one call draws.

    Attributes:
        topology: of batch size B x (extra + step), with positions in float64.
        extra: 1 if each sample begins with the origin of its track, and otherwise 0.
        times: [B, step] in s, from 0.
        elapsed: [B, 1], the time in s from the origin of the track to this stretch.
        interval: in s, if the times are evenly spaced.
        present: [B, step, ut], if users may be absent.
        resumed: [B, ut], in a later stretch: the users who go on from the one before. The others start afresh.
        precision: in which the drop shows its positions.
    """

    topology: Topology
    extra: int
    times: Tensor
    elapsed: Tensor
    interval: float | None
    present: Tensor | None
    resumed: Tensor | None
    precision: torch.dtype

    def by_step(self, values: Tensor) -> Tensor:
        """From [B x (extra + step), ...] to [B, step, ...]."""
        return values.unflatten(0, (len(self.times), -1))[:, self.extra :]

    def ending(self, recipe: str, key: Tensor, paths: Tensor | None) -> Ending:
        """What the next stretch needs."""
        batch, steps = self.times.shape
        origin = self.topology._map(lambda value: value[:: self.extra + steps].clone())
        ut, bs = (
            torch.stack((getattr(origin, name), self.by_step(getattr(self.topology, name))[:, -1]), 1)
            for name in ("ut_position", "bs_position")
        )
        elapsed = self.elapsed[:, 0] + self.times[:, -1]
        return Ending(recipe, key.expand(batch, 1, 1).clone(), origin, ut, bs, elapsed, paths)


def first_stretch(
    start: Topology, trajectory: Trajectory | None, num_steps: int, interval: float, rotation_rate: Tensor
) -> Stretch:
    """Snapshots from `start`, along the trajectory or else in straight lines."""
    steps = num_steps if trajectory is None else trajectory.num_steps
    even = trajectory is None or trajectory.times is None
    if trajectory is None or trajectory.times is None:
        times = torch.arange(steps, dtype=torch.float64, device=start.ut_position.device) * interval
        times = times.expand(start.shape[0], -1)
    else:
        times = trajectory.times - trajectory.times[:, :1]

    def straight(value: Tensor, rate: Tensor | None) -> Tensor:
        value = value.double()[:, None]
        return value.expand(-1, steps, -1, -1) if rate is None else value + rate * times[..., None, None]

    moved = {
        "ut_position": straight(start.ut_position, start.ut_velocity[:, None]),
        "bs_position": straight(start.bs_position, None if start.bs_velocity is None else start.bs_velocity[:, None]),
        "ut_orientation": straight(start.ut_orientation, rotation_rate),
    }
    present, precision = None, start.ut_position.dtype
    if trajectory is not None:
        present, precision = trajectory.present, torch.promote_types(precision, trajectory.ut_position.dtype)
        moved["ut_position"] = bridged(trajectory.ut_position.double(), present, start.ut_position.double())
        moved["ut_velocity"] = _velocity(moved["ut_position"], times, present)
        if trajectory.bs_position is not None:
            moved["bs_position"] = trajectory.bs_position.double()
            moved["bs_velocity"] = _velocity(moved["bs_position"], times, None)
        if trajectory.ut_orientation is not None:
            moved["ut_orientation"] = bridged(
                trajectory.ut_orientation.double(), present, start.ut_orientation.double()
            )

    fields = start._map(lambda value: value.repeat_interleave(steps, 0))._fields()
    for name, value in moved.items():
        fields[name] = value.flatten(0, 1).to(torch.float64 if name.endswith("position") else start.ut_velocity.dtype)
    elapsed = torch.zeros_like(times[:, :1])
    return Stretch(start._build(fields), 0, times, elapsed, interval if even else None, present, None, precision)


def _velocity(position: Tensor, times: Tensor, present: Tensor | None) -> Tensor:
    """That of the step after each snapshot, or of the step before it where there is none after."""
    velocity = position.diff(dim=1) / times.diff()[..., None, None]
    if present is not None:
        before = torch.cat((velocity[:, :1], velocity[:, :-1]), 1)
        velocity = torch.where((present[:, :-1] & ~present[:, 1:])[..., None], before, velocity)
    return torch.cat((velocity, velocity[:, -1:]), 1)


def last_snapshot(drop: Drop) -> Drop:
    """A moving drop's last snapshot, with every edit."""
    steps = drop.num_steps
    return drop._current()._map(lambda value: value[steps - 1 :: steps])


def later_stretch(
    ending: Ending, last: Drop, trajectory: Trajectory | None, num_steps: int, interval: float, rotation_rate: Tensor
) -> Stretch:
    """Snapshots from the `last` one of an earlier stretch."""
    origin = ending.origin._in_precision(last.topology.ut_velocity.dtype)
    motion = ("ut_orientation", "bs_orientation", "ut_velocity", "bs_velocity")
    start = origin.replace(
        ut_position=ending.ut_position[:, 1],
        bs_position=ending.bs_position[:, 1],
        **{name: getattr(last.topology, name) for name in motion},
        validate=False,
    )
    stretch = first_stretch(start, trajectory, num_steps, interval, rotation_rate)
    batch, steps = stretch.times.shape
    present, precision = stretch.present, last.topology.ut_position.dtype
    resumed = torch.ones_like(start.indoor) if last.present is None else last.present[:, 0]
    if present is None and last.present is not None:
        present = resumed[:, None].expand(-1, steps, -1)
    if trajectory is not None:
        resumed, precision = (
            resumed & trajectory.present[:, 0],
            torch.promote_types(precision, trajectory.ut_position.dtype),
        )
        _check_joint(start, stretch.topology._map(lambda value: value[::steps]), resumed)

    def with_origin(name: str, value: Tensor) -> Tensor:
        value = value.unflatten(0, (batch, steps))
        first = value[:, 0]
        if name in ("ut_position", "bs_position", "ut_orientation", "bs_orientation"):
            old = getattr(ending, name)[:, 0] if name.endswith("position") else getattr(origin, name)
            first = torch.where(resumed[..., None], old, first) if name.startswith("ut") else old
        return torch.cat((first[:, None], value), 1).flatten(0, 1)

    fields = stretch.topology._fields()
    fields = {name: with_origin(name, value) if isinstance(value, Tensor) else value for name, value in fields.items()}
    elapsed = ending.elapsed[:, None]
    return Stretch(start._build(fields), 1, stretch.times, elapsed, stretch.interval, present, resumed, precision)


def _check_joint(old: Topology, new: Topology, resumed: Tensor) -> None:
    gaps = {
        "ut_position": (new.ut_position - old.ut_position) * resumed[..., None],
        "bs_position": new.bs_position - old.bs_position,
    }
    for name, gap in gaps.items():
        if (limits := readable_range(gap.norm(dim=-1))) is not None and limits[1] > _SAME_PLACE:
            raise ValueError(
                f"The trajectory's {name} starts {limits[1]:.3g} m from where the drop ends. Its first step must "
                "repeat the drop's last: cut a track as track[:, a : b + 1] and then track[:, b : c + 1]."
            )


def joined(snapshots: Drop, stretch: Stretch, last: Drop) -> Drop:
    """The snapshots, changed so that the first equals the `last` of the stretch before.

    That brings over the phases that the rays have gathered so far, and with them any edit to the earlier drop.
    """
    assert stretch.resumed is not None
    steps = stretch.times.shape[1]
    first = snapshots._map(lambda value: value[::steps])
    if last.rays.phase.shape != first.rays.phase.shape:
        raise ValueError(
            f"drop has rays {list(last.rays.angles.shape[:5])}, and this sampler draws "
            f"{list(first.rays.angles.shape[:5])}. Advance the drop as it was drawn, and change its paths afterwards."
        )
    same = stretch.resumed[:, None] & (last.los == first.los)

    def kept(old: object, new: object) -> object:
        if not (isinstance(old, Tensor) and isinstance(new, Tensor)):
            return old
        return torch.where(same.view(*same.shape, *[1] * (old.ndim - 3)), old, new)

    rays = last.rays.replace(phase=wrap(last.rays.phase))
    after = first._with(
        rays=rays._build({name: kept(value, getattr(first.rays, name)) for name, value in rays._fields().items()}),
        pathloss_db=kept(last.pathloss_db, first.pathloss_db),
        lsp=first.lsp.replace(sf_db=kept(last.lsp.sf_db, first.lsp.sf_db)),
        grip=kept(last.grip, first.grip),
        carrier_frequency=last.carrier_frequency,
    )
    return carried(snapshots, first, after, stretch.times)

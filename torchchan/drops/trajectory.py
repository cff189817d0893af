"""Where users go, for `Mobility`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._core import checks
from .._core.record import Record
from .topology import Extent, Topology, extent_of

MAX_STEPS = 2**20


class Strides(NamedTuple):
    """The longest move of an antenna between two snapshots: in m, and as a share of the link's length."""

    metres: float
    share: float


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Trajectory(Record):
    """Positions at each snapshot, for a sampler with `Mobility`.

    Users go in a straight line from each position to the next, and velocities follow from that. Pass float64 for map
    coordinates, and wherever a step is under a millimetre or so, as float32 would round it.

    Args:
        topology: the network. What is given here replaces its fields, so any finite `ut_position` will do in it.
        ut_position: `[B, step, ut, 3]` in m, two steps or more. NaN marks a user who is absent from that snapshot until
            the next, and whose channel is then zero.
        ut_orientation: (bearing, downtilt, slant) `[B, step, ut, 3]` in radians.
        bs_position: `[B, step, bs, 3]` in m, where the other end moves too.
        times: `[step]` or `[B, step]` in s, rising. The drop counts time from the first of them. By default the steps
            are `Mobility`'s `interval` apart.
        validate: false skips the checks, which wait for the device.

    Example:
        >>> track = torch.tensor([[float("nan")] * 3, [50.0, 0.0, 1.5], [50.0, 0.5, 1.5]])[None, :, None]
        >>> network = tc.Topology(torch.tensor([[[0.0, 0.0, 10.0]]]), track[:, -1])
        >>> trajectory = tc.Trajectory(network, track, times=[0.0, 0.1, 0.15])
        >>> drop = tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.Mobility()])(trajectory)
        >>> drop.snapshots.present.flatten().tolist(), drop.snapshots.topology.ut_velocity[1].tolist()
        ([False, True, True], [[0.0, 10.0, 0.0]])
    """

    _float64 = ("times",)

    topology: Topology
    ut_position: Tensor
    ut_orientation: Tensor | None
    bs_position: Tensor | None
    times: Tensor | None

    def __init__(
        self,
        topology: Topology,
        ut_position: Tensor,
        ut_orientation: Tensor | None = None,
        bs_position: Tensor | None = None,
        *,
        times: Any = None,
        validate: bool = True,
    ) -> None:
        fields = {
            "topology": topology,
            "ut_position": ut_position,
            "ut_orientation": ut_orientation,
            "bs_position": bs_position,
            "times": times,
        }
        for name, field in (_conform(fields) if validate else fields).items():
            object.__setattr__(self, name, field)
        object.__setattr__(
            self, "_measured", _measure(self) if validate and checks.has_values(self.ut_position) else None
        )

    @classmethod
    def _build(cls, fields: dict[str, Any]) -> "Trajectory":
        return cls(**fields, validate=False)

    def to(self, *args: Any, **kwargs: Any) -> "Trajectory":
        """A copy on another device or in another precision, as for a tensor. The times stay float64."""
        moved = super().to(*args, **kwargs)
        object.__setattr__(moved, "_measured", measures_of(self))
        return moved

    @property
    def num_steps(self) -> int:
        """The number of snapshots."""
        return self.ut_position.shape[1]

    @property
    def present(self) -> Tensor:
        """`[B, step, ut]`, whether each user is there."""
        return ~self.ut_position.isnan().any(-1)


def measures_of(trajectory: Trajectory) -> tuple[Extent, Strides] | None:
    """What was measured when the trajectory was checked; None if it was not."""
    return getattr(trajectory, "_measured", None)


def bridged(values: Tensor, present: Tensor, fallback: Tensor) -> Tensor:
    """Finite values `[B, step, ut, 3]` for absent users too, so that every snapshot can be drawn.

    A user waits where it will enter, stays where it left, and crosses a gap in even steps. One who is never present
    gets `fallback` `[B, ut, 3]`.
    """
    steps, present = values.shape[1], present[..., None]
    values = torch.where(present, values, fallback[:, None])
    step = torch.arange(steps, device=values.device).view(-1, 1, 1)
    last = torch.where(present, step, -1).cummax(1).values
    coming = torch.where(present, step, steps).flip(1).cummin(1).values.flip(1)
    last, coming = torch.where(last < 0, coming, last), torch.where(coming == steps, last, coming)
    before, after = (values.gather(1, index.clamp(0, steps - 1).expand_as(values)) for index in (last, coming))
    return before + (after - before) * ((step - last).to(values.dtype) / (coming - last).clamp(min=1))


def link_strides(bs_position: Tensor, ut_position: Tensor, present: Tensor | None) -> tuple[Tensor, Tensor]:
    """How far the farther-moving end of each link goes in each step: `[B, step - 1, bs, ut]` in m, and over d3D."""
    at_bs, at_ut = bs_position.detach()[:, :, :, None], ut_position.detach()[:, :, None]
    metres = torch.maximum(at_bs.diff(dim=1).norm(dim=-1), at_ut.diff(dim=1).norm(dim=-1))
    if present is not None:
        metres = metres * (present[:, 1:] & present[:, :-1])[:, :, None]
    return metres, metres / (at_ut - at_bs)[:, :-1].norm(dim=-1).clamp(min=1e-9)


def _conform(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields as tensors in their full shapes, on the topology's device."""
    topology = checks.instance("topology", fields["topology"], Topology, "tc.Topology(...)")
    (batch, num_bs, num_ut), device = topology.shape, topology.ut_position.device

    def with_gaps(name: str, unit: str, shape: tuple[Any, ...]) -> Tensor:
        value = fields[name]
        try:
            value = value if isinstance(value, Tensor) else torch.as_tensor(value, dtype=torch.float64)
        except (TypeError, ValueError, RuntimeError):
            return checks.tensor(name, value, unit, shape)
        checks.tensor(name, value.masked_fill(value.isnan(), 0), unit, shape)
        return value.to(device, None if value.is_floating_point() else torch.float64)

    position = with_gaps("ut_position", "m", (batch, "step", num_ut, 3))
    steps = checks.count("the number of steps in ut_position", position.shape[1], 2, MAX_STEPS)
    result = fields | {"ut_position": position}
    if fields["ut_orientation"] is not None:
        result["ut_orientation"] = with_gaps("ut_orientation", "radians", (batch, steps, num_ut, 3))
    if fields["bs_position"] is not None:
        shape = (batch, steps, num_bs, 3)
        result["bs_position"] = checks.tensor("bs_position", fields["bs_position"], "m", shape).to(device)
    if (times := fields["times"]) is not None:
        each = (times.ndim if hasattr(times, "ndim") else torch.as_tensor(times, dtype=torch.float64).ndim) == 2
        times = checks.tensor("times", times, "s", (batch, steps) if each else (steps,))
        result["times"] = times.to(device, torch.float64).expand(batch, steps)
    return result


@torch.no_grad()
def _measure(trajectory: Trajectory) -> tuple[Extent, Strides]:
    """Refuse values that have no meaning, and return the range of the rest."""
    topology, present, steps = trajectory.topology, trajectory.present, trajectory.num_steps
    if len(partly := (~present & ~trajectory.ut_position[..., :2].isnan().all(-1)).nonzero()):
        raise ValueError(
            f"ut_position{partly[0].tolist()} is partly NaN. Pass a whole position in m, or NaN for an absent user."
        )
    if trajectory.ut_orientation is not None and bool(trajectory.ut_orientation[present].isnan().any()):
        raise ValueError("ut_orientation is NaN for a user who is present. Pass (bearing, downtilt, slant) in radians.")
    if trajectory.times is not None and len(stalled := (trajectory.times.diff() <= 0).nonzero()):
        sample, step = stalled[0].tolist()
        early, late = trajectory.times[sample, step : step + 2].tolist()
        raise ValueError(f"times goes from {early:g} s to {late:g} s at step {step + 1}. Pass times that rise, in s.")

    # Every snapshot must be a sound topology. An absent user is put where it is first seen.
    first_seen = present.byte().argmax(1)[:, None, :, None].expand(-1, 1, -1, 3)
    seen = bridged(trajectory.ut_position, present, topology.ut_position.to(trajectory.ut_position.dtype))
    ut_position = torch.where(present[..., None], seen, seen.gather(1, first_seen))
    bs_position = trajectory.bs_position
    if bs_position is None:
        bs_position = topology.bs_position[:, None].expand(-1, steps, -1, -1)
    extent = extent_of(Topology(bs_position.flatten(0, 1), ut_position.flatten(0, 1)))
    assert extent is not None
    metres, share = link_strides(bs_position, ut_position, present)
    return extent, Strides(float(metres.max()), float(share.max()))

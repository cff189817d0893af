"""Users that move: clause 7.6.3.2, with time-varying Doppler (7.6.6) and rotation (7.6.7)."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .._core.geometry import phase_of
from ..drops.drop import Drop, Links
from ..drops.topology import Extent
from ..drops.trajectory import MAX_STEPS, Trajectory
from ..scenarios.base import Scenario
from .base import DropSize, Option, find
from .consistency import SpatialConsistency
from .context import ClusterDraw, DropContext
from .multifrequency import MultiFrequency
from .procedures import procedure_a, procedure_b
from .propagation import AbsoluteDelay


class Mobility(Option):
    """Follows users through snapshots, along straight lines at their velocity or along a `Trajectory`.

    The drop then holds all of them. A layer uses the snapshot in force at `start_time`, and each ray's phase runs on
    from one snapshot to the next. It brings spatial consistency with it; add `SpatialConsistency` to seed it.

    Args:
        num_steps: snapshots, the first at time 0. A `Trajectory` brings its own number.
        interval: between snapshots, in s.
        procedure: "A" moves the first snapshot's clusters, keeps its LOS state, and takes steps of up to 1 m. "B" draws
            each snapshot from random fields, so the LOS state can change.
        rotation_rate: how fast users turn, (bearing, downtilt, slant) in radians per second.
    """

    stage = "motion"
    since = "38.900"
    needs = ("cluster_distance", "los_distance")
    _rules: ClassVar = {
        "num_steps": rule(checks.count, 1, MAX_STEPS),
        "interval": rule(checks.number, "s", 1e-7, 60, scale="e-3"),
        "procedure": rule(checks.choice, ("A", "B")),
    }
    _rotation_rate: Tensor

    def __init__(
        self,
        num_steps: int = 10,
        interval: float = 5e-3,
        procedure: str = "A",
        rotation_rate: tuple[float, float, float] = (0.0, 0.0, 0.0),
    ) -> None:
        super().__init__()
        self.num_steps, self.interval, self.procedure = num_steps, interval, procedure
        self._setting("_rotation_rate", checks.tensor("rotation_rate", rotation_rate, "radians per second", (3,)))

    def companions(self, options: Sequence[Option]) -> Sequence[Option]:
        return [SpatialConsistency()] if find(options, SpatialConsistency) is None else []

    def check(self, scenario: Scenario, options: Sequence[Option]) -> None:
        super().check(scenario, options)
        consistency = find(options, SpatialConsistency)
        if self.procedure == "A" and consistency is not None and consistency.soft_los:
            raise ValueError("Mobility(procedure='A') keeps the LOS state, so soft_los=True needs procedure='B'.")
        if self.procedure == "A" and find(options, MultiFrequency) is not None:
            raise ValueError(
                "Mobility(procedure='A') has no rule for MultiFrequency's shared clusters. Pass procedure='B'."
            )

    def check_extent(self, extent: Extent) -> None:
        """Refuse velocities that the snapshots cannot follow."""
        self._check_step(extent.speed[1] * self.interval)
        if extent.time_to_ground <= (self.num_steps - 1) * self.interval:
            raise ValueError(
                f"A velocity takes an antenna below ground after {extent.time_to_ground:.3g} s. "
                "Pass fewer num_steps, or a Trajectory."
            )

    def _check_step(self, metres: float) -> None:
        if self.procedure == "A" and metres > 1.0001:
            raise ValueError(
                f"Users move up to {metres:.3g} m in interval={self.interval:g} s, and procedure A allows 1 m. "
                "Use shorter steps, or procedure='B'."
            )

    def drop_size(self, size: DropSize, trajectory: Trajectory | None) -> DropSize:
        return size._replace(batch=size.batch * (self.num_steps if trajectory is None else trajectory.num_steps))

    def unfold(self, context: DropContext) -> DropContext:
        """All snapshots as one batch, each sample's one after the other."""
        start, source = context.topology, context.trajectory
        steps = self.num_steps if source is None else source.num_steps
        times = (torch.arange(steps, dtype=self.dtype, device=self.device) * self.interval).repeat(start.shape[0])
        times = times.view(-1, 1, 1)
        topology = start._map(lambda value: value.repeat_interleave(steps, 0))
        moved = {
            "ut_position": topology.ut_position + topology.ut_velocity * times,
            "ut_orientation": topology.ut_orientation + self._rotation_rate * times,
        }
        if topology.bs_velocity is not None:
            moved["bs_position"] = topology.bs_position + topology.bs_velocity * times
        if source is not None:
            self._check_step(getattr(source, "_longest_step", 0.0))
            for end, track in (("ut", source.ut_position), ("bs", source.bs_position)):
                if track is not None:
                    velocity = (track.diff(dim=1) / self.interval).to(self.dtype)
                    moved[f"{end}_position"] = track.flatten(0, 1).to(self.dtype)
                    moved[f"{end}_velocity"] = torch.cat((velocity, velocity[:, -1:]), 1).flatten(0, 1)
            if source.ut_orientation is not None:
                moved["ut_orientation"] = source.ut_orientation.flatten(0, 1).to(self.dtype)
        return context.replace(topology=topology.replace(**moved, validate=False), times=times, num_steps=steps)

    def modify_los(self, los: Tensor, context: DropContext) -> Tensor:
        return context.random.hold(los) if self.procedure == "A" else los

    def modify_links(self, links: Links, context: DropContext) -> Links:
        """Procedure A keeps the first snapshot's large-scale parameters, all but shadow fading."""
        if self.procedure != "A":
            return links
        return links.replace(lsp=links.lsp._map(context.random.hold).replace(sf_db=links.lsp.sf_db))

    def draw_clusters(self, context: DropContext, proceed: Callable[[DropContext], ClusterDraw]) -> ClusterDraw:
        if self.procedure == "B":
            return procedure_b(context)
        return procedure_a(context, proceed, self.interval, find(context.options, AbsoluteDelay) is not None)

    def finish(self, drop: Drop, context: DropContext) -> Drop:
        """(7.6-31): each ray starts with its first phase, and its Doppler shift adds up from there."""
        steps = context.num_steps
        cycles = (drop._doppler_shift() * self.interval).unflatten(0, (-1, steps))
        turned = phase_of(cycles.cumsum(1) - cycles, self.dtype).flatten(0, 1)
        snapshots = drop.replace(rays=drop.rays.replace(phase=context.random.hold(drop.rays.phase))._turned(turned))
        return snapshots._map(lambda value: value[::steps]).replace(snapshots=snapshots, interval=self.interval)

    def extra_repr(self) -> str:
        return f"{self.num_steps} x {self.interval:g} s, procedure={self.procedure!r}"

"""Users that move: clause 7.6.3.2, with time-varying Doppler (7.6.6) and rotation (7.6.7)."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._core import checks
from .._core.editable import rule
from .._core.record import readable_range
from ..drops.drop import Drop, Links
from ..drops.interpolation import accumulated_phase, mean_doppler
from ..drops.topology import Extent
from ..drops.trajectory import MAX_STEPS, Strides, Trajectory, link_strides, measures_of
from ..scenarios.base import Scenario
from .base import DropSize, Option, attenuate, find
from .consistency import SpatialConsistency
from .context import ClusterDraw, DropContext
from .drift import Drift
from .multifrequency import MultiFrequency
from .procedures import procedure_a, procedure_b
from .propagation import AbsoluteDelay
from .spatial import SpatialRandomSource
from .stretch import Stretch, first_stretch, joined, last_snapshot, later_stretch

PREVIOUS = "previous drop"
"""The note under which a sampler hands on the drop that it is asked to advance."""
_STRETCH, _LAST, _PATHS = "stretch", "last snapshots", "procedure A"


class Mobility(Option):
    """Follows users through snapshots, along straight lines at their velocity or along a `Trajectory`.

    The drop then holds all of them. A layer interpolates between them, so the channel is continuous in time, and
    `sampler.advance(drop)` draws the next stretch. It brings spatial consistency with it; add `SpatialConsistency` to
    seed that.

    Args:
        num_steps: snapshots, the first at time 0. A `Trajectory` brings its own number.
        interval: between snapshots, in s. A `Trajectory` may bring its own times.
        procedure: "A" moves the first snapshot's clusters and keeps its LOS state. It takes steps of up to 1 m, and
            with `AbsoluteDelay` of up to a tenth of the distance to the BS. "B" draws each snapshot from random
            fields, so the LOS state can change.
        rotation_rate: how fast users turn, (bearing, downtilt, slant) in radians per second.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMi(28e9), tc.SingleSector(speed=8.0), options=[tc.Mobility(21, 5e-3)])
        >>> layer, drop = tc.ChannelLayer(sampler, power="fading"), sampler(4)
        >>> layer.response(drop, start_time=0.0423).shape, drop.snapshots.shape
        (torch.Size([4, 1, 1, 1, 1, 14, 132]), (84, 1, 1))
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
        self.__setattr__("rotation_rate", rotation_rate)
        self._drift = Drift()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "rotation_rate":
            self._setting("_rotation_rate", checks.tensor(name, value, "radians per second", (3,)))
        else:
            super().__setattr__(name, value)

    @property
    def rotation_rate(self) -> Tensor:
        """(bearing, downtilt, slant) `[3]` in radians per second."""
        return self._rotation_rate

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
                f"Users move up to {metres:.3g} m from one snapshot to the next, and procedure A allows 1 m. "
                f"Use shorter steps (interval={self.interval:g} s, or a Trajectory's times), or procedure='B'."
            )

    def _check_stretch(self, stretch: Stretch, context: DropContext) -> None:
        """Refuse steps past the limits of clause 7.6.3.2. Off a CPU, only what was measured beforehand is known."""
        topology, trajectory = stretch.topology, context.trajectory
        if stretch.extra:
            heights = readable_range(torch.cat((topology.bs_position, topology.ut_position), 1)[..., 2])
            if heights is not None and heights[0] <= 0:
                raise ValueError("A velocity takes an antenna below ground. Pass advance a Trajectory.")
        if self.procedure != "A" or stretch.times.shape[1] < 2:
            return
        measured = None if trajectory is None else measures_of(trajectory)
        strides = None if measured is None else measured[1]
        if topology.ut_position.is_cpu and checks.has_values(topology.ut_position):
            ends = stretch.by_step(topology.bs_position), stretch.by_step(topology.ut_position)
            metres, share = map(readable_range, link_strides(*ends, stretch.present))
            strides = strides if metres is None or share is None else Strides(metres[1], share[1])
        if strides is None:
            return
        self._check_step(strides.metres)
        if strides.share > 0.10001 and find(context.options, AbsoluteDelay) is not None:
            raise ValueError(
                f"A step is {strides.share:.3g} times the distance to the BS, and procedure A with AbsoluteDelay "
                "allows d3D / 10. Use shorter steps, or procedure='B'."
            )

    def drop_size(self, size: DropSize, trajectory: Trajectory | None) -> DropSize:
        return size._replace(batch=size.batch * (self.num_steps if trajectory is None else trajectory.num_steps))

    def unfold(self, context: DropContext) -> DropContext:
        """All snapshots as one batch, each sample's one after the other."""
        plan, key = (context.trajectory, self.num_steps, self.interval, self._rotation_rate), None
        if (previous := context.notes.get(PREVIOUS)) is None:
            stretch = first_stretch(context.topology, *plan)
        else:
            ending = previous.track.ending
            if ending.recipe != self._recipe(context):
                raise ValueError(
                    f"drop was drawn with {ending.recipe}, and this sampler has {self._recipe(context)}. "
                    "Advance it with the sampler that drew it."
                )
            if self.num_steps < 2 and context.trajectory is None:
                raise ValueError(
                    "A stretch begins with the last snapshot of the one before. Pass num_steps of 2 or more."
                )
            context.notes[_LAST] = [last_snapshot(band) for band in (previous, *previous.bands)]
            stretch, key = later_stretch(ending, context.notes[_LAST][0], *plan), ending.key
        self._check_stretch(stretch, context)
        context.notes[_STRETCH] = stretch
        times = pad(stretch.elapsed + stretch.times, (stretch.extra, 0))
        return context.replace(
            topology=stretch.topology, times=times.to(self.dtype).view(-1, 1, 1), num_steps=times.shape[1], key=key
        )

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
        notes, absolute = context.notes, find(context.options, AbsoluteDelay) is not None
        earlier = notes[PREVIOUS].track.ending.paths if PREVIOUS in notes else None
        drawn, notes[_PATHS] = procedure_a(context, proceed, self._drift, notes[_STRETCH], earlier, absolute)
        return drawn

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        """Mark the LOS ray, whose phase (7.5-29) is already that of each snapshot's distance."""
        delay = drop.rays.delay
        direct = (torch.arange(delay.shape[-1], device=delay.device) == 0).expand(delay.shape)
        return drop.replace(rays=drop.rays.replace(exact_phase=direct))

    def finish(self, drop: Drop, context: DropContext) -> Drop:
        """Add up each ray's Doppler shift (7.6-31), and fold the snapshots into one moving drop."""
        notes = context.notes
        stretch: Stretch = notes[_STRETCH]
        if stretch.extra:
            drop = drop._map(lambda value: stretch.by_step(value).flatten(0, 1))
        rays, turned = drop.rays, accumulated_phase(mean_doppler(drop), stretch.times, self.dtype)
        if rays.exact_phase is not None:
            turned = turned.masked_fill(rays.exact_phase[..., None], 0)
        places = {name: getattr(drop.topology, name).to(stretch.precision) for name in ("bs_position", "ut_position")}
        drop = drop._with(
            rays=rays._turned(turned).replace(exact_phase=None),
            topology=drop.topology.replace(**places, validate=False),
        )
        if stretch.present is not None:
            present = stretch.present.flatten(0, 1)[:, None].expand(drop.shape)
            drop = attenuate(drop, present[..., None, None])._with(present=present)
        if stretch.extra:
            drop = joined(drop, stretch, notes[_LAST][context.band])
        assert isinstance(context.random, SpatialRandomSource)
        ending = None if context.band else stretch.ending(self._recipe(context), context.random.key, notes.get(_PATHS))
        return Drop._along(drop, stretch.interval, stretch.times, ending)

    def _recipe(self, context: DropContext) -> str:
        """Enough of the sampler to tell that another one is asked to go on with a drop."""
        scenario, options = context.scenario, ", ".join([type(option).__name__ for option in context.options])
        carriers = ", ".join([str(carrier / 1e9) for carrier in context.carriers])
        return (
            f"{type(scenario).__name__} of {scenario.spec} at {carriers} GHz, procedure {self.procedure} and {options}"
        )

    def extra_repr(self) -> str:
        return f"{self.num_steps} x {self.interval:g} s, procedure={self.procedure!r}"

"""The order in which the steps of clause 7.5 and the hooks of options run."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.fields import Sinusoids
from .._core.module import Module
from .._kernels import SharedShifts
from ..drops.drop import Drop, Links
from ..drops.topology import Topology
from ..drops.trajectory import Trajectory
from ..functional import NUM_RAYS
from ..options.base import STAGES, DropSize, Option, find
from ..options.context import DropContext, LinkState
from ..options.randomness import RandomSource, RandomVariable
from ..options.tables import Tables
from ..options.variables import USUAL_SIZES
from ..scenarios.base import Scenario
from .attachment import Attachment
from .clusters import draw_clusters
from .fused import SHORTCUTS
from .large_scale import draw_links
from .rays import EXTRA_PATHS, RayTables, build_rays, draw_ray_offsets

_T = TypeVar("_T")


class Pipeline(Module):
    """Turns topologies into drops. It holds what is derived; the sampler owns what the user gave."""

    attachment: Attachment | None
    scenario: Scenario

    def __init__(self, scenario: Scenario, attachment: Attachment | None, options: Sequence[Option]) -> None:
        super().__init__()
        companions = [companion for option in options for companion in option.companions(options)]
        carriers = [carrier for option in options for carrier in option.carriers()]
        self.options = _in_stages([*options, *companions])
        self.carriers = (scenario.carrier_frequency, *carriers)
        self.scenarios = [scenario._band(carrier) for carrier in self.carriers] if carriers else [scenario]
        self.check_options()
        self.tables = [Tables(band) for band in self.scenarios]
        self._tabulating = [option for option in options if option.carriers() or option.constants(self.scenarios[0])]
        for option in self.options:
            self._add_constants(option)
        self.owned = nn.ModuleList([*self.tables, *companions])
        self.ray_tables = RayTables(self.tables[0].num_clusters)
        self.sinusoids = Sinusoids(64)
        self.shifts = SharedShifts({RandomVariable(name=name)._label: size for name, size in USUAL_SIZES.items()})
        vars(self).update(attachment=attachment, scenario=scenario)  # Past nn.Module, not to register them again
        self._made_from = self._sources()

    def is_stale(self) -> bool:
        """Whether something from which the tables were made has been edited since."""
        return self._sources() != self._made_from

    def check_options(self) -> None:
        """Let each option refuse the scenario and the other options."""
        for option in self.options:
            for scenario in self.scenarios:
                option.check(scenario, self.options)

    def check_size(self, batch: int, num_bs: int, num_ut: int, trajectory: Trajectory | None = None) -> None:
        """Refuse a drop with too many rays."""
        attachment = self.attachment
        if attachment is not None and attachment.by == "path_gain" and attachment.interferers is not None:
            num_bs = attachment.interferers + 1
        size = DropSize(
            batch * len(self.scenarios), num_bs, num_ut, self.tables[0].num_clusters + EXTRA_PATHS, NUM_RAYS
        )
        for option in self.options:
            size = option.drop_size(size, trajectory)
        checks.size("The drop's rays", size, checks.MAX_RAYS)

    def links(self, topology: Topology, generator: torch.Generator | None) -> Links:
        """Steps 2 to 4 at the first carrier."""
        return self._link_state(self._prepare(self._start(topology, generator))).links

    def drop(
        self, source: Topology | Trajectory, generator: torch.Generator | None, notes: Mapping[str, Any] | None = None
    ) -> Drop:
        """Steps 2 to 10. `notes` is what `context.notes` starts with."""
        context = self._start(source, generator)
        context.notes.update(notes or {})
        for option in self.options:
            context = option.unfold(context)
        if context.trajectory is not None and context.times is None:
            raise ValueError("A Trajectory needs a sampler with options=[tc.Mobility(interval=...)].")
        context = self._prepare(context)
        steps = functools.partial(self._draw_drops, context)
        drops = _wrapped(steps, [option.draw_drops for option in self.options])(context)
        if self.attachment is not None and self.attachment.by == "rsrp":
            index = context.random.choose_once("attachment", self.attachment(drops[0]))
            drops = [drop.select(index) for drop in drops]
        for option in self.options:
            drops = [option.finish(drop, self._at_band(context, band)) for band, drop in enumerate(drops)]
        return drops[0] if len(drops) == 1 else drops[0].replace(bands=tuple(drops[1:]))

    def _start(self, source: Topology | Trajectory, generator: torch.Generator | None) -> DropContext:
        topology, trajectory = (source, None) if isinstance(source, Topology) else (source.topology, source)
        random = RandomSource(self.sinusoids, generator, self.shifts, SHORTCUTS)
        return DropContext(
            self.scenarios[0], self.tables[0], topology, random, self.options, self.carriers, {}, trajectory=trajectory
        )

    def _prepare(self, context: DropContext) -> DropContext:
        for option in self.options:
            context = option.prepare(context)
        return context

    def _at_band(self, context: DropContext, band: int) -> DropContext:
        if band == context.band:
            return context
        state = context.band_states[band] if context.band_states else None
        return context.replace(scenario=self.scenarios[band], tables=self.tables[band], band=band, state=state)

    def _with_links(self, context: DropContext) -> DropContext:
        """The context after steps 2 to 4 at every carrier."""
        states = tuple([self._link_state(self._at_band(context, band)) for band in range(len(self.scenarios))])
        return context.replace(state=states[0], band_states=states)

    def _link_state(self, context: DropContext) -> LinkState:
        context.random.begin(context.topology)
        state = draw_links(context, self.options)
        for option in self.options:
            links = _returned(option.modify_links(state.links, context.replace(state=state)), Links, option)
            if links.los is not state.links.los:
                raise ValueError(f"{type(option).__name__}.modify_links changes los. Change it in modify_los instead.")
            state = state.replace(links=links)
        if self.attachment is not None and self.attachment.by == "path_gain":
            state = state.select(context.random.choose_once("attachment", self.attachment(state.links)))
        return state

    def _draw_drops(self, given: DropContext, context: DropContext) -> list[Drop]:
        """Steps 2 to 10 for all bands. `given` is the context as it was before the `draw_drops` hooks."""
        if context.topology is not given.topology and self._chooses_by_gain(given.topology):
            self._link_state(given)  # The choices that this makes then hold.
        context = self._with_links(context)
        return [self._draw_drop(self._at_band(context, band)) for band in range(len(self.scenarios))]

    def _chooses_by_gain(self, topology: Topology) -> bool:
        """Whether steps 2 to 4 choose a wrap-around copy or a serving BS by path gain."""
        wraps = topology.wrap_offsets is not None and topology.wrap_by != "geographical"
        return wraps or (self.attachment is not None and self.attachment.by == "path_gain")

    def _draw_drop(self, context: DropContext) -> Drop:
        """Steps 5 to 10 at one carrier."""
        options, draw_rays = self.options, functools.partial(draw_ray_offsets, self.ray_tables)
        context = context.replace(table=context.tables.small_scale(context.state.row))
        drawn = _wrapped(draw_clusters, [option.draw_clusters for option in options])(context)
        context = context.replace(cluster_draw=drawn)
        context = context.replace(ray_offsets=_wrapped(draw_rays, [option.draw_rays for option in options])(context))
        drop = Drop(**context.state.links._fields(), clusters=drawn.clusters, rays=build_rays(context))
        drop = context.scenario._modify(drop, context)
        for option in options:
            drop = _returned(option.modify(drop, context.replace(drop=drop)), Drop, option)
        return drop

    def _add_constants(self, option: Option) -> None:
        for scenario, tables in zip(self.scenarios, self.tables, strict=True):
            for name, values in option.constants(scenario).items():
                if hasattr(tables, f"option_{name}"):
                    raise ValueError(f"The name {name!r} in {type(option).__name__}.constants is taken. Rename it.")
                tables._constant(f"option_{name}", values)

    def _sources(self) -> tuple[object, ...]:
        return self.scenario._state, *[option._edits for option in self._tabulating]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Module:
        super()._apply(fn, recurse)
        if len(self.scenarios) > 1:  # The bands are copies that share the scenario's parameters, so nobody owns them.
            for band in self.scenarios:
                band._apply(fn, recurse)
        return self


def _in_stages(options: Sequence[Option]) -> tuple[Option, ...]:
    for place, option in enumerate(options):
        checks.choice(f"{type(option).__name__}.stage", option.stage, STAGES)
        if find(options[:place], type(option)) is not None:
            raise ValueError(f"options holds {type(option).__name__} twice. Pass it once.")
    return tuple(sorted(options, key=lambda option: STAGES.index(option.stage)))


def _wrapped(step: Callable[[DropContext], _T], hooks: Sequence[Callable[..., _T]]) -> Callable[[DropContext], _T]:
    """The step inside each of the hooks, the last one outermost."""
    for hook in hooks:
        step = functools.partial(_call, hook, step)
    return step


def _call(hook: Callable[..., _T], proceed: Callable[[DropContext], _T], context: DropContext) -> _T:
    return hook(context, proceed)


def _returned(value: object, kind: type[_T], option: Option) -> _T:
    if not isinstance(value, kind):
        raise TypeError(
            f"A hook of {type(option).__name__} returned {type(value).__name__}. "
            f"Return the {kind.__name__} that it was given, or a copy made with .replace(...)."
        )
    return value

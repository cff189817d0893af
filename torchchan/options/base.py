"""The base class of options, and its hooks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import torch
from torch import Tensor

from .._core.editable import Editable
from ..drops.drop import Drop, Links
from ..drops.topology import Extent
from ..drops.trajectory import Trajectory
from ..scenarios.base import SPECS, Deployment, Scenario
from ..scenarios.tables.options import BY_FAMILY
from .context import ClusterDraw, DropContext, RayOffsets
from .randomness import RandomVariable

_O = TypeVar("_O", bound="Option")

STAGES = (
    "motion",  # Snapshots along a track
    "consistency",  # Where the random variables come from
    "bands",  # Further carriers
    "scatterers",  # What the rays of steps 7 to 10 carry besides
    "wavefronts",
    "visibility",
    "handset",
    "extra_rays",  # Paths that clause 7.5 does not have. What follows applies to them too.
    "blockage",
    "absorption",  # It needs the delays while they still count from the first path.
    "timing",
    "resolution",  # Each ray may become a path of its own.
    "final",
)
"""The order in which each hook visits the options. Those of one stage run in the order of the list."""


class DropSize(NamedTuple):
    """The shape of a drop's rays, with every snapshot and band counted in `batch`.

    Attributes:
        batch: the number of samples.
        bs: the number of links of each user.
        ut: the number of users.
        paths: of each link.
        rays: of each path.
    """

    batch: int
    bs: int
    ut: int
    paths: int
    rays: int


class Option(Editable):
    """An add-on to the procedure of clause 7.5, for the `options` of a `ChannelSampler`.

    To write your own, subclass this and override the hooks that you need. Most need only `modify`. The built-in
    options of clause 7.6 use the same hooks. Declare random variables as `RandomVariable` attributes. An option is an
    `nn.Module`, so its parameters are learned and follow `module.to(device)`.

    The hooks that run for each drop get a `context`. It is a `DropContext`, which holds the results of the earlier
    steps and draws random variables. A hook that wraps some steps also gets them as the function `proceed`, which it
    calls with the context. Keep these hooks fit for a GPU: do not read a tensor's values, and do not write into a
    tensor that you were given.

    Example:
        >>> class Foliage(tc.Option):
        ...     def modify(self, drop, context):
        ...         return drop.replace(pathloss_db=drop.pathloss_db + 6)
        >>> samplers = [tc.ChannelSampler(tc.UMa(3.5e9), options=options) for options in ([], [Foliage()])]
        >>> clear, wooded = (sampler(1, generator=torch.Generator().manual_seed(0)) for sampler in samplers)
        >>> round(float(wooded.pathloss_db - clear.pathloss_db))
        6
    """

    stage: ClassVar[str] = "final"
    """When this option's hooks run among those of the others: one of `torchchan.options.STAGES`."""
    since: ClassVar[str] = SPECS[0]
    """The first revision that has this option."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The fields of the scenario's `option_parameters` without which it cannot run."""

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, RandomVariable):
            value.__set_name__(type(self), name)
        super().__setattr__(name, value)

    # When the sampler is made, and after an edit

    def companions(self, options: Sequence["Option"]) -> Sequence["Option"]:
        """Further options that this one needs, given those that the user passed."""
        return ()

    def carriers(self) -> Sequence[float]:
        """Further carrier frequencies in Hz, at which the same links are drawn into `drop.bands`."""
        return ()

    def check(self, scenario: Scenario, options: Sequence["Option"]) -> None:
        """Refuse a scenario or a combination of options by raising a `ValueError`. It runs for each band."""
        name = type(self).__name__
        if SPECS.index(scenario.spec) < SPECS.index(self.since):
            raise ValueError(f"{name} is not in spec={scenario.spec!r}. Pass spec={self.since!r} or a later one.")
        for tier in scenario._tiers:
            if missing := [field for field in self.needs if getattr(tier.option_parameters(), field) is None]:
                known = [family for family, row in BY_FAMILY.items() if getattr(row, missing[0]) is not None]
                raise ValueError(
                    f"The TR defines {name} for {', '.join(known)}, not for {tier.family}. To use it there, subclass "
                    f"the scenario and let its option_parameters() supply {' and '.join(missing)}."
                )

    def constants(self, scenario: Scenario) -> Mapping[str, Any]:
        """Tables that depend on the scenario, as lists or NumPy arrays. `context.constant(name)` gives the tensor."""
        return {}

    def check_deployment(self, deployment: Deployment) -> None:
        """Refuse a `deployment`, the settings of the user's layout, by raising a `ValueError`."""

    def check_extent(self, extent: Extent) -> None:
        """Refuse an `extent`: the range of distances and heights in m, and speeds in m/s, of a layout or topology."""

    # For each drop

    def drop_size(self, size: DropSize, trajectory: Trajectory | None) -> DropSize:
        """The size with what this option adds, so that too large a drop is refused before anything is allocated.

        Args:
            size: with what the options of earlier stages add.
            trajectory: the one on which the sampler was called, if any.
        """
        return size

    def unfold(self, context: DropContext) -> DropContext:
        """Turn each sample into several snapshots, by replacing `topology`, `times` and `num_steps`."""
        return context

    def prepare(self, context: DropContext) -> DropContext:
        """Before step 2: replace the context's `topology`, or its source of `random` variables."""
        return context

    def draw_drops(self, context: DropContext, proceed: Callable[[DropContext], list[Drop]]) -> list[Drop]:
        """Wrap steps 2 to 10 and their hooks for all bands. `proceed` runs them, and returns a drop for each band."""
        return proceed(context)

    def modify_los(self, los: Tensor, context: DropContext) -> Tensor:
        """Change the booleans `los` `[B, bs, ut]` that step 2 drew. It is not called if the topology fixes them."""
        return los

    def modify_links(self, links: Links, context: DropContext) -> Links:
        """After step 4: change the path loss or the large-scale parameters, from which the clusters then follow.

        Unlike `modify`, this counts in attachment by path gain, and in `sampler.links`.
        """
        return links

    def draw_clusters(self, context: DropContext, proceed: Callable[[DropContext], ClusterDraw]) -> ClusterDraw:
        """Wrap or replace steps 5 to 7. `proceed` runs them as the options of earlier stages have them."""
        return proceed(context)

    def draw_rays(self, context: DropContext, proceed: Callable[[DropContext], RayOffsets]) -> RayOffsets:
        """Wrap or replace the draws of steps 8 to 10, likewise."""
        return proceed(context)

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        """After step 10: return the drop with your changes, made with `drop.replace`.

        It runs once for each band. Under `Mobility` the batch holds all snapshots, whose times are `context.times`.
        With a soft LOS state it holds each sample twice, as LOS and as NLOS, and the two are blended afterwards.
        """
        return drop

    def finish(self, drop: Drop, context: DropContext) -> Drop:
        """Last of all, for each band, after attachment by RSRP. Here `Mobility` folds its snapshots into one drop."""
        return drop

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in self._rules)


def find(options: Sequence[object], kind: type[_O]) -> _O | None:
    """The option of this kind, if there is one."""
    for option in options:
        if isinstance(option, kind):
            return option
    return None


def attenuate(drop: Drop, amplitude: Tensor) -> Drop:
    """The drop with its rays scaled by `amplitude` `[B, bs, ut, path, ray or 1]`."""
    magnitude = drop.rays.magnitude.movedim((-2, -1), (0, 1)) * amplitude
    return drop.replace(rays=drop.rays.replace(magnitude=magnitude.movedim((0, 1), (-2, -1))))


def direct_distance(links: Links) -> Tensor:
    """d3D `[B, bs, ut, 1]` in m."""
    return torch.linalg.vector_norm(links.los_vector, dim=-1, keepdim=True)


def powers_from_logs(log_power: Tensor, used: Tensor) -> Tensor:
    """(7.5-6) from the natural logarithms of P'_n `[..., cluster]`, where P'_n itself would underflow."""
    return (log_power - 1e4 * (1 - used)).softmax(-1)

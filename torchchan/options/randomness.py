"""Declared random variables, and the source from which the steps and the options draw them."""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from .._core import checks, random
from .._core.fields import Sinusoids, cast_phase, sum_waves
from .._core.record import take

_DISTRIBUTIONS = {"uniform": random.uniform, "normal": random.normal, "angle": random.angle}
_F = TypeVar("_F", bound=Callable[..., Tensor])


class RandomVariable:
    """A random variable that an `Option` declares as an attribute, and draws with `context.draw(variable)`.

    Its values come from the sampler's generator and are independent from link to link. With `SpatialConsistency` or
    `Mobility` they come from a random field instead, so that users near each other get similar values. Within one
    drop, drawing twice gives the same values.

    Args:
        distribution: "uniform" on [0, 1), standard "normal", or "angle", which is uniform on [-pi, pi).
        per: what has a value of its own, and so the shape: "user" `[B, 1, ut]`, "link" `[B, bs, ut]`, "cluster"
            `[B, bs, ut, cluster]` or "ray" `[B, bs, ut, path, ray]`.
        correlation_distance: in m, over which the field's correlation falls to 1 / e, (7.4-5). By default it is that
            of the scenario's clusters (Table 7.6.3.1-2). With `math.inf`, the field is the same everywhere.
        count: draws this many independent variables, on a new first axis.
        per_state: whether LOS, NLOS and each floor have independent fields (clause 7.6.3.4). A cluster's and a ray's
            variables always do, and a user's never.
        per_band: whether each carrier of `MultiFrequency` gets values of its own.
        per_sector: whether each sector of a site gets values of its own. A field always belongs to the whole site.
        held: whether a moving user keeps the value that it had where its track starts.
        name: variables of one name have one field. By default it is the class's and the attribute's.

    Example:
        >>> class Foliage(tc.Option):
        ...     depth = tc.RandomVariable("uniform", per="link", correlation_distance=20.0)
        ...
        ...     def modify(self, drop, context):
        ...         return drop.replace(pathloss_db=drop.pathloss_db + 12 * context.draw(self.depth))
        >>> tc.ChannelSampler(tc.UMa(3.5e9), options=[Foliage(), tc.SpatialConsistency()])(4).shape
        (4, 1, 1)
    """

    def __init__(
        self,
        distribution: str = "uniform",
        per: str = "link",
        correlation_distance: float | None = None,
        *,
        count: int | None = None,
        per_state: bool = False,
        per_band: bool = False,
        per_sector: bool = False,
        held: bool = False,
        name: str | None = None,
    ) -> None:
        self.distribution = checks.choice("distribution", distribution, _DISTRIBUTIONS)
        self.per = checks.choice("per", per, ("user", "link", "cluster", "ray"))
        if correlation_distance not in (None, math.inf):
            correlation_distance = checks.number("correlation_distance", correlation_distance, "m", 1e-3, 1e9)
        self.correlation_distance = correlation_distance
        self.count = None if count is None else checks.count("count", count, 1, 4096)
        self.per_state = per_state or self.per in ("cluster", "ray")
        self.per_band, self.per_sector, self.held = per_band, per_sector, held
        self.name, self._label = name, zlib.crc32((name or "").encode())

    def __set_name__(self, owner: type, attribute: str) -> None:
        if self.name is None:
            self.name = f"{owner.__name__}.{attribute}"
            self._label = zlib.crc32(self.name.encode())

    def __repr__(self) -> str:
        return f"RandomVariable({self.distribution!r}, per={self.per!r}, name={self.name!r})"


class LinkIndex(NamedTuple):
    """The links for which a variable is drawn. Each tensor broadcasts to `[B, bs, ut]`.

    Attributes:
        shape: (B, bs, ut).
        position: `[..., 3]` in m, the user's position relative to the BS's copy of the network.
        site: the number of the link's site; None if there is one BS.
        first_sector: where on the bs axis the user's first link from that site is; None if there is one BS.
        row: the link's row of the tables, for a variable that depends on the state.
        layer: a whole number. Links that differ in it, such as LOS and NLOS ones, have independent fields.
        selection: the topology's BS of each link, once attachment has selected links.
        time: in units of the correlation time, for a field that also changes with time.
        band: the number of the carrier.
    """

    shape: tuple[int, int, int]
    position: Tensor
    site: Tensor | None = None
    first_sector: Tensor | None = None
    row: Tensor | None = None
    layer: Tensor | None = None
    selection: Tensor | None = None
    time: Tensor | None = None
    band: int = 0

    def every(self, step: int) -> "LinkIndex":
        """Every `step`-th sample."""
        position, *rest = (None if part is None else part[::step] for part in self[1:8])
        assert position is not None
        shape = (self.shape[0] // step, self.shape[1], self.shape[2])
        return LinkIndex(shape, position, *rest, self.band)  # type: ignore[arg-type,call-arg]


class RandomSource:
    """The random variables of one drop, independent from link to link as in clause 7.5.

    Args:
        sinusoids: the plane waves of step 4's fields.
        generator: the one with which the sampler was called.
        shared_shifts: from the waves and a key to `Sinusoids.shifts` by label, where it is faster to make them at once.
        shortcuts: faster forms of plain functions, by their names.
    """

    consistent = False
    """Whether a variable belongs to a place, so that a cluster is the same cluster for a user nearby."""

    def __init__(
        self,
        sinusoids: Sinusoids,
        generator: torch.Generator | None,
        shared_shifts: Callable[[Sinusoids, Tensor], dict[int, Tensor]],
        shortcuts: Mapping[str, Any],
    ) -> None:
        self.sinusoids, self.generator, self.shared_shifts = sinusoids, generator, shared_shifts
        self.shortcuts = shortcuts
        self.choices: dict[str, Tensor] = {}
        self._drawn: dict[tuple[str | None, int], tuple[Tensor, bool]] = {}

    def draw(
        self,
        variable: RandomVariable,
        index: LinkIndex,
        tail: tuple[int, ...] = (),
        *,
        count: int | None = None,
        correlation_distance: Tensor | float | None = None,
    ) -> Tensor:
        """Values `[count, B, bs, ut, *tail]`, without the first axis if there is no count.

        `count` and `correlation_distance` replace the variable's own.
        """
        if variable.name is None:
            raise ValueError("This RandomVariable has no name. Make it an attribute of your option, or pass name=.")
        count = variable.count if count is None else count
        distance = variable.correlation_distance if correlation_distance is None else correlation_distance
        return self._make(variable, index, () if count is None else (count,), tail, distance)

    def field(self, variable: RandomVariable, index: LinkIndex, distance: Tensor) -> Tensor:
        """Standard normal `[B, bs, ut, n]`, correlated between a site's users over `distance` in m, (7.4-5)."""
        assert index.layer is not None
        count, waves = distance.shape[-1], self.sinusoids
        start, direction, hop = self.site_waves(variable, index, count).split_with_sizes([count, 1, 1], 3)
        x, y, _ = index.position.unsqueeze(3).split_with_sizes([1, 1, 1], 4)
        travel = (x * direction.cos() + y * direction.sin()) * waves.wavenumber
        phase = start + hop * index.layer[..., None, None]
        return sum_waves(cast_phase(phase.addcdiv(travel, distance.unsqueeze(4)), waves.dtype))

    def site_waves(self, variable: RandomVariable, index: LinkIndex, count: int) -> Tensor:
        """The angles `[B, bs, 1, count + 2, wave]` of a site's waves: a phase for each field, a direction and a hop.

        From layer to layer, each wave's phase moves on by its hop.
        """
        sites = index._replace(shape=(index.shape[0], index.shape[1], 1))
        return self.draw(variable, sites, (count + 2, self.sinusoids.count))

    def faster(self, function: _F) -> _F:
        """This function, or one from the sampler that gives the same results sooner."""
        return self.shortcuts.get(function.__name__, function)

    def begin(self, topology: object) -> None:
        """Steps 2 to 4 are about to run on this topology. What was worked out for another one's places is dropped."""

    def choose_once(self, name: str, value: Tensor) -> Tensor:
        """The first value given under this name: a choice that holds for all bands and along a track."""
        return self.choices.setdefault(name, self.hold(value))

    def hold(self, values: Tensor) -> Tensor:
        """Give every snapshot of a track the value of its first."""
        return values

    def _make(
        self,
        variable: RandomVariable,
        index: LinkIndex,
        counted: tuple[int, ...],
        tail: tuple[int, ...],
        distance: Tensor | float | None,
    ) -> Tensor:
        key = (variable.name, index.band if variable.per_band else 0)
        if key not in self._drawn:
            shape = (*counted, *index.shape, *tail)
            values = self.faster(independent)(variable.distribution, shape, self.sinusoids.wavenumber, self.generator)
            if index.first_sector is not None and not variable.per_sector:
                values = _of_links(values, index.first_sector, counted)
            self._drawn[key] = values, index.selection is not None
        values, selected = self._drawn[key]
        return values if selected or index.selection is None else _of_links(values, index.selection, counted)


def independent(distribution: str, shape: tuple[int, ...], like: Tensor, generator: torch.Generator | None) -> Tensor:
    """Independent values, on the device and in the precision of `like`."""
    return _DISTRIBUTIONS[distribution](shape, like, generator)


def _of_links(values: Tensor, links: Tensor, counted: tuple[int, ...]) -> Tensor:
    return take(values, links[None], 2) if counted else take(values, links, 1)

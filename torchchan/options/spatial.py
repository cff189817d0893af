"""Random variables that belong to places, clause 7.6.3."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import torch
from torch import Tensor

from .._core.fields import Sinusoids
from .._core.hashing import mix
from ..functional import initial_phases
from .randomness import LinkIndex, RandomSource, RandomVariable

_T = TypeVar("_T")


class SpatialRandomSource(RandomSource):
    """Draws that are functions of a key and a position, so any position can be asked for at any time.

    Args:
        sinusoids: the plane waves of a field.
        key: `[B or 1, 1, 1]`, int64: one world per sample, or one for all.
        shape: the topology's (B x step, bs, ut).
        num_steps: the topology holds this many snapshots of each sample, one after the other.
        cluster_distances: in m, the correlation distance of clusters for each row of the tables.
        replaces: the source that the sampler made, whose generator and shortcuts this one keeps.
    """

    consistent = True

    def __init__(
        self,
        sinusoids: Sinusoids,
        key: Tensor,
        shape: tuple[int, int, int],
        num_steps: int,
        cluster_distances: tuple[float, ...],
        replaces: RandomSource,
    ) -> None:
        super().__init__(sinusoids, replaces.generator, replaces.shared_shifts, replaces.shortcuts)
        self.key, self.num_steps, self.cluster_distances = key, num_steps, cluster_distances
        self.shape, self.num_samples, self.num_bs = shape, shape[0] // num_steps, shape[1]
        self._of_world, self._results = _Results(num_steps), _Results(num_steps)
        self._topology: object = None
        self._original: RandomSource | None = None

    def doubled(self) -> "SpatialRandomSource":
        """The source for a batch that holds all samples twice, as a soft LOS state needs.

        Both halves are in one world and keep this source's choices, but what depends on a link's state is independent.
        """
        key, (batch, num_bs, num_ut) = self.key, self.shape
        key = key if len(key) == 1 else key.repeat(2, 1, 1)
        shape = (2 * batch, num_bs, num_ut)
        source = SpatialRandomSource(self.sinusoids, key, shape, self.num_steps, self.cluster_distances, self)
        source._original = self
        return source

    def begin(self, topology: object) -> None:
        if topology is not self._topology:
            self._topology, self._results = topology, _Results(self.num_steps)

    def choose_once(self, name: str, value: Tensor) -> Tensor:
        if self._original is not None and name in self._original.choices:
            return torch.cat([self._original.choices[name]] * 2)
        return super().choose_once(name, value)

    def field(self, variable: RandomVariable, index: LinkIndex, distance: Tensor) -> Tensor:
        first = variable._label
        labels = torch.arange(first, first + distance.shape[-1], device=distance.device)
        key = mix(self._key(variable, index)[..., None], labels)
        return self.sinusoids(key, index.position[..., :1] / distance, index.position[..., 1:2] / distance)

    def hold(self, values: Tensor) -> Tensor:
        steps = self.num_steps
        return values if steps == 1 else values[::steps].repeat_interleave(steps, 0)

    def _make(
        self,
        variable: RandomVariable,
        index: LinkIndex,
        counted: tuple[int, ...],
        tail: tuple[int, ...],
        distance: Tensor | float | None,
    ) -> Tensor:
        steps, size = self.num_steps, math.prod((*counted, *tail))
        held = variable.held and index.shape[0] > self.num_samples
        if held:
            index = index.every(steps)
            distance = distance[::steps] if isinstance(distance, Tensor) else distance
        label = variable._label + ((index.band if variable.per_band else 0) << 32)
        if isinstance(distance, float) and distance == math.inf:
            values = self._everywhere(variable, index, label, size)
        else:
            values = _from_normal(self._normal(variable, index, label, size, distance), variable.distribution)
        values = values.expand(*index.shape, -1).reshape(*index.shape, *counted, *tail)
        values = values.movedim(3, 0) if counted else values
        return values.repeat_interleave(steps, len(counted)) if held else values

    def _everywhere(self, variable: RandomVariable, index: LinkIndex, label: int, size: int) -> Tensor:
        """Values [..., size] that are the same all over a site's area, and exact in every call."""
        key = mix(self._key(variable, index), label)
        bits = (mix(key[..., None], torch.arange(size, device=key.device)) >> 40) & (2**24 - 1)
        uniform = bits.to(self.sinusoids.dtype) * 2.0**-24
        if variable.distribution == "normal":
            return torch.special.ndtri(uniform.clamp(min=2.0**-25))
        return initial_phases(uniform) if variable.distribution == "angle" else uniform

    def _normal(
        self, variable: RandomVariable, index: LinkIndex, label: int, size: int, distance: Tensor | float | None
    ) -> Tensor:
        """`size` independent normal fields [..., size]. Each gives the same waves phases of its own."""
        weights = self._of_world.once(("weights", label, size), lambda: self._weights(label, size))
        if (row := index.row) is None:
            reach = self.cluster_distances[1] if distance is None else distance
            name = ("values", label, size, *index.shape, index.selection is None)  # It is the same in every band.
            return self._results.once(name, lambda: _product(self._waves(variable, index, reach), weights))
        if distance is not None:
            return _product(self._waves(variable, index, distance), weights)
        waves = self._results.per_sample(
            ("waves", *_links_of(index)),
            index.shape[0],
            lambda: self._waves(variable, index, self._cluster_distance(row)),
        )
        return _product(waves, weights)

    def _cluster_distance(self, row: Tensor) -> Tensor:
        distance = torch.full_like(row, self.cluster_distances[0], dtype=self.sinusoids.dtype)
        for number, value in enumerate(self.cluster_distances):
            if number and value != self.cluster_distances[number - 1]:
                distance = distance.masked_fill(row >= number, value)
        return distance

    def _waves(self, variable: RandomVariable, index: LinkIndex, distance: Tensor | float) -> Tensor:
        """The cosine and sine of each plane wave, [B, bs, ut, 2 x wave]."""
        reach = distance[..., None] if isinstance(distance, Tensor) else distance
        x, y = (index.position[..., :2] / reach).unbind(-1)
        placement = self._per_key(
            x.dtype, variable, index, lambda: self.sinusoids.placement(self._key(variable, index), x.dtype)
        )
        phase = self.sinusoids.phases(placement, x, y)
        if index.time is not None:
            phase = phase + index.time[..., None] * self.sinusoids.wave_t
        return torch.cat((phase.cos(), phase.sin()), -1)

    def _weights(self, label: int, size: int) -> Tensor:
        """[2 x wave, size]: what shifts each wave by a random phase and sums them, for each of `size` fields."""
        waves, key = self.sinusoids, self.key[0, 0]
        count = waves.count * size
        shifts = self._of_world.once("shared", lambda: self.shared_shifts(waves, key)).get(label)
        if shifts is None or shifts.shape[1] < count:
            shifts = waves.shifts(mix(key, label), torch.arange(count, device=key.device))
        return shifts[:, :count].reshape(2 * waves.count, size)

    def _key(self, variable: RandomVariable, index: LinkIndex) -> Tensor:
        """One key for each sample, site and layer. A user's variable has no site."""
        batch, layer = index.shape[0], index.layer

        def of_site() -> Tensor:
            key = self.key if len(self.key) in (1, batch) else self.key.repeat_interleave(self.num_steps, 0)
            return mix(key, 0 if variable.per == "user" else 1 if index.site is None else index.site % self.num_bs + 1)

        def of_layer() -> Tensor:
            assert layer is not None
            label = layer.long()
            if self._original is not None and variable.per != "user":
                second_half = torch.arange(batch, device=layer.device).view(-1, 1, 1) >= batch // 2
                label = label.add(second_half, alpha=2**32)
            return mix(self._key(variable, index._replace(layer=None)), label)

        return self._per_key("key", variable, index, of_site if layer is None else of_layer)

    def _per_key(self, what: object, variable: RandomVariable, index: LinkIndex, make: Callable[[], Tensor]) -> Tensor:
        """`make()`, once for all variables that have the same key. A link has one layer, and a user any it is given."""
        of_user = variable.per == "user"
        name = (what, of_user, index.layer is None, *_links_of(index))
        return self._results.per_sample(name, index.shape[0], make, index.layer if of_user else None)


class _Results:
    """What has been worked out for one drop, whose batch holds `num_steps` snapshots of each sample in a row."""

    def __init__(self, num_steps: int) -> None:
        self.num_steps = num_steps
        self._kept: dict[Hashable, tuple[object, Any]] = {}

    def once(self, name: Hashable, make: Callable[[], _T], source: object = None) -> _T:
        """`make()`, or what it gave before under this name, if that was for this very `source`."""
        if name not in self._kept or self._kept[name][0] is not source:
            self._kept[name] = source, make()
        return self._kept[name][1]

    def per_sample(self, name: Hashable, batch: int, make: Callable[[], Tensor], source: object = None) -> Tensor:
        """Likewise for values [batch, ...]. Those of the first snapshots are cut from those of all, where known."""
        of_all = self._kept.get((name, batch * self.num_steps))
        if of_all is not None and of_all[0] is source:
            return of_all[1][:: self.num_steps]
        return self.once((name, batch), make, source)


def _links_of(index: LinkIndex) -> tuple[object, ...]:
    """What tells apart the sets of links of one drop: wrap-around copies, attachment, and each band's states."""
    return *index.shape[1:], index.selection is None, 0 if index.layer is None else index.band


def _from_normal(normal: Tensor, distribution: str) -> Tensor:
    """Values of this distribution, at the same quantiles as the standard normal ones."""
    if distribution == "angle":
        return (normal * math.sqrt(0.5)).erf() * math.pi
    return normal if distribution == "normal" else torch.special.ndtr(normal).clamp(1e-7, 1 - 1e-7)


def _product(waves: Tensor, weights: Tensor) -> Tensor:
    if waves.is_meta:
        return waves @ weights
    with torch.autocast(waves.device.type, enabled=False):
        return waves @ weights

"""Random variables that belong to places, clause 7.6.3."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._core.fields import Sinusoids, key_phase
from .._core.hashing import mix
from ..functional import initial_phases
from .randomness import LinkIndex, RandomSource, RandomVariable


class SpatialRandomSource(RandomSource):
    """Draws that are functions of a key and a position, so any position can be asked for at any time.

    Args:
        sinusoids: the plane waves of a field.
        key: `[B or 1, 1, 1]`, int64: one world per sample, or one for all.
        shape: the topology's (B x step, bs, ut).
        num_steps: the topology holds this many snapshots of each sample, one after the other.
        cluster_distances: in m, the correlation distance of clusters for each row of the tables.
    """

    consistent = True

    def __init__(
        self,
        sinusoids: Sinusoids,
        key: Tensor,
        shape: tuple[int, int, int],
        num_steps: int,
        cluster_distances: tuple[float, ...],
    ) -> None:
        super().__init__(sinusoids, None)
        self.key, self.num_steps, self.cluster_distances = key, num_steps, cluster_distances
        self.num_samples, self.num_bs = shape[0] // num_steps, shape[1]
        self._kept: dict[tuple[object, ...], Tensor] = {}

    def field(self, variable: RandomVariable, index: LinkIndex, distance: Tensor) -> Tensor:
        number = torch.arange(distance.shape[-1], device=distance.device) + variable._label
        key = mix(self._key(variable, index)[..., None], number)
        return self.sinusoids(key, index.position[..., :1] / distance, index.position[..., 1:2] / distance)

    def hold(self, values: Tensor) -> Tensor:
        steps = self.num_steps
        return values if steps == 1 else values[::steps].repeat_interleave(steps, 0)

    def _values(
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
            values = self._normal(variable, index, label, size, distance)
            if variable.distribution != "normal":
                values = torch.special.ndtr(values).clamp(1e-7, 1 - 1e-7)
        if variable.distribution == "angle":
            values = initial_phases(values)
        values = values.expand(*index.shape, -1).reshape(*index.shape, *counted, *tail)
        values = values.movedim(3, 0) if counted else values
        return values.repeat_interleave(steps, len(counted)) if held else values

    def _everywhere(self, variable: RandomVariable, index: LinkIndex, label: int, size: int) -> Tensor:
        """Values [..., size] that are the same all over a site's area, and exact in every call."""
        key = mix(self._key(variable, index), label)
        bits = (mix(key[..., None], torch.arange(size, device=key.device)) >> 40) & (2**24 - 1)
        uniform = bits.to(self.sinusoids.dtype) * 2.0**-24
        return torch.special.ndtri(uniform.clamp(min=2.0**-25)) if variable.distribution == "normal" else uniform

    def _normal(
        self, variable: RandomVariable, index: LinkIndex, label: int, size: int, distance: Tensor | float | None
    ) -> Tensor:
        """`size` independent normal fields [..., size]. Each gives the same waves phases of its own."""
        weights = self._once(("weights", label, size), lambda: self._weights(label, size))
        if (row := index.row) is None:  # It is the same in every band and branch.
            reach = self.cluster_distances[1] if distance is None else distance
            slot = ("values", label, size, *_links_of(index))
            return self._once(slot, lambda: _product(self._waves(variable, index, reach), weights))
        if distance is not None:
            return _product(self._waves(variable, index, distance), weights)
        if variable.per == "link":  # It may be drawn for the hard state, too, before a soft one's branches.
            return _product(self._waves(variable, index, self._cluster_distance(row)), weights)
        slot = ("waves", index.branch, *_links_of(index))  # The variables of clusters and rays share them.
        return _product(self._once(slot, lambda: self._waves(variable, index, self._cluster_distance(row))), weights)

    def _cluster_distance(self, row: Tensor) -> Tensor:
        distance = torch.full_like(row, self.cluster_distances[0], dtype=self.sinusoids.dtype)
        for number, value in enumerate(self.cluster_distances):
            if number and value != self.cluster_distances[number - 1]:
                distance = distance.masked_fill(row >= number, value)
        return distance

    def _waves(self, variable: RandomVariable, index: LinkIndex, distance: Tensor | float) -> Tensor:
        """The cosine and sine of each plane wave, [B, bs, ut, 2 x wave]."""
        x, y = index.position[..., 0] / distance, index.position[..., 1] / distance
        phase = self.sinusoids.phases(self._key(variable, index), x, y)
        if index.time is not None:
            phase = phase + index.time[..., None] * self.sinusoids.wave_t
        return torch.cat((phase.cos(), phase.sin()), -1)

    def _weights(self, label: int, size: int) -> Tensor:
        """[2 x wave, size]: what shifts each wave by a random phase and sums them, for each of `size` fields."""
        count = self.sinusoids.count
        number = torch.arange(count * size, device=self.key.device).view(count, size)
        phase = key_phase(mix(mix(self.key[0, 0], label), number), self.sinusoids.dtype)
        return torch.cat((phase.cos(), phase.sin())) * math.sqrt(2 / count)

    def _key(self, variable: RandomVariable, index: LinkIndex) -> Tensor:
        """One key for each sample, site and layer. A user's variable has no site."""
        key = self.key
        if key.shape[0] not in (1, index.shape[0]):
            key = key.repeat_interleave(self.num_steps, 0)
        if variable.per == "user":
            key = self._once(("user", index.shape[0]), lambda: mix(key))
            return key if index.layer is None else mix(key, index.layer.long())
        site = 1 if index.site is None else index.site % self.num_bs + 1
        key = self._once(("site", *_links_of(index)), lambda: mix(key, site))
        return key if index.layer is None else mix(key, index.layer.long() + (index.branch << 32))

    def _once(self, slot: tuple[object, ...], make: Callable[[], Tensor]) -> Tensor:
        if slot not in self._kept:
            self._kept[slot] = make()
        return self._kept[slot]


def _links_of(index: LinkIndex) -> tuple[object, ...]:
    """What tells apart the sets of links of one drop: all or the first snapshots, wrap-around copies, attachment."""
    return *index.shape, index.selection is None


def _product(waves: Tensor, weights: Tensor) -> Tensor:
    if waves.is_meta:
        return waves @ weights
    with torch.autocast(waves.device.type, enabled=False):
        return waves @ weights

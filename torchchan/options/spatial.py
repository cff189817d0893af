"""Random variables that belong to places, clause 7.6.3."""

import math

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
        self._cluster_waves: dict[tuple[int, int, bool], Tensor] = {}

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
            values = self._combine(label, self._waves(variable, index, distance), size)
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

    def _waves(self, variable: RandomVariable, index: LinkIndex, distance: Tensor | float | None) -> Tensor:
        """The cosine and sine of each plane wave, [B, bs, ut, 2 x wave]."""
        if distance is None and index.row is None:
            distance = self.cluster_distances[1]
        if distance is None:  # The variables of clusters and rays share their waves.
            assert index.row is not None
            slot = (index.shape[0], index.branch, index.selection is None)
            if slot not in self._cluster_waves:
                distance = torch.full_like(index.row, self.cluster_distances[0], dtype=self.sinusoids.dtype)
                for row, value in enumerate(self.cluster_distances):
                    if row and value != self.cluster_distances[row - 1]:
                        distance = distance.masked_fill(index.row >= row, value)
                self._cluster_waves[slot] = self._waves(variable, index, distance)
            return self._cluster_waves[slot]
        x, y = index.position[..., 0] / distance, index.position[..., 1] / distance
        phase = self.sinusoids.phases(self._key(variable, index), x, y)
        if index.time is not None:
            phase = phase + index.time[..., None] * self.sinusoids.wave_t
        return torch.cat((phase.cos(), phase.sin()), -1)

    def _combine(self, label: int, waves: Tensor, count: int) -> Tensor:
        """`count` independent normal fields [..., count]. Each gives the waves phases of its own."""
        size = self.sinusoids.count
        number = torch.arange(size * count, device=waves.device).view(size, count)
        phase = key_phase(mix(mix(self.key[0, 0], label), number), waves.dtype)
        weights = torch.cat((phase.cos(), phase.sin())) * math.sqrt(2 / size)
        if waves.is_meta:
            return waves @ weights
        with torch.autocast(waves.device.type, enabled=False):
            return waves @ weights

    def _key(self, variable: RandomVariable, index: LinkIndex) -> Tensor:
        """One key for each sample, site and layer. A user's variable has no site."""
        key = self.key
        if key.shape[0] not in (1, index.shape[0]):
            key = key.repeat_interleave(self.num_steps, 0)
        if variable.per == "user":
            return mix(key) if index.layer is None else mix(mix(key), index.layer.long())
        key = mix(key, 1 if index.site is None else index.site % self.num_bs + 1)
        return key if index.layer is None else mix(key, index.layer.long() + (index.branch << 32))

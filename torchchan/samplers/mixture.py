"""A weighted mixture of samplers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks, random
from .._core.module import FixedList
from .._core.record import Record
from ..drops.drop import Clusters, Drop, PortFading, Rays
from ..drops.topology import Topology
from ..drops.trajectory import Trajectory
from .base import Sampler

# The value of an optional field that has no effect, for the samplers that lack the field.
_NEUTRAL = {
    "scatterer_speed": 0,
    "absorbing_length": 0,
    "grip": 1,
    "bs_velocity": 0,
    "wrap_offsets": 0,
    "present": True,
    "in_car": False,
    "commercial": False,
    "low_power": False,
}
# Fields of a topology that have done their work once the drop is drawn. They are kept if every sampler has them.
_SPENT = ("los", "indoor_distance", "bs_power_dbm")
# Padding repeats the last path or ray, which keeps every value sound, and these fields then silence it.
_SILENCING = ("magnitude", "power")
_RAY_AXIS = 4


class Mixture(Sampler):
    """Draws each sample from one of several samplers. `drop.source` says from which.

    Scenarios, carriers and kinds of model may differ; the numbers of BSs and users may not. Every sampler runs on the
    whole batch, so that shapes are static and the device is never waited for.

    Args:
        samplers: such as `[tc.ChannelSampler(tc.UMa(3.5e9)), tc.CDL("C", 3.5e9)]`.
        weights: how often each is chosen, on any scale; equal by default.

    Example:
        >>> mixture = tc.Mixture([tc.CDL("C", 3.5e9), tc.TDL("A", 28e9)], weights=[3, 1])
        >>> mixture.weights, mixture(16).source.shape
        ((0.75, 0.25), torch.Size([16, 1, 1]))
    """

    _fixed = ("samplers", "weights")
    _edges: Tensor

    def __init__(self, samplers: Sequence[Sampler], weights: Sequence[float] | None = None) -> None:
        super().__init__()
        if not isinstance(samplers, (Sequence, nn.ModuleList)) or not len(samplers):
            raise TypeError("samplers must be a list of one or more samplers, such as [tc.CDL('A', 3.5e9), ...].")
        for i, sampler in enumerate(samplers):
            checks.instance(f"samplers[{i}]", sampler, Sampler, "tc.ChannelSampler(tc.UMa(3.5e9))")
        weights = [1.0] * len(samplers) if weights is None else weights
        shares = checks.tensor("weights", weights, "any scale, one per sampler", (len(samplers),)).tolist()
        if min(shares) < 0 or max(shares) == 0:
            raise ValueError(f"weights={shares} must not be negative, and one must be more than 0.")
        self.samplers = FixedList(samplers)
        self.weights = tuple(share / sum(shares) for share in shares)
        self._used = [i for i, share in enumerate(shares) if share]
        self._constant("_edges", np.cumsum(self.weights)[: self._used[-1]], exact=True)
        if any((sampler.device, sampler.dtype) != (self.device, self.dtype) for sampler in samplers):
            self.to(samplers[0].device, samplers[0].dtype)

    @property
    def channel_length(self) -> float:
        return max(sampler.channel_length for sampler in self._members())

    def _members(self) -> list[Any]:
        """The samplers that can be chosen."""
        return [self.samplers[i] for i in self._used]

    def forward(self, batch: int | Topology | Trajectory, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` independent drops, or a drop on a topology or trajectory if every sampler takes one.

        Args:
            batch: a batch size, a `Topology` or a `Trajectory`.
            generator: on the sampler's device; the global one by default.
        """
        drops = [sampler(batch, generator=generator) for sampler in self._members()]
        for i, drop in zip(self._used, drops, strict=True):
            if (drop.shape, drop.topology.shape) != (drops[0].shape, drops[0].topology.shape):
                raise ValueError(
                    f"samplers[{i}] draws links [B, bs, ut] = {list(drop.shape)} among {drop.topology.shape[1]} BSs, "
                    f"and samplers[{self._used[0]}] {list(drops[0].shape)} among {drops[0].topology.shape[1]}. "
                    "Give them the same num_ut and the same number of BSs."
                )
        source = (random.uniform((drops[0].shape[0], 1), self._anchor, generator) >= self._edges).sum(1)
        return _merge_drops(drops, source, self._used)

    def extra_repr(self) -> str:
        return f"weights=({', '.join(f'{weight:.3g}' for weight in self.weights)})"


@dataclass(frozen=True, eq=False, repr=False)
class MixedFading(PortFading):
    """Each of `parts` on the links [B, bs, ut] of its mask. With `geometric`, other links go through their rays."""

    parts: tuple[PortFading, ...]
    masks: tuple[Tensor, ...]
    geometric: bool

    def _gains(self, rays: Rays, clock: Tensor | None, bs_ports: int, ut_ports: int) -> Tensor:
        gains = [part._gains(rays, clock, bs_ports, ut_ports) for part in self.parts]
        return _pick(gains, [mask[:, 0, 0] for mask in self.masks])

    def _response(self, grid: Any, start: float | Tensor, bs_ports: int, ut_ports: int) -> Tensor | None:
        stored = [part._response(grid, start, bs_ports, ut_ports) for part in self.parts]  # Each checks the grid.
        found = [response for response in stored if response is not None]
        if self.geometric or len(found) < len(stored):
            return None
        return _pick(found, [mask[:, 0, 0] for mask in self.masks])

    def _on_grid_only(self) -> bool:
        return any(part._on_grid_only() for part in self.parts)

    def _samples(self) -> Tensor | None:
        return torch.stack(self.masks).any(0)[:, 0, 0] if self.geometric else None


def _merge_drops(drops: list[Any], source: Tensor, numbers: list[int]) -> Drop:
    """Sample by sample, the drop whose entry in `numbers` is that of `source` [B]."""
    chosen = [source == number for number in numbers]
    if len({(drop.num_steps, drop.interval) for drop in drops}) > 1:
        raise ValueError("The samplers of a Mixture differ in Mobility. Give all the same num_steps and interval.")
    if len({len(drop.bands) for drop in drops}) > 1:
        raise ValueError("The samplers of a Mixture differ in their number of bands. Give them equally many.")
    alike = zip(*(drop.bands for drop in drops), strict=True)
    bands = tuple(_merge_drops(list(same), source, numbers) for same in alike)
    if (first := drops[0]).snapshots is not None:
        snapshots = _merge_drops(
            [drop._current() for drop in drops], source.repeat_interleave(first.num_steps), numbers
        )
        return Drop._along(snapshots, first.interval, first.times)._with(bands=bands)
    own: dict[str, Any] = {
        "source": source.view(-1, 1, 1).expand(first.shape),
        "ports": _merge_ports(drops, chosen),
        "bands": bands,
    }
    if any(drop.bs_index is not None for drop in drops):
        plain = torch.arange(drops[0].shape[1], device=chosen[0].device).view(-1, 1).expand(drops[0].shape)
        own["bs_index"] = _pick([plain if drop.bs_index is None else drop.bs_index for drop in drops], chosen)
    return _merge(drops, chosen, own)


def _merge(records: list[Any], chosen: list[Tensor], own: dict[str, Any]) -> Any:
    """Merge records of one class field by field, but for the fields given in `own`."""
    kind, fields = type(records[0]), dict(own)
    for name in records[0]._fields():
        if name in own:
            continue
        values = [getattr(record, name) for record in records]
        present = [value for value in values if value is not None]
        if not present or (len(present) < len(values) and kind is Topology and name in _SPENT):
            fields[name] = None
        elif len(present) < len(values) and name not in _NEUTRAL:
            raise ValueError(
                f"Only some samplers of this Mixture draw {kind.__name__}.{name}. Give its option to all or to none."
            )
        elif isinstance(present[0], Record):
            fields[name] = _merge(values, chosen, {})
        elif isinstance(present[0], Tensor):
            tensors = [_blank(r, name, present[0]) if v is None else v for r, v in zip(records, values, strict=True)]
            fields[name] = _merge_tensors(name, tensors, chosen, kind in (Rays, Clusters) or name == "wrap_offsets")
        elif any(value != values[0] for value in values):
            raise ValueError(f"The samplers of this Mixture differ in {name}: {values}. Give them the same.")
        else:
            fields[name] = values[0]
    return kind._build(fields)


def _blank(record: Record, name: str, like: Tensor) -> Tensor:
    """The field that `record` lacks, with no effect."""
    return like.new_full((), _NEUTRAL[name]).expand(
        record.magnitude.shape[: like.ndim] if isinstance(record, Rays) else like.shape
    )


def _merge_tensors(name: str, values: list[Any], chosen: list[Tensor], ragged: bool) -> Tensor:
    shape = [max(sizes) for sizes in zip(*(value.shape for value in values), strict=True)]
    if all(list(value.shape) == shape for value in values):
        return _pick(values, chosen)
    if not ragged:
        raise ValueError(f"The samplers of this Mixture draw {name} in shapes {[list(v.shape) for v in values]}.")
    # Per-ray tensors keep their components first in memory.
    lead = max(0, len(shape) - _RAY_AXIS - 1)
    front, back = tuple(range(lead)), tuple(range(-lead, 0))
    padded = []
    for value in values:
        missing = [want - size for want, size in zip(shape, value.shape, strict=True)]
        value = value.movedim(back, front)
        for axis, count in enumerate(missing[: _RAY_AXIS + 1], lead):
            if count:
                last = value.narrow(axis, -1, 1)
                last = torch.zeros_like(last) if name in _SILENCING else last
                value = torch.cat((value, last.expand(*value.shape[:axis], count, *value.shape[axis + 1 :])), axis)
        padded.append(value)
    return _pick(padded, chosen, lead).movedim(front, back)


def _merge_ports(drops: list[Drop], chosen: list[Tensor]) -> PortFading | None:
    parts: list[PortFading] = []
    masks: list[Tensor] = []
    geometric = False
    for drop, mask in zip(drops, chosen, strict=True):
        samples = None if drop.ports is None else drop.ports._samples()
        geometric |= drop.ports is None or samples is not None
        if drop.ports is None:
            continue
        mask = mask if samples is None else mask & samples
        for i, part in enumerate(parts):
            if _alike(part, drop.ports):  # These are then evaluated once.
                parts[i], masks[i] = _merge([part, drop.ports], [masks[i], mask], {}), masks[i] | mask
                break
        else:
            parts.append(drop.ports)
            masks.append(mask)
    if not parts:
        return None
    return MixedFading(tuple(parts), tuple(mask.view(-1, 1, 1).expand(drops[0].shape) for mask in masks), geometric)


def _alike(one: Record, other: Record) -> bool:
    """Whether two records differ in the values of their tensors only."""

    def outline(record: Record) -> list[Any]:
        return [value.shape if isinstance(value, Tensor) else value for value in record._fields().values()]

    return type(one) is type(other) and not isinstance(one, MixedFading) and outline(one) == outline(other)


def _pick(values: list[Tensor], chosen: list[Tensor], batch_axis: int = 0) -> Tensor:
    result = values[0]
    for value, mask in zip(values[1:], chosen[1:], strict=True):
        result = torch.where(mask.view(-1, *[1] * (value.ndim - batch_axis - 1)), value, result)
    return result

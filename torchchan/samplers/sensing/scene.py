"""Step 1 of clause 7.9.4: where the transmitters, targets and receivers are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..._core import checks
from ..._core.record import Record
from ...drops.topology import MAX_LINKS

_GROUPS = ("tx", "target", "rx")
_UNITS = {"position": "m", "velocity": "m/s", "orientation": "radians"}


class Group(NamedTuple):
    """The transmitters, the targets or the receivers of a scene. Each field is [B, n, 3]."""

    position: Tensor
    velocity: Tensor
    orientation: Tensor

    def part(self, start: int, count: int) -> "Group":
        """`count` of them from `start` on."""
        return Group(*(value.narrow(1, start, count) for value in self))

    @staticmethod
    def joined(groups: Sequence["Group"]) -> "Group":
        """The members of all, one group after the other."""
        return groups[0] if len(groups) == 1 else Group(*(torch.cat(parts, 1) for parts in zip(*groups, strict=True)))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Scene(Record):
    """A batch of B arrangements of transmitters, targets and receivers, for a `SensingSampler`.

    z is the height above ground. Velocities and orientations are zero by default, and broadcast, so one for all will
    do. Positions in float64, as lists become, stay so under a float32 sampler.

    Args:
        tx_position: `[B, tx, 3]` in m. Transmitters or receivers at one position are sectors of one site.
        target_position: the targets' centres `[B, target, 3]` in m, in the order of the sampler's `targets`; None if
            it has none.
        rx_position: `[B, rx, 3]` in m; None for a monostatic radar, of which each sample has one.
        tx_velocity, target_velocity, rx_velocity: in m/s.
        tx_orientation, target_orientation, rx_orientation: (bearing, downtilt, slant) in radians. A target with
            none faces +x.
        los: true or false forces the LOS state of every link, other than those of a monostatic background.
        validate: false skips the checks, which wait for the device, and takes the fields in their full shapes.

    Example:
        >>> scene = tc.Scene([[[0, 0, 25]]], [[[120, 0, 115]]], target_velocity=[-10, 0, 0])
        >>> labels = tc.SensingSampler(tc.UMaAV(3.5e9))(scene).targets
        >>> round(float(labels.range), 3), round(float(labels.velocity), 3)
        (150.0, -8.0)
    """

    tx_position: Tensor
    target_position: Tensor | None
    rx_position: Tensor | None
    tx_velocity: Tensor
    target_velocity: Tensor | None
    rx_velocity: Tensor | None
    tx_orientation: Tensor
    target_orientation: Tensor | None
    rx_orientation: Tensor | None
    los: bool | None

    def __init__(
        self,
        tx_position: Tensor,
        target_position: Tensor | None,
        rx_position: Tensor | None = None,
        *,
        tx_velocity: Tensor | None = None,
        target_velocity: Tensor | None = None,
        rx_velocity: Tensor | None = None,
        tx_orientation: Tensor | None = None,
        target_orientation: Tensor | None = None,
        rx_orientation: Tensor | None = None,
        los: bool | None = None,
        validate: bool = True,
    ) -> None:
        fields: dict[str, Any] = {
            "tx_position": tx_position,
            "target_position": target_position,
            "rx_position": rx_position,
            "tx_velocity": tx_velocity,
            "target_velocity": target_velocity,
            "rx_velocity": rx_velocity,
            "tx_orientation": tx_orientation,
            "target_orientation": target_orientation,
            "rx_orientation": rx_orientation,
            "los": los,
        }
        if validate:
            fields = _conform(fields)
            _check_places(fields)
        for name, value in fields.items():
            position = fields.get(f"{name.partition('_')[0]}_position")
            if value is None and position is not None:
                value = torch.zeros_like(position)
            object.__setattr__(self, name, value)

    @classmethod
    def _build(cls, fields: dict[str, Any]) -> "Scene":
        return cls(**fields, validate=False)

    def _group(self, name: str, dtype: torch.dtype) -> Group | None:
        """For a sampler that computes in `dtype`. Positions in float64 stay so, since only differences are cast."""
        position, velocity, orientation = (getattr(self, f"{name}_{field}") for field in Group._fields)
        if position is None:
            return None
        return Group(position.to(torch.promote_types(position.dtype, dtype)), velocity.to(dtype), orientation.to(dtype))


def scene_of(tx: Group, targets: Group | None, rx: Group | None, los: bool | None) -> Scene:
    """An unchecked scene of these groups."""
    fields: dict[str, Any] = {
        f"{name}_{field}": getattr(group, field, None)
        for name, group in zip(_GROUPS, (tx, targets, rx), strict=True)
        for field in Group._fields
    }
    return Scene(**fields, los=los, validate=False)


def _conform(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields on one device, in one precision and in their full shapes."""
    if fields["los"] is not None:
        checks.instance("los", fields["los"], bool, "True")
    positions = {
        group: checks.tensor(f"{group}_position", value, "m", ("B", group, 3))
        for group in _GROUPS
        if (value := fields[f"{group}_position"]) is not None or group == "tx"
    }
    batch = max(len(position) for position in positions.values())
    checks.size("The scene's links", (batch, *(position.shape[1] for position in positions.values())), MAX_LINKS)
    device = next((value.device for value in positions.values() if not value.is_cpu), "cpu")
    dtype = torch.float64 if any(value.dtype == torch.float64 for value in positions.values()) else torch.float32
    result = dict(fields)
    for group in _GROUPS:
        for field, unit in _UNITS.items():
            if (value := fields[name := f"{group}_{field}"]) is None:
                continue
            if group not in positions:
                raise ValueError(f"{name} is given without {group}_position. Pass both, or neither.")
            shape = [batch, positions[group].shape[1], 3]
            value = value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64)
            sizes = zip(value.shape[::-1], shape[::-1], strict=False)
            if value.ndim > 3 or value.shape[-1:] != (3,) or any(ours not in (1, wanted) for ours, wanted in sizes):
                raise ValueError(
                    f"{name} has shape {list(value.shape)}. Pass [B, {group}, 3], here {shape}, in {unit}."
                )
            result[name] = checks.tensor(name, value, unit, value.shape).to(device, dtype).expand(shape)
    return result


@torch.no_grad()
def _check_places(fields: dict[str, Any]) -> None:
    """Refuse values that have no meaning."""
    if not checks.has_values(fields["tx_position"]):
        return
    places = {name: value for name, value in fields.items() if name.endswith("position") and value is not None}
    for name, position in places.items():
        if (lowest := float(position[..., 2].min())) <= 0:
            raise ValueError(f"{name} has z = {lowest:g} m. z is the height above ground: pass more than 0.")
        if (orientation := fields[other := name.replace("position", "orientation")]) is not None:
            checks.radians(other, orientation[..., 1:])
            checks.radians(other, orientation[..., 0], turns=4)
    for one, other in (("tx", "target"), ("rx", "target"), ("tx", "rx")):
        here, there = places.get(f"{one}_position"), places.get(f"{other}_position")
        if here is None or there is None:
            continue
        if len(together := ((here[:, :, None] - there[:, None]).norm(dim=-1) < 1e-3).nonzero()):
            sample, first, second = together[0].tolist()
            fix = "For a monostatic radar, leave rx_position out." if other == "rx" else "Move them apart (unit: m)."
            raise ValueError(f"{other}_position[{sample}, {second}] is at {one}_position[{sample}, {first}]. {fix}")

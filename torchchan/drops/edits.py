"""What an edit to a drop does: it is carried along the track, or it is refused because no layer would apply it."""

import warnings
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from .._core import checks
from .._core.record import Record
from .interpolation import accumulated_phase, mean_doppler

if TYPE_CHECKING:
    from .drop import Drop

WHOLE_TRACK = ("snapshots", "interval", "track", "bands")
"""The fields of a moving drop that do not belong to its first snapshot."""
_FAINT = 1e-15

_DRAW_AGAIN = "Change the topology and draw again with sampler(topology)."
_LABELS = {
    "clusters": "Edit drop.rays, whose delay, angles and magnitude are applied; rays.cluster is each path's cluster.",
    "los": "Draw again with sampler(topology.replace(los=...)), or a layout's los=.",
    "los_vector": _DRAW_AGAIN,
    **dict.fromkeys(
        ("lsp.ds", "lsp.asd", "lsp.asa", "lsp.zsd", "lsp.zsa", "lsp.k_db"),
        "Edit drop.rays, or give the scenario overrides= and draw again.",
    ),
    **{
        f"topology.{name}": _DRAW_AGAIN
        for name in ("bs_position", "ut_position", "indoor", "los", "in_car", "indoor_distance", "commercial")
    },
    "targets": "Change the scene and draw again with sampler(scene).",
    "present": "Give the Trajectory NaN positions where a user is absent, and draw again.",
}
"""The fields that only describe how the rays were drawn, and what to do instead of editing each."""
_APPLIED = (
    "pathloss_db",
    "lsp.sf_db",
    "carrier_frequency",
    *(f"topology.{end}_{name}" for end in ("bs", "ut") for name in ("orientation", "velocity")),
)
_DOPPLER = ("rays.angles", "rays.scatterer_speed", "carrier_frequency", "topology.ut_velocity", "topology.bs_velocity")


def check_labels(old: "Drop", new: "Drop", changed: Collection[str]) -> None:
    """Refuse a change to labels alone, and warn of one that comes with a change that is applied."""
    if "rays" in changed or "ports" in changed or torch.compiler.is_compiling():
        return
    if old.rays.source_distance is not None:  # A spherical wave's direction is applied.
        changed = [name for name in changed if name != "los_vector"]
    if (label := next(_differing(old, new, _LABELS, changed), None)) is None:
        return
    message = (
        f"drop.{label} only describes how the rays were drawn, so changing it does not change the channel. "
        f"{_LABELS[label]} To change the label alone, pass rays=drop.rays as well."
    )
    if next(_differing(old, new, _APPLIED, changed), None) is None:
        raise ValueError(message)
    warnings.warn(message, stacklevel=3)


def _differing(old: "Drop", new: "Drop", paths: Collection[str], changed: Collection[str]) -> Iterator[str]:
    """Those of `paths` whose values differ by more than rounding."""
    for path in paths:
        if path.partition(".")[0] not in changed:
            continue
        one, other = _field(old, path), _field(new, path)
        if isinstance(one, Record) and isinstance(other, Record):
            if not all(map(_close, one._fields().values(), other._fields().values())):
                yield path
        elif not _close(one, other):
            yield path


def _field(drop: "Drop", path: str) -> Any:
    record, _, name = path.rpartition(".")
    return getattr(getattr(drop, record) if record else drop, name, None)


def _close(one: Any, other: Any) -> bool:
    if one is other or not all(isinstance(value, Tensor) and checks.has_values(value) for value in (one, other)):
        return True
    try:
        return torch.allclose(one.double(), other.to(one.device, torch.float64), rtol=1e-6, atol=0)
    except RuntimeError:  # The shapes differ, or `vmap` hides the values.
        return one.shape == other.shape


def carried(snapshots: "Drop", before: "Drop", after: "Drop", times: Tensor) -> "Drop":
    """The snapshots, each changed as the first was from `before` to `after`.

    Magnitudes change by the same factor and all other numbers by the same amount. Where that changes a Doppler shift,
    the phases follow.

    Args:
        times: of the snapshots, `[B, step]` in s.
    """
    edited = _carried(snapshots, before, after, times.shape[1], "drop")
    if all(_field(edited, path) is _field(snapshots, path) for path in _DOPPLER):
        return edited
    turn = accumulated_phase(mean_doppler(edited) - mean_doppler(snapshots), times, edited.rays.phase.dtype)
    return edited._with(rays=edited.rays._turned(turn))


def _carried(along: Any, old: Any, new: Any, steps: int, name: str) -> Any:
    if along is None and old is not None:  # The snapshots were stripped of it.
        return None
    if isinstance(new, Record) and isinstance(old, Record):
        fields = {
            field: _carried(value, getattr(old, field), getattr(new, field), steps, field)
            for field, value in along._fields().items()
            if field not in WHOLE_TRACK
        }
        if all(value is getattr(along, field) for field, value in fields.items()):
            return along
        return along._build(along._fields() | fields)
    if isinstance(new, Record):
        return new._map(lambda value: value.repeat_interleave(steps, 0))
    if not isinstance(new, Tensor):
        return new
    if not isinstance(old, Tensor):
        return new.repeat_interleave(steps, 0)
    if _is_unedited(old, new):
        return along
    if new.ndim > old.ndim or any(a not in (1, b) for a, b in zip(new.shape[::-1], old.shape[::-1], strict=False)):
        raise ValueError(
            f"{name} has shape {list(new.shape)} in place of {list(old.shape)}, so the change cannot be carried along "
            "the track. Edit every snapshot instead: drop.replace(snapshots=drop.snapshots.replace(...))."
        )
    along, old, new = along.unflatten(0, (-1, steps)), old[:, None], new.expand_as(old)[:, None]
    if not old.is_floating_point():
        return torch.where(new == old, along, new).flatten(0, 1)
    change = new - old
    if name != "magnitude":
        return (along + change).flatten(0, 1)
    # A ray that is silent at first, such as a LOS ray that comes later, takes the factor of its link as a whole.
    axes, silent = (-4, -3, -2, -1), old < _FAINT
    of_link = change.sum(axes, keepdim=True) / old.sum(axes, keepdim=True).clamp(min=_FAINT)
    growth = torch.where(silent, of_link, change / old.clamp(min=_FAINT))
    return along.addcmul(along, growth).addcmul(change, silent).flatten(0, 1)


def _is_unedited(old: Tensor, new: Tensor) -> bool:
    """Whether carrying the difference is sure to change nothing. Values are compared only where that costs no wait."""
    if old is new:
        return True
    if not (new.is_cpu and checks.has_values(new)) or (new.requires_grad and torch.is_grad_enabled()):
        return False
    try:
        return forward_ad.unpack_dual(new).tangent is None and torch.equal(old, new)
    except RuntimeError:  # `vmap` hides the values.
        return False

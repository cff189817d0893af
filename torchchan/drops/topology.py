"""Step 1: where the base stations and users are."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._core import checks
from .._core.record import Record

MAX_LINKS = 2**26
_NEAR = 2.0**15
"""Within this many metres of the origin, float32 holds a coordinate to 1 mm."""

# The axes and unit of each optional field.
_VALUES = {
    "bs_orientation": (("B", "bs", 3), "radians"),
    "ut_orientation": (("B", "ut", 3), "radians"),
    "ut_velocity": (("B", "ut", 3), "m/s"),
    "bs_velocity": (("B", "bs", 3), "m/s"),
    "indoor_distance": (("B", "ut"), "m"),
    "bs_power_dbm": (("B", "bs"), "dBm"),
}
_FLAGS = {
    "indoor": ("B", "ut"),
    "los": ("B", "bs", "ut"),
    "in_car": ("B", "ut"),
    "commercial": ("B", "ut"),
    "low_power": ("B", "bs"),
}


class Extent(NamedTuple):
    """The (lowest, highest) values in a topology or layout, to hold against a scenario's range of validity.

    `time_to_ground` is how soon, in s, the first antenna that descends would reach z = 0. `farthest` is the largest
    coordinate in m. `nlos_distance` covers the links that are not forced to be LOS, and `o2i_distance` those of indoor
    users; each is None if there is no such link. `forced_nlos` says whether any link is forced to be NLOS.
    """

    distance: tuple[float, float]
    ut_height: tuple[float, float]
    bs_height: tuple[float, float]
    speed: tuple[float, float]
    time_to_ground: float = math.inf
    farthest: float = 0.0
    distance_3d: tuple[float, float] | None = None
    nlos_distance: tuple[float, float] | None = None
    o2i_distance: tuple[float, float] | None = None
    indoor_distance: tuple[float, float] | None = None
    forced_nlos: bool = False


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Topology(Record):
    """Base stations (BS) and users (UT) in a batch of B independent networks. z is the height above ground.

    Optional fields broadcast, so `los=True` or one orientation for all will do. BSs at the same position are
    sectors of one site. Pass map coordinates as float64: a float32 sampler keeps positions in that precision.

    Args:
        bs_position: `[B, bs, 3]` in m.
        ut_position: `[B, ut, 3]` in m.
        bs_orientation: (bearing, downtilt, slant) `[B, bs, 3]` in radians; zero by default.
        ut_orientation: likewise, `[B, ut, 3]`.
        ut_velocity: `[B, ut, 3]` in m/s; zero by default.
        indoor: `[B, ut]`, whether a user of an outdoor scenario is in a building; false by default.
        los: `[B, bs, ut]`, the LOS state of the outdoor part of each link; drawn by default.
        in_car: `[B, ut]`, whether an outdoor user is in a car.
        indoor_distance: `[B, ut]` in m from the wall; drawn by default.
        commercial: `[B, ut]`, whether an indoor SMa user is in a commercial building rather than a home.
        bs_velocity: `[B, bs, 3]` in m/s, for dual mobility (clause 7.6.10).
        bs_power_dbm: `[B, bs]`, transmit powers by which attachment weighs the links.
        low_power: `[B, bs]`, the BSs that a `HetNet` scenario treats as low-power nodes.
        wrap_offsets: `[B, image, 3]` in m, the shifts of the network's copies for wrap-around, zero among them.
        wrap_by: "geographical" takes each site's nearest copy, and "radio" its strongest.
        validate: false skips the checks, which wait for the device, and takes the fields in their full shapes.

    Example:
        >>> bs, users = torch.tensor([[[0.0, 0.0, 25.0]]]), torch.tensor([[[120.0, 30.0, 1.5], [80.0, -9.0, 1.5]]])
        >>> drop = tc.ChannelSampler(tc.UMa(3.5e9))(tc.Topology(bs, users, los=True))
        >>> drop.shape, drop.los.tolist()
        ((1, 1, 2), [[[True, True]]])
    """

    bs_position: Tensor
    ut_position: Tensor
    bs_orientation: Tensor
    ut_orientation: Tensor
    ut_velocity: Tensor
    indoor: Tensor
    los: Tensor | None
    in_car: Tensor | None
    indoor_distance: Tensor | None
    commercial: Tensor | None
    bs_velocity: Tensor | None
    bs_power_dbm: Tensor | None
    low_power: Tensor | None
    wrap_offsets: Tensor | None
    wrap_by: str

    def __init__(
        self,
        bs_position: Tensor,
        ut_position: Tensor,
        bs_orientation: Tensor | None = None,
        ut_orientation: Tensor | None = None,
        ut_velocity: Tensor | None = None,
        indoor: Tensor | bool | None = None,
        los: Tensor | bool | None = None,
        *,
        in_car: Tensor | bool | None = None,
        indoor_distance: Tensor | float | None = None,
        commercial: Tensor | bool | None = None,
        bs_velocity: Tensor | None = None,
        bs_power_dbm: Tensor | float | None = None,
        low_power: Tensor | bool | None = None,
        wrap_offsets: Tensor | None = None,
        wrap_by: str = "geographical",
        validate: bool = True,
    ) -> None:
        fields: dict[str, Any] = {
            "bs_position": bs_position,
            "ut_position": ut_position,
            "bs_orientation": bs_orientation,
            "ut_orientation": ut_orientation,
            "ut_velocity": ut_velocity,
            "indoor": indoor,
            "los": los,
            "in_car": in_car,
            "indoor_distance": indoor_distance,
            "commercial": commercial,
            "bs_velocity": bs_velocity,
            "bs_power_dbm": bs_power_dbm,
            "low_power": low_power,
            "wrap_offsets": wrap_offsets,
            "wrap_by": wrap_by,
        }
        if validate:
            fields = _conform(fields)
        for name, like in (
            ("bs_orientation", "bs_position"),
            ("ut_orientation", "ut_position"),
            ("ut_velocity", "ut_position"),
        ):
            if fields[name] is None:
                fields[name] = torch.zeros_like(fields[like])
        if fields["indoor"] is None:
            fields["indoor"] = fields["ut_position"].new_zeros(fields["ut_position"].shape[:2], dtype=torch.bool)
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        object.__setattr__(
            self, "_extent", _measure(self) if validate and checks.has_values(self.ut_position) else None
        )

    @classmethod
    def _build(cls, fields: dict[str, Any]) -> "Topology":
        return cls(**fields, validate=False)

    def replace(self, **changes: Any) -> "Topology":
        """A copy with the `changes`, which are arguments of the constructor.

        The two ends of a monostatic radar's drop are at one place, and may stay there.
        """
        fields = self._fields() | changes
        if "validate" in changes or "bs_position" in changes or "ut_position" in changes or not self._is_monostatic():
            return type(self)(**fields)
        changed = self._build(_conform(fields))
        _measure(changed, apart=False)
        return changed

    def _is_monostatic(self) -> bool:
        bs, ut = self.bs_position, self.ut_position
        return extent_of(self) is None and checks.has_values(ut) and bs.shape == ut.shape and torch.equal(bs, ut)

    def to(self, *args: Any, **kwargs: Any) -> "Topology":
        """A copy on another device or in another precision, as for a tensor."""
        moved, extent = super().to(*args, **kwargs), extent_of(self)
        object.__setattr__(moved, "_extent", extent)
        if extent is not None and moved.ut_position.dtype != self.ut_position.dtype:
            _check_precision(moved, extent)
        return moved

    def _in_precision(self, dtype: torch.dtype) -> "Topology":
        """For a sampler that computes in `dtype`. Positions in float64 stay so, since only differences are cast."""
        fields = self._fields()
        loose = {
            name: value.to(dtype)
            for name, value in fields.items()
            if isinstance(value, Tensor)
            and value.is_floating_point()
            and value.dtype != dtype
            and not (name.endswith("position") and value.dtype == torch.float64)
        }
        return self._build(fields | loose) if loose else self

    @property
    def shape(self) -> tuple[int, int, int]:
        """(B, bs, ut)."""
        return self.ut_position.shape[0], self.bs_position.shape[1], self.ut_position.shape[1]


def extent_of(topology: Topology) -> Extent | None:
    """What was measured when the topology was checked; None if it was not."""
    return getattr(topology, "_extent", None)


def _conform(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields on one device, in one precision and in their full shapes."""
    bs = checks.tensor("bs_position", fields["bs_position"], "m", ("B", "bs", 3))
    ut = checks.tensor("ut_position", fields["ut_position"], "m", ("B", "ut", 3))
    if len(bs) != len(ut) and 1 not in (len(bs), len(ut)):
        raise ValueError(
            f"bs_position has shape {list(bs.shape)} and ut_position {list(ut.shape)}. Give both the same batch size."
        )
    sizes = {"B": max(len(bs), len(ut)), "bs": bs.shape[1], "ut": ut.shape[1], 3: 3}
    checks.size("The topology's links", (sizes["B"], sizes["bs"], sizes["ut"]), MAX_LINKS)
    dtype = torch.float64 if torch.float64 in (bs.dtype, ut.dtype) else torch.float32

    def spread(name: str, value: Tensor, axes: tuple[Any, ...]) -> Tensor:
        shape = [sizes[axis] for axis in axes]
        fits = value.ndim <= len(shape) and all(
            a in (1, b) for a, b in zip(value.shape[::-1], shape[::-1], strict=False)
        )
        if not fits or (axes[-1] == 3 and value.shape[-1:] != (3,)):
            raise ValueError(f"{name} has shape {list(value.shape)}. Pass [{', '.join(map(str, axes))}], here {shape}.")
        return value.to(ut.device).expand(shape)

    result = fields | {
        "bs_position": spread("bs_position", bs.to(dtype), ("B", "bs", 3)),
        "ut_position": spread("ut_position", ut.to(dtype), ("B", "ut", 3)),
        "wrap_by": checks.choice("wrap_by", fields["wrap_by"], ("geographical", "radio")),
    }
    for name, (axes, unit) in _VALUES.items():
        if (value := fields[name]) is not None:
            value = value if isinstance(value, Tensor) else torch.tensor(value, dtype=dtype, device=ut.device)
            result[name] = spread(name, checks.tensor(name, value, unit, value.shape).to(dtype), axes)
    for name, axes in _FLAGS.items():
        if (value := fields[name]) is not None:
            value = torch.as_tensor(value, device=ut.device)
            if value.dtype != torch.bool:
                raise TypeError(f"{name} has dtype {value.dtype}. Pass booleans.")
            result[name] = spread(name, value, axes)
    if fields["wrap_offsets"] is not None:
        offsets = checks.tensor("wrap_offsets", fields["wrap_offsets"], "m", ("B", "image", 3))
        sizes["image"] = offsets.shape[1]
        result["wrap_offsets"] = spread("wrap_offsets", offsets.to(dtype), ("B", "image", 3))
    return result


@torch.no_grad()
def _measure(topology: Topology, apart: bool = True) -> Extent:
    """Refuse values that have no meaning, and return the range of the rest. With `apart`, a link needs a length."""

    def span(values: Tensor) -> tuple[float, float]:
        return float(values.min()), float(values.max())

    def span_where(values: Tensor | None, chosen: Tensor) -> tuple[float, float] | None:
        return span(values[chosen.expand_as(values)]) if values is not None and chosen.any() else None

    offset = topology.ut_position[:, None] - topology.bs_position[:, :, None]
    d2d, los = offset[..., :2].norm(dim=-1), topology.los
    if apart and len(together := (offset.norm(dim=-1) < 1e-3).nonzero()):
        sample, bs, ut = together[0].tolist()
        raise ValueError(f"ut_position[{sample}, {ut}] is at bs_position[{sample}, {bs}]. Move them apart (unit: m).")
    moving = [(topology.ut_position, topology.ut_velocity)]
    if topology.bs_velocity is not None:
        moving.append((topology.bs_position, topology.bs_velocity))
    extent = Extent(
        distance=span(d2d),
        ut_height=span(topology.ut_position[..., 2]),
        bs_height=span(topology.bs_position[..., 2]),
        speed=span(torch.cat([velocity.norm(dim=-1) for _, velocity in moving], 1)),
        time_to_ground=min(
            span(position[..., 2] / (-velocity[..., 2]).clamp(min=1e-12))[0] for position, velocity in moving
        ),
        farthest=span(torch.cat((topology.bs_position, topology.ut_position), 1).abs())[1],
        distance_3d=span(offset.norm(dim=-1)),
        nlos_distance=span(d2d) if los is None else span_where(d2d, ~los),
        o2i_distance=span_where(d2d, topology.indoor[:, None]),
        indoor_distance=span_where(topology.indoor_distance, topology.indoor),
        forced_nlos=los is not None and not los.all(),
    )
    _check_precision(topology, extent)
    for name, (lowest, _) in (("ut_position", extent.ut_height), ("bs_position", extent.bs_height)):
        if lowest <= 0:
            raise ValueError(f"{name} has z = {lowest:g} m. z is the antenna's height above ground: pass more than 0.")
    for name in ("bs_orientation", "ut_orientation"):
        checks.radians(name, getattr(topology, name)[..., 1:])
        checks.radians(name, getattr(topology, name)[..., 0], turns=4)  # Bearings add up.
    if topology.indoor_distance is not None and span(topology.indoor_distance)[0] < 0:
        raise ValueError("indoor_distance is negative. Pass the distance from the wall in m.")
    return extent


def _check_precision(topology: Topology, extent: Extent) -> None:
    if topology.ut_position.dtype == torch.float32 and extent.farthest > _NEAR:
        warnings.warn(
            f"A position has the coordinate {extent.farthest:.0f} m, where float32 has steps of "
            f"{2.0 ** (math.floor(math.log2(extent.farthest)) - 23):.2g} m. Make the positions float64 from the start "
            "and leave them so, even for a float32 sampler, or subtract a local origin.",
            stacklevel=3,
        )

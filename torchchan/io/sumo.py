"""Floating-car data from the traffic simulator SUMO."""

import math
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from ..drops.topology import Topology
from ..drops.trajectory import Trajectory
from ._text import FilePath, Tag, existing_file, fault, number, shown, xml_tags

MAX_SUMO_BYTES = 2**35
MAX_TRACK_POINTS = 2**26
_MOVERS = ("vehicle", "person", "container")
# The attributes that are read, and the value of one that may be missing.
_COLUMNS = {"x": None, "y": None, "z": 0.0, "angle": 90.0, "slope": 0.0, "speed": 0.0}


class _Records(NamedTuple):
    """What a file says. Each of `rows` is a step's number, a user's number and then `_COLUMNS`."""

    times: np.ndarray
    ids: list[str]
    rows: np.ndarray


def sumo_ids(path: FilePath, *, start: float | None = None, stop: float | None = None) -> list[str]:
    """The ids of the vehicles and persons in SUMO's floating-car data, in the order of `read_sumo`'s users.

    Args:
        path: as for `read_sumo`.
        start: as for `read_sumo`.
        stop: as for `read_sumo`.
    """
    return _read(existing_file(path, MAX_SUMO_BYTES), None, start, stop).ids


def read_sumo(
    path: FilePath,
    bs_position: Sequence[Sequence[float]] | Tensor,
    *,
    bs_orientation: Sequence[Sequence[float]] | Tensor | None = None,
    height: float = 1.5,
    ids: Sequence[str] | None = None,
    start: float | None = None,
    stop: float | None = None,
    interval: float | None = None,
) -> Trajectory:
    """Read SUMO's floating-car data (`--fcd-output`) as a trajectory with one sample.

    Each vehicle or person is a user, whose array faces the way it is heading. While it is not on the road, its
    position is NaN and its channel zero. Positions are float64, in the network's own coordinates.

    Args:
        path: the XML file, which may be gzipped, of at most 32 GiB.
        bs_position: `[bs, 3]` in m, in the same coordinates.
        bs_orientation: (bearing, downtilt, slant) `[bs, 3]` in radians. By default the BSs face +x, which is east.
        height: of the antennas in m above the road, whose own z is 0 unless the file has one.
        ids: the users to read, in this order. By default all, in the order in which they appear (see `sumo_ids`).
        start: the first time to read, in s on SUMO's clock.
        stop: the last time to read. The file is read no further.
        interval: resample the tracks at this step in s, along straight lines. By default the file's times are kept.

    Returns:
        A trajectory with positions `[1, step, ut, 3]`, for a sampler with `tc.Mobility`.

    Raises:
        FileFormatError: if the file is damaged, or has longitudes and latitudes in place of metres.

    Example:
        >>> from pathlib import Path
        >>> step = '<timestep time="{0}"><vehicle id="bus" x="{1}" y="0"/></timestep>'
        >>> _ = Path("fcd.xml").write_text(f"<fcd-export>{step.format(0, 50)}{step.format(1, 58)}</fcd-export>")
        >>> tc.io.read_sumo("fcd.xml", [[0, 0, 10]], interval=0.5).ut_position[0, :, 0].tolist()
        [[50.0, 0.0, 1.5], [54.0, 0.0, 1.5], [58.0, 0.0, 1.5]]
    """
    path = existing_file(path, MAX_SUMO_BYTES)
    stations = checks.tensor("bs_position", bs_position, "m", ("bs", 3)).double()
    turns = (
        None if bs_orientation is None else checks.tensor("bs_orientation", bs_orientation, "radians", stations.shape)
    )
    height = checks.number("height", height, "m", 1e-3, 1e4)
    interval = None if interval is None else checks.number("interval", interval, "s", 1e-6, 1e6)
    times, names, rows = _read(path, ids, start, stop)
    if len(times) < 2 or not names:
        raise fault(path, f"{len(times)} time steps with {len(names)} users are chosen. A track needs two and one.")
    wanted = len(times) if interval is None else math.floor((times[-1] - times[0]) / interval + 1e-6) + 1
    if (points := max(len(times), wanted) * len(names)) > MAX_TRACK_POINTS:
        raise fault(path, f"{points:,} positions are past the limit of {MAX_TRACK_POINTS:,}. Pass ids, start or stop.")
    if wanted < 2:
        raise ValueError(f"interval={interval:g} is longer than the {times[-1] - times[0]:g} s of the tracks.")

    tracks = np.full((len(times), len(names), len(_COLUMNS)), np.nan)
    tracks[rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64)] = rows[:, 2:]
    _refuse_degrees(path, times, tracks)
    tracks[..., 2] += height
    # SUMO's angle runs clockwise from north and its slope upwards. A bearing runs anticlockwise from east.
    tracks[..., 3:] = np.radians(tracks[..., 3:] * [-1, -1, 0] + [90, 0, 0])
    if interval is not None:
        times, tracks = _resampled(times, tracks, times[0] + interval * np.arange(wanted))
    tracks[..., 3] = _wrapped(tracks[..., 3])
    present = np.isfinite(tracks[..., 0])
    if not present.any(0).all():
        name = names[int(present.any(0).argmin())]
        raise ValueError(f"With interval={interval}, {name!r} is never on the road. Pass a shorter one, or ids.")
    first = torch.from_numpy(tracks[present.argmax(0), np.arange(len(names))])[None]
    values = torch.from_numpy(tracks)[None]
    topology = Topology(stations[None], first[..., :3], turns, first[..., 3:])
    return Trajectory(topology, values[..., :3], values[..., 3:], times=torch.from_numpy(times))


def _read(path: Path, ids: Sequence[str] | None, start: float | None, stop: float | None) -> _Records:
    start = -math.inf if start is None else checks.number("start", start, "s")
    stop = math.inf if stop is None else checks.number("stop", stop, "s")
    users = {} if ids is None else {name: place for place, name in enumerate(checks.instances("ids", ids, str, "'0'"))}
    if ids is not None and len(users) < len(ids):
        raise ValueError("ids names a user twice. Name each once.")
    times: list[float] = []
    rows, seen, in_step, latest = array("d"), set[str](), set[str](), -math.inf
    for tag in xml_tags(path, MAX_SUMO_BYTES, "fcd-export"):
        step = tag if tag.name == "timestep" else tag.parents[1] if len(tag.parents) > 1 else None
        if step is None or step.name != "timestep":
            continue
        if (time := _time(path, step)) > stop:
            break
        if tag is step:
            if time <= latest:
                raise fault(path, f"the time {time:g} s does not follow {latest:g} s.", tag.line)
            times += [time] if time >= start else []
            in_step, latest = set(), time
        elif tag.name in _MOVERS and time >= start:
            if (name := tag.attributes.get("id")) is None or name in in_step:
                raise fault(path, f"this <{tag.name}> has no id, or that of another in its time step.", tag.line)
            if ids is None or name in users:
                in_step.add(name)
                seen.add(name)
                rows.extend((len(times), users.setdefault(name, len(users)), *_values(path, tag)))
                if len(rows) > MAX_TRACK_POINTS * (2 + len(_COLUMNS)):
                    cause = f"the positions pass the limit of {MAX_TRACK_POINTS:,}. Pass ids, start or stop."
                    raise fault(path, cause, tag.line)
    if missing := [name for name in users if name not in seen]:
        raise fault(path, f"ids names {missing[0]!r}, which is not on the road at these times. sumo_ids lists who is.")
    return _Records(np.array(times), list(users), np.array(rows).reshape(-1, 2 + len(_COLUMNS)))


def _time(path: Path, step: Tag) -> float:
    """In s, also from the form day:hour:minute:second."""
    text = step.attributes.get("time", "")
    parts = text.split(":")[::-1]
    time = sum(number(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
    if len(parts) > 4 or not abs(time) < 1e12:
        raise fault(path, f"the time {shown(text)} is not a number of seconds.", step.line)
    return time


def _values(path: Path, tag: Tag) -> list[float]:
    values = []
    for name, default in _COLUMNS.items():
        text = tag.attributes.get(name)
        if (value := default if text is None else number(text)) is None:
            raise fault(path, f"this <{tag.name}> has no {name}. Add it to --fcd-output.attributes.", tag.line)
        if not abs(value) < 1e9:
            raise fault(path, f"{name}={shown(text or '')} is not a finite number within 1e9.", tag.line)
        values.append(value)
    return values


def _refuse_degrees(path: Path, times: np.ndarray, tracks: np.ndarray) -> None:
    """Refuse positions that barely change for the speeds that the file states."""
    moved = np.linalg.norm(np.diff(tracks[..., :2], axis=0), axis=-1)
    driven = (tracks[1:, :, 5] + tracks[:-1, :, 5]) / 2 * np.diff(times)[:, None]
    if np.nansum(moved) < 1e-3 * np.nansum(driven) and np.nanmax(abs(tracks[..., :2])) <= 180:
        raise fault(path, "x and y are longitudes and latitudes. Run SUMO without --fcd-output.geo, to get metres.")


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + math.pi) % (2 * math.pi) - math.pi


def _resampled(times: np.ndarray, tracks: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tracks at the `wanted` times. A user is present between two steps if it is at both."""
    place = np.interp(wanted, times, np.arange(len(times))).round(9)
    before, after = tracks[np.floor(place).astype(np.int64)], tracks[np.ceil(place).astype(np.int64)]
    change = after - before
    change[..., 3] = _wrapped(change[..., 3])
    return wanted, before + change * (place % 1)[:, None, None]

"""Scenario folders of DeepMIMO version 4."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._core import checks
from ..samplers.paths import CARRIERS, PathSampler, pieces
from ._arrays import ArrayFile, check_fits
from ._text import FilePath, chunks, existing_file, fault
from ._tracing import site_topology

_POWER_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(?:npz|npy|mat)")
_ANGLES = ("aod_az", "aoa_az", "aod_el", "aoa_el")
"""In degrees. What DeepMIMO calls an elevation is the zenith angle."""
_MAX_PARAMS_BYTES = 2**28
_BYTES_PER_PATH = 28


class _Link:
    """The files of one transmitter and one set of receivers."""

    def __init__(self, files: dict[str, Path], power: Path) -> None:
        self.files, self.power = files, power
        self.shape = self._open("power")[2]
        if len(self.shape) != 2 or not self.shape[0]:
            raise fault(power, f"it has shape {list(self.shape)}, where [user, path] is expected.")

    def path(self, name: str) -> Path | None:
        stem = name + self.power.stem.lower().removeprefix("power")
        return next((self.files[stem + end] for end in (".mat", ".npz", ".npy") if stem + end in self.files), None)

    def _open(self, name: str) -> tuple[ArrayFile, str, tuple[int, ...]]:
        if (path := self.path(name)) is None:
            raise fault(self.power, f"the file with the {name} of these paths is missing from the folder.")
        file = ArrayFile(path)
        key = file.find(name if name in file.entries else None)
        return file, key, file.entries[key].shape

    def read(self, name: str, shape: tuple[int, ...], users: Any = slice(None)) -> np.ndarray:
        """The matrix `name`, which must have `shape`, for the chosen users."""
        file, key, found = self._open(name)
        if [size for size in found if size != 1] != [size for size in shape if size != 1]:
            raise fault(file.path, f"it has shape {list(found)}, where {list(shape)} is expected.")
        values = file.read(key).reshape(shape)[users]
        if values.dtype.kind == "c":
            raise fault(file.path, "it holds complex numbers, where real ones are expected.")
        return values


def read_deepmimo(
    folder: FilePath,
    *,
    bs: int | Sequence[int] | None = None,
    rx_set: int | None = None,
    users: slice | Sequence[int] | None = None,
    max_paths: int | None = None,
    bs_orientation: Sequence[float] | torch.Tensor | None = None,
    ut_velocity: Sequence[float] | torch.Tensor | None = None,
    normalize_delays: bool = False,
) -> PathSampler:
    """Read a scenario of DeepMIMO version 4 as a sampler with one channel for each user.

    The paths have angles and no antennas, so they serve any array and `tc.HybridSampler`. DeepMIMO stores one
    polarisation, so each path keeps the polarisation with which it was sent. A user without paths has a zero channel.

    Args:
        folder: the one with `params.json`, or the folder of one scene within a dynamic scenario.
        bs: which transmitters to read, counted from 0 in the order of their files' names. By default all.
        rx_set: the number of the set of receivers, as in `power_t000_tx000_r001`. It is needed if there are several.
        users: a slice or the numbers of the users to read. By default all.
        max_paths: keep only the first paths of each user, which DeepMIMO sorts by power. By default all are kept.
        bs_orientation: (bearing, downtilt, slant) in radians, `[3]` or `[bs, 3]`. By default the BSs face +x.
        ut_velocity: in m/s, `[3]` or `[user, 3]`, from which each path's Doppler shift follows. The files hold none.
        normalize_delays: let each link's first path arrive at time 0. Otherwise delays are the true times of flight.

    Returns:
        A sampler whose drops have the shape `[B, bs, 1]`.

    Raises:
        FileFormatError: if a file is missing, damaged or does not fit the others.

    Example:
        >>> import json, numpy as np
        >>> from pathlib import Path
        >>> Path("site").mkdir()
        >>> _ = Path("site/params.json").write_text(json.dumps({"rt_params": {"frequency": 28e9}, "txrx_sets": {}}))
        >>> path = dict(power=-90, phase=0, delay=1e-7, aod_az=0, aoa_az=180, aod_el=90, aoa_el=90, inter=0)
        >>> for name, value in {**path, "tx_pos": (0, 0, 2), "rx_pos": (30, 0, 2)}.items():
        ...     np.save(f"site/{name}_t000_tx000_r001.npy", np.array(value, float, ndmin=2))
        >>> drop = tc.io.read_deepmimo("site").drop()
        >>> round(float(drop.pathloss_db)), bool(drop.los)
        (90, True)
    """
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder} is not a folder. Pass the unzipped scenario's folder, with params.json.")
    files = {path.name.lower(): path for path in folder.iterdir()}
    carrier, user_sets = _parameters(folder, files)
    links = [_Link(files, power) for power in _chosen_files(folder, files, user_sets, bs, rx_set)]
    total = links[0].shape[0]
    chosen = _chosen_users(users, total)
    limit = 2**31 if max_paths is None else checks.count("max_paths", max_paths)
    count = len(range(total)[chosen]) if isinstance(chosen, slice) else len(chosen)
    shape = (count, len(links), 1, max(1, min(limit, max(link.shape[1] for link in links))))
    check_fits(folder, f"{count:,} users of {len(links)} BSs", count * len(links) * shape[3] * _BYTES_PER_PATH)

    gains, delays = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    angles, los = np.zeros((*shape, 4), np.float32), np.zeros(shape[:2], bool)
    for place, link in enumerate(links):
        if link.shape[0] != total:
            raise fault(link.power, f"it has {link.shape[0]:,} users, and {links[0].power.name} has {total:,}.")
        own = (slice(None), place, 0, slice(min(limit, link.shape[1])))
        los[:, place] = _fill(link, chosen, gains[own], delays[own], angles[own], normalize_delays)

    fields = {
        name: _vectors(name, value, unit, size)
        for name, value, unit, size in (
            ("bs_orientation", bs_orientation, "radians", len(links)),
            ("ut_velocity", ut_velocity, "m/s", count),
        )
        if value is not None
    }
    places = (
        np.concatenate([link.read("tx_pos", (1, 3)) for link in links]),
        links[0].read("rx_pos", (total, 3), chosen),
    )
    if not all(np.isfinite(place).all() for place in places):
        raise fault(folder, "a position in its tx_pos or rx_pos files is NaN or infinite.")
    topology = site_topology(*places, los, **fields)
    paths = [torch.from_numpy(part) for part in (gains, delays, angles)]
    try:
        return PathSampler(paths[0], paths[1], carrier, angles=paths[2], topology=topology, copy=False)
    except ValueError as error:
        raise fault(folder, str(error)) from None


def _fill(
    link: _Link, users: Any, gains: np.ndarray, delays: np.ndarray, angles: np.ndarray, normalize_delays: bool
) -> np.ndarray:
    """Write one BS's paths into the arrays, with one file in memory at a time. Returns which users have LOS."""
    index = (users, slice(gains.shape[1]))

    def fill(name: str, target: np.ndarray) -> None:
        values = link.read(name, link.shape, index)
        np.copyto(target, values, casting="unsafe", where=used)
        if not np.isfinite(target).all():
            user, path = np.argwhere(~np.isfinite(target))[0]
            raise fault(link.path(name) or link.power, f"path {path} of user {user} has a power, but no finite {name}.")

    gains.real = link.read("power", link.shape, index)  # The gains hold decibels and degrees at first.
    used = gains.real > -np.inf  # NaN pads the rows.
    fill("phase", gains.imag)
    fill("delay", delays)
    for axis, name in enumerate(_ANGLES):
        fill(name, angles[..., axis])
    for part in pieces(gains):
        level, phase = gains[part].real.astype(float), np.radians(gains[part].imag, dtype=float)
        gains[part] = 10 ** (np.where(used[part], level, -np.inf) / 20) * np.exp(1j * phase)
        angles[part] = np.radians(angles[part], dtype=float)
        if normalize_delays:
            first = delays[part].min(1, keepdims=True, initial=1, where=used[part])
            delays[part] -= first * used[part]
    return np.asarray(((link.read("inter", link.shape, index) == 0) & used).any(1))  # 0 stands for no interaction.


def _parameters(folder: Path, files: dict[str, Path]) -> tuple[float, set[int]]:
    """The carrier in Hz, and the sets of points that only receive."""
    path = files.get("params.json", folder.resolve().parent / "params.json")
    if not path.exists():
        older = " This looks like version 3 or older: download it with DeepMIMO 4." * any(
            "params.mat" in n for n in files
        )
        raise fault(folder, f"the folder has no params.json.{older}")
    try:
        params = json.loads("".join(chunks(existing_file(path, _MAX_PARAMS_BYTES), _MAX_PARAMS_BYTES)))
    except json.JSONDecodeError as error:
        raise fault(path, f"this is not valid JSON, or it is cut short ({error.msg}).", error.lineno) from None
    except RecursionError:
        raise fault(path, "it is nested too deeply.") from None
    try:
        carrier = checks.number("frequency", params["rt_params"]["frequency"], "Hz", *CARRIERS)
        return carrier, {int(item["id"]) for item in params["txrx_sets"].values() if not item["is_tx"]}
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise fault(path, f"it needs txrx_sets, and rt_params with a frequency in Hz ({error}).") from None


def _chosen_files(
    folder: Path, files: dict[str, Path], user_sets: set[int], bs: int | Sequence[int] | None, rx_set: int | None
) -> list[Path]:
    """The power file of each BS to read."""
    found = {tuple(map(int, match.groups())): files[name] for name in files if (match := _POWER_FILE.fullmatch(name))}
    if not found:
        scenes = sorted(name for name, path in files.items() if path.is_dir())
        hint = f" Pass the folder of one scene, such as {files[scenes[0]]}." if scenes else ""
        raise fault(folder, f"the folder has no file with a name like power_t000_tx000_r001.npz.{hint}")
    sets = {key[2] for key in found}
    options = [number for number in sets if number == rx_set] if rx_set is not None else list(sets & user_sets or sets)
    if len(options) != 1:
        raise fault(folder, f"its sets of receivers are {sorted(sets)}. Pass one of them as rx_set.")
    powers = [found[key] for key in sorted(found) if key[2] == options[0]]
    wanted = range(len(powers)) if bs is None else np.atleast_1d(bs).tolist()
    if not wanted:
        raise ValueError("bs is empty. Pass the number of at least one transmitter.")
    return [powers[checks.count("bs", number, 0, len(powers) - 1)] for number in wanted]


def _chosen_users(users: slice | Sequence[int] | None, total: int) -> slice | np.ndarray:
    if users is None:
        return slice(None)
    try:
        numbers = np.arange(total)[users if isinstance(users, slice) else np.atleast_1d(users)]
    except (IndexError, TypeError) as error:
        raise ValueError(f"users must be a slice or numbers below {total:,}: {error}.") from None
    if numbers.ndim != 1 or not len(numbers):
        raise ValueError(f"users must choose at least one of the {total:,} users, in a slice or a flat list.")
    return numbers


def _vectors(name: str, value: Any, unit: str, count: int) -> np.ndarray:
    vectors = checks.tensor(name, value, unit, (3,) if np.ndim(value) < 2 else (count, 3))
    if unit == "radians":
        checks.radians(name, vectors)
    return np.asarray(vectors.numpy(force=True), float).copy()

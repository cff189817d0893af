"""Paths from Sionna RT. Only the public attributes of its objects are read, so it is never imported."""

import math
from typing import Any

import numpy as np
import torch

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT, unit_vector
from ..antennas.panel import PanelArray
from ..drops.topology import Topology
from ..samplers.paths import PathSampler, pieces
from ._tracing import site_topology

# Directions (zenith, azimuth) in radians, in which a traced pattern is probed for being isotropic.
_PROBES = ([0.3, 0.9, 1.57, 1.6, 2.2, 2.9], [2.8, -1.1, 0.0, 1.4, -2.5, 0.6])


def from_sionna_rt(
    paths: Any, scene: Any, *, bs: str = "tx", keep_antennas: bool | None = None, normalize_delays: bool = False
) -> PathSampler:
    """Turn the result of Sionna RT's `PathSolver` into a sampler with one channel for each user.

    Trace with one isotropic element at each end, best with `polarization="VH"`. The paths are then free of antennas
    and keep their angles, so they serve any array and `tc.HybridSampler`. With `"V"` the horizontal polarisation is
    unknown, and a path keeps its polarisation. Any other traced antennas stay in the gains, with Sionna's port order.

    Args:
        paths: a `sionna.rt.Paths`.
        scene: the `sionna.rt.Scene` as it was traced. It gives the carrier, positions, orientations and velocities.
        bs: whether the BSs are the scene's transmitters, `"tx"`, or its receivers, `"rx"`.
        keep_antennas: true keeps the traced antennas in the gains in any case. False refuses paths from which they
            cannot be taken out. With them, only the numbers of ports of the layer's arrays matter.
        normalize_delays: let each link's first path arrive at time 0, as `paths.cfr` does by default. Otherwise
            delays are the true times of flight.

    Returns:
        A sampler whose drops have the shape `[B, bs, 1]`. With `power="absolute"`, a layer's response is that of
        `paths.cfr` with the same `normalize_delays`.
    """
    if not all(hasattr(paths, name) for name in ("cir", "doppler", "theta_t", "tx_array")):
        raise TypeError(f"paths must be what sionna.rt.PathSolver returns, not {type(paths).__name__}.")
    if not all(hasattr(scene, name) for name in ("frequency", "transmitters", "receivers")):
        raise TypeError(f"scene must be the sionna.rt.Scene that was traced, not {type(scene).__name__}.")
    ends = {"bs": "t", "ut": "r"} if checks.choice("bs", bs, ("tx", "rx")) == "tx" else {"bs": "r", "ut": "t"}
    carrier = float(np.array(scene.frequency).item())
    devices = {"t": _devices(scene.transmitters), "r": _devices(scene.receivers)}
    _check_scene(paths, devices)
    fields = {f"{end}_{name}": value for end, side in ends.items() for name, value in devices[side].items()}

    def arranged(values: Any) -> np.ndarray:
        """From Sionna's axes to `[ut, bs, 1, path, bs port, ut port]`. What all ports share has one of each."""
        array = np.asarray(values)
        array = array[:, None, :, None] if array.ndim == 3 else array
        array = array if array.shape[-1] else np.zeros((*array.shape[:-1], 1), array.dtype)
        return array.transpose((0, 2, 4, 3, 1) if ends["bs"] == "t" else (2, 0, 4, 1, 3))[:, :, None]

    gains, delays = paths.cir(normalize_delays=normalize_delays, out_type="numpy")
    valid = arranged(paths.valid).astype(bool)
    gains, delays, doppler = (np.where(valid, arranged(part), 0) for part in (gains[..., 0], delays, paths.doppler))
    direct = valid & arranged(~np.asarray(paths.interactions).any(0))
    topology = site_topology(los=direct.any((2, 3, 4, 5)), **fields)

    arrays = {end: getattr(paths, f"{side}x_array") for end, side in ends.items()}
    obstacle = _why_antennas_stay(paths, arrays, fields) if not keep_antennas else "keep_antennas=True"
    if obstacle and keep_antennas is False:
        raise ValueError(
            f"The traced antennas cannot be taken out of these paths: {obstacle}. At both ends, trace with "
            "PlanarArray(num_rows=1, num_cols=1, pattern='iso', polarization='VH')."
        )
    if obstacle:
        if not paths.synthetic_array:
            gains, delays, doppler = _one_path_per_port_pair(gains, delays, doppler)
        delays, doppler = delays[..., 0, 0], doppler[..., 0, 0]
        return PathSampler(gains, delays, carrier, doppler=doppler, topology=topology, copy=False)  # type: ignore[arg-type]

    names = [f"{angle}_{ends[end]}" for angle in ("phi", "theta") for end in ends]
    stacked = np.stack([np.where(valid, arranged(getattr(paths, name)), 0)[..., 0, 0] for name in names], -1)
    arrays_of_paths = gains, delays[..., 0, 0], doppler[..., 0, 0], stacked
    return _without_antennas(*map(torch.from_numpy, arrays_of_paths), valid=valid, carrier=carrier, topology=topology)


def _without_antennas(*paths: torch.Tensor, valid: np.ndarray, carrier: float, topology: Topology) -> PathSampler:
    """The sampler for paths that were traced with one isotropic element, or one such pair, at each end."""
    gains, delays, doppler, angles = paths
    for part in pieces(angles):
        at_bs, at_ut = ((angles[part, ..., 2 + end].double(), angles[part, ..., end].double()) for end in (0, 1))
        turns = topology.bs_orientation[part, :, None, None], topology.ut_orientation[part, None, :, None]
        if gains.shape[-1] == 2:
            gains[part] = _polarization_matrix(gains[part], (*at_bs, turns[0]), (*at_ut, turns[1]))
        # The layer adds the shift from the ends' motion. What remains is that of moving objects.
        assert topology.bs_velocity is not None
        speeds = topology.bs_velocity[part, :, None, None], topology.ut_velocity[part, None, :, None]
        closing = sum(
            (unit_vector(*at).movedim(0, -1) * v).sum(-1) for at, v in zip((at_bs, at_ut), speeds, strict=True)
        )
        doppler[part] -= closing * (carrier / SPEED_OF_LIGHT) * torch.from_numpy(valid[part].any((-2, -1)))
    gains = gains if gains.shape[-1] == 2 else gains[..., 0, 0]
    return PathSampler(gains, delays, carrier, angles=angles, doppler=doppler, topology=topology, copy=False)


def _devices(devices: Any) -> dict[str, np.ndarray]:
    """Positions, orientations and velocities, each `[device, 3]`."""
    return {
        name: np.array([np.array(getattr(device, name), float).reshape(3) for device in devices.values()]).reshape(
            -1, 3
        )
        for name in ("position", "orientation", "velocity")
    }


def _check_scene(paths: Any, devices: dict[str, dict[str, np.ndarray]]) -> None:
    for side, count, traced in (("t", paths.num_tx, paths.sources), ("r", paths.num_rx, paths.targets)):
        now = devices[side]["position"]
        if len(now) != count or (paths.synthetic_array and not np.allclose(np.array(traced).T, now, 1e-6, 1e-3)):
            raise ValueError(
                f"The scene's {'transmitters' if side == 't' else 'receivers'} are not those of the paths. "
                "Convert the paths before you add, remove or move any."
            )


def _why_antennas_stay(paths: Any, arrays: dict[str, Any], fields: dict[str, np.ndarray]) -> str:
    """Why the paths cannot be freed of their antennas; empty if they can."""
    if any(array.array_size > 1 or np.array(array.normalized_positions).any() for array in arrays.values()):
        return "they have several elements, or one off the centre"
    if arrays["bs"].num_ant != arrays["ut"].num_ant:
        return "the ends differ in polarisation"
    floats = type(paths.tau.array)
    for array in arrays.values():
        for pattern, wanted in zip(array.antenna_pattern.patterns, np.eye(2), strict=False):
            for component, value in zip(pattern(*map(floats, _PROBES)), wanted, strict=True):
                if not np.allclose(np.array(component.real) + 1j * np.array(component.imag), value, atol=1e-5):
                    return "they are not isotropic with the polarisation 'V' or 'VH'"
    tilted = any(abs(fields[f"{end}_orientation"][:, 1:]).max() > 1e-6 for end in arrays)
    return "they are tilted and have one polarisation" if tilted and arrays["bs"].num_ant == 1 else ""


def _polarization_matrix(
    gains: torch.Tensor, at_bs: tuple[torch.Tensor, ...], at_ut: tuple[torch.Tensor, ...]
) -> torch.Tensor:
    """From `[..., bs port, ut port]` between turned pairs of isotropic elements to the matrix of (7.5-28)."""
    pair = PanelArray(polarization="vh").double()
    return pair(*at_ut).mT @ gains.mT.to(torch.complex128) @ pair(*at_bs)  # Each pair's fields are orthonormal.


def _one_path_per_port_pair(*parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Without a synthetic array every pair of ports has delays of its own, so its paths become separate ones."""
    gains, delays, doppler = parts
    links, ports = gains.shape[:3], gains.shape[-2:]
    checks.size("Without synthetic_array=True the gains", (*gains.shape, *ports), checks.MAX_RAYS)
    alone = np.eye(math.prod(ports), dtype=np.float32).reshape(*ports, *ports)
    spread = (gains[..., None, None] * alone).reshape(*links, -1, *ports)
    return spread, delays.reshape(*links, -1, 1, 1), doppler.reshape(*links, -1, 1, 1)

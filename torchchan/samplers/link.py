"""What the link-level samplers share: drops without a scenario, and the scaling of clauses 7.7.3 and 7.7.6."""

import math
import re
from collections.abc import Collection, Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from .._core.editable import Editable, rule
from ..drops.drop import NO_LOS_K_DB, Clusters, Drop, LargeScale, PortFading, Rays
from ..drops.topology import MAX_LINKS, Topology
from ..layouts.base import WALKING, Range, speeds
from .base import Sampler

NOMINAL_BS = (0.0, 0.0, 10.0)
NOMINAL_UT = (100.0, 0.0, 10.0)
"""Where a link without a geometry is said to be. Nothing depends on it."""
FACING_BS = (math.pi, 0.0, 0.0)


def model_name(model: object, family: str, options: Collection[str]) -> str:
    """The profile that "C", "cdl-c" or "TDLC300" names."""
    if isinstance(model, str):
        model = re.sub(rf"^\s*{family}[-_ ]?", "", model, flags=re.IGNORECASE)
    return checks.choice("model", model, options)


def rms_spread(delay: np.ndarray, power: np.ndarray) -> float:
    """The RMS delay spread of paths whose powers sum to one."""
    return math.sqrt(power @ (delay - power @ delay) ** 2)


def reach(delay: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The delay [...] within which 99% of the power of paths [..., path] arrives."""
    order = delay.argsort(-1)
    total = np.take_along_axis(power, order, -1).cumsum(-1)
    place = (total >= 0.99 * total[..., -1:]).argmax(-1)
    return np.take_along_axis(np.take_along_axis(delay, order, -1), place[..., None], -1)[..., 0]


def horizontal(azimuth: Tensor) -> Tensor:
    """Unit vectors [..., 3] in the horizontal plane."""
    return torch.stack((azimuth.cos(), azimuth.sin(), torch.zeros_like(azimuth)), -1)


def lone_links(
    topology: Topology,
    carrier: Tensor,
    los: Tensor,
    pathloss_db: Tensor,
    lsp: LargeScale,
    clusters: Clusters,
    rays: Rays,
    ports: PortFading | None,
) -> Drop:
    """A drop in which every link stands alone."""
    return Drop(
        topology=topology,
        carrier_frequency=carrier.expand(len(los)),
        los=los,
        pathloss_db=pathloss_db,
        lsp=lsp,
        los_vector=topology.ut_position[:, None] - topology.bs_position[:, :, None],
        bs_index=None,
        clusters=clusters,
        rays=rays,
        ports=ports,
    )


class DelayLine(Sampler, Editable):
    """A fixed power-delay profile between one BS and `num_ut` independent users. A LOS path is path 0."""

    _fixed: ClassVar[tuple[str, ...]] = ("model", "carrier_frequency", "k_db", "los")
    _rules: ClassVar = {
        "delay_spread": rule(checks.interval, "s", 0, 1e-4, scale="e-9"),
        "speed": speeds,
        "num_ut": rule(checks.count, 1, MAX_LINKS),
    }
    _ds_factor = 1.0
    """The profile's RMS delay spread in units of `delay_spread`."""
    delay_spread: tuple[float, float]
    speed: tuple[float, float]
    _carrier: Tensor
    _places: Tensor
    _delay: Tensor
    _cluster: Tensor
    _cluster_power: Tensor
    _labels: Tensor

    def __init__(
        self,
        delays: Sequence[float],
        powers_db: Sequence[float],
        los: bool,
        carrier_frequency: float,
        delay_spread: Range,
        speed: Range = WALKING,
        k_db: float | None = None,
        num_ut: int = 1,
    ) -> None:
        super().__init__()
        self.los = los
        self.carrier_frequency = checks.carrier(carrier_frequency)
        self.delay_spread = delay_spread  # type: ignore[assignment]
        self.speed = speed  # type: ignore[assignment]
        self.num_ut = num_ut
        delay, power = np.array(delays, float), 10 ** (np.array(powers_db) / 10)
        if k_db is not None:
            if not los:
                raise ValueError("k_db scales a LOS path, and this profile has none. Use model 'D' or 'E'.")
            power[1:] *= power[0] / power[1:].sum() / 10 ** (checks.number("k_db", k_db, "dB", -50, 50) / 10)  # 7.7.6-1
            delay /= rms_spread(delay, power / power.sum())
        self._power = power = power / power.sum()
        self.k_db = 10 * math.log10(power[0] / power[1:].sum()) if los else NO_LOS_K_DB  # (7.7.6-2)
        self._reach, self._last_delay = float(reach(delay, power)), float(delay.max())
        self._constant("_carrier", self.carrier_frequency, exact=True)
        self._constant("_places", [NOMINAL_BS, NOMINAL_UT])
        self._constant("_delay", delay)
        self._constant("_cluster", (np.arange(len(delay)) - los).clip(0))
        self._constant("_cluster_power", power[los:] / power[los:].sum())

    @property
    def channel_length(self) -> float:
        """The delay in s within which 99% of the power arrives, at the largest delay spread."""
        return self._reach * self.delay_spread[1]

    @property
    def _longest_delay(self) -> float:
        return self._last_delay * self.delay_spread[1]

    def _ray_amplitudes(self, num_rays: int) -> np.ndarray:
        """[path, ray]. The LOS path has one ray."""
        share = np.full((len(self._power), num_rays), 1 / num_rays)
        if self.los:
            share[0] = np.eye(num_rays)[0]
        return np.sqrt(share * self._power[:, None])

    def _label(self, angle_spreads: Sequence[float] | np.ndarray) -> None:
        """Set what every drop reports: (ASD, ASA, ZSD, ZSA) in radians, the K-factor, and no loss."""
        self._constant("_labels", [*angle_spreads, self.k_db, 0.0])

    def _links(self, batch: int, num_rays: int) -> tuple[int, int, int]:
        shape = (checks.count("batch_size", batch), 1, self.num_ut)
        checks.size("The drop's rays", (*shape, len(self._power), num_rays), checks.MAX_RAYS)
        return shape

    def _topology(
        self,
        direction: Tensor,
        unit: Tensor,
        bs_orientation: Tensor | None = None,
        ut_orientation: Tensor | None = None,
    ) -> Topology:
        """Users who move along `direction` [B, 1, ut, 3] at the speeds that `unit` [B, 1, ut] picks."""
        velocity = (random.between(self.speed, unit)[..., None] * direction)[:, 0]
        return Topology(
            self._places[0].expand(len(unit), 1, 3),
            self._places[1].expand_as(velocity),
            None if bs_orientation is None else bs_orientation.to(self.dtype).expand(len(unit), 1, 3),
            None if ut_orientation is None else ut_orientation.to(self.dtype).expand_as(velocity),
            velocity,
            validate=False,
        )

    def _drop(
        self,
        topology: Topology,
        unit: Tensor,
        centres: Tensor,
        angles: Tensor,
        magnitude: Tensor,
        phase: Tensor,
        ports: PortFading | None = None,
    ) -> Drop:
        """The drop with the delay spreads that `unit` [B, 1, ut] picks.

        `centres` [4, ..., path], `angles` [4, ..., path, ray], `magnitude` and `phase` [2, 2, ..., path, ray] have
        their components first, and broadcast over the links.
        """
        shape = unit.shape
        ds = random.between(self.delay_spread, unit)
        delay = ds[..., None] * self._delay  # (7.7-1)
        asd, asa, zsd, zsa, k_db, zero = self._labels.view(-1, 1, 1, 1).expand(-1, *shape).unbind()
        first = int(self.los)
        clusters = Clusters(
            delay=delay[..., first:],
            power=self._cluster_power.expand(*shape, -1),
            angles=centres[..., first:].movedim(0, -1).expand(*shape, -1, -1),
        )
        rays = Rays(
            delay=delay,
            cluster=self._cluster.expand(*shape, -1),
            angles=angles.movedim(0, -1),
            magnitude=magnitude.movedim((0, 1), (-2, -1)).expand(*shape, -1, -1, -1, -1),
            phase=phase.movedim((0, 1), (-2, -1)).expand(*shape, -1, -1, -1, -1),
        )
        lsp = LargeScale(ds=ds * self._ds_factor, asd=asd, asa=asa, zsd=zsd, zsa=zsa, k_db=k_db, sf_db=zero)
        los = torch.full_like(ds, self.los, dtype=torch.bool)
        return lone_links(topology, self._carrier, los, zero, lsp, clusters, rays, ports)

    def extra_repr(self) -> str:
        return f"{self.carrier_frequency / 1e9:g} GHz, delay_spread={self.delay_spread}, speed={self.speed}"

"""The map-based hybrid model of TR 38.901 clause 8."""

import math
import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import functional
from .._core import checks
from .._core.geometry import unit_vector
from ..drops.drop import NO_LOS_K_DB, Clusters, Drop
from ..functional import AZIMUTH_SCALING, NUM_RAYS, ZENITH_SCALING
from ..options import variables
from ..options.blockage import BlockageA, BlockageB
from ..options.context import DropContext
from ..options.propagation import OXYGEN_DB_PER_KM, OXYGEN_FROM_GHZ
from ..options.randomness import RandomVariable
from ..scenarios.base import Scenario
from . import hybrid_steps as steps
from .base import Sampler
from .paths import Index, PathSampler, spreads, total_and_loss
from .pipeline import Pipeline
from .rays import _ORDERS

_DIRECT = math.cos(math.radians(1))
"""A path within this angle of the line between its ends, at both of them, is the direct one."""
_OFF_CARRIER = 0.01
_TAIL = 10
"""How many times later than in a typical channel the last random cluster may come."""
_LISTED_COUNTS = max(*AZIMUTH_SCALING, *ZENITH_SCALING)


class HybridSampler(Sampler):
    """Adds the TR's random clusters and rays to traced paths: the map-based hybrid model of TR 38.901 clause 8.

    Each call draws among the traced channels, and draws everything random anew, so one site gives endless data. The
    traced paths set each link's LOS state, level and main directions. Every path but the LOS ray becomes a cluster of
    20 rays. Delays stay on the paths' clock. A link without paths has a zero channel.

    Step 7 takes its scaling factors from Tables 7.5-2 and 7.5-4 at the number of traced and remaining random
    clusters. Between two listed numbers they are interpolated linearly, and beyond the ends the nearest entry holds.

    Args:
        paths: with angles and a topology, as from `tc.io.read_deepmimo` or `tc.io.from_sionna_rt`. Where the topology
            has no `los`, a link is LOS if its first path lies along the line between its ends.
        scenario: whose tables give the random part, at the paths' carrier. Its path loss is not used.
        num_clusters: L'_RC, the number of random clusters before any is removed. By default that of Table 7.5-6.
        p0: sets how close in delay to a traced path a random cluster is removed in step 5. 0 removes none.
        wideband: the TR's rays for several frequency bins (K_B > 1), each with a delay and a power of its own. It is
            meant for a bandwidth above c over the array's aperture. Give the layer `tc.BeamSquint` with it.
        blockage: a `tc.BlockageA` or `tc.BlockageB`, for blockers that the traced map lacks.

    Example:
        >>> site = tc.Topology(torch.tensor([[[0.0, 0, 10]]]), torch.tensor([[[60.0, 0, 1.5]]]), los=False)
        >>> angles = [[[0.3, 2.8, 1.7, 1.4], [-0.5, -2.6, 1.7, 1.5]]]
        >>> paths = tc.PathSampler([[1e-5, 4e-6]], [[220e-9, 310e-9]], 3.5e9, angles=angles, topology=site)
        >>> tc.HybridSampler(paths, tc.UMi(3.5e9))(8).rays.power.shape  # 2 traced and 19 random clusters
        torch.Size([8, 1, 1, 21, 20])
    """

    _fixed = ("paths", "scenario")
    _nlos_scaling: Tensor
    _within_cluster = RandomVariable("uniform", "ray", count=5)

    def __init__(
        self,
        paths: PathSampler,
        scenario: Scenario,
        *,
        num_clusters: int | None = None,
        p0: float = 0.2,
        wideband: bool = False,
        blockage: BlockageA | BlockageB | None = None,
    ) -> None:
        super().__init__()
        self.paths = checks.instance("paths", paths, PathSampler, "tc.io.read_deepmimo(folder)")
        self.scenario = checks.instance("scenario", scenario, Scenario, "tc.UMi(3.5e9)")
        self.num_clusters, self.p0, self.wideband, self.blockage = num_clusters, p0, wideband, blockage
        if paths.angles is None or not paths._is_placed:
            raise ValueError(
                "paths needs angles, gains without antennas, and a topology with the positions of both ends. "
                "In Sionna RT, trace with one isotropic element at each end."
            )
        self._derive()
        self._check_heights()
        counts = np.arange(_LISTED_COUNTS + 1)
        tables = (sorted(table.items()) for table in (AZIMUTH_SCALING, ZENITH_SCALING))
        self._constant("_nlos_scaling", np.stack([np.interp(counts, *np.transpose(table)) for table in tables], -1))
        self._align()

    def __setattr__(self, name: str, value: object) -> None:
        if name == "num_clusters" and value is not None:
            value = checks.count(name, value, 1, 1000)
        elif name == "p0":
            value = checks.number(name, value, "", 0, 0.999)
        elif name == "wideband":
            value = checks.instance(name, value, bool, "True")
        elif name == "blockage" and value is not None:
            if not isinstance(value, (BlockageA, BlockageB)):
                raise TypeError(f"blockage must be a tc.BlockageA or a tc.BlockageB, not {type(value).__name__}.")
            value.check(self.scenario, [value])
        super().__setattr__(name, value)

    @torch.compiler.disable
    def _derive(self) -> None:
        """Check the scenario and make its tables, at first and after it was edited."""
        carrier = self.paths.carrier_frequency
        if self.scenario.spec == "36.873":
            raise ValueError("TR 36.873 has no hybrid model. Pass a scenario with another spec.")
        if abs(self.scenario.carrier_frequency - carrier) > _OFF_CARRIER * carrier:
            raise ValueError(
                f"scenario is at {self.scenario.carrier_frequency:g} Hz, and the paths were traced at {carrier:g} Hz. "
                "Give the scenario the paths' carrier."
            )
        gigahertz = OXYGEN_FROM_GHZ + np.arange(len(OXYGEN_DB_PER_KM))
        self._oxygen_db_per_km = float(np.interp(carrier / 1e9, gigahertz, OXYGEN_DB_PER_KM))
        with torch.inference_mode(False):  # A later call may need the tables for a backward pass.
            self._pipeline = Pipeline(self.scenario, None, []).to(self.device, self.dtype)

    def _check_heights(self) -> None:
        heights = self.paths._ut_position.detach()[..., 2]
        highest = self.scenario._validity.get("ut_height", (0, math.inf))[1]
        if checks.has_values(heights) and not 0 < (typical := float(heights.median())) <= highest:
            warnings.warn(
                f"The users' z is typically {typical:g} m. The scenario takes it for the height above ground, which it "
                f"covers up to {highest:g} m, and sets the random clusters' zenith spread by it. Shift the positions.",
                checks.ValidityWarning,
                stacklevel=3,
            )

    @property
    def num_channels(self) -> int:
        """The number of traced channels."""
        return self.paths.num_channels

    @property
    def channel_length(self) -> float:
        return max(self.paths.channel_length, math.log(100) * self._pipeline.tables[0].median_ds)

    @property
    def _longest_delay(self) -> float:
        return self.paths._longest_delay + _TAIL * self.channel_length

    def forward(self, batch: int, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` of the traced channels at random, each with fresh clusters and rays, from `generator`."""
        return self._drop(self.paths._random_index(batch, generator), generator)

    def drop(self, index: Index | None = None, *, generator: torch.Generator | None = None) -> Drop:
        """The chosen traced channels, each with fresh clusters and rays.

        Args:
            index: as for `PathSampler.drop`. By default all channels, in order.
            generator: the global one by default.
        """
        return self._drop(self.paths._chosen_index(index), generator)

    def _drop(self, index: Tensor, generator: torch.Generator | None) -> Drop:
        if self._pipeline.is_stale():
            self._derive()
        slots = self.paths.delays.shape[-1] + (self.num_clusters or self._pipeline.tables[0].num_clusters)
        checks.size("The drop's rays", (index.shape[0], *self.paths._links[1:], slots, NUM_RAYS), checks.MAX_RAYS)
        given = self.paths._drop(index)
        traced = steps.traced_clusters(given, polarized=self.paths.gains.ndim > self.paths.delays.ndim)
        found = traced.clusters
        context = self._large_scale(given, found, generator)
        draws = self._draws(context, found.power.shape[-1])

        delays, unscaled, remain = steps.random_delays(found, context, draws, self.p0)
        powers = torch.cat((found.power, steps.random_powers(found, unscaled, remain, context, draws)), -1)
        count = ((found.power > 0).sum(-1) + remain.sum(-1)).clamp(max=_LISTED_COUNTS)
        angles = steps.random_angles(found, powers, torch.embedding(self._nlos_scaling, count), context, draws)

        # Step 8
        powers = powers * functional.strong_clusters(powers)
        total, loss_db = total_and_loss(powers.sum(-1))
        clusters = Clusters(
            delay=traced.first_arrival + torch.cat((found.delay, delays), -1) * (powers > 0),
            power=powers / total[..., None],
            angles=torch.cat((found.angles, angles.movedim(0, -1)), -2),
        )
        rays, ray_delay = steps.rays_of_clusters(clusters, traced, self._oxygen_db_per_km, context, draws)

        direct, rest = clusters.power.detach()[..., 0], clusters.power.detach()[..., 1:].sum(-1)
        k_db = (10 * (direct / rest).log10()).masked_fill(~context.state.has_los_ray | (direct == 0), NO_LOS_K_DB)
        drop = given._with(
            los=context.state.links.los,
            pathloss_db=given.pathloss_db + loss_db.masked_fill(found.power[..., 0] == 0, 0),
            lsp=spreads(clusters.detach()).replace(k_db=k_db.clamp(NO_LOS_K_DB, -NO_LOS_K_DB)),
            clusters=clusters,
            rays=rays,
        )
        if self.blockage is not None:
            rays = steps.blocked(drop, self.blockage, context)
        return drop._with(rays=steps.one_path_per_ray(rays, ray_delay) if self.wideband else rays)

    def _large_scale(self, given: Drop, found: Clusters, generator: torch.Generator | None) -> DropContext:
        """Step 4, in the LOS state that the tracer found."""
        topology = given.topology
        if topology.los is None:
            line = torch.nn.functional.normalize(given.los_vector, dim=-1).movedim(-1, 0)
            leaving, arriving = unit_vector(found.zod, found.aod)[..., 0], unit_vector(found.zoa, found.aoa)[..., 0]
            los = ((leaving * line).sum(0) > _DIRECT) & ((arriving * line).sum(0) < -_DIRECT)
            topology = topology.replace(los=los & (found.power[..., 0] > 0), validate=False)
        context = self._pipeline._with_links(self._pipeline._start(topology, generator))
        return context.replace(table=context.tables.small_scale(context.state.row))

    def _draws(self, context: DropContext, num_traced: int) -> steps.Draws:
        """The draws of steps 5 to 12. The sectors of a site share all but the phases."""
        used = context.table.used > 0
        if self.num_clusters is not None:
            used = used.new_ones(*used.shape[:-1], self.num_clusters)
        num_random, links = used.shape[-1], context.link_index
        count = num_traced + num_random

        def draw(variable: RandomVariable, *shape: int) -> Tensor:
            return context.random.draw(variable, links, shape)

        def offsets() -> dict[str, Any]:
            if self.wideband:
                chance = draw(self._within_cluster, count, NUM_RAYS)
                return {"offsets": 4 * chance[:4] - 2, "ray_delay": 2 * chance[4]}
            order = (draw(variables.COUPLING, count) * _ORDERS).long()
            return {"offsets": torch.embedding(self._pipeline.ray_tables.couplings, order), "ray_delay": None}

        return steps.Draws(
            used=used,
            delay=draw(variables.DELAY, num_random + 1),
            shadowing=draw(variables.SHADOWING, count),
            sign=draw(variables.ANGLE_SIGN, num_random).sign(),
            jitter=draw(variables.ANGLE_JITTER, num_random),
            **offsets(),
            xpr=draw(variables.XPR, count, NUM_RAYS),
            phase=draw(variables.PHASE, count, NUM_RAYS),
        )

    def extra_repr(self) -> str:
        return f"num_clusters={self.num_clusters}, p0={self.p0:g}, wideband={self.wideband}"

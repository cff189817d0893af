"""Large bandwidth and large arrays, clause 7.6.2."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from .._core.geometry import SPEED_OF_LIGHT
from ..drops.drop import Drop
from ..drops.trajectory import Trajectory
from ..scenarios.base import LinkGeometry, Scenario
from . import variables
from .base import DropSize, Option
from .context import DropContext, RayOffsets, rays_of
from .randomness import RandomVariable


class BeamSquint(Option):
    """Clause 7.6.2.1, an option of the layer: arrays see each subcarrier at its own wavelength.

    Port weights stay those of the carrier, so beams squint. The cost grows with rays x subcarriers.

    Example:
        >>> sampler, grid = tc.ChannelSampler(tc.UMi(30e9)), tc.OFDMGrid(8, 200e6, 1)
        >>> layer = tc.ChannelLayer(sampler, grid, tc.PanelArray(1, 16), options=[tc.BeamSquint()])
        >>> layer.response(sampler(2)).shape
        torch.Size([2, 1, 16, 1, 1, 1, 8])
    """

    def check(self, scenario: Scenario, options: Sequence[Option]) -> None:
        raise ValueError("BeamSquint is an option of the layer. Pass it as ChannelLayer(..., options=[...]).")


class LargeBandwidth(Option):
    """Clause 7.6.2.2: each ray has its own delay, power and offset angles, and so is a path of its own.

    Args:
        num_rays: per cluster. `LargeBandwidth.for_array` works it out.

    Example:
        >>> drop = tc.ChannelSampler(tc.UMi(30e9), options=[tc.LargeBandwidth(num_rays=10)])(2)
        >>> drop.rays.power.shape  # The LOS ray, and 10 paths for each of 19 clusters
        torch.Size([2, 1, 1, 191, 1])
    """

    stage = "resolution"
    since = "38.900"
    _rules: ClassVar = {"num_rays": rule(checks.count, 1, 1000)}
    _offsets = RandomVariable("uniform", "ray", count=5, held=True, name="spokes")

    def __init__(self, num_rays: int = 20) -> None:
        super().__init__()
        self.num_rays = num_rays

    @classmethod
    def for_array(
        cls, scenario: Scenario, bandwidth: float, width: float, height: float, max_rays: int = 200
    ) -> "LargeBandwidth":
        """With the number of rays (7.6-8) that resolves the widest cluster of any state.

        Args:
            scenario: the one in which it will be used.
            bandwidth: in Hz.
            width: the BS array's, in m.
            height: likewise.
            max_rays: the TR's M_max.
        """
        bandwidth = checks.number("bandwidth", bandwidth, "Hz", 1e3, 1e10, scale="e6")
        per_degree = math.pi / 180 * scenario.carrier_frequency / SPEED_OF_LIGHT
        across, up = (
            checks.number(name, size, "m", 0, 100) * per_degree for name, size in (("width", width), ("height", height))
        )
        site = scenario.deployment
        near, bs, ut = torch.tensor([site.min_distance, site.bs_height, site.ut_height], dtype=torch.float64)
        most = 20
        for state, column in scenario.table.items():
            link = LinkGeometry(near, near, near, bs, ut, torch.tensor("o2i" in state), near * 0, torch.tensor(False))
            shift, _ = scenario.zenith_departure(link, torch.tensor("nlos" not in state))
            cluster_zsd = 3 / 8 * 10 ** (column["lg_zsd_mean"] + float(shift))
            spreads = (column["cluster_ds_ns"] * 1e-9 * bandwidth, column["cluster_asd_deg"] * across, cluster_zsd * up)
            most = max(most, math.prod(max(1, math.ceil(4 * 0.5 * spread)) for spread in spreads))
        return cls(min(most, checks.count("max_rays", max_rays, 1, 1000)))

    def drop_size(self, size: DropSize, trajectory: Trajectory | None) -> DropSize:
        return size._replace(rays=self.num_rays)

    def draw_rays(self, context: DropContext, proceed: Callable[[DropContext], RayOffsets]) -> RayOffsets:
        random, index, count = context.random, context.link_index, context.cluster_draw.clusters.power.shape[-1]
        tail = (count, self.num_rays)
        cluster = torch.arange(-1, count, device=self.device).clamp(min=0).expand(*index.shape, -1)
        number = context.cluster_draw.unsorted(cluster)
        chance = rays_of(random.draw(self._offsets, index, tail), number)
        offsets, delay = chance[:4] * 4 - 2, chance[4] * 2  # (7.6-5), and delays in units of c_DS
        delay = delay - delay.amin(-1, keepdim=True)
        spreads = context.cluster_spreads.rad2deg().clamp(min=1e-6)[..., None]
        log_power = -delay - math.sqrt(2) * (offsets.abs() / spreads).sum(0)  # (7.6-6)
        amplitude = (log_power.log_softmax(-1) / 2).exp()

        def scattered(values: Tensor, direct: Tensor | float) -> Tensor:
            return torch.cat((torch.zeros_like(values[..., :1, :]) + direct, values[..., 1:, :]), -2)

        return RayOffsets(
            cluster=cluster,
            delay=torch.zeros_like(delay[..., 0]),
            amplitude=scattered(amplitude, torch.arange(self.num_rays, device=self.device) == 0),
            angles=scattered(offsets, 0.0),
            xpr=rays_of(random.draw(variables.XPR, index, tail), number),
            phase=rays_of(random.draw(variables.PHASE, index, tail), number),
            ray_delay=scattered(delay, 0.0) * context.table.c_ds[..., None],
        )

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        """Give each ray a path. The LOS ray stays path 0, and a reflected ray stays last."""
        assert context.ray_offsets.ray_delay is not None
        last = context.ray_offsets.cluster.shape[-1]

        def spread(values: Tensor, per_ray: bool) -> Tensor:
            if not per_ray:
                values = values.unsqueeze(4).expand(*values.shape[:4], self.num_rays, *values.shape[4:])
            flat = torch.cat(
                (values[:, :, :, :1, 0], values[:, :, :, 1:last].flatten(3, 4), values[:, :, :, last:, 0]), 3
            )
            return flat.unsqueeze(4) if per_ray else flat

        per_ray = ("angles", "magnitude", "phase", "scatterer_speed")
        fields = {
            name: spread(value, name in per_ray)
            for name, value in drop.rays._fields().items()
            if isinstance(value, Tensor)
        }
        extra = torch.nn.functional.pad(context.ray_offsets.ray_delay, (0, 0, 0, drop.rays.delay.shape[-1] - last))
        fields["delay"] = fields["delay"] + spread(extra, True)[..., 0]
        return drop.replace(rays=drop.rays.replace(**fields))

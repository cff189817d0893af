"""The system-level model: steps 2 to 10 of clause 7.5."""

import math
import warnings

import torch

from .._core import checks
from .._core.fields import Sinusoids
from ..drops.drop import Drop, Links
from ..drops.topology import Extent, Topology, extent_of
from ..layouts.base import Layout
from ..layouts.sector import SingleSector
from ..scenarios.base import Scenario
from ..steps.clusters import draw_clusters
from ..steps.draws import Draws
from ..steps.large_scale import Situation, large_scale
from ..steps.rays import NUM_RAYS, RayTables, build_rays, draw_spokes
from ..steps.tables import Tables
from .attachment import Attachment
from .base import Sampler

_UNITS = {"distance": "m", "ut_height": "m", "bs_height": "m", "speed": "m/s"}


class ChannelSampler(Sampler):
    """Draws drops of a scenario: steps 2 to 10 of TR 38.901 clause 7.5.

    Args:
        scenario: such as `tc.UMa(3.5e9)`.
        layout: draws the topology when the sampler is called with a batch size; `SingleSector()` by default.
        attachment: keeps each user's serving link and strongest interferers only.
    """

    def __init__(
        self, scenario: Scenario, layout: Layout | None = None, *, attachment: Attachment | None = None
    ) -> None:
        super().__init__()
        self.scenario = checks.instance("scenario", scenario, Scenario, "tc.UMa(3.5e9)")
        self.layout = (
            SingleSector() if layout is None else checks.instance("layout", layout, Layout, "tc.SingleSector()")
        )
        self.attachment = attachment and checks.instance("attachment", attachment, Attachment, "tc.Attachment()")
        self._tables = Tables(scenario)
        self._ray_tables = RayTables(self._tables.num_clusters)
        self._sinusoids = Sinusoids(64)
        self._warned: set[str] = set()
        self._check_validity(self.layout._extent(scenario))

    @property
    def channel_length(self) -> float:
        return math.log(100) * self._tables.median_ds

    def forward(self, batch: int | Topology, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw a drop on a topology, or on `batch` fresh topologies from the layout."""
        topology = self._topology(batch, generator, with_rays=True)
        draws = Draws(topology, self._sinusoids, generator)
        situation = self._large_scale(topology, draws)
        table = self._tables.small_scale(situation.state)
        drawn = draw_clusters(situation, table, draws)
        spokes = draw_spokes(situation, drawn, self._ray_tables, draws)
        rays = build_rays(situation, drawn, spokes, table, self._ray_tables, self.scenario.spec)
        drop = Drop(**situation.links._fields(), clusters=drawn.clusters, rays=rays)
        if self.attachment is not None and self.attachment.by == "rsrp":
            drop = drop.select(self.attachment(drop))
        return drop

    def links(self, batch: int | Topology, /, *, generator: torch.Generator | None = None) -> Links:
        """Steps 2 to 4 alone, for coverage and geometry studies. Only attachment by path gain applies."""
        topology = self._topology(batch, generator, with_rays=False)
        return self._large_scale(topology, Draws(topology, self._sinusoids, generator)).links

    def _large_scale(self, topology: Topology, draws: Draws) -> Situation:
        situation = large_scale(self.scenario, self._tables, topology, draws)
        if self.attachment is not None and self.attachment.by == "path_gain":
            situation = situation.select(draws.decide("attachment", self.attachment(situation.links)))
        return situation

    def _topology(self, batch: int | Topology, generator: torch.Generator | None, with_rays: bool) -> Topology:
        if isinstance(batch, Topology):
            size, num_bs, num_ut = batch.shape
        else:
            size, num_bs, num_ut = checks.count("batch_size", batch), self.layout.num_bs, self.layout.num_ut
        if with_rays:
            if (
                self.attachment is not None
                and self.attachment.by == "path_gain"
                and self.attachment.interferers is not None
            ):
                num_bs = self.attachment.interferers + 1
            paths = self._tables.num_clusters + 5
            checks.size("The drop's rays", (size, num_bs, num_ut, paths, NUM_RAYS), checks.MAX_RAYS)
        if not isinstance(batch, Topology):
            return self.layout(size, self.scenario, generator=generator)
        if batch.ut_position.device != self.device:
            raise ValueError(
                f"topology is on {batch.ut_position.device} but the sampler is on {self.device}. "
                f"Pass topology.to({str(self.device)!r})."
            )
        if not torch.compiler.is_compiling() and (extent := extent_of(batch)) is not None:
            self._check_validity(extent)
        return batch if batch.ut_position.dtype == self.dtype else batch.to(self.dtype)

    def _check_validity(self, extent: Extent) -> None:
        """Warn, once for each quantity, of values outside the TR's range."""
        for name, (low, high) in {**self.scenario._validity, "speed": (0.0, checks.MAX_SPEED)}.items():
            lowest, highest = getattr(extent, name)
            if name not in self._warned and (lowest < low * 0.999 or highest > high * 1.001):
                self._warned.add(name)
                warnings.warn(
                    f"{name} reaches {lowest if lowest < low * 0.999 else highest:g} {_UNITS[name]}, outside the "
                    f"{low:g} to {high:g} {_UNITS[name]} for which the TR defines {type(self.scenario).__name__}. "
                    "Its formulas are extrapolated.",
                    checks.ValidityWarning,
                    stacklevel=3,
                )

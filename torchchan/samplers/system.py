"""The system-level model: steps 2 to 10 of clause 7.5."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch

from .._core import checks
from .._core.geometry import SPEED_OF_LIGHT
from .._core.module import FixedList
from ..drops.drop import Drop, Links
from ..drops.topology import Extent, Topology, extent_of
from ..drops.trajectory import Trajectory, measures_of
from ..layouts.base import Layout
from ..layouts.sector import SingleSector
from ..options.base import Option
from ..scenarios.base import Scenario
from .attachment import Attachment
from .base import Sampler
from .pipeline import Pipeline

_UNITS = {"distance": "m", "ut_height": "m", "bs_height": "m", "speed": "m/s"}


class ChannelSampler(Sampler):
    """Draws drops of a scenario: steps 2 to 10 of TR 38.901 clause 7.5.

    Args:
        scenario: such as `tc.UMa(3.5e9)`.
        layout: draws the topology when the sampler is called with a batch size; `SingleSector()` by default.
        attachment: keeps each user's serving link and strongest interferers only.
        options: add-ons of clause 7.6, such as `[tc.SpatialConsistency(), tc.BlockageA()]`, in any order.

    The layout may be replaced, and the attributes of any of these edited. The other three cannot be replaced.

    Example:
        >>> sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(num_ut=3))
        >>> sampler(8).pathloss_db.shape  # [B, bs, ut]
        torch.Size([8, 1, 3])
    """

    _fixed = ("scenario", "attachment", "options")

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout | None = None,
        *,
        attachment: Attachment | None = None,
        options: Sequence[Option] = (),
    ) -> None:
        super().__init__()
        self.scenario = checks.instance("scenario", scenario, Scenario, "tc.UMa(3.5e9)")
        self.layout = (
            SingleSector() if layout is None else checks.instance("layout", layout, Layout, "tc.SingleSector()")
        )
        self.attachment = attachment and checks.instance("attachment", attachment, Attachment, "tc.Attachment()")
        options = checks.instances("options", options, Option, "tc.SpatialConsistency()")
        self.options = FixedList(options)
        self._has_own_layout = layout is not None
        self._warned: set[str] = set()
        self._pipeline = Pipeline(scenario, attachment, options)
        self._check_layout()
        self._align()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "layout" and hasattr(self, "_pipeline"):
            super().__setattr__(
                name, checks.instance(name, value, Layout, "tc.SingleSector()").to(self.device, self.dtype)
            )
            self._has_own_layout = True
            self._check_layout()
        else:
            super().__setattr__(name, value)

    @property
    def channel_length(self) -> float:
        return math.log(100) * self._current_pipeline().tables[0].median_ds

    @property
    def _max_doppler(self) -> float:
        return self.layout._speeds[1] * self.scenario.carrier_frequency / SPEED_OF_LIGHT

    def forward(self, batch: int | Topology | Trajectory, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw a drop on a topology or along a trajectory, or on `batch` fresh topologies from the layout."""
        pipeline, layout = self._current_pipeline(), self.layout
        if isinstance(batch, Trajectory):
            pipeline.check_size(*batch.topology.shape, batch)
            trajectory = batch.replace(topology=self._topology(batch.topology, None), validate=False)
            object.__setattr__(trajectory, "_measured", measures_of(batch))
            return pipeline.drop(trajectory, generator)
        if isinstance(batch, Topology):
            pipeline.check_size(*batch.shape)
        else:
            pipeline.check_size(checks.count("batch_size", batch), layout.num_bs, layout.num_ut)
        return pipeline.drop(self._topology(batch, generator), generator)

    def links(self, batch: int | Topology, /, *, generator: torch.Generator | None = None) -> Links:
        """Steps 2 to 4 alone, for coverage and geometry studies, with attachment by path gain and consistency."""
        return self._current_pipeline().links(self._topology(batch, generator), generator)

    def _current_pipeline(self) -> Pipeline:
        """The pipeline, made anew if its tables no longer match the scenario and options."""
        if self._pipeline.is_stale():
            self._rebuild()
        elif not torch.compiler.is_compiling() and self._option_edits() != self._checked_edits:
            self._pipeline.check_options()
            self._check_layout()
        return self._pipeline

    @torch.compiler.disable
    def _rebuild(self) -> None:
        with torch.inference_mode(False):  # A later call may need the tables for a backward pass.
            self._pipeline = Pipeline(self.scenario, self.attachment, list(self.options)).to(self.device, self.dtype)
        self._check_layout()

    def _option_edits(self) -> list[int]:
        return [option._edits for option in self._pipeline.options]

    def _check_layout(self) -> None:
        self._checked_edits: list[int] | None = None
        self._check_validity(self.layout._extent(self.scenario), self.layout.los)
        for option in self._pipeline.options if self._has_own_layout else ():
            option.check_deployment(self.layout._deployment(self.scenario))
        self._checked_edits = self._option_edits()

    def _topology(self, batch: int | Topology, generator: torch.Generator | None) -> Topology:
        if not isinstance(batch, Topology):
            return self.layout(batch, self.scenario, generator=generator)
        if batch.ut_position.device != self.device:
            raise ValueError(
                f"topology is on {batch.ut_position.device} but the sampler is on {self.device}. "
                f"Pass topology.to({str(self.device)!r})."
            )
        if not torch.compiler.is_compiling() and (extent := extent_of(batch)) is not None:
            self._check_validity(extent, None)
        return batch._in_precision(self.dtype)

    def _check_validity(self, extent: Extent, los: bool | None) -> None:
        """Warn, once for each quantity, of values outside the TR's range."""
        for option in self._pipeline.options:
            option.check_extent(extent)
        for name, (low, high) in {**self.scenario._validity_ranges(los), "speed": (0.0, checks.MAX_SPEED)}.items():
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

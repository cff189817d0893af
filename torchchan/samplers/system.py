"""The system-level model: steps 2 to 10 of clause 7.5."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, cast

import torch

from .._core import checks
from .._core.module import FixedList
from ..drops.capacity import explains_memory
from ..drops.drop import Drop, Links
from ..drops.topology import Extent, Topology, extent_of
from ..drops.trajectory import Trajectory, measures_of
from ..layouts.base import Layout
from ..layouts.sector import SingleSector
from ..options.base import Option, find
from ..options.mobility import PREVIOUS, Mobility
from ..scenarios.base import Scenario
from .attachment import Attachment
from .base import Sampler
from .pipeline import Pipeline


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

    @explains_memory
    def forward(self, batch: int | Topology | Trajectory, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw a drop.

        Args:
            batch: a batch size, for that many fresh topologies from the layout; a `Topology`; or, with `Mobility`, a
                `Trajectory`.
            generator: on the sampler's device; the global one by default.
        """
        pipeline, layout = self._current_pipeline(), self.layout
        if isinstance(batch, Trajectory):
            pipeline.check_size(*batch.topology.shape, batch)
            return pipeline.drop(self._trajectory(batch), generator)
        if isinstance(batch, Topology):
            pipeline.check_size(*batch.shape)
        else:
            pipeline.check_size(checks.count("batch_size", batch), layout.num_bs, layout.num_ut)
        return pipeline.drop(self._topology(batch, generator), generator)

    @explains_memory
    def advance(
        self, drop: Drop, trajectory: Trajectory | None = None, *, generator: torch.Generator | None = None
    ) -> Drop:
        """The next stretch of a track, for a sampler with `Mobility`. Its time 0 is the last snapshot of `drop`.

        The channel goes on without a seam, as if both stretches had been drawn in one call, and the new drop is no
        larger than the old. Edits to `drop` go on too. A user who is absent at the seam starts afresh on entering.

        Args:
            drop: from this sampler's `forward` or `advance`.
            trajectory: where users go next. Its first step repeats the drop's last, and of its topology only the shape
                counts. By default users go straight on at their last velocity, for `Mobility`'s `num_steps`.
            generator: for options of your own that draw from it. The built-in ones need nothing new, since `drop`
                names its random fields.

        Example:
            >>> sampler = tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.Mobility(11, 5e-3)])
            >>> layer, drop = tc.ChannelLayer(sampler, tc.OFDMGrid(12, 30e3, 1), power="fading"), sampler(2)
            >>> torch.allclose(layer.response(sampler.advance(drop)), layer.response(drop, 0.05), atol=1e-4)
            True
        """
        pipeline = self._current_pipeline()
        checks.instance("drop", drop, Drop, "sampler(batch_size)")
        if drop.snapshots is None or find(pipeline.options, Mobility) is None:
            return super().advance(drop)
        if drop.track is None or drop.track.ending is None:
            raise ValueError(
                "drop is a band, a selection of links or a Mixture's, so it does not hold the end of its track. "
                "Advance the drop that this sampler returned, and take bands or links from the result."
            )
        self._check_device("drop", drop.los)
        drop = drop if drop.rays.delay.dtype == self.dtype else drop.to(self.dtype)
        source: Topology | Trajectory = drop.topology
        if trajectory is not None:
            source = self._trajectory(checks.instance("trajectory", trajectory, Trajectory, "tc.Trajectory(...)"))
            if source.topology.shape != drop.topology.shape:
                raise ValueError(
                    f"trajectory has [B, bs, ut] = {list(source.topology.shape)}, and the drop's topology "
                    f"{list(drop.topology.shape)}. Keep all users, with NaN positions for those who are absent."
                )
        pipeline.check_size(*drop.topology.shape, trajectory)
        return pipeline.drop(source, generator, {PREVIOUS: drop})

    @explains_memory
    def links(self, batch: int | Topology, /, *, generator: torch.Generator | None = None) -> Links:
        """Steps 2 to 4 alone, for coverage and geometry studies, with attachment by path gain and consistency.

        Args:
            batch: a batch size or a `Topology`, as for `forward`.
            generator: on the sampler's device; the global one by default.

        Example:
            >>> tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(100)).links(2).gain_db.shape
            torch.Size([2, 57, 100])
        """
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
            options = cast(list[Option], list(self.options))
            self._pipeline = Pipeline(self.scenario, self.attachment, options).to(self.device, self.dtype)
        self._check_layout()

    def _option_edits(self) -> list[int]:
        return [option._edits for option in self._pipeline.options]

    def _check_layout(self) -> None:
        self._checked_edits: list[int] | None = None
        self._check_validity(self.layout._extent(self.scenario))
        for option in self._pipeline.options if self._has_own_layout else ():
            option.check_deployment(self.layout._deployment(self.scenario))
        self._checked_edits = self._option_edits()

    def _topology(self, batch: int | Topology, generator: torch.Generator | None) -> Topology:
        if not isinstance(batch, Topology):
            return self.layout(batch, self.scenario, generator=generator)
        self._check_device("topology", batch.ut_position)
        if not torch.compiler.is_compiling() and (extent := extent_of(batch)) is not None:
            self._check_validity(extent)
        return batch._in_precision(self.dtype)

    def _trajectory(self, trajectory: Trajectory) -> Trajectory:
        self._check_device("trajectory", trajectory.ut_position)
        measured = measures_of(trajectory)
        if not torch.compiler.is_compiling() and measured is not None:
            self._check_validity(measured[0])
        result = trajectory.replace(topology=trajectory.topology._in_precision(self.dtype), validate=False)
        object.__setattr__(result, "_measured", measured)
        return result

    def _check_device(self, name: str, values: torch.Tensor) -> None:
        if values.device != self.device:
            raise ValueError(
                f"{name} is on {values.device} but the sampler is on {self.device}. "
                f"Pass {name}.to({str(self.device)!r})."
            )

    def _check_validity(self, extent: Extent) -> None:
        """Warn, once for each quantity, of values outside the TR's range."""
        for option in self._pipeline.options:
            option.check_extent(extent)
        for name, allowed in {**self.scenario._validity_ranges(extent), "speed": (0.0, checks.MAX_SPEED)}.items():
            values, unit = getattr(extent, name) or allowed, "m/s" if name == "speed" else "m"
            if name not in self._warned and (text := checks.extrapolation(name, values, allowed, unit, self.scenario)):
                self._warned.add(name)
                warnings.warn(text + self.scenario._validity_hint(name), checks.ValidityWarning, stacklevel=3)

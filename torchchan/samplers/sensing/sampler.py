"""The order of the steps of clause 7.9.4."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import nn

from ..._core import checks
from ..._core.editable import Editable, rule
from ..._core.geometry import SPEED_OF_LIGHT
from ..._core.module import FixedList
from ...drops.capacity import explains_memory
from ...drops.drop import Drop
from ...layouts import HexagonalGrid, Layout, SingleSector
from ...options import MovingScatterers, Option, OxygenAbsorption, SpatialConsistency
from ...scenarios.base import Scenario
from ..base import Sampler
from . import placement
from .assembly import Part, assemble
from .background import NUM_POINTS, ReferencePoints
from .echoes import Concatenation, Draws, echoes, scaling_db
from .legs import Hop, Leg
from .limits import Limits, check_model, checked_station
from .scene import Group, Scene
from .target import Target
from .walls import Facade
from .weak import WeakClusters

MAX_PATHS = 2**26
_THRESHOLDS_DB = {1: -25.0, 2: -40.0}


class SensingSampler(Sampler, Editable):
    """Draws the channel of a radar, the echoes of targets in a background: TR 38.901 clause 7.9.

    The drop has the transmitters on its bs axis and the receivers on its ut axis, whatever they are. So a layer with
    `direction="downlink"` sends through its `bs_array` and receives through its `ut_array`. Delays count from the
    moment of transmission. `drop.targets` holds the labels, and `drop.rays.cluster` is the number of each path's
    target, with the background last.

    Args:
        scenario: such as `tc.UMaAV(3.5e9)` for drones, or `tc.UMi(28e9)` for targets on the ground.
        targets: one small drone by default. An empty list leaves the background alone, for false alarms.
        layout: places stations and targets when the sampler is called with a batch size. By default it is one sector,
            or seven sites for sensing from one BS to another.
        transmitter: "bs", "ut" for a user on the ground, or "uav" for a user that is a drone.
        receiver: likewise, for bistatic sensing. None is monostatic: the transmitter receives.
        background: false leaves out all paths that meet no target.
        weak_clusters: adds 360 faint clusters to each link of the background, clause 7.9.5.5.
        concatenation: how step 9 couples the scattered rays of the ways to and from a target. Option 2 pairs them at
            random, for about 1,200 paths a scattering point. Option 1 takes all 160,000 pairs.
        threshold_db: step 10 drops paths that are this far below the strongest indirect one: by default -40 for option
            2, and -25 for option 1.
        max_paths: keeps only the direct echo and the strongest other paths of each scattering point, this many in all.
        facades: walls that reflect, clause 7.9.5.2.
        options: any of `MovingScatterers`, `SpatialConsistency`, `BlockageA`, `BlockageB` and `OxygenAbsorption`.

    `layout`, `concatenation`, `threshold_db` and `max_paths` may be assigned later, and the attributes of the scenario,
    the targets and the options edited.

    Example:
        >>> sampler = tc.SensingSampler(tc.UMaAV(3.5e9), [tc.Target("uav-small", count=2)])
        >>> sampler(4).targets.range.shape  # [B, tx, rx, target]
        torch.Size([4, 1, 1, 2])
        >>> layer = tc.ChannelLayer(sampler, direction="downlink", power="absolute")
        >>> layer(torch.ones(4, 1, 14, 132), noise_power=1e-15).shape
        torch.Size([4, 1, 14, 132])
    """

    _fixed = ("scenario", "targets", "transmitter", "receiver", "background", "weak_clusters", "facades", "options")
    _rules: ClassVar = {
        "layout": rule(checks.instance, Layout, "tc.SingleSector()"),
        "transmitter": checked_station,
        "receiver": rule(checked_station, optional=True),
        "background": rule(checks.instance, bool, "False"),
        "weak_clusters": rule(checks.instance, bool, "True"),
        "concatenation": rule(checks.count, 1, 2),
        "threshold_db": rule(checks.number, "dB", -300, 0, optional=True),
        "max_paths": rule(checks.count, optional=True),
    }

    def __init__(
        self,
        scenario: Scenario,
        targets: Sequence[Target] | None = None,
        layout: Layout | None = None,
        *,
        transmitter: str = "bs",
        receiver: str | None = None,
        background: bool = True,
        weak_clusters: bool = False,
        concatenation: int = 2,
        threshold_db: float | None = None,
        max_paths: int | None = None,
        facades: Sequence[Facade] = (),
        options: Sequence[Option] = (),
    ) -> None:
        super().__init__()
        if isinstance(scenario, str):
            raise TypeError(
                f"scenario={scenario!r} must be a Scenario, such as tc.UMaAV(3.5e9). Highway and Urban grid are in TR "
                "37.885, the high-speed train in TR 38.802 and the room in TR 38.808, which torchchan does not have."
            )
        self.scenario = checks.instance("scenario", scenario, Scenario, "tc.UMaAV(3.5e9)")
        self._targets = checks.instances("targets", [Target()] if targets is None else targets, Target, "tc.Target()")
        self._facades = checks.instances("facades", facades, Facade, "tc.Facade((0, 30), (200, 30), 20)")
        self._options = checks.instances("options", options, Option, "tc.MovingScatterers(1.0)")
        self.targets, self.facades = FixedList(self._targets), FixedList(self._facades)
        self.options = FixedList(self._options)
        self.transmitter, self.receiver, self.background = transmitter, receiver, background
        self.weak_clusters = weak_clusters
        self.concatenation, self.threshold_db, self.max_paths = concatenation, threshold_db, max_paths
        if layout is None:
            two_sites = self.transmitter == self.receiver == "bs" and scenario.deployment.hall is None
            layout = HexagonalGrid(num_sites=7, wrap=None) if two_sites else SingleSector()
        self.layout = layout
        if not (self._targets or background):
            raise ValueError("With no targets and background=False there is no channel. Pass one or the other.")
        if weak_clusters and not background:
            raise ValueError("weak_clusters=True adds to the background, and background=False. Leave one out.")
        self._limits = Limits(scenario, self._targets, self.transmitter, self.receiver, background)
        self._align()
        self._make_legs()
        self._check_settings()

    @property
    def channel_length(self) -> float:
        deployment = self.layout._deployment(self.scenario)
        gaps = [sum(target._heights) / 2 - deployment.bs_height for target in self._targets]
        echo = max((2 * math.hypot(deployment.isd / 3, gap) / SPEED_OF_LIGHT for gap in gaps), default=0.0)
        spreads = [leg.pipeline.tables[0].median_ds for leg in self.modules() if isinstance(leg, Leg)]
        return max(echo, math.log(100) * max(spreads))

    def scene(self, batch_size: int, *, generator: torch.Generator | None = None) -> Scene:
        """Draw the stations and targets of `batch_size` samples from the layout, as `forward` does.

        Targets stand or fly where the layout would drop users. A monostatic BS is the one nearest to the first target,
        and a second BS is at the next nearest site. Between BSs and users, all of the layout's take part.
        """
        self._refresh()
        ends = self.transmitter, self.receiver
        placement.check_layout(self.layout, self.scenario, *ends)
        batch = checks.count("batch_size", batch_size)
        return placement.draw_scene(self.layout, self.scenario, self._targets, *ends, batch, generator)

    @explains_memory
    def forward(self, batch: int | Scene, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw a drop.

        Args:
            batch: a batch size, for that many fresh scenes from the layout, or a `Scene`.
            generator: on the sampler's device; the global one by default.
        """
        self._refresh()
        if isinstance(batch, Scene):
            scene = self._checked(batch)
        elif isinstance(batch, (torch.Tensor, tuple, list)) or hasattr(batch, "ut_position"):
            raise TypeError(f"A SensingSampler takes a batch size or a tc.Scene, not a {type(batch).__name__}.")
        else:
            stations = placement.count_stations(self.layout, self.transmitter, self.receiver)
            self._check_size(checks.count("batch_size", batch), *stations)
            scene = self.scene(batch, generator=generator)
        tx, found, rx = (scene._group(name, self.dtype) for name in ("tx", "target", "rx"))
        assert tx is not None
        every_point = [] if found is None else self._scattering_points(found)
        hops = self._draw_hops([tx] if rx is None else [tx, rx], every_point, scene.los, generator)
        draws, parts = Draws(tx, rx or tx, self._anchor, generator), []
        for number, (target, points) in enumerate(zip(self._targets, every_point, strict=True)):
            sent, received = hops[0, number], hops.get((1, number))
            back = received or sent
            gain_db = sent.gain_db[:, :, None] + back.gain_db[:, None]
            gain_db = gain_db + scaling_db(target.rcs_dbsm, self.scenario.carrier_frequency)
            paths = echoes(target, points, sent, received, self._rule, draws)
            # An NLOS link has a direct ray too under TR 36.777's alternative 1, so the LOS states would not tell.
            parts.append(Part(paths, gain_db, paths.amplitude[..., 0] > 0, target.num_points))
        background = self._draw_background(tx, rx, scene.los, generator)
        return assemble(parts, background, tx, found, rx or tx, self.scenario.carrier_frequency)

    def _scattering_points(self, found: Group) -> list[Group]:
        """Those of each of `targets`, from the centres of all."""
        groups, start = [], 0
        for target in self._targets:
            centres, start = found.part(start, target.count), start + target.count
            motion = (values.repeat_interleave(target.num_points, 1) for values in centres[1:])
            groups.append(Group(target._points(centres.position, centres.orientation), *motion))
        return groups

    def _draw_hops(
        self, stations: list[Group], points: list[Group], los: bool | None, generator: torch.Generator | None
    ) -> dict[tuple[int, int], Hop]:
        """Steps 2 to 8, by the places in `stations` and in `points`. All links of one leg are drawn together."""
        hops, ends = {}, (self.transmitter, self.receiver)
        for leg in self._legs.values():
            assert isinstance(leg, Leg)
            near = [side for side, end in enumerate(ends) if end == leg.ends[0]]
            far = [number for number, target in enumerate(self._targets) if _end_of(target) == leg.ends[1]]
            rows = leg.among([stations[side] for side in near], [points[number] for number in far], los, generator)
            for side, row in zip(near, rows, strict=True):
                hops.update({(side, number): hop for number, hop in zip(far, row, strict=True)})
        return hops

    def _draw_background(
        self, tx: Group, rx: Group | None, los: bool | None, generator: torch.Generator | None
    ) -> Part | None:
        if self._clutter is None:
            return None
        hop = self._clutter(tx, generator) if rx is None else self._clutter(tx, rx, los, generator)
        axis = -2 if rx is None else -1  # The reference points are on the hop's far axis.
        paths = hop.rays.map(lambda values: values.unsqueeze(axis - 1))
        return Part(paths, hop.gain_db.unsqueeze(axis), hop.los.unsqueeze(axis), NUM_POINTS if rx is None else 1)

    @property
    def _rule(self) -> Concatenation:
        threshold_db = _THRESHOLDS_DB[self.concatenation] if self.threshold_db is None else self.threshold_db
        return Concatenation(self.concatenation, threshold_db, self.max_paths)

    def _target_legs(self) -> list[tuple[Leg, Leg]]:
        """For each of `targets`, its legs to the transmitters and to the receivers."""
        ends = self.transmitter, self.receiver or self.transmitter
        return [tuple(self._legs[f"{end} {_end_of(target)}"] for end in ends) for target in self._targets]  # type: ignore[misc]

    def _refresh(self) -> None:
        """Take up any edit to the parts."""
        if self._made_from != self._sources():
            self._make_legs()
        if not torch.compiler.is_compiling() and self._checked_edits != self._part_edits():
            self._check_settings()

    def _sources(self) -> tuple[object, ...]:
        return self.scenario._state, *[option._edits for option in self._options]

    def _part_edits(self) -> list[int]:
        return [part._edits for part in (self, self.scenario, self.layout, *self._targets)]

    @torch.compiler.disable
    def _make_legs(self) -> None:
        scenario, options, ends = self.scenario, self._options, (self.transmitter, self.receiver or self.transmitter)
        check_model(scenario, options, ends)
        pairs = dict.fromkeys((end, _end_of(target)) for target in self._targets for end in ends)
        with torch.inference_mode(False):  # A later call may need the tables for a backward pass.
            legs = {" ".join(pair): Leg.between(scenario, pair, options, self._facades, target=True) for pair in pairs}
            clutter: nn.Module | None = None
            weak = [WeakClusters()] if self.weak_clusters else []
            if self.background and self.receiver is None:  # Its points are no places, so nothing blocks their rays.
                placeless = [option for option in options if isinstance(option, (MovingScatterers, OxygenAbsorption))]
                clutter = ReferencePoints(scenario, self.transmitter, [*placeless, *weak])
            elif self.background:
                # Clause 7.9.5.1: the link between two BSs is independent of the links to targets.
                apart = [option for option in options if not isinstance(option, SpatialConsistency)]
                apart += [_other_world(option) for option in options if isinstance(option, SpatialConsistency)]
                clutter = Leg.between(scenario, ends, [*apart, *weak], self._facades, target=False)
            self._legs = nn.ModuleDict(legs).to(self.device, self.dtype)
            self._clutter = clutter and clutter.to(self.device, self.dtype)
        self._made_from = self._sources()

    def _check_settings(self) -> None:
        self.layout.to(self.device, self.dtype)
        self._limits.check_layout(self.layout)
        self._checked_edits = self._part_edits()

    def _checked(self, scene: Scene) -> Scene:
        tx, found, rx = scene.tx_position, scene.target_position, scene.rx_position
        if tx.device != self.device:
            raise ValueError(
                f"scene is on {tx.device} but the sampler is on {self.device}. Pass scene.to({str(self.device)!r})."
            )
        if (rx is None) != (self.receiver is None):
            raise ValueError(
                f"The sampler has receiver={self.receiver!r}, and the scene has {'no' if rx is None else 'an'} "
                "rx_position. Give both for bistatic sensing, and neither for monostatic."
            )
        if rx is None and tx.shape[1] > 1:
            raise ValueError(
                f"tx_position has shape {list(tx.shape)}, but a monostatic sample has one radar. Put the others on the "
                "batch axis."
            )
        count, given = sum(target.count for target in self._targets), 0 if found is None else found.shape[1]
        if given != count:
            raise ValueError(
                f"target_position has {given} targets, and the sampler {count}. Give each tc.Target its count."
            )
        self._check_size(len(tx), tx.shape[1], 1 if rx is None else rx.shape[1])
        if not torch.compiler.is_compiling():
            self._limits.check_scene(scene)
        return scene

    def _check_size(self, batch: int, num_tx: int, num_rx: int) -> None:
        """Refuse too many paths. All of step 9's are made before `max_paths` chooses among them."""
        paths = sum(
            target.count * target.num_points * self._rule.num_paths(outbound.num_rays, inbound.num_rays)
            for target, (outbound, inbound) in zip(self._targets, self._target_legs(), strict=True)
        )
        if isinstance(self._clutter, ReferencePoints):
            paths += NUM_POINTS * self._clutter.leg.num_rays[1]
        elif isinstance(self._clutter, Leg):
            paths += sum(self._clutter.num_rays)
        checks.size("The drop's paths", (batch, num_tx, num_rx, paths), MAX_PATHS)

    def extra_repr(self) -> str:
        return f"transmitter={self.transmitter!r}, receiver={self.receiver!r}, concatenation={self.concatenation}"


def _other_world(option: SpatialConsistency) -> SpatialConsistency:
    return SpatialConsistency(None if option.seed is None else 2**62 - 1 - option.seed % 2**62)


def _end_of(target: Target) -> str:
    """Clause 7.9.3: the kind of user whose links a target takes."""
    return "uav" if target._table.flies else "ut"

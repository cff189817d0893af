"""Steps 2 to 8 of clause 7.9.4.1: the links between stations and scattering points, drawn by clause 7.5."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._core.geometry import SPEED_OF_LIGHT
from ..._core.module import Module
from ...drops.drop import Drop, Links
from ...drops.topology import Topology
from ...functional import NUM_RAYS
from ...options.base import Option, direct_distance, find
from ...options.context import DropContext
from ...options.propagation import AbsoluteDelay, drawn_excess_delay
from ...scenarios.base import Scenario
from ...scenarios.urban import UMi
from ..pipeline import Pipeline
from .bundle import Bundle, bundle_of, joined
from .cases import Reference, reference
from .scene import Group
from .walls import Facade, Reflections
from .weak import NUM_WEAK, WeakClusters

ENDS = ("bs", "ut", "uav")
"""The kinds of station. Of a link's two ends, the one that comes first here takes the place of clause 7.5's BS."""


class Hop(NamedTuple):
    """The drawn links [B, near, far] of a leg.

    Attributes:
        rays: the specular rays, of which the LOS ray is the first, and then the rays of the clusters.
        specular: the number of the former.
        gain_db: shadow fading less path loss.
        los: whether the LOS ray is there.
    """

    rays: Bundle
    specular: int
    gain_db: Tensor
    los: Tensor

    def split(self, groups: Sequence[Group], axis: int) -> list["Hop"]:
        """The links of each of the `groups` that were joined on the near `axis` -2, or on the far one, -1."""
        sizes = [group.position.shape[1] for group in groups]
        rays = zip(*(values.split(sizes, axis - 1) for values in self.rays), strict=True)
        parts = zip(rays, self.gain_db.split(sizes, axis), self.los.split(sizes, axis), strict=True)
        return [Hop(Bundle(*fields), self.specular, gain_db, los) for fields, gain_db, los in parts]


class EchoDelay(AbsoluteDelay):
    """Step 11 of clause 7.9.4.1. Unlike in clause 7.6.9, the clusters of a LOS link have an excess delay too."""

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        delay = drop.rays.delay + direct_distance(drop) / SPEED_OF_LIGHT
        delay = torch.cat((delay[..., :1], delay[..., 1:] + drawn_excess_delay(context)), -1)
        return drop.replace(rays=drop.rays.replace(delay=delay))


class Leg(Module):
    """Draws the links between two groups under one reference model.

    Args:
        model: from clause 7.9.3.
        options: for clause 7.5, among them the one that makes delays absolute.
        ends: the kinds of the near and the far end.
        facades: the walls that reflect.
    """

    def __init__(
        self, model: Reference, options: Sequence[Option], ends: tuple[str, str], facades: Sequence[Facade] = ()
    ) -> None:
        super().__init__()
        self.model, self.ends = model, ends
        self.pipeline = Pipeline(model, None, options)
        self.reflections = Reflections(facades, model.carrier_frequency) if facades else None

    @classmethod
    def between(
        cls,
        scenario: Scenario,
        ends: tuple[str, str],
        options: Sequence[Option],
        facades: Sequence[Facade],
        *,
        target: bool,
    ) -> "Leg":
        """The leg from a station to a `target`, or else to another station."""
        upper, lower = sorted(ends, key=ENDS.index)
        timing = EchoDelay() if target else AbsoluteDelay()
        return cls(reference(scenario, upper, lower, target=target), [*options, timing], ends, facades)

    @property
    def num_rays(self) -> tuple[int, int]:
        """The numbers of specular and of scattered rays in each link."""
        walls = 0 if self.reflections is None else self.reflections.count
        weak = 0 if find(self.pipeline.options, WeakClusters) is None else NUM_WEAK
        return 1 + walls, self.pipeline.tables[0].num_clusters * NUM_RAYS + weak

    def forward(self, near: Group, far: Group, los: bool | None, generator: torch.Generator | None) -> Hop:
        """Steps 2 to 8, and the XPR and the phases of each ray."""
        topology, swapped = self._topology(near, far, los)
        drop = self.pipeline.drop(topology, generator)
        rays = bundle_of(drop, self.num_rays[1])
        if self.reflections is not None:
            first, rest = rays.map(lambda values: values[..., :1]), rays.map(lambda values: values[..., 1:])
            rays = joined([first, self.reflections(drop, self.model), rest])
        if isinstance(swapped, Tensor):
            rays = Bundle(*(torch.where(swapped, *pair) for pair in zip(rays.reversed(), rays, strict=True)))
        elif swapped:
            rays = rays.reversed()
        rays = rays.map(lambda values: self._arranged(values, near, far))
        gain_db, clear = (self._arranged(values[..., None], near, far)[..., 0] for values in (drop.gain_db, drop.los))
        return Hop(rays, self.num_rays[0], gain_db, clear)

    def among(
        self, near: Sequence[Group], far: Sequence[Group], los: bool | None, generator: torch.Generator | None
    ) -> list[list[Hop]]:
        """The links from each group of `near` to each of `far`.

        They are one drop of clause 7.5, so each site has random fields of its own, and all points lie in the same ones.
        """
        whole = self(Group.joined(near), Group.joined(far), los, generator)
        return [row.split(far, -1) for row in whole.split(near, -2)]

    def gain_db(self, near: Group, far: Group, los: bool | None, generator: torch.Generator | None) -> Tensor:
        """Steps 2 to 4 alone: shadow fading less path loss [B, near, far]."""
        links: Links = self.pipeline.links(self._topology(near, far, los)[0], generator)
        return self._arranged(links.gain_db[..., None], near, far)[..., 0]

    @property
    def _far_is_bs(self) -> bool:
        return ENDS.index(self.ends[0]) > ENDS.index(self.ends[1])

    def _topology(self, near: Group, far: Group, los: bool | None) -> tuple[Topology, Tensor | bool]:
        """The links as clause 7.5 takes them, and whether their BS is the far end."""
        swapped: Tensor | bool = self._far_is_bs
        bs, ut = (far, near) if swapped else (near, far)
        if self.ends == ("uav", "uav"):  # Note 4 of Table 7.9.3-1 chooses the BS link by link, so each is a sample.
            pairs = [
                torch.broadcast_tensors(one[:, :, None], other[:, None]) for one, other in zip(bs, ut, strict=True)
            ]
            bs, ut = (Group(*(values.reshape(-1, 1, 3) for values in end)) for end in zip(*pairs, strict=True))
            bs_gap, ut_gap = ((end.position[..., 2:] - UMi.deployment.bs_height).abs() for end in (bs, ut))
            chosen = ut_gap < bs_gap
            bs, ut = (Group(*map(torch.where, [chosen] * 3, *ends)) for ends in ((ut, bs), (bs, ut)))
            swapped = chosen[..., None]
        shape = (*bs.position.shape[:2], ut.position.shape[1])
        forced = None if los is None else bs.position.new_full(shape, los, dtype=torch.bool)
        places = (bs.position, ut.position, bs.orientation, ut.orientation, ut.velocity)
        return Topology(*places, los=forced, bs_velocity=bs.velocity, validate=False), swapped

    def _arranged(self, values: Tensor, near: Group, far: Group) -> Tensor:
        """From the [..., B, bs, ut, n] of `_topology` to [..., B, near, far, n]."""
        if self.ends == ("uav", "uav"):
            return values.flatten(-4, -2).unflatten(-2, (*near.position.shape[:2], far.position.shape[1]))
        return values.transpose(-3, -2) if self._far_is_bs else values

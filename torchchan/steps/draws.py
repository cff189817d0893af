"""Where the steps get their random variables."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._core import random
from .._core.fields import Sinusoids, mix, random_key
from .._core.record import take
from ..drops.topology import Topology


class Where(NamedTuple):
    """The links for which a variable is drawn. Each field broadcasts to [B, bs, ut].

    Attributes:
        shape: (B, bs, ut).
        position: [..., 3], the user's position relative to the BS's copy of the network.
        site: the number of the link's site; None if there is one BS.
        leader: where on the bs axis the user's first link from that site is; None if there is one BS.
        state: the column of the parameter table, once the LOS state is known.
        per_user: whether the variable is the same for all of a user's links.
    """

    shape: tuple[int, int, int]
    position: Tensor
    site: Tensor | None = None
    leader: Tensor | None = None
    state: Tensor | None = None
    per_user: bool = False

    def every(self, step: int) -> "Where":
        """Every `step`-th sample."""
        site, state = (None if value is None else value[::step] for value in (self.site, self.state))
        shape = (self.shape[0] // step, self.shape[1], self.shape[2])
        return Where(shape, self.position[::step], site, None, state, self.per_user)

    def layer(self) -> Tensor:
        """A number that differs between LOS, NLOS and each floor of O2I, which are uncorrelated (7.6.3.4)."""
        assert self.state is not None
        state = self.state & 3
        return torch.where(state < 2, state, floor_of(self.position) + 2)


def floor_of(position: Tensor) -> Tensor:
    """The floor of an indoor user, from 0. Floors are 3 m high."""
    return (position[..., 2].detach() * (1 / 3)).long()


class Draws:
    """The random variables of one drop, independent from link to link as in clause 7.5.

    Variables have names, and asking twice gives the same values, which is how the bands of clause 7.6.5 share them.
    Results are [count, B, bs, ut, *tail], the same for the sectors of a site.
    """

    consistent = False
    """Whether a variable belongs to a place, so that a cluster is the same cluster for a user nearby."""

    def __init__(self, topology: Topology, sinusoids: Sinusoids, generator: torch.Generator | None) -> None:
        self.like = topology.ut_position
        self.users = Where((topology.shape[0], 1, topology.shape[2]), topology.ut_position[:, None], per_user=True)
        self.sinusoids = sinusoids
        self.generator = generator
        self.band = 0
        self._known: dict[tuple[str, int], Tensor] = {}

    def uniform(
        self,
        name: str,
        where: Where,
        count: int = 1,
        tail: tuple[int, ...] = (),
        distance: Tensor | float | None = None,
    ) -> Tensor:
        """Uniform on [0, 1). `distance` replaces the correlation distance of Table 7.6.3.1-2, where that applies."""
        return self._shared(name, where, (count, *where.shape, *tail), normal=False)

    def normal(
        self,
        name: str,
        where: Where,
        count: int = 1,
        tail: tuple[int, ...] = (),
        distance: Tensor | float | None = None,
    ) -> Tensor:
        """Standard normal."""
        return self._shared(name, where, (count, *where.shape, *tail), normal=True)

    def field(self, name: str, where: Where, distance: Tensor) -> Tensor:
        """Standard normal [B, bs, ut, n], correlated between a site's users over `distance` [B, bs, ut, n], (7.4-5)."""
        if where.shape[2] == 1:
            return self.normal(name, where, 1, (distance.shape[-1],))[0]
        if (name, 0) not in self._known:
            self._known[name, 0] = random_key((where.shape[0], 1, 1), self.like.device, self.generator)
        return self._field(self._known[name, 0], where, distance)

    def decide(self, name: str, value: Tensor) -> Tensor:
        """The first value given under this name: a choice that holds for all bands and along a trajectory."""
        return self._known.setdefault((name, self._band_of(name)), value)

    def los_state(self, drawn: Tensor) -> Tensor:
        """The LOS state to use, given the one that was drawn."""
        return drawn

    def _field(self, key: Tensor, where: Where, distance: Tensor) -> Tensor:
        label = where.layer() if where.site is None else torch.add(where.layer(), where.site, alpha=2**12)
        number = torch.arange(distance.shape[-1], device=key.device)
        key = mix(key[..., None], torch.add(number, label[..., None], alpha=2**8))
        return self.sinusoids(key, where.position[..., :1] / distance, where.position[..., 1:2] / distance)

    def _band_of(self, name: str) -> int:
        """Cluster shadowing and steps 8 to 11 are drawn for each band anew."""
        return self.band if name in ("shadowing", "strongest", "coupling", "xpr", "phase", "rank") else 0

    def _shared(self, name: str, where: Where, shape: tuple[int, ...], normal: bool) -> Tensor:
        key = (name, self._band_of(name))
        if key not in self._known:
            values = (random.normal if normal else random.uniform)(shape, self.like, self.generator)
            if where.leader is not None and name != "phase":  # Sectors share steps 1 to 9, not step 10.
                values = take(values, where.leader[None], 2)
            self._known[key] = values
        return self._known[key]

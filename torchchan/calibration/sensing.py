"""The campaigns of sensing a small drone in UMa-AV: TR 38.901 Tables 7.9.6.1-1 and 7.9.6.2-1."""

from collections.abc import Callable

import torch
from torch import Tensor

from .. import stats
from .._core.geometry import NEPER
from .._core.record import take
from ..antennas import PanelArray
from ..drops import Drop
from ..layouts import HexagonalGrid
from ..samplers import Target
from ..samplers.sensing.assembly import Part, assemble
from ..samplers.sensing.background import NUM_POINTS, ReferencePoints
from ..samplers.sensing.bundle import Bundle
from ..samplers.sensing.echoes import Concatenation, Draws, echoes, scaling_db
from ..samplers.sensing.legs import Hop, Leg
from ..samplers.sensing.scene import Group
from ..scenarios import UMaAV
from .campaign import Campaign, Case, Results, Settings, campaign, register
from .runners import SPREADS, spreads_of

_ENDS = {1: ("bs", None), 2: ("bs", "bs"), 3: ("bs", "ut"), 4: ("ut", "ut")}
"""The configurations of the target channel. Number 5 is the background of a monostatic BS."""
_BEST_PAIRS, _USERS, _HEIGHT = 4, 30, 200.0
_SAMPLES_PER_BATCH = {False: 2**10, True: 2**6}
"""Without and with fast fading."""


class _Isotropic(Target):
    """Table 7.9.6.2-1 has sigma_D at 0 dB, also for a bistatic radar."""

    def cross_section_db(self, incident: Tensor, scattered: Tensor, point: Tensor | int = 0) -> Tensor:
        return torch.zeros_like(incident[..., 0]) + self.rcs_dbsm


class _Network:
    """19 sites of one sector without wrap-around. The target and 30 users on the ground are in the central cell."""

    def __init__(self, case: Case, settings: Settings) -> None:
        device, self.generator = settings.device, settings.generator()
        self.scenario = UMaAV(case.carrier_ghz * 1e9).to(device)
        self.target, self.ends = _Isotropic().to(device), _ENDS.get(case.config, ("bs", None))
        self.layouts = {
            "bs": HexagonalGrid(wrap=None).to(device),
            "ut": HexagonalGrid(_USERS, num_sites=1, wrap=None, aerial_share=0, indoor_share=0).to(device),
            "target": HexagonalGrid(num_sites=1, wrap=None, min_distance=0, aerial_height=_HEIGHT).to(device),
        }
        self.legs = {end: Leg.between(self.scenario, (end, "uav"), (), (), target=True) for end in ("bs", "ut")}
        for leg in self.legs.values():  # Table 7.9.6.2-1 has UMa's excess delay in all modes.
            tables = leg.to(device).pipeline.tables[0]
            tables.option_parameters = (self.scenario.option_parameters(),) * len(tables.option_parameters)
        self.clutter = ReferencePoints(self.scenario, "bs", ()).to(device)
        self.arrays = PanelArray(1, 1, "cross").to(device), PanelArray(1, 1, "vh").to(device)

    def group(self, name: str, batch: int) -> Group:
        """The sites, the users or the target of `batch` networks."""
        network = self.layouts[name](batch, self.scenario, generator=self.generator)
        position = network.bs_position[:, ::3] if name == "bs" else network.ut_position
        return Group(position, torch.zeros_like(position), torch.zeros_like(position))

    def best_pairs(self, sent_db: Tensor, received_db: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The gain, transmitter and receiver [B, pair] of the strongest, from each station's gain [B, station, 1]."""
        gain_db = sent_db + received_db.mT + scaling_db(self.target.rcs_dbsm, self.scenario.carrier_frequency)
        allowed = torch.ones_like(gain_db[0], dtype=torch.bool)
        if self.ends[1] is None:
            allowed = allowed.triu().tril()
        elif self.ends[0] == self.ends[1]:  # Two stations make one pair, whichever of them transmits.
            allowed = allowed.triu(1)
        best = gain_db.masked_fill(~allowed, -torch.inf).flatten(1).topk(_BEST_PAIRS)
        return best.values, best.indices // gain_db.shape[2], best.indices % gain_db.shape[2]

    def large_scale(self, samples: int) -> dict[str, Tensor]:
        """The target's coupling gain without fast fading."""
        batch, kinds = -(-samples // _BEST_PAIRS), dict.fromkeys(filter(None, self.ends))
        target = self.group("target", batch)
        gains = [self.legs[end].gain_db(self.group(end, batch), target, None, self.generator) for end in kinds]
        return {"path_gain_db": self.best_pairs(gains[0], gains[-1])[0]}

    def full(self, samples: int) -> dict[str, Tensor]:
        """The target channel of each of the best pairs, as a sample of its own."""
        batch, kinds = -(-samples // _BEST_PAIRS), dict.fromkeys(filter(None, self.ends))
        target, stations = self.group("target", batch), [self.group(end, batch) for end in kinds]
        hops = [self.legs[end](group, target, None, self.generator) for end, group in zip(kinds, stations, strict=True)]
        gain_db, first, second = self.best_pairs(hops[0].gain_db, hops[-1].gain_db)
        (tx, sent), (rx, received) = _chosen(stations[0], hops[0], first), _chosen(stations[-1], hops[-1], second)
        target = Group(*(values.repeat_interleave(_BEST_PAIRS, 0) for values in target))
        draws, rule = Draws(tx, rx, gain_db, self.generator), Concatenation(2, -40.0, None)
        paths = echoes(self.target, target, sent, self.ends[1] and received, rule, draws)  # type: ignore[arg-type]
        part = Part(paths, gain_db.view(-1, 1, 1, 1), (sent.los & received.los)[..., None], 1)
        return self.measure(assemble([part], None, tx, target, rx, self.scenario.carrier_frequency))

    def large_scale_background(self, samples: int) -> dict[str, Tensor]:
        """The coupling gain to each reference point."""
        radar = self.group("bs", -(-samples // NUM_POINTS)).part(0, 1)
        points, _ = self.clutter.points(radar, self.generator)
        return {"path_gain_db": self.clutter.leg.gain_db(radar, points, False, self.generator)}

    def full_background(self, samples: int) -> dict[str, Tensor]:
        """The coupling gain of the three reference points together, and the spreads of the first alone."""
        radar = self.group("bs", samples).part(0, 1)
        hop = self.clutter(radar, self.generator)
        paths = hop.rays.map(lambda values: values.flatten(-4, -2)[..., None, None, None, :])
        part = Part(paths, hop.gain_db.view(-1, 1, 1, 1), hop.los.reshape(-1, 1, 1, 1), 1)
        radar = Group(*(values.repeat_interleave(NUM_POINTS, 0) for values in radar))
        each = self.measure(assemble([], part, radar, None, radar, self.scenario.carrier_frequency))
        together = (each["path_gain_db"].view(-1, NUM_POINTS) * (2 * NEPER)).logsumexp(1) / (2 * NEPER)
        return {name: values[::NUM_POINTS] for name, values in each.items()} | {"path_gain_db": together}

    def measure(self, drop: Drop) -> dict[str, Tensor]:
        """The coupling gain between dual-polarised isotropic antennas, as RSRP, and the spreads."""
        return {"path_gain_db": stats.rsrp_db(drop, *self.arrays), **spreads_of(drop)}


def _chosen(stations: Group, hop: Hop, index: Tensor) -> tuple[Group, Hop]:
    """The stations `index` [B, pair] and their links, with the pairs on the batch axis."""

    def keep(values: Tensor, axis: int = 0) -> Tensor:
        return take(values, index.view(*[1] * axis, *index.shape), axis + 1).flatten(axis, axis + 1).unsqueeze(axis + 1)

    rays = Bundle(*(keep(values, values.ndim - 4) for values in hop.rays))
    return Group(*map(keep, stations)), Hop(rays, hop.specular, keep(hop.gain_db), keep(hop.los))


def _run(case: Case, settings: Settings) -> Results:
    network, metrics = _Network(case, settings), campaign(case.campaign).metrics[case.config]
    fading = len(metrics) > 1
    draw: Callable[[int], dict[str, Tensor]]
    if case.config in _ENDS:
        draw = network.full if fading else network.large_scale
    else:
        draw = network.full_background if fading else network.large_scale_background
    samples, done = {name: torch.empty(settings.users_of(case)) for name in metrics}, 0
    for size in settings.batches(case, _SAMPLES_PER_BATCH[fading]):
        values = draw(size)
        for name in metrics:
            samples[name][done : done + size] = values[name].flatten()[:size]
        done += size
    return dict(samples)


for _name, _metrics, _users in (
    ("large-scale", ("path_gain_db",), 40_000),
    ("full", ("path_gain_db", *SPREADS), 8_000),
):
    register(
        Campaign(
            f"38.901-isac-uav-{_name}",
            _run,
            "38.901-v19",
            ("UMa-AV",),
            (6, 30),
            dict.fromkeys((*_ENDS, 5), _metrics),
            _users,
            specs=("38.901-v19",),
        )
    )

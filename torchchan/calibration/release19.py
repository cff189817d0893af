"""The campaigns that TR 38.901 added: Tables 7.8-1A and 7.8-2A of Release 19, and the factory of Table 7.8-7."""

import dataclasses
from typing import Any

import torch
from torch import Tensor

from .. import functional, stats
from .._core import random
from ..antennas import HandheldArray, PanelArray
from ..drops import Drop, Links, Topology
from ..layers import OFDMGrid
from ..layouts import FactoryHall, HexagonalGrid, Layout
from ..layouts.discs import first_clear
from ..samplers import Attachment, ChannelSampler
from ..scenarios import InF, Scenario
from . import setups
from .campaign import Campaign, Case, Results, Settings, register
from .runners import SINGULAR_VALUES, SPREADS, collect, run_full, run_large_scale, spreads_of

_SUBURBS = {1: (1299.0, 5.0), 2: (1732.0, 2.0)}
"""Table 7.8-1A: SMa's distance between sites in m, and the mechanical downtilt in degrees."""
_HANDHELD_DOWNTILT_DEG = 45.0
_TRIES = 6
"""Per user, to find a place that is far enough. Each fails at most one time in ten."""


class _ClearOfWalls(HexagonalGrid):
    """Note 1 of TR 36.873 Table 6-1, to which Table 7.8-1 refers: the minimum distance ends at a user's outer wall."""

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        topology = super().forward(batch_size, scenario, generator=generator)
        height = topology.ut_position[..., 2]
        depth = functional.indoor_distance(random.uniform((2, *height.shape), height, generator))
        candidates = super().forward(batch_size * _TRIES, scenario, generator=generator).ut_position
        x, y, _ = candidates.unflatten(0, (batch_size, _TRIES)).movedim(1, 2).unbind(-1)  # [B, ut, try]
        site_x, site_y, _ = topology.bs_position[0, ::3].unbind(-1)
        nearest = torch.hypot(x[..., None] - site_x, y[..., None] - site_y).amin(-1)
        least = self._deployment(scenario).min_distance + depth * topology.indoor
        position = torch.stack((*first_clear(x, y, nearest >= least[..., None]), height), -1)
        return topology.replace(ut_position=position, indoor_distance=depth, validate=False)


def _layout(case: Case, settings: Settings, suburb: int, **arguments: Any) -> Layout:
    if case.scenario != "SMa":
        return _ClearOfWalls(setups.USERS_PER_NETWORK, wrap=settings.wrap, **arguments)
    isd, downtilt = _SUBURBS[suburb]
    return setups.layout(case, settings, isd=isd, bs_downtilt_deg=downtilt, **arguments)


def _large_scale(case: Case, settings: Settings) -> Results:
    """Table 7.8-1A. The configurations are SMa's two distances between sites; the antenna is always the column."""
    column = setups.column(case._replace(config=1))
    return run_large_scale(case, settings, layout=_layout(case, settings, case.config), bs_array=column)


def _full(case: Case, settings: Settings) -> Results:
    """Configurations 1 and 2 are those of Table 7.8-2, and 3 and 4 those of Table 7.8-2A with the handheld user."""
    settings = dataclasses.replace(settings, as_reported=False)
    if case.config < 3:
        return run_full(case, settings, layout=_layout(case, settings, 1, ut_downtilt_deg=settings.ut_downtilt_deg))
    carrier = case.carrier_ghz * 1e9
    if case.config == 3:
        bs_array = PanelArray(8, 16, "cross", "sector")
    else:
        bs_array = PanelArray(64, 16, "cross", "sector", ports=(16, 16), downtilt_deg=setups.downtilt_deg(case))
    dual = case.carrier_ghz > setups.TOP_OF_FR1_GHZ  # The TR's configuration C in place of B
    return run_full(
        case,
        settings,
        layout=_layout(case, settings, 1, ut_downtilt_deg=_HANDHELD_DOWNTILT_DEG),
        bs_array=bs_array,
        ut_array=HandheldArray(carrier, range(1, 9), "dual") if dual else HandheldArray(carrier),
        grid=OFDMGrid(48, 30e3, 1),  # All PRBs have one distribution, so four stand for the band.
    )


def _factory(case: Case, settings: Settings) -> Results:
    """Table 7.8-7: isotropic antennas, attachment by path gain, and the angle spread of Annex A.1."""
    scenario = InF(case.carrier_ghz * 1e9, setups.spec(case, settings), kind=case.scenario.removeprefix("InF-"))
    layout = FactoryHall(setups.USERS_PER_NETWORK)
    every = ChannelSampler(scenario, layout).to(settings.device)
    serving = ChannelSampler(scenario, layout, attachment=Attachment(PanelArray())).to(settings.device)

    def draw(networks: int, generator: torch.Generator) -> tuple[Links, Drop]:
        return every.links(networks, generator=generator), serving(networks, generator=generator)

    def measure(drawn: tuple[Links, Drop]) -> dict[str, Tensor]:
        gain = drawn[0].gain_db
        return {"path_gain_db": gain.amax(1), "sir_db": stats.sir_db(gain), **spreads_of(drawn[1], "38.901")}

    return collect(case, settings, layout, draw, measure)


_POWERS = ("path_gain_db", "sir_db")
_URBAN, _ALL = ("UMa", "UMi"), ("UMa", "UMi", "SMa")

register(
    Campaign(
        "38.901-r19-large-scale",
        _large_scale,
        "38.901-v19",
        _ALL,
        (6, 7),
        dict.fromkeys(_SUBURBS, (*_POWERS, "sinr_db")),
        users=40_000,
        listed=[*((name, 6, 1) for name in _URBAN), *((name, 7, 1) for name in _ALL), ("SMa", 7, 2)],
    )
)
register(
    Campaign(
        "38.901-r19-full-draft",
        _full,
        "38.901-v19",
        _ALL,
        (6, 7, 15),
        {
            1: (*_POWERS, *SPREADS),
            2: (*_POWERS, *SINGULAR_VALUES),
            **dict.fromkeys((3, 4), (*_POWERS, *SPREADS, *SINGULAR_VALUES)),
        },
        users=4_000,
        listed=[
            *((name, 6, config) for name in _URBAN for config in (1, 2)),
            *((name, 7, 3) for name in _ALL),
            *(("UMa", carrier, 4) for carrier in (7, 15)),
        ],
    )
)
_FACTORIES = ("InF-SL", "InF-DL", "InF-SH", "InF-DH")
register(Campaign("38.901-inf-2019", _factory, "38.901-v16", _FACTORIES, (3.5, 28), {1: (*_POWERS, *SPREADS)}, 20_000))

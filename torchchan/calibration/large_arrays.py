"""Release 19's campaigns for the near field and for spatial non-stationarity: Tables 7.8-6A to 7.8-6C."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .. import stats
from .._core import random
from ..antennas import HandheldArray, PanelArray
from ..antennas.base import Array
from ..drops import Drop, Topology
from ..layers import ChannelLayer, OFDMGrid
from ..layouts import Layout
from ..layouts.base import stations
from ..options import DropContext, HandGrip, NearField, Option, SpatialNonStationarity
from ..samplers import ChannelSampler
from ..scenarios import Scenario
from ..scenarios.base import Deployment
from . import setups
from .campaign import Campaign, Case, Results, Settings, register
from .runners import collect

_RATIOS = ("sv2_to_sv1_db", "sv3_to_sv1_db", "sv4_to_sv1_db")
_DISTANCES = {"UMi": (10.0, 30.0, 50.0, 100.0), "InH": (0.0, 2.0, 6.0, 10.0)}
"""Table 7.8-6A's Z in m."""
_HANDHELD_DOWNTILT_DEG = 45.0
_HELD_DEG = ((45.0, 0.0), (0.0, 45.0), (90.0, 0.0), (45.0, 0.0))
"""Table 7.8-6C: the (downtilt, slant) in one hand, in two, at the head, and without a grip."""
_LINKS_PER_BATCH = 2**5


class _AtDistance(Layout):
    """One BS, and users in LOS at one horizontal distance: within its sector, or all around one on a ceiling."""

    def __init__(self, distance: float, on_ceiling: bool, ut_downtilt_deg: float) -> None:
        super().__init__(indoor_share=0.0, los=True, bs_downtilt_deg=90.0 * on_ceiling, ut_downtilt_deg=ut_downtilt_deg)
        self._distance, self._span = distance, math.radians(360 if on_ceiling else 120)

    def _distances(self, deployment: Deployment) -> tuple[float, float]:
        return self._distance, self._distance

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        deployment = self._deployment(scenario)
        azimuth = (random.uniform((batch_size, 1), self._anchor, generator) - 0.5) * self._span
        zero = torch.zeros_like(azimuth)
        site = stations(zero, zero, deployment.bs_height, zero, self.bs_downtilt)
        x, y = self._distance * azimuth.cos(), self._distance * azimuth.sin()
        return self._topology(deployment, x, y, generator, **site)


class _HeldAsGripped(HandGrip):
    """Turns each device as Table 7.8-6C does for its grip."""

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        drop = super().modify(drop, context)
        assert drop.grip is not None
        usage = (drop.grip[:, 0, :, None] - context.constant("grip")).abs().sum(-1).argmin(-1)
        bearing = drop.topology.ut_orientation[..., :1]
        orientation = torch.cat((bearing, bearing.new_tensor(_HELD_DEG).deg2rad()[usage]), -1)
        return drop.replace(topology=drop.topology.replace(ut_orientation=orientation, validate=False))


def _large_array(case: Case) -> PanelArray:
    if case.scenario == "InH":
        return PanelArray(8, 24, "cross", "sector", ports=(8, 8))
    tilt = setups.downtilt_deg(case)
    if case.carrier_ghz > setups.TOP_OF_FR1_GHZ:
        return PanelArray(64, 16, "cross", "sector", ports=(8, 16), downtilt_deg=tilt)
    return PanelArray(24, 32, "cross", "sector", spacing=(0.7, 0.5), ports=(8, 32), downtilt_deg=tilt)


def _run(
    case: Case,
    settings: Settings,
    layout: Layout,
    option: Option,
    arrays: tuple[Array, Array],
    measuring: Sequence[Array],
) -> Results:
    """The serving link's singular values, and its RSRP at each of the user's arrays in `measuring`."""
    sampler = ChannelSampler(setups.scenario(case, settings), layout, options=[option])
    # All PRBs have one distribution, so one stands for the band.
    layer = ChannelLayer(sampler, OFDMGrid(12, 30e3, 1), *arrays, "downlink", "fading").to(settings.device)
    measuring = [array.to(settings.device) for array in measuring]

    def measure(drop: Drop) -> dict[str, Tensor]:
        serving = drop.select(stats.rsrp_db(drop, *arrays).argmax(1, keepdim=True))
        gains = torch.stack([stats.rsrp_db(serving, arrays[0], array)[:, 0] for array in measuring], -1)
        values_db = 10 * stats.prb_singular_values(layer.response(serving))[:, :, 0, 0, 0].log10()
        ratios = (values_db[..., 1:] - values_db[..., :1]).unbind(-1)
        return {"path_gain_db": gains, **{f"sv{rank}_to_sv1_db": ratio for rank, ratio in enumerate(ratios, 2)}}

    return collect(case, settings, layout, sampler, measure, links=_LINKS_PER_BATCH)


def _near_field(case: Case, settings: Settings) -> Results:
    """Configurations 1 to 4 are the four distances with the user's antenna A, and 5 to 8 the same with B."""
    handheld, place = divmod(case.config - 1, 4)
    ut_array = HandheldArray(case.carrier_ghz * 1e9, element="isotropic") if handheld else PanelArray(2, 1, "vh")
    downtilt = _HANDHELD_DOWNTILT_DEG if handheld else settings.ut_downtilt_deg
    layout = _AtDistance(_DISTANCES[case.scenario][place], case.scenario == "InH", downtilt)
    return _run(case, settings, layout, NearField(), (_large_array(case), ut_array), [ut_array])


def _at_the_bs(case: Case, settings: Settings) -> Results:
    """Table 7.8-6B's case 2, the stochastic model. The table does not say where the blockers of case 1 stand."""
    ut_array = HandheldArray(case.carrier_ghz * 1e9, element="isotropic")
    layout = setups.layout(case, settings, ut_downtilt_deg=_HANDHELD_DOWNTILT_DEG)
    return _run(case, settings, layout, SpatialNonStationarity(), (_large_array(case), ut_array), [ut_array])


def _at_the_user(case: Case, settings: Settings) -> Results:
    """Table 7.8-6C. Configuration 1 has the four corners of the device, and 2 all eight places."""
    carrier, locations = case.carrier_ghz * 1e9, (1, 7, 3, 5) if case.config == 1 else range(1, 9)
    arrays = PanelArray(8, 16, "cross", "sector"), HandheldArray(carrier, locations)
    each_port = [HandheldArray(carrier, [location]) for location in locations]
    return _run(case, settings, setups.layout(case, settings), _HeldAsGripped(), arrays, each_port)


_SPEC = "38.901-v19"
_FOUR_PORTS = ("path_gain_db", *_RATIOS)
_EIGHT_PORTS = (*_FOUR_PORTS, *(f"sv{rank}_to_sv1_db" for rank in range(5, 9)))
for _name, _runner, _scenarios, _metrics, _listed in (
    ("near-field", _near_field, ("UMi", "InH"), dict.fromkeys(range(1, 9), _RATIOS), None),
    ("bs-non-stationarity", _at_the_bs, ("UMi",), {2: _FOUR_PORTS}, None),
    ("hand-grip", _at_the_user, ("UMi",), {1: _FOUR_PORTS, 2: _EIGHT_PORTS}, [("UMi", 7.0, 1), ("UMi", 15.0, 2)]),
):
    register(Campaign(f"38.901-r19-{_name}", _runner, _SPEC, _scenarios, (7,), _metrics, 1000, _listed, (_SPEC,)))

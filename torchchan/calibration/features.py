"""The campaigns of clause 7.8.3, Tables 7.8-3 to 7.8-6, for the options of clause 7.6. All are in UMi."""

import dataclasses
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from .. import stats
from .._core.geometry import angles_of
from .._core.record import take
from ..antennas import PanelArray
from ..drops import Drop, Topology
from ..layers import ChannelLayer, OFDMGrid
from ..layouts import SingleSector
from ..options import (
    BeamSquint,
    BlockageA,
    BlockageB,
    DropContext,
    LargeBandwidth,
    Mobility,
    Option,
    OxygenAbsorption,
    SpatialConsistency,
)
from ..samplers import CDL, Attachment, ChannelSampler
from . import setups
from .campaign import Campaign, Case, Curve, Results, Settings, register
from .runners import run_full

_POWERS = ("path_gain_db", "sir_db", "sinr_db")
_CORRELATIONS = ("delay_correlation", "aoa_correlation", "los_correlation", "response_correlation")
_RATES = ("power_rate_db", "delay_rate_ns", "aoa_rate_deg")
_THIRD = 2
_GAPS = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70, 100)
_USERS_PER_BATCH = 64


def _oxygen(case: Case, settings: Settings) -> Results:
    return run_full(case, settings, options=[OxygenAbsorption()])


def _bandwidth(case: Case, settings: Settings) -> Results:
    """2 GHz is sampled at one PRB in each tenth of the band, with beam squint."""
    array = PanelArray(8, 8, "cross", "sector", panels=(1, 4), panel_spacing=4.0, ports=(1, 1), downtilt_deg=12.0)
    ut_array, budget = setups.ut_array(case), stats.LinkBudget(35.0, 2e9)
    layout = setups.layout(case, settings)
    sampler = ChannelSampler(setups.scenario(case, settings), layout, options=[LargeBandwidth(40)])
    # A PRB is far narrower than the coherence bandwidth, so one subcarrier stands for it.
    layer = ChannelLayer(sampler, OFDMGrid(10, 2e8, 1), array, ut_array, "downlink", "fading", options=[BeamSquint()])
    layer.to(settings.device)
    generator, rows = settings.generator(), []
    for users in settings.batches(case, layout.num_ut):
        drop = sampler(1, generator=generator)
        gain = stats.rsrp_db(drop, array, ut_array)
        largest = stats.prb_singular_values(layer.response(drop.select(gain.argmax(1, keepdim=True))), 1)[..., 0]
        powers = torch.stack((gain.amax(1), stats.sir_db(gain), budget.sinr_db(gain)), -1)[0]
        rows.append(torch.cat((powers, 10 * largest.log10().reshape(layout.num_ut, -1)), 1)[:users].tolist())
    table = torch.tensor([row for batch in rows for row in batch])
    return dict(zip(_POWERS, table.T, strict=False)) | {"sv1_db": table[:, len(_POWERS) :]}


def _consistency(case: Case, settings: Settings) -> Results:
    """Config 1 has users indoors on the ground floor, and config 2 outdoors."""
    users = {"indoor_share": float(case.config == 1), "floors": "ground"}
    network = case._replace(config=1)
    powers = run_full(
        case,
        settings,
        layout=setups.layout(case, settings, **users),
        bs_array=setups.bs_array(network),
        options=[SpatialConsistency()],
        metrics=_POWERS,
    )
    return powers | (_pairs if case.config == 1 else _rates)(network, settings)


class _Unsorted(Option):
    """Lists the clusters as they were numbered before step 5 sorted them. That number stays with a cluster."""

    def modify(self, drop: Drop, context: DropContext) -> Drop:
        assert context.cluster_draw.order is not None
        place = context.cluster_draw.order.argsort()
        return drop._with(clusters=drop.clusters._map(lambda values: take(values, place, 3)))


def _pairs(case: Case, settings: Settings) -> Results:
    """Each user of a cell is paired with one at each distance, in a direction of its own."""
    scenario, generator = setups.scenario(case, settings), settings.generator()
    cell = SingleSector(indoor_share=1.0, floors="ground")
    sampler = ChannelSampler(scenario, cell, options=[SpatialConsistency(), _Unsorted()])
    layer = ChannelLayer(
        sampler, OFDMGrid(2, 15e3, 1), setups.bs_array(case), setups.ut_array(case), "downlink", "fading"
    )
    gaps = torch.tensor(_GAPS, device=layer.to(settings.device).device)
    rows = []
    for size in _quiet_batches(case, settings):
        first = cell(size, scenario, generator=generator)
        heading = first.ut_velocity / first.ut_velocity.norm(dim=-1, keepdim=True)
        positions = first.ut_position + heading * gaps[:, None]
        turned = first.ut_orientation.expand_as(positions)
        topology = Topology(first.bs_position, positions, ut_orientation=turned, validate=False)
        drop = sampler(topology.replace(indoor=~topology.indoor, validate=False), generator=generator)
        response = layer.response(drop)[:, :, 0, 0, 0, 0, 0]
        third = drop.clusters.delay[:, 0, :, _THIRD], drop.clusters.aoa[:, 0, :, _THIRD]  # As (7.5-11), not wrapped
        rows.append(torch.stack([value.to(response.dtype) for value in (*third, drop.los[:, 0], response)]))
    values = torch.cat(rows, 1).to(torch.complex128)
    values = values - values.mean(1, keepdim=True)
    values = values / values.norm(dim=1, keepdim=True)
    product = (values[..., :1] * values.conj()).sum(1)
    curves = [*product[:-1].real, product[-1].abs()]
    return {name: Curve(gaps, curve, "distance_m") for name, curve in zip(_CORRELATIONS, curves, strict=True)}


def _rates(case: Case, settings: Settings) -> Results:
    """Note 2: the standard deviation over 100 ms at 30 km/h, from ten snapshots of procedure A."""
    layout = setups.layout(case, settings, speed=30 / 3.6, indoor_share=0.0)
    attachment = Attachment(setups.bs_array(case))
    sampler = ChannelSampler(
        setups.scenario(case, settings), layout, attachment=attachment, options=[Mobility(10, 0.01)]
    )
    sampler.to(settings.device)
    generator, rows = settings.generator(), []
    for size in _quiet_batches(case, settings):
        snapshots = sampler(math.ceil(size / layout.num_ut), generator=generator).snapshots
        clusters = snapshots.clusters
        third = torch.stack((10 * clusters.power.log10(), clusters.delay * 1e9, clusters.aoa.rad2deg()))[..., _THIRD]
        rows.append(third.unflatten(1, (-1, 10)).std(2).flatten(1)[:, :size])
    rates = torch.cat(rows, 1)
    return dict(zip(_RATES, rates[:, rates[0].isfinite()], strict=True))  # Step 6 can remove the third cluster.


def _quiet_batches(case: Case, settings: Settings) -> Iterator[int]:
    """Batch sizes for a second pass over a case, which the progress bar has counted already."""
    return dataclasses.replace(settings, progress=None).batches(case, _USERS_PER_BATCH)


def _blockage(case: Case, settings: Settings) -> Results:
    """Config 1 is model A and config 2 is model B."""
    if case.config == 1:
        return run_full(case, settings, options=[BlockageA(self_blocking="landscape")])
    y = torch.linspace(0, 20, 201, device=settings.device)
    users = torch.stack((y * 0 + 100, y, y * 0 + 1.5), -1)[:, None]
    topology = Topology(users.new_tensor([[[0, 0, 30]]]), users)
    one = CDL("E", case.carrier_ghz * 1e9).to(settings.device)(1, generator=settings.generator())
    drop = _placed(one._map(lambda value: value.expand(len(y), *value.shape[1:])), topology)
    # The table's (80, 10, 1.5) is the screen's foot. As its centre, the direct path would pass above the screen.
    blocked = BlockageB([[80, 10, 1.5 + 10 / 2]], (2, 10)).to(settings.device)(drop)
    arrays = setups.bs_array(case._replace(config=1)).to(settings.device), setups.ut_array(case).to(settings.device)
    for _ in settings.batches(case, settings.users_of(case)):
        pass
    return {"rsrp_db": Curve(y, stats.rsrp_db(blocked, *arrays).flatten(), "ut_y_m")}


def _placed(drop: Drop, topology: Topology) -> Drop:
    """A CDL drop on a topology, with all its angles turned so that its LOS ray lies along the direct path."""
    vector: Tensor = topology.ut_position[:, None] - topology.bs_position[:, :, None]
    zod, aod = angles_of(vector.movedim(-1, 0))
    direct = torch.stack((aod, aod + math.pi, zod, math.pi - zod), -1)[..., None, None, :]
    angles = drop.rays.angles - drop.rays.angles[..., :1, :1, :] + direct
    return drop.replace(topology=topology, los_vector=vector, rays=drop.rays.replace(angles=angles))


_SPEC, _UMI = "38.900", ("UMi",)
register(Campaign("38.900-oxygen", _oxygen, _SPEC, _UMI, (60,), {1: (*_POWERS, "ds_ns")}, users=4000))
register(Campaign("38.900-bandwidth", _bandwidth, _SPEC, _UMI, (30,), {1: (*_POWERS, "sv1_db")}, users=2000))
_CONSISTENCY = {1: (*_POWERS, *_CORRELATIONS), 2: (*_POWERS, *_RATES)}
register(Campaign("38.900-consistency", _consistency, _SPEC, _UMI, (30,), _CONSISTENCY, users=2000))
register(
    Campaign("38.900-blockage", _blockage, _SPEC, _UMI, (30,), {1: (*_POWERS, "asa_deg"), 2: ("rsrp_db",)}, users=4000)
)

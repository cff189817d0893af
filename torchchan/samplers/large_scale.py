"""The order of steps 2 to 4: the LOS state, path loss and the correlated large-scale parameters."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import functional
from .._core.record import take
from ..drops.drop import LargeScale, Links
from ..options import variables
from ..options.base import Option
from ..options.context import DropContext, LinkState, first_equal, floor_number
from ..options.randomness import LinkIndex
from ..options.tables import ROWS_PER_TIER
from ..scenarios.base import LinkGeometry
from .fused import fused_large_scale

_COMMERCIAL_DEPTH = 25.0
"""SMa's largest indoor distance in a commercial building, in m."""


def draw_links(context: DropContext, options: Sequence[Option] = ()) -> LinkState:
    """Steps 2 to 4 for every link, each from the copy of its site that wrap-around prefers."""
    topology, choose_once = context.topology, context.random.choose_once
    num_bs = topology.shape[1]
    site = None if num_bs == 1 else choose_once("site", first_equal(topology.bs_position.detach()[:, :, None]))
    position = topology.ut_position.unsqueeze(1)
    if topology.wrap_offsets is None:
        return _steps_2_to_4(context, options, position, site)

    copies = position - topology.wrap_offsets[:, :, None]  # [B, image, ut, 3]: shifting the user the other way
    if topology.wrap_by == "geographical":
        distance = (copies.detach()[:, :, None] - topology.bs_position.detach()[:, None, :, None]).square().sum(-1)
        nearest = choose_once("image", distance.min(1).indices)
        return _steps_2_to_4(context, options, take(copies, nearest, 1), site)

    # Step 1 treats each copy as a site of its own.
    images = copies.shape[1]
    number = torch.arange(images * num_bs, device=copies.device).view(1, -1, 1)
    tiled = {
        name: value.repeat(1, images, *[1] * (value.ndim - 2))
        for name in ("bs_position", "los", "low_power")
        if (value := getattr(topology, name)) is not None
    }
    sites = number if site is None else site.repeat(1, images, 1) + number // num_bs * num_bs
    context = context.replace(topology=topology.replace(**tiled, validate=False))
    every = _steps_2_to_4(context, options, copies.repeat_interleave(num_bs, 1), sites)
    strongest = choose_once("image", every.links.gain_db.unflatten(1, (images, num_bs)).max(1).indices)
    chosen = every.select(strongest * num_bs + number[:, :num_bs])
    return chosen.replace(links=chosen.links.replace(topology=topology, bs_index=None), site=site, first_sector=site)


def _steps_2_to_4(context: DropContext, options: Sequence[Option], position: Tensor, site: Tensor | None) -> LinkState:
    scenario, tables, topology, random = context.scenario, context.tables, context.topology, context.random
    index = LinkIndex(topology.shape, position, site, site)
    bs_position = topology.bs_position.unsqueeze(2)
    exact_vector = position - bs_position  # Map coordinates are float64, so only differences and heights are cast.
    los_vector = exact_vector.to(tables.dtype)
    d2d = torch.linalg.vector_norm(los_vector[..., :2], dim=-1)
    indoor = topology.indoor.unsqueeze(1)
    if scenario._has_o2i:
        d2d_in = _indoor_distance(context, index)
        d2d_out = (d2d - d2d_in * indoor).relu()
    else:
        indoor, d2d_out = torch.zeros_like(indoor), d2d
    los_distance = tables.option_parameters[0].los_distance
    los_chance, height_chance = random.draw(variables.LOS, index, correlation_distance=los_distance).unbind()
    link = LinkGeometry(
        d2d=d2d,
        d3d=torch.linalg.vector_norm(los_vector, dim=-1),
        d2d_out=d2d_out,
        bs_height=bs_position[..., 2].to(tables.dtype),
        ut_height=position[..., 2].to(tables.dtype),
        indoor=indoor,
        chance=height_chance,
        low_power=None if topology.low_power is None else topology.low_power[:, :, None],
    )

    # Step 2
    probability, los = scenario.los_probability(link), topology.los
    if los is None:
        los = functional.los_state(los_chance, probability)
        for option in options:
            los = option.modify_los(los, context)
    nlos = ~los
    row = nlos + 2 * indoor
    if (tier := scenario._tier(link)) is not None:
        row = row + ROWS_PER_TIER * tier
    layer = torch.where(indoor, 2 + floor_number(link.ut_height), nlos)  # Clause 7.6.3.4

    # Step 3
    pathloss_db = scenario.path_loss(link, los)
    if scenario._has_o2i:
        pathloss_db = pathloss_db + _penetration_loss(context, indoor, d2d_in)

    # Step 4
    mean, std, correlation_distance, root = tables.large_scale(row)
    lg_zsd, zod_offset = scenario.zenith_departure(link, los)
    mean = mean + tables.zsd_only * (lg_zsd.unsqueeze(-1) if isinstance(lg_zsd, Tensor) else lg_zsd)
    table_sf_std = std[..., 0]
    if (sf_std := scenario.shadow_std(link, los, table_sf_std)) is not table_sf_std:
        std = torch.cat(((torch.zeros_like(table_sf_std) + sf_std).unsqueeze(-1), std[..., 1:]), -1)
    mean, std = scenario.large_scale_moments(link, los, mean, std)
    index = LinkIndex(index.shape, position, site, site, row, layer, band=context.band)
    if (lsp := fused_large_scale(random, index, correlation_distance, mean, std, root)) is None:
        normal = random.field(variables.LARGE_SCALE, index, correlation_distance)
        lsp = LargeScale(*functional.large_scale_parameters(functional.cross_correlate(normal, root), mean, std))

    carrier = tables.carrier_frequency.expand(d2d.shape[0]).clone()
    return LinkState(
        links=Links(topology, carrier, los, pathloss_db, lsp, los_vector, None),
        row=row,
        indoor=indoor,
        has_los_ray=los & ~indoor,
        mean=mean,
        std=std,
        exact_vector=exact_vector,
        zod_offset=zod_offset if isinstance(zod_offset, Tensor) else torch.full_like(d2d, zod_offset),
        los_probability=probability,
        position=position,
        site=site,
        first_sector=site,
        layer=layer,
    )


def _indoor_distance(context: DropContext, links: LinkIndex) -> Tensor:
    """d2D-in [B, bs or 1, ut] in m, as if every user were indoors."""
    topology, random = context.topology, context.random
    if topology.indoor_distance is not None:
        return topology.indoor_distance[:, None]
    if context.tables.penetration.fixed:  # Table 7.4.3-3 has one draw for each link, and clause 7.6.3.3 for each user.
        uniform = random.draw(variables.INDOOR_DISTANCE, context.users if random.consistent else links, count=1)
        return functional.indoor_distance(uniform)
    uniform = context.draw(variables.INDOOR_DISTANCE)
    d2d_in = functional.indoor_distance(uniform, context.scenario._max_indoor_distance)
    if topology.commercial is None:
        return d2d_in
    return torch.where(topology.commercial[:, None], functional.indoor_distance(uniform, _COMMERCIAL_DEPTH), d2d_in)


def _penetration_loss(context: DropContext, indoor: Tensor, d2d_in: Tensor) -> Tensor:
    """Clause 7.4.3: what buildings and cars add to the basic path loss, in dB."""
    low, high, high_share, fixed = context.tables.penetration
    normal = (0.0, 0.0) if fixed else context.draw(variables.BUILDING_LOSS)
    building_db = functional.building_penetration_loss(normal[0], d2d_in, *low)
    if high_share:
        is_low = context.draw(variables.BUILDING_TYPE) < 1 - high_share
        building_db = torch.where(is_low, building_db, functional.building_penetration_loss(normal[1], d2d_in, *high))
    if (in_car := context.topology.in_car) is None:
        return building_db * indoor
    car_db = functional.car_penetration_loss(context.draw(variables.CAR_LOSS), context.scenario.car_loss_db)
    return torch.where(indoor, building_db, car_db * in_car[:, None])

"""Drones: TR 36.777 Annex B, which extends UMa, UMi and RMa of TR 38.901 up to a height of 300 m."""

import copy
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from .. import functional
from .._core import checks
from .._core.editable import rule
from ..drops.drop import Drop
from ..drops.topology import Extent
from .aerial_cdl import ScaledCDL
from .base import DEFAULT_SPEC, SPECS, LinkGeometry, Overrides, Ranges, Scenario
from .penetration import O2I
from .rural import RMa
from .tables import aerial, schema, urban
from .tables.options import OptionParameters
from .urban import UMa, UMi, street_probability, urban_macro_zsd

_CEILING = 300.0
_FREE_SPACE_DB = 20 * math.log10(40 * math.pi / 3)
"""The free-space loss over 1 m at 1 GHz."""
_ZSA = schema.LSP_ORDER.index("zsa")


class _Aerial(Scenario):
    """What the three share. It comes before a terrestrial scenario among the bases, whose formulas are `super()`'s."""

    fast_fading = 3
    _specs = SPECS[2:]
    _rules: ClassVar = {"fast_fading": rule(checks.count, 1, 3)}
    _in_the_air = False
    """True for the copy that supplies the table of drones."""
    _lowest: float
    """The height in m above which a user is a drone."""
    _highest_nlos: float
    _farthest: float
    _cdl: ScaledCDL

    def _aerial_los_probability(self, d2d: Tensor, height: Tensor) -> Tensor:
        """Table B-1."""
        raise NotImplementedError

    def _aerial_path_loss(self, lg_d3d: Tensor, lg_height: Tensor) -> tuple[Tensor, Tensor]:
        """Table B-2, for LOS and for NLOS."""
        raise NotImplementedError

    def _aerial_shadow_std(self, height: Tensor) -> tuple[Tensor, float]:
        """Table B-3, likewise."""
        raise NotImplementedError

    def _tier(self, link: LinkGeometry) -> Tensor:
        return (link.ut_height > self._lowest) & ~link.indoor

    def _height(self, link: LinkGeometry) -> Tensor:
        """The user's, but within the range in which the aerial formulas and their gradients are finite."""
        return link.ut_height.clamp(min=self._lowest)

    def los_probability(self, link: LinkGeometry) -> Tensor:
        in_the_air = self._aerial_los_probability(link.d2d, self._height(link))
        return torch.where(self._tier(link), in_the_air, super().los_probability(link))

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        in_the_air = torch.where(los, *self._aerial_path_loss(link.d3d.log10(), self._height(link).log10()))
        return torch.where(self._tier(link), in_the_air, super().path_loss(link, los))

    def shadow_std(self, link: LinkGeometry, los: Tensor, std_db: Tensor) -> Tensor:
        clear, blocked = self._aerial_shadow_std(link.ut_height)
        clear = self._unless_overridden(clear, "los", "sf_std_db")
        blocked = self._unless_overridden(blocked, "nlos", "sf_std_db")
        in_the_air = torch.where(los, clear, torch.zeros_like(std_db) + blocked)
        return torch.where(self._tier(link), in_the_air, super().shadow_std(link, los, std_db))

    def _unless_overridden(self, value: Any, state: str, entry: str) -> Any:
        return self.overrides.get(state, {}).get(entry, value)

    @property
    def _tiers(self) -> tuple[Scenario, ...]:
        drones = copy.copy(self)
        vars(drones)["_in_the_air"] = True
        return self, drones

    def columns(self) -> dict[str, schema.Column]:
        columns = {state: dict(column) for state, column in super().columns().items()}
        return columns | self._aerial_columns(columns) if self._in_the_air else columns

    def _aerial_columns(self, ground: Mapping[str, schema.Column]) -> dict[str, schema.Column]:
        if self.fast_fading == 1:
            rows = zip(("los", "nlos"), aerial.DESIRED[self._family], strict=True)
            return {state: ground[state] | aerial.desired(*row) for state, row in rows}
        return {"los": ground["los"] | {"k_mean_db": 15.0, "k_std_db": 0.0}} if self.fast_fading == 3 else {}

    @property
    def _is_cdl(self) -> bool:
        return self.fast_fading == 1 and self._family in aerial.DESIRED

    def zenith_departure(self, link: LinkGeometry, los: Tensor) -> tuple[Tensor | float, Tensor | float]:
        mean, offset = super().zenith_departure(link, los)
        if self.fast_fading != 1:
            return mean, offset
        drone, zero = self._tier(link), torch.zeros_like(link.d2d)
        return torch.where(drone, zero, mean), torch.where(drone, self._reflection_offset(link) * los, offset)

    def _reflection_offset(self, link: LinkGeometry, surface: float = 0.0) -> Tensor:
        """(B.1.1-1) and (B.1.1-2): from the direct path down to the one that a level `surface` m high reflects."""
        d2d = link.d2d.clamp(min=1e-3)
        theta_1 = ((link.bs_height + link.ut_height - 2 * surface) / d2d).atan()
        return theta_1 + ((link.ut_height - link.bs_height) / d2d).atan()

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        drone, height = self._tier(link), self._height(link).clamp(max=_CEILING)
        means, stds = list(mean.unbind(-1)), list(std.unbind(-1))
        if self._is_cdl:  # Its NLOS links have a specular ray too.
            k_db = self._unless_overridden(aerial.DESIRED[self._family][1][0], "nlos", "k_mean_db")
            means[1] = means[1].masked_fill(drone & ~los, k_db)
        elif self.fast_fading == 2:
            for state, chosen in (("los", drone & los), ("nlos", drone & ~los)):
                for name, (a, b, c, d) in aerial.BY_HEIGHT[self._family][state].items():
                    place, entry = schema.LSP_ORDER.index(name), "k_{}_db" if name == "k" else f"lg_{name}_{{}}"
                    mu = self._unless_overridden(a * height.log10() + b, state, entry.format("mean"))
                    sigma = self._unless_overridden(c * (d * height).exp(), state, entry.format("std"))
                    means[place] = torch.where(chosen, mu, means[place])
                    stds[place] = torch.where(chosen, sigma, stds[place])
        else:
            return mean, std
        return torch.stack(means, -1), torch.stack(stds, -1)

    def _drones(self, context: Any) -> Tensor:
        """The links [B, bs, ut] that take the second tier's four rows of the tables."""
        return context.state.row >= 4

    def _modify(self, drop: Drop, context: Any) -> Drop:
        return self._cdl(drop, context, self._drones(context)) if self._is_cdl else drop

    def option_parameters(self) -> OptionParameters:
        parameters = super().option_parameters()
        return parameters._replace(cluster_counts=None) if self._is_cdl else parameters

    def _validity_ranges(self, extent: Extent) -> Ranges:
        ranges = dict(super()._validity_ranges(extent))
        lowest, highest = extent.ut_height
        ranges["ut_height"] = (ranges["ut_height"][0], self._highest_nlos if extent.forced_nlos else _CEILING)
        if highest > self._lowest:
            ranges["distance"] = (ranges["distance"][0], self._farthest)
        if lowest > self._lowest:  # A drone may fly right above its BS.
            ranges["distance"] = ranges["nlos_distance"] = (0.0, self._farthest)
        return ranges

    def _validity_hint(self, name: str) -> str:
        return ""

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, fast_fading={self.fast_fading}"


class UMaAV(_Aerial, UMa):
    """Urban macro with drones, TR 36.777 Annex B. Users up to 22.5 m, and indoor ones, are those of `UMa`.

    Layouts fill it with drones at 1.5 to 300 m, unless their `aerial_share` mixes in users on the ground.

    Args:
        carrier_frequency: in Hz.
        spec: "38.901-v16" or "38.901-v19", for all that Annex B takes from TR 38.901.
        fast_fading: the alternative of clause B.1. 1 is a scaled CDL-D, 2 has spreads and a K-factor that depend on
            the height, and 3 is the terrestrial model with K = 15 dB.
        building_height: in m, of the roofs that reflect the clusters of alternative 1.
        o2i, optional_nlos, car_loss_db: as for `UMa`. They concern the users on the ground.
        overrides: as for `Scenario`. They hold for drones too.

    Example:
        >>> layout = tc.SingleSector(aerial_height=(120, 300))
        >>> drop = tc.ChannelSampler(tc.UMaAV(2e9), layout)(100)
        >>> bool(drop.los.all()), drop.lsp.k_db.unique().tolist()
        (True, [15.0])
    """

    deployment = UMa.deployment._replace(aerial_share=1.0)
    _rules: ClassVar = {"building_height": rule(checks.number, "m", 0, 200)}
    _lowest, _highest_nlos, _farthest = 22.5, 100.0, 4000.0
    _top_of_zenith_terms = math.inf

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        fast_fading: int = 3,
        building_height: float = 20.0,
        o2i: O2I | None = None,
        optional_nlos: bool = False,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(
            carrier_frequency, spec, o2i=o2i, optional_nlos=optional_nlos, car_loss_db=car_loss_db, overrides=overrides
        )
        self.fast_fading, self.building_height, self._cdl = fast_fading, building_height, ScaledCDL()

    def _aerial_los_probability(self, d2d: Tensor, height: Tensor) -> Tensor:
        p1, d1 = 4300 * height.log10() - 3800, (460 * height.log10() - 700).clamp(min=18)
        return street_probability(d2d, p1, d1).masked_fill(height > 100, 1)

    def _aerial_path_loss(self, lg_d3d: Tensor, lg_height: Tensor) -> tuple[Tensor, Tensor]:
        return self._free_space(lg_d3d, 28.0, 22), self._free_space(lg_d3d, _FREE_SPACE_DB - 17.5, 46 - 7 * lg_height)

    def _aerial_shadow_std(self, height: Tensor) -> tuple[Tensor, float]:
        return 4.64 * (-0.0066 * height).exp(), 6.0

    def _reflection_offset(self, link: LinkGeometry, surface: float = 0.0) -> Tensor:
        return super()._reflection_offset(link, self.building_height)


class UMiAV(_Aerial, UMi):
    """Urban micro with drones, TR 36.777 Annex B. Users up to 22.5 m, and indoor ones, are those of `UMi`.

    Args:
        carrier_frequency, spec, o2i, optional_nlos, car_loss_db, overrides: as for `UMaAV`.
        fast_fading: the alternative of clause B.1. 1 is UMa's model with the angle spreads of the two ends
            interchanged, and 3 is UMi's with K = 15 dB. The TR does not give the parameters of alternative 2.

    Example:
        >>> layout = tc.HexagonalGrid(num_ut=20, num_sites=7, aerial_share=0.25)
        >>> tc.ChannelSampler(tc.UMiAV(2e9), layout).links(2).shape
        (2, 21, 20)
    """

    deployment = UMi.deployment._replace(aerial_share=1.0)
    _lowest, _highest_nlos, _farthest = 22.5, _CEILING, 4000.0

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        fast_fading: int = 3,
        o2i: O2I | None = None,
        optional_nlos: bool = False,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(
            carrier_frequency, spec, o2i=o2i, optional_nlos=optional_nlos, car_loss_db=car_loss_db, overrides=overrides
        )
        self.fast_fading = fast_fading
        self._check_spec()

    def _check_spec(self) -> None:
        super()._check_spec()
        if self.fast_fading == 2:
            raise ValueError(
                "fast_fading=2 has no parameters for UMiAV: TR 36.777 leaves them to its reference [9]. Pass 1 or 3."
            )

    def _aerial_los_probability(self, d2d: Tensor, height: Tensor) -> Tensor:
        p1, d1 = 233.98 * height.log10() - 0.95, (294.05 * height.log10() - 432.94).clamp(min=18)
        return street_probability(d2d, p1, d1)

    def _aerial_path_loss(self, lg_d3d: Tensor, lg_height: Tensor) -> tuple[Tensor, Tensor]:
        free_space = self._free_space(lg_d3d, _FREE_SPACE_DB, 20)
        clear = torch.maximum(free_space, self._free_space(lg_d3d, 30.9, 22.25 - 0.5 * lg_height))
        return clear, torch.maximum(clear, self._free_space(lg_d3d, 32.4, 43.2 - 7.6 * lg_height))

    def _aerial_shadow_std(self, height: Tensor) -> tuple[Tensor, float]:
        return (5 * (-0.01 * height).exp()).clamp(min=2), 8.0

    # Alternative 1, the "reverse UMa": the drone is above the roofs as UMa's BS is, and the BS is in the street.

    def _aerial_columns(self, ground: Mapping[str, schema.Column]) -> dict[str, schema.Column]:
        if self.fast_fading != 1:
            return super()._aerial_columns(ground)
        macro = schema.split(urban.uma(self.spec, self._fc))
        return {state: aerial.with_ends_swapped(macro[state]) for state in ("los", "nlos")}

    def _reflection_offset(self, link: LinkGeometry, surface: float = 0.0) -> Tensor:
        return torch.zeros_like(link.d2d)

    def large_scale_moments(self, link: LinkGeometry, los: Tensor, mean: Tensor, std: Tensor) -> tuple[Tensor, Tensor]:
        if self.fast_fading != 1:
            return mean, std
        lg_zsa = urban_macro_zsd(link.d2d, link.bs_height, los) * self._tier(link)
        return torch.cat((mean[..., :_ZSA], mean[..., _ZSA:] + lg_zsa[..., None]), -1), std

    def _modify(self, drop: Drop, context: Any) -> Drop:
        """Interchange the zenith spreads within a cluster too, of which (7.5-20) gives the departure's."""
        if self.fast_fading != 1:
            return drop
        spreads = torch.stack((context.table.c_zsa, functional.cluster_zsd(context.state.mean[..., _ZSA:])))
        cluster = drop.rays.cluster
        centres = drop.clusters.angles.movedim(-1, 0)[2:].gather(-1, cluster.expand(2, *cluster.shape))
        zeniths = functional.ray_angles(centres[..., None], spreads[..., None], context.ray_offsets.angles[2:])
        swapped = torch.cat((drop.rays.angles[..., :2], functional.reflect_zenith(zeniths).movedim(0, -1)), -1)
        angles = torch.where(self._drones(context)[..., None, None, None], swapped, drop.rays.angles)
        return drop.replace(rays=drop.rays.replace(angles=angles))


class RMaAV(_Aerial, RMa):
    """Rural macro with drones, TR 36.777 Annex B. Users up to 10 m, and indoor ones, are those of `RMa`.

    Args:
        carrier_frequency, spec, fast_fading, overrides: as for `UMaAV`. In alternative 1 the ground reflects.
        o2i, building_height, street_width, car_loss_db: as for `RMa`. They concern the users on the ground.

    Example:
        >>> layout = tc.SingleSector(aerial_height=100)
        >>> drop = tc.ChannelSampler(tc.RMaAV(700e6, fast_fading=1), layout)(1)
        >>> round(float(tc.stats.spreads(drop).ds) * 1e9)
        10
    """

    deployment = RMa.deployment._replace(aerial_share=1.0)
    _lowest, _highest_nlos, _farthest = 10.0, 40.0, 10e3

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        fast_fading: int = 3,
        o2i: O2I | None = None,
        building_height: float = 5.0,
        street_width: float = 20.0,
        car_loss_db: float = 9.0,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(
            carrier_frequency,
            spec,
            o2i=o2i,
            building_height=building_height,
            street_width=street_width,
            car_loss_db=car_loss_db,
            overrides=overrides,
        )
        self.fast_fading, self._cdl = fast_fading, ScaledCDL()

    def _aerial_los_probability(self, d2d: Tensor, height: Tensor) -> Tensor:
        p1, d1 = (15021 * height.log10() - 16053).clamp(min=1000), (1350.8 * height.log10() - 1602).clamp(min=18)
        return street_probability(d2d, p1, d1).masked_fill(height > 40, 1)

    def _aerial_path_loss(self, lg_d3d: Tensor, lg_height: Tensor) -> tuple[Tensor, Tensor]:
        clear = self._free_space(lg_d3d, _FREE_SPACE_DB, (23.9 - 1.8 * lg_height).clamp(min=20))
        return clear, torch.maximum(clear, self._free_space(lg_d3d, _FREE_SPACE_DB - 12, 35 - 5.3 * lg_height))

    def _aerial_shadow_std(self, height: Tensor) -> tuple[Tensor, float]:
        return 4.2 * (-0.0046 * height).exp(), 6.0

"""The indoor office."""

from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import rule
from ..drops.topology import Extent
from .base import (
    DEFAULT_SPEC,
    ZENITH_SCALING_36873,
    ClusterScaling,
    Deployment,
    LinkGeometry,
    Overrides,
    Ranges,
    Scenario,
)
from .tables import indoor, schema

# TR 36.873's Table 7.3-2 and (7.3-10a), for the Laplacian azimuths of 3D-InH.
_AZIMUTH_SCALING_36873 = ClusterScaling({15: 1.434, 19: 1.501}, (0.9275, 0.0439, -0.0071, 0.0002))


class InH(Scenario):
    """Indoor hotspot. BSs and users share one room, so a topology's `indoor` has no effect.

    With `spec="36.873"` it is that TR's 3D-InH, whose azimuths are Laplacian.

    Args:
        carrier_frequency, spec, overrides: as for `Scenario`.
        office: sets the LOS probability. "open" is in every revision, and "mixed" from TR 38.900 on. TR 36.873 has
            "sparse" for its layouts of 2 or 3 sites and its case A of 6, and "open" for the others.
        optional_nlos: use the optional NLOS row of Table 7.4.1-1.

    Example:
        >>> two_sites = tc.IndoorOffice(sites=(2, 1), sectors=1, isd=60)
        >>> tc.ChannelSampler(tc.InH(2e9, "36.873", office="sparse"), two_sites)(4).shape
        (4, 2, 1)
    """

    family = "InH"
    deployment = Deployment(isd=20.0, bs_height=3.0, min_distance=0.0, ut_height=1.0, hall=(120.0, 50.0, 3.0))
    _has_o2i = False
    _validity = {"distance_3d": (1.0, 150.0)}  # noqa: RUF012
    _rules: ClassVar = {"office": rule(checks.choice, ("open", "mixed", "sparse"))}
    office, optional_nlos = "open", False

    def __init__(
        self,
        carrier_frequency: float,
        spec: str = DEFAULT_SPEC,
        *,
        office: str = "open",
        optional_nlos: bool = False,
        overrides: Overrides | None = None,
    ) -> None:
        super().__init__(carrier_frequency, spec, overrides=overrides)
        self.office = office
        self.optional_nlos = optional_nlos
        self._check_spec()
        if self.spec == "36.873" and self.deployment is InH.deployment:
            self.deployment = self.deployment._replace(min_distance=3.0, ut_height=1.5)  # Table 6-2

    def _check_spec(self) -> None:
        super()._check_spec()
        offices = ("open", "sparse") if self.spec == "36.873" else ("open", "mixed")
        if self.office not in offices:
            raise ValueError(f"office={self.office!r} is not in spec={self.spec!r}. Choose one of {offices}.")
        if self.optional_nlos and self.spec == "36.873":
            raise ValueError("optional_nlos=True is not in spec='36.873'. Leave it out, or choose a later spec.")

    @property
    def _laplacian_azimuths(self) -> bool:  # type: ignore[override]
        return self.spec == "36.873"

    def _cluster_scaling(self) -> tuple[ClusterScaling | None, ClusterScaling | None]:
        return (_AZIMUTH_SCALING_36873, ZENITH_SCALING_36873) if self.spec == "36.873" else super()._cluster_scaling()

    def _validity_ranges(self, extent: Extent) -> Ranges:
        if self.spec != "36.873":
            return super()._validity_ranges(extent)
        ranges = {"distance": (3.0, 150.0), "bs_height": (3.0, 6.0), "ut_height": (1.0, 2.5)}
        # The TR's own LOS probability leaves a few NLOS links between 5 and 10 m.
        return ranges | {"nlos_distance": (10.0, 150.0)} if extent.forced_nlos else ranges

    def columns(self) -> dict[str, schema.Column]:
        rows = indoor.inh(self.spec, self._fc)
        if self.optional_nlos:
            rows["sf_std_db"] = (rows["sf_std_db"][0], 8.29)
        return schema.split(rows)

    def los_probability(self, link: LinkGeometry) -> Tensor:
        d = link.d2d
        if self.office == "open":
            return torch.where(d <= 49, (-(d - 5).relu() / 70.8).exp(), 0.54 * (-(d - 49) / 211.7).exp())
        if self.office == "sparse":
            return torch.where(d < 37, (-(d - 18).relu() / 27).exp(), 0.5)
        return torch.where(d < 6.5, (-(d - 1.2).relu() / 4.7).exp(), 0.32 * (-(d - 6.5) / 32.6).exp())

    def path_loss(self, link: LinkGeometry, los: Tensor) -> Tensor:
        lg_d3d = link.d3d.log10()
        if self.spec == "36.873":
            return torch.where(los, self._free_space(lg_d3d, 32.8, 16.9), self._free_space(lg_d3d, 11.5, 43.3))
        clear = self._free_space(lg_d3d, 32.4, 17.3)
        if self.optional_nlos:
            return torch.where(los, clear, self._free_space(lg_d3d, 32.4, 31.9))
        return torch.where(los, clear, torch.maximum(clear, self._free_space(lg_d3d, 17.30, 38.3, 24.9)))

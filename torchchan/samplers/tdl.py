"""The tapped delay line models of clause 7.7.2 and of TS 38.101-4."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from .._core.geometry import TWO_PI, wrap
from ..drops.capacity import explains_memory
from ..drops.drop import Drop
from ..layouts.base import WALKING, Range
from ..scenarios.tables.profiles import TDL_PROFILES, has_los
from .link import DelayLine, horizontal, model_name, rms_spread
from .port_fading import TapFading, matrix_root
from .spatial_filter import SpatialFilter

Matrix = Sequence[Sequence[float]] | Tensor

# TS 38.101-4 Table B.2.3.1.2-1: alpha at the BS and beta at the user.
_LEVELS = {"low": (0.0, 0.0), "medium": (0.3, 0.9), "medium-a": (0.3, 0.3874), "high": (0.9, 0.9)}
_LOS_DOPPLER = 0.7
_WIDEST = math.radians(104)
"""The ASA that is reported. That of uniform arrivals is infinite by (A-1), and this is the limit of step 4."""


class TDL(DelayLine):
    """Draws drops of TDL-A to TDL-E, TR 38.901 clause 7.7.2. A (lowest, highest) range is drawn per link, uniformly.

    Each tap has the Jakes spectrum. Of the layer's arrays only the numbers of ports matter. A LOS path is the same at
    all ports, and correlation applies to the Rayleigh taps.

    Args:
        model: "A" to "E", or TS 38.101-4's "A10", "A30", "B100", "C60", "C300", "D10" or "D30".
        carrier_frequency: in Hz.
        delay_spread: in s, one value or a range; 100 ns by default. The profiles of TS 38.101-4 have their own.
        speed: in m/s, one value or a range.
        k_db: a new K-factor for a profile with a LOS path, clause 7.7.6.
        correlation: TS 38.101-4's "low" (none, the default), "medium", "medium-a" or "high" for linear arrays, or the
            matrix E[h h^H] over pairs of ports, numbered `bs_port * ut_ports + ut_port`.
        bs_correlation, ut_correlation: in place of that, one end's matrix, or the correlation between the first and
            the last port of a linear array: TS 38.101-4's alpha and beta.
        polarization_correlation: TS 38.101-4's gamma. Ports then count as cross-polarised pairs, and `bs_correlation`
            and `ut_correlation` apply between pairs.
        num_sinusoids: per tap.
        num_ut: users per sample, each with an independent link.
        spatial_filter: takes the taps from the CDL model of the same letter, seen through two beams, clause 7.7.4.
            `delay_spread` and `k_db` are then those before the filter, and a drop's `lsp` has those after it.

    `delay_spread`, `speed` and `num_ut` may be assigned later.

    Example:
        >>> sampler = tc.TDL("A30", 3.5e9, speed=3 / 3.6, correlation="medium")
        >>> layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12, num_symbols=2), tc.PanelArray(1, 4))
        >>> layer.response(sampler(8)).shape
        torch.Size([8, 1, 4, 1, 1, 2, 12])
    """

    _fixed = (
        "correlation",
        "bs_correlation",
        "ut_correlation",
        "polarization_correlation",
        "num_sinusoids",
        "spatial_filter",
    )
    _magnitude: Tensor
    _sectors: Tensor
    _centres: Tensor

    def __init__(
        self,
        model: str,
        carrier_frequency: float,
        delay_spread: Range | None = None,
        speed: Range = WALKING,
        *,
        k_db: float | None = None,
        correlation: str | Matrix | None = None,
        bs_correlation: float | Matrix | None = None,
        ut_correlation: float | Matrix | None = None,
        polarization_correlation: float | None = None,
        num_sinusoids: int = 20,
        num_ut: int = 1,
        spatial_filter: SpatialFilter | None = None,
    ) -> None:
        model = model_name(model, "TDL", TDL_PROFILES)
        delays, powers_db, own_ns = TDL_PROFILES[model]
        los = has_los(model)
        if spatial_filter is not None:
            checks.instance("spatial_filter", spatial_filter, SpatialFilter, "tc.SpatialFilter(bs=30)")
            if own_ns is not None:
                raise ValueError(f"TDL-{model} has no angles for a spatial_filter. Use model {model[0]!r}.")
            (delays, powers_db, los), k_db = spatial_filter._taps(model, carrier_frequency, k_db), None
        if own_ns is not None:
            if delay_spread is not None and not np.allclose(delay_spread, own_ns / 1e9, atol=0):
                raise ValueError(
                    f"TDL-{model} has fixed delays with a spread of {own_ns:g} ns. Leave out delay_spread, or use "
                    f"model {model[0]!r}."
                )
            delays, delay_spread = [delay / own_ns for delay in delays], own_ns / 1e9
        delay_spread = 100e-9 if delay_spread is None else delay_spread
        super().__init__(delays, powers_db, los, carrier_frequency, delay_spread, speed, k_db, num_ut)
        self.model, self.spatial_filter = model, spatial_filter
        if spatial_filter is not None:
            self._ds_factor = rms_spread(np.array(delays), self._power)
        self.num_sinusoids = count = checks.count("num_sinusoids", num_sinusoids, 1, 4096)
        self._set_correlation(correlation, bs_correlation, ut_correlation, polarization_correlation)

        # Each ray arrives from a sector of its own, left and right of the heading in turn. Mirrored sectors would
        # repeat a Doppler shift.
        width = np.tile(math.pi / count * (-1.0) ** np.arange(count), (len(delays), 1))
        start = width * np.arange(count)
        if self.los:
            start[0], width[0] = math.acos(_LOS_DOPPLER), 0
        self._constant("_sectors", [start, width])
        self._constant("_magnitude", np.multiply.outer(np.eye(2), self._ray_amplitudes(count)))
        self._constant("_centres", np.outer([0, 0, math.pi / 2, math.pi / 2], np.ones(len(delays))))
        self._label([0, _WIDEST, 0, 0])

    def _set_correlation(
        self, both: str | Matrix | None, bs: float | Matrix | None, ut: float | Matrix | None, gamma: float | None
    ) -> None:
        if both is not None and any(value is not None for value in (bs, ut, gamma)):
            raise ValueError(
                "correlation covers both ends. Pass it alone, or pass bs_correlation, ut_correlation and "
                "polarization_correlation."
            )
        # Shown as they were given. Set past nn.Module, which would take a parameter for one that is learned.
        vars(self).update(correlation=both, bs_correlation=bs, ut_correlation=ut, polarization_correlation=gamma)
        if isinstance(both, str):
            bs, ut = _LEVELS[checks.choice("correlation", both, _LEVELS)]
        self._gamma = None if gamma is None else checks.number("polarization_correlation", gamma, "", 0, 1)
        self._coefficients: dict[str, Any] = {}
        self._matrices: list[str] = []
        for field, name, value in (
            ("bs_root", "bs_correlation", bs),
            ("ut_root", "ut_correlation", ut),
            ("pair_root", "correlation", None if isinstance(both, str) else both),
        ):
            if isinstance(value, numbers.Real) and field != "pair_root":
                self._coefficients[field] = checks.number(name, value, "", 0, 1)
            elif value is not None:
                self._constant(f"_{field}", matrix_root(name, value))
                self._matrices.append(field)

    @explains_memory
    def forward(self, batch: int, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` independent drops, each of one BS and `num_ut` users, from `generator`."""
        links = self._links(batch, self.num_sinusoids)
        heading, speed, spread = random.uniform((3, *links), self._anchor, generator).unbind()
        heading = heading * TWO_PI
        start, width = self._sectors.unbind()
        aoa = wrap(
            start + width * random.uniform((*links, *start.shape), heading, generator) + heading[..., None, None]
        )
        aod, _, zod, zoa = self._centres[..., None]
        angles = torch.stack(torch.broadcast_tensors(aod, aoa, zod, zoa))
        roots = {field: getattr(self, f"_{field}").expand(*links, -1, -1) for field in self._matrices}
        key = random.keys(links, self._anchor, generator)
        ports = TapFading(key, self.los, gamma=self._gamma, **self._coefficients, **roots)
        phase = self._anchor.expand_as(self._magnitude)
        topology = self._topology(horizontal(heading), speed)
        return self._drop(topology, spread, self._centres, angles, self._magnitude, phase, ports)

    def extra_repr(self) -> str:
        return f"{self.model!r}, {super().extra_repr()}"

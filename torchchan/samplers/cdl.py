"""The clustered delay line models of clause 7.7.1."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from .._core import checks, random
from .._core.editable import rule
from .._core.geometry import unit_vector, wrap
from ..drops.capacity import explains_memory
from ..drops.drop import Drop
from ..functional import NUM_RAYS, RAY_OFFSETS
from ..layouts.base import WALKING, Range
from ..scenarios.tables.profiles import CDL_PROFILES, has_los
from .angle_scaling import AngleScaling, angle_spread
from .link import FACING_BS, DelayLine, horizontal, model_name

_OFFSETS = np.array(RAY_OFFSETS)
_COUPLINGS = 4096
"""Step 2 looks each coupling up in a fixed bank of random orders, as the system-level model does."""


class CDL(DelayLine):
    """Draws drops of CDL-A to CDL-E, TR 38.901 clause 7.7.1. A (lowest, highest) range is drawn per link, uniformly.

    Args:
        model: "A" to "E".
        carrier_frequency: in Hz.
        delay_spread: in s, one value or a range.
        speed: in m/s, one value or a range.
        k_db: a new K-factor for "D" and "E", clause 7.7.6.
        angles: new angle spreads and mean angles, clause 7.7.5.1.
        heading_deg: the azimuth towards which the user moves; one value or a range.
        heading_zenith_deg: the zenith angle of that motion, likewise: 90 is horizontal, and 0 is straight up.
        bs_orientation: (bearing, downtilt, slant) in radians. May be a tensor or parameter.
        ut_orientation: likewise. By default the user faces the BS.
        num_ut: users per sample, each with an independent link.
        spec: "38.901-v19" or "38.901-v16", which differ in the scaling of angles only.

    `delay_spread`, `speed`, `num_ut`, the headings and the orientations may be assigned later.

    Example:
        >>> climbing = tc.CDL("D", 3.5e9, delay_spread=30e-9, speed=5, heading_zenith_deg=0)
        >>> drop = climbing(4)
        >>> drop.rays.delay.shape, float(drop.topology.ut_velocity[0, 0, 2])
        (torch.Size([4, 1, 1, 14]), 5.0)
    """

    _fixed = ("angles", "spec")
    _rules: ClassVar = {
        "heading_deg": rule(checks.interval, "degrees", -360, 360),
        "heading_zenith_deg": rule(checks.interval, "degrees", 0, 180),
    }
    heading_deg: tuple[float, float]
    heading_zenith_deg: tuple[float, float]
    bs_orientation: Tensor
    ut_orientation: Tensor
    _centres: Tensor
    _spreads: Tensor
    _turns: Tensor
    _couplings: Tensor
    _magnitude: Tensor

    def __init__(
        self,
        model: str,
        carrier_frequency: float,
        delay_spread: Range = 100e-9,
        speed: Range = WALKING,
        *,
        k_db: float | None = None,
        angles: AngleScaling | None = None,
        heading_deg: Range = (0.0, 360.0),
        heading_zenith_deg: Range = 90.0,
        bs_orientation: Sequence[float] | Tensor = (0.0, 0.0, 0.0),
        ut_orientation: Sequence[float] | Tensor = FACING_BS,
        num_ut: int = 1,
        spec: str = "38.901-v19",
    ) -> None:
        model = model_name(model, "CDL", CDL_PROFILES)
        table = CDL_PROFILES[model]
        delays, powers_db, *centres = zip(*table.rows, strict=True)
        super().__init__(delays, powers_db, has_los(model), carrier_frequency, delay_spread, speed, k_db, num_ut)
        self.model = model
        self.spec = checks.choice("spec", spec, ("38.901-v16", "38.901-v19"))
        angles = checks.instance("angles", angles or AngleScaling(), AngleScaling, "tc.AngleScaling(asd_deg=10)")
        self.angles = angles._frozen_copy()
        if self.angles.keep_los and not (self.los and self.spec == "38.901-v19"):
            raise ValueError("keep_los needs a LOS ray and (7.7-6). Use model 'D' or 'E' with spec='38.901-v19'.")
        self.heading_deg = heading_deg  # type: ignore[assignment]
        self.heading_zenith_deg = heading_zenith_deg  # type: ignore[assignment]
        self._setting("bs_orientation", _orientation("bs_orientation", bs_orientation))
        self._setting("ut_orientation", _orientation("ut_orientation", ut_orientation))

        amplitude = self._ray_amplitudes(NUM_RAYS)
        diffuse = np.arange(len(delays)) >= self.los
        self._place(np.radians(centres), np.outer(np.radians(table.spreads), diffuse), amplitude**2)
        cross = amplitude * diffuse[:, None] * 10 ** (-table.xpr_db / 20)  # Step 3, (7.7-0b)
        self._constant("_magnitude", [[amplitude, cross], [cross, amplitude]])
        self._constant("_couplings", _OFFSETS[np.random.RandomState(771).rand(_COUPLINGS, NUM_RAYS).argsort()])

    def _place(self, centres: np.ndarray, spreads: np.ndarray, power: np.ndarray) -> None:
        """Scale the table's cluster angles and spreads [4, path], given the rays' power [path, ray]."""
        offsets = spreads[..., None] * _OFFSETS
        scaled = [self.angles._scale(i, centres[i], offsets[i], power, self.spec) for i in range(4)]
        centres, stretch, turns = map(np.array, zip(*scaled, strict=True))
        self._constant("_centres", centres[:, None, None, None])
        self._constant("_spreads", (spreads * stretch[:, None])[:, None, None, None, :, None])
        self._constant("_turns", turns[:, None, None, None])
        self._turning = bool(turns.any())
        rays = centres[..., None] + offsets * stretch[:, None, None]
        rays[2:] = (rays[2:] + turns[2:, None, None] / 2).clip(0, math.pi)
        self._label([angle_spread(angle, power) for angle in rays])

    @explains_memory
    def forward(self, batch: int, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` independent drops, each of one BS and `num_ut` users, from `generator`."""
        links, paths = self._links(batch, NUM_RAYS), len(self._delay)
        unit = random.uniform((7, *links), self._anchor, generator)
        direction = self._direction(unit[0], generator)
        topology = self._topology(direction, unit[1], self.bs_orientation, self.ut_orientation)

        centres = self._centres + (unit[3:] * self._turns)[..., None] if self._turning else self._centres
        coupling = (random.uniform((4, *links, paths), unit, generator) * _COUPLINGS).long()  # Step 2
        angles = centres[..., None] + self._spreads * torch.embedding(self._couplings, coupling)  # Step 1, (7.7-0a)
        angles = torch.cat((wrap(angles[:2]), angles[2:].clamp(0, math.pi)))

        phase = random.angle((2, 2, *links, paths, NUM_RAYS), unit, generator)  # Step 4
        if self.los:  # (7.5-29). The link has no length, so its phase is drawn.
            phase[1, 1, ..., 0, 0] = phase[0, 0, ..., 0, 0] + math.pi
        return self._drop(topology, unit[2], centres, angles, self._magnitude, phase)

    def _direction(self, unit: Tensor, generator: torch.Generator | None) -> Tensor:
        """The direction of travel [B, 1, ut, 3] of (7.5-25), with the azimuth that `unit` picks."""
        azimuth = random.between(self.heading_deg, unit).deg2rad()
        if self.heading_zenith_deg == (90, 90):
            return horizontal(azimuth)
        zenith = random.between(self.heading_zenith_deg, random.uniform(unit.shape, unit, generator)).deg2rad()
        return unit_vector(zenith, azimuth).movedim(0, -1)

    def extra_repr(self) -> str:
        return f"{self.model!r}, {super().extra_repr()}"


def _orientation(name: str, value: Sequence[float] | Tensor) -> Tensor:
    angles = checks.tensor(name, value, "radians", (3,))
    checks.radians(name, angles)
    return angles if angles.is_floating_point() else angles.double()

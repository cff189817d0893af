"""The handheld device of Release 19: Figures 7.3-2 to 7.3-8."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import NEPER, SPEED_OF_LIGHT, TWO_PI, phasor, rotation
from .base import Array
from .view import View

# Figure 7.3-3: (x, y) of candidate locations 1 to 8, in halves of the device's length and width.
_PLACES = ((-1, -1), (0, -1), (1, -1), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0))
# The slant gamma_u of each antenna about its boresight: along the edge (Figure 7.3-7), or 45 degrees on (7.3-8).
_SLANTS_DEG = {"single": -90.0, "dual": -45.0}


class HandheldArray(Array):
    """Antennas on the edge of a phone, each facing away from its centre: TR 38.901 V19 clause 7.3.

    At zero orientation the device lies flat, with its length along x. Seen from above, x to the right and y up::

        7 - 6 - 5
        8       4
        1 - 2 - 3

    Ports follow the order of `locations`, with the polarisation fastest. Across the device, waves are plane and have
    the wavelength of this carrier, also with `NearField` or `BeamSquint`.

    Args:
        carrier_frequency: in Hz, which turns the device's size into wavelengths.
        locations: the candidate locations in use. The default is the calibration's four corners.
        polarization: `"single"`, along the edge, or `"dual"`, at 45 degrees on either side of that.
        element: `"handheld"` (Table 7.3-2), or any name or module that `PanelArray` takes.
        size: (length, width) in m.
        loss_db: one value per port, for antenna imbalance. May be a tensor or parameter.

    Attributes:
        locations: the candidate location of each port.
        antenna_positions: `[location, 3]` in wavelengths.

    Example:
        >>> tc.HandheldArray(7e9, locations=(1, 5), polarization="dual").locations
        (1, 1, 5, 5)
    """

    _fixed = ("carrier_frequency", "locations", "size")
    loss_db: Tensor
    antenna_positions: Tensor
    _frames: Tensor

    def __init__(
        self,
        carrier_frequency: float,
        locations: Sequence[int] = (1, 7, 3, 5),
        polarization: str = "single",
        element: str | nn.Module = "handheld",
        *,
        size: tuple[float, float] = (0.15, 0.07),
        loss_db: Sequence[float] | Tensor | None = None,
    ) -> None:
        if isinstance(element, (list, tuple, nn.ModuleList)):
            raise TypeError("element must be one name or module, which each antenna turns its own way.")
        kind = checks.choice("polarization", polarization, _SLANTS_DEG)
        super().__init__("v" if kind == "single" else "vh", element, 2)
        self.carrier_frequency = checks.carrier(carrier_frequency)
        if not isinstance(locations, Sequence) or not locations:
            raise ValueError(f"locations={locations!r} must be a list of candidate locations, from 1 to 8.")
        numbers = [checks.count("locations", number, 1, len(_PLACES)) for number in locations]
        if len(set(numbers)) < len(numbers):
            raise ValueError(f"locations={numbers} repeats one. For two ports at a location, pass polarization='dual'.")
        self.num_locations = len(numbers)
        self.locations = tuple(number for number in numbers for _ in range(self.num_polarizations))
        sides = checks.tensor("size", size, "m", (2,)).tolist()
        self.size = tuple(checks.number("size", side, "m", 1e-3, 1, scale="e-2") for side in sides)

        half = np.array(self.size) / 2 * self.carrier_frequency / SPEED_OF_LIGHT
        x, y = (np.array([_PLACES[number - 1] for number in numbers]) * half).T
        turns = np.stack((np.arctan2(y, x), 0 * x, 0 * x + math.radians(_SLANTS_DEG[kind])), -1)
        self._constant("antenna_positions", np.stack((x, y, 0 * x), -1))
        self._constant("_frames", rotation(torch.from_numpy(turns)).numpy())
        loss_db = [0.0] * self.num_ports if loss_db is None else loss_db
        self._setting("loss_db", checks.tensor("loss_db", loss_db, "dB", (self.num_ports,)))

    @property
    def positions(self) -> Tensor:
        """The centre alone. Each antenna has a pattern of its own, and its field holds the phase of its place."""
        return self._anchor.new_zeros(1, 3)

    @property
    def weights(self) -> None:
        return None

    def _element_fields(self, view: View) -> tuple[Tensor, Tensor]:
        """(7.3-6) to (7.3-8) and (7.1-11) in one rotation, times each port's plane-wave phase: complex [port, ...]."""
        ones = [1] * view.zenith.ndim
        device = view.frame.reshape(3, 3, 1, 1, *ones[view.frame.ndim - 2 :], *view.frame.shape[2:])
        frame = (device * self._frames.view(3, 3, -1, *ones)).sum(1)
        own = view.turned(frame)
        # Both patterns of a location are the base class's "vh" pair in that antenna's coordinates.
        theta, phi = (part.transpose(0, 1) for part in super()._element_fields(own))
        gain = (self.loss_db.to(self.dtype) * -NEPER).exp().view(self.num_locations, -1, *ones)
        ahead = (self.antenna_positions.view(-1, 3, *ones) * view.local).sum(1)
        weight = phasor(TWO_PI * ahead)[:, None] * gain
        return (theta * weight).flatten(0, 1), (phi * weight).flatten(0, 1)

    def extra_repr(self) -> str:
        return f"{self.carrier_frequency / 1e9:g} GHz, locations={self.locations}"

"""An element whose pattern is a table over the sphere."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import TWO_PI, phasor, unit_vector
from .._core.module import Module


class TabulatedElement(Module):
    """An element pattern that is interpolated linearly from a table. `tc.io.read_pattern` makes one from a file.

    A table `[zenith, azimuth]` has evenly spaced rows from 0 to 180 degrees and evenly spaced columns from -180 to 180
    degrees. Both ends are included, so the last column repeats the first. The boresight is the middle of the table.
    The squared field is the gain over an isotropic antenna. Pass an `nn.Parameter` to learn a table.

    Args:
        field: the field along the zenith vector, real or complex. On its own it is an amplitude, to which the array
            adds the polarisation.
        azimuth_field: the field along the azimuth vector, in the same shape.
        phase_center: the point (x, y, z), in wavelengths, to which the tables' phases refer. The element adds the
            phase of that point's path difference, so that the tables can be smooth where the true phase turns quickly.

    Example:
        >>> zenith = torch.linspace(0, torch.pi, 181)
        >>> dipole = tc.TabulatedElement(1.5**0.5 * zenith.sin()[:, None].expand(-1, 361))
        >>> dipole(torch.tensor([torch.pi / 2, torch.pi / 4]), torch.zeros(2)).square()
        tensor([1.5000, 0.7500])
        >>> tc.PanelArray(2, 2, "cross", dipole).num_ports
        8
    """

    field: Tensor
    azimuth_field: Tensor | None
    phase_center: Tensor | None

    def __init__(
        self,
        field: Tensor,
        azimuth_field: Tensor | None = None,
        *,
        phase_center: Sequence[float] | Tensor | None = None,
    ) -> None:
        super().__init__()
        self._setting("field", _table("field", field))
        if azimuth_field is None:
            self.azimuth_field = None
        else:
            self._setting("azimuth_field", _table("azimuth_field", azimuth_field))
        if phase_center is None:
            self.phase_center = None
        else:
            self._setting("phase_center", checks.tensor("phase_center", phase_center, "wavelengths", (3,)))
        if self.azimuth_field is not None and self.azimuth_field.shape != self.field.shape:
            raise ValueError(
                f"azimuth_field has shape {list(self.azimuth_field.shape)}, and field {list(self.field.shape)}. "
                "Pass both on the same grid."
            )

    def forward(self, zenith: Tensor, azimuth: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        """The field in the element's own directions.

        Args:
            zenith: in radians from 0 to pi, of any shape.
            azimuth: in radians, in the same shape.

        Returns:
            The amplitude in that shape or, with an `azimuth_field`, the pair (F_zenith, F_azimuth).
        """
        zenith, azimuth = torch.broadcast_tensors(zenith, azimuth)
        tables = [self.field] if self.azimuth_field is None else [self.field, self.azimuth_field]
        fields = [_interpolate(table, zenith, azimuth) for table in tables]
        if self.phase_center is not None:
            ahead = (unit_vector(zenith, azimuth).movedim(0, -1) * self.phase_center.to(zenith.dtype)).sum(-1)
            shift = phasor(TWO_PI * ahead)
            fields = [field * shift for field in fields]
        return fields[0] if len(fields) == 1 else (fields[0], fields[1])

    def extra_repr(self) -> str:
        rows, columns = self.field.shape
        return f"{rows} zeniths x {columns} azimuths, polarized={self.azimuth_field is not None}"


def _interpolate(table: Tensor, zenith: Tensor, azimuth: Tensor) -> Tensor:
    """Between the four nearest entries. The first column stands in for the last, so a learned table has no seam."""
    rows, columns = table.shape
    down = (zenith * ((rows - 1) / math.pi)).clamp(0, rows - 1)
    around = (azimuth + math.pi) * ((columns - 1) / TWO_PI)
    row, column = down.detach().floor().long().clamp(0, rows - 2), around.detach().floor().long()
    lower, further = down - row, around - column
    start, sides = row * columns, (column % (columns - 1), (column + 1) % (columns - 1))
    corners = torch.stack([start + side + below for below in (0, columns) for side in sides])
    # Real and imaginary parts go separately, which compilers can fuse.
    parts = torch.view_as_real(table.resolve_conj()).flatten(0, 1) if table.is_complex() else table.reshape(-1, 1)
    a, b, c, d = parts.index_select(0, corners.flatten()).view(*corners.shape, parts.shape[1]).to(zenith.dtype).unbind()
    value = torch.lerp(a.lerp(b, further[..., None]), c.lerp(d, further[..., None]), lower[..., None])
    return torch.complex(*value.unbind(-1)) if table.is_complex() else value[..., 0]


def _table(name: str, value: Tensor) -> Tensor:
    """A checked table, from a tensor, a NumPy array or nested lists."""
    try:
        table = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value) * 1.0)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a table [zenith, azimuth] of numbers, not {type(value).__name__}.") from None
    table = table if table.is_floating_point() or table.is_complex() else table.double()
    size = checks.tensor(name, table.detach().abs(), "linear amplitude", ("zenith", "azimuth"))
    if min(table.shape) < 2:
        raise ValueError(f"{name} has shape {list(table.shape)}. Pass at least two zeniths and two azimuths.")
    if checks.has_values(table) and (table[:, 0] - table[:, -1]).detach().abs().max() > 1e-3 * size.max():
        raise ValueError(
            f"The first and the last column of {name} differ, but they are the azimuths -180 and 180 degrees. "
            "Include both ends, and put the boresight in the middle."
        )
    return table

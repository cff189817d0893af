"""The uniform rectangular panel array of Figure 7.3-1, with the port mapping of clause 7.3.1."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from .._core import checks
from .._core.geometry import TWO_PI, phasor
from .base import MAX_ELEMENTS, Array, plane_wave_terms
from .view import View, Y, Z


class _Line(NamedTuple):
    """Evenly spaced points on a local axis, centred on zero."""

    axis: int
    points: int
    spacing: float

    def offsets(self) -> np.ndarray:
        return (np.arange(self.points) - (self.points - 1) / 2) * self.spacing


class PanelArray(Array):
    """3GPP's (M, N, P, Mg, Ng; Mp, Np) array: `rows`, `cols`, `polarization`, `panels`; `ports`.

    Ports are ordered as `port_shape`: (panel row, panel column, row, column, polarisation), the last fastest.
    Rows count upwards and columns along the local y axis. The array's centre is its phase reference.

    Args:
        rows: element locations per panel, upwards.
        cols: element locations per panel, sideways.
        polarization: `"v"`, `"h"`, `"vh"` or `"cross"` (+45 then -45 degrees).
        element: `"isotropic"`, `"sector"` (Table 7.3-1), `"handheld"` (Table 7.3-2), or a module from local
            (zenith, azimuth) to the field amplitude or to a pair (F_zenith, F_azimuth), real or complex, such as
            `tc.io.read_pattern` returns. A list gives each of the `positions` a pattern of its own.
        spacing: between elements, in wavelengths: one number or (vertical, horizontal).
        panels: (rows, columns) of panels.
        panel_spacing: between panel centres, in wavelengths. By default the panels abut.
        ports: (rows, columns) of ports per panel and polarisation. Each is a sub-array with the weights (7.3-1).
        downtilt_deg: steers each sub-array below broadside; the TR's 102 degrees is 12 here. It is one value, or one
            for each BS of the topology. It may be a tensor or a parameter.
        pan_deg: steers each sub-array to the left, likewise.
        polarization_model: 1 or 2, clause 7.3.2.

    Example:
        >>> array = tc.PanelArray(8, 8, "cross", "sector", ports=(2, 8), downtilt_deg=12)
        >>> array.num_ports, array.port_shape
        (32, (1, 1, 2, 8, 2))
    """

    _fixed = ("rows", "cols", "panels", "ports", "spacing", "panel_spacing")
    downtilt_deg: Tensor
    pan_deg: Tensor
    _positions: Tensor
    _sub_z: Tensor
    _sub_y: Tensor

    def __init__(
        self,
        rows: int = 1,
        cols: int = 1,
        polarization: str = "v",
        element: str | nn.Module | Sequence[str | nn.Module] = "isotropic",
        *,
        spacing: float | tuple[float, float] = 0.5,
        panels: tuple[int, int] = (1, 1),
        panel_spacing: float | tuple[float, float] | None = None,
        ports: tuple[int, int] | None = None,
        downtilt_deg: float | Sequence[float] | Tensor = 0.0,
        pan_deg: float | Sequence[float] | Tensor = 0.0,
        polarization_model: int = 2,
    ) -> None:
        super().__init__(polarization, element, polarization_model)
        self.rows, self.cols = size = checks.count("rows", rows), checks.count("cols", cols)
        self.panels = _counts("panels", panels)
        self.ports = size if ports is None else _counts("ports", ports)
        checks.count("rows x cols x panels", math.prod((*size, *self.panels)), 1, MAX_ELEMENTS)
        if rows % self.ports[0] or cols % self.ports[1]:
            raise ValueError(f"ports={ports} must divide rows={rows} and cols={cols} into equal sub-arrays.")
        self.spacing = _spacings("spacing", spacing)
        abutting = (rows * self.spacing[0], cols * self.spacing[1])
        self.panel_spacing = abutting if panel_spacing is None else _spacings("panel_spacing", panel_spacing)

        panel_lines, port_lines, sub_lines = [], [], []
        for i, axis in enumerate((Z, Y)):
            width = (size[i] - 1) * self.spacing[i]
            if self.panels[i] > 1 and self.panel_spacing[i] <= width:
                raise ValueError(
                    f"panel_spacing={panel_spacing} makes the panels overlap. Pass more than {width:g} wavelengths."
                )
            panel_lines.append(_Line(axis, self.panels[i], self.panel_spacing[i]))
            port_lines.append(_Line(axis, self.ports[i], self.spacing[i] * size[i] / self.ports[i]))
            sub_lines.append(_Line(axis, size[i] // self.ports[i], self.spacing[i]))
        self._lines = [line for line in panel_lines + port_lines if line.points > 1]
        self._axes = sorted({line.axis for line in self._lines + sub_lines if line.points > 1})
        self._sub_size = (sub_lines[0].points, sub_lines[1].points)
        self.num_locations = math.prod((*self.panels, *self.ports))

        positions = np.zeros((1, 3))
        for line in panel_lines + port_lines + sub_lines:
            positions = (positions[:, None] + np.outer(line.offsets(), np.eye(3)[line.axis])).reshape(-1, 3)
        self._constant("_positions", positions)
        self._constant("_sub_z", TWO_PI * sub_lines[0].offsets())
        self._constant("_sub_y", TWO_PI * sub_lines[1].offsets())
        self._setting("downtilt_deg", _steering_angle("downtilt_deg", downtilt_deg, self._sub_size[0]))
        self._setting("pan_deg", _steering_angle("pan_deg", pan_deg, self._sub_size[1]))
        self._check_patterns()

    @property
    def port_shape(self) -> tuple[int, int, int, int, int]:
        """The port axis unflattened: (panel rows, panel columns, port rows, port columns, polarisations)."""
        return (*self.panels, *self.ports, self.num_polarizations)

    @property
    def positions(self) -> Tensor:
        return self._positions.clone()

    @property
    def weights(self) -> Tensor | None:
        """The weights (7.3-1), `[port location, element]`, or `[bs, port location, element]` if each BS has its own."""
        if self._sub_size == (1, 1):
            return None
        up, left = (part[..., None, None] for part in self._beam())
        sub = phasor(-(self._sub_z[:, None] * up + self._sub_y * left)).flatten(-2) / math.sqrt(
            math.prod(self._sub_size)
        )
        own = torch.eye(self.num_locations, dtype=self.dtype, device=self.device)
        return (own[..., None] * sub[..., None, None, :]).flatten(-2)

    @property
    def _steers_per_bs(self) -> bool:
        return self._sub_size != (1, 1) and self.downtilt_deg.ndim + self.pan_deg.ndim > 0

    def _beam(self, view: View | None = None) -> tuple[Tensor, Tensor]:
        """The z and y components of the direction to which the sub-arrays are steered, for each ray of a `view`."""
        tilt, pan = self.downtilt_deg.to(self.dtype).deg2rad(), self.pan_deg.to(self.dtype).deg2rad()
        if view is not None:
            tilt, pan = _per_ray("downtilt_deg", tilt, view), _per_ray("pan_deg", pan, view)
        return -tilt.sin(), tilt.cos() * pan.sin()

    @property
    def _is_panel(self) -> bool:
        """Whether the positions and weights are still a panel's, which a subclass may change."""
        kind = type(self)
        return kind.positions is PanelArray.positions and kind.weights is PanelArray.weights

    @property
    def _is_regular(self) -> bool:
        """Whether this is a panel that is the same at every BS."""
        return self._is_panel and not self._steers_per_bs

    def _sub_array_gain(self, local: Mapping[int, Tensor], view: View | None = None) -> Tensor:
        """The real amplitude with which the elements behind a port add up."""
        lines = zip((self._sub_z, self._sub_y), (Z, Y), self._beam(view), strict=True)
        factors = [_array_factor(offsets, local[axis] - beam) for offsets, axis, beam in lines if len(offsets) > 1]
        return factors[0] if len(factors) == 1 else factors[0] * factors[1]

    def _first_port_gain(self, view: View) -> Tensor:
        if self._is_customised or not self._is_panel:
            return super()._first_port_gain(view)
        return self._sub_array_gain({axis: view.cosine(axis) for axis in self._axes}, view).square()

    def _location_terms(self, view: View, scale: Tensor | None = None) -> Tensor:
        if not (self._steers_per_bs and self._is_panel):
            return super()._location_terms(view, scale)
        local = view.local if scale is None else view.local * scale
        centres = self._positions.view(self.num_locations, -1, 3).mean(1)
        return plane_wave_terms(centres, local) * self._sub_array_gain(dict(enumerate(local)), view)

    def _combine(self, elements: Tensor) -> Tensor:
        if self._steers_per_bs:
            raise ValueError(
                "A downtilt_deg or pan_deg per BS needs plane waves and one pattern for all elements. "
                "Pass the layer a list of arrays instead, one for each BS."
            )
        return super()._combine(elements)

    def extra_repr(self) -> str:
        return f"({self.rows}, {self.cols}, {self.polarization!r}), panels={self.panels}, ports={self.ports}"


def _array_factor(offsets: Tensor, off_beam: Tensor) -> Tensor:
    """The sum of a centred line of elements with the weights (7.3-1). Mirrored elements pair into a cosine."""
    count = len(offsets)
    pairs = (offsets[: count // 2].view(-1, *[1] * off_beam.ndim) * off_beam).cos().sum(0)
    return (pairs + 0.5 if count % 2 else pairs) * (2 / math.sqrt(count))


def _counts(name: str, pair: tuple[int, int]) -> tuple[int, int]:
    if not isinstance(pair, (tuple, list)) or len(pair) != 2:
        raise ValueError(f"{name}={pair!r} must be a pair (rows, columns).")
    return checks.count(name, pair[0]), checks.count(name, pair[1])


def _spacings(name: str, value: float | tuple[float, float]) -> tuple[float, float]:
    pair = value if isinstance(value, (tuple, list)) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name}={value!r} must be one number or a pair (vertical, horizontal), in wavelengths.")
    return checks.number(name, pair[0], "wavelengths", 1e-3, 1e4), checks.number(
        name, pair[1], "wavelengths", 1e-3, 1e4
    )


def _per_ray(name: str, angle: Tensor, view: View) -> Tensor:
    """The angle of each ray's BS, if BSs differ in it."""
    if not angle.ndim:
        return angle
    if view.bs_index is None:
        raise ValueError(
            f"{name} has a value per BS, so this array can only be a bs_array. Pass one value to use it here."
        )
    if angle.shape != (view.num_bs,):
        raise ValueError(f"{name} has shape {list(angle.shape)}. Pass one value, or one for each of {view.num_bs} BSs.")
    return angle[view.bs_index]


def _steering_angle(name: str, value: float | Sequence[float] | Tensor, elements: int) -> Tensor:
    if isinstance(value, Tensor):
        angle = checks.tensor(name, value, "degrees", ("bs",) if value.ndim else ())
    else:
        per_bs = isinstance(value, (list, tuple, np.ndarray)) and np.ndim(value) == 1 and len(value) > 0
        given: Any = value if per_bs else [value]
        degrees = [checks.number(name, each, "degrees from broadside", -90, 90) for each in given]
        angle = torch.tensor(degrees if per_bs else degrees[0], dtype=torch.float64, device="cpu")
    if elements == 1 and (isinstance(value, Tensor) or angle.any()):
        raise ValueError(
            f"{name} steers the elements behind a port, and here each port has one in that direction. "
            "Pass ports=(rows, columns) to group elements, or turn the whole array with its orientation."
        )
    return angle

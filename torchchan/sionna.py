"""Any channel of this library as a Sionna `ChannelModel`. Needs the package `sionna-no-rt`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

try:
    from sionna.phy.channel import ChannelModel, tr38901
except ImportError as error:
    raise ImportError("torchchan.sionna needs Sionna 2. Install it with: pip install sionna-no-rt") from error

from ._core import checks
from .antennas import HandheldArray, PanelArray
from .antennas.base import Array
from .antennas.per_bs import ArrayPerBS
from .drops import Drop, Topology, Trajectory
from .layers import ChannelLayer, OFDMGrid
from .samplers import Sampler

__all__ = ["SionnaChannel", "from_sionna_array", "port_order"]

_ELEMENTS = {"omni": "isotropic", "38.901": "sector", "38.901-handheld": "handheld"}
_SIONNA_LIGHT = 299792458.0


class SionnaChannel(ChannelModel):
    """Stands where one of Sionna's channel models does: in `OFDMChannel`, `TimeChannel` and their generators.

    Each call draws a fresh drop from Sionna's generator, in Sionna's precision and on its device, and returns ports in
    Sionna's order. With `Mobility` the gains follow the track from its start, and the delays, which have no time axis
    in Sionna, are those at time 0.

    Args:
        source: a sampler, or a `ChannelLayer`, which brings its own arrays, direction and power. It is moved to this
            model's device and precision.
        ut_array: ours or Sionna's.
        bs_array: likewise.
        direction: "uplink" (the default) or "downlink".
        power: as for `ChannelLayer`, but "absolute" by default, as in Sionna.
        precision: as for any Sionna object.
        device: likewise.

    Attributes:
        layer: the `ChannelLayer` that does the work.
        drop: that of the last call, for its labels.
    """

    def __init__(
        self,
        source: Sampler | ChannelLayer,
        ut_array: Any = None,
        bs_array: Any = None,
        direction: str | None = None,
        power: str | None = None,
        *,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if not isinstance(source, ChannelLayer):
            checks.instance("source", source, Sampler, "tc.CDL('C', 3.5e9), or a ChannelLayer")
            bs_array, ut_array = (
                array if array is None or isinstance(array, Array) else from_sionna_array(array)
                for array in (bs_array, ut_array)
            )
            # The grid is Sionna's business. One symbol keeps the layer from judging a prefix that is not in use.
            grid = OFDMGrid(num_symbols=1)
            source = ChannelLayer(source, grid, bs_array, ut_array, direction or "uplink", power or "absolute")
        elif any(value is not None for value in (ut_array, bs_array, direction, power)):
            raise ValueError("A ChannelLayer has its own arrays, direction and power. Pass it alone, or its sampler.")
        self.layer = source.to(self.device, self.dtype)
        ends = (
            (source.bs_array, source.ut_array) if source.direction == "uplink" else (source.ut_array, source.bs_array)
        )
        for name, array in zip(("_rx_order", "_tx_order"), ends, strict=True):
            first, *others = map(port_order, array if isinstance(array, ArrayPerBS) else [array])
            if not all(torch.equal(first, other) for other in others):
                raise ValueError("Sionna has one order of antennas for all BSs. Give them arrays of one port_shape.")
            setattr(self, name, first.to(self.device))
        self.drop: Drop | None = None
        self._topology: Topology | Trajectory | None = None
        self._given: dict[str, Any] = {}

    def set_topology(
        self,
        ut_loc: Tensor | Topology | Trajectory | None = None,
        bs_loc: Tensor | None = None,
        ut_orientations: Tensor | None = None,
        bs_orientations: Tensor | None = None,
        ut_velocities: Tensor | None = None,
        in_state: Tensor | None = None,
        los: Tensor | bool | str | None = None,
    ) -> None:
        """Use this network in place of the sampler's layout: a `Topology`, a `Trajectory`, or Sionna's arguments.

        As in Sionna, an argument that is left out keeps its last value, and `los="random"` draws the state again.

        Args:
            ut_loc, bs_loc: positions [B, ut, 3] and [B, bs, 3] in m.
            ut_orientations, bs_orientations: (bearing, downtilt, slant) in radians, shaped like the positions.
            ut_velocities: [B, ut, 3] in m/s.
            in_state: [B, ut], true for a user who is indoors.
            los: the LOS state of all links, or of each.
        """
        if isinstance(ut_loc, (Topology, Trajectory)):
            self._topology, self._given = ut_loc.to(self.layer.device), {}
            return
        values = {
            "ut_position": ut_loc,
            "bs_position": bs_loc,
            "ut_orientation": ut_orientations,
            "bs_orientation": bs_orientations,
            "ut_velocity": ut_velocities,
            "indoor": in_state,
            "los": los,
        }
        given: dict[str, Any] = self._given | {name: value for name, value in values.items() if value is not None}
        if isinstance(los, str):
            checks.choice("los", los, ("random",))
            del given["los"]
        if "ut_position" not in given or "bs_position" not in given:
            raise ValueError("The first call of set_topology needs ut_loc [B, ut, 3] and bs_loc [B, bs, 3], in m.")
        self._topology, self._given = Topology(**given).to(self.layer.device), given

    def __call__(self, batch_size: int | None, num_time_steps: int, sampling_frequency: float) -> tuple[Tensor, Tensor]:
        """Gains `[B, rx, rx_ant, tx, tx_ant, path, time]` and delays `[B, rx, tx, path]` in s.

        After `set_topology` the batch size is the topology's.
        """
        steps = checks.count("num_time_steps", num_time_steps)
        rate = checks.number("sampling_frequency", float(sampling_frequency), "Hz", 1e-6)
        batch = checks.count("batch_size", batch_size) if self._topology is None else self._topology
        self.drop = self.layer.sampler(batch, generator=self.torch_rng)
        if self.drop.bs_index is not None and self.drop.shape[2] > 1:
            raise ValueError(
                "Attachment orders the BSs differently for each user, which Sionna's tensors cannot express. "
                "Use one user, or a sampler without attachment."
            )
        times = torch.arange(steps, dtype=torch.float64, device=self.layer.device) / rate
        gains, delays = self.layer.paths(self.drop, times)
        rx_order, tx_order = self._rx_order.to(gains.device), self._tx_order.to(gains.device)
        return gains.index_select(2, rx_order).index_select(4, tx_order), delays


def port_order(array: Array) -> Tensor:
    """For each of Sionna's antennas, our port: `h.index_select(axis, port_order(array))` is in Sionna's order.

    Sionna counts down each column, finishes a panel's first polarisation (-45 degrees in a cross) before its second,
    and counts panels down each column too. An `AntennaArray` has no counterpart and keeps its order.
    """
    ports: np.ndarray = np.arange(checks.instance("array", array, Array, "tc.PanelArray()").num_ports)
    if isinstance(array, PanelArray):
        ports = np.flip(ports.reshape(array.port_shape), (0, 2, 4) if array.polarization == "cross" else (0, 2))
        ports = ports.transpose(1, 0, 4, 3, 2)
    elif isinstance(array, HandheldArray):
        ports = ports.reshape(array.num_locations, -1).T
    return torch.from_numpy(ports.flatten())


def from_sionna_array(array: Any) -> Array:
    """Our array with the geometry and patterns of Sionna's `PanelArray`, `AntennaArray`, `Antenna` or handheld."""
    if not isinstance(array, (tr38901.PanelArray, tr38901.HandheldUTArray)):
        raise TypeError(f"An array must be torchchan's or from sionna.phy.channel.tr38901, not {type(array).__name__}.")
    element = _ELEMENTS[array.ant_pol1.pattern]
    if isinstance(array, tr38901.PanelArray):
        return PanelArray(
            array.num_rows_per_panel,
            array.num_cols_per_panel,
            array.polarization_type,
            element,
            spacing=(float(array.element_vertical_spacing), float(array.element_horizontal_spacing)),
            panels=(array.num_rows, array.num_cols),
            panel_spacing=(float(array.panel_vertical_spacing), float(array.panel_horizontal_spacing)),
        )
    if array.polarization_type not in ("V", "cross"):
        raise ValueError(f"The TR's handheld has no polarization_type={array.polarization_type!r}. Use 'V' or 'cross'.")
    length, width = array.device_size.tolist()
    return HandheldArray(
        round(_SIONNA_LIGHT / float(array._lambda_0), -3),
        array.antenna_locations,
        array.polarization,
        element,
        size=(length, width),
        loss_db=array.port_power_offsets_db.view(-1, len(array.antenna_locations)).T.flatten(),
    )

"""Macro sites with low-power nodes in their cells: TR 36.873 clause 6."""

from typing import Any, ClassVar

import torch

from .._core import checks, random
from .._core.editable import rule
from .._core.geometry import TWO_PI
from ..drops.topology import Extent, Topology
from ..scenarios.base import Deployment, Scenario
from ..scenarios.hetnet import HetNet
from .base import WALKING, stations
from .discs import Discs
from .hexagonal import HexagonalGrid

_power = rule(checks.number, "dBm", -100, 100)


class HeterogeneousGrid(HexagonalGrid):
    """A `HexagonalGrid` with low-power nodes at random places in each cell, for a `HetNet` scenario.

    The bs axis holds the macro sectors and then the nodes, cell by cell. A node is one BS with a random bearing.

    Args:
        num_ut, speed, settings: as for `HexagonalGrid`. They describe the macro tier.
        nodes_per_cell: low-power nodes in each macro sector.
        node_height: in m.
        node_clearance: the least horizontal distance from a node to its macro site, in m.
        node_min_distance: the least horizontal distance from a node to a user, in m.
        macro_power_dbm, node_power_dbm: transmit powers, by which attachment weighs the links. The defaults are
            the TR's for 10 MHz.

    Example:
        >>> scenario = tc.HetNet(tc.UMa(2e9), tc.UMi(2e9))
        >>> tc.HeterogeneousGrid(num_sites=1, nodes_per_cell=1)(1, scenario).low_power.tolist()
        [[False, False, False, True, True, True]]
    """

    _rules: ClassVar = {
        "nodes_per_cell": rule(checks.count, 1, 64),
        "node_height": rule(checks.number, "m", 0.1, 1e3),
        "node_clearance": rule(checks.number, "m", 0, 1e5),
        "node_min_distance": rule(checks.number, "m", 0, 1e5),
        "macro_power_dbm": _power,
        "node_power_dbm": _power,
    }

    def __init__(
        self,
        num_ut: int = 1,
        speed: float | tuple[float, float] = WALKING,
        *,
        nodes_per_cell: int = 2,
        node_height: float = 10.0,
        node_clearance: float = 75.0,
        node_min_distance: float = 10.0,
        macro_power_dbm: float = 46.0,
        node_power_dbm: float = 30.0,
        **settings: Any,
    ) -> None:
        super().__init__(num_ut, speed, **settings)
        if self._settings.get("floors") == "high-rise":
            raise ValueError("floors='high-rise' has no low-power nodes. Pass it to tc.HexagonalGrid.")
        self.nodes_per_cell, self.node_height = nodes_per_cell, node_height
        self.node_clearance, self.node_min_distance = node_clearance, node_min_distance
        self.macro_power_dbm, self.node_power_dbm = macro_power_dbm, node_power_dbm

    @property
    def num_bs(self) -> int:
        return 3 * self.num_sites * (1 + self.nodes_per_cell)

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        self._check_batch(batch_size)
        deployment, cells = self._deployment(scenario), len(self._sites)
        discs, cell = self._nodes(deployment), self._cells(batch_size, generator)
        centres = discs.centres((batch_size, cells, self.nodes_per_cell), self._anchor, generator)
        x, y = self._place(deployment, torch.arange(cells, device=cell.device)[:, None], *centres)
        bearing = random.uniform(x.shape, x, generator) * TWO_PI
        nodes = stations(x.flatten(1), y.flatten(1), self.node_height, bearing.flatten(1), 0.0)

        fields = self._stations(batch_size, deployment)
        fields |= {name: torch.cat((fields[name], values), 1) for name, values in nodes.items()}
        low_power = (torch.arange(self.num_bs, device=cell.device) >= cells).repeat(batch_size, 1)
        power = x.new_full(low_power.shape, self.macro_power_dbm).masked_fill(low_power, self.node_power_dbm)
        x, y = self._place(deployment, cell, *discs.users_around(centres, cell, generator))
        return self._topology(deployment, x, y, generator, low_power=low_power, bs_power_dbm=power, **fields)

    def _nodes(self, deployment: Deployment) -> Discs:
        what = f"nodes_per_cell={self.nodes_per_cell} discs"
        return Discs(deployment, self.node_min_distance, self.node_clearance, self.nodes_per_cell, what)

    def _extent(self, scenario: Scenario) -> Extent:
        if not isinstance(scenario, HetNet):
            raise ValueError(
                f"HeterogeneousGrid needs a scenario for each tier, not {type(scenario).__name__} alone. "
                "Pass tc.HetNet(tc.UMa(2e9), tc.UMi(2e9))."
            )
        extent = super()._extent(scenario)
        self._nodes(self._deployment(scenario))
        heights = (*extent.bs_height, self.node_height)
        distance = (min(extent.distance[0], self.node_min_distance), extent.distance[1])
        return extent._replace(distance=distance, bs_height=(min(heights), max(heights)))

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, nodes_per_cell={self.nodes_per_cell}"

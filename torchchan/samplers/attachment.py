"""Which BS serves each user, and which others are worth simulating."""

import torch
from torch import Tensor

from .._core import checks
from .._core.module import Module
from ..antennas.base import Array
from ..antennas.panel import PanelArray
from ..drops.drop import Drop, Links
from ..stats.power import coupling_gain_db, rsrp_db


class Attachment(Module):
    """Orders each user's links by strength, the serving one first, and keeps the strongest.

    The drop's bs axis is then that order, and `drop.bs_index` says which BS each link belongs to. A topology's
    `bs_power_dbm` counts towards a link's strength.

    Args:
        bs_array: the array whose port 0 sends the reference signal; by default one sector element.
        ut_array: the array that receives it, for RSRP; by default one isotropic element.
        by: "path_gain", with the BS's pattern along the LOS direction, or "rsrp", summed over rays. Path gain
            selects before step 5, so the other links cost next to nothing. RSRP needs every link's rays.
        interferers: how many links to keep beside the serving one; None keeps all.
    """

    def __init__(
        self,
        bs_array: Array | None = None,
        ut_array: Array | None = None,
        *,
        by: str = "path_gain",
        interferers: int | None = 0,
    ) -> None:
        super().__init__()
        bs_array = PanelArray(element="sector") if bs_array is None else bs_array
        ut_array = PanelArray() if ut_array is None else ut_array
        self.bs_array = checks.instance("bs_array", bs_array, Array, "tc.PanelArray()")
        self.ut_array = checks.instance("ut_array", ut_array, Array, "tc.PanelArray()")
        self.by = checks.choice("by", by, ("path_gain", "rsrp"))
        self.interferers = None if interferers is None else checks.count("interferers", interferers, 0)

    def forward(self, links: Links) -> Tensor:
        """The links to keep, [B, k, ut], for `links.select`."""
        num_bs = links.shape[1]
        kept = num_bs if self.interferers is None else self.interferers + 1
        if kept > num_bs:
            raise ValueError(
                f"interferers={self.interferers} needs {kept} BSs, not {num_bs}. Pass at most {num_bs - 1}."
            )
        with torch.no_grad():
            if self.by == "path_gain":
                strength = coupling_gain_db(links, self.bs_array)
            else:
                strength = rsrp_db(checks.instance("links", links, Drop, "sampler(1)"), self.bs_array, self.ut_array)
            if links.topology.bs_power_dbm is not None:
                strength = strength + links.per_link(links.topology.bs_power_dbm)
            return strength.topk(kept, dim=1).indices

    def extra_repr(self) -> str:
        return f"by={self.by!r}, interferers={self.interferers}"

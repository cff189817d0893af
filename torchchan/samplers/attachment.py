"""Which BS serves each user, and which others are worth simulating."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from .._core import checks
from .._core.editable import Editable, rule
from ..antennas.base import Array
from ..antennas.panel import PanelArray
from ..antennas.per_bs import checked_arrays
from ..drops.drop import Drop, Links
from ..stats.power import coupling_gain_db, rsrp_db


class Attachment(Editable):
    """Orders each user's links by strength, the serving one first, and keeps the strongest.

    The drop's bs axis is then that order, and `drop.bs_index` says which BS each link belongs to. A topology's
    `bs_power_dbm` counts towards a link's strength.

    Args:
        bs_array: the array whose port 0 sends the reference signal, or a list with one for each BS. By default it is
            one sector element.
        ut_array: the array that receives it, for RSRP; by default one isotropic element.
        by: "path_gain", with the BS's pattern along the LOS direction, or "rsrp", summed over rays. Path gain
            selects before step 5, so the other links cost next to nothing. RSRP needs every link's rays.
        interferers: how many links to keep beside the serving one; None keeps all.

    Example:
        >>> nearest = tc.Attachment(interferers=2)
        >>> tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(num_ut=5), attachment=nearest)(2).shape
        (2, 3, 5)
    """

    _rules: ClassVar = {
        "bs_array": checked_arrays,
        "ut_array": rule(checks.instance, Array, "tc.PanelArray()"),
        "by": rule(checks.choice, ("path_gain", "rsrp")),
        "interferers": rule(checks.count, 0, optional=True),
    }

    def __init__(
        self,
        bs_array: Array | Sequence[Array] | None = None,
        ut_array: Array | None = None,
        *,
        by: str = "path_gain",
        interferers: int | None = 0,
    ) -> None:
        super().__init__()
        self.bs_array = PanelArray(element="sector") if bs_array is None else bs_array
        self.ut_array = PanelArray() if ut_array is None else ut_array
        self.by = by
        self.interferers = interferers

    def forward(self, links: Links) -> Tensor:
        """The links to keep, strongest first: int64 `[B, k, ut]`, for `links.select`. RSRP needs a whole `Drop`."""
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

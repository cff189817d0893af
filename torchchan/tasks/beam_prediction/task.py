"""The set-up and metrics of the beam prediction task."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._core import checks
from ..._core.module import Module
from ...antennas import PanelArray
from ...datasets.stream import Batch
from ...layers import ChannelLayer, OFDMGrid
from ...layouts import HexagonalGrid
from ...link import BeamCodebook
from ...samplers import Attachment, ChannelSampler
from ...scenarios import UMa
from ..base import Method, Task, Training, check_prediction
from ..intervals import Interval, mean_interval, rate_interval
from ..result import Result
from .baselines import best_measured, linear, nearest_neighbours
from .model import BeamPredictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AZIMUTHS_DEG = tuple(-56.25 + 7.5 * column for column in range(16))
_ZENITHS_DEG = (95.0, 105.0, 115.0, 125.0)
_SET_B = tuple(16 * row + column for row, first in enumerate((0, 2, 1, 3)) for column in range(first, 16, 4))
_MOST_TRIED = 8


def _panel() -> PanelArray:
    return PanelArray(4, 8, "cross", "sector")


class _Measurements(Module):
    """Puts the RSRPs of the beams in place of the channel."""

    _set_b: Tensor

    def __init__(self, set_a: BeamCodebook) -> None:
        super().__init__()
        self.set_a = set_a
        self._constant("_set_b", _SET_B)

    def forward(self, batch: Batch, generator: torch.Generator | None = None) -> Batch:
        every = self.set_a(batch["h"])
        labels = {name: value for name, value in batch.items() if name != "h"}
        return {"rsrp_db": every[:, self._set_b], "all_rsrp_db": every, "best_beam": every.argmax(1)} | labels


class BeamPredictionTask(Task):
    """Find the best of 64 beams at 30 GHz from the RSRPs of 16 of them.

    The set-up is after case 1 of TR 38.843: UMa with 19 sites 200 m apart, and a 4 x 8 cross-polarised panel at the BS
    with the highest path gain. A model reads "rsrp_db" `[B, 16]`, the noiseless RSRPs of Set B. It returns a score
    `[B, 64]` for each beam of Set A, the highest for the beam that it would try first. The labels are "best_beam" `[B]`
    and "all_rsrp_db" `[B, 64]`.

    The metrics are how often the best beam is the first choice ("top_1") or among the first three ("top_3"), the mean
    RSRP that the first choice loses ("rsrp_loss_db"), and how often that loss is at most 1 dB ("within_1_db").

    Args:
        indoor_share: the share of users in buildings.

    Attributes:
        set_a: the `link.BeamCodebook` of 16 azimuths from -56.25 to 56.25 degrees at 4 zenith angles from 95 to 125.
        set_b: the numbers of the measured beams, which hold each azimuth once.

    Example:
        >>> task = tc.tasks.load("beam-prediction")
        >>> task.evaluate(lambda batch: batch["all_rsrp_db"], 64, baselines=False).value("model", "top_1")
        1.0
    """

    name = "beam-prediction"
    test_size = 8192
    quick_test_size = 512
    test_batch_size = 128
    training = Training(batch_size=64, steps=1024, quick_steps=100, gradient_clip=1.0)
    reference = BeamPredictor

    def __init__(self, indoor_share: float = 0.0) -> None:
        self._indoor_share = checks.number("indoor_share", indoor_share, "(a share)", 0, 1, scale="e-2")

    @property
    def set_a(self) -> BeamCodebook:
        return BeamCodebook(_panel(), _AZIMUTHS_DEG, _ZENITHS_DEG)

    @property
    def set_b(self) -> tuple[int, ...]:
        return _SET_B

    @property
    def settings(self) -> dict[str, Any]:
        return {"indoor_share": self._indoor_share}

    def layer(self) -> ChannelLayer:
        layout = HexagonalGrid(isd=200.0, indoor_share=self._indoor_share)
        sampler = ChannelSampler(UMa(30e9, spec="38.901-v16"), layout, attachment=Attachment())
        grid = OFDMGrid(32, 12 * 120e3, 1)  # One sample in each PRB of a 50 MHz channel
        return ChannelLayer(sampler, grid, _panel(), PanelArray(polarization="cross"), "downlink", "absolute")

    def transform(self) -> Module:
        return _Measurements(self.set_a)

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        stream = self.dataset(128)
        batches = [stream.batch(index) for index in range(16 if quick else 512)]
        measured, every = (torch.cat([batch[key] for batch in batches]) for key in ("rsrp_db", "all_rsrp_db"))
        return {
            "best of Set B": best_measured(_SET_B, every.shape[1]),
            "linear": linear(measured, every),
            "nearest neighbours": nearest_neighbours(measured, every),
        }

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        every = batch["all_rsrp_db"]
        scores = check_prediction(
            prediction, every.shape, "a score for each beam of Set A, the highest for the best", real=True
        )
        order = scores.double().argsort(dim=1, descending=True, stable=True)
        rank = (order == batch["best_beam"][:, None]).long().argmax(1) + 1
        return {"rank": rank, "rsrp_loss_db": every.amax(1) - every.gather(1, order[:, :1])[:, 0]}

    def summarize(self, scores: dict[str, Tensor]) -> dict[str, Interval]:
        return {
            "top_1": rate_interval(scores["rank"] <= 1),
            "top_3": rate_interval(scores["rank"] <= 3),
            "rsrp_loss_db": mean_interval(scores["rsrp_loss_db"]),
            "within_1_db": rate_interval(scores["rsrp_loss_db"] <= 1),
        }

    def plot(self, result: Result, ax: "Axes") -> None:
        """How often the best beam is among each method's first K."""
        tried = torch.arange(1, _MOST_TRIED + 1)
        for name, scores in result.scores.items():
            ax.plot(tried, (scores["rank"][:, None] <= tried).double().mean(0), marker="o", markersize=4, label=name)
        ax.set(xlabel="Beams tried, K", ylabel="Top-K accuracy", ylim=(0, 1.02))
        ax.grid(alpha=0.3)
        ax.legend()

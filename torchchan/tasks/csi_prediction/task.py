"""CSI prediction: the channel 5 and 20 ms ahead, from noisy estimates of its past."""

import math
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._core import random
from ...datasets.csi import EigenvectorCSI
from ...datasets.seeding import derived_seed
from ...datasets.stream import Batch, Transform
from ...drops.topology import Topology
from ...layers.channel import ChannelLayer
from ...layers.grid import OFDMGrid
from ...layers.noise import add_noise
from ...layouts.hexagonal import HexagonalGrid
from ...metrics import nmse, sgcs
from ...scenarios.base import Scenario
from ..base import Method, Task, Training, check_prediction
from ..csi_compression.channel import NUM_PRBS, NUM_SUBBANDS, PRB_WIDTH, SITE_DISTANCE, dense_urban
from ..intervals import Interval, mean_interval
from ..result import Result
from .filters import AutoregressiveFilter, WienerFilter, sample_and_hold
from .model import DopplerPredictor
from .series import HORIZONS, INTERVAL, NOISE_POWER, NUM_PAST

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPEEDS_KMH = (30, 60)


class _TwoSpeeds(HexagonalGrid):
    """Outdoor users at 30 and 60 km/h in turn."""

    def __init__(self) -> None:
        super().__init__(speed=_SPEEDS_KMH[1] / 3.6, isd=SITE_DISTANCE, indoor_share=0.0)

    def forward(self, batch_size: int, scenario: Scenario, *, generator: torch.Generator | None = None) -> Topology:
        topology = super().forward(batch_size, scenario, generator=generator)
        slow = (torch.arange(batch_size, device=self.device) + random.keys((1,), self._anchor, generator, 2)) % 2 == 0
        factor = torch.where(slow, _SPEEDS_KMH[0] / _SPEEDS_KMH[1], 1.0)
        return topology.replace(ut_velocity=topology.ut_velocity * factor[:, None, None])


def _past_and_future(batch: Batch, generator: torch.Generator) -> Batch:
    h = batch["h"].movedim(3, 1)
    past = add_noise(h[:, :NUM_PAST].contiguous(), NOISE_POWER, generator)
    future = torch.stack([h[:, NUM_PAST - 1 + horizon] for horizon in HORIZONS], 1)
    return {"past": past, "future": future} | {name: value for name, value in batch.items() if name != "h"}


def _eigenvector_sgcs(prediction: Tensor, truth: Tensor) -> Tensor:
    """The mean SGCS [...] of the subbands' best precoders, for channels [..., ut_port, bs_port, PRB]."""
    both = torch.stack((prediction.to(truth.dtype), truth))
    precoders = EigenvectorCSI(NUM_SUBBANDS)({"h": both.flatten(0, -4)[:, :, :, None]})["csi"]
    return sgcs(*precoders.chunk(2)).mean((1, 2)).reshape(truth.shape[:-3])


class CSIPredictionTask(Task):
    """Predict the channel 5 and 20 ms ahead at 30 and 60 km/h, from ten noisy estimates 5 ms apart.

    The network is that of `csi-compression`, with all users outdoors and half of them at each speed. A model reads
    `batch["past"]` `[B, 10, 4, 32, 52]`, which is `[B, instant, ut_port, bs_port, PRB]` at an SNR of 20 dB. It returns
    its estimate of `batch["future"]` `[B, 2, 4, 32, 52]`, the channel 1 and 4 instants after the last.

    The metrics are the SGCS of the subbands' eigenvectors and the NMSE in dB, for each speed and horizon. Their names
    are like `sgcs_30kmh_5ms` and `nmse_db_60kmh_20ms`.

    Example:
        >>> def hold(batch):
        ...     return batch["past"][:, [-1, -1]]
        >>> result = tc.tasks.load("csi-prediction").evaluate(hold, num_samples=16, baselines=False)
        >>> result.value("model", "sgcs_30kmh_5ms") > result.value("model", "sgcs_60kmh_20ms")
        True
    """

    name = "csi-prediction"
    test_size = 1024
    quick_test_size = 64
    test_batch_size = 16
    training = Training(batch_size=8, steps=2000, quick_steps=60, gradient_clip=5.0)
    reference = DopplerPredictor

    def layer(self) -> ChannelLayer:
        """Each "symbol" of its grid is one instant. The channel moves by the Doppler shifts of its rays, (7.5-22)."""
        grid = OFDMGrid(NUM_PRBS, PRB_WIDTH, NUM_PAST + max(HORIZONS), cyclic_prefix=INTERVAL - 1 / PRB_WIDTH)
        return dense_urban(_TwoSpeeds(), grid)

    def transform(self) -> Transform:
        return _past_and_future

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        truth = batch["future"]
        prediction = check_prediction(
            prediction, truth.shape, 'the channel at both horizons, like batch["future"]', finite=True
        )
        errors = nmse(prediction.flatten(0, 1), truth.flatten(0, 1)).view(len(truth), -1)
        return {
            "sgcs": _eigenvector_sgcs(prediction, truth),
            "nmse": errors,
            "speed_kmh": (batch["speed"] * 3.6).round(),
        }

    def summarize(self, scores: dict[str, Tensor]) -> dict[str, Interval]:
        similarity, error = {}, {}
        for speed in _SPEEDS_KMH:
            chosen = scores["speed_kmh"] == speed
            for index, horizon in enumerate(HORIZONS):
                case = f"{speed}kmh_{horizon * INTERVAL * 1e3:g}ms"
                similarity[f"sgcs_{case}"] = mean_interval(scores["sgcs"][chosen, index])
                value, low, high = map(_decibels, mean_interval(scores["nmse"][chosen, index]))
                error[f"nmse_db_{case}"] = value, low, high
        return similarity | error

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        """Sample-and-hold, a fixed Wiener filter, and an autoregressive filter that adapts to each sample."""

        def loss(prediction: Tensor, truth: Tensor) -> float:
            return float(nmse(prediction, truth).mean() - _eigenvector_sgcs(prediction, truth).mean())

        stream, adaptive = self.dataset(64, derived_seed("baselines")), AutoregressiveFilter()
        return {
            "sample-and-hold": sample_and_hold,
            "Wiener": WienerFilter(stream.batch(index) for index in range(4 if quick else 24)),
            "autoregressive": adaptive if quick else adaptive.tune(stream.batch(0), loss),
        }

    def plot(self, result: Result, ax: "Axes") -> None:
        """The SGCS of each method, by speed and horizon."""
        methods = list(result.scores)
        for place, method in enumerate(methods):
            rows = [row for row in result.rows if row["method"] == method and row["metric"].startswith("sgcs")]
            width, margins = 0.8 / len(methods), [row["high"] - row["value"] for row in rows]
            centres = [case + (place + 0.5) * width - 0.4 for case in range(len(rows))]
            ax.bar(centres, [row["value"] for row in rows], width, yerr=margins, capsize=2, label=method)
        cases = [f"{speed} km/h\n{n * INTERVAL * 1e3:g} ms ahead" for speed in _SPEEDS_KMH for n in HORIZONS]
        ax.set(xticks=range(len(cases)), xticklabels=cases, ylabel="SGCS", ylim=(0, 1.15))
        ax.legend(ncols=len(methods), loc="upper center")


def _decibels(ratio: float) -> float:
    return -math.inf if ratio <= 0 else 10 * math.log10(ratio)

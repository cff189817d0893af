"""The set-up and the metrics of positioning."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._core import checks
from ..._core.geometry import SPEED_OF_LIGHT
from ...antennas import PanelArray
from ...datasets.impulse import ImpulseResponses
from ...datasets.stream import Batch
from ...layers import ChannelLayer, OFDMGrid
from ...layouts import FactoryHall
from ...options import AbsoluteDelay, SpatialConsistency
from ...samplers import ChannelSampler
from ...scenarios import InF
from ..base import Method, Task, Training, check_prediction
from ..intervals import Interval, quantile_interval
from ..result import Result
from .baselines import SHARE, NearestNeighbours, TimeDifferences
from .features import fingerprint
from .model import FingerprintInterpolator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALL = (120.0, 60.0)
_WORLD = 38843
_TAPS, _SPACING = 256, 384e3
_NOISE_DB = -112.0
"""Thermal noise over the band with a noise figure of 5 dB, relative to a user's 23 dBm."""


class _PerBS(ImpulseResponses):
    """The impulse responses of one user with one port at each end, without the axes of size one."""

    def forward(self, batch: Batch, generator: torch.Generator | None = None) -> Batch:
        return {
            "cir": super().forward(batch, generator)["cir"].flatten(2),
            "position": batch["position"][:, 0],
            "bs_position": batch["bs_position"],
            "los": batch["los"][..., 0],
        }


class PositioningTask(Task):
    """Find a user in a cluttered factory hall from the impulse responses at 18 BSs.

    A batch holds `"cir"` `[B, 18, 256]`, `"bs_position"` `[B, 18, 3]`, and the labels `"position"` `[B, 3]` and `"los"`
    `[B, 18]`. A model returns the horizontal position `[B, 2]` in m. The metrics are the errors that 90% and 50%
    of the users stay under, "error_m_at_90%" and "error_m_at_50%".

    Args:
        timing_error: in s, the standard deviation of each BS's clock error, as in `ImpulseResponses`.

    Example:
        >>> def centre_of_the_hall(batch):
        ...     return torch.zeros(len(batch["cir"]), 2)
        >>> result = tc.tasks.load("positioning").evaluate(centre_of_the_hall, num_samples=32, baselines=False)
        >>> result.value("model", "error_m_at_90%") > 30
        True
    """

    name = "positioning"
    test_batch_size, quick_test_size = 32, 128
    training = Training(batch_size=32, steps=512, quick_steps=32)
    reference = FingerprintInterpolator
    positions = True

    def __init__(self, timing_error: float = 0.0) -> None:
        self._timing_error = checks.number("timing_error", timing_error, "s", 0, 75e-9, scale="e-9")

    @property
    def settings(self) -> dict[str, Any]:
        return {"timing_error": self._timing_error}

    def layer(self) -> ChannelLayer:
        """InF-DH at 3.5 GHz in one world, with times of flight and path loss."""
        scenario = InF(3.5e9, "38.901-v16", kind="DH", hall=(*_HALL, 10.0), clutter_density=0.6, clutter_height=6.0)
        options = [SpatialConsistency(seed=_WORLD), AbsoluteDelay()]
        sampler = ChannelSampler(scenario, FactoryHall(speed=0.0), options=options)
        return ChannelLayer(sampler, OFDMGrid(_TAPS, _SPACING, 1), PanelArray(), PanelArray(), power="absolute")

    def transform(self) -> ImpulseResponses:
        """Adds noise and clock errors, and takes the impulse responses."""
        return _PerBS(noise_power=10 ** (_NOISE_DB / 10), timing_error=self._timing_error)

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        """Time differences of arrival, and nearest neighbours among the very samples that train the reference model."""
        stream, kept, fingerprints, positions = self.dataset(), [], [], []
        for index in range(self.training.quick_steps if quick else self.training.steps):
            batch = stream.batch(index)
            fingerprints.append(fingerprint(batch["cir"]))
            positions.append(batch["position"])
            if index < (4 if quick else 32):
                kept.append(batch)
        tuning = {key: torch.cat([batch[key] for batch in kept]) for key in kept[0]}
        return {
            "time differences": TimeDifferences(tuning, SPEED_OF_LIGHT / (_TAPS * _SPACING), _HALL),
            "nearest neighbours": NearestNeighbours(torch.cat(fingerprints), torch.cat(positions)),
        }

    def reference_model(self, quick: bool = False) -> FingerprintInterpolator:
        """An untrained model, with its features scaled as in one training batch."""
        features = fingerprint(self.dataset(128).batch(0)["cir"])
        centre, spread = features.mean((0, 1)), (features - features.mean(0)).std((0, 1))
        return FingerprintInterpolator(centre.tolist(), spread.tolist())

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        """The horizontal error in m."""
        truth = batch["position"][:, :2]
        if isinstance(prediction, Tensor) and prediction.shape == batch["position"].shape:
            prediction = prediction[:, :2]
        position = check_prediction(prediction, truth.shape, "x and y in m", real=True, finite=True)
        return {"error_m": (position - truth).norm(dim=-1)}

    def summarize(self, scores: dict[str, Tensor]) -> dict[str, Interval]:
        """The errors that 90% and 50% of the users stay under."""
        return {f"error_m_at_{share:.0%}": quantile_interval(scores["error_m"], share) for share in (SHARE, 0.5)}

    def plot(self, result: Result, ax: "Axes") -> None:
        """The distribution of each method's error."""
        for method, scores in result.scores.items():
            ax.ecdf(scores["error_m"].numpy(), label=method)
        ax.axhline(SHARE, color="grey", linestyle=":")
        ax.set(xscale="log", xlim=(0.02, 100), xlabel="Horizontal error (m)", ylabel="Share of users")
        ax.grid(alpha=0.3)
        ax.legend()

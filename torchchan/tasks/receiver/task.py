"""The set-up, baselines and metrics of the receiver task."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from ..._core import checks
from ...antennas import PanelArray
from ...datasets.receiver import ReceivedGrids
from ...datasets.stream import Batch
from ...layers import ChannelLayer, OFDMGrid
from ...layouts import SingleSector
from ...metrics import bit_errors
from ...models.classical import LMMSEReceiver, LSReceiver, PerfectCSIReceiver
from ...models.compare import snr_points
from ...nr import DMRS
from ...samplers import ChannelSampler
from ...scenarios import UMa
from ..base import Method, Task, Training, check_prediction
from ..intervals import Interval, rate_interval
from ..result import Result
from .coding import ScrambledCode
from .curves import bootstrap_interval, required_snr_db
from .data_aided import DataAidedReceiver
from .model import UnrolledReceiver

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPE = (2, 14, 48)  # Users, symbols, subcarriers
_BITS_PER_SYMBOL = 4
_STANDARD = "LMMSE + LMMSE"


class _GridsAtPoints(ReceivedGrids):
    """The samples of a batch go through a list of SNRs in turn, from a random start."""

    _fixed = ("snr_db",)
    _points: Tensor

    def __init__(self, points: tuple[float, ...], dmrs: DMRS) -> None:
        super().__init__(_BITS_PER_SYMBOL, (points[0], points[-1]), dmrs=dmrs)
        self._constant("_points", [*points[::2], *points[1::2]])  # So that a small batch spans the range

    def _draw_snr_db(self, uniform: Tensor) -> Tensor:
        turn = (uniform[:1] * len(self._points)).long() + torch.arange(len(uniform), device=uniform.device)
        return self._points[turn % len(self._points)]


class ReceiverTask(Task):
    """Detect the 16-QAM bits of two uplink users at four BS ports, from NR's DM-RS.

    The channel is UMa at 3.5 GHz, with 4 PRBs at 30 kHz and users at 0 to 20 m/s who arrive with equal power. A model
    reads "y" `[B, 1, 4, 14, 48]`, "noise_power" `[B, 1]` and "pilots" `[B, 2, 1, 14, 48]`. It returns LLRs,
    log P(1) / P(0), in the shape of "bits", `[B, 2, 1, 2304]`.

    The metrics are the error rate over all SNRs and at each, the SNR at which it meets its target, and "gain_db": how
    much lower that SNR is than that of LMMSE estimation with LMMSE detection. The last two are left out for a method
    whose curve does not cross the target. The baselines are named "estimator + detector".

    Args:
        coded: scores the block error rate of a rate 1/2 LDPC code, with a target of 0.1, in place of the bit error
            rate with a target of 0.01. It needs the Sionna extra.
        snr_db: the SNRs in dB, which the slots take in turn. By default 4 to 18 in steps of 2, or 3 to 7 if coded.

    Attributes:
        dmrs: the pilots, of type 1 on symbols 2 and 11, with ports 0 and 2.

    Example:
        >>> task = tc.tasks.load("receiver")
        >>> receiver = tc.models.LSReceiver(bits_per_symbol=4, dmrs=task.dmrs)
        >>> task.evaluate(receiver, num_samples=16, baselines=False).value("model", "ber") < 0.1
        True
    """

    name = "receiver"
    test_size = 4096
    quick_test_size = 128
    test_batch_size = 16
    training = Training(batch_size=4, steps=3000, quick_steps=40, gradient_clip=0.5)
    reference = UnrolledReceiver

    def __init__(self, coded: bool = False, snr_db: Sequence[float] | None = None) -> None:
        checks.instance("coded", coded, bool, "True")
        self._points = snr_points((range(3, 8) if coded else range(4, 19, 2)) if snr_db is None else snr_db)
        self._own_points = snr_db is not None
        length = self.dmrs.num_data(_SHAPE) * _BITS_PER_SYMBOL
        self._code = ScrambledCode(length, _BITS_PER_SYMBOL) if coded else None
        self._rate, self._target = ("bler", 0.1) if coded else ("ber", 0.01)
        self._trials = _SHAPE[0] * (1 if coded else length)
        if coded:  # Decoding takes far longer than receiving.
            vars(self).update(test_size=1024, quick_test_size=16)

    @property
    def dmrs(self) -> DMRS:
        return DMRS(config_type=1, additional_position=1, ports=(0, 2))

    @property
    def settings(self) -> dict[str, Any]:
        return {"coded": self._code is not None} | ({"snr_db": list(self._points)} if self._own_points else {})

    def layer(self) -> ChannelLayer:
        users, symbols, subcarriers = _SHAPE
        sampler = ChannelSampler(UMa(3.5e9, spec="38.901-v16"), SingleSector(users, speed=(0.0, 20.0)))
        return ChannelLayer(sampler, OFDMGrid(subcarriers, 30e3, symbols), PanelArray(1, 2, "cross", "sector"))

    def transform(self) -> ReceivedGrids:
        return _GridsAtPoints(self._points, self.dmrs)

    def reference_model(self, quick: bool = False) -> UnrolledReceiver:
        return UnrolledReceiver(self.dmrs, _BITS_PER_SYMBOL, _SHAPE[2])

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        stream = self.dataset(64)
        stream.transform = None
        channels = [stream.batch(index)["h"] for index in range(4 if quick else 32)]
        methods: dict[str, Method] = {}
        for detector in ("LMMSE", "ML"):
            settings: dict[str, Any] = {"bits_per_symbol": _BITS_PER_SYMBOL, "dmrs": self.dmrs, "detector": detector}
            methods[f"LS + {detector}"] = LSReceiver(**settings)
            methods[f"LMMSE + {detector}"] = LMMSEReceiver(**settings).fit(channels)
            if detector == "ML":
                methods["data-aided LMMSE + ML"] = DataAidedReceiver(**settings).fit(channels)
            methods[f"perfect CSI + {detector}"] = PerfectCSIReceiver(**settings)
        return methods

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        bits = batch["bits"]
        llr = check_prediction(prediction, bits.shape, "an LLR, log P(1) / P(0), for each bit of each user", real=True)
        wrong = bit_errors(llr, bits) if self._code is None else self._code.block_errors(llr.float(), bits)
        return {self._rate: wrong.flatten(1).double().mean(1), "snr_db": batch["snr_db"]}

    def summarize(self, scores: dict[str, Tensor]) -> dict[str, Interval]:
        metrics = {self._rate: rate_interval(scores[self._rate], self._trials)}
        if math.isfinite((required := self._required(scores))[0]):
            metrics[f"snr_db_at_{self._rate}_{self._target:g}"] = bootstrap_interval(required)
        return metrics | {f"{self._rate}_at_{point:g}_db": rate for point, rate in self._curve(scores).items()}

    def evaluate(self, model: Method | None = None, num_samples: int | None = None, **settings: bool) -> Result:
        """As `Task.evaluate`, and with the baselines it adds each method's "gain_db", with a paired interval."""
        result, gains = super().evaluate(model, num_samples, **settings), []
        required = {name: self._required(scores) for name, scores in result.scores.items()}
        for name, own in required.items() if _STANDARD in required else ():
            with np.errstate(invalid="ignore"):
                gain = required[_STANDARD] - own
            if name != _STANDARD and math.isfinite(gain[0]):
                interval = dict(zip(("value", "low", "high"), bootstrap_interval(gain), strict=True))
                gains.append({"method": name, "metric": "gain_db"} | interval)
        rows = sorted(result.rows + gains, key=lambda row: row["metric"].startswith(f"{self._rate}_at_"))
        return dataclasses.replace(result, rows=rows)

    def plot(self, result: Result, ax: "Axes") -> None:
        """Each method's error rate over SNR, with its intervals."""
        colours = {"model": "C3", "LS": "C0", "LMMSE": "C2", "data-aided LMMSE": "C1", "perfect CSI": "0.3"}
        for name, scores in result.scores.items():
            curve, (estimator, _, detector) = self._curve(scores), name.partition(" + ")
            value, low, high = (
                np.array([rate if rate[0] else [math.nan] * 3 for rate in curve.values()]).reshape(-1, 3).T
            )
            style, colour = "--" if detector == "LMMSE" else "-", colours.get(estimator)
            ax.plot(list(curve), value, style, color=colour, marker="o", markersize=3, label=name)
            ax.fill_between(list(curve), low, high, color=colour, alpha=0.1, linewidth=0)
        ax.axhline(self._target, color="grey", linestyle=":")
        ax.set(xlabel="SNR (dB)", ylabel="Block error rate" if self._code else "Uncoded bit error rate", yscale="log")
        ax.grid(alpha=0.3)
        ax.legend(title="Estimator + detector", fontsize="small")

    def _required(self, scores: dict[str, Tensor]) -> np.ndarray:
        return required_snr_db(scores[self._rate], scores["snr_db"], self._target, self._trials)

    def _curve(self, scores: dict[str, Tensor]) -> dict[float, Interval]:
        rates = {point: scores[self._rate][scores["snr_db"] == point] for point in self._points}
        return {point: rate_interval(own, self._trials) for point, own in rates.items() if len(own) > 1}

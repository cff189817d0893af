"""What all tasks share: the streams, the fixed test set and the evaluation."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import torch
from lightning import LightningModule
from torch import Tensor, nn
from tqdm import tqdm

from .._core import checks
from ..datasets.datamodule import ChannelDataModule
from ..datasets.seeding import derived_seed
from ..datasets.stream import Batch, ChannelDataset, Transform
from ..layers.channel import ChannelLayer
from ..models.held_out import evaluating
from .cost import cost
from .intervals import Interval, mean_interval
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Callable[[Batch], Any]
MODEL = "model"
MAX_SAMPLES = 2**24


class Training(NamedTuple):
    """How `torchchan bench` trains a task's reference model.

    Attributes:
        batch_size: samples in each batch of the stream, on each device.
        steps: batches, over all devices.
        quick_steps: batches with `--quick`.
        gradient_clip: the largest norm of a gradient, or None.
    """

    batch_size: int = 64
    steps: int = 1000
    quick_steps: int = 20
    gradient_clip: float | None = None


class Task:
    """A research problem with an endless training stream, a fixed test set, baselines and metrics.

    `tasks.load` gives the built-in ones. For your own, subclass this, set `name`, and write `layer` and `score`; the
    other methods have defaults.

    Attributes:
        name: with `version`, it seeds the test set.
        version: goes up with any change to the test set.
        test_size: the samples that `evaluate` scores by default.
        quick_test_size: the samples that it scores with `quick=True`.
        test_batch_size: the test set is drawn in batches of this size, whatever number of samples is asked for.
        training: how the reference model is trained.
        reference: the class of the reference model, or None.
        dataset_class: the kind of stream.
        positions: whether the stream adds positions to its batches.

    Example:
        >>> class LineOfSight(tc.tasks.Task):
        ...     name = "line-of-sight"
        ...     def layer(self):
        ...         return tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9)), tc.OFDMGrid(24, 30e3, 1))
        ...     def score(self, prediction, batch):
        ...         return {"accuracy": prediction == batch["los"]}
        >>> LineOfSight().evaluate(lambda batch: batch["los"], num_samples=64).value("model", "accuracy")
        1.0
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    test_size: ClassVar[int] = 4096
    quick_test_size: ClassVar[int] = 256
    test_batch_size: ClassVar[int] = 64
    training: ClassVar[Training] = Training()
    reference: ClassVar[type[LightningModule] | None] = None
    dataset_class: ClassVar[type[ChannelDataset]] = ChannelDataset
    positions: ClassVar[bool] = False

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that chose this variant of the task. Each result records them."""
        return {}

    def layer(self) -> ChannelLayer:
        """A new layer on the CPU, with the task's channel."""
        raise NotImplementedError(f"{type(self).__name__} must define layer(), which returns its ChannelLayer.")

    def transform(self) -> nn.Module | Transform | None:
        """A new transform, which turns channels into the task's inputs and labels."""
        return None

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        """Each sample's scores `[B, ...]` by name, for what a method returned for this batch."""
        raise NotImplementedError(f"{type(self).__name__} must define score(prediction, batch).")

    def summarize(self, scores: dict[str, Tensor]) -> dict[str, Interval]:
        """Each metric's (value, low, high), from one method's scores on all samples. By default, their means."""
        return {
            name: mean_interval(values.reshape(len(values), -1).double().mean(1)) for name, values in scores.items()
        }

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        """The baselines by name, fitted on `dataset()` only. With `quick`, they are fitted on less of it."""
        return {}

    def reference_model(self, quick: bool = False) -> LightningModule:
        """A new reference model, ready to be trained on `data_module()`. With `quick`, it is set up on less data."""
        if self.reference is None:
            raise ValueError(f"{self.name} has no reference model. Evaluate a model of your own.")
        return self.reference()

    def dataset(self, batch_size: int | None = None, seed: int = 0) -> ChannelDataset:
        """The endless training stream, on the CPU, in batches of `batch_size`. No `seed` reaches the test set."""
        size = self.training.batch_size if batch_size is None else batch_size
        extras = {"positions": True} if self.positions else {}
        return self.dataset_class(self.layer(), size, None, seed, self.transform(), **extras)

    def data_module(
        self, batch_size: int | None = None, num_batches: int | None = None, **settings: Any
    ) -> ChannelDataModule:
        """The training stream as a `ChannelDataModule` for Lightning, with validation data that is not the test set.

        Args:
            batch_size: on each device; that of `training` by default.
            num_batches: per epoch; endless by default.
            settings: further arguments of `ChannelDataModule`, such as `seed` and `num_workers`.
        """
        size = self.training.batch_size if batch_size is None else batch_size
        fixed: dict[str, Any] = {"dataset_class": self.dataset_class, "positions": self.positions}
        return ChannelDataModule(self.layer(), size, num_batches, transform=self.transform(), **fixed, **settings)

    def test_set(self, num_samples: int | None = None) -> Iterator[Batch]:
        """The first `num_samples` of the test set, in batches. It is drawn on the CPU, so it is the same everywhere."""
        count, size = self._count(num_samples, False), self.test_batch_size
        with torch.device("cpu"):
            stream = self.dataset(size, derived_seed("test set", self.name, self.version))
        for index, start in enumerate(range(0, count, size)):
            with torch.device("cpu"), torch.autocast("cpu", enabled=False):
                batch = stream.batch(index)
            yield {key: value[: count - start] for key, value in batch.items()}

    def evaluate(
        self,
        model: Method | None = None,
        num_samples: int | None = None,
        *,
        baselines: bool = True,
        quick: bool = False,
        progress: bool = False,
    ) -> Result:
        """Score a model beside the baselines, on the same samples of the test set.

        Args:
            model: any callable from a batch to a prediction. The batch holds the labels too, which it must not read.
                An `nn.Module` runs in evaluation mode on its own device, and its parameters and FLOPs are reported.
            num_samples: from the start of the test set; `test_size` by default.
            baselines: false scores the model alone. They are fitted once for each task object.
            quick: fits the baselines on less data and scores fewer samples, for a first look.
            progress: shows a progress bar.
        """
        if (model is not None and not callable(model)) or isinstance(model, type):
            raise TypeError(f"model must be a function or a module to call with a batch, not {model!r}.")
        if model is None and not baselines:
            raise ValueError("With baselines=False and no model there is nothing to score. Pass a model.")
        count = self._count(num_samples, quick)
        methods: dict[str, Method] = {}
        scores: dict[str, dict[str, list[Tensor]]] = defaultdict(lambda: defaultdict(list))
        costs: dict[str, float] = {}
        with evaluating(model):
            if model is not None:  # A model that cannot run should fail before the baselines are fitted.
                methods[MODEL], size = model, min(count, self.test_batch_size)
                self._scored(MODEL, model, first := next(self.test_set(size)))
                if isinstance(model, nn.Module):
                    costs = cost(model, _given_to(model, first), size)
            if baselines:
                if progress:
                    tqdm.write("Fitting the baselines on training data.")
                methods |= self._fitted(quick)
            total = -(-count // self.test_batch_size)
            for batch in tqdm(self.test_set(count), "Scoring", total, unit="batch", disable=not progress):
                for name, method in methods.items():
                    for key, values in self._scored(name, method, batch).items():
                        scores[name][key].append(values)
        joined = {name: {key: torch.cat(parts) for key, parts in own.items()} for name, own in scores.items()}
        metrics = {name: self.summarize(own) for name, own in joined.items()}
        if costs:
            metrics[MODEL] |= {key: (value, value, value) for key, value in costs.items()}
        rows = [
            {"method": name, "metric": metric, "value": value, "low": low, "high": high}
            for name, own in metrics.items()
            for metric, (value, low, high) in own.items()
        ]
        return Result(self.name, self.version, count, rows, joined, quick and baselines, self.settings)

    def plot(self, result: Result, ax: "Axes") -> None:
        """Draw a result on matplotlib axes. By default, each method's first metric with its interval."""
        rows = [row for row in result.rows if row["metric"] == result.rows[0]["metric"]][::-1]
        margins = [[row["value"] - row["low"] for row in rows], [row["high"] - row["value"] for row in rows]]
        ax.errorbar([row["value"] for row in rows], [row["method"] for row in rows], xerr=margins, fmt="o", capsize=3)
        ax.set_xlabel(rows[0]["metric"])
        ax.grid(alpha=0.3)

    def _count(self, num_samples: int | None, quick: bool) -> int:
        default = self.quick_test_size if quick else self.test_size
        return checks.count("num_samples", default if num_samples is None else num_samples, 2, MAX_SAMPLES)

    def _fitted(self, quick: bool) -> dict[str, Method]:
        known = vars(self).setdefault("_baselines", {})
        if quick not in known:
            known[quick] = self.baselines(quick)
        return known[quick]

    @torch.no_grad()
    def _scored(self, name: str, method: Method, batch: Batch) -> dict[str, Tensor]:
        prediction = method(_given_to(method, batch))
        if isinstance(prediction, Tensor):
            if prediction.isnan().any():
                raise ValueError(f"The {name}'s prediction holds NaN, so it cannot be scored.")
            prediction = prediction.cpu()
        return self.score(prediction, batch)


def check_prediction(
    prediction: Any, shape: tuple[int, ...], meaning: str, *, real: bool = False, finite: bool = False
) -> Tensor:
    """A prediction as a tensor of exactly this shape, so that no score rests on broadcasting or on a cast."""
    if not isinstance(prediction, Tensor) or prediction.shape != shape:
        got = f"shape {list(prediction.shape)}" if isinstance(prediction, Tensor) else f"a {type(prediction).__name__}"
        raise ValueError(f"The model returned {got}. Return a tensor of shape {list(shape)}: {meaning}.")
    if real and prediction.is_complex():
        raise ValueError(f"The model returned complex values. Return real ones: {meaning}.")
    if finite and prediction.isinf().any():
        raise ValueError(f"The model returned infinite values. Return finite ones: {meaning}.")
    return prediction


def _given_to(method: Method, batch: Batch) -> Batch:
    """A copy of the batch that the method may change, on the method's device."""
    device = None
    if isinstance(method, nn.Module):
        device = next((tensor.device for tensor in (*method.parameters(), *method.buffers())), None)
    return {key: value.to(device, copy=True) for key, value in batch.items()}

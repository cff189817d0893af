"""CSI compression: report a channel's eigenvectors in few bits."""

from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._core import checks
from ...datasets.csi import EigenvectorCSI
from ...datasets.seeding import derived_seed, keyed_generator
from ...datasets.stream import Batch
from ...layers.channel import ChannelLayer
from ...layers.grid import OFDMGrid
from ...layouts.hexagonal import HexagonalGrid
from ...metrics import sgcs
from ...models.codebooks import PCACompressor
from ...nr import ETypeII, TypeI
from ..base import MODEL, Method, Task, Training, check_prediction
from ..result import Result
from .channel import NUM_PRBS, NUM_SUBBANDS, PORTS, PRB_WIDTH, SITE_DISTANCE, dense_urban
from .frame import mirror_images, other_polarisations
from .model import CSIQuantiser

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _on_csi(compressor: torch.nn.Module, batch: Batch) -> Tensor:
    return compressor(batch["csi"])


def _in_other_polarisations(compressor: torch.nn.Module, batch: Batch) -> Tensor:
    return other_polarisations(compressor(other_polarisations(batch["csi"])))


class CSICompressionTask(Task):
    """Report the eigenvectors of 32 ports and 13 subbands in 62 bits, against NR's codebooks.

    The set-up is after TR 38.843: UMa at 2 GHz, 19 sites 200 m apart, 80% of users indoors, ideal channel estimates.
    A model reads `batch["csi"]` `[B, 1, 13, 32]`, passes it through at most `payload_bits` bits, and returns the
    precoders that the BS rebuilds, in the same shape. The metric is the SGCS, averaged over the subbands.

    Args:
        payload_bits: the size of a report. eType II's are 62, 91, 111, 168, 225 and 279. All share one test set.

    Example:
        >>> task, codebook = tc.tasks.load("csi-compression", payload_bits=111), tc.nr.ETypeII(combination=3)
        >>> result = task.evaluate(lambda batch: codebook(batch["csi"]), num_samples=64, baselines=False)
        >>> 0.75 < result.value("model", "sgcs") < 0.9
        True
    """

    name = "csi-compression"
    training = Training(batch_size=64, steps=1000, quick_steps=40)
    reference = CSIQuantiser

    def __init__(self, payload_bits: int = 62) -> None:
        self._payload_bits = checks.count("payload_bits", payload_bits, 24, 1024)

    @property
    def payload_bits(self) -> int:
        """The most bits that a model may spend on a report. For another payload, load the task again."""
        return self._payload_bits

    @property
    def settings(self) -> dict[str, Any]:
        return {"payload_bits": self._payload_bits}

    def layer(self) -> ChannelLayer:
        return dense_urban(HexagonalGrid(isd=SITE_DISTANCE), OFDMGrid(NUM_PRBS, PRB_WIDTH, 1))

    def transform(self) -> EigenvectorCSI:
        return EigenvectorCSI(NUM_SUBBANDS)

    def score(self, prediction: Any, batch: Batch) -> dict[str, Tensor]:
        precoders = check_prediction(
            prediction, batch["csi"].shape, 'the rebuilt precoders, like batch["csi"]', finite=True
        )
        return {"sgcs": sgcs(precoders, batch["csi"]).mean((1, 2))}

    def evaluate(self, model: Method | None = None, num_samples: int | None = None, **settings: bool) -> Result:
        """As `Task.evaluate`. A model whose attribute `payload_bits` is more than the task's is refused."""
        if (spent := getattr(model, "payload_bits", 0)) > self.payload_bits:
            raise ValueError(
                f"The model spends {spent} bits, and the task allows {self.payload_bits}. Load the task with "
                f"payload_bits={spent}, or pass --set payload_bits={spent} to torchchan bench."
            )
        return super().evaluate(model, num_samples, **settings)

    def baselines(self, quick: bool = False) -> dict[str, Method]:
        """Type I, eType II at its six payloads, and PCA at the task's. Each name ends with the bits."""
        codebooks = [("Type I", TypeI(PORTS, NUM_SUBBANDS))]
        codebooks += [("eType II", ETypeII(PORTS, NUM_SUBBANDS, combination)) for combination in range(1, 7)]  # type: ignore[misc]
        methods = {f"{name}, {codebook.payload_bits} bits": partial(_on_csi, codebook) for name, codebook in codebooks}
        return {**methods, f"PCA, {self.payload_bits} bits": self._pca(quick)}

    def _pca(self, quick: bool) -> Method:
        """PCA with the reference model's physics: its symmetries, its beam, and the better pair of polarisations."""
        stream, generator = self.dataset(256, derived_seed("baselines")), keyed_generator(torch.device("cpu"), 0)
        *fitting, validation = (stream.batch(index)["csi"][:, 0] for index in range(2 if quick else 17))
        csi = mirror_images(torch.cat(fitting), PORTS, generator)
        slanted, upright = (PCACompressor(self.payload_bits, PORTS, NUM_SUBBANDS) for _ in range(2))
        methods = [partial(_in_other_polarisations, upright.fit(other_polarisations(csi)))]
        if not quick:
            methods.append(partial(_on_csi, slanted.fit(csi)))
        return max(methods, key=lambda method: float(sgcs(method({"csi": validation}), validation).mean()))

    def reference_model(self, quick: bool = False) -> CSIQuantiser:
        return CSIQuantiser(self.payload_bits)

    def plot(self, result: Result, ax: "Axes") -> None:
        """The SGCS over the payload."""
        curves: dict[str, list[tuple[int, float, float]]] = {}
        for row in (row for row in result.rows if row["metric"] == "sgcs"):
            name, bits = (MODEL, self.payload_bits) if row["method"] == MODEL else row["method"][:-5].split(", ")
            curves.setdefault(name, []).append((int(bits), row["value"], row["high"] - row["value"]))
        for (name, points), marker in zip(curves.items(), "*so^", strict=False):
            sizes, values, errors = zip(*points, strict=True)
            ax.errorbar(sizes, values, errors, marker=marker, capsize=3, label=name)
        ax.set(xlabel="Bits in a report", ylabel="SGCS")
        ax.grid(alpha=0.3)
        ax.legend()

"""The reference model: learned interpolation between stored fingerprints."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..._core import checks
from ...datasets.stream import Batch
from ...models.checkpoint import ReferenceModel
from .features import NUM_FEATURES, fingerprint

_UNUSED = 100.0
"""The features of a slot that holds no sample yet: far from every real one."""


class FingerprintInterpolator(ReferenceModel):
    """Stores the fingerprints that it is trained on, and learns how to interpolate between the nearest.

    A small network maps each BS's features to a space in which differences count as they should. The model finds the
    mix of the neighbours that comes closest to the query there, and returns the same mix of their positions.

    Args:
        centre, spread: of each feature.
        num_bs: BSs in a batch.
        capacity: how many fingerprints it keeps; a new one then replaces the oldest.
        neighbours: how many it mixes.
        learning_rate: at its peak.
    """

    stored: Tensor
    positions: Tensor
    seen: Tensor
    centre: Tensor
    spread: Tensor
    emphasis: Tensor

    def __init__(
        self,
        centre: Sequence[float],
        spread: Sequence[float],
        num_bs: int = 18,
        capacity: int = 16384,
        neighbours: int = 16,
        learning_rate: float = 2e-2,
    ) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters()
        self.neighbours = checks.count("neighbours", neighbours, 1, 256)
        shape = (
            checks.count("capacity", capacity, neighbours + 1, 2**22),
            checks.count("num_bs", num_bs),
            NUM_FEATURES,
        )
        self.register_buffer("stored", torch.full(shape, _UNUSED))
        self.register_buffer("positions", torch.zeros(capacity, 2))
        self.register_buffer("seen", torch.zeros((), dtype=torch.int64))
        emphasis = [3.0] + [1.0] * (NUM_FEATURES - 1)  # The gain says more about a place than any one delay.
        for name, values in (("centre", centre), ("spread", spread), ("emphasis", emphasis)):
            self.register_buffer(name, torch.tensor(values), persistent=False)
        self.linear = nn.Parameter(3 * self.emphasis.diag())
        self.bend = nn.Sequential(nn.Linear(NUM_FEATURES, 32), nn.GELU(), nn.Linear(32, NUM_FEATURES))
        self.log_penalty, self.falloff = nn.Parameter(torch.zeros(())), nn.Parameter(torch.zeros(()))

    def forward(self, batch: Batch) -> Tensor:
        """Horizontal positions `[B, 2]` in m, from `batch["cir"]`."""
        return self._interpolated(self._features(batch), skip=0)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        features, position = self._features(batch), batch["position"][:, :2]
        self._store(features, position)
        error = (self._interpolated(features, skip=1) - position).norm(dim=-1).mean()  # The nearest is itself.
        self.log("train_error_m", error.detach(), prog_bar=True)
        return error

    def _features(self, batch: Batch) -> Tensor:
        return (fingerprint(batch["cir"]) - self.centre) / self.spread

    @torch.no_grad()
    def _store(self, features: Tensor, position: Tensor) -> None:
        features = self.all_gather(features).reshape(-1, *features.shape[1:])  # type: ignore[union-attr]
        slots = (self.seen + torch.arange(len(features), device=features.device)) % len(self.stored)
        self.stored[slots] = features
        self.positions[slots] = self.all_gather(position).reshape(-1, 2)  # type: ignore[union-attr]
        self.seen += len(features)

    def _interpolated(self, query: Tensor, skip: int) -> Tensor:
        ours, theirs = (query * self.emphasis).flatten(1), (self.stored * self.emphasis).flatten(1)
        distance = theirs.square().sum(1) - 2 * ours @ theirs.T  # Squared, less a term that all share
        index = distance.topk(self.neighbours + skip, largest=False).indices[:, skip:]
        points = torch.cat((query[:, None], self.stored[index]), 1)
        points = points @ self.linear + self.bend(points)
        gaps = points[:, 1:] - points[:, :1]
        gaps = (gaps * (1 + gaps * gaps) ** -0.4).flatten(2)  # No single feature may decide.
        gram = gaps @ gaps.mT
        far = gram.diagonal(dim1=1, dim2=2) + 1e-6
        # Weights that sum to one and minimise |sum of weight x gap|^2, with a penalty on those of far neighbours.
        penalty = far * (far / far.amin(1, keepdim=True)).clamp(max=1e2) ** (2 + 2 * self.falloff)
        system = (gram + torch.diag_embed(penalty * (2 * self.log_penalty - 1).exp())) / far.mean(1)[:, None, None]
        weights = torch.linalg.solve_ex(system, torch.ones_like(far)).result
        return ((weights / weights.sum(1, keepdim=True))[..., None] * self.positions[index]).sum(1)

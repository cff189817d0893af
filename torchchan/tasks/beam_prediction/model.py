"""The reference beam predictor."""

import torch
from torch import Tensor, nn

from ..._core import checks, random
from ...datasets.stream import Batch
from ...models.checkpoint import ReferenceModel

_SOFTNESS_DB = 0.25


class BeamPredictor(ReferenceModel):
    """A residual MLP from the RSRPs of Set B to a logit for each beam of Set A.

    Drawing a channel costs far more than learning from its RSRPs. So each training step adds its batch to a memory of
    recent samples, and learns from a larger draw of those. A run that is resumed starts with an empty memory.

    Args:
        num_measured: the beams in Set B.
        num_beams: the beams in Set A.
        width: of the hidden layers.
        depth: residual blocks.
        replayed: samples that each step draws from the memory.
        memory: how many samples it holds.
        learning_rate: at its peak.
    """

    def __init__(
        self,
        num_measured: int = 16,
        num_beams: int = 64,
        width: int = 128,
        depth: int = 3,
        replayed: int = 1024,
        memory: int = 2**18,
        learning_rate: float = 5e-3,
    ) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters()
        width, depth = checks.count("width", width, 1, 2**13), checks.count("depth", depth, 0, 64)
        self.first = nn.Linear(2 * checks.count("num_measured", num_measured, 1, 2**12) + 1, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(depth)
        )
        self.last = nn.Linear(width, checks.count("num_beams", num_beams, 1, 2**12))
        self.replayed = checks.count("replayed", replayed, 1, 2**20)
        self._capacity, self._seen = checks.count("memory", memory, 1, 2**24), 0
        self._memory: Tensor | None = None

    def forward(self, batch: Batch) -> Tensor:
        """The logits `[B, num_beams]` that each beam is the best, from "rsrp_db" `[B, num_measured]`."""
        peak_db = batch["rsrp_db"].amax(-1, keepdim=True)
        relative_db = batch["rsrp_db"] - peak_db
        features = torch.cat([relative_db / 8 + 1.5, 4 * 10 ** (relative_db / 20) - 1, (peak_db + 90) / 10], -1)
        state = self.first(features.to(self.first.weight.dtype))
        for block in self.blocks:
            state = state + block(state)
        return self.last(state)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Cross-entropy against a target in which beams that are almost the best have a share."""
        fresh = torch.cat([batch["rsrp_db"], batch["all_rsrp_db"]], 1)[: self._capacity]
        if self._memory is None or self._memory.device != fresh.device:
            self._memory, self._seen = fresh.new_empty(self._capacity, fresh.shape[1]), 0
        self._memory[(self._seen + torch.arange(len(fresh), device=fresh.device)) % self._capacity] = fresh
        self._seen += len(fresh)
        drawn = self._memory[random.keys((self.replayed,), fresh, None, min(self._seen, self._capacity))]
        measured, every = drawn.tensor_split([batch["rsrp_db"].shape[1]], 1)
        target = ((every - every.amax(1, keepdim=True)) / _SOFTNESS_DB).clamp(min=-30).softmax(1)
        loss = nn.functional.cross_entropy(self({"rsrp_db": measured}), target)
        self.log("train_loss", loss.detach(), prog_bar=True)
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        right = self(batch).argmax(1) == batch["best_beam"]
        self.log("val_top_1", right.float().mean(), prog_bar=True, batch_size=len(right), sync_dist=True)

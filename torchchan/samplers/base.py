"""What the layers need of a sampler."""

import torch

from .._core.module import Module
from ..drops.drop import Drop
from ..drops.trajectory import Trajectory


class Sampler(Module):
    """Anything that draws drops. To define your own, subclass this and override `forward`.

    Example:
        >>> class Weak(tc.Sampler):
        ...     def __init__(self):
        ...         super().__init__()
        ...         self.inner = tc.CDL("A", 3.5e9)
        ...
        ...     def forward(self, batch, /, *, generator=None):
        ...         drop = self.inner(batch, generator=generator)
        ...         return drop.replace(pathloss_db=drop.pathloss_db + 80)
        >>> Weak()(2).gain_db.flatten().tolist()
        [-80.0, -80.0]
    """

    @property
    def channel_length(self) -> float:
        """The delay in s within which 99% of a typical channel's power arrives; 0 if unknown."""
        return 0.0

    def forward(self, batch: int, /, *, generator: torch.Generator | None = None) -> Drop:
        """Draw `batch` independent drops, from `generator` or else from the global one."""
        raise NotImplementedError

    def advance(
        self, drop: Drop, trajectory: Trajectory | None = None, *, generator: torch.Generator | None = None
    ) -> Drop:
        """The stretch of a track after `drop`. Only a `ChannelSampler` with `Mobility` has one; see its `advance`."""
        raise ValueError(
            "advance needs a ChannelSampler with options=[tc.Mobility(...)], and a drop that it drew. A drop without "
            "Mobility has no end: pass a layer any start_time."
        )

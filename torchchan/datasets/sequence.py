"""Streams of channels that move."""

import torch

from .stream import Batch, ChannelDataset


class SequenceDataset(ChannelDataset):
    """A `ChannelDataset` of sequences, from a sampler with the `Mobility` option.

    "h" and the labels have a step axis after the batch axis, one entry per snapshot, and "position" is the users'
    [B, step, ut, 3] in m, without the ut axis on a single link. Use `power="fading"` or `"absolute"`: `"unit"` scales
    each snapshot on its own, which hides how the channel's power changes.
    """

    def _draw(self, generator: torch.Generator) -> Batch:
        drop = self.layer.sampler(self.batch_size, generator=generator)
        if drop.snapshots is None:
            raise ValueError("SequenceDataset needs a layer whose sampler has options=[tc.Mobility(...)].")
        snapshots = drop.snapshots
        h, position = self.layer.response(snapshots), snapshots.topology.ut_position
        if drop.shape[1:] == (1, 1):
            h, position = h[:, 0, :, 0], position[:, 0]
        batch = {"h": h, "position": position, **self._labels(snapshots)}
        return {name: value.unflatten(0, (self.batch_size, -1)) for name, value in batch.items()}

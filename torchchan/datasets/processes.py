"""What a stream must know about ranks and DataLoader workers."""

import multiprocessing.context
import multiprocessing.sharedctypes
import os
from typing import Any

import torch
import torch.distributed as dist
from torch.utils.data import get_worker_info

_SLOTS = 64
"""Ranks that were started from one parent share its memory, so each rank of a node has a slot of its own."""
_UNSET, _SEEN = -1, -2


class Processes:
    """A dataset's rank and epoch, which reach workers whether these are forked, spawned or persistent."""

    def __init__(self) -> None:
        self._epoch: int | None = None
        self._inherited = (0, 1)
        self._pid = os.getpid()
        self._slots = multiprocessing.sharedctypes.RawArray("q", [_UNSET] * _SLOTS)

    @property
    def shard(self) -> tuple[int, int]:
        """(rank, number of ranks), looked up on each use: a dataset is usually built before the process group."""
        if dist.is_available() and dist.is_initialized():
            return dist.get_rank(), dist.get_world_size()
        return self._inherited if get_worker_info() is not None else (0, 1)

    @property
    def forked(self) -> bool:
        """Whether this is a forked worker."""
        return get_worker_info() is not None and self._pid != os.getpid()

    @property
    def epoch(self) -> int:
        """The epoch that this rank set last."""
        shared = self._slots[self._slot]
        return shared if get_worker_info() is not None and shared >= 0 else self._epoch or 0

    def set_epoch(self, epoch: int) -> None:
        """Tell this process and its workers."""
        self._epoch = self._slots[self._slot] = epoch

    def begin_pass(self) -> bool:
        """Note a pass over the data. True if it repeats an earlier one although no epoch was ever chosen."""
        before = self._slots[self._slot]
        if self._epoch is not None or before >= 0:
            return False
        self._slots[self._slot] = _SEEN
        return before == _SEEN

    @property
    def _slot(self) -> int:
        return self.shard[0] % _SLOTS

    def __getstate__(self) -> dict[str, Any]:
        if multiprocessing.context.get_spawning_popen() is None:
            return {"_epoch": self._epoch}
        # A spawned worker has no process group, so it takes its parent's rank along.
        return {"_epoch": self._epoch, "_inherited": self.shard, "_slots": self._slots}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Processes.__init__(self)
        vars(self).update(state)


def refuse_workers(device: torch.device) -> None:
    """Only a layer on the CPU works in a forked process."""
    if device.type != "cpu":
        raise ValueError(
            f"The layer is on {device}, which worker processes cannot share. Pass num_workers=0 to generate on "
            f"{device}, or give the dataset a layer of its own on the CPU."
        )

"""The processes that share a command's work under `torchrun`, and their devices."""

import contextlib
import datetime
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import distributed

from .._core import checks


class Ranks(NamedTuple):
    """This process among all, and the group through which they talk."""

    rank: int
    size: int
    group: Any = None

    def gather(self, value: Any) -> list[Any]:
        """Wait for every rank, and give each of them the list of their values."""
        # Not `all_gather_object`: gloo runs that on a thread, and torch 2.5 can hang if the group ends just after it.
        if self.rank:
            self.send(value, 0)
            return self.receive(0)
        values = [value, *map(self.receive, range(1, self.size))]
        for rank in range(1, self.size):
            self.send(values, rank)
        return values

    def send(self, value: Any, rank: int) -> None:
        """Hand a value to one rank, and wait until it takes it."""
        with _contact(f"rank {rank}"):
            distributed.send_object_list([value], rank, self.group)

    def receive(self, rank: int) -> Any:
        """Wait for the next value from one rank."""
        values = [None]
        with _contact(f"rank {rank}"):
            distributed.recv_object_list(values, rank, self.group)
        return values[0]


ALONE = Ranks(0, 1)


@contextlib.contextmanager
def _contact(peer: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise ConnectionError(f"Lost contact with {peer}, whose own message says why") from error


@contextlib.contextmanager
def ranks() -> Iterator[Ranks]:
    """Join the other processes of `torchrun`, if any. Only results travel, so gloo serves GPUs too."""
    joined = distributed.is_available() and distributed.is_initialized()
    if not joined and int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield ALONE
        return
    patience = datetime.timedelta(days=30)  # After a resume, one rank may have all the work that is left.
    if not joined:
        distributed.init_process_group("gloo", timeout=patience)
    group = distributed.new_group(backend="gloo", timeout=patience) if joined else None
    try:
        yield Ranks(distributed.get_rank(), distributed.get_world_size(), group)
    finally:
        distributed.destroy_process_group(group)


def device_of(name: str, argument: str = "device") -> torch.device:
    """The device that a name stands for. "auto" and "cuda" give each local rank its own GPU."""
    name = str(name).strip().lower()
    if name in ("auto", "cuda") and torch.cuda.is_available():
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", "0")) % torch.cuda.device_count())
    return checks.device(argument, "cpu" if name == "auto" else name)

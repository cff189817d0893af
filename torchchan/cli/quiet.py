"""Lightning without the advice that does not apply to these commands."""

import contextlib
import warnings
from collections.abc import Iterator

_BESIDE_THE_POINT = (
    "LightningCLI's args parameter",
    ".*does not have many workers",
    "Your `IterableDataset` has `__len__` defined",
    ".*`tensorboardX` has been removed",
    ".*isinstance\\(treespec, LeafSpec\\)",
    "torch.distributed.nn.functional.all_gather is deprecated",
)


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide those warnings for the length of the block."""
    with warnings.catch_warnings():
        for message in _BESIDE_THE_POINT:
            warnings.filterwarnings("ignore", message)
        yield

"""What a stream hands to its transform."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from ..drops.drop import Drop
from ..layers.channel import ChannelLayer


class DrawnBatch(dict[str, Tensor]):
    """A batch on its way to a transform: a dict that also knows where it came from.

    `batch | {...}` and `batch.copy()` keep both attributes, so they reach every transform of a chain. What the stream
    yields in the end is a plain dict.

    Args:
        entries: the tensors by name, each with the batch axis first.
        layer: the stream's layer, with its `direction`, `grid`, `bs_array` and `ut_array`.
        drop: the drop of which `"h"` is the response. It is None if a subclass of the stream drew none.

    Example:
        >>> def with_pathloss(batch, generator):
        ...     return batch | {"pathloss_db": batch.drop.pathloss_db[:, 0, 0]}
        >>> layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))
        >>> tc.ChannelDataset(layer, 4, transform=with_pathloss).batch(0)["pathloss_db"].shape
        torch.Size([4])
    """

    def __init__(self, entries: Any = (), layer: ChannelLayer | None = None, drop: Drop | None = None) -> None:
        super().__init__(entries)
        self.layer, self.drop = layer, drop

    def copy(self) -> "DrawnBatch":
        """A shallow copy with the same layer and drop."""
        return DrawnBatch(self, self.layer, self.drop)

    def __or__(self, other: Mapping[str, Tensor]) -> "DrawnBatch":  # type: ignore[override]
        return DrawnBatch({**self, **other}, self.layer, self.drop)

    def __ror__(self, other: Mapping[str, Tensor]) -> "DrawnBatch":  # type: ignore[override]
        return DrawnBatch({**other, **self}, self.layer, self.drop)


def layer_of(batch: Mapping[str, Tensor]) -> ChannelLayer | None:
    """The layer that drew a batch, or None for a plain dict, such as one read from a file."""
    return batch.layer if isinstance(batch, DrawnBatch) else None


def drop_of(batch: Mapping[str, Tensor]) -> Drop | None:
    """The drop behind a batch, or None for a plain dict."""
    return batch.drop if isinstance(batch, DrawnBatch) else None

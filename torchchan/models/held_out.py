"""What the comparisons share: channels that no training run meets, and a figure."""

import contextlib
import copy
import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.module import Module
from ..datasets.seeding import derived_seed
from ..datasets.stream import ChannelDataset, Transform
from ..layers.channel import ChannelLayer

_BATCH = 16


def new_axes() -> Any:
    """The axes of a new figure that needs no display."""
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 4), dpi=100, layout="constrained").subplots()
    axes.grid(alpha=0.3, which="both")
    return axes


def held_out(
    layer: ChannelLayer,
    purpose: str,
    seed: int,
    num_samples: int,
    batch_size: int = _BATCH,
    transform: Transform | None = None,
) -> Iterator[dict[str, Tensor]]:
    """Exactly `num_samples` samples of the stream kept for `purpose`, whatever the rank."""
    dataset = ChannelDataset(layer, batch_size, seed=derived_seed(seed, purpose), transform=transform)
    for index, start in enumerate(range(0, num_samples, batch_size)):
        yield {name: value[: num_samples - start] for name, value in dataset.batch(index).items()}


@contextlib.contextmanager
def evaluating(model: object) -> Iterator[None]:
    """Put a module into evaluation mode, and each of its parts back as it was."""
    modes = {part: part.training for part in model.modules()} if isinstance(model, nn.Module) else {}
    try:
        if isinstance(model, nn.Module):
            model.eval()
        yield
    finally:
        for part, training in modes.items():
            part.training = training


def place_of(model: object) -> tuple[torch.device, torch.dtype] | None:
    """Where a module computes, and in which real precision of at least float32. None if there is no telling."""
    if not isinstance(model, nn.Module):
        return None
    for tensor in itertools.chain(model.parameters(), model.buffers()):
        if tensor.is_floating_point() or tensor.is_complex():
            return tensor.device, torch.promote_types(tensor.real.dtype, torch.float32)
    return next(((part.device, part.dtype) for part in model.modules() if isinstance(part, Module)), None)


def beside(model: object, layer: ChannelLayer) -> ChannelLayer:
    """The layer, or a copy of it on the model's device and in its precision."""
    checks.instance("layer", layer, ChannelLayer, "the layer that the model was trained on")
    place = place_of(model)
    return layer if place is None or place == (layer.device, layer.dtype) else copy.deepcopy(layer).to(*place)

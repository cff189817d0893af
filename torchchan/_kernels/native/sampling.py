"""The sampler's kernels as `torch.library` operators.

Each takes the tensors of its struct in waves.h, sampling.h or screens.h, in that order and without the results.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .. import memory
from .dispatch import serves
from .library import Argument, call, define

Layout = list[tuple[tuple[int, ...], torch.dtype]]
"""The shape and dtype of each tensor."""


def _wave_layouts(inputs: Sequence[Tensor]) -> tuple[Layout, Layout]:
    real, waves, shape = inputs[0].dtype, inputs[0].shape[-1], inputs[4].shape
    links, each = shape[:3], (shape, real)
    shared = ((*links, 1, waves), real)
    return [each], [((*shape, waves), real), shared, shared, (links, real), each]


def _cluster_layouts(inputs: Sequence[Tensor]) -> tuple[Layout, Layout]:
    real, shape = inputs[0].dtype, inputs[0].shape
    links = shape[:3]
    each, four, one, column = (shape, real), ((4, *shape), real), (links, real), ((*links, 1), real)
    results: Layout = [each, each, four, (shape, torch.int64), column, each, column]
    state: Layout = [*[one] * 6, ((*links, 3), real), one, (links, torch.bool), (links, torch.bool)]
    return results, [each, each, four, four, *state, column, column, ((*links, 12), real), each]


def _ray_layouts(inputs: Sequence[Tensor]) -> tuple[Layout, Layout]:
    real, paths = inputs[3].dtype, inputs[0].shape
    links, rays, clusters = paths[:3], (*paths, inputs[3].shape[-1]), (*paths[:3], inputs[6].shape[-1])
    each, four, one = (rays, real), ((4, *rays), real), (links, real)
    offsets: Layout = [(paths, torch.int64), (paths, real), each, four, each, four]
    centres: Layout = [(clusters, real), (clusters, real), ((*clusters, 4), real)]
    state: Layout = [one, (links, torch.bool), one, ((*links, 3), torch.float64)]
    return [(paths, real), four, four, four], [*offsets, *centres, *state, *[((*links, 1), real)] * 6]


def _screen_layouts(inputs: Sequence[Tensor]) -> tuple[Layout, Layout]:
    real, rays, count = inputs[0].dtype, inputs[0].shape, inputs[2].shape[-2]
    shapes = [rays, rays, (*rays[:3], count, 3), (count, 2), rays[:1], rays[:3]]
    return [(rays, real)], [(shape, real) for shape in shapes]


_KERNELS: dict[str, tuple[Callable[[Sequence[Tensor]], tuple[Layout, Layout]], range, int, int]] = {
    # The layouts, the inputs that are read in runs, the number of settings, and that of the first input's axes
    "waves": (_wave_layouts, range(3), 0, 5),
    "clusters": (_cluster_layouts, range(0), 2, 4),
    "rays": (_ray_layouts, range(2, 6), 1, 4),
    "screens": (_screen_layouts, range(2), 0, 5),
}


def _define(name: str) -> None:
    layouts, in_runs, num_settings, ndim = _KERNELS[name]

    def kernel(inputs: Sequence[Tensor], settings: Sequence[float]) -> list[Tensor]:
        made, taken = layouts(inputs)
        if inputs[0].ndim != ndim or len(settings) != num_settings:
            raise ValueError(f"torchchan::{name} takes a first tensor of {ndim} axes, and {num_settings} settings.")
        results, inputs = [memory.allocate(*layout) for layout in made], list(inputs)
        for number in in_runs:  # A run is along the last axis, and for screens along the last two.
            tensor, shape = inputs[number], taken[number][0]
            if tensor.shape[-1:] != shape[-1:] or tensor.stride(-1) != 1 or name == "screens":
                inputs[number] = tensor.expand(shape).contiguous()
        pairs = zip((*results, *inputs), made + taken, strict=True)
        arguments: list[Argument] = [(tensor, shape, dtype) for tensor, (shape, dtype) in pairs]
        call(name, arguments, settings)
        return results

    def fake(inputs: Sequence[Tensor], _: Any) -> list[Tensor]:
        return [inputs[0].new_empty(shape, dtype=dtype) for shape, dtype in layouts(inputs)[0]]

    define(name, "(Tensor[] inputs, float[] settings) -> Tensor[]", kernel, fake)


for _name in _KERNELS:
    _define(_name)


def run(name: str, inputs: Sequence[Tensor], settings: Sequence[float] = ()) -> list[Tensor] | None:
    """The results of the kernel "waves", "clusters", "rays" or "screens"; None where it does not serve."""
    if not serves(*inputs):
        return None
    layout = _KERNELS[name][0](inputs)[1]
    if any(tensor.dtype != dtype for tensor, (_, dtype) in zip(inputs, layout, strict=True)):
        return None
    return getattr(torch.ops.torchchan, name).default(inputs, settings)

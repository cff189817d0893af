"""The sampler's kernels as `torch.library` operators. They serve eager code; a compiler fuses the plain form itself.

Each takes the tensors of its struct in sampling.h or screens.h, in that order and without the results.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .. import memory
from ..tracking import is_concrete
from . import library
from .library import Argument, call, define

Layout = list[tuple[Sequence[int], torch.dtype]]
"""The shape and dtype of each tensor."""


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
    # The layouts, the inputs that must be contiguous, the number of settings, and that of the first input's axes
    "clusters": (_cluster_layouts, range(0), 2, 4),
    "rays": (_ray_layouts, range(2, 6), 1, 4),
    "screens": (_screen_layouts, range(2), 0, 5),
}


def _define(name: str) -> None:
    layouts, contiguous, num_settings, ndim = _KERNELS[name]

    def kernel(inputs: Sequence[Tensor], settings: Sequence[float]) -> list[Tensor]:
        made, taken = layouts(inputs)
        if inputs[0].ndim != ndim or len(settings) != num_settings:
            raise ValueError(f"torchchan::{name} takes a first tensor of {ndim} axes, and {num_settings} settings.")
        results, inputs = [memory.allocate(*layout) for layout in made], list(inputs)
        for number in contiguous:
            if inputs[number].shape != taken[number][0] or not inputs[number].is_contiguous():
                inputs[number] = inputs[number].expand(taken[number][0]).contiguous()
        pairs = zip((*results, *inputs), made + taken, strict=True)
        arguments: list[Argument] = [(tensor, shape, dtype) for tensor, (shape, dtype) in pairs]
        call(name, arguments, settings)
        return results

    def fake(inputs: Sequence[Tensor], _: Any) -> list[Tensor]:
        return [inputs[0].new_empty(shape, dtype=dtype) for shape, dtype in layouts(inputs)[0]]

    define(name, "(Tensor[] inputs, float[] settings) -> Tensor[]", kernel, fake)


for _name in _KERNELS:
    _define(_name)


def runs_on(*tensors: Tensor) -> bool:
    """Whether the kernels are in use, and these are constants on the CPU in eager mode."""
    return library.instructions is not None and is_concrete(*tensors)


def run(name: str, inputs: Sequence[Tensor], settings: Sequence[float] = ()) -> list[Tensor] | None:
    """The results of the kernel "clusters", "rays" or "screens"; None where it does not serve."""
    if not runs_on(*inputs):
        return None
    layout = _KERNELS[name][0](inputs)[1]
    if any(tensor.dtype != dtype for tensor, (_, dtype) in zip(inputs, layout, strict=True)):
        return None
    return getattr(torch.ops.torchchan, name).default(inputs, settings)

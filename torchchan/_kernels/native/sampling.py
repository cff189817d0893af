"""The sampler's kernels as `torch.library` operators.

Each takes the tensors of its struct in large_scale.h, sampling.h or screens.h, in that order and without the results.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import memory
from .dispatch import serves
from .library import call, define

Shapes = list[tuple[int, ...]]


def _large_scale_shapes(inputs: Sequence[Tensor]) -> Shapes:
    waves, links = inputs[0].shape[-1], tuple(inputs[7].shape)[:3]
    each = (*links, 7)
    return [(7, *links), (*links, 9, waves), (waves,), (*links, 3), links, each, each, each, (*each, 7)]


def _cluster_shapes(inputs: Sequence[Tensor]) -> Shapes:
    each = tuple(inputs[0].shape)
    links = each[:3]
    four, column = (4, *each), (*links, 1)
    results, draws = [each, each, four, each, column, each, column], [each, each, four, four]
    return [*results, *draws, *[links] * 6, (*links, 3), links, links, links, column, column, (*links, 12), each]


def _ray_shapes(inputs: Sequence[Tensor]) -> Shapes:
    paths = tuple(inputs[0].shape)
    links, rays = paths[:3], (*paths, inputs[3].shape[-1])
    four, clusters = (4, *rays), (*links, inputs[6].shape[-1])
    offsets, centres = [paths, paths, rays, four, rays, four], [clusters, clusters, (*clusters, 4)]
    state = [links, links, (*links, 7), (*links, 3)]
    return [paths, four, four, four, *offsets, *centres, *state, *[(*links, 1)] * 6]


def _screen_shapes(inputs: Sequence[Tensor]) -> Shapes:
    rays, count = tuple(inputs[0].shape), inputs[2].shape[-2]
    return [rays, rays, rays, (*rays[:3], count, 3), (count, 2), rays[:1], rays[:3]]


class _Kernel(NamedTuple):
    shapes: Callable[[Sequence[Tensor]], Shapes]
    """Of the results and then the inputs, given the inputs."""
    results: str
    inputs: str
    """A letter for each tensor: r is real, d float64, i int64 and b bool. The kernel reads an R in runs."""
    ndim: int
    """Of the first input."""
    num_settings: int


_KERNELS = {
    "large_scale": _Kernel(_large_scale_shapes, "r", "RRrrrrrr", 5, 0),
    "clusters": _Kernel(_cluster_shapes, "rrrirrr", "rrrrrrrrrrrrbbrrrr", 4, 2),
    "rays": _Kernel(_ray_shapes, "rrrr", "irRRRRrrrrbrdrrrrrr", 4, 1),
    "screens": _Kernel(_screen_shapes, "r", "RRrrrr", 5, 0),
}
_PRECISIONS = (torch.float32, torch.float64)
_FIXED = {"d": torch.float64, "i": torch.int64, "b": torch.bool}
_DTYPES = {
    name: {real: [_FIXED.get(letter, real) for letter in kernel.results + kernel.inputs] for real in _PRECISIONS}
    for name, kernel in _KERNELS.items()
}
"""Of a kernel's results and then its inputs, by the dtype of its second input, which is real."""


def _define(name: str) -> None:
    shapes_of, made, taken, ndim, num_settings = _KERNELS[name]
    in_runs = [number for number, letter in enumerate(made + taken) if letter == "R"]

    def kernel(inputs: Sequence[Tensor], settings: Sequence[float]) -> list[Tensor]:
        fits = len(inputs) == len(taken) and inputs[0].ndim == ndim and len(settings) == num_settings
        if not fits or (dtypes := _DTYPES[name].get(inputs[1].dtype)) is None:
            raise ValueError(f"torchchan::{name} takes {len(taken)} tensors and {num_settings} settings of a sampler.")
        shapes = shapes_of(inputs)
        results = list(map(memory.allocate, shapes[: len(made)], dtypes))
        tensors = [*results, *inputs]
        for number in in_runs:  # A run is along the last axis, and for screens along the last two.
            tensor, shape = tensors[number], shapes[number]
            if name == "screens" or tensor.stride(-1) != 1 or tensor.size(-1) != shape[-1]:
                tensors[number] = tensor.expand(shape).contiguous()
        call(name, list(zip(tensors, shapes, dtypes, strict=True)), settings)
        return results

    def fake(inputs: Sequence[Tensor], _: Any) -> list[Tensor]:
        layouts = zip(shapes_of(inputs)[: len(made)], _DTYPES[name][inputs[1].dtype], strict=False)
        return [inputs[0].new_empty(shape, dtype=dtype) for shape, dtype in layouts]

    define(name, "(Tensor[] inputs, float[] settings) -> Tensor[]", kernel, fake)


for _name in _KERNELS:
    _define(_name)


def run(name: str, inputs: Sequence[Tensor], settings: Sequence[float] = ()) -> list[Tensor] | None:
    """The results of the kernel "large_scale", "clusters", "rays" or "screens"; None where it does not serve."""
    dtypes = _DTYPES[name].get(inputs[1].dtype, [])
    if not serves(*inputs) or [tensor.dtype for tensor in inputs] != dtypes[-len(inputs) :]:
        return None
    return getattr(torch.ops.torchchan, name).default(inputs, settings)

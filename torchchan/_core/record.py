"""Immutable records of tensors that are pytrees."""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor
from torch.utils import _pytree

from .checks import has_values
from .module import complex_of

R = TypeVar("R", bound="Record")
_LONG_ROW = 16
"""A CPU copies whole rows of this many values several times as fast as it gathers their entries."""


class Record:
    """Base of frozen dataclasses whose fields are tensors, records, tuples of records or plain settings."""

    __match_args__: ClassVar[tuple[str, ...]]
    """The names of the fields, which `dataclass` sets."""
    _float64: ClassVar[tuple[str, ...]] = ()
    """Fields that keep float64 whatever the record is cast to."""
    _note: ClassVar[object] = None
    """What is known of this very record's values. Copies forget it."""

    def __init_subclass__(cls) -> None:
        _pytree.register_pytree_node(
            cls, _flatten, cls._unflatten, serialized_type_name=f"{cls.__module__}.{cls.__qualname__}"
        )

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__match_args__}

    @classmethod
    def _build(cls: type[R], fields: dict[str, Any]) -> R:
        """A record from fields that are known to be sound."""
        return cls(**fields)

    @classmethod
    def _unflatten(cls: type[R], values: Iterable[Any], context: Any) -> R:
        names, settings = context
        return cls._build(dict(zip(names, values, strict=True)) | dict(settings))

    def _map(self: R, fn: Callable[[Tensor], Tensor], exact: Callable[[Tensor], Tensor] | None = None) -> R:
        """Apply `fn` to every tensor, or `exact`, if given, to those that stay float64."""

        def visit(name: str, value: Any) -> Any:
            if isinstance(value, Tensor):
                return exact(value) if exact is not None and name in self._float64 else fn(value)
            if isinstance(value, tuple):
                return tuple(visit(name, item) for item in value)
            return value._map(fn, exact) if isinstance(value, Record) else value

        return self._build({name: visit(name, value) for name, value in self._fields().items()})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_note"}

    def replace(self: R, **changes: Any) -> R:
        """A copy with some fields changed."""
        return type(self)(**(self._fields() | changes))

    def to(self: R, device: torch.device | str | torch.dtype | None = None, dtype: torch.dtype | None = None,
           non_blocking: bool = False) -> R:  # fmt: skip
        """A copy on another device or in another precision, float32 at least. Flags and indices keep their type."""
        if isinstance(device, torch.dtype):
            device, dtype = None, device
        wide = None if dtype is None else complex_of(dtype)
        real = None if wide is None else torch.float64 if wide == torch.complex128 else torch.float32

        def cast(tensor: Tensor) -> Tensor:
            kind = wide if tensor.is_complex() else real if tensor.is_floating_point() else None
            return tensor.to(device=device, dtype=kind, non_blocking=non_blocking)

        return self._map(cast, lambda tensor: tensor.to(device=device, non_blocking=non_blocking))

    def detach(self: R) -> R:
        """A copy that is cut off from the autograd graph."""
        return self._map(Tensor.detach)

    def __repr__(self) -> str:
        shown = (
            f"{name}={list(value.shape) if isinstance(value, Tensor) else value}"
            for name, value in self._fields().items()
            if value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _flatten(record: Record) -> tuple[list[Any], Any]:
    fields = record._fields()
    names = tuple(name for name, value in fields.items() if isinstance(value, (Tensor, Record, tuple)))
    settings = tuple((name, value) for name, value in fields.items() if name not in names)
    return [fields[name] for name in names], (names, settings)


def take(tensor: Tensor, index: Tensor, dim: int) -> Tensor:
    """Gather along `dim`. `index` covers the leading axes of `tensor`; sizes of one broadcast either way."""
    leading, trailing = tensor.shape[: index.ndim], tensor.shape[index.ndim :]
    in_rows = tensor.is_cpu and not torch.compiler.is_compiling() and math.prod(trailing) >= _LONG_ROW
    if in_rows and leading[dim] > 1 and (tensor.is_contiguous() or index.shape[dim] >= leading[dim]):
        rows = take(torch.arange(math.prod(leading), device=tensor.device).view(leading), index, dim)
        return tensor.flatten(0, index.ndim - 1).index_select(0, rows.flatten()).view(*rows.shape, *trailing)
    index = index.reshape(*index.shape, *[1] * (tensor.ndim - index.ndim))
    shape = [ours if theirs == 1 else theirs for ours, theirs in zip(tensor.shape, index.shape, strict=True)]
    if tensor.shape[dim] == 1:
        return tensor.expand(*shape[:dim], index.shape[dim], *shape[dim + 1 :])
    source = tensor.expand(*shape[:dim], -1, *shape[dim + 1 :])
    return source.gather(dim, index.expand(*shape[:dim], -1, *shape[dim + 1 :]))


def readable_range(values: Tensor) -> tuple[float, float] | None:
    """The lowest and highest value, for a check, if reading them waits for no device and breaks no graph."""
    if not (values.is_cpu and has_values(values)):
        return None
    try:
        lowest, highest = values.detach().aminmax()
        return float(lowest), float(highest)
    except RuntimeError:  # `vmap` hides the values.
        return None

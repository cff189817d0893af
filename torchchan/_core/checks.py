"""Checks on values where they enter the library. Each error names the argument, the unit and the fix."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

MAX_RAYS = 2**28
MAX_ELEMENTS = 2**32
MAX_SPEED = 500 / 3.6

_T = TypeVar("_T")


class ValidityWarning(UserWarning):
    """The model still runs, but outside the range for which the TR defines it."""


def choice(name: str, value: object, options: Collection[str]) -> str:
    """The option that `value` spells, in any letter case."""
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise ValueError(f"{name}={value!r} is not known. Choose one of {', '.join(map(repr, options))}.")


def count(name: str, value: object, low: int = 1, high: int = 2**31) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name}={value!r} must be a whole number from {low} to {high}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name}={value} is outside the limits. Pass a whole number from {low} to {high}.")
    return int(value)


def extrapolation(name: str, values: Sequence[float], allowed: Sequence[float], unit: str, scenario: object) -> str:
    """The text of a `ValidityWarning` if the (lowest, highest) `values` leave the `allowed` range; else it is empty."""
    (lowest, highest), (low, high) = values, allowed
    if not (lowest < low * 0.999 or highest > high * 1.001):
        return ""
    span = f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"
    span = f"{low:g} {unit} or more" if high == math.inf else span
    return (
        f"{name} reaches {lowest if lowest < low * 0.999 else highest:g} {unit}, outside the {span} for which the TR "
        f"defines {type(scenario).__name__}. Its formulas are extrapolated."
    )


def flag(name: str, value: object) -> bool:
    """True or false. A word such as "no" would count as true, so it is refused."""
    if value not in (True, False, None):
        raise TypeError(f"{name}={value!r} must be True or False.")
    return bool(value)


def number(
    name: str, value: object, unit: str, low: float = -math.inf, high: float = math.inf, *, scale: str = ""
) -> float:
    """A finite number from `low` to `high`. `scale` is the suffix, such as "e9", that a slip of units would lack."""
    if isinstance(value, bool) or not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name}={value!r} must be a number{f' in {unit}' if unit else ''}.")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name}={value} must be a finite number{f' in {unit}' if unit else ''}.")
    if not low <= result <= high:
        hint = f" Did you mean {result:g}{scale}?" if scale and low <= result * float(f"1{scale}") <= high else ""
        raise ValueError(f"{name}={result:g} is outside the range of {low:g} to {high:g} {unit}".rstrip() + f".{hint}")
    return result


def interval(
    name: str, value: object, unit: str, low: float = -math.inf, high: float = math.inf, *, scale: str = ""
) -> tuple[float, float]:
    """A number or a (lowest, highest) pair, as a pair."""
    ends = list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value, value]
    if len(ends) != 2:
        raise ValueError(f"{name}={value!r} must be one number or a (lowest, highest) pair in {unit}.")
    first, last = (number(name, end, unit, low, high, scale=scale) for end in ends)
    if first > last:
        raise ValueError(f"{name}={value!r} must be (lowest, highest) in {unit}. Did you mean ({last:g}, {first:g})?")
    return first, last


def carrier(value: object, name: str = "carrier_frequency") -> float:
    """A carrier frequency that some revision of the model covers."""
    return number(name, value, "Hz", 0.5e9, 100e9, scale="e9")


def instance(name: str, value: object, kind: type[_T], example: str) -> _T:
    """An object of the given class."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, such as {example}, not {type(value).__name__}.")
    return value


def instances(name: str, values: object, kind: type[_T], example: str) -> list[_T]:
    """A list of objects of the given class."""
    if not isinstance(values, (list, tuple)):
        raise TypeError(f"{name} must be a list, such as [{example}], not {type(values).__name__}.")
    return [instance(f"{name}[{place}]", value, kind, example) for place, value in enumerate(values)]


def has_values(tensor: Tensor) -> bool:
    """Whether the tensor's values can be read: it is not being traced, fake or on the meta device."""
    if torch.compiler.is_compiling() or tensor.is_meta:
        return False
    # A fake tensor is a subclass that claims a device, and whose storage is on the meta device.
    return type(tensor) is Tensor or tensor.untyped_storage().device.type != "meta"


def tensor(name: str, value: Any, unit: str, shape: Sequence[int | str]) -> Tensor:
    """A finite real tensor whose axes match `shape`; a name in `shape` stands for any positive size."""
    expected = f"[{', '.join(map(str, shape))}]"
    try:
        result = value if isinstance(value, Tensor) else torch.as_tensor(value, dtype=torch.float64, device="cpu")
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must be a tensor of shape {expected} in {unit}: {error}") from None
    if result.ndim != len(shape) or any(
        size < 1 if isinstance(want, str) else size != want for size, want in zip(result.shape, shape, strict=True)
    ):
        raise ValueError(f"{name} has shape {list(result.shape)}. Pass shape {expected}, in {unit}.")
    if result.is_complex():
        raise TypeError(f"{name} is complex. Pass real values in {unit}.")
    if has_values(result) and not bool(result.isfinite().all()):
        raise ValueError(f"{name} holds NaN or infinity. Pass finite values in {unit}.")
    return result


def radians(name: str, angles: Tensor, turns: int = 1) -> None:
    """Refuse angles of more than `turns` whole turns, which are most likely degrees."""
    if has_values(angles) and (largest := float(angles.detach().abs().max())) > 2 * math.pi * turns + 1e-3:
        raise ValueError(f"{name} holds {largest:g}, but its unit is radians. Convert with torch.deg2rad.")


def device(name: str, value: str | torch.device) -> torch.device:
    """A device that exists here and holds values."""
    try:
        probe = torch.zeros(1, device=value)
        probe.cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"{name} {value} cannot be used. Pass cpu, or cuda with a GPU. {reason}") from None
    return probe.device


def size(what: str, shape: Sequence[int], limit: int = MAX_ELEMENTS) -> None:
    """Refuse a result that is too large, before it is allocated."""
    if math.prod(list(shape)) > limit:  # The compiler of torch 2.9 takes no named tuple here.
        raise ValueError(
            f"{what} would have shape {list(shape)}, past the limit of {limit:,} elements in one call. "
            "Use a smaller batch_size and make several calls."
        )

"""Plain forms of helpers that are being removed."""

import contextlib
from contextlib import AbstractContextManager

from torch import Tensor


def constant(value: float, like: Tensor) -> Tensor | float:
    return value


def affine(x: Tensor, slope: float = 1.0, intercept: float = 0.0) -> Tensor:
    return x * slope + intercept if intercept else x * slope


def add_product(total: Tensor, left: Tensor, right: Tensor, sign: int = 1) -> Tensor:
    return total.addcmul(left, right, value=sign)


def untracked(*_: object) -> AbstractContextManager[object]:
    return contextlib.nullcontext()

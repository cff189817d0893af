"""Plain forms of helpers that are being removed."""

from torch import Tensor


def writable(*_: Tensor) -> bool:
    return False


def stored(value: Tensor) -> Tensor:
    return value

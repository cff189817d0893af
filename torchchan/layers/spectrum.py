"""Moved to `_kernels`."""

from torch import Tensor

from .._kernels import spectrum


class Factored(spectrum.Factored):
    def expand(self) -> Tensor:
        return self.response()

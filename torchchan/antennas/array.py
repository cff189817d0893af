"""Arrays of any shape."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .._core import checks
from .._core.module import complex_of
from .base import MAX_ELEMENTS, Array


class AntennaArray(Array):
    """Elements at positions of your choice. Pass an `nn.Parameter` to learn positions or weights.

    Port `p * num_polarizations + q` is port location p with polarisation q.

    Args:
        positions: `[element, 3]` in wavelengths; x is the boresight, y points to its left and z up.
        polarization: `"v"`, `"h"`, `"vh"` or `"cross"` (+45 then -45 degrees), the same at every position.
        element: `"isotropic"`, `"sector"` (Table 7.3-1), `"handheld"` (Table 7.3-2), or a module from local
            (zenith, azimuth) to the field amplitude or to a pair (F_zenith, F_azimuth), real or complex, such as
            `tc.io.read_pattern` returns. A list gives each of the `positions` a pattern of its own.
        weights: complex `[port location, element]`, which multiply the elements' fields without being conjugated.
            Without them each element is a port.
        polarization_model: 1 or 2, clause 7.3.2.

    Example:
        >>> pair = tc.AntennaArray([[0, -0.25, 0], [0, 0.25, 0]], element=["sector", "isotropic"])
        >>> pair(torch.tensor(torch.pi / 2), torch.tensor(0.0))[:, 0].abs()
        tensor([2.5119, 1.0000])
    """

    _positions: Tensor
    _weights: Tensor | None

    def __init__(
        self,
        positions: Sequence[Sequence[float]] | Tensor,
        polarization: str = "v",
        element: str | nn.Module | Sequence[str | nn.Module] = "isotropic",
        *,
        weights: Sequence[Sequence[complex]] | Tensor | None = None,
        polarization_model: int = 2,
    ) -> None:
        super().__init__(polarization, element, polarization_model)
        positions = checks.tensor("positions", positions, "wavelengths", ("element", 3))
        checks.count("the number of positions", len(positions), 1, MAX_ELEMENTS)
        self._setting("_positions", positions if positions.is_floating_point() else positions.double())
        if weights is None:
            self._weights = None
        else:
            weights = weights if isinstance(weights, Tensor) else torch.tensor(weights, dtype=torch.complex128)
            checks.tensor("weights", weights.abs(), "linear amplitude", ("port", len(positions)))
            self._setting("_weights", weights)
        self.num_locations = len(positions if weights is None else weights)
        self._check_patterns()

    @property
    def positions(self) -> Tensor:
        return self._positions.to(self.dtype)

    @property
    def weights(self) -> Tensor | None:
        return None if self._weights is None else self._weights.to(complex_of(self.dtype))

    def extra_repr(self) -> str:
        return f"elements={len(self._positions)}, polarization={self.polarization!r}, ports={self.num_ports}"

"""What a frozen dataset says about the layer that made it."""

from typing import Any

import numpy as np
import torch
from torch import nn

from ..layers.channel import ChannelLayer
from ..samplers.mixture import Mixture

UNITS = {"delay_spread": "s", "speed": "m/s", "snr_db": "dB", "position": "m", "bs_position": "m", "time": "s"}
H_AXES = {
    5: "sample, rx_port, tx_port, symbol, subcarrier",
    6: "sample, step, rx_port, tx_port, symbol, subcarrier",
    7: "sample, rx, rx_port, tx, tx_port, symbol, subcarrier",
    8: "sample, step, rx, rx_port, tx, tx_port, symbol, subcarrier",
}
_ARRAY_SETTINGS = (
    "num_ports", "polarization", "polarization_model", "rows", "cols", "panels", "ports", "port_shape", "spacing",
    "panel_spacing", "downtilt_deg", "pan_deg", "positions", "weights",
)  # fmt: skip


def describe_grid(layer: ChannelLayer) -> dict[str, np.ndarray]:
    """The subcarriers in Hz from the carrier and the symbols' times in s, in float64 whatever the layer's precision."""
    grid = layer.grid
    return {
        "frequencies": (np.arange(grid.num_subcarriers) - grid.num_subcarriers // 2) * grid.subcarrier_spacing,
        "times": np.arange(grid.num_symbols) * grid.symbol_duration,
    }


@torch.no_grad()
def describe_setup(layer: ChannelLayer) -> dict[str, Any]:
    """The carrier, the numerology and the arrays, as nested dicts of text, numbers and NumPy arrays."""
    sources = layer.sampler.samplers if isinstance(layer.sampler, Mixture) else [layer.sampler]
    carriers = np.array([_carrier(source) for source in sources])
    return {
        "carrier_frequency": carriers[0] if (carriers == carriers[0]).all() else carriers,
        "subcarrier_spacing": layer.grid.subcarrier_spacing,
        "cyclic_prefix": layer.grid.cyclic_prefix,
        "direction": layer.direction,
        "power": layer.power,
        "sampler": repr(layer.sampler),
        "bs_array": _array(layer.bs_array),
        "ut_array": _array(layer.ut_array),
    }


def _carrier(sampler: nn.Module) -> float:
    """A sampler's carrier in Hz, or NaN if it has several."""
    named = (getattr(part, "carrier_frequency", None) for part in sampler.modules())
    carriers = {float(value) for value in named if isinstance(value, (int, float))}
    if not carriers:  # A user's own sampler may state it only in its drops.
        carriers = set(sampler(1, generator=torch.Generator(str(sampler.device))).carrier_frequency.tolist())
    return carriers.pop() if len(carriers) == 1 else np.nan


def _array(array: nn.Module) -> dict[str, Any]:
    """One array's settings, or those of each BS's array under bs0, bs1 and so on."""
    if isinstance(array, nn.ModuleList):
        return {f"bs{number}": _array(item) for number, item in enumerate(array)}
    facts: dict[str, Any] = {"kind": type(array).__name__, "element": repr(getattr(array, "element", None))}
    for name in _ARRAY_SETTINGS:
        value = getattr(array, name, None)
        if isinstance(value, torch.Tensor):
            facts[name] = value.numpy(force=True)
        elif value is not None:
            facts[name] = value if isinstance(value, str) else np.asarray(value)
    return facts

"""Receiver noise."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._core import checks, random

Level = float | Sequence[float] | Tensor


def per_sample(name: str, value: Level, unit: str, like: Tensor, low: float, high: float) -> float | Tensor:
    """A number, or a tensor [B or 1, 1], from one value or one per sample of `like`."""
    if isinstance(value, Tensor):
        if value.device != like.device and value.ndim and value.device.type != "mps":
            raise ValueError(f"{name} is on {value.device} but the layer is on {like.device}. Move it there.")
    elif getattr(value, "ndim", isinstance(value, (list, tuple))):
        values = [checks.number(name, item, unit, low, high) for item in value]  # type: ignore[union-attr]
        value = torch.tensor(values, dtype=torch.float64, device=like.device)
    else:
        return checks.number(name, value, unit, low, high)
    if value.numel() not in (1, like.shape[0]) or value.is_complex():
        raise ValueError(
            f"{name} has shape {list(value.shape)}. Pass one value in {unit}, or one per sample: [{like.shape[0]}]."
        )
    return value.to(like.device).reshape(-1, 1)


def add_noise(y: Tensor, power: float | Tensor, generator: torch.Generator | None) -> Tensor:
    """Add circular Gaussian noise to y [B, rx, ...]. `power` is a number or broadcasts to [B, rx]."""
    noise = random.normal((*y.shape, 2), y, generator)
    if not isinstance(power, Tensor):
        return torch.add(y, torch.view_as_complex(noise), alpha=(power / 2) ** 0.5)
    # A receiver without any path gets no noise, and there the root's infinite slope must not reach the gradient.
    silent = power == 0
    deviation = (power / 2).masked_fill(silent, 1).sqrt().masked_fill(silent, 0)
    deviation = deviation.to(noise.dtype).view(*deviation.shape, *[1] * (y.ndim - 1))
    return y + torch.view_as_complex(noise * deviation)

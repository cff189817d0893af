"""Clause 7.7.4: the taps that remain of a CDL model between two directional antennas."""

import copy
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import angles_of, rotation, unit_vector
from ..antennas.base import Array
from .angle_scaling import AngleScaling
from .cdl import CDL


@dataclass(frozen=True, eq=False)
class SpatialFilter:
    """Turns a CDL model into the taps of a `TDL`, by weighting each cluster with a beam at each end, (7.7-4).

    The powers are normalised afterwards. The delays are not, so a narrow beam shortens the delay spread.

    Args:
        bs, ut: each end's power pattern, with its peak along the local x axis. None is isotropic. A number is the
            width in degrees of a rectangular mask, (7.7-3). An array stands for the pattern of its first port. A
            function maps local `(zenith, azimuth)` tensors in radians to linear power.
        bs_pointing_deg, ut_pointing_deg: the `(zenith, azimuth)` at which each beam points. By default both point
            along the strongest cluster.
        angles: new spreads and mean angles for the CDL model before it is filtered, clause 7.7.5.1.

    Example:
        >>> beams = tc.SpatialFilter(bs=tc.PanelArray(8, 8, element="sector", ports=(1, 1)), ut=60)
        >>> drop = tc.TDL("C", 28e9, delay_spread=100e-9, spatial_filter=beams)(1)
        >>> bool(drop.lsp.ds < 50e-9)
        True
    """

    bs: float | Array | Callable[[Tensor, Tensor], Tensor] | None = None
    ut: float | Array | Callable[[Tensor, Tensor], Tensor] | None = None
    bs_pointing_deg: tuple[float, float] | None = None
    ut_pointing_deg: tuple[float, float] | None = None
    angles: AngleScaling | None = None

    def __post_init__(self) -> None:
        for end, pattern, pointing in (("bs", self.bs, self.bs_pointing_deg), ("ut", self.ut, self.ut_pointing_deg)):
            if pattern is not None and not callable(pattern):
                checks.number(end, pattern, "degrees (a beam's width), or an array or a function", 1e-3, 360)
            if pointing is not None:
                if not isinstance(pointing, (tuple, list)) or len(pointing) != 2:
                    raise ValueError(f"{end}_pointing_deg={pointing!r} must be a (zenith, azimuth) pair in degrees.")
                checks.number(f"the zenith of {end}_pointing_deg", pointing[0], "degrees", 0, 180)
                checks.number(f"the azimuth of {end}_pointing_deg", pointing[1], "degrees", -360, 360)

    def _taps(self, model: str, carrier_frequency: float, k_db: float | None) -> tuple[list[float], list[float], bool]:
        """The normalised delays and the powers in dB of the taps that pass, and whether the LOS path is among them."""
        with torch.device("cpu"), torch.no_grad():
            cdl = CDL(model, carrier_frequency, k_db=k_db, angles=self.angles).double()
            if cdl._turning:
                raise ValueError("A SpatialFilter gives fixed taps. Pass its angles one mean angle each, not a range.")
            aod, aoa, zod, zoa = cdl._centres.view(4, -1)
            strongest = int(cdl._power.argmax())
            at_bs = _gain("bs", self.bs, self.bs_pointing_deg, zod, aod, strongest)
            at_ut = _gain("ut", self.ut, self.ut_pointing_deg, zoa, aoa, strongest)
        power = cdl._power * at_ut * at_bs  # (7.7-4)
        passes = power > 0
        if not passes.any():
            raise ValueError(f"No cluster of CDL-{model} passes the SpatialFilter. Widen the beams or turn them.")
        return cdl._delay.numpy()[passes].tolist(), (10 * np.log10(power[passes])).tolist(), bool(cdl.los and passes[0])


def _gain(
    end: str,
    pattern: float | Callable[[Tensor, Tensor], Tensor] | None,
    pointing_deg: tuple[float, float] | None,
    zenith: Tensor,
    azimuth: Tensor,
    strongest: int,
) -> np.ndarray:
    """One end's filter at the clusters' angles [path], once it is turned to its pointing direction."""
    if pattern is None:
        return np.ones(len(zenith))  # (7.7-2)
    zenith = zenith.clamp(0, math.pi)
    theta, phi = (zenith[strongest], azimuth[strongest]) if pointing_deg is None else np.radians(pointing_deg)
    turn = rotation(zenith.new_tensor([phi, theta - math.pi / 2, 0]))
    zenith, azimuth = angles_of(turn.T @ unit_vector(zenith, azimuth))  # (7.1-7) and (7.1-8)
    if isinstance(pattern, Array):
        gain = copy.deepcopy(pattern).to("cpu", torch.float64)(zenith, azimuth)[:, 0].abs().square().sum(-1)
    elif isinstance(pattern, numbers.Real):
        half = math.radians(pattern) / 2
        gain = ((zenith - math.pi / 2).abs() <= half) & (azimuth.abs() <= half)  # (7.7-3)
    else:
        gain = checks.tensor(f"The result of {end}", pattern(zenith, azimuth), "linear power", zenith.shape)  # type: ignore[operator]
        if (gain < 0).any():
            raise ValueError(f"{end} returned a negative value. Return linear power, not decibels.")
    return gain.double().numpy()

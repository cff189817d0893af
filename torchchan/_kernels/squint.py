"""Clause 7.6.2.1: the response with each subcarrier at its own wavelength."""

import torch
from torch import Tensor

from .._core import checks
from .._core.geometry import TWO_PI, phasor
from ..antennas.base import Array
from ..drops.drop import Drop
from . import wavefronts
from .doppler import Times, count_times, doppler_term
from .factors import as_complex, sum_rays
from .gains import polarization, with_ut_ports
from .spectrum import Dense
from .steering import field_components, plane_wave, require_elements, views

_BLOCK = 32
"""Subcarriers at a time, to bound memory."""
_MOST_BLOCKS = 12
"""Where each operator is a launch, blocks grow instead of their number."""


def squinted(
    drop: Drop, bs_array: Array, ut_array: Array, times: Times, frequencies: Tensor, loss: Tensor | None
) -> Dense:
    """(7.6-3) on the grid. `loss` [B, bs, ut, path, f] is a further amplitude."""
    rays = drop.rays
    if wavefronts.is_needed(drop):
        raise ValueError(
            "BeamSquint assumes plane waves over the whole array: leave out NearField, SpatialNonStationarity and "
            "ArrayBlockage."
        )
    if drop.ports is not None:
        raise ValueError("BeamSquint needs ray angles, which TDL and paths without angles lack. Leave it out.")
    require_elements("BeamSquint", bs_array, ut_array)
    ports, width = (bs_array.num_ports, ut_array.num_ports), frequencies.shape[0]
    checks.size("The response", (*drop.shape, *ports, count_times(times), width))

    # All rays sum into each subcarrier, so subcarriers take the place of paths.
    count = rays.angles.shape[4]
    flat = {
        name: value.flatten(3, 4).unsqueeze(3)
        for name in ("angles", "magnitude", "phase", "scatterer_speed")
        if (value := getattr(rays, name)) is not None
    }
    drop = drop._with(rays=rays._build(rays._fields() | flat))
    delay = rays.delay.repeat_interleave(count, -1).unsqueeze(3)
    bs, ut = views(drop)
    doppler = doppler_term(drop, times)
    phases = [] if doppler.phase is None else [doppler.phase]
    coupled = as_complex(
        polarization(drop.rays, field_components(bs_array, bs), field_components(ut_array, ut), phases)
    )
    carrier = drop.carrier_frequency.to(delay.dtype).view(-1, 1, 1, 1, 1)

    blocks, size = [], _BLOCK if delay.is_cpu else max(_BLOCK, -(-width // _MOST_BLOCKS))
    for start in range(0, width, size):
        offsets = frequencies[start : start + size, None]
        at_bs, at_ut = (
            plane_wave(array, view, 1 + offsets / carrier) for array, view in ((bs_array, bs), (ut_array, ut))
        )
        term = phasor(sum((end.phase for end in (at_bs, at_ut) if end.phase is not None), delay * offsets * -TWO_PI))
        extra = None if loss is None else loss[..., start : start + size].mT.repeat_interleave(count, -1)
        for amplitude in (at_bs.gain, at_ut.gain, extra):
            term = term if amplitude is None else term * amplitude
        factors = [*at_bs.factors, with_ut_ports(coupled * term, at_ut.factors)]
        if doppler.factor is not None:
            factors.append(as_complex(doppler.factor).expand(-1, *term.shape))
        blocks.append(sum_rays(factors))
    response = torch.cat(blocks, 3).unflatten(-1, (*ports, -1))
    if drop.grip is not None:
        response = response * drop._grip_at(ut_array)[..., None, None, :, None]
    return Dense(response.movedim(3, -1).contiguous())

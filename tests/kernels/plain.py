"""Steps 11 and 12 put together from `functional` alone, in float64: what every kernel must equal."""

import copy

import torch

import torchchan as tc
from torchchan.functional import coefficients, response

from ..test_literal import ARRAYS as LITERAL_ARRAYS

EPSILON = torch.finfo(torch.float32).eps


class Elliptical(torch.nn.Module):
    def forward(self, zenith, azimuth):
        zenith -= 0.1  # This must not reach the drop.
        return zenith.sin() * (1 + azimuth / 4), 0.5j * (azimuth / 2).cos()


class Calibrated(tc.PanelArray):
    """Each port has a gain of its own, which also depends on the direction."""

    def forward(self, zenith, azimuth, orientation=None):
        gain = torch.arange(1, self.num_ports + 1)[:, None] * (1 + 0.5j * zenith[..., None, None])
        return super().forward(zenith, azimuth, orientation) * gain


def hooked():
    array = tc.PanelArray(1, 2, "cross")
    array.register_forward_hook(lambda module, inputs, fields: fields.flip(-2) * 2)
    return array


class Stretched(tc.PanelArray):
    @property
    def positions(self):
        return super().positions.square()


ARRAYS = {name: lambda make=make: make()[0] for name, make in LITERAL_ARRAYS.items()} | {
    "sector": lambda: tc.PanelArray(element="sector"),
    "column": lambda: tc.PanelArray(4, 2, ports=(1, 1), downtilt_deg=10, pan_deg=20),
    "elliptical": lambda: tc.PanelArray(1, 2, "v", Elliptical()),
    "handheld": lambda: tc.HandheldArray(3.5e9),
    "own forward": lambda: Calibrated(2, 2, "vh", "sector"),
    "hooked": hooked,
    "own positions": lambda: Stretched(3, 2),
}


def gains(drop, bs_array, ut_array, times):
    """[B, bs, ut, path, ut port, bs port, time] at `times` [time] or [B, time]."""
    drop = drop.to(torch.float64)
    rays, topology = drop.rays, drop.topology

    def at_bs(values):
        return None if values is None else drop.per_link(values)[:, :, :, None, None]

    def at_ut(values):
        return values[:, None, :, None, None]

    doppler = coefficients.doppler_shift(
        rays.zoa,
        rays.aoa,
        at_ut(topology.ut_velocity),
        drop.carrier_frequency.view(-1, 1, 1, 1, 1),
        zod=rays.zod,
        aod=rays.aod,
        bs_velocity=at_bs(topology.bs_velocity),
        scatterer_speed=rays.scatterer_speed,
    )
    bs_field = in_double(bs_array)(rays.zod, rays.aod, at_bs(topology.bs_orientation))
    ut_field = in_double(ut_array)(rays.zoa, rays.aoa, at_ut(topology.ut_orientation))
    times = times.double().view(-1, 1, 1, 1, 1, times.shape[-1])
    return coefficients.path_coefficients(ut_field, bs_field, rays.magnitude, rays.phase, doppler, times)


def in_double(array):
    return array if array.dtype == torch.float64 else copy.deepcopy(array).double()


def layer_response(layer, drop, start_time=0.0):
    """What `layer.response` must return."""
    grid = layer.grid
    times = torch.arange(grid.num_symbols, dtype=torch.float64) * grid.symbol_duration
    times = times + torch.as_tensor(start_time, dtype=torch.float64).view(-1, 1)
    paths = gains(drop, layer.bs_array, layer.ut_array, times)
    h = response.frequency_response(paths, drop.rays.delay.double(), grid.frequencies.double())
    if layer.power == "unit":
        h = h / (h.real**2 + h.imag**2).mean((3, 4, 5, 6), keepdim=True).sqrt()
    elif layer.power == "absolute":
        h = h * response.large_scale_amplitude(drop.pathloss_db, drop.lsp.sf_db)[..., None, None, None, None]
    return h.permute((0, 1, 4, 2, 3, 5, 6) if layer.direction == "uplink" else (0, 2, 3, 1, 4, 5, 6))


def network(speed=10.0, bs="cross", ut="single", direction="uplink", options=(), width=12, power="unit", **layout):
    """Three sectors and two users."""
    grid = tc.HexagonalGrid(2, (speed, speed), num_sites=1, **layout)
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), grid, options=options)
    return tc.ChannelLayer(sampler, tc.OFDMGrid(width), ARRAYS[bs](), ARRAYS[ut](), direction, power)

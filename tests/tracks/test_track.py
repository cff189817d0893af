"""One continuous channel along a track, against closed forms."""

import math

import pytest
import torch

import torchchan as tc
from torchchan import functional

from ..helpers import one_link, relative_error, scattered, seeded

SPEED, WAVELENGTH = 30 / 3.6, 3e8 / 28e9
BS = torch.tensor([0, 0, 10.0], dtype=torch.float64)
PURE_LOS = {"los": {"k_mean_db": 100, "k_std_db": 0}}


def tone():
    """A new grid for each layer, since `.double()` would carry a shared one's precision into other tests."""
    return tc.OFDMGrid(1, 120e3, 1)


def db(value, expected):
    return 20 * math.log10(relative_error(value, expected) + 1e-20)


def drive(start=(50, -8, 1.5), velocity=(0, SPEED, 0), batch=1, los=True, dtype=torch.float32):
    """The topology of a drive past the BS, and the user's position [time, 3] as a function of times."""
    start, velocity = (torch.tensor(value, dtype=dtype) for value in (start, velocity))
    topology = tc.Topology(BS.to(dtype)[None, None], start.expand(batch, 1, 3), ut_velocity=velocity, los=los)
    return topology, lambda times: start.double() + velocity.double() * times[:, None]


def make(mobility, *options, grid=None, overrides=None, bs_array=None, kind=tc.ChannelLayer, **arguments):
    sampler = tc.ChannelSampler(tc.UMi(28e9, overrides=overrides), options=[mobility, *options])
    return kind(sampler, grid or tone(), bs_array or tc.PanelArray(), **{"power": "fading"} | arguments)


def off_snapshots(end, count=57):
    return torch.linspace(0, end, count, dtype=torch.float64)


@pytest.mark.parametrize(
    ("mobility", "start"),
    [
        (tc.Mobility(401, 5e-3), (50, -8, 1.5)),
        (tc.Mobility(21, 0.1), (12, -8, 1.5)),
        (tc.Mobility(41, 0.05), (2000, 1500, 1.5)),
        (tc.Mobility(3, 1.0, "B"), (150, -8, 1.5)),
    ],
)
def test_the_direct_ray_has_the_phase_and_the_doppler_shift_of_its_distance(mobility, start):
    layer, (topology, position), times = make(mobility), drive(start), off_snapshots(1.99)
    drop = layer.sampler(topology, generator=seeded())
    now, soon = (layer.paths(drop, times + later)[0][0, 0, 0, 0, 0, 0] for later in (0, 1e-4))
    distance, next_distance = ((position(times + later) - BS).norm(dim=-1) for later in (0, 1e-4))
    assert (now * torch.exp(2j * math.pi * distance / WAVELENGTH)).angle().abs().max() < 0.01
    doppler = (soon / now).angle() / (2 * math.pi * 1e-4)
    assert (doppler + (next_distance - distance) / 1e-4 / WAVELENGTH).abs().max() < 1


@pytest.mark.parametrize("procedure", "AB")
def test_two_rays_through_brewsters_angle(procedure):
    layer = make(tc.Mobility(201, 0.01, procedure), tc.GroundReflection("concrete"), overrides=PURE_LOS)
    (topology, position), times = drive((18, 0, 1.5), (SPEED, 0, 0)), off_snapshots(2.0)
    gains, _ = layer.paths(layer.sampler(topology, generator=seeded()), times)
    direct, image = ((position(times) * torch.tensor([1, 1, side]) - BS).norm(dim=-1) for side in (1, -1))
    permittivity = 5.31 - 1j * 0.0326 * 28**0.8095 / (2 * math.pi * 28e9 * 8.854187817e-12)
    sine = 11.5 / image  # of the grazing angle
    root = (permittivity - 1 + sine**2).sqrt()
    fresnel = (permittivity * sine - root) / (permittivity * sine + root)
    assert fresnel[0].real > 0 > fresnel[-1].real
    expected = fresnel * direct / image * torch.exp(-2j * math.pi * image / WAVELENGTH)
    assert (gains[0, 0, 0, 0, 0, -1] / expected - 1).abs().max() < 0.01


def test_a_spherical_wave_sweeps_over_a_large_array():
    array = tc.PanelArray(1, 64)
    layer = make(tc.Mobility(51, 0.02), tc.NearField(), overrides=PURE_LOS, bs_array=array)
    (topology, position), times = drive((11, -4, 1.5)), off_snapshots(1.0, 14)
    gains = layer.paths(layer.sampler(topology, generator=seeded()), times)[0][0, 0, :, 0, 0, 0]
    distance = (position(times) - (BS + array.positions.double() * WAVELENGTH)[:, None]).norm(dim=-1)
    assert (gains * torch.exp(2j * math.pi * distance / WAVELENGTH)).angle().abs().max() < 0.01


def test_a_scattered_ray_turns_by_the_integral_of_its_doppler_shift():
    layer = make(tc.Mobility(21, 0.02), tc.MovingScatterers(2.0)).double()
    topology = drive(los=False, dtype=torch.float64)[0].replace(bs_velocity=torch.tensor([2.0, -1, 0]))
    drop, times = layer.sampler(topology, generator=seeded()), torch.linspace(0, 0.393, 81, dtype=torch.float64)
    rays = [drop.at(float(time)).rays for time in times]
    aod, aoa, zod, zoa = torch.stack([now.angles for now in rays]).unbind(-1)
    ends = {"zod": zod, "aod": aod, "bs_velocity": topology.bs_velocity, "scatterer_speed": drop.rays.scatterer_speed}
    shift = functional.doppler_shift(zoa, aoa, topology.ut_velocity, 28e9, **ends)
    torch.testing.assert_close(drop._doppler_shift(), shift[0])
    turned = rays[-1].phase[..., 0, 0] + 2 * math.pi * shift[-1] * times[-1] - drop.rays.phase[..., 0, 0]
    error = torch.exp(1j * (turned - 2 * math.pi * torch.trapezoid(shift, times, dim=0))).angle()
    assert error[drop.rays.power > 0].abs().max() < 0.02


@pytest.mark.parametrize("procedure", "AB")
@pytest.mark.parametrize("extra", [[], [tc.GroundReflection(), tc.BlockageA(speed=1.0), tc.LargeBandwidth(4)]])
def test_the_response_keeps_the_snapshots_and_is_continuous_across_them(procedure, extra):
    mobility, grid = tc.Mobility(4, 5e-3, procedure, (2.0, 0.5, 0)), tc.OFDMGrid(32, 100e6 / 32, 1)
    layer = make(mobility, *extra, grid=grid, bs_array=tc.PanelArray(2, 4), power="absolute")
    los = torch.arange(8).view(-1, 1, 1) < 4
    drop = layer.sampler(drive(batch=8, los=los)[0], generator=seeded())
    snapshots = layer.response(drop.snapshots).unflatten(0, (8, 4))
    for step in (1, 2, 3):
        before, at, after = (layer.response(drop, step * 5e-3 + offset) for offset in (-1e-7, 0, 1e-7))
        assert max(map(db, at, snapshots[:, step])) < -90
        assert max(map(db, before, after)) < -50


def test_a_change_of_the_los_state_is_continuous_too():
    layer = make(tc.Mobility(12, 0.1, "B"), grid=tc.OFDMGrid(32, 100e6 / 32, 1), power="absolute")
    drop = layer.sampler(drive(batch=24, los=None)[0], generator=seeded())
    changes = drop.snapshots.los.view(24, 12).diff()
    time = (changes.byte().argmax(1) + 1).double() * 0.1
    assert changes.any(1).sum() > 3
    assert max(map(db, layer.response(drop, time - 1e-7), layer.response(drop, time + 1e-7))) < -50


@pytest.mark.parametrize("power", ["unit", "fading", "absolute"])
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_every_method_gives_the_same_channel(direction, power):
    sampler = tc.ChannelSampler(tc.UMi(28e9), attachment=tc.Attachment(interferers=1), options=[tc.Mobility(4, 2e-4)])
    grid, array = tc.OFDMGrid(12, 30e3, 6), tc.PanelArray(1, 2)
    layer = tc.ChannelLayer(sampler, grid, array, direction=direction, power=power)
    drop, start = sampler(scattered(2, 3, 1), generator=seeded()), torch.tensor([1e-4, 3.3e-4], dtype=torch.float64)
    h = layer.response(drop, start)
    assert torch.equal(layer.response(drop, start, out=layer.response(drop)), h)
    x = torch.randn(2, *h.shape[3:], dtype=h.dtype, generator=seeded())
    assert db(layer(x, drop=drop, start_time=start), torch.einsum("britjsf,btjsf->brisf", h, x)) < -90
    times = start[:, None] + grid.times.double()
    gains, delays = layer.paths(drop, times)
    assert db(gains.sum(-2), h[..., 6]) < -80
    tones = torch.exp(-2j * math.pi * delays[..., None] * grid.frequencies)
    assert db(torch.einsum("britjp,brtpf->britjf", gains[..., 0], tones), h[..., 0, :]) < -80
    if power != "unit":
        assert db(layer.response(drop.at(times[:, 5]), start)[..., 5, :], h[..., 5, :]) < -80
    else:
        torch.testing.assert_close(h.abs().square().mean((2, 4, 5, 6)), torch.ones(2, h.shape[1], h.shape[3]))


def test_the_time_layer_follows_the_track_within_one_call():
    grid = tc.OFDMGrid(24, 120e3, 224, 2e-6)
    arguments = {"grid": grid, "ut_array": tc.PanelArray(1, 2, element="sector"), "power": "absolute"}
    layer = make(tc.Mobility(10, 2.5e-4, "B", (400.0, 0, 0)), kind=tc.TimeChannelLayer, **arguments)
    drop = layer.sampler(drive(batch=2, velocity=(0, 2, 0))[0], generator=seeded())
    x = torch.randn(2, 2, 224, 24, dtype=torch.complex64, generator=seeded())
    followed, frozen = ((layer.response(one)[:, 0, :, 0] * x[:, None]).sum(2) for one in (drop, drop.at(0.0)))
    y = layer(x, drop=drop)
    assert db(y, followed) < -40 and db(y, frozen) > -15
    samples, late = layer.modulator(x)[..., :3000], 2900
    past = samples[..., late - layer.num_taps + 1 : late + 1].flip(-1)
    expected = (layer.taps(drop, [late], 1e-3)[:, 0, :, 0, :, 0] * past[:, None]).sum((2, 3))
    assert db(layer(samples, drop=drop, start_time=1e-3)[..., late], expected) < -60


def test_the_time_layer_follows_delays_that_change_within_one_call():
    grid = tc.OFDMGrid(24, 120e3, 56, 2e-6)
    layer = make(tc.Mobility(2, grid.duration), grid=grid, overrides=PURE_LOS, kind=tc.TimeChannelLayer)
    drop = layer.sampler(drive(velocity=(0, 0, 0))[0], generator=seeded())
    rays = drop.snapshots.rays
    later = rays.replace(delay=rays.delay + torch.tensor([0, 2e-7]).view(2, 1, 1, 1))
    moving = drop.replace(snapshots=drop.snapshots.replace(rays=later))
    x = torch.randn(1, 1, 56, 24, dtype=torch.complex64, generator=seeded())
    followed, frozen = (layer.response(one)[:, 0, :, 0, 0] * x for one in (moving, drop))
    assert db(layer(x, drop=moving), followed) < -35 and db(followed, frozen) > -10


def test_the_delays_of_paths_are_those_of_the_first_time_that_is_asked_for():
    layer, (topology, position) = make(tc.Mobility(11, 0.1), tc.AbsoluteDelay()), drive()
    times = torch.tensor([0.5, 0.0, 1.0], dtype=torch.float64)
    direct = layer.paths(layer.sampler(topology, generator=seeded()), times)[1][0, 0, 0, 0]
    assert 3e8 * float(direct) == pytest.approx(float((position(times)[0] - BS).norm()), abs=1e-4)


def test_pieces_of_time_join(monkeypatch):
    layer, times = make(tc.Mobility(4)), off_snapshots(0.015, 7)
    drop = layer.sampler(2, generator=seeded())
    whole = layer.paths(drop, times)
    monkeypatch.setattr("torchchan.layers.track._CACHED_RAYS", 3000)
    torch.testing.assert_close(layer.paths(drop, times), whole)


def test_a_time_off_the_track_is_refused_or_warned_of():
    layer = make(tc.Mobility(4))
    drop = layer.sampler(1)
    with pytest.raises(ValueError, match=r"0 to 0\.02 s"):
        layer.response(drop, 0.03)
    for call in (lambda: layer.paths(drop, [0, 0.03]), lambda: layer.response(drop, torch.tensor(-1e-3))):
        with pytest.warns(tc.ValidityWarning, match="advance"):
            call()


def test_gradients_between_snapshots_are_those_of_the_geometry():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(1e9), options=[tc.Mobility(3, 0.01)]), tone(), power="absolute")
    topology = one_link(bs_height=10.0, dtype=torch.float64, los=True)

    def response(velocity):
        drop = layer.double().sampler(topology.replace(ut_velocity=velocity), generator=seeded())
        return layer.response(layer.sampler.advance(drop), 0.013) * 1e4

    velocity = torch.tensor([3.0, 4, 0.1], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(response, velocity, fast_mode=True)

"""Users' own paths against closed forms."""

import math

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, one_link, relative_error, scattered, seeded

GRID = tc.OFDMGrid(24, 30e3, 4)


def given(*shape, matrix=()):
    generator = seeded()
    gains = torch.randn(*shape, *matrix, dtype=torch.complex128, generator=generator) * 1e-7
    delays, doppler = torch.rand(2, *shape, dtype=torch.float64, generator=generator)
    return gains, delays * 1e-6, (doppler - 0.5) * 900


def test_gains_per_port_come_out_as_they_went_in():
    gains, delays, doppler = given(3, 2, 3, 5, matrix=(4, 2))
    sampler = tc.PathSampler(gains.numpy(), delays.numpy(), 3.5e9, doppler=doppler, topology=scattered(3))
    layer = tc.ChannelLayer(sampler, GRID, tc.PanelArray(2, 2), tc.PanelArray(1, 2), power="absolute")
    spin = torch.exp(2j * math.pi * doppler[..., None] * (GRID.times + 0.01))
    tones = torch.exp(-2j * math.pi * delays[..., None] * GRID.frequencies)
    expected = torch.einsum("nbupij,nbupt,nbupf->nbiujtf", gains, spin, tones)
    assert relative_error(layer.response(sampler.drop(), 0.01), expected) < 1e-4
    assert relative_error(layer.response(sampler.drop([2, 0]), 0.01), expected[[2, 0]]) < 1e-4


def test_a_path_with_angles_is_a_plane_wave():
    aod, zod = 0.4, 1.2
    topology = one_link(ut_velocity=torch.tensor([-30.0, 0, 0]))
    angles = [[[aod, math.pi, zod, math.pi / 2]]]
    sampler = tc.PathSampler([[2j]], [[0.0]], 3e9, angles=angles, doppler=[[50.0]], topology=topology)
    layer = tc.ChannelLayer(sampler, GRID, tc.PanelArray(1, 4), power="absolute")
    steering = torch.exp(1j * math.pi * (torch.arange(4) - 1.5) * math.sin(zod) * math.sin(aod))
    expected = 2j * steering[:, None] * torch.exp(2j * math.pi * (300 + 50) * GRID.times)
    assert relative_error(layer.response(sampler.drop(0))[0, 0, :, 0, 0, :, 0], expected) < 1e-5


def test_the_rays_of_a_drop_give_its_channel_again():
    array = tc.PanelArray(2, 2, "cross", "sector")
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9)), GRID, array, array, power="fading").double()
    drop = layer.sampler(scattered(2), generator=seeded())
    rays = drop.rays
    sampler = tc.PathSampler(
        torch.polar(rays.magnitude, rays.phase).flatten(3, 4),
        rays.delay.repeat_interleave(rays.angles.shape[4], -1),
        3.5e9,
        angles=rays.angles.flatten(3, 4),
        topology=drop.topology,
    )
    again = tc.ChannelLayer(sampler.double(), GRID, array, array, power="absolute")
    assert relative_error(again.response(sampler.drop()), layer.response(drop)) < 1e-9


def test_labels_and_unused_paths():
    sampler = tc.PathSampler([[0.1, 0.1j, 0], [0, 0, 0]], [[0, 200e-9, -1], [-1, -1, -1]], 3.5e9)
    drop = sampler.drop()
    assert drop.lsp.ds.flatten().tolist() == pytest.approx([100e-9, 0], abs=1e-12)
    assert drop.pathloss_db.flatten().tolist() == pytest.approx([-10 * math.log10(0.02), 300])
    h = tc.ChannelLayer(sampler).response(drop)
    assert h.isfinite().all() and not h[1].any()


def test_channels_are_drawn_uniformly():
    drop = tc.PathSampler([[1.0], [0.1], [0.01]], np.zeros((3, 1)), 3.5e9)(3000, generator=seeded())
    for loss in (0, 20, 40):
        assert_mean(drop.pathloss_db.round() == loss, 1 / 3)


@pytest.mark.parametrize("with_angles", [False, True])
def test_gradients_reach_gains_and_delays(with_angles):
    gains, delays, _ = given(1, 3)
    angles = torch.rand(1, 3, 4, generator=seeded()) if with_angles else None

    def response(gains, microseconds):
        padded = torch.nn.functional.pad(gains, (0, 1)), torch.nn.functional.pad(microseconds / 1e6, (0, 1))
        spare = angles if angles is None else torch.nn.functional.pad(angles, (0, 0, 0, 1))
        sampler = tc.PathSampler(*padded, 3.5e9, angles=spare).double()
        return tc.ChannelLayer(sampler, tc.OFDMGrid(3, 300e3, 1), power="absolute").response(sampler.drop())

    assert torch.autograd.gradcheck(response, ((gains * 1e7).requires_grad_(), (delays * 1e6).requires_grad_()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delays": [[0, 100]]}, "Did you mean 100e-9"),
        ({"delays": [[0, -1e-7]]}, "outside"),
        ({"delays": [0, 1e-7]}, r"\[N, path\]"),
        ({"gains": [[1, 1, 1]]}, "gains has shape"),
        ({"gains": [[1, math.nan]]}, "NaN"),
        ({"gains": [[1, 1], [1]]}, "equally long"),
        ({"gains": np.ones((1, 2, 4, 1))}, "4 BS ports"),
        ({"angles": np.full((1, 2, 4), 90)}, "radians"),
        ({"topology": one_link(3)}, "topology has"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sampler = tc.PathSampler(**{"gains": [[1, 1]], "delays": [[0, 1e-7]], "carrier_frequency": 3.5e9} | changes)
        tc.ChannelLayer(sampler).response(sampler.drop())


def test_bad_index():
    with pytest.raises(ValueError, match="index=1"):
        tc.PathSampler([[1]], [[0]], 3.5e9).drop([0, 1])


@pytest.mark.parametrize("carrier", [30e6, 300e9])
def test_any_carrier(carrier):
    topology = one_link(ut_velocity=torch.tensor([-3.0, 0, 0]))
    sampler = tc.PathSampler([[1]], [[0]], carrier, angles=[[[0, math.pi, 1.5, math.pi / 2]]], topology=topology)
    h = tc.ChannelLayer(sampler, GRID, tc.PanelArray()).response(sampler.drop())
    assert relative_error(h[0, 0, 0, 0, 0, :, 0], torch.exp(2j * math.pi * carrier / 1e8 * GRID.times)) < 1e-5


@pytest.mark.parametrize("given", [torch.float32, torch.float64])
@pytest.mark.parametrize("computed", [torch.float32, torch.float64])
def test_a_path_straight_up_keeps_its_sign(given, computed):
    sampler = tc.PathSampler([[1]], [[0]], 3.5e9, angles=torch.tensor([[[0, 0, 0, math.pi]]], dtype=given))
    layer = tc.ChannelLayer(sampler, GRID, tc.PanelArray(), power="absolute").to(computed)
    assert (layer.response(sampler.drop()) - 1).abs().max() < 1e-5


def test_map_coordinates_keep_their_precision():
    users = torch.tensor([[[691000.0, 5335000.1 + 0.1 * step, 1.5]] for step in range(3)], dtype=torch.float64)
    topology = tc.Topology(torch.tensor([[[691050.0, 5335000, 10]]], dtype=torch.float64), users)
    drop = tc.PathSampler(np.ones((3, 1)), np.zeros((3, 1)), 3.5e9, topology=topology).float().subset([2, 0]).drop()
    assert torch.equal(drop.topology.ut_position, users[[2, 0]]) and drop.rays.delay.dtype == torch.float32
    assert drop.los_vector[:, 0, 0, 1].tolist() == pytest.approx([0.3, 0.1], abs=1e-6)


def test_arrays_are_copied_unless_told_not_to():
    gains, delays = np.ones((2, 1), np.complex64), np.zeros((2, 1), np.float32)
    copied, shared = (tc.PathSampler(gains, delays, 3.5e9, copy=copy) for copy in (True, False))
    gains[0] = 0
    assert copied.has_paths.tolist() == [True, True] and shared.has_paths.tolist() == [False, True]


def test_edits_hold_or_are_refused():
    sampler = tc.PathSampler([[1, 1]], [[0, 1e-7]], 3.5e9)
    sampler.delays.mul_(3)
    assert float(sampler.drop().lsp.ds) == pytest.approx(150e-9)
    sampler.delays, sampler.doppler = torch.tensor([[0, 1e-6]]), [[0, 35.0]]
    assert float(sampler.double().drop().lsp.ds) == pytest.approx(500e-9)
    assert sampler.channel_length == pytest.approx(1e-6) and sampler.speed[1] == pytest.approx(3)
    with pytest.raises(ValueError, match="Did you mean 100e-9"):
        sampler.delays = torch.tensor([[0, 100.0]])
    with pytest.raises(AttributeError, match="Make a new PathSampler"):
        sampler.carrier_frequency = 28e9


@pytest.mark.parametrize(("last", "length"), [(0.0099, 1e-6), (0.0101, 3e-6)])
def test_the_channel_length_holds_99_percent_of_the_power(last, length):
    gains = torch.tensor([[last, 0.5, 0.5 - last]]).sqrt()
    assert tc.PathSampler(gains, [[3e-6, 0.0, 1e-6]], 3.5e9).channel_length == pytest.approx(length)

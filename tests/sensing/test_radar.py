"""What a radar measures of a target, against closed forms."""

import math

import pytest
import torch

import torchchan as tc

from ..helpers import assert_mean, assert_moments, relative_error, seeded

CARRIER, WAVELENGTH = 3e9, 0.1
pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


class FreeSpace(tc.UMaAV):
    def __init__(self):
        super().__init__(CARRIER, overrides={"los": {"sf_std_db": 0, "k_mean_db": 100}})

    def path_loss(self, link, los):
        return 20 * (4 * math.pi * link.d3d / WAVELENGTH).log10()


@pytest.mark.parametrize("receiver", [None, "bs"])
def test_the_radar_equation(receiver):
    """The received power is lambda^2 sigma / ((4 pi)^3 R1^2 R2^2), and a bistatic angle of 90 degrees costs 2.1 dB."""
    distance = torch.tensor([100.0, 200.0, 1000.0])
    target = torch.tensor([0, 0, 25.0]) + distance.view(3, 1, 1) * torch.tensor([0.8, 0, 0.6])
    other = receiver and target + torch.tensor([0, 70.0, 0])
    scene = tc.Scene(torch.tensor([[[0, 0, 25.0]]]), target, other, los=True)
    drone = tc.Target(rcs_dbsm=10 * math.log10(0.5), rcs_std_db=0)
    sampler = tc.SensingSampler(FreeSpace(), [drone], receiver=receiver, background=False, max_paths=1)
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 1), tc.PanelArray(), direction="downlink", power="absolute")
    drop = sampler(scene)
    sigma, back = (0.5 * 10 ** (-0.3 / math.sqrt(2)), 70) if receiver else (0.5, distance)
    expected = WAVELENGTH**2 * sigma / ((4 * math.pi) ** 3 * distance**2 * back**2)
    torch.testing.assert_close(layer.response(drop).abs().square().flatten(1).mean(1), expected, rtol=1e-4, atol=0)
    torch.testing.assert_close(drop.targets.gain_db.flatten(), 10 * expected.log10())


def test_the_rcs_fluctuates_with_a_mean_of_one_and_is_limited():
    sampler = tc.SensingSampler(FreeSpace(), background=False, max_paths=1)
    scene = tc.Scene(torch.tensor([0, 0, 25.0]).expand(400, 1, 3), torch.tensor([[[60, 0, 105.0]]]), los=True)
    drop = sampler(scene, generator=seeded())
    sigma_s_db = drop.gain_db + 12.81 - 10 * math.log10(WAVELENGTH**2 / (4 * math.pi) ** 3 / 100**4)
    assert_moments(sigma_s_db, -math.log(10) / 20 * 3.74**2, 3.74)
    assert_mean(10 ** (sigma_s_db / 10), 1)
    assert_moments(drop.rays.xpr_db, 13.75, 7.07)


@pytest.mark.parametrize("receiver", [None, "ut"])
def test_range_doppler_and_angle_land_in_their_bins(receiver):
    """Two drones in the full background. Taking out the mean over time removes it, since it does not move."""
    places, velocities = [[[150, 90, 120], [260, -170, 110]]], [[[-30, -12, 0], [22, 0, 4]]]
    scene = tc.Scene([[[0, 0, 25]]], places, receiver and [[[20, 10, 1.5]]], target_velocity=velocities, los=True)
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [tc.Target(count=2, rcs_std_db=0)], receiver=receiver)
    grid = tc.OFDMGrid(64, 240e3, 32, 5e-4)
    layer = tc.ChannelLayer(sampler, grid, tc.PanelArray(), tc.PanelArray(1, 16), "downlink", "absolute").double()
    drop = sampler(scene, generator=seeded())
    h = layer.response(drop)[0, 0, :, 0, 0]
    cube = torch.fft.ifft(torch.fft.fft2(h - h.mean(1, keepdim=True), dim=(0, 1))).abs()

    rx = scene.tx_position if receiver is None else scene.rx_position
    for target in range(2):

        def way(time, target=target):
            position = scene.target_position[0, target] + time * scene.target_velocity[0, target]
            return float((position - scene.tx_position).norm() + (position - rx).norm())

        rate, (x, y, z) = (way(1e-4) - way(-1e-4)) / 2e-4, (scene.target_position[0, target] - rx).flatten().tolist()
        labels = drop.targets._map(lambda value, target=target: value[0, 0, 0, target])
        assert (float(labels.range), float(labels.velocity)) == pytest.approx((way(0) / 2, rate / 2))
        assert labels.angles[1::2].tolist() == pytest.approx([math.atan2(y, x), math.atan2(math.hypot(x, y), z)])
        angle = round(16 * 0.5 * y / math.hypot(x, y, z)) % 16
        doppler, delay = round(-rate / WAVELENGTH * grid.duration) % 32, round(way(0) / 3e8 * grid.bandwidth)
        half = cube[:, 16:] if rate > 0 else cube[:, :16]
        found = [int(index) for index in torch.unravel_index(half.argmax(), half.shape)]
        assert found == [angle, doppler % 16, delay]


def test_no_echo_comes_before_the_direct_one():
    sampler = tc.SensingSampler(tc.UMi(CARRIER), [tc.Target("human", 3)], background=False)
    drop = sampler(8, generator=seeded())
    earliest = (2 * drop.targets.range / 3e8).gather(-1, drop.rays.cluster)
    direct = drop.rays.power[..., ::1141, 0] > 0
    assert (drop.rays.delay >= earliest * (1 - 1e-6)).all()
    assert direct.equal(drop.targets.los) and direct.any() and not direct.all()
    indirect = (drop.rays.power[..., 0] > 0) & (torch.arange(3 * 1141) % 1141 > 0)
    assert (drop.rays.delay > earliest + 1e-10)[indirect].all()  # Step 11 gives them an excess delay, also with LOS.


def test_both_options_of_concatenation():
    """Without LOS, option 1 has all the power of both links, and option 2 about one ray's share of it."""
    scene = tc.Scene([[[0, 0, 35]]], [[[300, 0, 1.5]]], los=False)
    gains = {}
    for option, paths in ((1, 221**2), (2, 661)):
        target = tc.Target("human", rcs_std_db=0)
        target.cross_section_db = lambda incident, *_: torch.full_like(incident[..., 0], -1.37)
        settings = {"background": False, "concatenation": option, "threshold_db": -300}
        sampler = tc.SensingSampler(tc.RMa(CARRIER), [target], **settings)
        drop = sampler(scene, generator=seeded())
        groups = (scene._group(name, torch.float32) for name in ("tx", "target"))
        hop = sampler._legs["bs ut"](*groups, False, seeded())
        rays, power = int((hop.rays.amplitude > 0).sum()), float(hop.rays.amplitude.square().sum())
        assert drop.rays.delay.shape[-1] == paths and (drop.rays.power > 0).sum() == rays ** (3 - option)
        radar_db = 2 * hop.gain_db - 1.37 + 10 * math.log10(4 * math.pi / WAVELENGTH**2 * power**2)
        gains[option] = float(drop.gain_db - radar_db)
    assert gains[1] == pytest.approx(0, abs=1e-3) and gains[2] == pytest.approx(-10 * math.log10(rays), abs=2)


@pytest.mark.parametrize("option", [1, 2])
def test_a_monostatic_channel_is_reciprocal(option):
    """With a steady RCS, the paths that have a mirror image add up to a symmetric matrix. Under option 1 all do."""
    walls = [tc.Facade((-50, 40), (400, 40), 90), tc.Facade((-50, -70), (400, -70), 90, "brick")]
    settings = {"background": False, "concatenation": option, "facades": walls}
    sampler = tc.SensingSampler(tc.RMa(CARRIER), [tc.Target("vehicle", rcs_std_db=0)], **settings).double()
    drop = sampler(tc.Scene([[[0, 0, 35]]], [[[300, 0, 1]]], target_velocity=[9, 3, 0], los=True), generator=seeded())
    if option == 2:
        drop = drop.replace(rays=drop.rays._map(lambda value: value[:, :, :, :-220]))
    array = tc.PanelArray(1, 2, "cross")
    h = tc.ChannelLayer(sampler, tc.OFDMGrid(2, 1e6, 2), array, array, "downlink").response(drop)[0, 0, :, 0]
    assert relative_error(h.transpose(0, 1), h) < 1e-9


def test_max_paths_keeps_the_strongest():
    every, few = (
        tc.SensingSampler(tc.UMaAV(CARRIER), background=False, max_paths=count)(3, generator=seeded())
        for count in (None, 40)
    )
    powers = [(drop.rays.power[..., 0] * 10 ** ((drop.gain_db[..., None] + 150) / 10)) for drop in (every, few)]
    torch.testing.assert_close(powers[1][..., 0], powers[0][..., 0], rtol=1e-4, atol=0)
    torch.testing.assert_close(powers[1][..., 1:], powers[0][..., 1:].topk(39).values, rtol=1e-4, atol=0)


def test_five_points_lie_on_the_body():
    sampler = tc.SensingSampler(tc.UMi(28e9), [tc.Target("vehicle-multipoint")], background=False, max_paths=1)
    scene = tc.Scene([[[0, 0, 10]]], [[[40, 0, 0.8]]], target_orientation=[math.pi / 2, 0, 0], los=True)
    points = torch.tensor([[40, 2.5, 0.8], [39, 0, 0.8], [40, -2.5, 0.8], [41, 0, 0.8], [40, 0, 1.6]])
    expected = 2 * (points - torch.tensor([0, 0, 10])).norm(dim=-1) / 3e8
    torch.testing.assert_close(sampler(scene).rays.delay.flatten(), expected, rtol=1e-6, atol=0)


def test_sectors_of_a_site_share_all_but_the_phases():
    layout = tc.HexagonalGrid(2, num_sites=1, wrap=None)
    for ends, axis in ((("bs", "ut"), 1), (("ut", "bs"), 2)):
        sampler = tc.SensingSampler(tc.UMaAV(CARRIER), None, layout, transmitter=ends[0], receiver=ends[1])
        rays = sampler(2, generator=seeded()).rays
        for values in (rays.delay, rays.angles, rays.power):
            torch.testing.assert_close(*values.unbind(axis)[:2], rtol=1e-4, atol=0)
        assert not torch.allclose(*rays.phase.unbind(axis)[:2])


def test_gradients_equal_finite_differences():
    target = tc.Target("uav-large")
    walls = [tc.Facade((-50, 140), (400, 140), 200)]
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), [target], receiver="ut", facades=walls, threshold_db=-300)
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(3, 1e6, 2, 1e-3), direction="downlink", power="absolute").double()

    def echo(values):
        places = torch.tensor([[0, 0, 25], [150, 90, 120], [20, 10, 1.5]]).double() + values[:9].view(3, 3)
        motion = {"target_velocity": 10 + values[9:12], "target_orientation": 0.3 + values[12:15]}
        target.rcs_dbsm = 40 + values[15]
        drop = sampler(tc.Scene(*places[:, None, None], **motion, los=True), generator=seeded())
        return layer.response(drop).real.sum() * 1e6

    zero, direction = torch.zeros(16).double().requires_grad_(), torch.randn(16, generator=seeded()).double()
    (gradient,) = torch.autograd.grad(echo(zero), zero)
    assert (gradient != 0).all()
    for part in (slice(0, 9), slice(9, 12), slice(12, 16)):
        step = torch.zeros(16).double()
        step[part] = 1e-6 * direction[part]
        assert float(gradient @ step) == pytest.approx(float(echo(step) - echo(-step)) / 2, rel=1e-4)


def test_monostatic_gradients_are_finite():
    """Also straight above the radar, where azimuths are undefined, and at normal incidence on a wall."""
    places = torch.tensor([[[0, 0, 100.0], [50, 0, 25], [90, 9, 1]]], requires_grad=True)
    radar = torch.tensor([[[0, 0, 25.0]]], requires_grad=True)
    targets, walls = [tc.Target("uav-large", 2), tc.Target("agv-multipoint")], [tc.Facade((99, -50), (99, 50), 200)]
    sampler = tc.SensingSampler(tc.UMaAV(CARRIER), targets, facades=walls, weak_clusters=True)
    drop = sampler(tc.Scene(radar, places), generator=seeded())
    (tc.ChannelLayer(sampler, tc.OFDMGrid(3, 30e3, 2)).response(drop).real.sum() + drop.lsp.asa.sum()).backward()
    assert places.grad.isfinite().all() and radar.grad.isfinite().all() and places.grad.any()

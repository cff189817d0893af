"""Options with each other, with parts that were cast or moved first, and with what users learn through them."""

import pytest
import torch

import torchchan as tc

from ..helpers import assert_moments, one_link, relative_error, scattered, seeded


def test_gradients_stay_finite_through_the_faint_clusters_of_procedure_b():
    topology = scattered(300, 1, 1, dtype=torch.float32)
    position = topology.ut_position.clone().requires_grad_()
    sampler = tc.ChannelSampler(tc.UMa(28e9), options=[tc.Mobility(1, procedure="B")])
    h = tc.ChannelLayer(sampler, tc.OFDMGrid(2, 30e3, 1)).response(
        sampler(topology.replace(ut_position=position), generator=seeded())
    )
    assert torch.autograd.grad(h.real.sum(), position)[0].isfinite().all()


def test_bands_share_a_learned_scenario_and_procedure_b_their_angles():
    class Learned(tc.UMa):
        def __init__(self):
            super().__init__(7e9)
            self.offset = torch.nn.Parameter(torch.zeros(()))

        def path_loss(self, link, los):
            return super().path_loss(link, los) + self.offset

    sampler = tc.ChannelSampler(Learned(), options=[tc.MultiFrequency([28e9]), tc.Mobility(2, procedure="B")]).double()
    drop = sampler(one_link(3, los=False))
    assert torch.autograd.grad(drop.bands[0].pathloss_db.sum(), sampler.scenario.offset)[0] == 3
    assert list(sampler.state_dict()) == ["scenario.offset"]
    assert torch.equal(drop.at(6e-3).clusters.angles, drop.at(6e-3).bands[0].clusters.angles)


def test_a_hook_or_a_replaced_method_keeps_its_gradient():
    learned = torch.tensor(1.0, requires_grad=True)
    hooked, patched = (tc.ChannelSampler(tc.UMa(3.5e9)) for _ in range(2))
    hooked.layout.register_forward_hook(lambda _, __, drawn: drawn.replace(ut_position=drawn.ut_position * learned))
    patched.scenario.path_loss = lambda link, los: link.d3d * learned
    assert hooked(2).pathloss_db.requires_grad and patched(2).pathloss_db.requires_grad


def test_forward_mode_and_func_transforms_see_the_geometry():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(30, 30e3, 3), power="fading").double()
    drop = layer.sampler(scattered(), generator=seeded())

    def power(turn):
        topology = drop.topology.replace(bs_orientation=drop.topology.bs_orientation + turn, validate=False)
        return layer.response(drop.replace(topology=topology)).abs().square().sum()

    zero = torch.zeros((), dtype=torch.float64)
    expected = (power(zero + 1e-6) - power(zero - 1e-6)) / 2e-6
    with torch.autograd.forward_ad.dual_level():
        dual = torch.autograd.forward_ad.unpack_dual(power(torch.autograd.forward_ad.make_dual(zero, zero + 1))).tangent
    for value in (dual, torch.func.grad(power)(zero), torch.func.jvp(power, (zero,), (zero + 1,))[1]):
        assert float(value) == pytest.approx(float(expected), rel=1e-5)


def test_each_user_of_a_world_has_its_own_visibility():
    options = [tc.SpatialConsistency(3), tc.SpatialNonStationarity()]
    region = tc.ChannelSampler(tc.UMa(7e9), tc.SingleSector(300), options=options)(
        1, generator=seeded()
    ).rays.visibility
    assert 0.45 < (region[..., :2].prod(-1) < 1).float().mean() < 0.65


def test_screens_block_a_drop_that_was_drawn_without_them():
    screens = tc.BlockageB([[99, 0, 1.5]], (5, 5), [[0, 1, 0]])
    options = [tc.SpatialConsistency(1), tc.Mobility(3, 1.0, "B"), tc.MultiFrequency([28e9])]
    plain, blocked = (tc.ChannelSampler(tc.UMa(6e9), options=options + extra)(one_link(2)) for extra in ([], [screens]))
    for ours, theirs in ((screens(plain), blocked), (screens(plain).bands[0], blocked.bands[0])):
        torch.testing.assert_close(ours.snapshots.rays.power, theirs.snapshots.rays.power)


def test_parts_that_were_cast_or_moved_first_take_the_rest_with_them():
    sampler = tc.ChannelSampler(tc.UMa(6e9), options=[tc.NearField().double()])
    assert tc.ChannelLayer(sampler)(torch.ones(1, 1, 14, 132)).dtype == torch.complex128
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(6e9)), tc.OFDMGrid().to("meta"))
    assert layer.response(layer.sampler(1)).is_meta


def test_outdoor_users_of_a_rural_world_are_in_cars():
    sampler = tc.ChannelSampler(tc.RMa(2e9), tc.SingleSector(50), options=[tc.SpatialConsistency(indoor_share=0.5)])
    topology = sampler.links(2, generator=seeded()).topology
    assert torch.equal(topology.in_car, ~topology.indoor)


def test_small_steps_of_a_float64_trajectory_keep_their_speed():
    track = torch.tensor([600, 0, 1.5]).double() + torch.arange(20.0).double()[:, None] * torch.tensor(
        [0.83 * 5e-4, 0, 0]
    )
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.Mobility(interval=5e-4)])
    drop = sampler(tc.Trajectory(one_link(), track[None, :, None]))
    assert_moments(drop.snapshots.topology.ut_velocity[..., 0], 0.83, 0)
    layer = tc.ChannelLayer(sampler)
    assert relative_error(layer.response(drop, [2e-3]), layer.response(drop, 2e-3)) < 1e-6


def test_an_index_for_all_users_selects_links():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(4, 30e3, 1))
    drop, x = layer.sampler(scattered(2, 3, 2)), torch.ones(2, 2, 1, 1, 4)
    torch.testing.assert_close(layer(x, drop=drop.select(torch.tensor([[[2]]])))[:, 2], layer(x, drop=drop)[:, 2])

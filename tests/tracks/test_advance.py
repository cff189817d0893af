"""Tracks that go on, real tracks with uneven times and absent users, and map coordinates."""

import math

import pytest
import torch
from torch.utils._pytree import tree_leaves

import torchchan as tc

from ..helpers import one_link, scattered, seeded
from .test_track import BS, PURE_LOS, WAVELENGTH, db, drive, make

GRID = tc.OFDMGrid(8, 5e6, 1)
CASES = {
    "A": ("A", [tc.AbsoluteDelay(), tc.GroundReflection(), tc.BlockageA(speed=2.0), tc.MovingScatterers(2.0)], "rsrp"),
    "A, near field": ("A", [tc.SpatialConsistency(3), tc.NearField(), tc.LargeBandwidth(3)], "path_gain"),
    "B": ("B", [tc.MultiFrequency([6e9]), tc.BlockageB([[30, 0, 2]], (9, 9), [[0, 20, 0]])], "path_gain"),
    "B, soft LOS": ("B", [tc.SpatialConsistency(soft_los=True), tc.GroundReflection()], "rsrp"),
}


@pytest.mark.parametrize("case", CASES)
def test_three_stretches_equal_one_long_track(case):
    procedure, options, by = CASES[case]
    layout = tc.HexagonalGrid(2, 20.0, num_sites=7)

    def sampler(steps):
        mobility = tc.Mobility(steps, 0.04, procedure, (1.0, 0, 0))
        attachment = tc.Attachment(by=by, interferers=1)
        return tc.ChannelSampler(tc.UMi(3.5e9), layout, attachment=attachment, options=[mobility, *options])

    short = sampler(3)
    layer = tc.ChannelLayer(short, GRID, tc.PanelArray(1, 2), tc.PanelArray(1, 2), power="absolute")
    whole, first = (one(2, generator=seeded()) for one in (sampler(7), short))
    third = short.advance(short.advance(first))
    for ours, theirs in zip((third, *third.bands), (whole, *whole.bands), strict=True):
        for time in (0.0, 0.053):
            assert max(map(db, layer.response(ours, time), layer.response(theirs, 0.16 + time))) < -70


def test_a_long_drive_keeps_its_phase_and_its_size():
    layer, (topology, position) = make(tc.Mobility(3, 0.1), overrides=PURE_LOS), drive()
    drop, sizes = layer.sampler(topology, generator=seeded()), set()
    for _ in range(25):
        drop = layer.sampler.advance(drop)
        sizes.add(sum(leaf.untyped_storage().nbytes() for leaf in tree_leaves(drop)))
    distance = (position(torch.tensor([5.07], dtype=torch.float64)) - BS).norm()
    assert len(sizes) == 1
    assert (layer.response(drop, 0.07) * torch.exp(2j * math.pi * distance / WAVELENGTH)).angle().abs() < 0.01


def bend(times):
    """Two users [1, step, 2, 3] on circles."""
    angle = times[:, None] * torch.tensor([0.2, -0.1]) + torch.tensor([0.0, 2.0])
    return torch.stack((30 * angle.cos() + 45, 30 * angle.sin(), angle * 0 + 1.5), -1)[None]


def along(track, times, **fields):
    topology = tc.Topology(BS[None, None], torch.tensor([[[70, 5, 1.5], [20, 30, 1.5]]]), **fields)
    return tc.Trajectory(topology, track, times=times)


TIMES = 100 + torch.tensor([0, 0.01, 0.11, 0.12, 0.125, 0.2, 0.3], dtype=torch.float64)


@pytest.mark.parametrize("procedure", "AB")
def test_uneven_steps_keep_the_phase_and_can_be_cut_into_stretches(procedure):
    layer, track = make(tc.Mobility(procedure=procedure)), bend(TIMES - 100)
    whole = layer.sampler(along(track, TIMES, los=True), generator=seeded())
    torch.testing.assert_close(whole.times[0], TIMES - 100)
    direct = layer.paths(whole, [0.06])[0][0, 0, 0, :, 0, 0, 0]
    distance = (track[0, 1:3].mean(0) - BS).norm(dim=-1)
    assert (direct * torch.exp(2j * math.pi * distance / WAVELENGTH)).angle().abs().max() < 0.01
    first = layer.sampler(along(track[:, :4], TIMES[:4], los=True), generator=seeded())
    second = layer.sampler.advance(first, along(track[:, 3:], TIMES[3:]))
    assert db(layer.response(second, 0.1), layer.response(whole, 0.22)) < -70


@pytest.mark.parametrize("procedure", "AB")
@pytest.mark.parametrize("power", ["unit", "absolute"])
def test_an_absent_users_channel_is_zero_and_the_others_is_untouched(procedure, power):
    layer, track = make(tc.Mobility(procedure=procedure), power=power), bend(TIMES - 100)
    gaps = track.clone()
    gaps[0, [0, 1, 4, 6], 1] = math.nan
    gaps.requires_grad_()
    full, drop = (layer.sampler(along(one, TIMES), generator=seeded()) for one in (track, gaps))
    times = [0, 0.1099, 0.11, 0.124, 0.125, 0.15, 0.2, 0.25, 0.31]
    h, expected = (layer.paths(one, times)[0].sum(-2)[0, 0, 0, :, 0] for one in (drop, full))
    assert (h[1] != 0).tolist() == [False, False, True, True, False, False, True, True, False]
    assert db(h[0], expected[0]) < -80
    assert not layer.response(drop.snapshots)[[0, 1, 4, 6], :, :, 1].any()
    y = layer(torch.ones(1, 2, 1, 1, 1), drop=drop, snr_db=10.0)
    assert torch.autograd.grad(y.abs().sum() + h.abs().sum(), gaps)[0].isfinite().all()


def test_a_user_leaves_at_its_last_velocity_and_crosses_a_gap_in_even_steps():
    track = bend(TIMES - 100)
    gaps = track.index_fill(1, torch.tensor([3, 4]), math.nan)
    topology = make(tc.Mobility()).sampler(along(gaps, TIMES)).snapshots.topology
    torch.testing.assert_close(topology.ut_velocity[2], (track[0, 2] - track[0, 1]).float() / 0.1)
    torch.testing.assert_close(topology.ut_position[2:6].diff(dim=0), ((track[0, 5] - track[0, 2]) / 3).expand(3, 2, 3))


def test_a_user_keeps_its_full_channel_until_it_leaves():
    track = bend(TIMES - 100).index_fill(1, torch.tensor([3]), math.nan)
    drop = make(tc.Mobility()).sampler(along(track, TIMES), generator=seeded())
    torch.testing.assert_close(drop.at(0.119).rays.magnitude[0], drop.snapshots.rays.magnitude[2])


def test_a_user_who_enters_after_the_bs_has_moved_has_its_clusters_around_the_new_direct_path():
    def offsets(bs_speed):
        sampler, track = make(tc.Mobility(), tc.SpatialConsistency(5), tc.AbsoluteDelay()).sampler, bend(TIMES - 100)
        fields = {"los": False, "bs_velocity": [bs_speed, 0, 0]}
        first = sampler(along(math.nan * track[:, :4], TIMES[:4], **fields))
        drop = sampler.advance(first, along(track[:, 3:], TIMES[3:], **fields))
        aod, distance = drop.los_vector[..., 1:2].atan2(drop.los_vector[..., :1]), drop.los_vector.norm(dim=-1)
        return drop.clusters.aod - aod, 3e8 * drop.clusters.delay - distance[..., None]

    torch.testing.assert_close(offsets(8.0), offsets(0.0), atol=1e-3, rtol=0)


def test_a_link_whose_los_state_differs_at_the_seam_takes_nothing_over():
    sampler = make(tc.Mobility(2, procedure="B")).sampler
    drop = sampler(drive()[0], generator=seeded())
    other = drop.replace(los=~drop.los, pathloss_db=drop.pathloss_db + 20, rays=drop.rays)
    torch.testing.assert_close(sampler.advance(other).pathloss_db, sampler.advance(drop).pathloss_db)


def test_a_user_who_enters_in_a_later_stretch_is_drawn_where_it_enters():
    layer, track = make(tc.Mobility(), tc.SpatialConsistency(5), power="absolute"), bend(TIMES - 100)
    track[0, :5, 1] = math.nan
    first = layer.sampler(along(track[:, :4], TIMES[:4]))
    second = layer.sampler.advance(first, along(track[:, 3:], TIMES[3:]))
    assert not layer.response(layer.sampler.advance(first))[:, :, :, 1].any()
    assert (
        db(
            layer.response(second, 0.1)[0, 0, 0, 1],
            layer.response(layer.sampler(along(track, TIMES)), 0.22)[0, 0, 0, 1],
        )
        < -70
    )


@pytest.mark.parametrize("options", [[], [tc.Mobility(3, 0.012, "B"), tc.GroundReflection()]])
def test_map_coordinates_keep_a_millimetre_in_a_float32_layer(options):
    sampler = tc.ChannelSampler(tc.UMi(28e9, overrides=PURE_LOS), options=options)
    origin = torch.tensor([691000.3, 5335000.7, 0], dtype=torch.float64)
    users = torch.tensor([[[50, 3, 1.5], [50, 3.1, 1.5]]], dtype=torch.float64)
    layer, fields = tc.ChannelLayer(sampler, GRID, power="fading"), {"los": True, "ut_velocity": [8.0, 1, 0]}
    far, near = (sampler(tc.Topology(BS[None, None] + shift, users + shift, **fields)) for shift in (origin, 0))
    assert (far.topology.ut_position - origin - users).abs().max() < 1e-6
    h = layer.response(far, 0.02)
    assert h.dtype == torch.complex64 and db(h, layer.response(near, 0.02)) < -60
    with pytest.warns(UserWarning, match="steps of 0.5 m"):
        tc.Topology((BS[None, None] + origin).float(), (users + origin).float())


def refusals():
    track, sampler = bend(TIMES - 100), make(tc.Mobility()).sampler
    absolute = make(tc.Mobility(20, 0.1), tc.AbsoluteDelay()).sampler
    half = track.clone()
    half[0, 2, 1, 0] = math.nan
    return {
        "times goes from 100.3 s to 100.2 s": lambda: along(track, TIMES.flip(0)),
        r"times has shape \[3\]": lambda: along(track, TIMES[:3]),
        r"ut_position\[0, 2, 1\] is partly NaN": lambda: along(half, TIMES),
        "allows 1 m": lambda: sampler(along(bend(3 * (TIMES - 100)), TIMES)),
        "d3D / 10": lambda: absolute(drive((6, -12, 9.0))[0]),
        "from where the drop ends": lambda: sampler.advance(sampler(along(track, TIMES)), along(track, TIMES)),
        "starts 0.00173 m from": lambda: sampler.advance(
            sampler(along(track[:, :4], TIMES[:4])), along(track[:, 3:] + 1e-3, TIMES[3:])
        ),
        r"start_time=0.401 .* 0 to 0\.4 s": lambda: make(tc.Mobility()).response(sampler(along(track, TIMES)), 0.401),
        "with the sampler that drew it": lambda: absolute.advance(sampler(1)),
        "Keep all users": lambda: sampler.advance(sampler(1), along(track, TIMES)),
        "a selection of links": lambda: sampler.advance(sampler(scattered()).select(torch.tensor([[[1]]]))),
        "any start_time": lambda: tc.TDL("A", 2e9).advance(sampler(1)),
        "below ground": lambda: sampler.advance(sampler(one_link(ut_velocity=[0, 0, -20.0]))),
    }


@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
def test_bad_tracks_are_refused():
    for message, call in refusals().items():
        with pytest.raises(ValueError, match=message):
            call()

"""An edit to a drop holds at every time, or is refused with what to edit."""

import dataclasses
import math

import pytest
import torch

import torchchan as tc

from ..helpers import one_link, scattered, seeded
from .test_track import db

GRID = tc.OFDMGrid(8, 1e6, 1)


@pytest.fixture(scope="module")
def layer():
    options = [tc.Mobility(4, 5e-3, "B"), tc.MultiFrequency([6e9])]
    return tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9), options=options), GRID, power="absolute").double()


def draw(layer):
    return layer.sampler(scattered(2, 1, 2), generator=seeded())


def in_place(change):
    return lambda drop: [change(drop), drop][1]


def with_rays(name, change):
    return lambda drop: drop.replace(rays=drop.rays.replace(**{name: change(getattr(drop.rays, name))}))


EDITS = {
    "path loss": (lambda drop: drop.replace(pathloss_db=drop.pathloss_db + 20), 0.1),
    "shadowing": (lambda drop: drop.replace(lsp=drop.lsp.replace(sf_db=drop.lsp.sf_db + 20)), 10),
    "magnitude": (with_rays("magnitude", lambda value: value * 3), 3),
    "phase": (with_rays("phase", lambda value: value + math.pi / 2), 1j),
    "delay": (with_rays("delay", lambda value: value + 1e-7), torch.exp(-2e-7j * math.pi * GRID.frequencies.double())),
    "in place": (in_place(lambda drop: drop.pathloss_db.add_(20)), 0.1),
    "through NumPy": (in_place(lambda drop: drop.rays.magnitude.numpy().__imul__(3)), 3),
    "snapshots in place": (in_place(lambda drop: drop.snapshots.pathloss_db.add_(20)), 0.1),
    "dataclasses": (lambda drop: dataclasses.replace(drop, pathloss_db=drop.pathloss_db + 20), 0.1),
    "snapshots": (lambda drop: drop.replace(snapshots=EDITS["path loss"][0](drop.snapshots)), 0.1),
    "both": (
        lambda drop: drop.replace(snapshots=EDITS["path loss"][0](drop.snapshots), pathloss_db=drop.pathloss_db + 20),
        0.1,
    ),
    "twice": (lambda drop: EDITS["path loss"][0](EDITS["in place"][0](drop)), 0.01),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_holds_at_every_time_in_any_band_and_in_the_next_stretch(layer, name):
    edit, factor = EDITS[name]
    plain, edited, band = draw(layer), edit(draw(layer)), edit(draw(layer).bands[0])
    pairs = [(edited, plain), (band, plain.bands[0]), tuple(map(layer.sampler.advance, (edited, plain)))]
    for ours, theirs in pairs:
        for time in (0.0, 0.0123):
            assert db(layer.response(ours, time), factor * layer.response(theirs, time)) < -100
    assert db(layer.response(edited.replace().snapshots), factor * layer.response(plain.snapshots)) < -100


def test_a_los_ray_that_comes_later_takes_the_factor_of_its_link():
    sampler = tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.Mobility(2, 10.0, "B")])
    drop = sampler(one_link(8, 75.0, 10.0, ut_velocity=[-6.0, 0, 0]), generator=seeded())
    assert (~drop.los & drop.snapshots.los[1::2]).any()
    torch.testing.assert_close(EDITS["magnitude"][0](drop).snapshots.rays.magnitude, 3 * drop.snapshots.rays.magnitude)


def test_a_replaced_field_shows_in_the_snapshots_and_takes_a_gradient(layer):
    drop, extra = draw(layer), torch.zeros((), dtype=torch.float64, requires_grad=True)
    edited = drop.replace(pathloss_db=drop.pathloss_db + 20 + extra)
    torch.testing.assert_close(edited.snapshots.pathloss_db, drop.snapshots.pathloss_db + 20)
    level = 20 * layer.response(edited, 0.012).norm().log10()
    assert torch.autograd.grad(level, extra)[0].item() == pytest.approx(-1)


def test_the_phases_follow_an_edited_velocity(layer):
    drop = draw(layer)
    topology = drop.topology.replace(ut_velocity=torch.zeros(3))
    edited = drop.replace(topology=topology).snapshots
    assert not edited.topology.ut_velocity.any()
    phase = edited.rays.phase.unflatten(0, (2, 4))[..., 1:, :, :, :]
    assert (1 - (phase - phase[:, :1]).cos()).max() < 1e-12


@pytest.mark.parametrize("moving", [False, True])
def test_an_edit_that_no_layer_would_apply_is_refused(layer, moving):
    drop = draw(layer) if moving else draw(layer).at(0.0)
    moved = drop.topology.replace(ut_position=drop.topology.ut_position + 1)
    refused = {
        "Edit drop.rays": {"clusters": drop.clusters.replace(power=drop.clusters.power / 2)},
        "overrides=": {"lsp": drop.lsp.replace(ds=drop.lsp.ds * 2)},
        r"topology.replace\(los=": {"los": ~drop.los},
        r"topology.ut_position .* sampler\(topology\)": {"topology": moved},
    }
    for message, changes in refused.items():
        with pytest.raises(ValueError, match=message):
            drop.replace(**changes)
        with pytest.warns(UserWarning, match=message):
            drop.replace(**changes, pathloss_db=drop.pathloss_db + 1)
    assert torch.equal(drop.replace(los=~drop.los, rays=drop.rays).at(0.0).los, ~drop.los)
    assert drop.replace(lsp=drop.lsp.to(torch.float32)).lsp.ds.dtype == torch.float32


def test_what_cannot_be_carried_along_the_track_is_refused(layer):
    drop = draw(layer)
    with pytest.raises(ValueError, match="Edit every snapshot"):
        drop.replace(rays=drop.rays._map(lambda value: value[:, :, :, :3]))
    with pytest.raises(ValueError, match=r"Mobility\(interval="):
        drop.replace(interval=1e-3)

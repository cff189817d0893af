"""What a GPU would launch along a track, counted on the meta device, and that its path gives the same channel."""

import pytest
import torch

import torchchan as tc
from benchmarks.measure import launches

from ..helpers import scattered, seeded
from .test_track import db

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


@pytest.mark.parametrize(("procedure", "per_step"), [("A", 7), ("B", 0)])
def test_only_procedure_a_takes_launches_for_each_step(procedure, per_step):
    def count(steps):
        sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.Mobility(steps, procedure=procedure)])
        layer = tc.ChannelLayer(sampler, bs_array=tc.PanelArray(1, 2, "cross", "sector")).to("meta")
        return len(launches(lambda: layer.response(sampler(8).snapshots)))

    short, long = count(2), count(12)
    assert long - short == 10 * per_step and short - per_step < 1000


@pytest.mark.parametrize(
    "options",
    [
        [tc.Mobility(3), tc.BlockageA(60)],  # It has more blockers than the shared phases have room for.
        [tc.Mobility(3, procedure="B"), tc.SpatialConsistency(soft_los=True), tc.MultiFrequency([7e9])],
    ],
)
def test_the_path_of_a_gpu_gives_the_channel_of_a_cpu(options, monkeypatch):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=options)
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 2), power="absolute").double()

    def response():
        drop = sampler.advance(sampler(scattered(indoor=[True, False, False]), generator=seeded()))
        return torch.stack([layer.response(band, 7e-3) for band in (drop, *drop.bands)])

    expected = response()
    monkeypatch.setattr(torch.Tensor, "is_cpu", property(lambda _: False), raising=False)
    assert max(map(db, response(), expected)) < -140

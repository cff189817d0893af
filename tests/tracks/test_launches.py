"""What a GPU would launch along a track and in the time domain, counted on the meta device."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchchan as tc

from ..helpers import scattered, seeded
from .test_track import db


class Launches(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.count += not (func.is_view or "empty" in str(func) or "_unsafe_view" in str(func))
        return func(*args, **kwargs or {})


def launches(call):
    with Launches() as seen:
        call()
    return seen.count


def test_the_time_domain_takes_under_a_thousand_launches():
    layer = tc.TimeChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(1596)).to("meta")
    assert launches(lambda: layer(torch.ones(16, 1, 14, 1596, device="meta"), snr_db=10.0)) < 1000


@pytest.mark.parametrize(("procedure", "per_step"), [("A", 7), ("B", 0)])
def test_only_procedure_a_takes_launches_for_each_step(procedure, per_step):
    def count(steps):
        sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.Mobility(steps, procedure=procedure)])
        layer = tc.ChannelLayer(sampler, bs_array=tc.PanelArray(1, 2, "cross", "sector")).to("meta")
        return launches(lambda: layer.response(sampler(16).snapshots))

    short, long = count(2), count(12)
    assert long - short == 10 * per_step and short - per_step < 1000


@pytest.mark.parametrize("procedure", "AB")
def test_the_path_of_a_gpu_gives_the_channel_of_a_cpu(procedure, monkeypatch):
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), options=[tc.Mobility(3, procedure=procedure)])
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 2), power="absolute")

    def response():
        return layer.response(
            sampler.advance(sampler(scattered(indoor=[True, False, False]), generator=seeded())), 7e-3
        )

    expected = response()
    monkeypatch.setattr(torch.Tensor, "is_cpu", property(lambda _: False), raising=False)
    assert db(response(), expected) < -100

"""A mixture's samples are those of its members."""

import pytest
import torch

import torchchan as tc
from tests.contract.linklevel import layer, mixture, paths
from tests.helpers import assert_mean, relative_error, scattered, seeded


class Edited(tc.Sampler):
    def __init__(self, edit):
        super().__init__()
        self.inner, self.edit = tc.CDL("D", 3.5e9), edit

    def forward(self, batch, /, *, generator=None):
        return self.edit(self.inner(batch, generator=generator))


def with_rays(**fields):
    return Edited(lambda drop: drop.replace(rays=drop.rays.replace(**{k: f(drop.rays) for k, f in fields.items()})))


MIXTURES = {
    "every kind": mixture,
    "taps only": lambda: tc.Mixture([tc.TDL(name, 3.5e9, speed=30, correlation="high") for name in "ACDE"]),
    "other roots": lambda: tc.Mixture([tc.TDL("A", 3.5e9, bs_correlation=r + (1 - r) * torch.eye(4)) for r in (0, 1)]),
    "nested": lambda: tc.Mixture([mixture(), tc.TDL("A", 1e9), paths(angles=True), mixture()]),
    "optional fields": lambda: tc.Mixture(
        [
            with_rays(scatterer_speed=lambda rays: rays.aoa * 9),
            tc.ChannelSampler(tc.RMa(2e9), tc.SingleSector(los=True)),
            tc.ChannelSampler(tc.InF(28e9), tc.SingleSector()),
        ]
    ),
}


@pytest.mark.parametrize("name", MIXTURES)
def test_each_sample_is_its_members(name):
    sampler = MIXTURES[name]()
    channel = layer(sampler, power="absolute")
    drop, generator = sampler(48, generator=seeded()), seeded()
    h = channel.response(drop, 0.01)
    for number, member in enumerate(sampler.samplers):
        alone, mine = member(48, generator=generator), drop.source[:, 0, 0] == number
        assert mine.any()
        assert relative_error(h[mine], channel.response(alone, 0.01)[mine]) < 1e-5
        assert torch.equal(drop.lsp.ds[mine], alone.lsp.ds[mine])
        assert torch.equal(drop.carrier_frequency[mine], alone.carrier_frequency[mine])
        assert torch.allclose(drop.clusters.power.sum(-1)[mine], alone.clusters.power.sum(-1)[mine])


def test_weights():
    sampler = tc.Mixture([tc.TDL("A30", 2e9)] * 5, [0, 6, 0, 2, 0])
    source = sampler(4000, generator=seeded()).source
    assert set(source.unique().tolist()) == {1, 3}
    assert_mean(source == 1, 0.75)


def test_on_a_topology_and_after_selection():
    sampler = tc.Mixture([tc.ChannelSampler(tc.UMa(3.5e9)), tc.ChannelSampler(tc.UMi(28e9))])
    topology = scattered(8, dtype=torch.float32)
    drop = sampler(topology, generator=seeded())
    assert torch.equal(drop.topology.ut_position, topology.ut_position)
    assert torch.equal(drop.select(torch.ones(8, 1, 3, dtype=torch.long)).source, drop.source[:, 1:])


def test_channel_length_is_the_longest():
    short, long = tc.TDL("A30", 2e9), tc.TDL("C300", 2e9)
    assert tc.Mixture([short, long]).channel_length == long.channel_length
    assert tc.Mixture([short, long], [1, 0]).channel_length == short.channel_length


@pytest.mark.parametrize(
    ("samplers", "weights", "message"),
    [
        ([], None, "one or more"),
        ([tc.UMa(3.5e9)], None, r"samplers\[0\]"),
        ([tc.CDL("A", 2e9)], [1, 1], "weights has shape"),
        ([tc.CDL("A", 2e9)] * 2, [1, -1], "negative"),
        ([tc.CDL("A", 2e9), tc.CDL("A", 2e9, num_ut=2)], None, "num_ut"),
        ([tc.CDL("A", 2e9), with_rays(visibility=lambda rays: rays.angles[..., 0, :])], None, "visibility"),
    ],
)
def test_bad_input(samplers, weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tc.Mixture(samplers, weights)(2)


def test_moving_drops_and_bands():
    options = [tc.Mobility(3, 5e-3)], [tc.MultiFrequency([28e9])]
    for chosen in options:
        members = [
            tc.ChannelSampler(kind(3.5e9), tc.SingleSector(speed=20), options=chosen) for kind in (tc.UMa, tc.UMi)
        ]
        channel = layer(tc.Mixture(members))
        drop, generator = channel.sampler(12, generator=seeded()), seeded()
        for number, member in enumerate(members):
            ours, alone = (d.bands[-1] if d.bands else d.at(0.011) for d in (drop, member(12, generator=generator)))
            mine = ours.source[:, 0, 0] == number
            assert relative_error(channel.response(ours, 0.011)[mine], channel.response(alone, 0.011)[mine]) < 1e-5
    with pytest.raises(ValueError, match="Mobility"):
        tc.Mixture([tc.CDL("A", 3.5e9), tc.ChannelSampler(tc.UMa(3.5e9), options=options[0])])(2)

"""Attachment, and signals through the links that it keeps."""

import copy

import pytest
import torch

import torchchan as tc
from torchchan import stats

from ..helpers import assert_mean, relative_error, seeded

UMA, GRID = tc.UMa(3.5e9), tc.OFDMGrid(12, num_symbols=2)
BS = tc.PanelArray(4, 1, "cross", "sector", ports=(1, 1), downtilt_deg=12)
UT = tc.PanelArray(1, 3)


def network(users=4, wrap="geographical", **attachment):
    layout = tc.HexagonalGrid(users, num_sites=7, wrap=wrap)
    return tc.ChannelSampler(UMA, layout, attachment=tc.Attachment(BS, UT, **attachment) if attachment else None)


@pytest.mark.parametrize("wrap", ["geographical", "radio", None])
def test_path_gain_keeps_the_strongest_links_in_order(wrap):
    every = stats.coupling_gain_db(network(wrap=wrap).links(5, generator=seeded()), BS)
    drop = network(wrap=wrap, interferers=3)(5, generator=seeded())
    assert drop.shape == drop.rays.delay.shape[:3] == (5, 4, 4)
    torch.testing.assert_close(stats.coupling_gain_db(drop, BS), every.topk(4, 1).values)
    torch.testing.assert_close(every.gather(1, drop.bs_index), every.topk(4, 1).values)


def test_rsrp_keeps_the_strongest_links_in_order():
    every = network()(3, generator=seeded())
    drop = network(by="rsrp", interferers=2)(3, generator=seeded())
    torch.testing.assert_close(stats.rsrp_db(drop, BS, UT), stats.rsrp_db(every, BS, UT).topk(3, 1).values)
    torch.testing.assert_close(stats.coupling_loss_db(every, BS, UT), -stats.rsrp_db(drop, BS, UT)[:, 0])


def test_kept_sectors_of_a_site_share_their_clusters():
    drop = network(interferers=5)(10, generator=seeded())
    site, delay = drop.bs_index // 3, drop.clusters.delay
    assert torch.equal((delay[:, :, None] == delay[:, None]).all(-1), site[:, :, None] == site[:, None])


def test_selecting_early_leaves_the_distribution_as_it_is():
    layout = tc.HexagonalGrid(num_sites=1)
    early = tc.ChannelSampler(UMA, layout, attachment=tc.Attachment(BS))(1000, generator=seeded())
    late = tc.ChannelSampler(UMA, layout)(1000, generator=seeded(1))
    late = late.select(tc.Attachment(BS)(late))
    for ours, theirs in zip(stats.spreads(early), stats.spreads(late), strict=True):
        assert_mean(ours.log() - theirs.log(), 0)


def test_transmit_power_counts():
    scenario = tc.HetNet(tc.UMa(2e9), tc.UMi(2e9))
    links = tc.ChannelSampler(scenario, tc.HeterogeneousGrid(50, num_sites=1)).links(10, generator=seeded())
    gain, serving = stats.coupling_gain_db(links, BS), tc.Attachment(BS)(links)
    received = gain + links.topology.bs_power_dbm[..., None]
    assert torch.equal(received.gather(1, serving)[:, 0], received.amax(1))
    assert 0 < (serving >= 3).sum() < (gain.argmax(1) >= 3).sum()
    torch.testing.assert_close(stats.coupling_loss_db(links, BS), -gain.gather(1, serving)[:, 0])


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_kept_links_carry_the_signals_of_their_own_bs(direction):
    layer = copy.deepcopy(tc.ChannelLayer(network(), GRID, BS, UT, direction, "absolute")).double()
    every = layer.sampler(2, generator=seeded())
    index = tc.Attachment(layer.bs_array, interferers=2)(every)
    kept = torch.zeros(every.shape).scatter(1, index, 1)
    mask = (kept if direction == "uplink" else kept.mT)[:, :, None, :, None, None, None]
    h = layer.response(every) * mask
    x = torch.randn(2, *h.shape[3:], dtype=h.dtype, generator=seeded())
    expected = torch.einsum("brptqsf,btqsf->brpsf", h, x)
    assert relative_error(layer(x, drop=every.select(index)), expected) < 1e-9


def test_one_user_sees_its_serving_bs_first():
    layer = tc.ChannelLayer(network(1, interferers=2), GRID, BS, UT, "downlink", "absolute")
    drop = layer.sampler(3, generator=seeded())
    x = torch.zeros(3, 3, 2, 2, 12, dtype=torch.complex64)
    x[:, 0, 0] = 1
    assert relative_error(layer(x, drop=drop), layer.response(drop)[:, :, :, 0, 0]) < 1e-5


def test_the_link_budget_sets_the_layers_noise():
    budget = stats.LinkBudget(46, 10e6)
    layer = tc.ChannelLayer(network(1, interferers=0), direction="downlink", power="absolute")
    y = layer(torch.zeros(8, 1, 14, 132), noise_power=budget.noise_power, generator=seeded())
    assert_mean(y.abs() ** 2 / 10 ** ((-95 - 46) / 10), 1)


def test_too_many_interferers_are_refused():
    with pytest.raises(ValueError, match="at most 20"):
        network(interferers=21)(1)


def test_a_bs_that_serves_two_users_has_the_noise_of_the_stronger():
    sites, users = [[[0, 0, 25], [2000, 0, 25]]], [[[50, 0, 1.5], [60, 9, 1.5], [2050, 0, 1.5]]]
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), attachment=tc.Attachment())
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(4, 30e3, 1), power="absolute")
    drop, x = sampler(tc.Topology(sites, users, los=True), generator=seeded()), torch.zeros(1, 3, 1, 1, 4)
    assert drop.bs_index.flatten().tolist() == [0, 0, 1]
    power = layer.response(drop).abs().square().mean(-1).flatten()
    noise, unit = (layer(x, drop=drop, generator=seeded(), **level) for level in ({"snr_db": 10}, {"noise_power": 1}))
    expected = [float(power[:2].max()) / 10, float(power[2]) / 10]
    assert (noise / unit).abs().square()[..., 0].flatten().tolist() == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("wrap_by", ["geographical", "radio"])
def test_a_wrap_offset_shifts_the_bs_and_not_the_user(wrap_by):
    copies = {"wrap_offsets": [[[0, 0, 0], [4000, 0, 0]]], "wrap_by": wrap_by}
    topology = tc.Topology([[[0, 0, 25]]], [[[3900, 0, 1.5]]], los=True, **copies)
    links = tc.ChannelSampler(tc.UMa(3.5e9)).links(topology, generator=seeded())
    assert links.los_vector.flatten().tolist() == [-100, 0, -23.5]

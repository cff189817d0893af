"""Walls of any materials (7.4-3), and TR 36.873's 3D-InH and rule for several bands."""

from math import exp, hypot, log10

import pytest
import torch

import torchchan as tc
from torchchan.scenarios import Wall

from ..helpers import assert_mean, assert_moments, one_link, seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


def test_a_wall_of_wood_glass_and_a_material_of_ones_own():
    wall = Wall({"Wood": 0.5, "glass": 0.2, "brick": 0.3}, std_db=3, incidence_db=4, materials={"brick": (6, 0.5)})
    losses = ((0.5, 4.85 + 0.12 * 28), (0.2, 2 + 0.2 * 28), (0.3, 6 + 0.5 * 28))
    expected = 4 - 10 * log10(sum(share * 10 ** (-loss / 10) for share, loss in losses))
    assert wall.loss_db(28e9) == pytest.approx(expected)
    sampler = tc.ChannelSampler(tc.UMa(28e9, o2i=wall))
    inside, outside = (
        sampler.links(one_link(3000, los=False, indoor=indoor, indoor_distance=8.0), generator=seeded()).pathloss_db
        for indoor in (True, False)
    )
    assert_moments(inside - outside, expected + 4, 3)
    assert Wall({"concrete": 1}).loss_db(100e9) == pytest.approx(410)


@pytest.mark.parametrize("spec", ["38.901-v16", "38.901-v19"])
def test_the_high_loss_model_is_such_a_wall(spec):
    wall = Wall({"irr_glass": 0.7, "concrete": 0.3}, std_db=0)
    links = [
        tc.ChannelSampler(tc.UMa(28e9, spec, o2i=o2i)).links(
            one_link(3000, los=True, indoor=True, indoor_distance=0.0), generator=seeded()
        )
        for o2i in (wall, "high")
    ]
    assert_mean(links[0].pathloss_db - links[1].pathloss_db, 0)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Wall({"wood": 0.5}), "sum to 0.5"),
        (lambda: Wall({"wood": 70, "glass": 30}), "Did you mean 70e-2"),
        (lambda: Wall({"straw": 1}), "'wood'"),
        (lambda: Wall("wood"), "dict"),
        (lambda: Wall({"brick": 1}, materials={"brick": 6}), "brick"),
        (lambda: tc.UMa(28e9, o2i={"wood": 1}), "tc.Wall"),
        (lambda: tc.InH(2e9, "36.873", office="mixed"), "sparse"),
        (lambda: tc.InH(6e9, office="sparse"), "mixed"),
        (lambda: tc.InH(2e9, "36.873", optional_nlos=True), "optional_nlos"),
    ],
)
def test_refusals(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()


@pytest.mark.parametrize(
    ("office", "d2d", "expected"),
    [("sparse", 17, 1), ("sparse", 30, exp(-12 / 27)), ("sparse", 80, 0.5), ("open", 80, 0.54 * exp(-31 / 211.7))],
)
def test_the_hotspots_los_probability_and_path_loss(office, d2d, expected):
    links = tc.ChannelSampler(tc.InH(4e9, "36.873", office=office)).links(one_link(4000, d2d, 6), generator=seeded())
    assert_mean(links.los, expected)
    lg = log10(hypot(d2d, 4.5))
    loss = torch.where(links.los, 16.9 * lg + 32.8, 43.3 * lg + 11.5) + 20 * log10(4)
    torch.testing.assert_close(links.pathloss_db, loss, check_dtype=False, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("los", "moments"),
    [
        (
            True,
            {"ds": (-7.70, 0.18), "asd": (1.60, 0.18), "asa": (1.62, 0.22), "zsd": (1.02, 0.41), "zsa": (1.22, 0.23)},
        ),
        (
            False,
            {"ds": (-7.41, 0.14), "asd": (1.62, 0.25), "asa": (1.77, 0.16), "zsd": (1.08, 0.36), "zsa": (1.26, 0.67)},
        ),
    ],
)
def test_the_hotspots_azimuths_are_laplacian(los, moments):
    scenario = tc.InH(2e9, "36.873")
    table = scenario.table["los" if los else "nlos"]
    assert {name: (table[f"lg_{name}_mean"], table[f"lg_{name}_std"]) for name in moments} == moments
    drop = tc.ChannelSampler(scenario).double()(one_link(500, 30, 3, los=los), generator=seeded())
    assert_moments(drop.lsp.sf_db, 0, 3 if los else 4)
    power, k = drop.clusters.power.clone(), drop.lsp.k_db[..., None]
    kept, c_phi, jitter = power > 0, 1.501, 1 / 49
    if los:  # Where the first cluster is the strongest, (7.3-12) adds only its jitter.
        power[..., :1] += 10 ** (k / 10)
        kept &= (power.argmax(-1, keepdim=True) == 0) & (torch.arange(19) > 0)
        c_phi, jitter = 1.434 * (0.9275 + 0.0439 * k - 0.0071 * k**2 + 0.0002 * k**3), 2 / 49
    primed = -(power / power.amax(-1, keepdim=True)).log() / c_phi  # (7.3-9a) over ASD
    clear = kept & (primed > 1)  # The jitter cannot change the sign there.
    assert_moments(((drop.clusters.aod / drop.lsp.asd[..., None]).abs() - primed)[clear], 0, jitter**0.5)


def test_bands_of_tr_36873_share_steps_2_to_7_but_for_the_powers():
    sampler = tc.ChannelSampler(tc.UMa(2e9, "36.873"), options=[tc.MultiFrequency([5e9])]).double()
    topology = one_link(400, los=False)
    low = sampler(topology, generator=seeded())
    (high,) = low.bands
    torch.testing.assert_close(high.lsp._fields(), low.lsp._fields())
    assert high.clusters.delay.equal(low.clusters.delay) and high.clusters.angles.equal(low.clusters.angles)
    plain = tc.ChannelSampler(tc.UMa(2e9, "36.873")).double()(topology, generator=seeded())
    torch.testing.assert_close(low.clusters._fields(), plain.clusters._fields())
    # Two independent shadowing terms of 3 dB at each of two early clusters
    ratio_db = 10 * (high.clusters.power / low.clusters.power)[..., :2].log10()
    assert_moments(ratio_db.diff(), 0, 6)
    assert_mean((high.rays.phase - low.rays.phase)[..., 1:, :, :, :].cos(), 0)
    indoors = sampler(one_link(9, los=False, indoor=True, indoor_distance=0.0))
    torch.testing.assert_close(indoors.pathloss_db, low.pathloss_db[:9] + 20)

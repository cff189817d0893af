"""Drones, against the formulas of TR 36.777 Annex B."""

import csv
import re
from math import atan, degrees, exp, hypot, log10, pi
from pathlib import Path

import numpy as np
import pytest
import torch

import torchchan as tc
from torchchan.scenarios import LinkGeometry, RMaAV, UMaAV, UMiAV
from torchchan.scenarios.tables.aerial import BY_HEIGHT
from torchchan.scenarios.tables.profiles import CDL_PROFILES

from ..helpers import assert_mean, assert_moments, one_link, seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
GROUND = {UMaAV: tc.UMa, UMiAV: tc.UMi, RMaAV: tc.RMa}


def tables_b_1_to_3(kind, d2d, bs, h, fc):
    """The LOS probability, and (path loss, shadow fading) for LOS and for NLOS."""
    lg, d3d = log10(h), hypot(d2d, h - bs)
    free = 20 * log10(40 * pi * fc / 3)
    if kind is RMaAV:
        p1, d1, certain = max(15021 * lg - 16053, 1000), max(1350.8 * lg - 1602, 18), h > 40
        los = max(23.9 - 1.8 * lg, 20) * log10(d3d) + free, 4.2 * exp(-0.0046 * h)
        nlos = max(los[0], -12 + (35 - 5.3 * lg) * log10(d3d) + free), 6
    elif kind is UMaAV:
        p1, d1, certain = 4300 * lg - 3800, max(460 * lg - 700, 18), h > 100
        los = 28 + 22 * log10(d3d) + 20 * log10(fc), 4.64 * exp(-0.0066 * h)
        nlos = -17.5 + (46 - 7 * lg) * log10(d3d) + free, 6
    else:
        p1, d1, certain = 233.98 * lg - 0.95, max(294.05 * lg - 432.94, 18), False
        loss = max(free + 20 * log10(d3d), 30.9 + (22.25 - 0.5 * lg) * log10(d3d) + 20 * log10(fc))
        los = loss, max(5 * exp(-0.01 * h), 2)
        nlos = max(loss, 32.4 + (43.2 - 7.6 * lg) * log10(d3d) + 20 * log10(fc)), 8
    return 1 if certain or d2d <= d1 else d1 / d2d + exp(-d2d / p1) * (1 - d1 / d2d), los, nlos


def draw(scenario, count, d2d=300.0, height=60.0, options=(), **fields):
    topology = one_link(count, d2d, scenario.deployment.bs_height, height, **fields)
    return tc.ChannelSampler(scenario, options=options).double()(topology, generator=seeded())


@pytest.mark.parametrize("kind", GROUND)
def test_los_probability_path_loss_and_shadow_fading(kind):
    scenario, bs = kind(2.6e9), kind.deployment.bs_height
    heights = (10.5, 14, 23, 39, 41, 99, 101, 300)[2 * (kind is not RMaAV) :]
    for d2d, h in ((d2d, h) for d2d in (15, 150, 900, 4000) for h in heights):
        lengths = torch.tensor([d2d, hypot(d2d, h - bs), d2d, bs, h], dtype=torch.float64)
        link = LinkGeometry(*lengths, torch.tensor(False), lengths[0] * 0)
        probability, *states = tables_b_1_to_3(kind, d2d, bs, h, 2.6)
        assert float(scenario.los_probability(link)) == pytest.approx(probability)
        for los, expected in zip(torch.tensor([True, False]), states, strict=True):
            ours = scenario.path_loss(link, los), scenario.shadow_std(link, los, lengths[0] * 0)
            assert [float(value) for value in ours] == pytest.approx(expected)


def test_a_drone_at_100_m_is_mostly_in_line_of_sight():
    links = tc.ChannelSampler(UMaAV(2e9)).links(one_link(8000, 500, 25, 100), generator=seeded())
    assert_mean(links.los, 0.945)
    assert_moments(links.lsp.sf_db[links.los], 0, 4.64 * exp(-0.66))


@pytest.mark.parametrize(("kind", "alternative"), [(UMaAV, 1), (UMaAV, 2), (UMiAV, 3), (RMaAV, 2)])
def test_users_on_the_ground_have_the_terrestrial_channel(kind, alternative):
    topology = tc.SingleSector(40)(1, GROUND[kind](2e9), generator=seeded(1))
    ours, expected = (
        tc.ChannelSampler(scenario)(topology, generator=seeded())
        for scenario in (kind(2e9, fast_fading=alternative), GROUND[kind](2e9))
    )
    torch.testing.assert_close(ours.gain_db, expected.gain_db)
    torch.testing.assert_close(ours.rays._fields(), expected.rays._fields())


@pytest.mark.parametrize("kind", GROUND)
def test_alternative_3_changes_only_k(kind):
    drop, table = draw(kind(2e9), 600, los=True), GROUND[kind](2e9).table["los"]
    assert (drop.lsp.k_db == 15).all()
    assert float(drop.rays.power[0, 0, 0, 0].sum()) == pytest.approx(1 / (1 + 10**-1.5))
    assert_moments(drop.lsp.ds.log10(), table["lg_ds_mean"], table["lg_ds_std"])
    assert (draw(kind(2e9, overrides={"los": {"k_mean_db": 7}}), 1, los=True).lsp.k_db == 7).all()


def test_the_tables_of_alternative_2_equal_another_transcription():
    folder = Path(pytest.importorskip("tr3gpp").__file__).parent / "data" / "TR-36.777"
    for number, family in enumerate(("RMa", "UMa"), 1):
        (path,) = folder.rglob(f"table-B.1.2-{number}.csv")
        _, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
        theirs = {"los": {}, "nlos": {}}
        for _, name, state, *formulas in rows:
            text = " ".join(formulas).replace("{10}", "").replace("- ", "-")
            theirs[state.lower()][name.lower()] = tuple(map(float, re.findall(r"-?\d+\.?\d*", text)))
        assert theirs == BY_HEIGHT[family]


@pytest.mark.parametrize("kind", [UMaAV, RMaAV])
@pytest.mark.parametrize("state", ["los", "nlos"])
def test_alternative_2_follows_the_height(kind, state):
    """On equal draws, each parameter is as many standard deviations from its mean as under alternative 3."""
    rows, h = BY_HEIGHT[kind.family][state], 35
    plain = {f"lg_{name}_{part}": 0.1 for name in ("asd", "asa", "zsd", "zsa") for part in ("mean", "std")}
    plain |= {"lg_ds_mean": -7, "lg_ds_std": 0.1, "k_mean_db": 0, "k_std_db": 1}
    ours, unit = (
        draw(kind(2e9, fast_fading=2, overrides=given), 50, 300, h, los=state == "los").lsp
        for given in ({}, {state: plain})
    )
    for name, (a, b, c, d) in rows.items():
        mean, std = a * log10(h) + b, c * exp(d * h)
        if name == "k":
            torch.testing.assert_close(ours.k_db, mean + std * unit.k_db)
        elif name == "ds":
            torch.testing.assert_close(ours.ds.log10(), mean + std * (unit.ds.log10() + 7) / 0.1)
        else:
            lg, normal = getattr(ours, name).rad2deg().log10(), (getattr(unit, name).rad2deg().log10() - 0.1) / 0.1
            torch.testing.assert_close(lg, (mean + std * normal).clamp(max=log10(104 if name[0] == "a" else 52)))


@pytest.mark.parametrize(
    ("kind", "los", "desired"),
    [
        (RMaAV, True, (0.2, 0.1, 20, 10)),
        (RMaAV, False, (0.5, 0.2, 10, 30)),
        (UMaAV, True, (0.5, 0.1, 20, 10)),
        (UMaAV, False, (1, 0.3, 10, 30)),
    ],
)
def test_alternative_1_is_a_scaled_cdl_d(kind, los, desired):
    (azimuth, zenith, k_db, ds_ns), bs, d2d, h = desired, kind.deployment.bs_height, 300, 60
    drop = draw(kind(2e9, fast_fading=1), 1, d2d, h, los=los)
    rays = drop.rays._map(lambda value: value[0, 0, 0, :14])
    delay, power_db, *centres = np.array(CDL_PROFILES["D"].rows).T
    model_power = 10 ** (power_db / 10)
    power = np.append(10 ** (k_db / 10), model_power[1:] / model_power[1:].sum()) / (1 + 10 ** (k_db / 10))
    np.testing.assert_allclose(rays.power.sum(-1), power)
    assert float(drop.rays.power.sum()) == pytest.approx(1)
    np.testing.assert_allclose(rays.delay * 1e9, delay / np.sqrt(power @ delay**2 - (power @ delay) ** 2) * ds_ns)
    np.testing.assert_allclose(rays.xpr_db[1:], 11)

    roof, rise = 20 * (kind is UMaAV), degrees(atan((h - bs) / d2d))
    reflected = (degrees(atan((bs + h - 2 * roof) / d2d)) + rise) * los
    alpha, scattered = np.sort(tc.functional.RAY_OFFSETS), np.arange(14)[:, None] > 0
    for which, (direct, spread) in enumerate(((0, azimuth), (180, azimuth), (90 - rise, zenith), (90 + rise, zenith))):
        offsets = (5, 8, 3, 3)[which] * alpha * scattered
        resultant = np.exp(1j * np.radians(centres[which][:, None] + offsets)).mean(1) @ model_power / model_power.sum()
        from_mean = (centres[which] - np.angle(resultant, deg=True) + 180) % 360 - 180
        scaled = spread / degrees(np.sqrt(-2 * np.log(abs(resultant)))) * (from_mean[:, None] + offsets)  # (7.7-5)
        ours = (rays.angles[..., which].rad2deg().numpy() - direct + 180) % 360 - 180
        np.testing.assert_allclose(np.sort(ours), scaled + reflected * scattered * (which == 2), atol=1e-6)


@pytest.mark.parametrize("los", [True, False])
def test_alternative_1_of_umi_is_uma_with_its_ends_interchanged(los):
    drone = draw(UMiAV(2e9, fast_fading=1), 1000, 200, 60, los=los)
    macro = tc.ChannelSampler(tc.UMa(2e9))(one_link(1000, 200, 60, 10, los=los), generator=seeded(1))
    for ours, theirs in (("ds", "ds"), ("asd", "asa"), ("asa", "asd"), ("zsd", "zsa"), ("zsa", "zsd")):
        one, other = getattr(drone.lsp, ours).log(), getattr(macro.lsp, theirs).log()
        assert_mean(one - other, 0)
        assert_mean((one - one.mean()) ** 2 - (other - other.mean()) ** 2, 0)
    within = [
        (drop.rays.angles[..., 1, :, :] - drop.clusters.angles[..., :1, :]).sin().std(-2) for drop in (drone, macro)
    ]
    medians = [spread.flatten(0, 2).median(0).values.float() for spread in within]
    torch.testing.assert_close(medians[0], medians[1][[1, 0, 3, 2]])


def test_a_layout_mixes_drones_with_users_on_the_ground():
    layout = tc.HexagonalGrid(500, num_sites=1, aerial_share=0.25, aerial_height=(50, 150), aerial_speed=40)
    topology = layout(20, RMaAV(2e9), generator=seeded())
    height, speed = topology.ut_position[..., 2], topology.ut_velocity.norm(dim=-1)
    drone = height > 1.5
    assert_mean(drone, 0.25)
    assert_moments(height[drone], 100, 100 / 12**0.5)
    assert_mean(topology.indoor[~drone], 0.5)
    assert not (topology.indoor | topology.in_car)[drone].any()
    torch.testing.assert_close(speed, torch.where(drone, 40, 3 / 3.6))
    assert_moments(
        tc.SingleSector(4000)(1, UMaAV(2e9), generator=seeded()).ut_position[..., 2], 150.75, 298.5 / 12**0.5
    )
    level = tc.SingleSector(50, ut_height=100)(1, UMaAV(2e9))
    assert (level.ut_position[..., 2] == 100).all() and not level.indoor.any()


@pytest.mark.parametrize(("kind", "alternative"), [(UMaAV, 1), (UMaAV, 2), (UMiAV, 1), (RMaAV, 1), (RMaAV, 2)])
def test_channels_and_gradients_are_finite_at_every_height(kind, alternative):
    scenario = kind(2e9, fast_fading=alternative)
    topology = tc.SingleSector(aerial_share=0.9)(300, scenario, generator=seeded())
    position = topology.ut_position.clone().requires_grad_()
    layer = tc.ChannelLayer(tc.ChannelSampler(scenario), tc.OFDMGrid(2, num_symbols=1), power="fading")
    drop = layer.sampler(topology.replace(ut_position=position), generator=seeded())
    (layer.response(drop).abs().sum() + drop.gain_db.sum()).backward()
    assert position.grad.isfinite().all() and drop.rays.delay.isfinite().all()


@pytest.mark.parametrize("alternative", [1, 3])
def test_a_drone_close_by_has_nearly_the_same_rays(alternative):
    users = torch.tensor([[[300, 0, 120], [300, 0.2, 120]]]).expand(50, 2, 3)
    sampler = tc.ChannelSampler(UMaAV(2e9, fast_fading=alternative), options=[tc.SpatialConsistency()])
    rays = sampler(tc.Topology([[[0, 0, 25]]], users), generator=seeded()).rays
    used = (rays.power[:, 0, :, 1:] > 0).all(1)
    assert (rays.phase[:, 0, :, 1:, :, 0, 0].diff(dim=1)[:, 0].cos()[used]).mean() > (0.9 if alternative == 1 else 0.6)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: UMiAV(2e9, fast_fading=2), "no parameters for UMiAV"),
        (lambda: UMaAV(2e9, fast_fading=4), "fast_fading=4"),
        (lambda: UMaAV(2e9, "36.873"), "has no UMaAV"),
        (lambda: draw(UMaAV(2e9, fast_fading=1), 1, options=[tc.LargeBandwidth()]), "fast_fading=2 or 3"),
        (lambda: tc.ChannelSampler(UMaAV(2e9), tc.SingleSector(indoor_share=1)), "aerial_share below 1"),
        (lambda: tc.ChannelSampler(tc.UMa(2e9), tc.SingleSector(aerial_height=100)), "there are none"),
        (lambda: tc.ChannelSampler(tc.InH(2e9), tc.IndoorOffice(aerial_share=1)), "ceiling"),
        (lambda: tc.ChannelSampler(UMaAV(2e9), tc.HeterogeneousGrid()), "tc.HetNet"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(ValueError, match=words):
        build()

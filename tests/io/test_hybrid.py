"""The hybrid model against a literal transcription of clause 8."""

import math

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import assert_mean, assert_moments, one_link, relative_error, seeded
from tests.io import literal_hybrid as literal
from torchchan.samplers import HybridSampler

GRID = tc.OFDMGrid(5, 60e3, 2)
ARRAYS = tc.PanelArray(2, 2, "vh"), tc.PanelArray(polarization="vh")
VELOCITY = [8.0, -20.0, 1.0]
# Table 7.5-6 for UMi: LOS, NLOS and O2I.
UMI = {
    "r_tau": (3, 2.1, 2.2),
    "zeta": (3, 3, 4),
    "num_clusters": (12, 19, 12),
    "xpr_mean": (9, 8, 9),
    "xpr_std": (3, 3, 5),
    "c_ds": (5e-9, 11e-9, 11e-9),
    "c_asd": (3, 10, 5),
    "c_asa": (17, 22, 8),
    "c_zsa": (7, 7, 3),
}


def site(carrier=3.5e9, polarized=True, count=12, num_paths=7, **options):
    """Unsorted paths of very different powers. Users are LOS, NLOS and indoors in turn, and the last has no path."""
    generator = np.random.default_rng(1)
    shape = (count, num_paths)
    gains = generator.normal(size=(*shape, 2, 2, 2)) @ [1, 1j] * [[1, 0.2], [0.3, 1]]
    gains = gains * 10 ** generator.uniform(-6.6, -5, (*shape, 1, 1))
    gains[:, 2], gains[3, 1:], gains[-1] = 0, 0, 0
    delays = 400e-9 + generator.exponential(40e-9, shape) * np.arange(1, count + 1)[:, None]
    angles = generator.uniform([-3, -3, 1.2, 0.1], [3, 3, 2, 3], (*shape, 4))
    state = torch.arange(count).view(-1, 1) % 3
    flags = {"los": state[..., None] == 0, "indoor": state == 2, "ut_velocity": torch.tensor(VELOCITY)}
    topology = one_link(count, 100, 10, dtype=torch.float64, **flags)
    gains, doppler = gains if polarized else gains[..., 0, 0], generator.normal(0, 30, shape)
    paths = tc.PathSampler(gains, delays, carrier, angles=angles, doppler=doppler, topology=topology)
    return HybridSampler(paths, tc.UMi(carrier), **options)


def recorded(sampler, index=None):
    """A drop, with step 4's results and the random numbers from which it was made."""
    seen, draw = {}, sampler._draws
    sampler._draws = lambda context, count: seen.setdefault("both", (context.state, draw(context, count)))[1]
    return sampler.drop(index, generator=seeded()), *seen["both"]


@pytest.mark.parametrize(
    ("carrier", "polarized", "options"),
    [
        (3.5e9, True, {}),
        (60e9, False, {"p0": 0.05}),
        (28e9, True, {"num_clusters": 30, "p0": 0}),
        (60e9, True, {"wideband": True}),
    ],
)
def test_the_channel_is_that_of_the_literal_transcription(carrier, polarized, options):
    sampler = site(carrier, polarized, **options).double()
    drop, state, draws = recorded(sampler)
    h = tc.ChannelLayer(sampler, GRID, *ARRAYS, power="absolute").response(drop)
    given, lsp, counts = sampler.paths, state.links.lsp, []
    for n in range(sampler.num_channels - 1):
        paths = []
        for gain, delay, angles, doppler in zip(
            given.gains[n], given.delays[n], given.angles[n], given.doppler[n], strict=True
        ):
            power = abs(gain.numpy()) ** 2
            path = {
                "delay": float(delay),
                "doppler": float(doppler),
                "power": np.trace(power) / 2 if polarized else power,
            }
            path["xpr_db"] = (
                10 * np.log10(np.trace(power) / np.trace(power[::-1])) if polarized and power.any() else None
            )
            paths.append(path | dict(zip(literal.ANGLES, np.degrees(angles.numpy()), strict=True)))
        link = {name: values[n % 3] for name, values in UMI.items()} | {"los": n % 3 == 0, "indoor": n % 3 == 2}
        lg_zsd = max(-0.21, -1.48 + 0.01 * 8.5 + 0.83) if link["los"] else max(-0.5, -0.31 + 0.2)  # Table 7.5-8
        link |= {
            "num_clusters": options.get("num_clusters", link["num_clusters"]),
            "zod_offset": 0 if link["los"] else -(10 ** (-1.5 * 2 + 3.3)),
            "cluster_spreads": np.array([link["c_asd"], link["c_asa"], 3 / 8 * 10**lg_zsd, link["c_zsa"]]),
            "spreads": [math.degrees(getattr(lsp, name)[n]) for name in ("asd", "asa", "zsd", "zsa")],
            **{"ds": float(lsp.ds[n]), "k_db": float(lsp.k_db[n]), "d3d": math.hypot(100, 8.5)},
            **{"carrier": carrier, "velocity": VELOCITY, "oxygen": 15 if carrier == 60e9 else 0},
        }
        own = {
            name: (part[:, n, 0, 0] if len(part) == 4 else part[n, 0, 0]).numpy()
            for name, part in draws._asdict().items()
            if part is not None
        }
        merged, count = literal.clusters(paths, link, own, options.get("p0", 0.2))
        grid = GRID.frequencies.numpy(), GRID.times.numpy()
        expected = literal.response(merged, link, own, ARRAYS[0].positions.numpy(), *grid)
        assert relative_error(h[n, 0, :, 0].unflatten(0, (4, 2)), expected) < 1e-7
        assert int((drop.clusters.power[n] > 0).sum()) == len(merged)
        counts.append(count)
    assert not h[-1].any() and float(drop.pathloss_db[-1]) == 300
    assert set(counts) - set(literal.C_THETA)


def test_the_draws_have_their_distributions():
    _, _, draws = recorded(site(), [1] * 200)
    assert_moments(draws.delay, 0.5, 12**-0.5)
    for normal in (draws.shadowing, draws.jitter, draws.xpr):
        assert_moments(normal, 0, 1)
    assert_moments(draws.phase, 0, math.pi / 3**0.5)
    assert_mean(draws.sign == 1, 0.5)
    assert torch.equal(
        draws.offsets.sort().values, torch.tensor(sorted(tc.functional.RAY_OFFSETS)).expand_as(draws.offsets)
    )
    for one, other in ((0, 1), (2, 3), (0, 2)):
        assert_mean((draws.offsets[one] * draws.offsets[other]).mean(-1), 0)


def test_the_draws_for_several_frequency_bins():
    drop, _, draws = recorded(site(wideband=True), [1] * 50)
    assert_moments(draws.offsets, 0, 4 / 12**0.5)
    assert_moments(draws.ray_delay, 1, 2 / 12**0.5)
    assert drop.rays.power.shape[3:] == (26 * 20, 1)
    assert torch.allclose(drop.rays.power.sum((-2, -1)), torch.ones(1))


def test_a_screen_blocks_the_direct_ray_and_the_others_as_in_clause_7_6_4():
    screen = tc.BlockageB([[97.0, 0.2, 1.5]], (2, 4))
    clear, shaded = (site(blockage=one).double().drop([0, 1], generator=seeded()) for one in (None, screen))
    assert shaded.rays.power[0, 0, 0].sum() < 0.999 * clear.rays.power[0, 0, 0].sum()
    # The option takes path 0 for the direct one, so an NLOS link's first cluster is held against a later place.
    assert torch.allclose(shaded.rays.magnitude[0], screen(clear).rays.magnitude[0])
    rolled = clear.replace(rays=clear.rays._map(lambda values: values.roll(1, 3)))
    assert torch.allclose(shaded.rays.magnitude[1, 0, 0, :-1], screen(rolled).rays.magnitude[1, 0, 0, 1:])


@pytest.mark.parametrize("wideband", [False, True])
def test_the_user_s_body_takes_30_db_from_the_clusters_behind_it(wideband):
    samplers = (site(blockage=one, wideband=wideband) for one in (None, tc.BlockageA(0, "portrait")))
    clear, shaded = (sampler.drop(generator=seeded()) for sampler in samplers)
    azimuth, zenith = clear.clusters.aoa.rad2deg() % 360, clear.clusters.zoa.cos().acos().rad2deg()
    behind = (((azimuth - 260).abs() < 60) & ((zenith - 100).abs() < 40)).gather(-1, clear.rays.cluster)
    assert behind.any()
    assert torch.allclose(shaded.rays.power, clear.rays.power * torch.where(behind, 1e-3, 1)[..., None], atol=0)


def test_each_call_is_fresh_around_the_same_site():
    sampler = site()
    one, other, again = (sampler.drop(generator=seeded(seed)) for seed in (0, 1, 0))
    assert torch.equal(one.rays.phase, again.rays.phase) and not torch.equal(one.clusters.delay, other.clusters.delay)
    assert torch.equal(one.clusters.angles[..., :7, :], other.clusters.angles[..., :7, :])
    assert torch.allclose(one.rays.power.sum((-2, -1)).flatten(), sampler.paths.has_paths.float())
    sampler.scenario.overrides = {"nlos": {"lg_ds_mean": -5.0, "lg_ds_std": 0.0}}
    assert sampler.drop(1, generator=seeded()).clusters.delay.max() > 5e-6


def test_a_direct_path_is_recognised():
    down = math.atan2(8.5, 100)
    angles = [[[0, math.pi, math.pi / 2 + down, math.pi / 2 - down]], [[0.1, 3, 1.6, 1.5]]]
    paths = tc.PathSampler([[1], [1]], [[0], [0]], 3.5e9, angles=angles, topology=one_link(bs_height=10))
    drop = HybridSampler(paths, tc.UMi(3.5e9)).drop(generator=seeded())
    assert drop.los.flatten().tolist() == [True, False]
    assert (drop.rays.power[:, 0, 0, 0] > 0).sum(-1).tolist() == [1, 20]


def test_gradients_are_finite_with_unused_paths_and_users_without_any():
    given = site().paths
    parts = [part.float().requires_grad_() for part in (given.gains.abs(), given.delays, given.angles)]
    paths = tc.PathSampler(*parts[:2], 3.5e9, angles=parts[2], topology=given.drop().topology)
    layer = tc.ChannelLayer(HybridSampler(paths, tc.UMi(3.5e9)), GRID, *ARRAYS)
    layer.response(layer.sampler.drop(generator=seeded())).real.sum().backward()
    assert all(part.grad.isfinite().all() and part.grad.any() for part in parts)


def test_what_does_not_fit_is_refused():
    paths = site().paths
    for given, scenario, message in (
        (paths, tc.UMi(28e9), "traced at 3.5e"),
        (paths, tc.UMi(3.5e9, "36.873"), "no hybrid model"),
        (tc.PathSampler([[1]], [[0]], 3.5e9), tc.UMi(3.5e9), "needs angles"),
    ):
        with pytest.raises(ValueError, match=message):
            HybridSampler(given, scenario)
    with pytest.raises(TypeError, match="BlockageA or"):
        HybridSampler(paths, tc.UMi(3.5e9), blockage=tc.NearField())
    uphill = tc.PathSampler([[1]], [[0]], 3.5e9, angles=[[[0, 0, 1, 1]]], topology=one_link(1, 100, 530, 521.5))
    with pytest.warns(tc.ValidityWarning, match="height above ground"):
        HybridSampler(uphill, tc.UMa(3.5e9))

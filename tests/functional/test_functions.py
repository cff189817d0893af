"""The functions of steps 2 to 10 work alone, on one link and with plain numbers from the tables."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from torchchan import functional as F

from ..helpers import seeded
from ..reference import steps
from ..reference.literal import SUB_CLUSTERS, unit


def rand(*shape, seed=0):
    return torch.rand(shape, dtype=torch.float64, generator=seeded(seed))


def randn(*shape, seed=0):
    return torch.randn(shape, dtype=torch.float64, generator=seeded(seed))


def chain(uniform, ds, spread, k_db):
    """Steps 5 to 7 for an azimuth and a zenith angle."""
    los = k_db is not None
    k_db = k_db if los else ds.new_zeros(())
    delays = F.cluster_delays(uniform, ds, 2.5)
    powers = F.cluster_powers(delays, 3 * randn(12), ds, 2.5)
    with_los = F.powers_with_los(powers, F.ricean_factor(k_db, torch.tensor(los)))
    c_tau, c_phi, c_theta = (F.los_scaling(k_db, c) if los else 1 for c in (F.LOS_DELAY, F.LOS_AZIMUTH, F.LOS_ZENITH))
    azimuth = F.gaussian_angles(with_los, spread, F.AZIMUTH_SCALING[12] * c_phi)
    zenith = F.laplacian_angles(with_los, spread, F.ZENITH_SCALING[12] * c_theta)
    angles = [
        F.cluster_angles(p, randn(12, seed=1).sign(), randn(12, seed=2), spread, 0.7, los) for p in (azimuth, zenith)
    ]
    return delays / c_tau, powers * F.strong_clusters(powers), *angles


@pytest.mark.parametrize("k", [None, -3.0, 14.0])
def test_steps_5_to_7_equal_the_equations(k):
    ds, spread, k_db = (None if v is None else torch.tensor(v, dtype=torch.float64) for v in (2e-7, 0.4, k))
    delays, powers, *angles = chain(rand(12) ** 3, ds, spread, k_db)
    tau, scaled = steps.step_5(rand(12).numpy() ** 3, 2e-7, 2.5, k)
    p, with_los, kept = steps.step_6(tau, 3 * randn(12).numpy(), 2e-7, 2.5, k)
    assert 1 < kept.sum() < 12
    assert_allclose(delays, scaled)
    assert_allclose(powers, p * kept)
    x, normal = randn(12, seed=1).sign().numpy(), randn(12, seed=2).numpy()
    for zenith, ours in enumerate(angles):
        assert_allclose(ours.rad2deg(), steps.step_7(with_los, x, normal, np.degrees(0.4), np.degrees(0.7), zenith, k))


def test_steps_5_to_7_have_the_gradients_of_their_values():
    def in_ns(ds, spread, k_db):
        delays, *rest = chain(rand(12), ds * 1e-9, spread, k_db)
        return torch.cat((delays * 1e9, *rest))

    inputs = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in (200.0, 0.4, 6.0)]
    assert torch.autograd.gradcheck(in_ns, inputs)


def test_a_draw_of_zero_gives_a_finite_delay_and_angle():
    result = chain(rand(12) * (torch.arange(12) != 3), torch.tensor(1e-7).double(), 0.4, None)
    assert all(values.isfinite().all() for values in result)


def test_the_los_scaling_keeps_its_size_where_it_crosses_zero():
    assert_allclose(F.los_scaling(torch.tensor([-9.9965, -12.0]), F.LOS_ZENITH), [0.01, 0.5526], rtol=1e-4)


def test_step_4_limits_the_spreads_and_k():
    lsp = F.large_scale_parameters(torch.full((7,), 3.0), torch.zeros(7), torch.tensor([1, 1000, 1, 1, 1, 1, 1.0]))
    assert_allclose(np.degrees(lsp[1:5]), [104, 104, 52, 52], rtol=1e-6)
    amplitudes = F.ricean_amplitudes(torch.ones(1), F.ricean_factor(lsp.k_db[None], torch.tensor(True)))
    assert_allclose(amplitudes, [1, 0], atol=1e-6)


def test_coupling_is_a_uniform_shuffle_that_may_keep_to_sub_clusters():
    uniform = rand(4000, 20)
    for split, groups in ((False, [range(1, 21)]), (True, SUB_CLUSTERS)):
        offsets = F.couple_rays(uniform, split).numpy()
        for members in (np.array(group) - 1 for group in groups):
            assert_allclose(np.sort(offsets[:, members]), np.tile(np.sort(steps.ALPHA[members]), (4000, 1)))
            shares, even = (offsets[:, members, None] == steps.ALPHA[members]).mean(0), 1 / len(members)
            assert abs(shares - even).max() < 4.5 * np.sqrt(even * (1 - even) / 4000)


def test_zenith_angles_past_either_pole_are_reflected():
    zenith = F.ray_angles(torch.tensor([[175.0], [5.0], [400.0]]).deg2rad(), np.radians(10), torch.tensor([1.0, -1.0]))
    assert_allclose(F.reflect_zenith(zenith).rad2deg(), [[175, 165], [15, 5], [50, 30]], rtol=1e-5)


def test_phases_cover_one_turn():
    assert_allclose(F.initial_phases(torch.tensor([0.0, 0.25, 1.0])), [-np.pi, -np.pi / 2, np.pi], rtol=1e-6)


def test_the_distance_phase_is_exact_in_float32():
    phase = F.distance_phase(torch.tensor([3000.0, 4000.0, 0.5]), 90e9)
    steps.assert_same_angles(phase, -360 * np.hypot(5000, 0.5) * 300, 1e-5)


def test_the_doppler_shift_is_7_6_46():
    (zoa, aoa, zod, aod), (v_rx, v_tx), alpha_d = 3 * rand(4, 5), 10 * randn(2, 3), randn(5, seed=1)
    closing = v_rx.numpy() @ unit(zoa.numpy(), aoa.numpy()) + v_tx.numpy() @ unit(zod.numpy(), aod.numpy())
    shift = F.doppler_shift(zoa, aoa, v_rx, 6e9, zod=zod, aod=aod, bs_velocity=v_tx, scatterer_speed=2 * alpha_d)
    assert_allclose(shift, (closing + 2 * alpha_d.numpy()) / 0.05)

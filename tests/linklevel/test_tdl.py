"""TDL against clause 7.7.2 and closed forms."""

import math

import numpy as np
import pytest
import torch
from scipy.special import j0

import torchchan as tc
from tests.helpers import SIGMAS, assert_mean, relative_error, seeded
from torchchan.samplers.port_fading import linear_root

DOPPLER = 30 * 3e9 / 3e8


def taps(sampler, batch, times=(0.0,), bs=1, ut=1):
    """[B, bs port, ut port, path, time]"""
    layer = tc.ChannelLayer(sampler, bs_array=tc.PanelArray(1, bs), ut_array=tc.PanelArray(1, ut), power="fading")
    return layer.paths(sampler(batch, generator=seeded()), times)[0][:, 0, :, 0]


def assert_covariance(sampler, bs, ut, expected):
    gains = taps(sampler, 400, bs=bs, ut=ut)[..., 0] / sampler(1).rays.power.sum(-1).flatten().sqrt()
    samples = gains[..., int(sampler.los) :].flatten(1, 2).transpose(0, 1).flatten(1)
    measured = (samples @ samples.mH).numpy() / samples.shape[1]
    assert abs(measured - expected).max() < SIGMAS / math.sqrt(samples.shape[1])


def linear(ends, size):
    place = np.linspace(0, 1, size)
    return ends ** (np.subtract.outer(place, place) ** 2)


def test_time_correlation_is_the_bessel_function():
    times = torch.linspace(0, 6 / DOPPLER, 25, dtype=torch.float64)
    sampler = tc.TDL("A", 3e9, speed=30)
    gains = taps(sampler, 600, times)[:, 0, 0] / sampler(1).rays.power.sum(-1).view(-1, 1).sqrt()
    for lag, time in enumerate(times):
        product = gains[..., lag] * gains[..., 0].conj()
        assert_mean(product.real, j0(2 * math.pi * DOPPLER * float(time)))
        assert_mean(product.imag, 0)


def test_taps_are_independent_and_rayleigh():
    sampler = tc.TDL("C300", 3e9)
    gains = taps(sampler, 3000, bs=2)[:, :, 0, :, 0] / sampler(1).rays.power.sum(-1).flatten().sqrt()
    power = gains.abs().square()
    assert_mean(power, 1)
    assert_mean(power**2, 2 - 1 / 20)  # That of 20 independent phases.
    assert_mean((gains**2).real, 0)
    assert_mean(power[:, 0] * power[:, 1], 1)
    assert_mean(power[..., ::2] * power[..., 1::2], 1)
    assert_mean((gains[..., 1:] * gains[..., :-1].conj()).real, 0)


def test_los_path_peaks_at_seven_tenths_of_the_doppler_shift():
    sampler = tc.TDL("D", 3e9, speed=30, correlation="medium")
    gains = taps(sampler, 50, [0, 1e-4], bs=2, ut=2)[..., 0, :]
    assert torch.allclose((gains[..., 1] / gains[..., 0]).angle(), torch.tensor(2e-4 * math.pi * 0.7 * DOPPLER))
    assert torch.equal(gains, gains[:, :1, :1].expand_as(gains))
    power = sampler(1).rays.power.sum(-1).flatten()
    assert float(10 * (power[0] / power[1]).log10()) == pytest.approx(13.3, abs=1e-4)
    assert torch.allclose(gains.abs().square(), power[0])


@pytest.mark.parametrize("model", ["A10", "A30", "TDLB100", "tdl-c60", "C300", "D10", "D30"])
def test_fixed_profiles_have_the_spread_in_their_name(model):
    drop = tc.TDL(model, 3e9).double()(1)
    power, delay = drop.rays.power.sum(-1).flatten(), drop.rays.delay.flatten() * 1e9
    spread = float((power @ delay**2 - (power @ delay) ** 2).sqrt())
    assert spread == pytest.approx(int("".join(filter(str.isdigit, model))), rel=0.02)


@pytest.mark.parametrize(
    ("level", "alpha", "beta"), [("low", 0, 0), ("Medium", 0.3, 0.9), ("medium-a", 0.3, 0.3874), ("high", 0.9, 0.9)]
)
def test_correlation_levels(level, alpha, beta):
    assert_covariance(tc.TDL("A", 3e9, correlation=level), 4, 2, np.kron(linear(alpha, 4), linear(beta, 2)))
    ports = tc.TDL("A", 3e9, correlation=level)(1).ports
    assert (ports.bs_root, ports.ut_root) == (alpha, beta)


@pytest.mark.parametrize("size", [2, 4, 8, 64, 256])
@pytest.mark.parametrize("ends", [0.005, 0.3, 0.9, 0.99, 1.0])
def test_linear_root(size, ends):
    root = linear_root(ends, size, "cpu").numpy()
    np.testing.assert_allclose(root @ root.T, linear(ends, size), atol=1e-9)


def test_users_matrices():
    bs = np.array([[1, 0.6j, 0], [-0.6j, 1, 0.3], [0, 0.3, 1]])
    ut = np.array([[1, 0.5 + 0.5j], [0.5 - 0.5j, 1]])
    assert_covariance(tc.TDL("D", 3e9, bs_correlation=bs, ut_correlation=torch.tensor(ut)), 3, 2, np.kron(bs, ut))
    assert_covariance(tc.TDL("B", 3e9, correlation=np.kron(bs, ut)), 3, 2, np.kron(bs, ut))


def test_cross_polarised_correlation():
    gamma = np.array([[1, 0, -0.3, 0], [0, 1, 0, 0.3], [-0.3, 0, 1, 0], [0, 0.3, 0, 1]]).reshape(2, 2, 2, 2)
    expected = np.einsum("aA,pqPQ,bB->apbqAPBQ", linear(0.9, 2), gamma, linear(0.6, 2)).reshape(16, 16)
    sampler = tc.TDL("A", 3e9, bs_correlation=0.9, ut_correlation=0.6, polarization_correlation=0.3)
    assert_covariance(sampler, 4, 4, expected)


def test_one_drop_serves_any_array_direction_and_time():
    sampler = tc.TDL("E", 3e9, speed=30)
    drop = sampler(3, generator=seeded())

    def response(bs, symbols, start=0.0, direction="uplink"):
        arrays = tc.PanelArray(1, bs), tc.PanelArray(1, 2)
        return tc.ChannelLayer(sampler, tc.OFDMGrid(12, 30e3, symbols), *arrays, direction, "fading").response(
            drop, start
        )

    whole = response(4, 28)
    assert relative_error(response(2, 14, 0.5e-3), whole[:, :, :2, :, :, 14:]) < 1e-4
    assert relative_error(response(4, 28, direction="downlink").permute(0, 3, 4, 1, 2, 5, 6), whole) < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "A30", "delay_spread": 100e-9}, "fixed delays"),
        ({"correlation": "huge"}, "correlation="),
        ({"correlation": "high", "bs_correlation": 0.3}, "alone"),
        ({"correlation": 0.5}, "shape"),
        ({"bs_correlation": 1.5}, "outside"),
        ({"bs_correlation": [[1, 0], [0.5, 1]]}, "Hermitian"),
        ({"bs_correlation": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"bs_correlation": np.eye(3)}, "need 2 x 2"),
        ({"polarization_correlation": 0.2}, "dual-polarised"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        taps(tc.TDL(**{"model": "A", "carrier_frequency": 3e9} | options), 1, bs=2)

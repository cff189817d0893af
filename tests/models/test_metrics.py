import json
import math

import pytest
import torch
from scipy import integrate, stats

from tests.helpers import assert_mean, seeded
from torchchan import metrics

from . import metric_ranks
from .common import gaussian, torchrun


def test_error_rates_count_llrs_and_hard_bits():
    bits = torch.tensor([[1, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 0]])
    llr = torch.tensor([[2.0, -1, 3, -9], [-1, 1, 1, -1], [-1, -1, -1, math.nan]])
    assert metrics.BitErrorRate()(llr, bits) == 3 / 12
    assert metrics.BlockErrorRate()(llr, bits) == 2 / 3
    assert metrics.BitErrorRate()(llr > 0, bits.bool()) == 2 / 12


def test_mutual_information_is_that_of_the_binary_gaussian_channel():
    signs = torch.randint(2, (50_000,), generator=seeded()) * 2 - 1
    llr = 2 * (signs + torch.randn(50_000, generator=seeded(1)))

    def density(y):
        return (stats.norm.pdf(y, 1) + stats.norm.pdf(y, -1)) / 2

    capacity = integrate.quad(lambda y: -density(y) * math.log2(density(y)), -9, 9)[0]
    each = metrics.bitwise_mutual_information(llr, signs > 0)
    assert_mean(each, capacity - math.log2(2 * math.pi * math.e) / 2)
    assert float(metrics.BitwiseMutualInformation()(llr, signs > 0)) == pytest.approx(float(each.mean()))
    assert metrics.BitwiseMutualInformation()(signs * math.inf, signs > 0) == 1


@pytest.mark.parametrize("scale", [1.0, 1e-9])
def test_a_prediction_of_zero_has_an_nmse_of_0_db(scale):
    h = gaussian(5, 4, 12, dtype=torch.complex64) * scale
    assert metrics.NMSE()(torch.zeros_like(h), h) == 0


def test_nmse_weighs_weak_and_strong_channels_alike():
    h = gaussian(2, 12) * torch.tensor([[1e-6], [1.0]])
    preds = h * torch.tensor([[0.9], [1.0]])
    assert float(metrics.NMSE(db=False)(preds, h)) == pytest.approx(0.005)
    assert float(metrics.NMSE()(preds, h)) == pytest.approx(10 * math.log10(0.005))


def test_sgcs_ignores_phase_and_scale():
    vectors = gaussian(4000, 8)
    assert float(metrics.SGCS()(vectors * gaussian(4000, 1, seed=1) * 1e-9, vectors)) == pytest.approx(1)
    assert metrics.SGCS()(torch.zeros_like(vectors), vectors) == 0
    assert_mean(metrics.sgcs(gaussian(4000, 8, seed=2), vectors), 1 / 8)


@pytest.mark.parametrize("name", metric_ranks.NAMES)
def test_shapes_never_broadcast(name):
    with pytest.raises(ValueError, match=r"\[4, 1\] and target \[4, 8\]"):
        getattr(metrics, name)().update(torch.ones(4, 1), torch.ones(4, 8))


def test_counts_stay_exact_in_a_half_precision_model():
    metric = torch.nn.ModuleList([metrics.BitErrorRate()]).half()[0]
    metric.update(torch.ones(70_001).half(), torch.zeros(70_001))
    metric.update(torch.ones(1).half(), torch.ones(1))
    assert float(metric.compute()) == 70_001 / 70_002


def test_two_ranks_with_unequal_shares_give_the_whole(tmp_path):
    torchrun(metric_ranks.__file__, tmp_path)
    expected = metric_ranks.computed(slice(None))
    for rank in range(2):
        assert json.loads((tmp_path / f"{rank}.json").read_text()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("name", "empty"), [("NMSE", 2), ("SGCS", 6)])
def test_a_user_without_paths_is_left_out_and_counted(name, empty):
    target, preds = gaussian(5, 3, 8), gaussian(5, 3, 8, seed=1).requires_grad_()
    target[[1, 4]] = 0
    metric, kept = getattr(metrics, name)(), [0, 2, 3]
    value = metric(preds, target)
    torch.testing.assert_close(value, getattr(metrics, name)()(preds[kept], target[kept]))
    (gradient,) = torch.autograd.grad(value, preds)
    assert gradient.isfinite().all() and gradient[kept].all() and not gradient[[1, 4]].any()
    metric.update(preds[[1, 4]], target[[1, 4]])
    torch.testing.assert_close(metric.compute(), value)
    assert metric.left_out == 2 * empty
    assert metrics.has_signal(target).tolist() == [True, False, True, True, False]


def test_nan_is_not_left_out():
    broken = torch.tensor([[1.0, math.nan], [1.0, 1.0]])
    assert metrics.NMSE()(torch.ones(2, 2), broken).isnan() and metrics.SGCS()(torch.ones(2, 2), broken).isnan()

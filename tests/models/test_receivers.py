import math

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchchan as tc
from tests.helpers import assert_mean, relative_error, seeded
from torchchan import models
from torchchan.metrics import bit_errors, bitwise_mutual_information
from torchchan.models.estimation import Observation, interpolated

from .common import RECEIVER_LAYER, gaussian, received


def disturbed(**settings):
    """A neural receiver whose corrections are not zero."""
    torch.manual_seed(0)
    model = models.NeuralReceiver(**settings)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter.add_(torch.randn_like(parameter) * 0.01)
    return model


def test_perfect_csi_meets_the_closed_form_for_two_rayleigh_branches():
    h, snr = gaussian(40, 2, 1, 14, 48, dtype=torch.complex64), 2.0
    batch = tc.ReceivedGrids(2, 10 * math.log10(snr))({"h": h}, seeded())
    mu = math.sqrt(snr / (2 + snr))
    wrong = bit_errors(models.PerfectCSIReceiver(2)(batch), batch["bits"])
    assert_mean(wrong.unflatten(-1, (-1, 2)).double().mean(-1), ((1 - mu) / 2) ** 2 * (2 + mu))


def test_ls_interpolates_as_numpy_does_and_knows_its_error():
    pilots = tc.link.PilotPattern((1, 4, 12), 3).double()
    y = gaussian(1, 1, 14, 11)
    h, _ = interpolated(Observation(y, torch.zeros(1, 1, 1, 1), torch.ones(())), pilots)
    raw = (y[0, 0] * pilots.values((1, 14, 11))[0].conj()).numpy()
    rows = np.array([np.interp(range(11), range(0, 11, 3), raw[symbol, ::3]) for symbol in (1, 4, 12)])
    expected = np.array([np.interp(range(14), (1, 4, 12), column) for column in rows.T]).T
    assert relative_error(h[0, 0, 0], expected) < 1e-12

    flat = gaussian(4000, 1, 1, 1, seed=1)
    y = flat * pilots.values((1, 14, 11)) + gaussian(4000, 1, 14, 11) * math.sqrt(0.5)
    h, error = interpolated(Observation(y, torch.full((1, 1, 1, 1), 0.5), torch.ones(())), pilots)
    for place in ((0, 0), (8, 4), (13, 10)):
        assert_mean((h[:, 0] - flat)[:, 0, place[0], place[1]].abs().square(), float(error[0, 0][place]))


def test_lmmse_equals_the_filter_from_a_matrix_inverse():
    h = received(64, "grid.num_subcarriers=6")["h"].cdouble()
    receiver = models.LMMSEReceiver().fit(h.split(24)).double()
    parts = [torch.cov(h[:, :, 0].movedim(axis, 0).flatten(1), correction=0) for axis in (1, 2, 3)]
    means = [h[:, :, 0].movedim(axis, 0).flatten(1).mean(1, keepdim=True) for axis in (1, 2, 3)]
    ports, symbols, tones = (part + mean @ mean.mH for part, mean in zip(parts, means, strict=True))
    covariance = torch.kron(torch.kron(ports, symbols), tones)
    pilots = receiver.pilots.values((1, 14, 6)).repeat(4, 1, 1).flatten()
    known, y = pilots != 0, gaussian(1, 4, 14, 6)
    gain = covariance[:, known] @ torch.linalg.inv(covariance[known][:, known] + 0.1 * torch.eye(int(known.sum())))
    estimate, error = receiver._estimate(Observation(y, torch.full((1, 1, 1, 1), 0.1), torch.ones(())), {})
    assert relative_error(estimate.flatten(), gain @ (y.flatten() * pilots.conj())[known]) < 1e-5
    expected = (covariance - gain @ covariance[known]).diagonal().real.view(4, 14, 6).mean(0)
    assert relative_error(error[0, 0], expected) < 1e-4


@pytest.mark.parametrize("bits_per_symbol", [2, 4, 6, 8])
def test_every_order_decodes_and_the_untrained_network_is_ls(bits_per_symbol):
    batch = received(2, "sampler.layout.speed=0", bits_per_symbol=bits_per_symbol, snr_db=70)
    assert not bit_errors(models.PerfectCSIReceiver(bits_per_symbol)(batch), batch["bits"]).any()
    llr = models.LSReceiver(bits_per_symbol)(batch)
    assert bit_errors(llr, batch["bits"]).float().mean() < 0.02
    assert relative_error(models.NeuralReceiver(bits_per_symbol)(batch), llr) < 1e-6


def test_baseline_llrs_are_calibrated():
    batch = received(96, snr_db=5)
    lmmse = models.LMMSEReceiver().fit([received(256, seed=1)["h"]])
    for receiver in (models.LSReceiver(), lmmse, models.PerfectCSIReceiver()):
        llr = receiver(batch)
        low, own, high = (bitwise_mutual_information(llr * scale, batch["bits"]).mean() for scale in (0.7, 1, 1.4))
        assert own > max(low, high)


def test_the_network_reads_no_labels_and_ignores_the_scale():
    model, batch = disturbed(), received(2)
    faint = {"y": batch["y"] * 1e-7, "noise_power": batch["noise_power"] * 1e-14}
    assert relative_error(model(faint), model(batch)) < 1e-4
    assert model({"y": torch.zeros_like(batch["y"]), "noise_power": torch.zeros(2)}).isfinite().all()
    other = received(1, "bs_array.cols=1", "grid.num_subcarriers=13")
    assert model(other).shape == other["bits"].shape


def test_training_pulls_back_a_stage_whose_drift_the_next_one_hides():
    model, batch = models.NeuralReceiver(), received(2)
    model.log = lambda *arguments, **options: None
    first, second = (stage.last.bias for stage in model.stages)
    with torch.no_grad():
        first.fill_(3), second.fill_(-3)
    model.training_step(batch, 0).backward()
    assert (first.grad - second.grad > 0.01).all()


def test_the_network_in_other_precisions_compiled_and_on_another_device():
    model, batch = disturbed(), received(2, "grid.num_subcarriers=12")
    expected = model(batch)
    with torch.autocast("cpu"):
        assert relative_error(model(batch), expected) < 0.02
    assert relative_error(disturbed().bfloat16()(batch), expected) < 0.02
    assert relative_error(disturbed().double()(batch), expected) < 1e-4
    compiled = torch.compile(model, fullgraph=torch.__version__ >= (2, 10), backend="eager")
    assert relative_error(compiled(batch), expected) < 1e-6
    model.to("meta")
    moved = {name: value.to("meta") for name, value in batch.items()}
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert model(moved).shape == expected.shape


def test_a_comparison_finds_the_snr_at_the_target():
    result = models.ReceiverComparison((0, 10), {"neural": [1e-1, 1e-5], "LS": [1e-1, 1e-3], "x": [0.3, 0.2]}, 1e-2, 1)
    assert (result.required_snr_db("neural"), result.gain_db()) == pytest.approx((2.5, 2.5))
    assert math.isnan(result.gain_db("x")) and "nan" not in str(result)


def test_a_comparison_is_paired_and_leaves_the_global_generator():
    model, layer = models.NeuralReceiver(), tc.config.load(RECEIVER_LAYER)
    state = torch.get_rng_state()
    result = models.compare_receivers(model, layer, [8, 4], num_samples=20)
    assert torch.equal(torch.get_rng_state(), state)
    assert result.snr_db == (4, 8) and result.ber["neural"] == result.ber["LS"]
    assert result.ber["LS"][0] > result.ber["LMMSE"][0] > result.ber["perfect CSI"][0]


@pytest.mark.parametrize(
    ("receiver", "change", "message"),
    [
        (models.LSReceiver(6), {}, "same bits_per_symbol"),
        (models.LMMSEReceiver(), {}, r"Call fit\(\)"),
        (models.LSReceiver(), {"noise_power": torch.ones(3)}, "noise_power has shape"),
    ],
)
def test_batches_that_do_not_fit(receiver, change, message):
    with pytest.raises(ValueError, match=message):
        receiver(received(1) | change)

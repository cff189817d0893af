import itertools
import math

import lightning
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchchan as tc
from tests.helpers import relative_error, seeded
from torchchan import models
from torchchan.metrics import sgcs
from torchchan.models.beams import Beams
from torchchan.models.codebooks import _lloyd_max

from .common import gaussian, precoders


@pytest.fixture(scope="module")
def csi():
    return precoders(768)


def test_centring_loses_nothing_and_removes_the_symmetries(csi):
    beams, csi = Beams((2, 8), 13).double(), csi[:32, 0].cdouble()
    features, side = beams.centre(csi)
    assert side.max() < 2**beams.side_bits == 512
    assert sgcs(beams.restore(features, side), csi).min() > 1 - 1e-9
    turned = (csi.unflatten(-1, (16, 2)).flip(-1) * beams.vectors[77, :, None]).flatten(-2) * gaussian(32, 13, 1)
    assert relative_error(beams.centre(turned)[0], features) < 1e-9


@pytest.mark.parametrize(("payload_bits", "latent_bits"), [(10, 2), (60, 2), (112, 3)])
def test_the_decoder_needs_only_the_payload(csi, payload_bits, latent_bits):
    model = models.CSIAutoencoder(payload_bits, latent_bits=latent_bits, width=16)
    with torch.no_grad():
        model.encoder.last.weight.mul_(100)  # Reach the outer levels.
    bits = model.encode(csi[:64])
    assert bits.shape == (64, 1, payload_bits) and bits.unique().tolist() == [0, 1]
    torch.testing.assert_close(model.decode(bits), model(csi[:64]))
    assert model.decode(torch.ones(payload_bits)).shape == (13, 32)


def test_the_autoencoder_learns_to_beat_the_codebook(csi):
    torch.manual_seed(0)
    model, (fitting, held_out) = models.CSIAutoencoder(depth=1), csi.split([128, 640])
    batches = torch.utils.data.DataLoader([{"csi": precoders(64, seed)} for seed in range(1, 49)], batch_size=None)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "limit_val_batches": 0}
    lightning.Trainer(accelerator="cpu", max_epochs=5, **quiet).fit(model, batches)
    codebook = models.DFTCodebook().fit(fitting)
    assert sgcs(model.decode(model.encode(held_out)), held_out).mean() > sgcs(codebook(held_out), held_out).mean()


def test_the_autoencoder_is_fit_for_cuda_and_autocast(csi):
    model = models.CSIAutoencoder(width=16)
    with torch.autocast("cpu"):
        assert model(csi[:2]).dtype == torch.complex64
    compiled = torch.compile(model, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(csi[:2]), model(csi[:2]))
    model, moved = model.to("meta"), csi[:2].to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert model.decode(model.encode(moved)).shape == model(moved).shape == moved.shape


def test_34_bits_equal_a_literal_search_of_one_beam_and_qpsk_cophasing(csi):
    words = torch.tensor(
        [
            [
                [
                    complex(math.cos(angle), math.sin(angle)) / math.sqrt(32)
                    for row, col, pol in itertools.product(range(2), range(8), range(2))
                    for angle in [2 * math.pi * (row * m / 8 + col * n / 32 + pol * phase / 4)]
                ]
                for phase in range(4)
            ]
            for m, n in itertools.product(range(8), range(32))
        ]
    )
    gains = torch.einsum("bsp,wcp->bswc", csi[:16, 0], words.conj()).abs().square()
    codebook = models.DFTCodebook(34)
    assert codebook.bits_used == 34
    torch.testing.assert_close(sgcs(codebook(csi[:16]), csi[:16]).mean((1, 2)), gains.amax(3).mean(1).amax(1))


@pytest.mark.parametrize("kind", [models.DFTCodebook, models.PCACompressor])
def test_baselines_keep_to_the_payload_and_improve_with_it(csi, kind):
    fitted = [kind(bits).fit(csi[:256]) for bits in (20, 60)]
    assert fitted[0].bits_used <= 20 and 47 < fitted[1].bits_used <= 60
    few, many = (sgcs(baseline(csi[256:512]), csi[256:512]).mean() for baseline in fitted)
    assert few < many


@pytest.mark.parametrize("kind", [models.DFTCodebook, models.PCACompressor])
def test_baselines_have_no_more_outputs_than_their_bits_can_name(kind):
    data = gaussian(3000, 2, 4, dtype=torch.complex64)
    baseline = kind(7, (1, 2), 2).fit(data)
    outputs = torch.view_as_real(baseline(data)).flatten(1).round(decimals=3).unique(dim=0)
    assert 2 ** (baseline.bits_used - 2) < len(outputs) <= 2**baseline.bits_used <= 2**7


def panel_layer(rows, cols, polarization="cross"):
    sampler, grid = tc.ChannelSampler(tc.UMa(4e9)), tc.OFDMGrid(13, 720e3, 1)
    return tc.ChannelLayer(sampler, grid, tc.PanelArray(rows, cols, polarization, "sector"))


def test_a_users_model_is_compared_at_the_bits_that_it_sends():
    codebook = tc.nr.ETypeII((2, 2), 13, combination=2)
    result = models.compare_compressors(codebook, panel_layer(2, 2), num_samples=32)
    same = "eType II, combination 2"
    assert list(result.bits) == ["model", "DFT codebook", "PCA", "PCA, beam-centred", "Type I", same]
    assert result.bits["model"] == result.bits[same] == codebook.payload_bits
    assert torch.equal(result.scores["model"], result.scores[same]) and result.sgcs["Type I"] < result.sgcs[same]


def test_a_function_of_unknown_payload_meets_every_codebook_and_empty_links_are_left_out():
    def first_link_empty(batch, generator):
        batch["h"][0] = 0
        return tc.EigenvectorCSI(13)(batch, generator)

    result = models.compare_compressors(lambda csi: csi, panel_layer(1, 4), first_link_empty, num_samples=8)
    assert len(result.scores) == 8 and "model" not in result.bits
    assert result.sgcs["model"] == pytest.approx(1) and "7 held-out channels, leaving out 1" in str(result)


def test_ports_are_checked_against_the_layer():
    for model in (models.CSIAutoencoder(width=4), models.DFTCodebook()):
        with pytest.raises(ValueError, match=r"Build it with ports=\(4, 4\)"):
            models.compare_compressors(model, panel_layer(4, 4))
    with pytest.warns(UserWarning, match="two polarisations"):
        models.compare_compressors(lambda csi: csi, panel_layer(1, 4, "v"), num_samples=2, ports=(1, 2))


def test_links_without_a_path_change_neither_a_fit_nor_a_loss(csi):
    some = csi[:64, :, :2]
    padded = torch.cat((torch.zeros_like(some), some))
    first, second = (models.PCACompressor(20, num_subbands=2).fit(data)(some) for data in (some, padded))
    torch.testing.assert_close(first, second)
    model = models.CSIAutoencoder(num_subbands=2, width=8)
    model.log = lambda *args, **kwargs: None
    loss = model.training_step({"csi": padded}, 0)
    torch.testing.assert_close(loss, model.training_step({"csi": some}, 0))
    loss.backward()
    assert all(parameter.grad.isfinite().all() for parameter in model.parameters())


def test_the_one_bit_quantiser_of_a_gaussian():
    levels, error = _lloyd_max(torch.randn(1, 40_000, generator=seeded(), dtype=torch.float64), 2)
    assert levels[0].tolist() == pytest.approx([-math.sqrt(2 / math.pi), math.sqrt(2 / math.pi)], abs=0.03)
    assert float(error) == pytest.approx(1 - 2 / math.pi, abs=0.015)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.CSIAutoencoder(8), "payload_bits=8"),
        (lambda: models.CSIAutoencoder()(gaussian(2, 13, 16)), "13, 32"),
        (lambda: models.CSIAutoencoder().decode(torch.ones(2, 61)), "60"),
        (lambda: models.PCACompressor()(gaussian(2, 13, 32)), "fit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

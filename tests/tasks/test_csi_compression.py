import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchchan as tc
from tests.helpers import seeded
from torchchan.metrics import sgcs
from torchchan.tasks.csi_compression import CSIQuantiser
from torchchan.tasks.csi_compression.frame import BeamFrame, mirror_images

from .common import assert_pinned, bench

TASK = tc.tasks.load("csi-compression")


@pytest.fixture(scope="module")
def csi():
    return torch.cat([batch["csi"] for batch in TASK.test_set(512)])


def test_the_test_set_is_pinned():
    assert TASK.version == 1
    assert_pinned(TASK, "h", [-0.053037, 1.3419, 0.70711], tolerance=0.02)
    assert_pinned(TASK, "eigenvalues", [30.492, -47.147, 73.795], tolerance=0.02)


def test_nr_codebooks_are_no_worse_than_an_independent_search(csi):
    """Those figures are means over 500 other users, with a standard error of up to 0.008, as ours have."""
    codebooks = [tc.nr.TypeI()] + [tc.nr.ETypeII(combination=number) for number in range(1, 7)]
    for codebook, figure in zip(codebooks, [0.594, 0.742, 0.784, 0.817, 0.862, 0.874, 0.891], strict=True):
        assert sgcs(codebook(csi), csi).mean() > figure - 0.008 * 2**0.5


def test_mirror_images_are_like_the_originals(csi):
    """Power by beam and delay is the same. It would not be if an image had its delays or its elevation reversed."""

    def profile(precoders):
        grid = precoders.unflatten(2, (2, 8, 2))
        aligned = grid * grid[:, :, :1, :1, :1].conj()
        across_band = (aligned[:, 1:] * aligned[:, :-1].conj()).mean((1, 2, 3, 4))
        across_ports = [(grid.roll(1, dim) * grid.conj()).narrow(dim, 1, 1).mean((1, 2, 3, 4)) for dim in (2, 3, 4)]
        return torch.view_as_real(torch.stack((across_band, *across_ports)))

    for image in mirror_images(csi[:, 0], (2, 8), seeded()).chunk(4):
        for differences in (profile(image) - profile(csi[:, 0])).mT.flatten(0, 1):
            assert differences.mean().abs() <= 4 * differences.std() / len(differences) ** 0.5 + 1e-7


def test_a_view_loses_nothing(csi):
    frame = BeamFrame((2, 8), 13)
    view, values = frame.best_views(csi[:8], 3)
    spectrum = frame.nearest_spectrum(values[:, 2], torch.zeros(8, 416, dtype=torch.complex64))
    assert sgcs(frame.precoders(view[:, 2], spectrum), csi[:8, 0]).min() > 1 - 1e-5


@pytest.mark.parametrize("payload_bits", [24, 62, 111])
def test_the_decoder_needs_only_the_payload_and_a_wider_search_is_better(csi, payload_bits):
    torch.manual_seed(0)
    sender, receiver = CSIQuantiser(payload_bits, width=8, survivors=8), CSIQuantiser(payload_bits, width=8)
    receiver.load_state_dict(sender.state_dict())
    bits = sender.encode(csi[:16])
    assert bits.shape == (16, 1, payload_bits) and bits.unique().tolist() == [0, 1]
    rebuilt = receiver.decode(bits)
    torch.testing.assert_close(rebuilt, sender({"csi": csi[:16]}))
    sender.survivors = 1
    assert sgcs(rebuilt, csi[:16]).mean() > sgcs(sender({"csi": csi[:16]}), csi[:16]).mean()


def test_the_model_is_fit_for_cuda_and_autocast(csi):
    model = CSIQuantiser(35, width=8, survivors=2)
    model.log = lambda *args, **kwargs: None
    with torch.autocast("cpu"):
        assert model.training_step({"csi": csi[:2]}, 0).isfinite()
    model, batch = model.to("meta"), {"csi": csi[:2].to("meta")}
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert model(batch).shape == (2, 1, 13, 32) and model.training_step(batch, 0).shape == ()


def test_a_model_that_spends_more_than_the_payload_is_refused():
    with pytest.raises(ValueError, match="payload_bits=111"):
        TASK.evaluate(CSIQuantiser(111, width=1))


def test_the_command_trains_a_model_that_has_learned(tmp_path):
    rows = bench(tmp_path, "csi-compression", "--quick", "--steps", 12, "--samples", 64)
    torch.manual_seed(0)
    untrained = TASK.evaluate(CSIQuantiser(), 64, baselines=False).value("model", "sgcs")
    assert rows["model", "sgcs"] > untrained > rows["Type I, 34 bits", "sgcs"]
    assert rows["Type I, 34 bits", "sgcs"] < rows["PCA, 62 bits", "sgcs"] < rows["eType II, 279 bits", "sgcs"]
    assert rows["model", "encoder_flops"] > rows["model", "decoder_flops"] > 0
    loaded = TASK.evaluate(tc.models.load_model(tmp_path / "model.ckpt"), 64, baselines=False)
    assert loaded.value("model", "sgcs") == pytest.approx(rows["model", "sgcs"], abs=1e-4)

import itertools

import pytest
import torch

from tests.helpers import relative_error, seeded
from torchchan.link import QAM, MIMODetector

from .common import gaussian


def transmission(size, ports, streams, bits_per_symbol, noise):
    bits = torch.randint(2, (size, streams, bits_per_symbol), generator=seeded(1))
    h = gaussian(size, ports, streams, seed=2)
    y = (h @ QAM(bits_per_symbol).double()(bits))[..., 0] + gaussian(size, ports, seed=3) * noise**0.5
    return y, h, bits


def sionnas(name, y, h, noise, *arguments, **settings):
    mimo = pytest.importorskip("sionna.phy.mimo")
    detector = getattr(mimo, name)(*arguments, constellation_type="qam", precision="double", device="cpu", **settings)
    with torch.compiler.set_stance("force_eager"):
        return detector(y, h, noise * torch.eye(h.shape[1], dtype=h.dtype).expand(len(h), -1, -1))


@pytest.mark.parametrize(("ports", "streams", "bits"), [(2, 1, 4), (4, 2, 4), (2, 2, 6), (4, 4, 2), (2, 3, 2)])
def test_the_detectors_equal_sionnas(ports, streams, bits):
    y, h, _ = transmission(40, ports, streams, bits, 0.2)
    settings = {"num_bits_per_symbol": bits}
    expected = {
        "lmmse": sionnas("LinearDetector", y, h, 0.2, "lmmse", "bit", "app", **settings),
        "ml": sionnas("MaximumLikelihoodDetector", y, h, 0.2, "bit", "app", streams, **settings),
        "k-best": sionnas("MaximumLikelihoodDetector", y, h, 0.2, "bit", "maxlog", streams, **settings).clamp(-20, 20),
    }
    if streams == 1:
        expected["k-best"] = expected["ml"]
    for method, llr in expected.items():  # With every candidate kept, K-best is max-log maximum likelihood.
        detector = MIMODetector(bits, method, 2 ** (bits * streams))
        assert relative_error(detector.double()(y, h, 0.2), llr) < 1e-6
        assert relative_error(detector.float()(y.cfloat(), h.cfloat(), torch.full((40,), 0.2)), llr) < 1e-4


def test_a_short_list_makes_no_more_errors_than_sionnas():
    y, h, bits = transmission(2000, 4, 4, 4, 0.06)
    theirs = sionnas("KBestDetector", y, h, 0.06, "bit", 4, 16, num_bits_per_symbol=4)
    ours, linear = (MIMODetector(4, method, 16).double()(y, h, 0.06) for method in ("k-best", "lmmse"))
    ours, theirs, linear = (int(((llr > 0) != bits).sum()) for llr in (ours, theirs, linear))
    assert 0 < ours <= theirs < linear / 2


def test_maximum_likelihood_is_the_sum_over_all_bits():
    y, h, _ = transmission(5, 2, 3, 2, 0.5)
    labels = torch.tensor(list(itertools.product((0, 1), repeat=6)))
    x = QAM(2).double()(labels)
    likelihood = (-(y[..., None] - h @ x.T).abs().square().sum(1) / 0.5).exp()
    expected = (likelihood @ labels.double() / (likelihood @ (1 - labels).double())).log()
    assert relative_error(MIMODetector(2, "ml").double()(y, h, 0.5).flatten(1), expected) < 1e-9


@pytest.mark.parametrize("method", ["lmmse", "ml", "k-best"])
def test_a_silent_stream_and_too_few_ports_give_finite_llrs_and_gradients(method):
    y, h, _ = transmission(50, 1, 3, 2, 1e-6)
    h = (h * torch.tensor([1, 1, 0])).cfloat().requires_grad_()
    llr = MIMODetector(2, method)(y.cfloat(), h, 1e-6)
    llr.tanh().sum().backward()
    assert llr.isfinite().all() and h.grad.isfinite().all()


def test_what_a_detector_refuses():
    y, h, _ = transmission(2, 4, 4, 6, 0.1)
    with pytest.raises(ValueError, match='Use the detector "k-best"'):
        MIMODetector(6, "ml")(y, h, 0.1)
    with pytest.raises(ValueError, match="port, stream"):
        MIMODetector()(y, h[:, :3], 0.1)
    with pytest.raises(ValueError, match="noise_power has shape"):
        MIMODetector()(y, h, torch.ones(2, 4))

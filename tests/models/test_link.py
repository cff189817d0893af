import math

import pytest
import torch

from tests.helpers import assert_mean, seeded
from torchchan.link import QAM, PilotPattern

from .common import gaussian

ORDERS = (2, 4, 6, 8, 10)


def labels(count):
    return torch.arange(2**count)[:, None] >> torch.arange(count).flip(0) & 1


@pytest.mark.parametrize("count", ORDERS)
def test_points_are_a_gray_coded_square_of_unit_power(count):
    qam, bits = QAM(count).double(), labels(count)
    assert torch.equal(qam(bits)[:, 0], qam.points)
    assert float(qam.points.abs().square().mean()) == pytest.approx(1)
    distance = (qam.points[:, None] - qam.points).abs() + 9 * torch.eye(2**count)
    first, second = (distance < distance.min() * 1.001).nonzero().T
    side = 2 ** (count // 2)
    assert len(first) == 4 * side * (side - 1)
    assert ((bits[first] != bits[second]).sum(1) == 1).all()


@pytest.mark.parametrize("count", ORDERS)
def test_points_equal_sionnas(count):
    mapping = pytest.importorskip("sionna.phy.mapping")
    torch.testing.assert_close(QAM(count).points, torch.as_tensor(mapping.qam(count)).cfloat())


@pytest.mark.parametrize("count", ORDERS)
def test_llrs_equal_the_sum_over_all_points(count):
    qam, symbols = QAM(count).double(), gaussian(3, 5)
    noise = torch.tensor([[1e-4], [0.05], [30.0]], dtype=torch.float64)
    metric = -(symbols[..., None] - qam.points).abs().square() / noise[..., None]
    expected = [metric[..., bit == 1].logsumexp(-1) - metric[..., bit == 0].logsumexp(-1) for bit in labels(count).T]
    torch.testing.assert_close(qam.demap(symbols, noise), torch.stack(expected, -1).flatten(1))


def test_qpsk_in_noise_has_the_textbook_error_rate():
    qam, bits = QAM(2), torch.randint(2, (40_000,), generator=seeded())
    llr = qam.demap(qam(bits) + gaussian(20_000) * 0.5, 0.25)
    assert_mean((llr > 0) != bits, math.erfc(math.sqrt(2)) / 2)


def test_probabilities_give_the_mean_symbol():
    qam, ones = QAM(6).double(), torch.rand(6, dtype=torch.float64, generator=seeded())
    weights = torch.where(labels(6) == 1, ones, 1 - ones).prod(1)
    torch.testing.assert_close(qam(ones)[0], (weights * qam.points).sum())


@pytest.mark.parametrize("shape", [(1, 14, 12), (2, 14, 13), (3, 12, 7)])
def test_pilots_and_data_fill_the_grid(shape):
    pattern = PilotPattern([11, 2], spacing=3)
    data = gaussian(2, shape[0], pattern.num_data(shape), dtype=torch.complex64)
    grid, mask = pattern(data, shape), pattern.mask(shape)
    assert torch.equal(pattern.extract(grid, shape[0]), data)
    assert data.shape[-1] == (~mask.any(0)).sum()
    for stream in range(shape[0]):
        expected = [[symbol, tone] for symbol in (2, 11) for tone in range(stream, shape[2], 3)]
        assert mask[stream].nonzero().tolist() == expected
        torch.testing.assert_close(grid[0, stream].abs()[mask.any(0)], mask[stream][mask.any(0)].float())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QAM(16), r"4 \(16-QAM\)"),
        (lambda: QAM(4)(torch.ones(2, 6)), "multiple of 4"),
        (lambda: QAM(4).demap(gaussian(2), 0.0), "noise_power"),
        (lambda: PilotPattern([]), "list of symbol numbers"),
        (lambda: PilotPattern().mask((1, 7, 12)), "from 0 to 6"),
        (lambda: PilotPattern().mask((4, 14, 12)), "spacing of at least 4"),
        (lambda: PilotPattern()(gaussian(1, 5), (1, 14, 12)), "1, 156"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

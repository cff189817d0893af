"""The modulator against TS 38.211 clause 5.3.1."""

import math

import pytest
import torch

import torchchan as tc
from tests.helpers import relative_error, seeded


def test_a_slot_at_30_khz():
    modulator = tc.OFDMModulator(tc.OFDMGrid(3276, 30e3, 14))
    assert (modulator.fft_size, modulator.sample_rate) == (4096, 122.88e6)
    assert modulator.prefix_lengths == (352, *[288] * 13)
    assert modulator.num_samples / modulator.sample_rate == pytest.approx(0.5e-3)


@pytest.mark.parametrize("mu", range(7))
def test_numerologies(mu):
    grid = tc.OFDMGrid(1200, 15e3 * 2**mu, 14 * 2**mu)
    modulator = tc.OFDMModulator(grid)
    unit = 1 / (480e3 * 4096)
    expected = [(144 * 64 / 2**mu + 16 * 64 * (n in (0, 7 * 2**mu))) * unit for n in range(grid.num_symbols)]
    assert [n / modulator.sample_rate for n in modulator.prefix_lengths] == pytest.approx(expected, abs=1e-15)
    assert modulator.num_samples / modulator.sample_rate == pytest.approx(1e-3)
    later = tc.OFDMModulator(tc.OFDMGrid(1200, 15e3 * 2**mu, 7), first_symbol=7)
    assert later.prefix_lengths == modulator.prefix_lengths[7:14]


@pytest.mark.parametrize(
    ("grid", "size"),
    [(tc.OFDMGrid(13, 15e3, 8), None), (tc.OFDMGrid(12, 20e3, 5, 3.3e-6), 50), (tc.OFDMGrid(8, 30e3, 2, 0.0), 8)],
)
def test_samples_are_a_sum_of_subcarriers(grid, size):
    modulator = tc.OFDMModulator(grid, size)
    x = torch.randn(2, grid.num_symbols, grid.num_subcarriers, dtype=torch.complex64, generator=seeded())
    symbols = []
    for symbol, prefix in enumerate(modulator.prefix_lengths):
        time = torch.arange(-prefix, modulator.fft_size) / modulator.sample_rate
        symbols.append(x[:, symbol] @ torch.exp(2j * math.pi * grid.frequencies[:, None] * time))
    samples = modulator(x)
    assert relative_error(samples, torch.cat(symbols, -1) / math.sqrt(modulator.fft_size)) < 1e-5
    assert relative_error(tc.OFDMDemodulator(grid, size)(samples), x) < 1e-6
    assert abs(modulator.num_samples - grid.duration * modulator.sample_rate) < 1


def test_latency_is_undone():
    grid, x = tc.OFDMGrid(), torch.randn(14, 132, dtype=torch.complex64, generator=seeded())
    assert relative_error(tc.OFDMDemodulator(grid, latency=5)(tc.OFDMModulator(grid)(x).roll(5)), x) < 1e-6


def test_bad_input():
    with pytest.raises(ValueError, match="fft_size=64"):
        tc.OFDMModulator(tc.OFDMGrid(), 64)
    with pytest.raises(ValueError, match="number of samples"):
        tc.OFDMModulator(tc.OFDMGrid(3276, 30e3, 2**20))
    with pytest.raises(ValueError, match=r"\[14, 132\]"):
        tc.OFDMModulator(tc.OFDMGrid())(torch.ones(132, 14))
    with pytest.raises(ValueError, match=r"\[3840\]"):
        tc.OFDMDemodulator(tc.OFDMGrid())(torch.ones(3839))

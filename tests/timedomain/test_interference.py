"""The prefix is spent on the channel and not on the taps' filter, and what goes wrong all the same gets a warning."""

import warnings

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import relative_error, seeded

from .test_layer import noise, one_path

pytestmark = pytest.mark.filterwarnings("error::torchchan.ValidityWarning")


def error_db(layer, y, x, drop):
    return 20 * np.log10(relative_error(y, layer.response(drop)[:, 0, 0] * x))


@pytest.mark.parametrize(("subcarriers", "delay"), [(108, 0.0), (108, 1.1e-6), (132, 2e-6), (216, 1.2e-6)])
def test_a_path_within_the_prefix_comes_through_cleanly(subcarriers, delay):
    layer = one_path(delay, grid=tc.OFDMGrid(subcarriers))
    drop, x = layer.sampler(8), noise(8, 1, 14, subcarriers)
    assert error_db(layer, layer(x, drop=drop), x, drop) < -30
    padded = torch.nn.functional.pad(layer.modulator(x), (0, layer.latency))
    assert error_db(layer, layer.demodulator(layer(padded, drop=drop)), x, drop) < -30


def test_samples_that_end_with_the_last_symbol_spoil_that_symbol_only_and_say_so():
    layer = one_path(grid=tc.OFDMGrid(108))
    drop, x = layer.sampler(8), noise(8, 1, 14, 108)
    with pytest.warns(tc.ValidityWarning, match=r"append \d+ zeros"):
        y = layer.demodulator(layer(layer.modulator(x), drop=drop))
    assert relative_error(y[..., :13, :], x[..., :13, :]) < 1e-2 < relative_error(y[..., 13, :], x[..., 13, :])


@pytest.mark.parametrize("delay", [0.4, 7.5, 9.3, 11.0, 30.6])
def test_the_predicted_interference_bounds_the_measured(delay):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layer = one_path(delay / 3.84e6, grid=tc.OFDMGrid(108), power="fading")
        drop, x = layer.sampler(64), noise(64, 1, 14, 108)
        inner = (layer(x, drop=drop) - layer.response(drop)[:, 0, 0] * x)[..., 1:-1, :]
    predicted = layer._interference(np.array(delay), layer.demodulator.window_delay)
    # The bound also counts what falls beside the subcarriers, as much of a filter's tail does.
    assert (0.8 if delay > 30 else 0.4) < float(inner.abs().square().mean()) / predicted < 1.1


def test_a_late_path_that_is_drawn_only_now_and_then_gets_one_warning():
    delays = torch.tensor([[0, 1e-7]] * 8 + [[0, 5e-6]])
    sampler = tc.PathSampler(torch.ones(9, 2), delays, 3.5e9)
    for options, message in (({"max_delay": 1e-6}, "max_delay.*-3 dB"), ({}, "interference of up to -10 dB")):
        layer, x = tc.TimeChannelLayer(sampler, **options), noise(1, 1, 14, 132)
        layer(x, drop=sampler.drop([0]))
        with pytest.warns(tc.ValidityWarning, match=message):
            layer(x, drop=sampler.drop([8]))
        layer(x, drop=sampler.drop([8]))


def test_the_window_makes_room_for_a_rare_path_that_the_prefix_can_hold():
    sampler = tc.PathSampler(torch.ones(9, 1), torch.tensor([[0.0]] * 8 + [[2e-6]]), 3.5e9)
    layer, drop, x = tc.TimeChannelLayer(sampler), sampler.drop([8]), noise(1, 1, 14, 132)
    assert error_db(layer, layer(x, drop=drop), x, drop) < -30


def test_a_short_filter_and_a_low_max_doppler_get_warnings():
    with pytest.warns(tc.ValidityWarning, match="latency=1"):
        one_path(latency=1)
    with pytest.warns(tc.ValidityWarning, match="max_doppler"):
        one_path(doppler=1500.0, max_doppler=0.0)(noise(1, 1, 600))


def test_a_late_window_undoes_a_delay_longer_than_the_prefix():
    grid, x = tc.OFDMGrid(), torch.randn(14, 132, dtype=torch.complex64, generator=seeded())
    late = torch.nn.functional.pad(tc.OFDMModulator(grid)(x), (40, 0))
    assert relative_error(tc.OFDMDemodulator(grid, latency=40, window_delay=30)(late), x) < 1e-6
    with pytest.raises(ValueError, match="window_delay=6"):
        tc.OFDMDemodulator(grid, latency=5, window_delay=6)


def test_the_response_is_the_channel_at_the_middle_of_a_late_window():
    layer = one_path(doppler=1500.0, grid=tc.OFDMGrid(108, 30e3, 4, 9 / 3.84e6))
    drop, x = layer.sampler(1), torch.zeros(1, 1, 4, 108).index_fill(-1, torch.tensor(54), 1)  # Constant samples
    turn = (layer(x, drop=drop) / layer.response(drop)[:, 0, :, 0, 0])[..., 1:3, 54].angle()
    assert layer.demodulator.window_delay > 4 and turn.abs().max() < 1e-4


def test_the_warning_of_lost_power_begins_at_30_db():
    def send(lost_db):
        paths = tc.PathSampler([[1.0, 10 ** (lost_db / 20)]], [[0.0, 2e-6]], 3.5e9)
        tc.TimeChannelLayer(paths, max_delay=1e-6)(noise(1, 1, 14, 132))

    send(-30.1)
    with pytest.warns(tc.ValidityWarning, match="-30 dB of a link's power"):
        send(-29.9)

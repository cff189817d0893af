"""The plots show the numbers that they claim to."""

import math

import matplotlib
import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import one_link, seeded
from torchchan import plot

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _rendered():
    yield
    for number in plot.plt.get_fignums():
        plot.plt.figure(number).canvas.draw()
    plot.plt.close("all")


def points(ax, label):
    return next(item for item in ax.collections if item.get_label() == label).get_offsets().data


def test_the_layout_has_every_station_and_each_users_link():
    layout = tc.HexagonalGrid(30, num_sites=7, wrap=None)
    links = tc.ChannelSampler(tc.UMa(3.5e9), layout, attachment=tc.Attachment()).links(2, generator=seeded())
    ax, topology = plot.layout(links, 1), links.topology
    assert np.allclose(points(ax, "BS"), topology.bs_position[1, :, :2])
    assert np.allclose(points(ax, "indoor user"), topology.ut_position[1, topology.indoor[1], :2])
    assert len(points(ax, "outdoor user")) == int((~topology.indoor[1]).sum())
    ends = [line.get_xydata()[1] for line in ax.lines]
    assert np.allclose(ends, topology.bs_position[1, links.bs_index[1, 0], :2], atol=1e-2)
    assert not plot.layout(one_link()).lines


def test_the_pattern_is_that_of_table_7_3_1_and_a_tilted_column_peaks_below_the_horizon():
    azimuth, gain = plot.antenna_pattern(tc.PanelArray(element="sector")).lines[0].get_data()
    assert np.allclose(gain, 8 - np.minimum(12 * (azimuth / 65) ** 2, 30), atol=1e-2)
    column = tc.PanelArray(8, 1, ports=(1, 1), downtilt_deg=torch.nn.Parameter(torch.tensor(12.0)))
    elevation, gain = plot.antenna_pattern(column).lines[1].get_data()
    assert (elevation[gain.argmax()], gain.max()) == pytest.approx((-12, 10 * math.log10(8)), abs=0.01)


def test_matched_weights_point_the_beam():
    array = tc.PanelArray(1, 16)
    weights = array(torch.tensor(math.pi / 2), torch.tensor(math.radians(30)))[:, 0].conj()
    azimuth, gain = plot.antenna_pattern(array, weights=weights).lines[0].get_data()
    assert gain[azimuth == 30] == pytest.approx(10 * math.log10(16), abs=0.01)


def test_the_delay_profile_has_the_links_spread():
    drop = tc.TDL("C", 3.5e9, 300e-9)(1, generator=seeded())
    ax = plot.power_delay_profile(drop, range_db=100)
    delay, level = ax.containers[0].markerline.get_data()
    power = 10 ** (level / 10)
    assert (power.sum(), math.sqrt(power @ delay**2 - (power @ delay) ** 2)) == pytest.approx((1, 300), rel=1e-3)
    assert "300 ns" in ax.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(("side", "expected"), [("bs", (0, 103.22)), ("ut", (180, 76.78))])
def test_the_strongest_ray_of_a_los_link_points_along_it(side, expected):
    drop = tc.ChannelSampler(tc.UMa(3.5e9))(one_link(los=True), generator=seeded())
    dots = plot.angular_spectrum(drop, side=side).collections[0]
    assert np.abs(dots.get_offsets().data[dots.get_array().argmax()]) == pytest.approx(expected, abs=0.01)
    assert len(dots.get_array()) > 20


def test_the_response_is_drawn_in_db_on_the_given_axes():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)))
    h = layer.response(layer.sampler(2, generator=seeded())).requires_grad_()
    level = 20 * h[0, 0, 0, 0, 0].detach().abs().log10()
    ax = plot.plt.subplots()[1]
    assert plot.time_frequency_response(h, layer.grid, ax=ax) is ax
    assert np.allclose(ax.collections[0].get_array().reshape(14, 132), level, atol=1e-3)
    assert ax.get_xlim() == pytest.approx((-66.5 * 0.03, 65.5 * 0.03))
    assert np.allclose(plot.time_frequency_response(h[..., :1, :]).lines[0].get_ydata(), level[0], atol=1e-3)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda drop: plot.layout(drop, 1), "sample"),
        (lambda drop: plot.layout(tc.SingleSector()), "source"),
        (lambda drop: plot.power_delay_profile(drop, ut=1), "ut"),
        (lambda drop: plot.angular_spectrum(drop, side="left"), "side"),
        (lambda drop: plot.antenna_pattern(tc.PanelArray(), 1), "port"),
        (lambda drop: plot.antenna_pattern(tc.PanelArray(), weights=[1, 1j]), "weights"),
        (lambda drop: plot.time_frequency_response(torch.ones(3, 3), tc.OFDMGrid()), "grid"),
        (lambda drop: plot.time_frequency_response(drop), "h must be"),
    ],
)
def test_bad_arguments_are_named_before_a_figure_opens(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw(tc.ChannelSampler(tc.UMa(3.5e9))(1))
    assert not plot.plt.get_fignums()

"""The tabulated element, a pattern per element and a tilt per BS."""

import math

import pytest
import torch
from torch import nn

import torchchan as tc
from tests.helpers import relative_error, scattered, seeded
from torchchan.antennas import TabulatedElement

GRID = tc.OFDMGrid(4, 300e3, 1)


def response(array, drop, **options):
    return tc.ChannelLayer(tc.CDL("A", 3.5e9), GRID, array, power="fading", **options).double().response(drop)


@pytest.fixture(scope="module")
def drop():
    return tc.ChannelSampler(tc.UMa(3.5e9)).double()(scattered(2, bs=3), generator=seeded())


def test_a_table_of_the_sector_element_gives_its_channel(drop):
    zenith, azimuth = torch.linspace(0, math.pi, 181), torch.linspace(-math.pi, math.pi, 361)
    table = tc.PanelArray(element="sector").element(zenith[:, None], azimuth)
    arrays = [tc.PanelArray(2, 2, "cross", element) for element in (TabulatedElement(table.numpy()), "sector")]
    assert relative_error(*(response(array, drop) for array in arrays)) < 1e-3


def test_gradients_reach_the_table_and_the_angles():
    generator = seeded()
    tables = torch.randn(2, 3, 4, dtype=torch.complex128, generator=generator)
    angles = torch.rand(2, 5, dtype=torch.float64, generator=generator) * 3

    def field(tables, zenith, azimuth):
        closed = torch.cat((tables, tables[..., :1]), -1)
        return TabulatedElement(*closed, phase_center=[0.1, 0.2, 0.3]).double()(zenith, azimuth)

    assert torch.autograd.gradcheck(field, [part.clone().requires_grad_() for part in (tables, *angles)])
    assert len(list(tc.PanelArray(element=TabulatedElement(nn.Parameter(torch.ones(3, 5)))).parameters())) == 1


def test_a_ray_straight_down_is_the_same_in_either_precision():
    down = torch.tensor([math.pi, 0.4], dtype=torch.float64)
    single, double = (tc.PanelArray(element="sector").to(dtype)(*down) for dtype in (torch.float32, torch.float64))
    assert relative_error(single, double) < 1e-5


def test_the_sign_of_port_weights():
    weights = torch.exp(-1j * math.pi * torch.arange(4) * math.sin(0.5)) / 2
    beam = tc.AntennaArray([[0, n / 2, 0] for n in range(4)], weights=weights[None])
    assert complex(beam(torch.tensor(math.pi / 2), torch.tensor(0.5))[0, 0]) == pytest.approx(2, abs=1e-5)


def test_a_table_must_close():
    with pytest.raises(ValueError, match="Include both ends"):
        TabulatedElement(torch.arange(8.0).view(2, 4))


def test_each_element_has_its_own_pattern(drop):
    positions, names = torch.rand(3, 3, generator=seeded()), ["sector", "isotropic", "handheld"]
    weights = torch.randn(2, 3, dtype=torch.complex128, generator=seeded())
    alone = [response(tc.AntennaArray(positions[[i]], "cross", name), drop) for i, name in enumerate(names)]
    expected = torch.einsum("pe,enbq...->nbpq...", weights, torch.stack(alone)).flatten(2, 3)
    array = tc.AntennaArray(positions, "cross", names, weights=weights)
    assert relative_error(response(array, drop), expected) < 1e-9
    panels = [tc.PanelArray(4, 1, "vh", each, ports=(2, 1), downtilt_deg=8) for each in (["sector"] * 4, "sector")]
    assert relative_error(*(response(panel, drop) for panel in panels)) < 1e-9
    with pytest.raises(ValueError, match=r"3 patterns.* 4 positions"):
        tc.PanelArray(2, 2, element=names)
    with pytest.raises(ValueError, match="BeamSquint works element by element"):
        response(array, drop, options=[tc.BeamSquint()])


def test_an_element_can_be_assigned(drop):
    array = tc.PanelArray(1, 2)
    array.element = "sector"
    assert torch.equal(response(array, drop), response(tc.PanelArray(1, 2, element="sector"), drop))


@pytest.mark.parametrize("options", [[], [tc.BeamSquint()]])
def test_each_bs_has_its_own_tilt(drop, options):
    def panel(tilt, pan):
        return tc.PanelArray(4, 4, "cross", "sector", ports=(2, 2), downtilt_deg=tilt, pan_deg=pan)

    tilts, pans = [2.0, 8.0, 14.0], [0.0, -10.0, 20.0]
    alone = [
        response(panel(*pair), drop, options=options)[:, i] for i, pair in enumerate(zip(tilts, pans, strict=True))
    ]
    together = response(panel(tilts, pans), drop, options=options)
    assert relative_error(together, torch.stack(alone, 1)) < 1e-9
    chosen = drop.select(torch.tensor([2, 0]).view(1, 2, 1).expand(2, 2, 3))
    assert relative_error(response(panel(tilts, pans), chosen, options=options), together[:, [2, 0]]) < 1e-9
    assert torch.allclose(panel(tilts, pans).weights[1], panel(8.0, -10.0).weights)


@pytest.mark.parametrize("by", ["path_gain", "rsrp"])
def test_users_attach_by_each_bs_s_own_array(drop, by):
    macro, small = tc.PanelArray(4, 2, element="sector", ports=(1, 2), downtilt_deg=9).double(), tc.PanelArray(1, 2)
    arrays, user = [macro, small.double(), macro], tc.PanelArray().double()

    def strength(links, array):
        return tc.stats.rsrp_db(links, array, user) if by == "rsrp" else tc.stats.coupling_gain_db(links, array)

    alone = torch.stack([strength(drop, array)[:, bs] for bs, array in enumerate(arrays)], 1)
    assert torch.allclose(strength(drop, arrays), alone)
    order = tc.Attachment(arrays, user, by=by, interferers=None)(drop)
    assert torch.equal(order, alone.argsort(1, descending=True))
    assert torch.allclose(strength(drop.select(order), arrays), alone.gather(1, order))
    assert torch.allclose(tc.stats.coupling_loss_db(drop, arrays, user if by == "rsrp" else None), -alone.amax(1))
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), attachment=tc.Attachment(arrays, user, by=by)).double()
    assert sampler(tc.HexagonalGrid(num_sites=1).double()(2, sampler.scenario)).shape == (2, 1, 1)


def test_a_tilt_per_bs_is_learned_and_checked(drop):
    tilts = nn.Parameter(torch.tensor([2.0, 8.0, 14.0]))
    response(tc.PanelArray(4, ports=(1, 1), downtilt_deg=tilts), drop)[:, 1].abs().sum().backward()
    assert (tilts.grad != 0).tolist() == [False, True, False]
    with pytest.raises(ValueError, match="one for each of 3 BSs"):
        response(tc.PanelArray(4, ports=(1, 1), downtilt_deg=[1, 2]), drop)

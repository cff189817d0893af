"""Gradients reach the signal, the geometry and the arrays, and are finite where angles are undefined."""

import math

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.utils._pytree import tree_leaves

import torchchan as tc

from ..helpers import one_link, scattered, seeded

GRID = (30, 30e3, 2)


def response(topology, bs_array=None, scenario=None, power="unit", options=()):
    sampler = tc.ChannelSampler(scenario or tc.UMa(0.6e9), options=options)
    bs_array = bs_array or tc.PanelArray(1, 2, "cross", "sector")
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(*GRID), bs_array, tc.PanelArray(1, 2), power=power).double()
    h = layer.response(sampler(topology, generator=seeded()), 1e-3)
    return h * 1e4 if power == "absolute" else h


def check(function, *inputs):
    torch.manual_seed(0)
    assert gradcheck(function, [value.clone().requires_grad_() for value in inputs], eps=1e-7, fast_mode=True)


@pytest.mark.parametrize("field", ["bs_position", "ut_position", "bs_orientation", "ut_orientation", "ut_velocity"])
@pytest.mark.parametrize(("scenario", "power"), [(tc.UMa, "unit"), (tc.UMi, "absolute"), (tc.RMa, "absolute")])
def test_topology(field, scenario, power):
    topology = scattered(los=torch.tensor([[True], [False]]), indoor=torch.tensor([False, False, True]))
    check(
        lambda value: response(topology.replace(**{field: value}), None, scenario(0.6e9), power),
        getattr(topology, field),
    )


@pytest.mark.parametrize(
    "options",
    [
        [tc.SpatialConsistency(1, soft_los=True), tc.BlockageA(), tc.GroundReflection("wood")],
        [tc.Mobility(3, 5e-4), tc.AbsoluteDelay(), tc.BlockageB([[60, 0, 5]], (30, 9), [[0, 5, 0]])],
        [tc.Mobility(3, 5e-4, "B"), tc.NearField(True), tc.SpatialNonStationarity(), tc.MovingScatterers(1.0)],
        [tc.MultiFrequency([2e9]), tc.LargeBandwidth(3), tc.OxygenAbsorption()],
    ],
)
def test_positions_through_options(options):
    topology = scattered()
    check(lambda value: response(topology.replace(ut_position=value), options=options), topology.ut_position)


def test_element_positions_and_port_weights():
    positions = torch.randn(3, 3, dtype=torch.float64, generator=seeded())
    weights = torch.randn(2, 3, dtype=torch.complex128, generator=seeded())
    check(lambda p, w: response(scattered(), tc.AntennaArray(p, "cross", "sector", weights=w)), positions, weights)


def test_electrical_tilt():
    def tilted(tilt):
        return response(scattered(), tc.PanelArray(4, 1, ports=(1, 1), downtilt_deg=tilt), power="fading")

    check(tilted, torch.tensor(9.0, dtype=torch.float64))


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_signal(direction):
    layer = tc.ChannelLayer(
        tc.ChannelSampler(tc.UMa(2e9)), tc.OFDMGrid(*GRID), tc.PanelArray(4, 4, "vh"), None, direction
    )
    x = torch.randn(1, 2, layer.tx_ports, 2, 30, dtype=torch.complex128, generator=seeded())
    drop = layer.double().sampler(scattered(1, 2, 2), generator=seeded())
    check(lambda x: layer(x, drop=drop, snr_db=3.0, generator=seeded()).mul_(2), x)
    check(lambda x: layer(x, drop=drop).mul_(2), x)
    assert gradgradcheck(lambda x: layer(x, drop=drop) ** 2, x.requires_grad_(), fast_mode=True)


@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
@pytest.mark.parametrize("scenario", [tc.UMa, tc.UMi, tc.RMa, tc.InH, tc.SMa])
@pytest.mark.parametrize("turn", [(0, 0, 0), (0, math.pi / 2, 0), (0.3, 0.2, 0.1), (0, 0, math.pi / 4)])
@pytest.mark.parametrize("model", [1, 2])
def test_straight_below_the_bs(scenario, turn, model):
    """The LOS ray then leaves at a zenith of 180 degrees and arrives at 0."""
    position = torch.tensor([[[0, 0, 1.5]]]).repeat(2, 1, 1).requires_grad_()
    orientation = torch.tensor(turn, dtype=torch.float32, requires_grad=True)
    los = torch.tensor([True, False]).view(2, 1, 1)
    topology = tc.Topology(one_link().bs_position, position, orientation, orientation, los=los)
    array = tc.PanelArray(2, 2, "cross", "sector", polarization_model=model)
    layer = tc.ChannelLayer(tc.ChannelSampler(scenario(3.5e9)), tc.OFDMGrid(*GRID), array, array)
    drop = layer.sampler(topology, generator=seeded())
    h = layer.response(drop)
    gradients = torch.autograd.grad(h.real.sum(), (position, orientation))
    assert all(value.isfinite().all() for value in (h, *gradients, *tree_leaves(drop)))
    assert drop.rays.zod[0, 0, 0, 0, 0].item() == pytest.approx(math.pi)

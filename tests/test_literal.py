"""The fast path equals a literal transcription of (7.5-22) to (7.5-30) on the same drop."""

import itertools

import numpy as np
import pytest
import torch

import torchchan as tc

from .helpers import relative_error, scattered, seeded
from .reference import literal

POSITIONS = np.random.default_rng(0).normal(size=(5, 3))
WEIGHTS = np.random.default_rng(1).normal(size=(2, 5, 2)) @ [1, 1j]
ARRAYS = {
    "single": lambda: (tc.PanelArray(), literal.Antenna.panel(1, 1)),
    "pair": lambda: (tc.PanelArray(1, 2, "vh"), literal.Antenna.panel(1, 2, "vh")),
    "cross": lambda: (tc.PanelArray(3, 5, "cross", "sector"), literal.Antenna.panel(3, 5, "cross", sector=True)),
    "model 1": lambda: (
        tc.PanelArray(2, 1, "cross", "sector", polarization_model=1),
        literal.Antenna.panel(2, 1, "cross", sector=True, model=1),
    ),
    "panels": lambda: (
        tc.PanelArray(6, 4, "h", "sector", panels=(2, 2), panel_spacing=(4, 2.5), ports=(2, 2), downtilt_deg=12),
        literal.Antenna.panel(6, 4, "h", sector=True, panels=(2, 2), gap=(4, 2.5), ports=(2, 2), tilt_deg=12),
    ),
    "free": lambda: (
        tc.AntennaArray(torch.tensor(POSITIONS), "cross", weights=torch.tensor(WEIGHTS)),
        literal.Antenna(POSITIONS, "cross", weights=WEIGHTS),
    ),
}
CASES = [
    (tc.UMa, "38.901-v19", "cross", "pair"),
    (tc.UMa, "36.873", "model 1", "model 1"),
    (tc.UMi, "38.900", "panels", "single"),
    (tc.RMa, "38.901-v16", "free", "free"),
    (tc.InH, "38.901-v16", "single", "single"),
    (tc.InF, "38.901-v19", "pair", "panels"),
    (tc.SMa, "38.901-v19", "single", "cross"),
]


@pytest.mark.parametrize(("scenario", "spec", "bs_name", "ut_name"), CASES)
@pytest.mark.parametrize(("symbols", "start"), [(1, 0.0), (5, 0.37)])
def test_response_equals_the_equations(scenario, spec, bs_name, ut_name, symbols, start):
    (bs_array, bs), (ut_array, ut) = ARRAYS[bs_name](), ARRAYS[ut_name]()
    model = scenario(6e9, spec)
    grid = tc.OFDMGrid(30, 30e3, symbols)
    layer = tc.ChannelLayer(tc.ChannelSampler(model), grid, bs_array, ut_array, "downlink", "absolute").double()
    indoor = torch.tensor([False, scenario not in (tc.InH, tc.InF)])
    topology = scattered(1, 2, 2, indoor=indoor, los=torch.tensor([[True, True], [False, False]]))
    drop = layer.sampler(topology, generator=seeded())
    h = layer.response(drop, start)

    for s, u in itertools.product(range(2), range(2)):
        state = ("o2i_" if indoor[u] else "") + ("los" if s == 0 else "nlos")
        cluster_ds = model.table[state]["cluster_ds_ns"] * 1e-9
        taps = literal.impulse_response(
            drop, (0, s, u), bs, ut, grid.times.numpy() + start, cluster_ds, spec == "36.873"
        )
        step_12 = 10 ** (float(drop.lsp.sf_db[0, s, u] - drop.pathloss_db[0, s, u]) / 20)
        assert (
            relative_error(h[0, u, :, s], literal.frequency_response(taps, grid.frequencies.numpy()) * step_12) < 1e-7
        )


@pytest.mark.parametrize("name", ARRAYS)
def test_port_patterns_equal_the_equations(name):
    array, reference = ARRAYS[name]()
    orientation = [0.7, -0.4, 1.1]
    zenith, azimuth = np.random.default_rng(2).uniform([0, -np.pi], np.pi, (20, 2)).T
    fields = array.double()(*(torch.tensor(value, dtype=torch.float64) for value in (zenith, azimuth, orientation)))
    expected = np.array([reference.ports(orientation, *angles) for angles in zip(zenith, azimuth, strict=True)])
    assert relative_error(fields, expected) < 1e-8

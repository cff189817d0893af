"""Distributions against Sionna's, on equal topologies. Run with `-s` to see each case's largest distance."""

import math

import pytest
import torch
from scipy.stats import ks_2samp

import torchchan as tc

from ..helpers import seeded

phy = pytest.importorskip("sionna.phy")
theirs = pytest.importorskip("sionna.phy.channel.tr38901")
pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

LINKS = 1500
LIMIT = math.sqrt(-math.log(1e-5 / 2) / LINKS)
"""The Kolmogorov-Smirnov distance that equal distributions exceed once in 100,000 times."""
VERSIONS = {"38.901-v16": "16.1", "38.901-v19": "19.2"}
SUBCARRIERS = 16

OUTDOOR = [(name, 3.5e9, state) for name in ("UMa", "UMi", "RMa") for state in ("los", "nlos", "o2i")]
HIGH_BAND = [("UMa", 28e9, "o2i"), ("UMi", 28e9, "los")]
INDOOR = [(name, 28e9, state) for name in ("InH", "InF-SH") for state in ("los", "nlos")]


def models(name, carrier, spec):
    """The same scenario and arrays in both libraries."""
    bs = theirs.PanelArray(2, 2, "single", "V", "38.901", carrier)
    ut = theirs.PanelArray(1, 1, "dual", "VH", "omni", carrier)
    common = {"ut_array": ut, "bs_array": bs, "direction": "downlink", "spec_version": VERSIONS[spec]}
    if name in ("UMa", "UMi"):
        ours = getattr(tc, name)(carrier, spec, o2i="high" if carrier > 6e9 else None)
        return ours, getattr(theirs, name)(carrier, "high", **common), bs
    if name.startswith("InF"):
        ours = tc.InF(carrier, spec, kind=name[4:])
        return ours, theirs.InF(carrier, factory_scenario=name[4:], hall_dimensions=ours.hall, **common), bs
    return getattr(tc, name)(carrier, spec), getattr(theirs, name)(carrier, **common), bs


def topology(scenario, state):
    """Users in one cell. All are oriented and move alike, so that an error of sign does not average out."""
    outdoors = scenario.deployment.hall is None
    layout = tc.SingleSector(indoor_share=float(state == "o2i"), min_distance=max(scenario.deployment.min_distance, 2))
    drawn = layout(LINKS, scenario, generator=seeded(1))
    return tc.Topology(
        drawn.bs_position,
        drawn.ut_position,
        bs_orientation=torch.tensor([0.4, 0.15, 0.1]),
        ut_orientation=torch.tensor([1.0, 0.3, 0.2]),
        ut_velocity=torch.tensor([8.0, 6.0, 0.0]),
        indoor=drawn.indoor if outdoors else True,
        in_car=drawn.in_car,
        los=None if state == "o2i" else state == "los",
    )


def correlations(h):
    """Per link, from h [link, ut polarisation, bs row, bs column, time, subcarrier] without path gain."""
    power = h.abs().square()
    values = {
        "fading_db": power.flatten(1).mean(1).log10(),
        "xpd": (power[:, 0] / power[:, 1]).flatten(1).log().mean(1),
    }
    for name, axis in (("vertical", 2), ("horizontal", 3), ("time", 4), ("frequency", 5)):
        size = h.shape[axis] - 1
        product = (h.narrow(axis, 1, size) * h.narrow(axis, 0, size).conj()).flatten(1).mean(1)
        product = product / power.flatten(1).mean(1)
        values |= {f"{name}.real": product.real, f"{name}.imag": product.imag, f"{name}.abs": product.abs()}
    return values


def measure_ours(scenario, places, grid, step):
    arrays = tc.PanelArray(2, 2, "v", "sector"), tc.PanelArray(1, 1, "vh")
    layer = tc.ChannelLayer(tc.ChannelSampler(scenario), grid, *arrays, "downlink", "fading")
    drop = layer.sampler(places, generator=seeded())
    h = torch.cat([layer.response(drop, time) for time in (0.0, step)], -2).reshape(LINKS, 2, 2, 2, 2, SUBCARRIERS)
    return {"path_gain_db": drop.gain_db} | tc.stats.spreads(drop, "38.901")._asdict() | correlations(h)


def measure_theirs(model, bs_array, places, grid, step):
    phy.config.seed = 0
    names = ("ut_position", "bs_position", "ut_orientation", "bs_orientation", "ut_velocity", "indoor")
    los = None if places.los is None else bool(places.los.all())
    model.set_topology(*(getattr(places, name).contiguous() for name in names), los=los)
    model.return_rays = True
    gains, delays, rays = model(2, 1 / step)
    lsp = model._lsp
    gain_db = 10 * lsp.sf.log10() - lsp.pathloss
    h = phy.channel.cir_to_ofdm_channel(grid.frequencies, gains, delays)[:, 0, :, 0]
    order = (bs_array.ant_pos[:, 2] * 10 + bs_array.ant_pos[:, 1]).argsort()
    h = h[:, :, order].unflatten(2, (2, 2)) / 10 ** (gain_db.view(-1, 1, 1, 1, 1, 1) / 20)
    spreads = theirs.angular_spreads_from_rays(rays, lsp, model._scenario)
    delay_spread = theirs.delay_spread_from_rays(rays, lsp, model._scenario)
    return {"path_gain_db": gain_db, "ds": delay_spread} | spreads | correlations(h)


def distances(name, carrier, state, spec, ours=None):
    scenario, model, bs_array = models(name, carrier, spec)
    scenario = scenario if ours is None else ours
    places = topology(scenario, state)
    grid = tc.OFDMGrid(SUBCARRIERS, 1e6 if name in ("UMa", "UMi") else 5e6, 1)
    step = 0.2 * 3e8 / carrier / 10  # A fifth of a wavelength
    ours, other = measure_ours(scenario, places, grid, step), measure_theirs(model, bs_array, places, grid, step)
    return {key: ks_2samp(ours[key].flatten(), other[key].flatten(), method="asymp").statistic for key in ours}


@pytest.mark.parametrize("spec", VERSIONS)
@pytest.mark.parametrize(("name", "carrier", "state"), OUTDOOR + HIGH_BAND + INDOOR + [("InF-DL", 28e9, "nlos")])
def test_distributions_agree(name, carrier, state, spec):
    found = distances(name, carrier, state, spec)
    print(f"{spec} {name} {carrier / 1e9:g} GHz {state}: {max(found.values()):.3f} ({max(found, key=found.get)})")
    assert {key: round(value, 3) for key, value in found.items() if value > LIMIT} == {}


def test_the_check_tells_the_revisions_apart():
    found = distances("UMa", 3.5e9, "nlos", "38.901-v19", tc.UMa(3.5e9, "38.901-v16"))
    assert found["asd"] > LIMIT and found["horizontal.abs"] > LIMIT


def test_only_torchchan_takes_high_loss_buildings_below_6_ghz():
    found = distances("UMi", 3.5e9, "o2i", "38.901-v19", tc.UMi(3.5e9, o2i="high"))
    assert {key for key, value in found.items() if value > LIMIT} == {"path_gain_db"}

"""Layouts, against the TRs' figures and closed forms."""

import math

import pytest
import torch

import torchchan as tc

from ..helpers import assert_mean, assert_moments, seeded

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
UMA, HETNET = tc.UMa(2e9), tc.HetNet(tc.UMa(2e9), tc.UMi(2e9))


def plane(position):
    return torch.view_as_complex(position[..., :2].double().contiguous())


def distances(topology):
    return (plane(topology.ut_position)[:, None] - plane(topology.bs_position)[..., None]).abs()


def cells(topology, isd, count):
    """Each user's cell, the one whose centre is nearest, and the user's offset from that centre."""
    centres = plane(topology.bs_position) + isd / 3 * (1j * topology.bs_orientation[..., 0]).exp()
    offset = plane(topology.ut_position)[:, None] - centres[:, :count, None]
    cell = offset.abs().argmin(1)
    return cell, offset.gather(1, cell[:, None])[:, 0]


@pytest.mark.parametrize("num_sites", [1, 7, 19, 37])
def test_sites_sectors_and_copies(num_sites):
    topology = tc.HexagonalGrid(num_sites=num_sites, bs_downtilt_deg=6)(1, UMA)
    assert topology.shape == (1, 3 * num_sites, 1)
    assert topology.bs_orientation[0].rad2deg().round().tolist() == [[30, 6, 0], [150, 6, 0], [270, 6, 0]] * num_sites
    assert (topology.bs_position[..., 2] == 25).all()
    sites = plane(topology.bs_position)[0, ::3]
    rings = [0] + [500] * 6 + [500 * math.sqrt(3)] * 6 + [1000] * 6 + [500 * math.sqrt(7)] * 12 + [1500] * 6
    assert sites.abs().sort().values.tolist() == pytest.approx(rings[:num_sites], abs=1e-3)
    # The copies continue the lattice without gap or overlap: every site has six neighbours, three of them on boresight.
    everywhere = (sites + plane(topology.wrap_offsets)[0, :, None]).flatten()
    apart = (sites[:, None] - everywhere).abs()
    assert ((apart - 500).abs() < 0.01).sum(1).tolist() == [6] * num_sites
    assert (apart < 499).sum(1).tolist() == [1] * num_sites
    ahead = plane(topology.bs_position)[0] + 500 * (1j * topology.bs_orientation[0, :, 0]).exp()
    assert (ahead[:, None] - everywhere).abs().amin(1).max() < 0.01


def test_users_are_uniform_over_the_cells():
    topology = tc.HexagonalGrid(200, num_sites=7, min_distance=0)(100, UMA, generator=seeded())
    cell, offset = cells(topology, 500, 21)
    for number in range(21):
        assert_mean(cell == number, 1 / 21)
    assert offset.abs().max() <= 500 / 3 + 0.01
    assert_mean(offset.abs() ** 2, 5 / 12 * (500 / 3) ** 2)
    assert_mean(topology.indoor, 0.8)
    assert distances(tc.HexagonalGrid(200)(50, UMA, generator=seeded())).min() >= 35 - 1e-3


@pytest.mark.parametrize("num_sites", [19, 37, 61])
def test_geographical_wrap_takes_the_nearest_copy_of_the_endless_lattice(num_sites):
    links = tc.ChannelSampler(UMA, tc.HexagonalGrid(20, num_sites=num_sites)).links(10, generator=seeded())
    first, second = plane(links.topology.wrap_offsets)[0, 1:3]
    steps = torch.arange(-3, 4)
    lattice = (steps[:, None] * first + steps * second).flatten()
    direct = plane(links.topology.ut_position)[:, None] - plane(links.topology.bs_position)[..., None]
    candidates = direct[..., None] - lattice
    nearest = candidates.gather(-1, candidates.abs().argmin(-1, keepdim=True))[..., 0]
    assert (plane(links.los_vector) - nearest).abs().max() < 0.01


@pytest.mark.parametrize("wrap", ["geographical", "radio", None])
def test_wrap_around_removes_the_edge(wrap):
    links = tc.ChannelSampler(UMA, tc.HexagonalGrid(num_sites=7, wrap=wrap)).links(4000, generator=seeded())
    outer_less_centre = links.gain_db[:, 3] - links.gain_db[:, 0]
    if wrap is None:
        assert outer_less_centre.mean() < -3
    else:
        assert_mean(outer_less_centre, 0)
    assert torch.equal(links.gain_db[:, 0::3], links.gain_db[:, 2::3])


def test_radio_wrap_is_the_best_of_seven_independent_sites():
    count = 4000
    wrapped = tc.ChannelSampler(UMA, tc.HexagonalGrid(num_sites=1, wrap="radio")).links(count, generator=seeded())
    topology = wrapped.topology
    copies = topology.bs_position[:, :1] + topology.wrap_offsets
    spelt_out = tc.Topology(copies, topology.ut_position, indoor=topology.indoor)
    best = tc.ChannelSampler(UMA).links(spelt_out, generator=seeded(1)).gain_db.amax(1)
    assert_mean(wrapped.gain_db[:, 0] - best, 0)
    origin = topology.ut_position - wrapped.los_vector[:, 0]
    assert (origin - copies).norm(dim=-1).amin(1).max() < 0.01


def test_high_rise_buildings():
    layout = tc.HexagonalGrid(3000, num_sites=1, floors="high-rise")
    topology = layout(12, tc.UMa(2e9, "36.873"), generator=seeded())
    assert plane(topology.wrap_offsets)[0, 1].abs() == pytest.approx(300)
    place, height, indoor = plane(topology.ut_position), topology.ut_position[..., 2], topology.indoor
    cell, _ = cells(topology, 300, 3)
    assert distances(topology).min() >= 35 - 1e-3
    assert (height[~indoor] == 1.5).all()
    inside, tops = [], []
    for sample in range(12):
        for number in range(3):
            here = cell[sample] == number
            upper = place[sample, here & (height[sample] > 22.5)]
            radius = (place[sample] - upper.mean()).abs()  # The centre is known to about 1 m.
            assert (upper - upper.mean()).abs().max() < 29
            assert indoor[sample, radius < 21].all()
            inside.append(radius[here & indoor[sample]] < 27)
            tops.append((height[sample, here].max() - 1.5) / 3 + 1)
    assert_mean(torch.cat(inside), 0.5 + 0.5 * (27**2 - 25**2) * math.pi / (300**2 / 12**0.5))
    assert 20 <= min(tops) <= 21 and 29 <= max(tops) <= 30


def test_heterogeneous_grid():
    topology = tc.HeterogeneousGrid(100, num_sites=7, nodes_per_cell=4)(20, HETNET, generator=seeded())
    assert topology.low_power[0].tolist() == [False] * 21 + [True] * 84
    assert topology.bs_position[0, :, 2].tolist() == [25] * 21 + [10] * 84
    assert topology.bs_power_dbm[0].tolist() == [46] * 21 + [30] * 84
    assert distances(topology)[:, :21].min() >= 35 - 1e-3 and distances(topology)[:, 21:].min() >= 10 - 1e-3
    nodes = tc.Topology(topology.bs_position[:, :21], topology.bs_position[:, 21:], topology.bs_orientation[:, :21])
    assert distances(nodes).min() >= 75 - 1e-3
    assert (cells(nodes, 500, 21)[0] == torch.arange(84) // 4).all()


@pytest.mark.parametrize("spec", ["36.873", "38.901-v19"])
def test_each_tier_follows_its_own_scenario(spec):
    macro, micro = tc.UMa(2e9, spec), tc.UMi(2e9, spec)
    layout = tc.HeterogeneousGrid(num_sites=1, nodes_per_cell=1, wrap=None, indoor_share=0, los=False)
    drop = tc.ChannelSampler(tc.HetNet(macro, micro), layout)(1500, generator=seeded())
    for scenario, bs in ((macro, 0), (micro, 3)):
        alone = tc.Topology(drop.topology.bs_position[:, bs, None], drop.topology.ut_position, los=False)
        expected, table = tc.ChannelSampler(scenario).links(alone), scenario.table["nlos"]
        torch.testing.assert_close(drop.pathloss_db[:, bs], expected.pathloss_db[:, 0])
        assert_moments(drop.lsp.ds[:, bs].log10(), table["lg_ds_mean"], table["lg_ds_std"])
        assert_moments(drop.lsp.sf_db[:, bs], 0, table["sf_std_db"])
        assert (drop.clusters.power[:, bs] > 0).sum(-1).max() == table["num_clusters"]


def test_the_office_is_figure_7_2_1():
    topology = tc.IndoorOffice(100)(100, tc.InH(6e9), generator=seeded())
    expected = [[x - 60, y - 25, 3] for y in (15, 35) for x in range(10, 120, 20) for _ in range(3)]
    assert topology.bs_position[0].tolist() == expected
    assert topology.bs_orientation[0, :, 0].rad2deg().round().tolist() == [30, 150, 270] * 12
    x, y, z = topology.ut_position.unbind(-1)
    assert_moments(x, 0, 120 / 12**0.5)
    assert_moments(y, 0, 50 / 12**0.5)
    assert (z == 1).all()
    assert tc.IndoorOffice(99, sites=(1, 1), room=(8, 4))(9, tc.InH(6e9)).ut_position[..., 1].abs().max() <= 2


@pytest.mark.parametrize(("kind", "step", "height"), [("SL", 20, 1.5), ("DL", 50, 1.5), ("SH", 50, 8), ("DH", 20, 8)])
def test_the_factory_is_table_7_8_7(kind, step, height):
    topology = tc.FactoryHall(100)(100, tc.InF(3.5e9, kind=kind), generator=seeded())
    expected = [[(x - 2.5) * step, (y - 1) * step, height] for y in range(3) for x in range(6)]
    assert topology.bs_position[0].tolist() == expected
    assert distances(topology).min() >= 1 - 1e-4
    assert_mean(distances(topology).amin(1) < 5, math.pi * (25 - 1) / (step**2 - math.pi))
    assert (topology.ut_position[..., 2] == 1.5).all()


def test_rows_of_sites_may_have_a_spacing_of_their_own():
    layout = tc.IndoorOffice(100, sites=(3, 2), sectors=1, isd=40, row_spacing=20, min_distance=6)
    topology = layout(50, tc.InH(6e9), generator=seeded())
    assert topology.bs_position[0].tolist() == [[x, y, 3] for y in (-10, 10) for x in (-40, 0, 40)]
    assert 6 - 1e-4 <= distances(topology).min() < 6.1


@pytest.mark.parametrize(
    ("name", "value", "arguments"),
    [
        ("speed", 30, None),
        ("speed", (1, 2), None),
        ("outdoor_speed", 30, None),
        ("num_ut", 3, None),
        ("los", True, None),
        ("wrap", None, None),
        ("nodes_per_cell", 1, None),
        ("node_height", 6, None),
        ("node_power_dbm", 20, None),
        ("bs_downtilt", math.radians(6), {"bs_downtilt_deg": 6}),
        ("ut_downtilt", math.radians(6), {"ut_downtilt_deg": 6}),
    ],
)
def test_an_edit_gives_the_layout_that_was_built_so(name, value, arguments):
    edited = tc.HeterogeneousGrid(num_sites=1)
    setattr(edited, name, value)
    built = tc.HeterogeneousGrid(num_sites=1, **arguments or {name: value})
    ours, expected = (vars(layout(20, HETNET, generator=seeded())) for layout in (edited, built))
    for field, tensor in expected.items():
        assert torch.equal(ours[field], tensor) if torch.is_tensor(tensor) else ours[field] == tensor


def test_other_edits_are_refused():
    for name in ("num_sites", "isd", "bs_height", "indoor_share", "bs_downtilt_deg"):
        with pytest.raises(AttributeError, match="Make a new HexagonalGrid"):
            setattr(tc.HexagonalGrid(), name, 1)
    with pytest.raises(AttributeError, match="Make a new IndoorOffice"):
        tc.IndoorOffice().sectors = 1
    with pytest.raises(ValueError, match="radians"):
        tc.SingleSector().bs_downtilt = 12


def test_a_subclass_keeps_attributes_of_its_own():
    class Learned(tc.SingleSector):
        def __init__(self):
            super().__init__()
            self.floors, self.bs_height = 3, torch.nn.Parameter(torch.tensor(25.0))

    assert Learned().floors == 3 and len([*Learned().parameters()]) == 1


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: tc.HexagonalGrid(num_sites=12), "1, 7, 19, 37, 61"),
        (lambda: tc.HexagonalGrid(wrap="torus"), "wrap='torus'"),
        (lambda: tc.ChannelSampler(tc.InH(6e9), tc.HexagonalGrid()), "IndoorOffice"),
        (lambda: tc.ChannelSampler(UMA, tc.HexagonalGrid(floors="high-rise", isd=150)), "larger isd"),
        (lambda: tc.ChannelSampler(UMA, tc.HeterogeneousGrid()), "tc.HetNet"),
        (lambda: tc.ChannelSampler(HETNET, tc.HeterogeneousGrid(node_clearance=400)), "no room"),
        (lambda: tc.ChannelSampler(UMA, tc.IndoorOffice()), "tc.InH"),
        (lambda: tc.ChannelSampler(tc.InH(6e9), tc.IndoorOffice(isd=30)), "do not fit"),
        (lambda: tc.ChannelSampler(tc.InF(6e9), tc.FactoryHall(min_distance=30)), "min_distance=30 m"),
        (lambda: tc.IndoorOffice(sites=12), "pair"),
        (lambda: tc.IndoorOffice(sectors=2), "1 or 3"),
        (lambda: tc.HexagonalGrid(10**6)(10**3, UMA), "past the limit"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.filterwarnings("error::torchchan.ValidityWarning")
@pytest.mark.parametrize(("scenario", "room"), [(tc.InF, tc.FactoryHall), (tc.InH, tc.IndoorOffice)])
def test_the_default_sector_element_is_warned_of_where_a_site_has_no_sectors(scenario, room):
    sampler = tc.ChannelSampler(scenario(3.5e9), room(sectors=1))
    with pytest.warns(tc.ValidityWarning, match=f"{room.__name__} have no sectors"):
        tc.ChannelLayer(sampler)
    tc.ChannelLayer(sampler, bs_array=tc.PanelArray())
    tc.ChannelLayer(tc.ChannelSampler(scenario(3.5e9), room(sectors=3)))

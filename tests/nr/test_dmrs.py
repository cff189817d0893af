import itertools

import pytest
import torch

from tests.helpers import seeded
from torchchan.nr.dmrs import DMRS


def sionnas(dmrs, symbols, prbs):
    """Sionna's grids [port, symbol, subcarrier] and its mask, for the same settings."""
    nr = pytest.importorskip("sionna.phy.nr")
    grids = []
    for port in dmrs.ports:
        config = nr.PUSCHConfig(mapping_type=dmrs.mapping_type, symbol_allocation=[dmrs.first_symbol, symbols])
        config.carrier.n_size_grid, config.carrier.slot_number = prbs, dmrs.slot_number
        for name in ("config_type", "length", "additional_position", "type_a_position", "n_id", "n_scid"):
            setattr(config.dmrs, name, getattr(dmrs, name))
        config.dmrs.num_cdm_groups_without_data, config.dmrs.dmrs_port_set = dmrs.num_cdm_groups_without_data, [port]
        grids.append(torch.from_numpy(config.dmrs_grid[0].T))
    inside = slice(dmrs.first_symbol, dmrs.first_symbol + symbols)
    return torch.stack(grids)[:, inside], torch.from_numpy(config.dmrs_mask.T)[inside]


@pytest.mark.parametrize(("config_type", "groups"), [(1, 1), (1, 2), (2, 1), (2, 2), (2, 3)])
@pytest.mark.parametrize(
    ("symbols", "settings"),
    [
        (14, {}),
        (12, {"additional_position": 3, "n_id": 65535, "n_scid": 1, "slot_number": 9}),
        (14, {"additional_position": 1, "length": 2, "type_a_position": 3, "n_id": 0}),
        (9, {"additional_position": 2, "mapping_type": "B", "first_symbol": 4}),
    ],
)
def test_every_port_equals_sionnas(config_type, groups, symbols, settings):
    dmrs = DMRS(config_type, num_cdm_groups_without_data=groups, **settings).double()
    values, mask = sionnas(dmrs, symbols, 3)
    assert len(values) == 2 * groups * dmrs.length
    torch.testing.assert_close(dmrs.values(values.shape), values)
    assert torch.equal(dmrs.reserved(values.shape), mask) and dmrs.num_data(values.shape) == (~mask).sum()


def test_every_position_equals_sionnas():
    nr = pytest.importorskip("sionna.phy.nr")
    for mapping, (length, more) in itertools.product("AB", [(1, 0), (1, 1), (1, 2), (1, 3), (2, 0), (2, 1)]):
        dmrs, config = DMRS(1, more, length, mapping_type=mapping), nr.PUSCHConfig(mapping_type=mapping)
        config.dmrs.length, config.dmrs.additional_position = length, more
        for symbols in range(1, 15):
            config.symbol_allocation = [0, symbols]
            if config.l:
                assert list(dmrs.positions(symbols)) == config.l
            else:
                with pytest.raises(ValueError, match="needs a grid of"):
                    dmrs.positions(symbols)


@pytest.mark.parametrize("config_type", [1, 2])
def test_ports_are_orthogonal_and_data_goes_around_them(config_type):
    dmrs = DMRS(config_type, 1, 2, num_cdm_groups_without_data=config_type + 1)
    shape = (len(dmrs.ports), 14, 24)
    values = dmrs.values(shape).flatten(1)
    # The boost makes up for the empty subcarriers: four DM-RS symbols hold the energy of four data symbols.
    torch.testing.assert_close((values @ values.mH).abs(), 4 * 24 * torch.eye(shape[0]), atol=1e-3, rtol=0)
    data = torch.randn(3, shape[0], 10 * 24, dtype=torch.complex64, generator=seeded())
    assert torch.equal(dmrs.extract(dmrs(data, shape), shape[0]), data)
    later = DMRS(**dmrs.settings() | {"first_prb": 270})
    assert torch.equal(later.values((2, 14, 60)), dmrs.values((2, 14, 3300))[..., -60:])


@pytest.mark.parametrize(
    ("settings", "shape", "message"),
    [
        ({"length": 2, "additional_position": 2}, (1, 14, 12), "With length=2"),
        ({"num_cdm_groups_without_data": 3}, (1, 14, 12), "With config_type=1"),
        ({"additional_position": 3, "type_a_position": 3}, (1, 14, 12), "needs type_a_position=2"),
        ({"first_symbol": 1}, (1, 13, 12), "needs mapping_type"),
        ({"ports": [0, 4]}, (1, 14, 12), r"from \[0, 1, 2, 3\]"),
        ({"ports": [1, 1]}, (1, 14, 12), "different ports"),
        ({"length": 2, "type_a_position": 3}, (1, 4, 12), "5 to 14 symbols"),
        ({}, (1, 28, 12), "4 to 14 symbols"),
        ({}, (1, 14, 64), "multiple of 12"),
        ({}, (5, 14, 12), "a DM-RS port each"),
    ],
)
def test_what_the_specification_does_not_allow(settings, shape, message):
    with pytest.raises(ValueError, match=message):
        DMRS(**settings).values(shape)

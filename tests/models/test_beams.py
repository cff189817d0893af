import pytest
import torch

import torchchan as tc
from tests.helpers import relative_error
from torchchan.link import BeamCodebook

from .common import gaussian


@pytest.mark.parametrize("ports", [None, (2, 8)])
def test_the_strongest_beam_points_at_the_user(ports):
    array = tc.PanelArray(4, 8, "cross", ports=ports)
    beams = BeamCodebook(array, range(-60, 61, 5), range(90, 116, 5))
    zenith, azimuth = beams.directions_deg.deg2rad().T
    field = array(zenith, azimuth)  # [direction, port, 2]: what a single ray brings
    rsrp_db = beams(field.mT[..., None, None])
    assert torch.equal(rsrp_db.argmax(1), torch.arange(beams.num_beams))
    one_port = 10 * field.abs().square().mean((1, 2)).log10()
    assert (
        relative_error(10 ** ((rsrp_db.diagonal() - one_port) / 10), torch.full((150,), 1.0 * array.num_locations))
        < 1e-4
    )


def test_it_finds_the_line_of_sight_through_a_layer():
    array = tc.PanelArray(1, 16, "v", "sector")
    sampler = tc.ChannelSampler(tc.UMi(28e9), tc.SingleSector(indoor_share=0, los=True))
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(24, 120e3, 1), array, direction="downlink")
    batch, beams = tc.ChannelDataset(layer, 64, positions=True).batch(0), BeamCodebook(array, range(-70, 71))
    way = torch.nn.functional.normalize(batch["position"] - batch["bs_position"], dim=1)
    found = beams.directions_deg[beams(batch["h"]).argmax(1), 1]
    assert (found - way[:, 1].asin().rad2deg()).abs().median() < 1


def test_rsrp_is_the_mean_power_behind_the_weights():
    beams, h = BeamCodebook(tc.PanelArray(2, 2, "cross"), [-30, 0, 30]).double(), gaussian(2, 3, 2, 5, 8, 2, 4)
    beamed = torch.einsum("brutlpsf,kl->brtkupsf", h.unflatten(4, (4, 2)), beams.weights)
    assert relative_error(beams(h), 10 * beamed.abs().square().mean((4, 5, 6, 7)).log10()) < 1e-12
    with pytest.raises(ValueError, match="downlink"):
        beams(h.transpose(2, 4))
    with pytest.raises(ValueError, match="zenith_deg=-10"):
        BeamCodebook(tc.PanelArray(), [0], [-10])

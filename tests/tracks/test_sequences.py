"""Streams of sequences."""

import pytest
import torch

import torchchan as tc

from ..helpers import SIGMAS, relative_error

SAMPLERS = {
    "Mobility": lambda: tc.ChannelSampler(tc.UMa(3e9), tc.SingleSector(2, 10.0), options=[tc.Mobility(5, 2e-3)]),
    "CDL": lambda: tc.CDL("C", 3e9, speed=10.0, num_ut=2),
    "TDL": lambda: tc.TDL("A", 3e9, speed=10.0, num_ut=2),
}


def batch_and_drop(layer, **arguments):
    def keep(batch, generator):
        return batch | {"drop": batch.drop}

    batch = tc.SequenceDataset(layer, 3, transform=keep, num_steps=5, interval=2e-3, **arguments).batch(0)
    return batch, batch.pop("drop")


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize(("symbols", "direction"), [(1, "uplink"), (3, "downlink")])
def test_each_step_is_the_layers_response_and_unit_power_scales_the_whole_sequence(name, symbols, direction):
    layer = tc.ChannelLayer(SAMPLERS[name](), tc.OFDMGrid(8, 30e3, symbols), tc.PanelArray(1, 2), None, direction)
    unit, _ = batch_and_drop(layer)
    layer.power = "absolute"
    batch, drop = batch_and_drop(layer, positions=True)
    expected = torch.stack([layer.response(drop, step * 2e-3) for step in range(5)], 1)
    assert max(map(relative_error, batch["h"], expected)) < 1e-4
    assert relative_error(unit["h"], expected / expected.abs().square().mean((1, 3, 5, 6, 7), True).sqrt()) < 1e-4
    assert batch["los"].shape == (3, 5, *expected.shape[2:5:2]) and batch["bs_position"].shape == (3, 5, 1, 3)
    torch.testing.assert_close(batch["time"][1], torch.arange(5) * 2e-3)
    torch.testing.assert_close(
        batch["position"].diff(dim=1).norm(dim=-1), torch.full((3, 4, 2), 0.02), atol=1e-4, rtol=0
    )


def test_a_tdl_sequence_has_the_correlation_of_jakes():
    layer = tc.ChannelLayer(tc.TDL("A", 3e9, speed=10.0), tc.OFDMGrid(1, 30e3, 1), power="fading")
    batch = tc.SequenceDataset(layer, 1000, num_steps=6, interval=1e-3).batch(0)
    assert (batch["h"].shape, batch["position"].shape) == ((1000, 6, 1, 1, 1, 1), (1000, 6, 3))
    h, expected = batch["h"].flatten(1), torch.special.bessel_j0(2 * torch.pi * 100 * batch["time"][0])
    assert ((h * h[:, :1].conj()).mean(0) - expected).abs().max() < SIGMAS / 1000**0.5


def test_steps_that_contradict_mobility_are_refused():
    with pytest.raises(ValueError, match="Mobility sets num_steps=5"):
        tc.SequenceDataset(tc.ChannelLayer(SAMPLERS["Mobility"]()), 1, num_steps=4).batch(0)

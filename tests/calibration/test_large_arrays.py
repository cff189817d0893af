"""The campaigns of Tables 7.8-6A to 7.8-6C, for which there are no reference curves."""

import pytest
import torch

import torchchan as tc
from tests.helpers import seeded
from torchchan.calibration import CAMPAIGNS, Case, Settings, large_arrays, run


@pytest.mark.parametrize(
    ("case", "ports"),
    [
        (Case("38.901-r19-near-field", "InH", 7, 1), None),
        (Case("38.901-r19-near-field", "UMi", 15, 8), None),
        (Case("38.901-r19-bs-non-stationarity", "UMi", 7, 2), ()),
        (Case("38.901-r19-hand-grip", "UMi", 15, 2), (8,)),
    ],
    ids=str,
)
def test_the_ratios_descend_from_0_db(case, ports):
    results = run(case, Settings(3))
    assert tuple(results) == CAMPAIGNS[case.campaign].metrics[case.config]
    if ports is not None:
        assert results.pop("path_gain_db").shape == (3, *ports)
    ratios = torch.stack([torch.zeros(3), *results.values()])
    assert ratios.isfinite().all() and (ratios.diff(dim=0) < 0).all()


def test_users_of_the_near_field_stand_at_its_distance():
    topology = large_arrays._AtDistance(30.0, False, 0.0)(100, tc.UMi(7e9), generator=seeded())
    x, y, z = topology.ut_position.unbind(-1)
    assert torch.allclose(x.hypot(y), torch.tensor(30.0)) and 55 < y.atan2(x).abs().max().rad2deg() <= 60
    assert (z == 1.5).all() and topology.los.all() and not topology.indoor.any()


def test_a_device_is_held_as_its_grip_says():
    drop = tc.ChannelSampler(tc.UMi(7e9), options=[large_arrays._HeldAsGripped()])(100, generator=seeded())
    first_loss_db = (-20 * drop.grip[:, 0, 0, 0].log10()).double().round(decimals=1).abs().tolist()
    turns = drop.topology.ut_orientation[:, 0, 1:].rad2deg().round().tolist()
    assert set(zip(first_loss_db, map(tuple, turns), strict=True)) == {
        (0.7, (45, 0)),
        (11.0, (0, 45)),
        (3.7, (90, 0)),
        (0.0, (45, 0)),
    }

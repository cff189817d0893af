"""The CSI predictor, and the campaigns of clause 7.8.3 at a small size."""

import runpy

import pytest

from torchchan.calibration import CAMPAIGNS, Case, Curve, Settings, run

from ..helpers import ROOT


def test_the_predictor_beats_sample_and_hold():
    learned, held = runpy.run_path(str(ROOT / "examples/predict_csi.py"))["main"](60)
    assert learned < held - 3


@pytest.mark.parametrize("name", ["oxygen", "bandwidth", "consistency", "blockage"])
def test_each_campaign_gives_its_metrics(name):
    campaign = CAMPAIGNS[f"38.900-{name}"]
    for case in campaign.cases():
        results = run(case, Settings(users=20))
        assert tuple(results) == campaign.metrics[case.config]
        assert all((value.y if isinstance(value, Curve) else value).isfinite().all() for value in results.values())


def test_the_screen_dims_the_user_behind_it():
    """The direct path crosses the screen's width for y from 11.25 to 13.75 m, 0.7 m above its top."""
    y, rsrp_db, _ = run(Case("38.900-blockage", "UMi", 30, 2))["rsrp_db"]
    dip = (rsrp_db[:-40] + rsrp_db[40:]) / 2 - rsrp_db[20:-20]
    assert 11.25 < y[20:-20][dip.argmax()] < 13.75
    assert dip.max() > 0.5

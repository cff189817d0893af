"""The campaigns of clause 7.8.3 at a small size."""

import pytest

from torchchan.calibration import CAMPAIGNS, Case, Curve, Settings, run
from torchchan.calibration.features import _pairs


@pytest.mark.parametrize("name", ["oxygen", "bandwidth", "consistency", "blockage"])
def test_each_campaign_gives_its_metrics(name):
    campaign = CAMPAIGNS[f"38.900-{name}"]
    for case in campaign.cases():
        results = run(case, Settings(users=20))
        assert tuple(results) == campaign.metrics[case.config]
        assert all((value.y if isinstance(value, Curve) else value).isfinite().all() for value in results.values())


def test_the_screen_casts_3gpps_shadow():
    """R1-1700990 has this RSRP less that at 0 m, for y in m. Its one curve is held to the SIR's target of 1 dB."""
    reported = {5: -0.18, 10: -0.95, 11: -2.83, 12: -13.46, 13: -13.62, 14: -3.31, 15: -1.68, 20: -2.35}
    y, rsrp_db, _ = run(Case("38.900-blockage", "UMi", 30, 2))["rsrp_db"]
    ours = {place: float(rsrp_db[(y - place).abs().argmin()] - rsrp_db[0]) for place in reported}
    assert ours == pytest.approx(reported, abs=1)


def test_pairs_of_users_decorrelate_as_3gpps_companies_found():
    """The lowest and highest company of R1-1700990 at 2, 10 and 20 m, widened by three standard errors."""
    reported = {
        "delay_correlation": [(0.46, 0.97), (0.15, 0.50), (0.00, 0.15)],
        "los_correlation": [(0.82, 0.98), (0.59, 0.79), (0.35, 0.57)],
        "response_correlation": [(0.02, 0.51), (0.00, 0.33), (0.00, 0.20)],
    }
    users = 2000
    curves, margin = _pairs(Case("38.900-consistency", "UMi", 30, 1), Settings(users=users)), 3 / users**0.5
    for name, ranges in reported.items():
        gaps, correlation, _ = curves[name]
        for gap, (low, high) in zip((2, 10, 20), ranges, strict=True):
            assert low - margin < correlation[gaps == gap] < high + margin, (name, gap)

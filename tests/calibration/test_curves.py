"""A reduced calibration against 3GPP's curves."""

import functools

import numpy as np
import pytest
import torch

from torchchan.calibration import CAMPAIGNS, Case, Settings, deviation, read_percentiles, run, runners
from torchchan.calibration.reference import LEVELS

from ..helpers import SHARED, SIGMAS

REFERENCES = [SHARED / "calibration" / name for name in ("percentiles.csv", "release19.csv")]

# The 10th, 50th and 90th percentiles of R1-140843, R1-143469, R1-165974 and R1-165975, for runs without the file.
QUOTED = {
    Case("36.873-phase1", "UMa", 2, 1): {
        "path_gain_db": (-129.9, -112.3, -86.5),
        "sir_db": (-0.1, 8.4, 23.2),
        "los_zod_deg": (92, 95.1, 101.6),
    },
    Case("38.900-large-scale", "InH", 30, 1): {"path_gain_db": (-83.5, -73.3, -61.2), "sir_db": (-3.4, 3.1, 15.6)},
    Case("36.873-phase2", "UMa", 2, 1): {
        "sv1_db": (7.1, 12.6, 17),
        "sv2_db": (-11.9, -2, 5),
        "zsa_deg": (4.3, 11.7, 33),
    },
    Case("38.900-full", "InH", 6, 1): {"path_gain_db": (-65.6, -58.3, -50.2), "asd_deg": (19.9, 35.3, 58.6)},
}
# The cases that are compared, with the percentile and the size of each miss that docs/validation.md reports.
FULL, LARGE, FACTORY, DRAFT = "38.900-full", "38.901-r19-large-scale", "38.901-inf-2019", "38.901-r19-full-draft"
MISSES = {
    **{Case("36.873-phase1", scenario, 2, config): {} for scenario in ("UMa", "UMi") for config in (1, 2)},
    **{Case("38.900-large-scale", scenario, 6): {} for scenario in ("UMa", "UMi", "InH")},
    Case("36.873-phase2", "UMa", 2, 2): {"zsd_deg": (15, 0.33)},
    Case(FULL, "InH", 6, 1): {"ds_ns": (90, "-24.8%"), "zsa_deg": (10, "-13.5%")},
    Case(FULL, "InH", 6, 2): {"sv2_db": (40, -3.67), "sv_ratio_db": (45, 3.82)},
    Case(FULL, "InH", 30, 1): {"ds_ns": (50, "-17.6%"), "asa_deg": (10, "-10.6%"), "zsa_deg": (90, "-11.8%")},
    Case(FULL, "InH", 30, 2): {"sv2_db": (45, -3.38), "sv_ratio_db": (40, 3.49)},
    Case(FULL, "UMa", 6, 1): {"ds_ns": (20, "-20.7%"), "zsa_deg": (70, "+10.4%")},
    Case(FULL, "UMa", 30, 1): {"ds_ns": (20, "-22.4%"), "zsa_deg": (85, "+14.2%")},
    Case(FULL, "UMa", 30, 2): {},
    Case(FULL, "UMi", 6, 1): {"ds_ns": (15, "-25.8%"), "zsa_deg": (80, "+14.2%")},
    Case(FULL, "UMi", 30, 1): {"ds_ns": (20, "-29.8%"), "zsa_deg": (80, "+14.9%")},
    Case(LARGE, "UMi", 7): {"path_gain_db": (90, 2.31), "sir_db": (85, 1.03)},
    Case(LARGE, "UMa", 7): {},
    Case(LARGE, "SMa", 7): {"sinr_db": (90, 1.20)},
    Case(FACTORY, "InF-SL", 3.5): {"ds_ns": (90, "-69.9%"), "asa_deg": (50, "-10.4%"), "zsa_deg": (10, "-12.8%")},
    Case(FACTORY, "InF-DL", 3.5): {"path_gain_db": (90, -3.46), "ds_ns": (10, "-67.8%")},
    Case(FACTORY, "InF-DL", 28): {"path_gain_db": (90, -3.29)},
    Case(FACTORY, "InF-SH", 3.5): {"ds_ns": (90, "-74.5%")},
    Case(FACTORY, "InF-DH", 3.5): {"ds_ns": (10, "-63.3%")},
    Case(DRAFT, "UMa", 6, 1): {"asd_deg": (50, "-22.4%")},
    Case(DRAFT, "UMa", 7, 3): {"asd_deg": (50, "-31.6%")},
    Case(DRAFT, "SMa", 7, 3): {"ds_ns": (50, "-21.6%"), "asd_deg": (50, "-22.1%"), "asa_deg": (50, "+57.3%")},
}
USERS = {"36.873-phase2": 600, FULL: 600, DRAFT: 160, FACTORY: 1000}


@functools.cache
def simulate(case):
    return run(case, Settings(USERS.get(case.campaign, 4000)))


def nearest(samples, levels, reference):
    """The value closest to the reference within each percentile's confidence interval, given the number of users."""
    share = np.asarray(levels) / 100
    margin = SIGMAS * np.sqrt(share * (1 - share) / len(samples))
    return np.clip(reference, *(np.quantile(samples.numpy(), (share + sign * margin).clip(0, 1)) for sign in (-1, 1)))


@pytest.mark.parametrize("case", QUOTED, ids=str)
def test_quoted_percentiles(case):
    results = simulate(case)
    for metric, quoted in QUOTED[case].items():
        ours = nearest(results[metric], (10, 50, 90), quoted)
        found = deviation(metric, np.resize(ours, len(LEVELS)), np.resize(quoted, len(LEVELS)))
        assert found.met, (metric, ours, quoted)


@pytest.mark.skipif(not all(path.exists() for path in REFERENCES), reason="needs 3GPP's percentiles")
@pytest.mark.parametrize("case", MISSES, ids=str)
def test_reference_curves(case):
    """A curve is within its target. A known miss is as large as is reported, and nowhere larger."""
    results, (curves,) = simulate(case), [table[case] for table in map(read_percentiles, REFERENCES) if case in table]
    for metric, reference in curves.items():
        closest = nearest(results[metric], LEVELS, reference)
        if metric not in MISSES[case]:
            assert deviation(metric, closest, reference).met, metric
            continue
        level, size = MISSES[case][metric]
        allowed = float(size[:-1]) / 100 * reference if isinstance(size, str) else np.full(len(LEVELS), size)
        (reported,) = (reference + allowed)[level == LEVELS]
        assert nearest(results[metric], level, reported) == reported, metric
        bound = np.maximum(abs(allowed), 0.1 * reference if metric.endswith("deg") else 0)
        assert not (abs(closest - reference) > bound)[1:-1].any(), metric


@pytest.mark.skipif(not REFERENCES[1].exists(), reason="needs 3GPP's percentiles")
def test_every_case_of_release_19s_reference_is_one_of_its_campaign():
    assert all(case in CAMPAIGNS[case.campaign].cases() for case in read_percentiles(REFERENCES[1]))


def test_as_reported_changes_only_what_it_names():
    phase2, full = Case("36.873-phase2", "UMa", 2, 1), Case("38.900-full", "UMi", 30, 1)
    plain, reported = (run(phase2, Settings(16, as_reported=flag)) for flag in (False, True))
    assert {name for name in plain if not plain[name].equal(reported[name])} == {"zsd_deg"}
    assert (reported["zsd_deg"] < plain["zsd_deg"]).all()
    plain, reported = (run(full, Settings(16, as_reported=flag))["path_gain_db"] for flag in (False, True))
    assert plain[::2].equal(reported[::2]) and (plain[1::2] != reported[1::2]).all()


def test_as_reported_averages_the_percentiles_of_both_signs():
    case = Case("38.900-full", "InH", 30, 1)
    first, mean = (run(case, Settings(users, as_reported=True))["ds_ns"] for users in (1, 2))
    assert first.equal(run(case, Settings(1))["ds_ns"])
    assert mean[0] == mean[1] != first[0]
    samples = torch.tensor([3.0, 10, 1, 30, 2, 20])
    assert runners._mean_of_halves(samples).tolist() == [5.5, 5.5, 11, 11, 16.5, 16.5]

"""The TR 38.901 tables equal two independent transcriptions: the packages tr3gpp and Sionna."""

import csv
import importlib.util
import json
import math
import re
from pathlib import Path

import pytest
import torch

import torchchan as tc
from torchchan import functional
from torchchan.options import ground, propagation
from torchchan.options.blockage import SELF_BLOCKING
from torchchan.scenarios import LinkGeometry
from torchchan.scenarios.tables.options import BY_FAMILY

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")

CARRIERS = (1.0, 3.5, 28.0)
LEAST_CARRIER = {"UMa": 6, "UMi": 2, "InH": 6}
SPREADS = ("DS", "ASD", "ASA", "ZSA")
PAIRS = "ASD_DS ASA_DS ASA_SF ASD_SF DS_SF ASD_ASA ASD_K ASA_K DS_K SF_K ZSD_SF ZSA_SF ZSD_K ZSA_K ZSD_DS ZSA_DS"
PAIRS = f"{PAIRS} ZSD_ASD ZSA_ASD ZSD_ASA ZSA_ASA ZSD_ZSA".split()
# Our entry, and its name in tr3gpp and in Sionna.
NAMES = [
    *((f"lg_{name.lower()}_mean", f"mu_lg{name}", f"mu{name}") for name in SPREADS),
    *((f"lg_{name.lower()}_std", f"sigma_lg{name}", f"sigma{name}") for name in SPREADS),
    *((f"corr_{pair.lower()}", f"corr_{pair}", f"corr{pair.replace('_', 'vs')}") for pair in PAIRS),
    *((f"distance_{n.lower()}", f"corr_distance_{n}_m", f"corrDist{n}") for n in (*SPREADS, "ZSD", "SF", "K")),
    *((f"cluster_{name.lower()}_deg", f"cluster_{name}_deg", f"c{name}") for name in SPREADS[1:]),
    ("sf_std_db", "sigma_SF", "sigmaSF"),
    ("k_mean_db", "mu_K", "muK"),
    ("k_std_db", "sigma_K", "sigmaK"),
    ("delay_scaling", "delay_scaling_parameter_r_tau", "rTau"),
    ("xpr_mean_db", "mu_XPR", "muXPR"),
    ("xpr_std_db", "sigma_XPR", "sigmaXPR"),
    ("num_clusters", "number_of_clusters", "numClusters"),
    ("cluster_ds_ns", "cluster_DS_ns", "cDS"),
    ("cluster_shadowing_db", "per_cluster_shadowing_std_zeta_db", "zeta"),
]
STATES = {"LOS": ["los"], "NLOS": ["nlos"], "O2I": ["o2i_los", "o2i_nlos"]}


def folder(package):
    found = importlib.util.find_spec(package)
    if found is None:
        pytest.skip(f"needs {package}")
    return Path(found.origin).parent


def rows(number):
    (path,) = folder("tr3gpp").glob(f"data/TR-38.901/v19*/*/tables/table-{number}.csv")
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def entry(column, name):
    swapped = "_".join(["corr", *name.split("_")[:0:-1]])
    return column[name if name in column else swapped]


def evaluate(cell, **values):
    """The value of a formula as the TR prints it; None if the cell holds none."""
    cell = re.sub(r",? *see note \d", "", cell).replace("\N{EN DASH}", "-")
    if re.match("N/A|See|Specified|=", cell):
        return None
    cell = cell.translate(str.maketrans("[]{}", "()()")).replace("^", "**")
    cell = re.sub(r"\|(.*?)\|", r"abs(\1)", re.sub(r"\b([abce])\(fc\)", r"\1_", cell))
    cell = re.sub(r"(?<!log10)(?<=[\d_]) *(?=log10|max|abs|\()", "*", cell)
    return eval(cell, {"log10": math.log10, "arctan": math.atan}, values)


@pytest.mark.parametrize("fc", CARRIERS)
def test_table_7_5_6_equals_tr3gpp(fc):
    compared = 0
    for row in rows("7.5-6"):
        name = {"UMi - Street Canyon": "UMi", "Indoor-Office": "InH"}.get(row["scenario"], row["scenario"])
        table = getattr(tc, name)(fc * 1e9).table
        hall = {"V": 300 * 150 * 10, "S": 2 * (300 * 150 + 300 * 10 + 150 * 10)}
        for ours, theirs, _ in NAMES:
            expected = evaluate(row[theirs], fc=max(fc, LEAST_CARRIER.get(name, 0)), **hall)
            for state in STATES[row["condition"]] if expected is not None else ():
                assert entry(table[state], ours) == pytest.approx(expected, abs=1e-9), (name, state, ours)
                compared += 1
    assert compared > 800


@pytest.mark.parametrize(
    ("name", "number"), [("UMa", 7), ("UMi", 8), ("RMa", 9), ("InH", 10), ("InF", 11), ("SMa", 12)]
)
@pytest.mark.parametrize("fc", CARRIERS)
@pytest.mark.parametrize(("d2d", "height"), [(8, 1.5), (60, 19.5), (700, 4.5), (9000, 1.5)])
def test_zenith_departure_equals_tr3gpp(name, number, fc, d2d, height):
    scenario = getattr(tc, name)(fc * 1e9)
    fc = max(fc, LEAST_CARRIER.get(name, 0))
    lg, bs_height = math.log10(fc), scenario.deployment.bs_height
    values = {"fc": fc, "d2D": d2d, "hUT": height, "hBS": bs_height}
    values |= {"a_": 0.208 * lg - 0.782, "b_": 25, "c_": -0.13 * lg + 2.03, "e_": 7.66 * lg - 5.96}
    d, bs, ut = torch.tensor([d2d, bs_height, height], dtype=torch.float64)
    for row in rows(f"7.5-{number}"):
        for state in STATES[row["condition"]]:
            link = LinkGeometry(d, d, d, bs, ut, torch.tensor("o2i" in state), d * 0)
            shift, offset = scenario.zenith_departure(link, torch.tensor("nlos" not in state))
            column = scenario.table[state]
            assert column["lg_zsd_mean"] + float(shift) == pytest.approx(evaluate(row["mu_lgZSD"], **values), abs=1e-6)
            assert column["lg_zsd_std"] == pytest.approx(evaluate(row["sigma_lgZSD"], **values))
            if (expected := evaluate(row["mu_offset_ZOD"], **values)) is not None:
                assert float(offset) == pytest.approx(expected if name == "RMa" else math.radians(expected))


def test_other_tables_equal_tr3gpp():
    assert {int(row["num_clusters"]): float(row["c_phi_nlos"]) for row in rows("7.5-2")} == functional.AZIMUTH_SCALING
    assert {int(row["num_clusters"]): float(row["c_theta_nlos"]) for row in rows("7.5-4")} == functional.ZENITH_SCALING
    assert [sign * float(row["offset_angle"]) for row in rows("7.5-3") for sign in (1, -1)] == list(
        functional.RAY_OFFSETS
    )
    assert tuple(float(row["alpha_db_per_km"]) for row in rows("7.6.1-1")) == propagation.OXYGEN_DB_PER_KM
    for row in rows("7.6.3.1-2"):
        name = row["scenario"].replace("Indoor", "InH")
        column = list(STATES).index(row["condition"]) if row["condition"] in STATES else 0
        assert BY_FAMILY[name].cluster_distance[column] == float(row["cluster_ray_specific_m"])
        assert name == "InF" or BY_FAMILY[name].los_distance == float(row["los_nlos_state_m"])
    for mode, *values in (row.values() for row in rows("7.6.4.1-1")):
        assert SELF_BLOCKING[mode.split()[0].lower()] == tuple(map(float, values))
    for name, *values, _ in (row.values() for row in rows("7.6.8-1")):
        assert ground.MATERIALS[name.lower()][:4] == tuple(float(value.replace("10^", "1e")) for value in values)
    assert [tuple(map(float, [*row.values()][1:])) for row in rows("7.6.9-1")] == [
        s.option_parameters().excess_delay
        for s in (
            tc.InH(6e9),
            tc.InF(6e9, kind="SL"),
            tc.InF(6e9, kind="DH"),
            tc.UMi(6e9),
            tc.UMa(6e9),
            tc.RMa(6e9),
            tc.SMa(6e9),
        )
    ]


@pytest.mark.parametrize(("spec", "version"), [("38.901-v16", "v16_1"), ("38.901-v19", "v19_2")])
@pytest.mark.parametrize("name", ["UMa", "UMi", "RMa", "InH", "InF"])
@pytest.mark.parametrize("fc", CARRIERS)
def test_table_7_5_6_equals_sionna(spec, version, name, fc):
    table = getattr(tc, name)(fc * 1e9, spec).table
    fc = max(fc, LEAST_CARRIER.get(name, 0))
    for state, label in [("los", "LoS"), ("nlos", "NLoS"), ("o2i_nlos", "O2I")][: 2 if name.startswith("In") else 3]:
        stored = json.loads(
            (folder("sionna") / f"phy/channel/tr38901/models/{version}/{name}_{label}.json").read_text()
        )
        stored["sigmaSF"] = stored.get("sigmaSF1") if (name, state) == ("RMa", "los") else stored.get("sigmaSF")
        compared = 0
        for ours, _, theirs in NAMES:
            a, b, c = (stored.get(theirs + part) for part in "abc")
            if theirs == "cDS":
                expected = max(a, b - c * math.log10(fc))
            else:
                expected = stored.get(theirs) if a is None else a * math.log10(b + fc) + c
            if expected is not None and (state == "los" or "K" not in theirs):
                assert entry(table[state], ours) == pytest.approx(expected, abs=1e-9), (state, ours)
                compared += 1
        assert compared >= 28

"""UMa and UMi street canyon: Table 7.5-6 part 1 and Tables 7.5-7 and 7.5-8, or TR 36.873's 7.3-6 to 7.3-8."""

from math import log10

from .schema import Rows

# Entries that TR 38.900 has in the O2I column of both scenarios.
_O2I_38900 = {
    "corr_asa_ds": 0,
    "corr_asa_sf": 0.53,
    "corr_asd_sf": 0,
    "corr_zsa_sf": 0.4,
    "corr_zsd_ds": 0,
    "corr_zsa_ds": -0.53,
    "corr_zsd_asd": 0,
    "corr_zsa_asd": 0.42,
    "corr_zsa_asa": 0,
    "corr_zsd_zsa": 0,
    "cluster_asa_deg": 20,
    "cluster_zsa_deg": 6,
}
# TR 36.873 puts its sub-clusters at 5 and 10 ns.
SUB_CLUSTERS_36873: Rows = {"cluster_ds_ns": (5 / 1.28, 5 / 1.28)}


def _with_o2i_38900(rows: Rows) -> Rows:
    return rows | {name: (*rows[name][:2], value) for name, value in _O2I_38900.items()}


def uma_frequency(spec: str, fc: float) -> float:
    """The carrier in UMa's formulas: TR 38.901 takes no less than 6 GHz."""
    return max(fc, 6.0) if spec.startswith("38.901") else fc


def uma(spec: str, fc: float) -> Rows:
    lg = log10(uma_frequency(spec, fc))
    cluster_ds = max(0.25, 6.5622 - 3.4084 * lg)
    rows: Rows = {
        "lg_ds_mean": (-6.955 - 0.0963 * lg, -6.28 - 0.204 * lg, -6.62),
        "lg_ds_std": (0.66, 0.39, 0.32),
        "lg_asd_mean": (1.06 + 0.1114 * lg, 1.5 - 0.1144 * lg, 1.25),
        "lg_asd_std": (0.28, 0.28, 0.42),
        "lg_asa_mean": (1.81, 2.08 - 0.27 * lg, 1.76),
        "lg_asa_std": (0.20, 0.11, 0.16),
        "lg_zsa_mean": (0.95, 1.512 - 0.3236 * lg, 1.01),
        "lg_zsa_std": (0.16, 0.16, 0.43),
        "lg_zsd_std": (0.40, 0.49),
        "sf_std_db": (4, 6, 7),
        "k_mean_db": (9, 0, 0),
        "k_std_db": (3.5, 0, 0),
        "corr_asd_ds": (0.4, 0.4, 0.4),
        "corr_asa_ds": (0.8, 0.6, 0.4),
        "corr_asa_sf": (-0.5, 0, 0),
        "corr_asd_sf": (-0.5, -0.6, 0.2),
        "corr_ds_sf": (-0.4, -0.4, -0.5),
        "corr_asd_asa": (0, 0.4, 0),
        "corr_asa_k": (-0.2, 0, 0),
        "corr_ds_k": (-0.4, 0, 0),
        "corr_zsa_sf": (-0.8, -0.4, 0),
        "corr_zsd_ds": (-0.2, -0.5, -0.6),
        "corr_zsa_ds": (0, 0, -0.2),
        "corr_zsd_asd": (0.5, 0.5, -0.2),
        "corr_zsa_asd": (0, -0.1, 0),
        "corr_zsd_asa": (-0.3, 0, 0),
        "corr_zsa_asa": (0.4, 0, 0.5),
        "corr_zsd_zsa": (0, 0, 0.5),
        "delay_scaling": (2.5, 2.3, 2.2),
        "xpr_mean_db": (8, 7, 9),
        "xpr_std_db": (4, 3, 5),
        "num_clusters": (12, 20, 12),
        "cluster_ds_ns": (cluster_ds, cluster_ds, 11),
        "cluster_asd_deg": (5, 2, 5),
        "cluster_asa_deg": (11, 15, 8),
        "cluster_zsa_deg": (7, 7, 3),
        "cluster_shadowing_db": (3, 3, 4),
        "distance_ds": (30, 40, 10),
        "distance_asd": (18, 50, 11),
        "distance_asa": (15, 50, 17),
        "distance_sf": (37, 50, 7),
        "distance_k": (12, 1, 1),
        "distance_zsa": (15, 50, 25),
        "distance_zsd": (15, 50, 25),
    }
    if spec == "38.901-v19":
        rows |= {
            "lg_ds_mean": (-7.067 - 0.0794 * lg, -6.47 - 0.134 * lg, -6.62),
            "lg_ds_std": (0.57 + 0.026 * lg, 0.39, 0.32),
            "lg_asd_mean": (0.92, 1.09, 0.58),
            "lg_asd_std": (0.31, 0.44, 0.7),
            "lg_asa_mean": (1.76, 2.04 - 0.25 * lg, 1.76),
            "lg_asa_std": (0.19, 0.17 - 0.03 * lg, 0.16),
            "lg_zsa_mean": (0.96, 1.445 - 0.2856 * lg, 1.01),
            "lg_zsa_std": (0.15, 0.17, 0.43),
            "cluster_asd_deg": (3.58, 1.8, 1.8),
        }
    if spec == "36.873":
        rows |= SUB_CLUSTERS_36873 | {
            "lg_ds_mean": (-7.03, -6.44, -6.62),
            "lg_asd_mean": (1.15, 1.41, 1.25),
            "lg_asa_mean": (1.81, 1.87, 1.76),
            "lg_zsa_mean": (0.95, 1.26, 1.01),
        }
    return _with_o2i_38900(rows) if spec == "38.900" else rows


def umi(spec: str, fc: float) -> Rows:
    lg = log10(1 + (max(fc, 2.0) if spec.startswith("38.901") else fc))
    rows: Rows = {
        "lg_ds_mean": (-0.24 * lg - 7.14, -0.24 * lg - 6.83, -6.62),
        "lg_ds_std": (0.38, 0.16 * lg + 0.28, 0.32),
        "lg_asd_mean": (-0.05 * lg + 1.21, -0.23 * lg + 1.53, 1.25),
        "lg_asd_std": (0.41, 0.11 * lg + 0.33, 0.42),
        "lg_asa_mean": (-0.08 * lg + 1.73, -0.08 * lg + 1.81, 1.76),
        "lg_asa_std": (0.014 * lg + 0.28, 0.05 * lg + 0.3, 0.16),
        "lg_zsa_mean": (-0.1 * lg + 0.73, -0.04 * lg + 0.92, 1.01),
        "lg_zsa_std": (-0.04 * lg + 0.34, -0.07 * lg + 0.41, 0.43),
        "lg_zsd_std": (0.35, 0.35),
        "sf_std_db": (4, 7.82, 7),
        "k_mean_db": (9, 0, 0),
        "k_std_db": (5, 0, 0),
        "corr_asd_ds": (0.5, 0, 0.4),
        "corr_asa_ds": (0.8, 0.4, 0.4),
        "corr_asa_sf": (-0.4, -0.4, 0),
        "corr_asd_sf": (-0.5, 0, 0.2),
        "corr_ds_sf": (-0.4, -0.7, -0.5),
        "corr_asd_asa": (0.4, 0, 0),
        "corr_asd_k": (-0.2, 0, 0),
        "corr_asa_k": (-0.3, 0, 0),
        "corr_ds_k": (-0.7, 0, 0),
        "corr_sf_k": (0.5, 0, 0),
        "corr_zsa_sf": (0, 0, 0),
        "corr_zsd_ds": (0, -0.5, -0.6),
        "corr_zsa_ds": (0.2, 0, -0.2),
        "corr_zsd_asd": (0.5, 0.5, -0.2),
        "corr_zsa_asd": (0.3, 0.5, 0),
        "corr_zsa_asa": (0, 0.2, 0.5),
        "corr_zsd_zsa": (0, 0, 0.5),
        "delay_scaling": (3, 2.1, 2.2),
        "xpr_mean_db": (9, 8, 9),
        "xpr_std_db": (3, 3, 5),
        "num_clusters": (12, 19, 12),
        "cluster_ds_ns": (5, 11, 11),
        "cluster_asd_deg": (3, 10, 5),
        "cluster_asa_deg": (17, 22, 8),
        "cluster_zsa_deg": (7, 7, 3),
        "cluster_shadowing_db": (3, 3, 4),
        "distance_ds": (7, 10, 10),
        "distance_asd": (8, 10, 11),
        "distance_asa": (8, 9, 17),
        "distance_sf": (10, 13, 7),
        "distance_k": (15, 1, 1),
        "distance_zsa": (12, 10, 25),
        "distance_zsd": (12, 10, 25),
    }
    if spec == "38.901-v19":
        rows |= {
            "lg_ds_mean": (-0.18 * lg - 7.28, -0.22 * lg - 6.87, -6.62),
            "lg_ds_std": (0.39, 0.19 * lg + 0.22, 0.32),
            "lg_asd_mean": (-0.05 * lg + 1.21, -0.24 * lg + 1.54, 1.25),
            "lg_asd_std": (0.08 * lg + 0.29, 0.10 * lg + 0.33, 0.42),
            "lg_asa_mean": (-0.07 * lg + 1.66, -0.07 * lg + 1.76, 1.76),
            "lg_asa_std": (0.021 * lg + 0.26, 0.05 * lg + 0.27, 0.16),
            "lg_zsa_mean": (-0.11 * lg + 0.81, -0.03 * lg + 0.92, 1.01),
            "lg_zsa_std": (-0.03 * lg + 0.29, -0.05 * lg + 0.35, 0.43),
        }
    if spec == "38.900":
        rows = _with_o2i_38900(rows) | {
            "distance_zsa": (12.65 - 4.95 * lg, 10, 25),
            "distance_zsd": (11.92 - 3.76 * lg, 10, 25),
        }
    if spec == "36.873":
        rows |= SUB_CLUSTERS_36873 | {
            "lg_ds_mean": (-7.19, -6.89, -6.62),
            "lg_ds_std": (0.40, 0.54, 0.32),
            "lg_asd_mean": (1.20, 1.41, 1.25),
            "lg_asd_std": (0.43, 0.17, 0.42),
            "lg_asa_mean": (1.75, 1.84, 1.76),
            "lg_asa_std": (0.19, 0.15, 0.16),
            "lg_zsa_mean": (0.60, 0.88, 1.01),
            "lg_zsa_std": (0.16, 0.16, 0.43),
            "lg_zsd_std": (0.4, 0.6),
            "sf_std_db": (3, 4, 7),
            "delay_scaling": (3.2, 3, 2.2),
        }
    return rows

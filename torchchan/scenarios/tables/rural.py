"""RMa and SMa: Table 7.5-6 parts 2 and 4 and Tables 7.5-9 and 7.5-12, or TR 36.873's 7.3-6b and 7.3-9."""

from math import log10

from .schema import Rows


def rma(spec: str) -> Rows:
    rows: Rows = {
        "lg_ds_mean": (-7.49, -7.43, -7.47),
        "lg_ds_std": (0.55, 0.48, 0.24),
        "lg_asd_mean": (0.90, 0.95, 0.67),
        "lg_asd_std": (0.38, 0.45, 0.18),
        "lg_asa_mean": (1.52, 1.52, 1.66),
        "lg_asa_std": (0.24, 0.13, 0.21),
        "lg_zsa_mean": (0.47, 0.58, 0.93),
        "lg_zsa_std": (0.40, 0.37, 0.22),
        "lg_zsd_std": (0.34, 0.30, 0.30),
        "sf_std_db": (4, 8, 8),
        "k_mean_db": (7, 0, 0),
        "k_std_db": (4, 0, 0),
        "corr_asd_ds": (0, -0.4, 0),
        "corr_asd_sf": (0, 0.6, 0),
        "corr_ds_sf": (-0.5, -0.5, 0),
        "corr_asd_asa": (0, 0, -0.7),
        "corr_zsd_sf": (0.01, -0.04, 0),
        "corr_zsa_sf": (-0.17, -0.25, 0),
        "corr_zsa_k": (-0.02, 0, 0),
        "corr_zsd_ds": (-0.05, -0.10, 0),
        "corr_zsa_ds": (0.27, -0.40, 0),
        "corr_zsd_asd": (0.73, 0.42, 0.66),
        "corr_zsa_asd": (-0.14, -0.27, 0.47),
        "corr_zsd_asa": (-0.20, -0.18, -0.55),
        "corr_zsa_asa": (0.24, 0.26, -0.22),
        "corr_zsd_zsa": (-0.07, -0.27, 0),
        "delay_scaling": (3.8, 1.7, 1.7),
        "xpr_mean_db": (12, 7, 7),
        "xpr_std_db": (4, 3, 3),
        "num_clusters": (11, 10, 10),
        "cluster_asd_deg": (2, 2, 2),
        "cluster_asa_deg": (3, 3, 3),
        "cluster_zsa_deg": (3, 3, 3),
        "cluster_shadowing_db": (3, 3, 3),
        "distance_ds": (50, 36, 36),
        "distance_asd": (25, 30, 30),
        "distance_asa": (35, 40, 40),
        "distance_sf": (37, 120, 120),
        "distance_k": (40, 1, 1),
        "distance_zsa": (15, 50, 50),
        "distance_zsd": (15, 50, 50),
    }
    if spec == "36.873":
        rows |= {"cluster_zsa_deg": (2, 2.5, 3), "cluster_ds_ns": (5 / 1.28, 5 / 1.28)}
    if spec == "38.900":  # It has no O2I column.
        rows = {name: row[:2] for name, row in rows.items() if not name.startswith("corr_zs")} | {
            "lg_zsa_mean": (0.60, 0.88),
            "lg_zsa_std": (0.16, 0.16),
            "lg_zsd_mean": (0.3, 0.3),
            "lg_zsd_std": (0.40, 0.49),
            "corr_zsa_sf": (-0.8, -0.4),
            "corr_zsd_ds": (0, -0.5),
            "corr_zsd_asd": (0.5, 0.5),
            "corr_zsa_asd": (0, -0.1),
        }
    return rows


def sma(fc: float) -> Rows:
    cluster_ds = max(0.25, 6.5622 - 3.4084 * log10(fc))
    rows: Rows = {
        "lg_ds_mean": (-7.42, -7.20),
        "lg_ds_std": (0.60, 0.58),
        "lg_asd_mean": (0.48, 0.51),
        "lg_asd_std": (0.27, 0.33),
        "lg_asa_mean": (1.43, 1.63),
        "lg_asa_std": (0.12, 0.26),
        "lg_zsa_mean": (1.18, 1.16),
        "lg_zsa_std": (0.05, 0.14),
        "lg_zsd_mean": (0.14, 0.14),
        "lg_zsd_std": (0.16, 0.16),
        "sf_std_db": (4, 8),
        "k_mean_db": (9, 0),
        "k_std_db": (7, 0),
        "corr_asd_ds": (0.4, 0),
        "corr_asa_ds": (0.8, 0.7),
        "corr_asa_sf": (-0.5, 0),
        "corr_asd_sf": (-0.5, -0.4),
        "corr_ds_sf": (-0.4, -0.13),
        "corr_asa_k": (-0.2, 0),
        "corr_ds_k": (-0.4, 0),
        "corr_zsa_sf": (-0.8, -0.47),
        "corr_zsd_ds": (-0.2, -0.5),
        "corr_zsd_asd": (0.5, 0.5),
        "corr_zsa_asd": (0, -0.1),
        "corr_zsd_asa": (-0.3, 0),
        "corr_zsa_asa": (0.4, 0.36),
        "delay_scaling": (2.4, 1.5),
        "xpr_mean_db": (8, 4),
        "xpr_std_db": (4, 3),
        "num_clusters": (15, 14),
        "cluster_ds_ns": (cluster_ds, cluster_ds),
        "cluster_asd_deg": (2.08, 1.33),
        "cluster_asa_deg": (5, 10),
        "cluster_zsa_deg": (7, 7),
        "cluster_shadowing_db": (3, 3),
        "distance_ds": (6, 40),
        "distance_asd": (15, 30),
        "distance_asa": (20, 30),
        "distance_sf": (40, 50),
        "distance_k": (10, 1),
        "distance_zsa": (15, 50),
        "distance_zsd": (15, 50),
    }
    return {name: (los, nlos, nlos) for name, (los, nlos) in rows.items()}  # The O2I column equals the NLOS one.

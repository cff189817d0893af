"""The rows that a parameter table has, and the checks on a user's entries."""

import difflib
import itertools
from collections.abc import Mapping

import numpy as np

from ..._core import checks

Rows = dict[str, tuple[float, ...]]
Column = dict[str, float]

LSP_ORDER = ("sf", "k", "ds", "asd", "asa", "zsd", "zsa")
"""The order of step 4."""

_PAIRS = {f"corr_{b}_{a}": (i, j) for (i, a), (j, b) in itertools.combinations(enumerate(LSP_ORDER), 2)}
_SPREADS = LSP_ORDER[2:]

# Each row's unit and range.
_REQUIRED = {
    "lg_ds_mean": ("log10(s)", -12.0, -3.0),
    **{f"lg_{name}_mean": ("log10(degrees)", -9.0, 3.0) for name in ("asd", "asa", "zsa")},
    **{f"lg_{name}_std": ("decades", 0.0, 3.0) for name in _SPREADS},
    "sf_std_db": ("dB", 0.0, 50.0),
    "delay_scaling": ("", 1.0, 100.0),
    "xpr_mean_db": ("dB", -100.0, 300.0),
    "xpr_std_db": ("dB", 0.0, 50.0),
    "num_clusters": ("clusters", 1.0, 25.0),
    **{f"cluster_{name}_deg": ("degrees", 0.0, 180.0) for name in ("asd", "asa", "zsa")},
    "cluster_shadowing_db": ("dB", 0.0, 50.0),
    **{f"distance_{name}": ("m", 1e-3, 1e6) for name in LSP_ORDER if name != "k"},
}
_OPTIONAL = {
    "lg_zsd_mean": ("log10(degrees)", -9.0, 3.0),
    "k_mean_db": ("dB", -50.0, 100.0),
    "k_std_db": ("dB", 0.0, 20.0),
    "distance_k": ("m", 1e-3, 1e6),
    "cluster_ds_ns": ("ns", 0.0, 1e3),
    **dict.fromkeys(_PAIRS, ("", -1.0, 1.0)),
}
# Step 11 sets the cluster delay spread where the table has none.
_DEFAULTS = dict.fromkeys(_OPTIONAL, 0.0) | {"distance_k": 1.0, "cluster_ds_ns": 3.91}


def split(rows: Rows) -> dict[str, Column]:
    """Turn rows into the columns "los", "nlos", "o2i_los" and "o2i_nlos".

    A row of three has one O2I value, and in a row of two O2I links follow the state of their outdoor part.
    """
    picks = {"los": (0, 0), "nlos": (1, 1), "o2i_los": (0, 2), "o2i_nlos": (1, 2)}
    return {state: {name: row[pick[len(row) - 2]] for name, row in rows.items()} for state, pick in picks.items()}


def checked(state: str, *layers: Mapping[str, float]) -> Column:
    """One complete column from entries of rising priority. A correlation may name its pair in either order."""
    limits = _REQUIRED | _OPTIONAL
    column = dict(_DEFAULTS)
    for name, value in itertools.chain.from_iterable(layer.items() for layer in layers):
        if name not in limits and (swapped := "_".join(["corr", *name.split("_")[:0:-1]])) in limits:
            name = swapped
        if name not in limits:
            nearest = difflib.get_close_matches(name, limits, 3, 0)
            raise ValueError(f"The {state!r} table has no entry {name!r}. The nearest are {', '.join(nearest)}.")
        column[name] = checks.number(f"{state}[{name!r}]", value, *limits[name])
    if missing := [name for name in _REQUIRED if name not in column]:
        raise ValueError(f"The {state!r} table lacks {', '.join(missing)}. Add these entries.")
    if (lowest := np.linalg.eigvalsh(correlation_matrix(column))[0]) <= 0:
        raise ValueError(
            f"The corr_* entries of the {state!r} table are not positive definite (eigenvalue {lowest:.3g}). "
            "Weaken the correlations that you changed."
        )
    return column


def correlation_matrix(column: Column) -> np.ndarray:
    """The 7 x 7 cross-correlation in the order of step 4."""
    matrix = np.eye(len(LSP_ORDER))
    for name, (i, j) in _PAIRS.items():
        matrix[i, j] = matrix[j, i] = column[name]
    return matrix

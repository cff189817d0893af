"""Percentile files, and how far two curves lie apart."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from .._core import checks
from .campaign import Case, campaign, checked

LEVELS = np.arange(5, 100, 5)
HEADER = [*Case._fields, "metric", *(f"p{level}" for level in LEVELS)]
_JUDGED = (LEVELS >= 10) & (LEVELS <= 90)
_MAX_BYTES = 2**24
_MAX_TITLE_LINES = 20
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(e[-+]?\d+)?", re.IGNORECASE)

Table = dict[Case, dict[str, np.ndarray]]
"""By case and metric, the percentiles at `LEVELS`. One that is not known is NaN."""

# The larger of an absolute tolerance, in the metric's unit, and a share of the reference.
_TOLERANCES = {
    "path_gain_db": (2.0, 0.0),
    "los_zod_deg": (1.0, 0.0),
    "ds_ns": (0.0, 0.1),
    **dict.fromkeys(("sir_db", "sinr_db"), (1.0, 0.0)),
    **dict.fromkeys(("asd_deg", "asa_deg", "zsd_deg", "zsa_deg"), (0.3, 0.1)),
    **dict.fromkeys(("sv1_db", "sv2_db", "sv_ratio_db"), (1.5, 0.0)),
}


class Deviation(NamedTuple):
    """A curve less its reference, where from the 10th to the 90th percentile it uses most of its tolerance.

    Attributes:
        level: that percentile.
        size, tolerance: in `unit`, which is "%" where the tolerance is relative. A metric without a target has an
            infinite tolerance, and `size` is its largest difference.
    """

    level: int
    size: float
    tolerance: float
    unit: str

    @property
    def met(self) -> bool:
        """Whether the curve is within its target throughout."""
        return abs(self.size) <= self.tolerance

    def __str__(self) -> str:
        return f"{self.size:+.{1 if self.unit == '%' else 2}f} {self.unit}".strip()


def percentiles(samples: Tensor) -> np.ndarray:
    """The 5th to 95th percentiles, in steps of 5, of `samples` in any shape.

    Example:
        >>> from torchchan.calibration import percentiles
        >>> percentiles(torch.arange(101))[:3].tolist()
        [5.0, 10.0, 15.0]
    """
    return np.percentile(samples.numpy(force=True).astype(float), LEVELS)


def deviation(metric: str, values: np.ndarray, reference: np.ndarray) -> Deviation:
    """Hold the percentiles of a metric against those of its reference.

    Args:
        metric: its name, which sets the target.
        values: the 19 percentiles that `percentiles` gives.
        reference: likewise, with NaN where one is not known. The 5th and the 95th count only if no other is known.

    Example:
        >>> from torchchan.calibration import deviation, percentiles
        >>> reference = percentiles(torch.linspace(-10, 30, 401))
        >>> found = deviation("sir_db", reference + 0.5, reference)
        >>> str(found), found.met
        ('+0.50 dB', True)
    """
    absolute, relative = _TOLERANCES.get(metric, (np.inf, 0.0))
    known = ~np.isnan(reference)
    if not known.any():
        raise ValueError(f"The reference of {metric} has no percentile. Pass at least one that is not NaN.")
    judged = known & _JUDGED if known[_JUDGED].any() else known
    difference, scale = (values - reference)[judged], np.abs(reference[judged]).clip(min=1e-30)
    allowed = np.maximum(absolute, relative * scale)
    worst = np.argmax(np.abs(difference) / (allowed if metric in _TOLERANCES else 1))
    level = int(LEVELS[judged][worst])
    if allowed[worst] > absolute:
        return Deviation(level, float(100 * difference[worst] / scale[worst]), 100 * relative, "%")
    unit = {"db": "dB", "deg": "deg", "ns": "ns"}.get(metric.rpartition("_")[2], "")
    return Deviation(level, float(difference[worst]), absolute, unit)


def cells_of(values: np.ndarray) -> list[str]:
    """Percentiles as a file holds them."""
    return ["" if np.isnan(value) else f"{value:.6g}" for value in values]


def replace_text(path: str | PathLike[str], text: str) -> None:
    """Write a file. An existing one is replaced only once the new one is whole."""
    partial = Path(f"{path}.partial")
    partial.write_text(text, encoding="utf-8", newline="")
    partial.replace(path)


def write_percentiles(path: str | PathLike[str], table: Mapping[Case, Mapping[str, np.ndarray]]) -> None:
    """Write a CSV file with one curve a row, which `read_percentiles` reads.

    Args:
        path: an existing file is replaced only once the new one is whole.
        table: by case and metric, the 19 percentiles. NaN becomes an empty cell.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(HEADER)
    for case, curves in table.items():
        key = (case.campaign, case.scenario, f"{case.carrier_ghz:.12g}", case.config)
        writer.writerows([*key, metric, *cells_of(values)] for metric, values in curves.items())
    replace_text(path, text.getvalue())


def read_percentiles(path: str | PathLike[str]) -> Table:
    """Read a CSV file with one curve a row.

    Args:
        path: its columns are campaign, scenario, carrier_ghz, config, metric, p5, p10, ... p95, in any order. A
            percentile that is not known is left empty. A title may stand above the header. Tabs or semicolons may
            separate the cells, and semicolons allow decimal commas.

    Returns:
        By case and metric, the 19 percentiles, with NaN for those that are not known.
    """
    table: Table = {}
    read_rows(path, HEADER, lambda row: _add_row(table, row), titled=True)
    if not table:
        raise ValueError(f"{path} has a header but no curves.")
    return table


def read_rows(
    path: str | PathLike[str], columns: Sequence[str], take: Callable[[dict[str, str]], None], titled: bool = False
) -> None:
    """Pass each row of a CSV file with these columns to `take`, and add the file and line to its errors.

    With `titled`, lines above the header are passed over.
    """
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than {_MAX_BYTES // 2**20} MiB. Pass a file of percentiles.")
    line = 1
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        lines = io.StringIO(text.replace("\N{MINUS SIGN}", "-"), newline="").readlines() or [""]
        title = _title_length(lines, columns) if titled else 0
        line = title + 1
        delimiter = max(",;\t", key=next(filter(str.strip, lines[title:]), "").count)
        reader = csv.reader(lines[title:], delimiter=delimiter)
        rows = ([cell.strip() for cell in row] for row in reader if "".join(row).strip())
        header = ["_".join(name.lower().split()) for name in next(rows, [])]
        marks: set[str] = set()
        if unclear := [name for name in columns if header.count(name) != 1]:
            raise ValueError(f"the header needs one column {unclear[0]!r}. Start with {','.join(columns)}.")
        body = [(title + reader.line_num, row) for row in rows]
        if unnamed := _unnamed_columns([row for _, row in body], len(header)):
            warnings.warn(f"{path} has {unnamed} columns past the end of its header. They are ignored.", stacklevel=3)
        for line, row in body:  # noqa: B007
            if len(row) != len(header) + unnamed:
                raise ValueError(f"the row has {len(row)} cells and the header {len(header)}.")
            cells = dict(zip(header, row, strict=False))
            if delimiter == ";":
                cells |= {name: _with_point(cells[name], marks) for name in columns}
            take(cells)
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8 text. Pass a CSV file of percentiles.") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}, line {line}: {error}") from None


def _unnamed_columns(rows: list[list[str]], named: int) -> int:
    """How many cells every row has past the header. Decimal commas would add some too, so each row needs a point."""
    lengths = {len(row) for row in rows}
    regular = len(rows) > 1 and len(lengths) == 1 and all(any("." in cell for cell in row[named:]) for row in rows)
    return max(lengths.pop() - named, 0) if regular else 0


def _title_length(lines: list[str], columns: Sequence[str]) -> int:
    """How many lines stand above the first one that names most columns."""
    named = [len(set(re.findall(r"\w+", line.lower())) & set(columns)) for line in lines[: _MAX_TITLE_LINES + 1]]
    return named.index(max(named))


def _with_point(cell: str, marks: set[str]) -> str:
    """A cell with a point for its decimal comma. `marks` collects the decimal marks that the file has used."""
    if (number := _DECIMAL.fullmatch(cell)) is None:
        return cell
    marks.add(number[1])
    if len(marks) > 1:
        raise ValueError(f"{cell!r} is unclear, since numbers have both commas and points. Use one, for decimals only.")
    return cell.replace(",", ".")


def _add_row(table: Table, row: dict[str, str]) -> None:
    def number(name: str) -> float:
        try:
            return checks.number(name, float(row[name]), "")
        except ValueError:
            raise ValueError(f"{name}={row[name]!r} must be a finite number, with a point for decimals.") from None

    config = number("config")
    case = Case(row["campaign"], row["scenario"], number("carrier_ghz"), int(config))
    if config != case.config:
        raise ValueError(f"config={config:g} must be a whole number.")
    case = checked(case)
    metric = checks.choice("metric", row["metric"], campaign(case.campaign).metrics[case.config])
    values = np.array([number(f"p{level}") if row[f"p{level}"] else np.nan for level in LEVELS])
    known = values[~np.isnan(values)]
    if not len(known):
        return
    if any(later < earlier for earlier, later in pairwise(known)):
        raise ValueError(f"{metric} must not fall from p5 to p95. Path gain is coupling loss as a negative number.")
    if metric in table.setdefault(case, {}):
        raise ValueError(f"{metric} of {case} is there twice. Keep one row.")
    table[case][metric] = values

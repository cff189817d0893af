"""The files of a calibration's folder. A run changes only the rows of its own cases, so that several can share one."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from .campaign import Case
from .reference import read_rows, replace_text

Key = tuple[str, str, str, str]
"""A case as a file spells it. It may be of a campaign that only an earlier run knew."""


def key_of(case: Case) -> Key:
    """The first four cells of the case's rows."""
    return case.campaign, case.scenario, f"{case.carrier_ghz:.12g}", str(case.config)


class RowsByCase:
    """A CSV file whose rows start with a case.

    Args:
        path: it need not exist yet.
        header: its columns.
    """

    def __init__(self, path: Path, header: Sequence[str]) -> None:
        self.path, self.header = path, list(header)

    def read(self) -> dict[Key, list[list[str]]]:
        """By case, the remaining cells of each row."""
        found: dict[Key, list[list[str]]] = {}

        def add(row: dict[str, str]) -> None:
            campaign, scenario, carrier, config, *rest = (row[name] for name in self.header)
            if len(row) != len(self.header):
                raise ValueError("the file has columns that a calibration does not write.")
            found.setdefault(key_of(Case(campaign, scenario, float(carrier), int(config))), []).append(rest)

        if self.path.exists() and self.path.stat().st_size:
            try:
                read_rows(self.path, self.header, add)
            except ValueError as error:
                raise ValueError(f"{error} It would be overwritten: move it, or choose another folder.") from None
        return found

    def update(self, case: Case, rows: list[list[str]]) -> list[list[str]]:
        """Put these rows in the place of the case's, and return those that were there."""
        found = self.read()
        before = found.get(key_of(case), [])
        if rows != before:
            self._write(found | {key_of(case): rows})
        return before

    def append(self, case: Case, rows: list[list[str]]) -> None:
        """Add these rows to the case's."""
        found = self.read()
        self._write(found | {key_of(case): found.get(key_of(case), []) + rows})

    def _write(self, found: Mapping[Key, list[list[str]]]) -> None:
        text = io.StringIO()
        lines = ([*key, *row] for key, rows in found.items() for row in rows)
        csv.writer(text, lineterminator="\n").writerows([self.header, *lines])
        replace_text(self.path, text.getvalue())


def markdown(cells: Mapping[Key, Mapping[str, str]]) -> str:
    """One table per campaign, with a row per case and a column per metric."""
    tables = []
    for name in sorted({key[0] for key, row in cells.items() if row}):
        keys = [key for key, row in cells.items() if row and key[0] == name]
        metrics = list(dict.fromkeys(metric for key in keys for metric in cells[key]))
        lines = [_line((f"`{name}`", "GHz", "Config", *(f"`{metric}`" for metric in metrics)))]
        lines.append(_line(["---"] * (3 + len(metrics))))
        lines += [_line((*key[1:], *(cells[key].get(metric, "") for metric in metrics))) for key in keys]
        tables.append("".join(lines))
    return "\n".join(tables)


def update_markdown(path: Path, case: Case, row: Mapping[str, str]) -> None:
    """Put this row in the place of the case's, in a file that `markdown` wrote."""
    cells: dict[Key, Mapping[str, str]] = {}
    header: list[str] = []
    for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines() if path.exists() else ():
        parts = [part.strip(" `") for part in line.strip().split("|")[1:-1]]
        if parts[1:3] == ["GHz", "Config"]:
            header = parts
        elif header and len(parts) == len(header) and not re.fullmatch(r"[-:]+", parts[0]):
            pairs = zip(header[3:], parts[3:], strict=True)
            cells[header[0], parts[0], parts[1], parts[2]] = {metric: cell for metric, cell in pairs if cell}
    if cells.get(key_of(case), {}) != row:
        replace_text(path, markdown(cells | {key_of(case): row}))


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |\n"

"""What a calibration leaves in its folder: percentiles, curves, plots and the table of deviations."""

import csv
import math
from collections.abc import Iterable
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np

from .campaign import Case, Curve, Results
from .reference import LEVELS, Deviation, Table, deviation, percentiles, write_percentiles

_PLOTTED = np.linspace(0.5, 99.5, 199)
_PANELS_PER_ROW = 4


class Report:
    """Takes the results of one case after another, and keeps its files current, so that a stopped run loses little.

    Args:
        folder: is created if need be.
        reference: curves to overlay and to compare with. Cases and metrics that it lacks are only plotted.

    Attributes:
        table: the percentiles so far.
        deviations: by case and metric, for the curves that have a reference.
    """

    def __init__(self, folder: str | PathLike[str], reference: Table | None = None) -> None:
        self.folder, self.reference = Path(folder), reference or {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self.table: Table = {}
        self.deviations: dict[Case, dict[str, Deviation]] = {}
        self._curves: dict[Case, dict[str, Curve]] = {}
        self._lines: dict[Case, dict[str, tuple[np.ndarray, np.ndarray]]] = {}

    def add(self, case: Case, results: Results) -> dict[str, Deviation]:
        """Record a case, write the files, and return its deviations. The samples are not kept."""
        self.table[case], self._curves[case], self._lines[case] = {}, {}, {}
        for metric, result in results.items():
            if isinstance(result, Curve):
                self._curves[case][metric] = result
                self._lines[case][metric] = result.x.numpy(force=True), result.y.numpy(force=True)
            else:
                self.table[case][metric] = percentiles(result)
                self._lines[case][metric] = np.percentile(result.numpy(force=True), _PLOTTED), _PLOTTED
        ours, theirs = self.table[case], self.reference.get(case, {})
        self.deviations[case] = {name: deviation(name, ours[name], theirs[name]) for name in ours if name in theirs}

        write_percentiles(self.folder / "percentiles.csv", self.table)
        if self._curves[case]:
            self._write_curves()
        if self.deviations[case]:
            (self.folder / "deviations.md").write_text(self.markdown(), encoding="utf-8")
        self._plot(case.campaign, case.scenario)
        return self.deviations[case]

    def markdown(self) -> str:
        """The deviations as one table per campaign, with misses in bold."""
        tables = []
        compared = sorted((case for case, found in self.deviations.items() if found), key=lambda case: case.campaign)
        for name, group in groupby(compared, lambda case: case.campaign):
            cases = list(group)
            metrics = list(dict.fromkeys(metric for case in cases for metric in self.deviations[case]))
            rows = [_row((f"`{name}`", "GHz", "Config", *(f"`{metric}`" for metric in metrics)))]
            rows.append(_row(["---"] * (3 + len(metrics))))
            for case in cases:
                cells = (_cell(self.deviations[case].get(metric)) for metric in metrics)
                rows.append(_row((case.scenario, f"{case.carrier_ghz:g}", str(case.config), *cells)))
            tables.append("".join(rows))
        return "\n".join(tables)

    def _write_curves(self) -> None:
        with (self.folder / "curves.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*Case._fields, "metric", "x_name", "x", "y"])
            for case, curves in self._curves.items():
                for metric, (x, y, x_name) in curves.items():
                    writer.writerows(
                        [*case, metric, x_name, *point] for point in zip(x.tolist(), y.tolist(), strict=True)
                    )

    def _plot(self, campaign: str, scenario: str) -> None:
        """One figure with a panel per metric and a colour per case."""
        from matplotlib.figure import Figure

        cases = [case for case in self._lines if case[:2] == (campaign, scenario)]
        metrics = list(dict.fromkeys(metric for case in cases for metric in self._lines[case]))
        columns, rows = min(len(metrics), _PANELS_PER_ROW), math.ceil(len(metrics) / _PANELS_PER_ROW)
        figure = Figure(figsize=(max(3.2 * columns, 7), 2.6 * rows + 0.9), layout="constrained")
        legend = {}
        for place, metric in enumerate(metrics):
            axes = figure.add_subplot(rows, columns, place + 1)
            axes.grid(alpha=0.3)
            for number, case in enumerate(cases):
                if metric not in self._lines[case]:
                    continue
                label = f"{case.carrier_ghz:g} GHz, config {case.config}"
                legend[label] = axes.plot(*self._lines[case][metric], color=f"C{number}", linewidth=1.3)[0]
                if (curve := self._curves[case].get(metric)) is not None:
                    axes.set(xlabel=curve.x_name, ylabel=metric)
                    continue
                axes.set(xlabel=metric, ylabel="CDF (%)", ylim=(0, 100))
                if metric in ("ds_ns", "zsd_deg"):
                    axes.set_xscale("log")
                    axes.tick_params("x", which="minor", labelbottom=False)
                if (theirs := self.reference.get(case, {}).get(metric)) is not None:
                    axes.plot(theirs, LEVELS, "o", color=f"C{number}", markersize=3.5, fillstyle="none")
        overlaid = any(self.deviations[case] for case in cases)
        figure.suptitle(f"{campaign}, {scenario}" + (": torchchan (lines) and the reference (circles)" * overlaid))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=_PANELS_PER_ROW, frameon=False)
        figure.savefig(self.folder / f"{campaign}-{scenario}.png", dpi=90)


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |\n"


def _cell(found: Deviation | None) -> str:
    if found is None:
        return ""
    return str(found) if found.met else f"**{found} at p{found.level}**"

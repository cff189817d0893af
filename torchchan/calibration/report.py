"""What a calibration leaves in its folder: percentiles, curves, plots and the table of deviations."""

import math
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .campaign import Case, Curve, Results
from .folder import Key, RowsByCase, key_of, markdown, update_markdown
from .reference import HEADER, LEVELS, Deviation, Table, cells_of, deviation, percentiles

_PLOTTED = np.linspace(0.5, 99.5, 199)
_PANELS_PER_ROW = 4


class _Line(NamedTuple):
    """A line of a plot. A distribution has no `x_name`."""

    x: np.ndarray
    y: np.ndarray
    x_name: str | None = None


class Report:
    """Takes the results of one case after another, and keeps its files current, so that a stopped run loses little.

    The cases of earlier runs stay in the folder. One that is run again replaces its own rows, and its earlier
    percentiles move to `replaced.csv`.

    Args:
        folder: is created if need be.
        reference: curves to overlay and to compare with. Cases and metrics that it lacks are only plotted.

    Attributes:
        table: the percentiles of the cases that were added.
        deviations: by case and metric, for those of their curves that have a reference.
    """

    def __init__(self, folder: str | PathLike[str], reference: Table | None = None) -> None:
        self.folder, self.reference = Path(folder), reference or {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self.table: Table = {}
        self.deviations: dict[Case, dict[str, Deviation]] = {}
        self._distributions: dict[Key, dict[str, _Line]] = {}
        for file in self._files():  # A file that is not ours is refused before anything runs.
            file.read()

    def add(self, case: Case, results: Results) -> dict[str, Deviation]:
        """Record a case and write the files. The samples are not kept.

        Args:
            case: the one that was run.
            results: what `run` returned for it.

        Returns:
            By metric, the deviation of each curve that has a reference.
        """
        curves = {metric: result for metric, result in results.items() if isinstance(result, Curve)}
        samples = {metric: result for metric, result in results.items() if not isinstance(result, Curve)}
        ours = self.table[case] = {metric: percentiles(values) for metric, values in samples.items()}
        theirs = self.reference.get(case, {})
        self.deviations[case] = {name: deviation(name, ours[name], theirs[name]) for name in ours if name in theirs}
        self._distributions[key_of(case)] = {
            metric: _Line(np.percentile(values.numpy(force=True), _PLOTTED), _PLOTTED)
            for metric, values in samples.items()
        }

        percentile_file, curve_file, replaced_file = self._files()
        rows = [[metric, *cells_of(values)] for metric, values in ours.items()]
        if (before := percentile_file.update(case, rows)) not in ([], rows):
            replaced_file.append(case, before)
        points = ((name, x_name, x.tolist(), y.tolist()) for name, (x, y, x_name) in curves.items())
        curve_file.update(
            case, [[name, x_name, *map(str, xy)] for name, x_name, x, y in points for xy in zip(x, y, strict=True)]
        )
        update_markdown(self.folder / "deviations.md", case, self._cells(case))
        self._plot(case.campaign, case.scenario)
        return self.deviations[case]

    def markdown(self) -> str:
        """The deviations as one table per campaign, with misses in bold."""
        return markdown({key_of(case): self._cells(case) for case in self.deviations})

    def _cells(self, case: Case) -> dict[str, str]:
        return {
            metric: str(found) if found.met else f"**{found} at p{found.level}**"
            for metric, found in self.deviations[case].items()
        }

    def _files(self) -> tuple[RowsByCase, RowsByCase, RowsByCase]:
        return (
            RowsByCase(self.folder / "percentiles.csv", HEADER),
            RowsByCase(self.folder / "curves.csv", [*Case._fields, "metric", "x_name", "x", "y"]),
            RowsByCase(self.folder / "replaced.csv", HEADER),
        )

    def _lines(self) -> dict[Key, dict[str, _Line]]:
        """Everything in the folder, with this run's distributions in finer steps."""
        percentile_file, curve_file, _ = self._files()
        lines = {
            key: {metric: _Line(np.array([float(cell or "nan") for cell in cells]), LEVELS) for metric, *cells in rows}
            for key, rows in percentile_file.read().items()
        }
        lines |= {key: dict(own) for key, own in self._distributions.items()}
        for key, rows in curve_file.read().items():
            for metric, x_name in dict.fromkeys((row[0], row[1]) for row in rows):
                x, y = np.array([row[2:] for row in rows if row[0] == metric], float).T
                lines.setdefault(key, {})[metric] = _Line(x, y, x_name)
        return lines

    def _plot(self, campaign: str, scenario: str) -> None:
        """One figure with a panel per metric and a colour per case."""
        from matplotlib.figure import Figure

        cases = {key: lines for key, lines in self._lines().items() if key[:2] == (campaign, scenario)}
        reference = {key_of(case): curves for case, curves in self.reference.items()}
        metrics = list(dict.fromkeys(metric for lines in cases.values() for metric in lines))
        columns, rows = min(len(metrics), _PANELS_PER_ROW), math.ceil(len(metrics) / _PANELS_PER_ROW)
        figure = Figure(figsize=(max(3.2 * columns, 7), 2.6 * rows + 0.9), layout="constrained")
        legend = {}
        for place, metric in enumerate(metrics):
            axes = figure.add_subplot(rows, columns, place + 1)
            axes.grid(alpha=0.3)
            for number, (key, lines) in enumerate(cases.items()):
                if metric not in lines:
                    continue
                x, y, x_name = lines[metric]
                legend[f"{key[2]} GHz, config {key[3]}"] = axes.plot(x, y, color=f"C{number}", linewidth=1.3)[0]
                if x_name is not None:
                    axes.set(xlabel=x_name, ylabel=metric)
                    continue
                axes.set(xlabel=metric, ylabel="CDF (%)", ylim=(0, 100))
                if metric in ("ds_ns", "zsd_deg"):
                    axes.set_xscale("log")
                    axes.tick_params("x", which="minor", labelbottom=False)
                if (theirs := reference.get(key, {}).get(metric)) is not None:
                    axes.plot(theirs, LEVELS, "o", color=f"C{number}", markersize=3.5, fillstyle="none")
        overlaid = any(key in reference for key in cases)
        figure.suptitle(f"{campaign}, {scenario}" + (": torchchan (lines) and the reference (circles)" * overlaid))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=_PANELS_PER_ROW, frameon=False)
        figure.savefig(self.folder / f"{campaign}-{scenario}.png", dpi=90)

"""What a sweep keeps on disk: its settings, one file per finished point, and the results."""

import csv
import hashlib
import io
import itertools
import json
import math
import warnings
from pathlib import Path
from typing import Any

from .._version import __version__
from ..datasets.atomic import whole_file

FORMAT = 1
Row = dict[str, Any]
_MOST_PANELS = 36
_UNITS = {"speed": (1.0, "m/s"), "carrier_frequency": (1e9, "GHz")}


class Folder:
    """Every file appears whole or not at all, so a kill loses only the points being measured."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def check(self, settings: dict[str, Any]) -> None:
        """Refuse a folder whose points were measured otherwise, or whose results are not a sweep's."""
        file = self.path / "sweep.json"
        if not file.exists():
            for name in ("results.csv", "results.png", "points"):
                if (self.path / name).exists():
                    raise FileExistsError(f"{self.path / name} exists without a sweep.json. Choose another out.")
            return
        try:
            stored = json.loads(file.read_bytes())
            newer, before = stored["format"] > FORMAT, dict(stored.get("settings", {}))
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{file} is damaged or is not a sweep's. Choose another out.") from None
        if newer:
            raise ValueError(f"{file} has format {stored['format']}, past this version's {FORMAT}. Upgrade torchchan.")
        changed = [key for key, value in json.loads(json.dumps(settings)).items() if before.get(key) != value]
        if changed:
            raise ValueError(
                f"{self.path} holds a sweep that differs in {', '.join(changed)}. Choose another out, or delete it."
            )

    def start(self, settings: dict[str, Any]) -> None:
        """Record the settings that all points share."""
        if not (self.path / "sweep.json").exists():
            record = {"format": FORMAT, "version": __version__, "settings": settings}
            self._write(self.path / "sweep.json", json.dumps(record, indent=2).encode())

    def load(self, point: Row) -> list[Row] | None:
        """A finished point's rows."""
        try:
            return json.loads(self._file(point).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def save(self, point: Row, rows: list[Row]) -> None:
        """Mark a point as finished."""
        self._write(self._file(point), json.dumps(rows).encode())

    def finish(self, rows: list[Row], axes: list[str]) -> None:
        """Write results.csv and results.png."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        self._write(self.path / "results.csv", text.getvalue().encode())
        self._write(self.path / "results.png", _plot(rows, axes))

    def _file(self, point: Row) -> Path:
        name = hashlib.sha256(json.dumps(point, sort_keys=True).encode()).hexdigest()[:16]
        return self.path / "points" / f"{name}.json"

    @staticmethod
    def _write(path: Path, data: bytes) -> None:
        with whole_file(path, overwrite=True) as file:
            file.write(data)


def _label(name: str, value: Any) -> str:
    if name in _UNITS and isinstance(value, (int, float)):
        return f"{value / _UNITS[name][0]:g} {_UNITS[name][1]}"
    return str(value) if name == "scenario" else f"{name.rpartition('.')[2]} {value}"


def _plot(rows: list[Row], axes: list[str]) -> bytes:
    """One panel for each channel, with each receiver's BER and its interval over SNR."""
    from matplotlib.figure import Figure

    panels: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        title = ", ".join(_label(name, row[name]) for name in axes)
        panels.setdefault(title, {}).setdefault(row["receiver"], []).append(row)
    if len(panels) > _MOST_PANELS:
        warnings.warn(f"The plot shows the first {_MOST_PANELS} of {len(panels)} channels.", stacklevel=4)
    count = min(len(panels), _MOST_PANELS)
    across = min(count, max(4, math.isqrt(count)))
    down = -(-count // across)
    figure = Figure(figsize=(3.2 * across + 1.5, 2.6 * down + 0.6), dpi=90, layout="constrained")
    cells = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for cell, (title, curves) in zip(cells[:count], panels.items(), strict=False):
        for (name, curve), marker in zip(curves.items(), itertools.cycle("os^dv<>")):
            snr_db, rate, low, high = (
                [row[key] if row["ber"] else math.nan for row in curve]
                for key in ("snr_db", "ber", "ber_low", "ber_high")
            )
            (line,) = cell.plot(snr_db, rate, marker=marker, markersize=3, label=name)
            cell.fill_between(snr_db, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        cell.set_title(title, fontsize=10)
        cell.grid(alpha=0.3)
    for cell in cells[count:]:
        cell.set_visible(False)
    cells[0].set_ylim(min((row["ber"] for row in rows if row["ber"]), default=1e-3) / 3, 0.6)
    cells[0].set_yscale("log")
    figure.legend(*cells[0].get_legend_handles_labels(), loc="outside right upper")
    figure.supxlabel("SNR (dB)")
    figure.supylabel("Uncoded bit error rate")
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()

"""The table that an evaluation gives."""

import csv
import io
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor

from ..datasets.atomic import whole_file

FORMAT = 1
"""Of results.csv."""


@dataclass(frozen=True)
class Result:
    """The scores of a model and of a task's baselines on the same test samples. Print it for a table.

    Attributes:
        task: the task's name.
        version: the task's version. Results of different versions cannot be compared.
        num_samples: how many samples of the test set were scored.
        rows: dicts with `method` ("model" or a baseline's name), `metric`, `value`, and the `low` and `high` ends of
            its 95% confidence interval.
        scores: for each method, what `Task.score` gave for each sample, for plots and paired tests of your own.
        quick: whether the baselines were fitted on less data than the task prescribes.
        settings: the variant of the task, as arguments of `tasks.load`.
    """

    task: str
    version: int
    num_samples: int
    rows: list[dict[str, Any]]
    scores: dict[str, dict[str, Tensor]] = field(repr=False)
    quick: bool = False
    settings: dict[str, Any] = field(default_factory=dict)

    def value(self, method: str, metric: str) -> float:
        """One value of the table."""
        for row in self.rows:
            if (row["method"], row["metric"]) == (method, metric):
                return row["value"]
        known = {key: list(dict.fromkeys(row[key] for row in self.rows)) for key in ("method", "metric")}
        raise ValueError(f"There is no {metric!r} of {method!r}. The result has {known}.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rows as CSV. Each also names the task, its version and settings, the samples and the format."""
        about = {"task": self.task, "version": self.version, "num_samples": self.num_samples, "quick": self.quick}
        about["settings"] = json.dumps(self.settings, default=str)
        text = io.StringIO()
        writer = csv.DictWriter(text, ["method", "metric", "value", "low", "high", *about, "format"])
        writer.writeheader()
        writer.writerows(row | about | {"format": FORMAT} for row in self.rows)
        with whole_file(Path(path).expanduser(), overwrite=True) as file:
            file.write(text.getvalue().encode())

    def __str__(self) -> str:
        lines = [("metric", "method", "value", "95% interval")]
        for metric in dict.fromkeys(row["metric"] for row in self.rows):
            for place, row in enumerate(row for row in self.rows if row["metric"] == metric):
                exact = row["low"] == row["high"]
                interval = "" if exact else f"{row['low']:.4g} to {row['high']:.4g}"
                value = f"{row['value']:,.0f}" if exact and row["value"] >= 1000 else f"{row['value']:.4g}"
                lines.append(("" if place else metric, row["method"], value, interval))
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        variant = "".join(f", {key}={value}" for key, value in self.settings.items())
        title = f"{self.task}{variant}, version {self.version}, on {self.num_samples:,} test samples"
        table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([title + ", with baselines fitted quickly" * self.quick, *table])

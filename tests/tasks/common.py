"""What the tests of every task share."""

import csv

import pytest
import torch

from torchchan.cli import main


def assert_pinned(task, key, expected, samples=None, tolerance=1e-3):
    """An entry of the test set has not changed. If it must, raise the task's version.

    `expected` holds its projections on two fixed random directions and its norm, all divided by the root of its size.
    """
    values = torch.cat([batch[key] for batch in task.test_set(samples or task.test_batch_size)])
    values = (torch.view_as_real(values.resolve_conj()) if values.is_complex() else values).double().flatten()
    number = torch.arange(len(values), dtype=torch.float64)
    probes = torch.stack([(number * number * step).cos() for step in (0.37, 0.71)])
    found = torch.cat((probes @ values, values.norm()[None])) / len(values) ** 0.5
    shown = [float(f"{value:.5g}") for value in found]
    assert found.tolist() == pytest.approx(expected, abs=tolerance * shown[-1]), f"{task.name} {key} gives {shown}"


def bench(folder, *arguments):
    """Run the command, and return the values of results.csv by (method, metric)."""
    assert main(["bench", *map(str, arguments), "--out", str(folder)]) == 0
    assert (folder / "results.png").stat().st_size > 1000
    rows = csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines())
    return {(row["method"], row["metric"]): float(row["value"]) for row in rows}

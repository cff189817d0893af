"""The far fields that field solvers export, in volts: CST's `.ffs` and HFSS's `.ffd`."""

import math
import re

import numpy as np

from ._sphere import FarField, gridded
from ._text import Lines, fault, number, numbers, shown, starts_with_number

_IMPEDANCE = 376.730313668
"""Of free space, in ohms."""
_COMPONENTS = "Re and Im of E_theta and E_phi"
_UNITS = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_OFF_FREQUENCY = 0.05
"""By what share the frequency asked for may differ from the nearest in the file."""


def read_cst(lines: Lines, frequency: float | None, input_power: float | None) -> FarField:
    """A CST far-field source. The gain is the realised one if the file states the stimulated power."""
    while lines and not starts_with_number(lines.peek()):  # A title
        lines.take("")
    lines.row(1, "the version")
    if (kind := lines.take("the data type")).strip('";, \t').lower() != "farfield":
        raise lines.fault(f"the data type is {shown(kind)}. Export a 'Farfield' source, version 3.")
    count = lines.whole(lines.row(1, "the number of frequencies")[0], "the number of frequencies")
    lines.row(3, "the position")
    for name, expected in (("z", [0, 0, 1]), ("x", [1, 0, 0])):
        if not np.allclose(lines.row(3, f"the {name} axis"), expected, atol=1e-6):
            raise lines.fault(
                f"the source's {name} axis is turned. Export it in global axes, and pass boresight and up to turn it."
            )
    names = ("the radiated power", "the accepted power", "the stimulated power", "the frequency")
    settings = [[lines.row(1, name)[0] for name in names] for _ in range(count)]
    tables = []
    for _ in range(count):
        phis, thetas = (lines.whole(size, "a number of samples") for size in lines.row(2, "the numbers of samples"))
        tables.append((lines.table(phis * thetas, 6, f"phi, theta, {_COMPONENTS}"), lines.line))
    lines.finish()
    chosen = _choose(lines, [setting[3] for setting in settings], frequency)
    (table, line), stimulated = tables[chosen], settings[chosen][2]
    far = gridded(lines.path, table[:, 1], table[:, 0], _complex(table[:, 2:]), line)
    return _as_gain(far, input_power or (stimulated if stimulated > 1e-30 else None))


def read_hfss(lines: Lines, frequency: float | None, input_power: float | None) -> FarField:
    """HFSS far-field data, which has no angle columns and states no power."""
    while lines and numbers(lines.peek(), 3) is None:  # A title
        lines.take("")
    ranges = []
    for name in ("theta", "phi"):
        first, last, size = lines.row(3, f"the first {name}, the last and their number")
        if max(abs(first), abs(last)) > 720:
            raise lines.fault(f"{name} must be within 720 degrees.")
        ranges.append((first, last, lines.whole(size, f"the number of {name}s")))
    labelled = not starts_with_number(lines.peek())  # Data for any frequency has no labels.
    count = lines.whole(_labelled(lines, "Frequencies"), "the number of frequencies") if labelled else 1
    frequencies, tables = [], []
    for _ in range(count):
        frequencies += [_labelled(lines, "Frequency")] if labelled else []
        tables.append((lines.table(ranges[0][2] * ranges[1][2], 4, _COMPONENTS), lines.line))
    lines.finish()
    table, line = tables[_choose(lines, frequencies, frequency) if labelled else 0]
    theta, phi = np.meshgrid(*(np.linspace(*limits) for limits in ranges), indexing="ij")
    return _as_gain(gridded(lines.path, theta.ravel(), phi.ravel(), _complex(table), line), input_power)


def _labelled(lines: Lines, label: str) -> float:
    """The number on a line such as "Frequency 3.5e9"."""
    text = lines.take(f"the line '{label} ...'")
    match = re.fullmatch(rf"{label}[\s;,:=]+([-+\d.,e]+)\s*([kmgt]?hz|)", text.replace('"', "").rstrip(";, \t"), re.I)
    if match is None or not math.isfinite(value := number(match[1]) * _UNITS[match[2].lower()]):
        raise lines.fault(f"expected '{label}' and a number, but found {shown(text)}.")
    return value


def _choose(lines: Lines, frequencies: list[float], wanted: float | None) -> int:
    """The index of the frequency to read."""
    listed = ", ".join(f"{value / 1e9:g}e9" for value in frequencies[:20]) + ", ..." * (len(frequencies) > 20)
    if wanted is None:
        if len(frequencies) > 1:
            raise fault(lines.path, f"the file holds {listed} Hz. Pass one of them as frequency.")
        return 0
    nearest = int(np.argmin([abs(value - wanted) for value in frequencies]))
    if abs(frequencies[nearest] - wanted) > _OFF_FREQUENCY * wanted:
        raise fault(lines.path, f"frequency={wanted:g} is not within {_OFF_FREQUENCY:.0%} of the file's {listed} Hz.")
    return nearest


def _complex(columns: np.ndarray) -> np.ndarray:
    return (columns[:, ::2] + 1j * columns[:, 1::2]).T


def _as_gain(far: FarField, input_power: float | None) -> FarField:
    """From peak volts to the root of the gain for this power in W, or of the directivity if the power is unknown."""
    if not (mean := far.mean_power()) > 1e-60:
        raise fault(far.path, "the field is zero everywhere.")
    return far.scaled(mean**-0.5 if input_power is None else math.sqrt(4 * math.pi / (2 * _IMPEDANCE * input_power)))

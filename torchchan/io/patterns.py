"""Antenna patterns from files."""

import contextlib
import math
import re
from pathlib import Path

import numpy as np
import torch

from .._core import checks
from ..antennas.array import AntennaArray
from ..antennas.tabulated import TabulatedElement
from ._planet import CUT_HEADING, read_planet
from ._qdant import Qdant
from ._solvers import read_cst, read_hfss
from ._sphere import rotation_to_file, table_shape, tabulate, warn_if_turned_away
from ._text import FilePath, Lines, chunks, existing_file, fault, numbers

MAX_PATTERN_BYTES = 2**30
_MAX_TABLE_POINTS = 2**27
_SPEED_OF_LIGHT = 299_792_458.0
"""In m/s. QuaDRiGa does not round it."""
# Which formats each option of `read_pattern` is for.
_APPLIES = {
    "boresight": ("CST", "HFSS", "QDANT"),
    "up": ("CST", "HFSS", "QDANT"),
    "frequency": ("CST", "HFSS"),
    "input_power": ("CST", "HFSS"),
    "element": ("QDANT",),
    "array_id": ("QDANT",),
    "clockwise": ("Planet",),
}


def read_pattern(
    path: FilePath,
    *,
    boresight: str | None = None,
    up: str | None = None,
    frequency: float | None = None,
    input_power: float | None = None,
    element: int | None = None,
    array_id: int | None = None,
    clockwise: bool | None = None,
) -> TabulatedElement:
    r"""Read an antenna pattern, to pass as an array's `element`.

    The content tells Planet (MSI), CST `.ffs`, HFSS `.ffd` and QuaDRiGa `.qdant` apart. A Planet file gives an
    amplitude, and the array adds the polarisation. The others give both complex field components.

    Args:
        path: the file, of at most 1 GiB.
        boresight: the file's axis that becomes the array's boresight: `"+x"`, `"-x"`, `"+y"` and so on. By default
            it is `"+x"`, with a warning if the antenna clearly faces another way. Not for Planet files.
        up: the file's axis that points upwards. By default `"+z"`, or `"+y"` if the boresight lies along z.
        frequency: in Hz, for a CST or HFSS file that holds several. The nearest is taken, if it is within 5%.
        input_power: the power in W that fed the antenna in CST or HFSS, which makes the result a realised gain. By
            default CST's stimulated power is taken. HFSS states none, so the result is then the directivity.
        element: which element of a QDANT file that has several, counted from 0. `read_array` takes all of them.
        array_id: which `<arrayant>` of a QDANT file that has several.
        clockwise: whether a Planet file's horizontal angles run clockwise seen from above, as on a compass. They do
            by default.

    Returns:
        The element, whose squared field is the gain over an isotropic antenna.

    Raises:
        FileFormatError: if the file is ambiguous, damaged or of another format.

    Example:
        >>> from pathlib import Path
        >>> cut = "".join(f"{angle} {min(angle, 360 - angle) / 6}\n" for angle in range(0, 360, 10))
        >>> _ = Path("panel.msi").write_text(f"GAIN 20 dBi\nHORIZONTAL 36\n{cut}VERTICAL 36\n{cut}")
        >>> element = tc.io.read_pattern("panel.msi")
        >>> round(float(element(torch.tensor(torch.pi / 2), torch.tensor(0.0))), 2)  # the amplitude at boresight
        10.0
    """
    path = existing_file(path, MAX_PATTERN_BYTES)
    kind = _format_of(path)
    given = dict(zip(_APPLIES, (boresight, up, frequency, input_power, element, array_id, clockwise), strict=True))
    rotation = rotation_to_file(boresight, up)
    if np.array_equal(rotation, np.eye(3)):
        del given["boresight"], given["up"]
    for name, value in given.items():
        if value is not None and kind not in _APPLIES[name]:
            raise ValueError(f"{name} is for {' and '.join(_APPLIES[name])} files, and {path} is {kind}. Leave it out.")
    if kind == "Planet":
        clockwise = True if clockwise is None else checks.instance("clockwise", clockwise, bool, "False")
        return TabulatedElement(torch.from_numpy(read_planet(Lines(path, MAX_PATTERN_BYTES), clockwise)))
    if kind == "QDANT":
        array = Qdant(path, MAX_PATTERN_BYTES, array_id)
        if element is None and array.num_elements > 1:
            raise fault(path, f"it holds {array.num_elements} elements. Pass one as element, or call read_array.")
        far = array.far_field(checks.count("element", element or 0, 0, array.num_elements - 1))
    else:
        frequency = None if frequency is None else checks.number("frequency", frequency, "Hz", 1e3, 1e15, scale="e9")
        input_power = None if input_power is None else checks.number("input_power", input_power, "W", 1e-30, 1e30)
        far = (read_cst if kind == "CST" else read_hfss)(Lines(path, MAX_PATTERN_BYTES), frequency, input_power)
    if boresight is None:
        warn_if_turned_away([far])
    return tabulate(far, rotation)


def read_array(
    path: FilePath,
    *,
    carrier_frequency: float | None = None,
    boresight: str | None = None,
    up: str | None = None,
    array_id: int | None = None,
) -> AntennaArray:
    """Read a whole array from a QuaDRiGa `.qdant` file: its positions, a pattern per element, and its coupling.

    Args:
        path: the file, of at most 1 GiB.
        carrier_frequency: in Hz, which turns the file's metres into wavelengths. By default the file's own.
        boresight: the file's axis that becomes the array's boresight, as in `read_pattern`.
        up: the file's axis that points upwards, as in `read_pattern`.
        array_id: which `<arrayant>` of a file that has several.

    Returns:
        The array, with the file's ports in the file's order.

    Raises:
        FileFormatError: if the file is ambiguous, damaged or of another format.
    """
    path = existing_file(path, MAX_PATTERN_BYTES)
    rotation = rotation_to_file(boresight, up)
    if (kind := _format_of(path)) != "QDANT":
        raise fault(path, f"this {kind} file holds one pattern and no array. Call read_pattern.")
    array = Qdant(path, MAX_PATTERN_BYTES, array_id)
    carrier = array.frequency if carrier_frequency is None else carrier_frequency
    wavelength = _SPEED_OF_LIGHT / checks.number("carrier_frequency", carrier, "Hz", 1e3, 1e15, scale="e9")
    positions, weights, fields = array.positions(), array.weights(), [array.far_field(0)]
    if (points := math.prod(table_shape(fields[0])) * array.num_elements) > _MAX_TABLE_POINTS:
        raise fault(path, f"its patterns would take {points:,} points, past the limit of {_MAX_TABLE_POINTS:,}.")
    fields += [array.far_field(index) for index in range(1, array.num_elements)]
    if boresight is None:
        warn_if_turned_away(fields)
    distinct = {far.field.tobytes(): far for far in fields}  # Equal patterns share a module, which runs once.
    elements = {key: tabulate(far, rotation) for key, far in distinct.items()}
    return AntennaArray(
        torch.from_numpy(positions @ rotation.T / wavelength),
        element=[elements[far.field.tobytes()] for far in fields],
        weights=None if weights is None else torch.from_numpy(weights),
    )


def _format_of(path: Path) -> str:
    """The format that the start of the file shows."""
    with contextlib.closing(chunks(path, MAX_PATTERN_BYTES)) as pieces:
        start = next(pieces, "")
    if start.lstrip().startswith("<"):
        return "QDANT"
    lines = [text[:500] for line in start.split("\n") if (text := line.strip()).strip(',;" \t')][:200]
    if any(re.fullmatch(CUT_HEADING, line, re.I) for line in lines):
        return "Planet"
    if any(re.search(r'cst farfield source|^"?farfield["\s;,]*$', line, re.I) for line in lines):
        return "CST"
    if sum(numbers(line, 3) is not None for line in lines[:10]) >= 2:
        return "HFSS"
    raise fault(
        path,
        "this is no antenna pattern of a known format, or it is cut short. A Planet file has a line 'HORIZONTAL 360', "
        "CST's .ffs begins '// CST Farfield Source File', HFSS's .ffd with two lines of three numbers, and "
        "QuaDRiGa's .qdant is XML.",
        1,
    )

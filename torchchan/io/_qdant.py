"""QuaDRiGa's array antenna exchange format, QDANT."""

import math
from pathlib import Path

import numpy as np

from ._sphere import FarField, gridded
from ._text import Tag, fault, number, shown, xml_tags

MAX_ELEMENTS = 4096
_DEFAULT_FREQUENCY = 299_792_458.0
"""Without a centre frequency, positions in metres are also in wavelengths."""
# The names that later versions of Quadriga-Lib write, once their underscores are dropped.
_RENAMED = {
    "centerfreq": "centerfrequency",
    "nelements": "noelements",
    "elementpos": "elementposition",
    "portweightsabs": "couplingabs",
    "portweightsphase": "couplingphase",
}
_PATTERNS = ("ethetamag", "ethetaphase", "ephimag", "ephiphase")


class Qdant:
    """One `<arrayant>` of a file. Its parts are checked as they are asked for."""

    def __init__(self, path: Path, limit: int, array_id: int | None) -> None:
        self.path = path
        arrays: list[tuple[Tag, list[Tag]]] = []
        children: list[Tag] = []
        for tag in xml_tags(path, limit, "qdant"):
            if tag.name == "arrayant":
                arrays.append((tag, children))
                children = []
            elif tag.parents and tag.parents[-1].name == "arrayant":
                children.append(tag)
        ids = [tag.attributes.get("id", "1").strip() for tag, _ in arrays]
        chosen = [array for array, name in zip(arrays, ids, strict=True) if array_id is None or name == str(array_id)]
        if len(chosen) != 1:
            raise fault(path, f"the ids of its <arrayant> are: {', '.join(ids) or 'none'}. Pass one as array_id.")
        (whole, children), self.tags = chosen[0], dict[tuple[str, float], Tag]()
        self.line = whole.line
        for tag in children:
            name = tag.name.replace("_", "")
            key = _RENAMED.get(name, name), number(tag.attributes.get("el", "1"))
            if key in self.tags:
                raise fault(path, f"<{tag.name}> repeats the one on line {self.tags[key].line}.", tag.line)
            self.tags[key] = tag
        count = self._scalar("noelements", 1, 1, MAX_ELEMENTS)
        self.num_elements = int(count)
        for (name, element), tag in self.tags.items():
            if name in _PATTERNS and element not in range(1, self.num_elements + 1):
                raise fault(path, f"el must be from 1 to {count:g}, the number of elements.", tag.line)
        if not any(name in _PATTERNS[::2] for name, _ in self.tags):
            raise fault(path, "the <arrayant> has neither <EthetaMag> nor <EphiMag>.", self.line)
        self.frequency = self._scalar("centerfrequency", _DEFAULT_FREQUENCY, 1, 1e15)

    def _values(self, name: str, element: int = 1, count: int | None = None, vector: int = 1) -> np.ndarray | None:
        """The numbers in an element, if it is there. Commas part the entries of a `vector`, and are else decimal."""
        if (tag := self.tags.get((name, element))) is None:
            return None
        values: list[float] = []
        for line, text in enumerate(tag.text.split("\n"), tag.line):
            words = (text.replace(",", " ") if vector > 1 else text.replace(", ", " ")).replace(";", " ").split()
            row = [number(word) for word in words]
            for word, value in zip(words, row, strict=True):
                if not (abs(value) < 1e15 or (value == -math.inf and name in _PATTERNS[::2])):
                    raise fault(self.path, f"{shown(word)} in <{tag.name}> is not a finite number.", line)
            values += row
        # Decimal commas within vectors would pass for separators, but for the length of each vector.
        ragged = vector > 1 and any(word.count(",") >= vector for word in tag.text.split())
        if ragged or not values or len(values) % vector or count not in (None, len(values)):
            wanted = f"vectors of {vector}, with decimal points" if ragged or count is None else f"{count:,}"
            raise fault(self.path, f"<{tag.name}> holds {len(values):,} numbers. Expected: {wanted}.", tag.line)
        return np.array(values)

    def _scalar(self, name: str, default: float, low: float, high: float) -> float:
        values = self._values(name, count=1)
        if values is not None and not low <= values[0] <= high:
            tag = self.tags[name, 1]
            raise fault(self.path, f"<{tag.name}> must be from {low:g} to {high:g}.", tag.line)
        return default if values is None else float(values[0])

    def positions(self) -> np.ndarray:
        """`[element, 3]` in m."""
        values = self._values("elementposition", count=3 * self.num_elements, vector=3)
        return np.zeros((self.num_elements, 3)) if values is None else values.reshape(-1, 3)

    def weights(self) -> np.ndarray | None:
        """The coupling `[port, element]`; None if each element is a port."""
        if (size := self._values("couplingabs", vector=self.num_elements)) is None:
            return None
        phase = self._values("couplingphase", count=len(size), vector=self.num_elements)
        weights = (size * np.exp(1j * np.radians(0 if phase is None else phase))).reshape(-1, self.num_elements)
        return None if np.array_equal(weights, np.eye(self.num_elements)) else weights

    def far_field(self, index: int) -> FarField:
        """The pattern of one element, counted from 0."""
        elevation, azimuth = self._values("elevationgrid"), self._values("azimuthgrid")
        if elevation is None or azimuth is None:
            raise fault(self.path, "the <arrayant> lacks its <ElevationGrid> or its <AzimuthGrid>.", self.line)
        if abs(elevation).max() > 90.001:
            raise fault(self.path, "elevations must be within 90 degrees.", self.tags["elevationgrid", 1].line)
        size = len(elevation) * len(azimuth)
        if size > sum(len(tag.text) for tag in self.tags.values()):
            raise fault(self.path, f"the grids have {size:,} points, and the patterns fewer.", self.line)
        field = np.zeros((2, size), complex)
        for component, name in zip(field, ("etheta", "ephi"), strict=True):
            level, phase = (self._values(name + part, index + 1, size) for part in ("mag", "phase"))
            if level is None and phase is not None:
                raise fault(self.path, "this phase has no magnitude.", self.tags[name + "phase", index + 1].line)
            if level is not None:
                if level.max() > 200:
                    raise fault(self.path, "a magnitude is past 200 dB.", self.tags[name + "mag", index + 1].line)
                component[:] = 10 ** (level / 20) * np.exp(1j * np.radians(0 if phase is None else phase))
        theta, phi = np.meshgrid(90 - elevation.clip(-90, 90), azimuth, indexing="ij")
        return gridded(self.path, theta.ravel(), phi.ravel(), field, self.tags["azimuthgrid", 1].line)

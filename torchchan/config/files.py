"""Configs that name other files."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from ..datasets.foreign import MAX_DEPTH, MAX_VALUES, Foreign, names_file
from .ready import FOLDERS, stand_in
from .text import parse_file


class _Open(NamedTuple):
    """A file that is being read, and the folder in which the files that it names are looked for."""

    path: Path
    folder: Path


class Inliner:
    """Copies values, with each file that they name in its place. It bounds what aliases and files can expand to."""

    def __init__(self) -> None:
        self._values = 0
        self._open: list[_Open] = []
        self._known: dict[tuple[Path, Path, int], tuple[Any, int]] = {}

    def file(self, name: str, depth: int = 0) -> Any:
        """The content of a file. One that is named many times is read once, and its places share the result."""
        opened = self._find(name)
        key = (opened.path.resolve(), opened.folder, depth)
        if key in self._known:
            content, size = self._known[key]
            self._count(size, depth)
            return content
        before, content = self._values, parse_file(opened.path)
        if content is None:
            raise ValueError(f"{self._called(opened.path)} is empty.")
        self._open.append(opened)
        content = self.value(content, depth)
        self._open.pop()
        self._known[key] = content, self._values - before
        return content

    def value(self, value: Any, depth: int = 0) -> Any:
        """A value. File names in it are relative to the file being read, or else to the working directory."""
        self._count(1, depth)
        if isinstance(value, dict):
            return {key: self.value(item, depth + 1) for key, item in value.items()}
        if isinstance(value, (list, tuple)):
            return [self.value(item, depth + 1) for item in value]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str) and "\ufffd" in value:
            raise ValueError(f"{self._origin} has the value {value!r} in an unknown encoding. Save it as UTF-8.")
        if not names_file(value):
            return value
        if isinstance(value, Foreign):
            raise ValueError(
                f"The recipe comes from a dataset, and names the file {value}. If you trust its author, open it with "
                "HDF5Dataset(path, trust=True)."
            )
        return self.file(value.strip().replace("\\", "/"), depth + 1)

    def _find(self, name: str) -> _Open:
        """The file of that name or, if there is none, the ready-made one."""
        given = Path(name).expanduser()
        path = self._open[-1].folder / given if self._open else given
        if path.is_dir():
            raise IsADirectoryError(f"{self._called(path)} is a folder. Pass a YAML file.")
        # The folder of a ready-made file need not exist here, and then ".." does not lead out of it.
        place = Path(os.path.abspath(path))
        if path.exists():
            found = _Open(path, path.resolve().parent)
        elif self._open and not self._open[-1].folder.exists() and place.is_file():
            found = _Open(place, place.resolve().parent)
        elif ready := stand_in(given):
            found = _Open(ready, place.parent)  # As if it stood here, so that local files win over those it names.
        else:
            hint = " `torchchan configs` lists the ready-made ones." * (given.parent.name in (*FOLDERS, ""))
            raise FileNotFoundError(f"{self._called(path)} does not exist.{hint}")
        if any(found.path.samefile(other.path) for other in self._open):
            raise ValueError(f"{self._called(path)} includes itself.")
        return found

    def _count(self, values: int, depth: int) -> None:
        self._values += values
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise ValueError(
                f"{self._origin} expands past the limit of {MAX_VALUES:,} values in {MAX_DEPTH} levels. "
                "Check its aliases and the files that it names."
            )

    @property
    def _origin(self) -> str:
        return str(self._open[-1].path) if self._open else "The config"

    def _called(self, path: Path) -> str:
        return f"The config {path}, which {self._origin} names," if self._open else f"The config {path}"

"""Configs that name other files."""

import os
from pathlib import Path
from typing import Any

from .text import MAX_DEPTH, MAX_VALUES, parse_file


def names_file(value: object) -> bool:
    """Whether a config's value stands for the content of another file."""
    return isinstance(value, str) and value.strip().lower().endswith((".yaml", ".yml"))


class Inliner:
    """Copies values, with each file that they name in its place. It bounds what aliases and files can expand to."""

    def __init__(self) -> None:
        self._values = 0
        self._open: list[Path] = []

    def file(self, path: Path, depth: int = 0) -> Any:
        """The content of a file."""
        named = f", which {self._open[-1]} names," if self._open else ""
        if not path.exists():
            raise FileNotFoundError(f"The config {path}{named} does not exist.")
        if path.is_dir():
            raise IsADirectoryError(f"The config {path}{named} is a folder. Pass a YAML file.")
        if any(path.samefile(other) for other in self._open):
            raise ValueError(f"The config {path}{named} includes itself.")
        self._open.append(path)
        content = parse_file(path)
        if content is None:
            raise ValueError(f"The config {path}{named} is empty.")
        content = self.value(content, depth)
        self._open.pop()
        return content

    def value(self, value: Any, depth: int = 0) -> Any:
        """A value. File names in it are relative to the file being read, or else to the working directory."""
        origin = self._open[-1] if self._open else "The config"
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            raise ValueError(
                f"{origin} expands past the limit of {MAX_VALUES:,} values in {MAX_DEPTH} levels. Check its aliases."
            )
        if isinstance(value, dict):
            return {key: self.value(item, depth + 1) for key, item in value.items()}
        if isinstance(value, (list, tuple)):
            return [self.value(item, depth + 1) for item in value]
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str) and "\ufffd" in value:
            raise ValueError(f"{origin} has the value {value!r} in an unknown encoding. Save it as UTF-8.")
        if not names_file(value):
            return value
        folder = self._open[-1].resolve().parent if self._open else Path()
        return self.file(folder / Path(value.strip().replace("\\", "/")).expanduser(), depth + 1)

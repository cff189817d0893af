"""A Sphinx extension that writes the API reference from docs/api.md, and links that page's names to it."""

import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path

from sphinx.application import Sphinx

_HEADING = re.compile(r"^## `([\w.]+)`\n", re.M)
_FIRST_CELL = re.compile(r"^\| (`.*?) \|", re.M)


def _sections(page: str) -> Iterator[tuple[str, str]]:
    """Each module's name and its part of the page."""
    parts = _HEADING.split(page.split("\n## The command")[0])
    return zip(parts[1::2], parts[2::2], strict=True)


def _entry(module: str, name: str) -> str:
    """A class is shown with every public member that torchchan defines on it, in private bases too."""
    value = getattr(importlib.import_module(module), name)
    if not callable(value):
        return f".. py:data:: {name}\n\n   ``{value!r}``\n"
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n"
    foreign = ", ".join(base.__name__ for base in value.__mro__ if not base.__module__.startswith("torchchan"))
    options = f"   :members:\n   :inherited-members: {foreign}\n   :exclude-members: extra_repr, device, dtype\n"
    return f".. autoclass:: {module}.{name}\n{options}"


def _write_pages(app: Sphinx) -> None:
    """One page for each module, but one for each row of the package's own long table."""
    folder, pages = Path(app.srcdir, "reference"), {}
    for module, text in _sections(Path(app.srcdir, "api.md").read_text(encoding="utf-8")):
        for cell, purpose in re.findall(r"^\| (`.*?) \| (.*?) \|", text, re.M):
            title = purpose if module == "torchchan" else module
            pages.setdefault(title, [f".. currentmodule:: {module}\n"])
            pages[title] += [_entry(module, name) for name in re.findall(r"`(\w+)`", cell)]
    names = {title: re.sub(r"\W+", "-", title.lower()).strip("-") for title in pages}
    listed = "".join(f"   {name}\n" for name in names.values())
    files = {names[title]: "\n".join([f"{title}\n{'=' * len(title)}\n", *parts]) for title, parts in pages.items()}
    files["index"] = f"Classes and functions\n{'=' * 21}\n\n.. toctree::\n   :maxdepth: 2\n\n{listed}"
    folder.mkdir(exist_ok=True)
    for path in folder.glob("*.rst"):
        if path.stem not in files:
            path.unlink()
    for name, text in files.items():
        path = folder / f"{name}.rst"
        if not path.exists() or path.read_text(encoding="utf-8") != text:  # Else Sphinx would read it again.
            path.write_text(text, encoding="utf-8")


def _link(app: Sphinx, name: str, source: list[str]) -> None:
    """Point the Markdown's links at the site's own pages: tutorials at their results, and names at their entries."""
    source[0] = re.sub(r"\]\(\.\./(tutorials/\w+)\.py\)", r"](\1.rst)", source[0])
    for module, text in _sections(source[0]) if name == "api" else ():
        role = rf"{{py:obj}}`~{module}.\1`"
        source[0] = source[0].replace(
            text, _FIRST_CELL.sub(lambda cell, role=role: re.sub(r"`(\w+)`", role, cell[0]), text)
        )


def _skip(app: Sphinx, kind: str, name: str, value: object, skipped: bool, options: object) -> bool | None:
    """A named tuple describes its fields in its own docstring; Python's text for each says nothing."""
    return True if (value.__doc__ or "").startswith("Alias for field number") else None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _link)
    app.connect("autodoc-skip-member", _skip)
    return {"parallel_read_safe": True}

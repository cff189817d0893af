"""The public surface as plain data: every name of docs/api.md with its signature, and every flag of the command.

`python -m tests.release.surface` rewrites the snapshot, after a change to the API that is meant.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
from pathlib import Path

SNAPSHOT = Path(__file__).with_name("surface.json")


def _default(value):
    if isinstance(value, type) or inspect.isfunction(value):
        return value.__name__
    return re.sub(r" at 0x\w+", "", repr(value))


def parameters(function):
    """Each parameter as "name" or "name=default", after its kind's mark, with "/" for positional-only."""
    marks = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": "*, ", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(item.kind.name, "") + item.name + ("" if item.default is item.empty else f"={_default(item.default)}")
        for item in inspect.signature(function).parameters.values()
        if item.name not in ("self", "cls")
    ]


def _members(kind):
    """What torchchan itself defines on a class. None stands for an attribute."""
    members = {"__init__": parameters(kind)} if not issubclass(kind, Warning) else {}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("torchchan"):
            for name in (*fields, *vars(base)):
                if not name.startswith("_") and name != "extra_repr":
                    value = getattr(kind, name, None)
                    members[name] = parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
    return members


def _flags(command):
    from torchchan.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (?:-\w(?: \w+)?, )?(--[a-z][\w-]*)(?![.\w])", text.getvalue(), re.M)))


def surface(api_page):
    """{name: parameters} for the modules and commands that this page lists."""
    text, found = api_page.read_text(encoding="utf-8"), {}
    for module_name in re.findall(r"^## `(.*)`", text, re.M):
        module = importlib.import_module(module_name)
        for name in (*module.__all__, *getattr(module, "_LAZY", ())):
            value, path = getattr(module, name), f"{module_name}.{name}"
            if isinstance(value, type):
                found |= {f"{path}.{member}": signature for member, signature in _members(value).items()}
            found[path] = parameters(value) if inspect.isfunction(value) else None
    for command in re.findall(r"^\| `torchchan (\w+)", text, re.M):
        found |= {f"torchchan {command} {flag}": None for flag in ("", *_flags(command))}
    return found


def write(found, path):
    lines = (f"{json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write(surface(Path("docs/api.md")), SNAPSHOT)

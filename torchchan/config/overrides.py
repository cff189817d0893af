"""Changes to a config, as on the command line."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .classes import find, is_spec, parameters
from .files import Inliner
from .text import parse

Override = str | Mapping[str, Any]


def pairs(overrides: Iterable[Override]) -> Iterator[tuple[str, Any]]:
    """(key, value) from each "key=value", "--key=value", "--key" followed by "value", or mapping."""
    items = iter(overrides)
    for item in items:
        if isinstance(item, Mapping):
            yield from item.items()
            continue
        key, equals, text = item.partition("=") if isinstance(item, str) else ("", "", "")
        value = text if equals else next(items, None) if key.startswith("--") else None
        key = key.strip().removeprefix("--")
        if not key or not isinstance(value, str):
            raise ValueError(f"The override {item!r} must have the form key=value, such as grid.num_symbols=28.")
        yield key, parse(value, f"The override of {key}")


def override(config: Any, key: str, value: Any) -> None:
    """Set the value at a dotted key, in which `init_args` may be left out and a number picks from a list."""
    names = [name for name in key.split(".") if name != "init_args"]
    if not names:
        raise ValueError(f"The override {key!r} names no argument.")
    value = Inliner().value(value)
    if names[-1] == "class_path":
        names.pop()
    holder: Any = {"": config}
    slot: Any = ""
    for name in names:
        if isinstance(holder, dict) and holder.get(slot) is None:
            holder[slot] = {}
        holder, slot = _step(holder[slot], name, key)
    old = holder.get(slot) if isinstance(holder, dict) else holder[slot]
    if is_spec(old) and isinstance(value, str) and not inspect.isroutine(find(value, f"{key}.")[1]):
        _change_class(old, value, key)
    else:
        holder[slot] = {"class_path": value} if key.endswith("class_path") else value


def _step(node: Any, name: str, key: str) -> tuple[Any, Any]:
    """The container in which `name` lives, and its index there."""
    if isinstance(node, list):
        if not name.isdecimal() or int(name) >= len(node):
            raise ValueError(f"The override {key} meets a list at {name!r}. Use an index below {len(node)}.")
        return node, int(name)
    if not isinstance(node, dict):
        raise ValueError(f"The override {key} looks for {name!r} in the plain value {node!r}.")
    if is_spec(node):
        return node.setdefault("init_args", {}), name
    return node, name


def _change_class(spec: dict[str, Any], name: str, key: str) -> None:
    """As jsonargparse does, keep the arguments that the new class takes too."""
    spec["class_path"], kind = find(name, f"{key}.")
    if (hints := parameters(kind)) is not None:
        spec["init_args"] = {item: value for item, value in spec.get("init_args", {}).items() if item in hints}

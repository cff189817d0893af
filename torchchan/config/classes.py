"""The classes that a config names, and the keys that each takes."""

import difflib
import importlib
import inspect
import types
import typing
from collections.abc import Iterable, Sequence
from typing import Any

from ..antennas.base import Array
from ..datasets.foreign import Foreign
from ..layouts.base import Layout
from ..samplers.base import Sampler
from ..scenarios.base import Scenario
from .text import Number, unquoted
from .trust import imported, is_torchchans

_HOMES = ("torchchan", "torchchan.datasets", "torchchan.link", "torchchan.models")
_BASES = {Array: "PanelArray", Layout: "SingleSector", Sampler: "ChannelSampler", Scenario: "UMa"}
_SPEC_KEYS = ("class_path", "init_args", "dict_kwargs")


def is_spec(value: object) -> typing.TypeGuard[dict[str, Any]]:
    """Whether a value describes an object."""
    return isinstance(value, dict) and "class_path" in value


def unknown(what: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the known ones."""
    spellings = {item.lower(): item for item in known}
    close = difflib.get_close_matches(str(name).lower(), spellings, 1)
    hint = f"Did you mean {spellings[close[0]]!r}?" if close else f"Choose from {', '.join(spellings.values())}."
    return ValueError(f"{what}. {hint if spellings else 'There are none to choose from.'}")


def _public(module: types.ModuleType) -> list[str]:
    """The names that look like a module's classes. Looking at their values would import what it holds back."""
    return [item for item in dir(module) if item[0].isupper() and item not in ("Any", "TYPE_CHECKING")]


def find(name: object, where: str) -> tuple[str, Any]:
    """The import path and the class for a `class_path`. One of torchchan's needs no module and has any letter case.

    A short name that is not torchchan's gives None: LightningCLI knows those of its callbacks and optimisers.
    """
    if not isinstance(name, str) or not all(part.isidentifier() for part in name.strip().split(".")):
        raise ValueError(f"{where}class_path={name!r} must name a class, such as torchchan.UMa.")
    if isinstance(name, Foreign) and not is_torchchans(imported(name)):
        raise ValueError(
            f"{where}class_path={name!r} comes from a dataset, which may name only those of torchchan's classes that "
            "open no file, and imported subclasses of them. If you trust the file's author, open it with "
            "HDF5Dataset(path, trust=True)."
        )
    home, _, short = name.strip().rpartition(".")
    ours = home.lower() in ("", "tc", *_HOMES)
    known: list[str] = []
    for module_name in _HOMES if ours else (home,):
        try:
            module = importlib.import_module(module_name)
        except ImportError as error:
            if ours:
                continue
            raise ValueError(f"{where}class_path={name!r} cannot be imported: {error}.") from None
        spellings = {item.lower(): item for item in _public(module)} if ours else {}
        item = spellings.get(short.lower(), short)
        if (home or short.lower() in spellings) and callable(found := getattr(module, item, None)):
            return f"{module_name}.{item}", found
        known += _public(module)
    if home:
        raise unknown(f"{where}class_path={name!r} is not known", short, known)
    return short, None


def not_a_class(name: str, where: str) -> ValueError:
    """The error for a `class_path` that `find` knew no class for."""
    known = [item for home in _HOMES[:2] for item in _public(importlib.import_module(home))]
    return unknown(f"{where}class_path={name!r} is not a known class", name, known)


def alternatives(hint: Any) -> list[Any]:
    """The types other than None that an annotation allows."""
    union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return [item for item in (typing.get_args(hint) if union else (hint,)) if item not in (None, type(None))]


def parameters(kind: Any, partial: bool = False) -> dict[str, Any] | None:
    """The type of each argument of a class, or None if it takes any. In torchchan, `**settings` go to the parent.

    Args:
        partial: of a class that takes any, give the arguments that it and its parents name.
    """
    if not isinstance(kind, type):
        return None
    hints: dict[str, Any] = {}
    for owner in kind.__mro__[:-1]:
        if "__init__" not in vars(owner):
            continue
        try:
            signature = list(inspect.signature(vars(owner)["__init__"], eval_str=True).parameters.values())[1:]
        except (NameError, ValueError):
            break
        named = [item for item in signature if item.kind not in (item.VAR_POSITIONAL, item.VAR_KEYWORD)]
        hints = {item.name: item.annotation for item in named} | hints
        if not any(item.kind is item.VAR_KEYWORD for item in signature):
            return hints
        if not partial and not owner.__module__.startswith("torchchan."):
            break
    return hints if partial else None


def tidy(value: Any, hint: Any = None, where: str = "") -> Any:
    """A plain copy in which each object has its full `class_path`, and known `init_args` only.

    Args:
        hint: the type of the argument that takes the value, if known.
        where: the keys that lead to it, each followed by a dot.
    """
    options = alternatives(hint)
    sole: Any = options[0] if len(options) == 1 else None
    single = [option for option in options if typing.get_origin(option) not in (Sequence, list, tuple)]
    if len(single) == 1 and _is_our_class(single[0]) and isinstance(value, (str, dict)):
        value = _spelled_out(value, single[0], where)
    if is_spec(value):
        return _tidy_spec(value, where)
    if isinstance(value, dict):
        return {tidy(key): tidy(item, None, f"{where}{key}.") for key, item in value.items()}
    if isinstance(value, list):
        return [tidy(item, None, f"{where}{index}.") for index, item in enumerate(value)]
    if isinstance(value, str) and str not in options and (int in options or float in options):
        value = unquoted(value)
    if isinstance(value, Number) and sole is str:
        return value.text
    if isinstance(value, float):
        return int(value) if sole is int and value.is_integer() and abs(value) < 2**53 else float(value)
    return value


def _is_our_class(hint: Any) -> bool:
    return getattr(hint, "__module__", "").startswith("torchchan.")


def _spelled_out(value: str | dict[str, Any], kind: type, where: str) -> dict[str, Any]:
    """The long form of an object that is given by its class alone, or by its arguments alone."""
    if isinstance(value, str):
        return {"class_path": value}
    if is_spec(value):
        return value
    if kind in _BASES:
        raise ValueError(f"{where}class_path is missing. Name the class, such as torchchan.{_BASES[kind]}.")
    arguments = value if "init_args" in value else {"init_args": value}
    return {"class_path": f"{kind.__module__}.{kind.__name__}", **arguments}


def _tidy_spec(spec: dict[str, Any], where: str) -> dict[str, Any]:
    path, kind = find(spec["class_path"], where)
    hints = parameters(kind)
    for key in spec:
        if key in (hints or ()):
            raise ValueError(f"The key {where}{key} stands beside class_path. Put it under init_args.")
        if key not in _SPEC_KEYS:
            raise unknown(f"The key {where}{key} is not known", key, _SPEC_KEYS[:2])
    arguments = {} if spec.get("init_args") is None else spec["init_args"]
    if not isinstance(arguments, dict):
        raise ValueError(f"{where}init_args={arguments!r} must be a mapping, with one `name: value` a line.")
    for key in arguments:
        if hints is not None and key not in hints:
            raise unknown(f"The key {where}{key} is not known to {kind.__name__}", key, hints)
    result: dict[str, Any] = {"class_path": path}
    if arguments:
        result["init_args"] = {
            key: tidy(item, (hints or {}).get(key), f"{where}{key}.") for key, item in arguments.items()
        }
    if "dict_kwargs" in spec:
        result["dict_kwargs"] = tidy(spec["dict_kwargs"], None, where)
    return result

"""From plain data to objects.

Constructors check their own arguments, naming the unit and the fix. Calling them directly keeps that one line, which
jsonargparse's instantiation would bury under the alternatives of every enclosing type.
"""

import collections.abc
import inspect
import typing
from collections.abc import Mapping
from typing import Any

from .classes import alternatives, find, is_spec, not_a_class, parameters, tidy


def build(spec: Mapping[str, Any]) -> Any:
    """The object for a mapping with `class_path` and `init_args`, such as `read` returns or a part of that."""
    if not isinstance(spec, Mapping) or "class_path" not in spec:
        found = f"the keys {', '.join(map(str, spec))}" if isinstance(spec, Mapping) else repr(spec)
        raise ValueError(
            f"The config has {found} but no class_path. Name the class, such as torchchan.ChannelLayer, and put its "
            "arguments under init_args."
        )
    return _object(tidy(dict(spec)), "")


def _object(spec: dict[str, Any], where: str) -> Any:
    _, kind = find(spec["class_path"], where)
    if not isinstance(kind, type):
        raise not_a_class(spec["class_path"], where)
    hints = parameters(kind) or {}
    given = spec.get("init_args", {}) | spec.get("dict_kwargs", {})
    arguments = {key: _value(value, hints.get(key), f"{where}{key}.") for key, value in given.items()}
    place = where.rstrip(".") or kind.__name__
    try:
        inspect.signature(kind).bind(**arguments)
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{place}: {error}") from None


def _value(value: Any, hint: Any, where: str) -> Any:
    origins = [typing.get_origin(option) or option for option in alternatives(hint)]
    if isinstance(value, str) and (collections.abc.Callable in origins or type in origins):
        _, found = find(value, where)
        if found is not None and (type in origins or not isinstance(found, type)):
            return found
        value = {"class_path": value}
    if is_spec(value):
        return _object(value, where)
    if isinstance(value, dict):
        return {key: _value(item, None, f"{where}{key}.") for key, item in value.items()}
    if isinstance(value, list):
        items = [_value(item, None, f"{where}{index}.") for index, item in enumerate(value)]
        return tuple(items) if tuple in origins else items
    return value

"""From plain data to objects.

Constructors check their own arguments, naming the unit and the fix. Calling them directly keeps that one line, which
jsonargparse's instantiation would bury under the alternatives of every enclosing type.
"""

import collections.abc
import inspect
import sys
import typing
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .classes import alternatives, find, is_spec, not_a_class, parameters, tidy


class _Call(NamedTuple):
    """An object that has been checked, and is yet to be built."""

    kind: Callable[..., Any]
    arguments: dict[str, Any]
    place: str


def build(spec: Mapping[str, Any], *, expected: type | None = None) -> Any:
    """The object for a mapping with `class_path` and `init_args`, such as `read` returns or a part of that.

    Every class is checked against the annotation of the argument that takes it before any of them is built.

    Args:
        spec: the object's description.
        expected: the class of which the result must be an instance.

    Example:
        >>> tc.config.build({"class_path": "OFDMGrid", "init_args": {"num_subcarriers": 24}}).bandwidth
        720000.0
    """
    if not isinstance(spec, Mapping) or "class_path" not in spec:
        found = f"the keys {', '.join(map(str, spec))}" if isinstance(spec, Mapping) else repr(spec)
        raise ValueError(
            f"The config has {found} but no class_path. Name the class, such as torchchan.ChannelLayer, and put its "
            "arguments under init_args."
        )
    plan = _plan_object(tidy(dict(spec)), expected, "")
    if plan.kind.__module__.partition(".")[0] in sys.stdlib_module_names - {"__main__"}:
        raise TypeError(
            f"class_path={spec['class_path']!r} is part of Python itself. A config describes a layer, a dataset, a "
            "model or a class of your own."
        )
    return _make(plan)


def _plan_object(spec: dict[str, Any], hint: Any, where: str) -> _Call:
    _, kind = find(spec["class_path"], where)
    made = _result(kind)
    if made is None:
        raise not_a_class(spec["class_path"], where)
    if (options := alternatives(hint)) and not any(_fits(made, option) for option in options):
        names = " or ".join(dict.fromkeys(map(_name, options)))
        raise TypeError(f"{where}class_path={spec['class_path']!r} does not belong here. This place takes {names}.")
    hints = parameters(kind, partial=True) or {}
    given = spec.get("init_args", {}) | spec.get("dict_kwargs", {})
    arguments = {key: _plan(value, hints.get(key), f"{where}{key}.") for key, value in given.items()}
    return _Call(kind, arguments, where.rstrip(".") or kind.__name__)


def _result(kind: Any) -> type | None:
    """The class of what a `class_path` gives: the class itself, or what a reader of `torchchan.io` returns."""
    if inspect.isfunction(kind) and kind.__module__.startswith("torchchan.io."):
        kind = typing.get_type_hints(kind).get("return")
    return kind if isinstance(kind, type) else None


def _plan(value: Any, hint: Any, where: str) -> Any:
    origins = [typing.get_origin(option) or option for option in alternatives(hint)]
    if isinstance(value, str) and (collections.abc.Callable in origins or type in origins):
        _, found = find(value, where)
        if found is not None and (type in origins or not isinstance(found, type)):
            return found
        value = {"class_path": value}
    if is_spec(value):
        return _plan_object(value, hint, where)
    if isinstance(value, dict):
        if "init_args" in value:
            raise ValueError(f"{where}class_path is missing. Name the class that takes these init_args.")
        return {key: _plan(item, _item_hint(hint), f"{where}{key}.") for key, item in value.items()}
    if isinstance(value, list):
        items = [_plan(item, _item_hint(hint), f"{where}{index}.") for index, item in enumerate(value)]
        return tuple(items) if tuple in origins else items
    return value


def _item_hint(hint: Any) -> Any:
    """What the items of a list or the values of a mapping may be, where `hint` takes it."""
    items: list[Any] = []
    for option in alternatives(hint):
        origin, inner = typing.get_origin(option), typing.get_args(option)
        if isinstance(origin, type) and issubclass(origin, collections.abc.Iterable):
            items += inner[-1:] if issubclass(origin, Mapping) else [item for item in inner if item is not ...]
        elif _fits(list, option) or _fits(dict, option):
            return None
    return typing.Union[tuple(items)] if items else hint  # noqa: UP007


def _fits(kind: type, option: Any) -> bool:
    """Whether an instance of a class is what one alternative of an annotation asks for. A vague one takes any."""
    origin = typing.get_origin(option) or option
    if origin is typing.Literal:
        return False
    if origin is typing.Annotated:
        return any(_fits(kind, item) for item in alternatives(typing.get_args(option)[0]))
    try:
        return origin in (Any, inspect.Parameter.empty) or issubclass(kind, origin)
    except TypeError:  # A type variable, a protocol or a name in quotes
        return True


def _name(option: Any) -> str:
    origin = typing.get_origin(option) or option
    return f"a {getattr(origin, '__name__', origin)}"


def _make(plan: Any) -> Any:
    if isinstance(plan, _Call):
        arguments = _make(plan.arguments)
        try:
            inspect.signature(plan.kind).bind(**arguments)
            return plan.kind(**arguments)
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(f"{plan.place}: {error}") from None
    if isinstance(plan, dict):
        return {key: _make(item) for key, item in plan.items()}
    return type(plan)(map(_make, plan)) if isinstance(plan, (list, tuple)) else plan

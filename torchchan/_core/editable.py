"""Modules whose settings may be edited at any time."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from torch import Tensor

from .module import Module

Rule = Callable[[str, Any], Any]
"""Takes a setting's name and value, and returns the value to keep or raises."""


def rule(check: Callable[..., Any], *limits: Any, optional: bool = False, **keywords: Any) -> Rule:
    """One of `checks` with its limits. An `optional` setting may also be None."""
    return lambda name, value: None if optional and value is None else check(name, value, *limits, **keywords)


class Editable(Module):
    """Checks an edit as its constructor would, and counts edits, so that whoever derived something can redo it."""

    _rules: ClassVar[Mapping[str, Rule]] = {}
    """The check of each setting. Subclasses add to them."""
    _edits = 0

    def __setattr__(self, name: str, value: Any) -> None:
        learned = isinstance(value, Tensor) and value.ndim == 0 and value.is_floating_point() and hasattr(self, name)
        for base in () if learned else type(self).__mro__:  # A tensor may take a number's place, for its gradient.
            if name in (rules := vars(base).get("_rules", ())):
                value = rules[name](name, value)
                break
        super().__setattr__(name, value)
        if not name.startswith("_") and name != "training":
            vars(self)["_edits"] = self._edits + 1

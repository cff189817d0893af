"""YAML as people type and save it."""

import codecs
import contextlib
import re
from pathlib import Path
from typing import Any

import yaml

from ..datasets.foreign import BoundedLoader

MAX_BYTES = 2**22

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a copy from a web page or a PDF brings along: no-break and zero-width spaces, and the minus sign.
_TYPOGRAPHY = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None, 0x2212: "-"}
_TAG = "tag:yaml.org,2002:"


class Number(float):
    """A float that remembers its spelling, since `spec: 38.900` is a name."""

    text: str


class _Loader(BoundedLoader):
    """Numbers are decimal, as in YAML 1.2: 3.5e9 is one, 010 is ten, and 1:30 and dates stay text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _TAG + "merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is given twice. Keep one", key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _number(loader: _Loader, node: yaml.ScalarNode) -> Number:
    number = Number(loader.construct_yaml_float(node))
    number.text = node.value
    return number


_Loader.yaml_implicit_resolvers = {
    first: [(tag, form) for tag, form in forms if tag.removeprefix(_TAG) not in ("int", "float", "timestamp")]
    for first, forms in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", re.compile(r"[-+]?[0-9]+(_[0-9]+)*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    _TAG + "float",
    re.compile(r"[-+]?(([0-9][0-9_]*\.?[0-9_]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.inf)$|\.nan$", re.IGNORECASE),
    list("-+.0123456789"),
)
_Loader.add_implicit_resolver(_TAG + "null", re.compile("None$"), ["N"])
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))
_Loader.add_constructor(_TAG + "float", _number)


def unquoted(text: str) -> int | float | str:
    """The number that a quoted value spells, or else the value."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _without_tabs(text: str) -> str:
    """PyYAML refuses tabs even where YAML allows them. Only those that indent a block have no clear meaning."""
    lines, is_json = [], text.lstrip().startswith("{")
    for line in re.split(r"\r\n?|\n", text):
        content = line.lstrip(" \t")
        indent = line.removesuffix(content) if content[:1] not in ("", "#") and not is_json else ""
        lines.append(indent + line.removeprefix(indent).replace("\t", " "))
    return "\n".join(lines)


def parse(text: str, origin: str) -> Any:
    """The value of one YAML document. `origin` names it in errors."""
    try:
        return yaml.load(_without_tabs(text.translate(_TYPOGRAPHY)), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ", ".join(filter(None, (error.context, error.problem)))
        hint = " Indent with spaces, not tabs." if r"'\t'" in problem else ""
        raise ValueError(f"{origin}{line}: {problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{origin} is not YAML text: {str(error).splitlines()[0]}.") from None


def parse_file(path: Path) -> Any:
    """The value of a YAML file in UTF-8, UTF-16 or UTF-32. Other encodings pass if only comments depend on them."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes. Pass a YAML config.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:  # YAML starts in ASCII, so this is UTF-16 without a mark.
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return parse(data.decode(encoding, errors="replace").rstrip("\x1a"), str(path))

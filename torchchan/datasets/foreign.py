"""Reading what other people wrote: a file may describe channels, but it may not run code or reach other files."""

import re
from typing import Any

import yaml

MAX_VALUES = 2**18
MAX_DEPTH = 64


class Foreign(str):
    """A name from a dataset or a checkpoint that could lead out of torchchan. `torchchan.config` does not follow it.

    The mark is on the text itself, so it stays with every copy and every part of a recipe.
    """

    __slots__ = ()


for _dumper in (yaml.SafeDumper, yaml.Dumper):
    yaml.add_representer(Foreign, lambda dumper, text: dumper.represent_str(str(text)), _dumper)


def names_file(value: object) -> bool:
    """Whether a config's value stands for the content of another file."""
    return isinstance(value, str) and value.strip().lower().endswith((".yaml", ".yml"))


def is_dotted(value: object) -> bool:
    """Whether a value has the form of an import path."""
    return isinstance(value, str) and "." in value and all(part.isidentifier() for part in value.strip().split("."))


def as_foreign(value: Any) -> Any:
    """A copy of plain data in which each file name, and each import path but `torchchan.Class`, is `Foreign`."""
    if isinstance(value, dict):
        return {key: as_foreign(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [as_foreign(item) for item in value]
    leads_out = names_file(value) or (is_dotted(value) and not re.fullmatch(r"torchchan\.[A-Z]\w*", value))
    opens_file = isinstance(value, str) and value.strip().lower().endswith("hdf5dataset")  # It has a short name too.
    return Foreign(value) if leads_out or opens_file else value


class BoundedLoader(yaml.SafeLoader):
    """Refuses a document whose aliases or merge keys would expand it past the limits, before it expands them."""

    def construct_document(self, node: yaml.Node) -> Any:
        sizes: dict[tuple[int, int], int] = {}

        def size(node: yaml.Node, depth: int) -> int:
            if isinstance(node, yaml.ScalarNode):
                return 1
            if (id(node), depth) not in sizes:
                children = node.value if isinstance(node, yaml.SequenceNode) else [item for _, item in node.value]
                total = MAX_VALUES + 1 if depth > MAX_DEPTH else 1 + sum(size(item, depth + 1) for item in children)
                if total > MAX_VALUES:
                    problem = f"This expands past the limit of {MAX_VALUES:,} values in {MAX_DEPTH} levels"
                    raise yaml.MarkedYAMLError(None, None, f"{problem}. Check its aliases", node.start_mark)
                sizes[id(node), depth] = total
            return sizes[id(node), depth]

        size(node, 0)
        return super().construct_document(node)

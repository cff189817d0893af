"""Imports go one way, in the order of the table in docs/contributing.md."""

import ast
import re

import pytest
import torch

from .helpers import ROOT


def test_each_folder_imports_only_from_those_before_it():
    table = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    rows = [re.findall(r"`(\w+)`", cell) for cell in re.findall(r"^\| (`.*?) \|", table, re.M)]
    rank = {"_version": -1} | {name: number for number, row in enumerate(rows) for name in row}
    for path in (ROOT / "torchchan").rglob("*.py"):
        parts = path.relative_to(ROOT / "torchchan").with_suffix("").parts
        if parts[0].startswith("__"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    assert rank[target] < rank[parts[0]], f"{path.relative_to(ROOT)} imports {target}"


def sources():
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "torchchan").rglob("*.py")}


def test_only_samplers_and_layers_call_the_kernels():
    callers = {
        path.relative_to(ROOT / "torchchan").parts[0]
        for path, tree in sources().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and "_kernels" in f"{node.module} {[item.name for item in node.names]}"
    }
    assert {"layers"} <= callers <= {"samplers", "layers", "__init__.py", "cli"}  # The last two report on them.


NAMESAKES = {"self._values", "self._indices", "self.dataset._indices"}
"""Members of the package's own classes, which are no tensors. A sparse tensor has private ones of these names."""


def private_names():
    """The private attributes of PyTorch's tensors and modules."""
    names = {*dir(torch.Tensor), *dir(torch.nn.ModuleList()), *dir(torch.Generator)}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def private_uses(tree):
    """Private parts of PyTorch that this code imports, reaches through an imported name, or reads off an object."""
    ours, private = {"torch"}, private_names()

    def hidden(dotted):
        parts = dotted.split(".")
        is_name = all(map(str.isidentifier, parts))
        return (
            is_name and parts[0] in ours and any(part.startswith("_") and not part.endswith("__") for part in parts[1:])
        )

    imports = [
        (f"{node.module}.{item.name}" if isinstance(node, ast.ImportFrom) else item.name, item.asname or item.name)
        for node in ast.walk(tree)
        if isinstance(node, (ast.Import, ast.ImportFrom)) and not getattr(node, "level", 0)
        for item in node.names
    ]
    found = {path for path, _ in imports if hidden(path)}
    ours |= {name for path, name in imports if path.split(".")[0] == "torch"}
    fragments = {part for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in ast.walk(tree):
        if node in fragments or (isinstance(node, ast.Attribute) and ast.unparse(node) in NAMESAKES):
            continue
        if isinstance(node, ast.Attribute) and (node.attr in private or hidden(ast.unparse(node))):
            found.add(node.attr)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value in private:
            found.add(node.value)
    return found


@pytest.mark.parametrize(
    "code",
    [
        "torch._C._get_tracing_state()",
        "from torch._subclasses import FakeTensor",
        "from torch.autograd import forward_ad as ad\nad._current_level",
        "tensor._version",
        "self.weight._values()",
        "vars(module)['_buffers']",
    ],
)
def test_a_private_use_is_found(code):
    assert private_uses(ast.parse(code))


def test_the_package_uses_pytorchs_public_api_only():
    allowed = {"torch.utils._pytree", "_apply"}  # PyTorch has no public way to register a pytree, or to follow .to().
    assert not {path.name: uses for path, tree in sources().items() if (uses := private_uses(tree) - allowed)}

"""Imports go one way, in the order of the table in docs/contributing.md."""

import ast
import re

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

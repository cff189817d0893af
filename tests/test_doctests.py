"""The examples in docstrings run, and print what they show."""

import doctest
import importlib

import pytest
import torch

import torchchan as tc

from .helpers import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "torchchan").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    if "sionna" in name:
        pytest.importorskip("sionna")
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(importlib.import_module(name), extraglobs={"torch": torch, "tc": tc}, optionflags=flags)
    assert result.attempted and not result.failed

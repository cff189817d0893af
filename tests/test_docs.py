"""The docs' code runs, their links lead somewhere, and the API reference names every public name."""

import importlib.util
import inspect
import re

import matplotlib
import pytest

import torchchan as tc

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    """A text block right after a Python block is its output."""
    pattern = r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    blocks = re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S)
    if not blocks:
        pytest.skip("no code")
    if any("import sionna" in block or "from sionna" in block for block, _ in blocks):
        pytest.importorskip("sionna")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {"__name__": "page"}
    for block, shown in blocks:
        exec(compile(block, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()
    assert len(namespace) > 2


@each_page
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def listed_names():
    """Each module of docs/api.md, with the names that the page lists under it."""
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8").split("## The command")[0]
    sections = re.split(r"^## `(.*)`\n", page, flags=re.M)[1:]
    assert len(sections) > 10
    for name, text in zip(sections[::2], sections[1::2], strict=True):
        if name == "torchchan.sionna" and not importlib.util.find_spec("sionna"):
            continue
        rows = re.findall(r"^\| (.*?) \|", text, re.M)
        yield importlib.import_module(name), {found for row in rows for found in re.findall(r"`(\w+)", row)}


def test_the_api_reference_lists_exactly_the_public_names():
    for module, listed in listed_names():
        public = {*module.__all__, *getattr(module, "_LAZY", ())}
        assert listed == (public if module is tc else public - set(tc.__all__))


def test_every_public_docstring_names_its_arguments():
    """A docstring may instead say that its arguments are those of another class."""
    missing = {}
    for module, listed in listed_names():
        for name in listed:
            value = getattr(module, name)
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                others = re.findall(r"(?:arguments are those|fields) of `(\w+)`", value.__doc__)
                words = set(re.findall(r"\w+", " ".join(getattr(module, each).__doc__ for each in (name, *others))))
                missing[name] = set(inspect.signature(value).parameters) - words - {"args", "kwargs"}
    assert not {name: arguments for name, arguments in missing.items() if arguments}

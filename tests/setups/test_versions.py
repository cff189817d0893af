import importlib.metadata
import re

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.helpers import ROOT


def pins(name):
    lines = [line for line in (ROOT / name).read_text().splitlines() if not line.startswith("#")]
    return {item.name.lower(): Version(next(iter(item.specifier)).version) for item in map(Requirement, lines)}


PROMISED = re.search(r"^dependencies = \[(.*?)^]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)[1]


@pytest.mark.parametrize("text", re.findall(r'"(.*>=.*)"', PROMISED))
def test_the_oldest_pins_are_the_floors_that_are_promised(text):
    promise = Requirement(text)
    (floor,) = (bound for bound in promise.specifier if bound.operator == ">=")
    assert Version(pins("constraints-oldest.txt")[promise.name].base_version) == Version(floor.version)
    assert pins("constraints.txt")[promise.name] in promise.specifier
    assert importlib.metadata.version(promise.name) in promise.specifier

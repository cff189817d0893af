"""`torch.compile(layer, fullgraph=True)` works forward and backward, compiles once, and equals eager mode.

Compiling is slow, so `make test` runs a few layers that cover most code, and `make test-compile` runs them all.
"""

import shutil

import pytest
import torch
from torch._dynamo.testing import CompileCounter

import torchchan as tc

from .helpers import ROOT, assert_mean, relative_error, seeded
from .test_contract import LAYERS, signal

pytestmark = pytest.mark.filterwarnings("ignore")
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="Inductor needs a C++ compiler")
needs_one_graph = pytest.mark.skipif(torch.__version__ < (2, 10), reason="older compilers break the graph")
SHIPPED = sorted(path.stem for path in ROOT.glob("layers/*.yaml"))
LOS_PHASE = 2e-2
"""The relative error allowed with a fresh drop, where rounding a position moves a phase that is 10^4 cycles long."""


def cases(names, *always):
    assert set(always) <= set(names)
    return [pytest.param(name, marks=() if name in always else pytest.mark.exhaustive) for name in names]


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def results(call, x, seed, **arguments):
    """y, and the gradient of x."""
    torch.manual_seed(seed)
    y = call(x, **arguments)
    return y.detach(), torch.autograd.grad(y, x, y.detach())[0]


def error(ours, theirs):
    return max(map(relative_error, ours, theirs))


@pytest.mark.skipif(torch.__version__ >= (2, 10), reason="one graph is tested instead")
def test_an_older_compiler_breaks_the_graph_and_still_equals_eager_mode():
    layer = LAYERS["default"]()
    compiled, x = torch.compile(layer, backend="eager"), signal(layer).requires_grad_()
    assert error(results(compiled, x, 0, snr_db=10.0), results(layer, x, 0, snr_db=10.0)) < LOS_PHASE


@needs_one_graph
@pytest.mark.parametrize("name", cases(LAYERS, "default", "procedure A", "hexagonal grid", "mixture", "time_domain"))
def test_one_graph_serves_every_call(name):
    layer, counter = LAYERS[name](), CompileCounter()
    compiled, x = torch.compile(layer, fullgraph=True, backend=counter), signal(layer).requires_grad_()
    for seed in range(3):
        arguments = {"snr_db": torch.full((len(x),), 10.0 + seed), "start_time": torch.tensor(seed * 1e-4)}
        assert error(results(compiled, x, seed, **arguments), results(layer, x, seed, **arguments)) < LOS_PHASE
    assert counter.frame_count == 1


@needs_one_graph
@needs_compiler
@pytest.mark.parametrize("name", cases(SHIPPED, "tdl-a", "uma-uplink"))
def test_a_shipped_layer_under_inductor_equals_eager_mode(name, record_property):
    layer = tc.config.load(ROOT / f"layers/{name}.yaml")
    compiled = torch.compile(layer, fullgraph=True, options={"fallback_random": True})  # Eager mode's random numbers
    x = signal(layer, 2).requires_grad_()
    worst = max(error(*(results(call, x, seed, snr_db=20.0) for call in (compiled, layer))) for seed in range(4))
    record_property("error", worst)
    assert worst < LOS_PHASE


@needs_one_graph
@needs_compiler
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["tdl-a", "mixed-uplink"])
def test_inductors_own_random_numbers_give_the_same_statistics(name):
    layer = tc.config.load(ROOT / f"layers/{name}.yaml", "grid.num_subcarriers=12", "power=fading")

    def statistics(call):
        torch.manual_seed(0)
        y = call(torch.ones(2048, 1, 14, 12), snr_db=20.0)
        parts = (y, y[:, 0] - y[:, 1], y[..., 0, :] - y[..., -1, :], y[..., 0] - y[..., -1])
        return [part.abs().square().flatten(1).mean(1).log() for part in parts]

    for ours, theirs in zip(statistics(torch.compile(layer, fullgraph=True)), statistics(layer), strict=True):
        assert_mean(ours - theirs, 0)


@needs_one_graph
@needs_compiler
@pytest.mark.exhaustive
def test_inductor_applies_a_given_drop_as_eager_mode_does():
    layer = LAYERS["UMi downlink"]()
    compiled, x = torch.compile(layer, fullgraph=True), signal(layer).requires_grad_()
    for seed in range(2):
        drop = layer.sampler(len(x), generator=seeded(seed))
        with torch._dynamo.config.patch(error_on_recompile=True):
            assert error(results(compiled, x, seed, drop=drop), results(layer, x, seed, drop=drop)) < 1e-4

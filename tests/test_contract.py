"""Every public module behaves like any other nn.Module. The cases are in tests/contract."""

import copy
import importlib
import io
import pickle
import pkgutil

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

import torchchan as tc

from . import contract
from .helpers import relative_error, seeded

CASES = [
    importlib.import_module(f"{contract.__name__}.{found.name}") for found in pkgutil.iter_modules(contract.__path__)
]
LAYERS = {name: make for cases in CASES for name, make in getattr(cases, "LAYERS", {}).items()}
MODULES = {name: case for cases in CASES for name, case in getattr(cases, "MODULES", {}).items()}

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@pytest.fixture(params=LAYERS)
def make(request):
    return LAYERS[request.param]


@pytest.fixture
def layer(make):
    return make()


def input_shape(layer):
    """The shape of x without its batch axis."""
    drop = layer.sampler(1)
    _, num_bs, num_ut = drop.shape if drop.shape[2] == 1 else drop.topology.shape
    timed = hasattr(layer, "sample_rate")
    tail = (200,) if timed else (layer.grid.num_symbols, layer.grid.num_subcarriers)
    return num_ut if layer.direction == "uplink" else num_bs, layer.tx_ports, *tail


def signal(layer, batch=3):
    return torch.randn(batch, *input_shape(layer), dtype=torch.complex64, generator=seeded(batch))


def run(layer, x, seed=1):
    return layer(x, snr_db=20.0, generator=seeded(seed))


class Operators(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.count += 1
        return func(*args, **kwargs or {})


def test_every_public_module_has_a_case():
    built = [make() for make in LAYERS.values()] + [make() for make, _ in MODULES.values()]
    covered = {kind for root in built for module in root.modules() for kind in type(module).__mro__}
    public = [getattr(tc, name) for name in tc.__all__]
    assert {kind for kind in public if isinstance(kind, type) and issubclass(kind, torch.nn.Module)} <= covered


def test_a_seed_fixes_the_output_and_leaves_the_global_state(layer):
    x = signal(layer)
    first = run(layer, x)
    torch.rand(5)
    state = torch.get_rng_state()
    assert torch.equal(run(layer, x), first)
    assert torch.equal(torch.get_rng_state(), state)
    assert not torch.equal(run(layer, x, seed=2), first)


def test_without_a_generator_it_is_like_dropout(layer):
    x = signal(layer)
    torch.manual_seed(3)
    first, second = layer(x, snr_db=20.0), layer(x, snr_db=20.0)
    torch.manual_seed(3)
    assert torch.equal(layer(x, snr_db=20.0), first)
    assert not torch.equal(first, second)


def test_the_batch_size_may_change(layer):
    before = run(layer, signal(layer, 1))
    for batch in (16, 7):
        y = run(layer, signal(layer, batch))
        assert y.shape == (batch, *before.shape[1:]) and y.isfinite().all()
    assert torch.equal(run(layer, signal(layer, 1)), before)


def test_double_precision(make):
    single, double, cast = make(), make().double(), make().half().to(torch.float64)
    x = signal(single)
    y = run(double, x)
    assert y.dtype == torch.complex128
    assert torch.equal(run(cast, x), y)
    drop = single.sampler(3, generator=seeded())
    assert relative_error(single(x, drop=drop), double(x, drop=drop)) < 1e-3


def test_low_precision_keeps_float32_tables(make):
    layer = make()
    x = signal(layer)
    expected = run(layer, x)
    assert torch.equal(run(make().half(), x), expected)
    assert torch.equal(run(make().to(torch.bfloat16), x), expected)
    with torch.autocast("cpu"):
        assert torch.equal(run(layer, x), expected)
    assert run(layer, x.real.half()).dtype == torch.complex64


def test_copies_and_checkpoints(make):
    layer, fresh, stored = make(), make(), io.BytesIO()
    x = signal(layer)
    assert set(layer.state_dict()) == {name for name, _ in layer.named_parameters()}
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.mul_(1.1)
    torch.save(layer.state_dict(), stored)
    fresh.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    for other in (pickle.loads(pickle.dumps(layer)), copy.deepcopy(layer), fresh):
        assert torch.equal(run(other, x), run(layer, x))


def test_drops_are_finite_pytrees(layer):
    drop = layer.sampler(2, generator=seeded())
    assert all(leaf.isfinite().all() for leaf in tree_leaves(drop))
    for same in (
        tree_map(torch.clone, drop),
        pickle.loads(pickle.dumps(drop)),
        drop.to(torch.float64).to(torch.float32),
    ):
        assert relative_error(layer.response(same), layer.response(drop)) < 1e-6
    assert all(leaf.is_meta for leaf in tree_leaves(drop.to("meta")))
    with pytest.raises(AttributeError):
        drop.los = None


def test_fit_for_cuda(layer):
    shape = input_shape(layer)
    layer.to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True):
        x = torch.zeros(3, *shape, dtype=torch.complex64, device="meta")
        y = layer(x, snr_db=torch.zeros(3, device="meta"), start_time=torch.zeros(3, device="meta"))
        h = layer.response(layer.sampler(3), 1e-3)
    assert y.device.type == h.device.type == "meta"


def test_operators_do_not_grow_with_the_batch(layer):
    counts = []
    signals = [signal(layer, batch).to("meta") for batch in (2, 9)]
    layer.to("meta")  # It takes the path of a GPU.
    for x in signals:
        with Operators() as seen:
            layer(x, snr_db=10.0)
        counts.append(seen.count)
    assert counts[1] == counts[0]


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("layout", [tc.SingleSector, tc.HexagonalGrid])
def test_operators_do_not_grow_with_users(layout, direction):
    counts = set()
    for batch, users in ((1, 1), (1, 2), (64, 1), (4, 100)):
        layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9), layout(users)), direction=direction).to("meta")
        with Operators() as seen:
            layer.response(layer.sampler(batch))
        counts.add(seen.count)
    assert len(counts) == 1


def test_the_gradient_is_the_adjoint(layer):
    x = signal(layer).requires_grad_()
    y = layer(x, generator=seeded())
    probe = torch.randn(y.shape, dtype=y.dtype, generator=seeded(5))
    (gradient,) = torch.autograd.grad(y, x, probe)
    difference = (probe.conj() * y).sum() - (gradient.conj() * x).sum()
    assert abs(difference) < 1e-5 * probe.norm() * y.norm()


@needs_cuda
def test_cuda_agrees_with_the_cpu_and_never_waits(make):
    host, device = make(), make().cuda()
    x, drop = signal(host), host.sampler(3, generator=seeded())
    moved = x.cuda()
    assert relative_error(device(moved, drop=drop.to("cuda")).cpu(), host(x, drop=drop)) < 1e-3
    torch.cuda.set_sync_debug_mode("error")
    try:
        device(moved, snr_db=10.0, generator=torch.Generator("cuda"))
    finally:
        torch.cuda.set_sync_debug_mode("default")


@pytest.mark.parametrize("name", MODULES)
def test_other_modules(name):
    make, arguments = MODULES[name]

    def call(module, batch=3, device="cpu"):
        torch.manual_seed(0)
        return [leaf for leaf in tree_leaves(module(*arguments(batch, device))) if isinstance(leaf, torch.Tensor)]

    module, fresh = make(), make()
    fresh.load_state_dict(module.state_dict())
    expected = call(module)
    assert call(module, 1) and call(module, 7)
    for other in (fresh, pickle.loads(pickle.dumps(module)), copy.deepcopy(module).double().float(), module):
        torch.testing.assert_close(call(other), expected)
    torch.testing.assert_close(call(copy.deepcopy(module).double()), expected, check_dtype=False, atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(call(copy.deepcopy(module).half()), expected)
    module.to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert all(leaf.device.type == "meta" for leaf in call(module, device="meta"))

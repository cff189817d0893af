"""The path that a GPU takes: few launches, the channel of a CPU, and nothing that a CUDA graph cannot capture."""

import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map

from benchmarks import gpu_path
from benchmarks.measure import launches
from torchchan._kernels import steering

from ..helpers import relative_error, seeded
from ..test_contract import LAYERS, needs_cuda, signal
from . import plain

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
META = torch.device("meta")
PER_STEP = {"Mobility(100), procedure A": 10 * 100}
"""What procedure A's recursion may add."""


class HostData(torch.overrides.TorchFunctionMode):
    """Notes Python numbers that become a tensor on the device. No operator shows this copy on the meta device."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        result, name = func(*args, **kwargs or {}), getattr(func, "__name__", "")
        if name in ("tensor", "as_tensor", "asarray", "new_tensor"):
            copies = result.is_meta and not isinstance(args[name == "new_tensor"], torch.Tensor)
        elif name in ("__getitem__", "__setitem__") and args[0].is_meta:
            copies = any(isinstance(index, list) for index in (args[1] if isinstance(args[1], tuple) else args[1:2]))
        else:
            copies = False
        self.seen += [name] * copies
        return result


def stops_a_capture(operator, arguments, settings):
    """Whether a launch would wait for the device, or copy from the host."""
    waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
    tensors = [leaf for leaf in tree_leaves((arguments, settings)) if isinstance(leaf, torch.Tensor)]
    name, on_host = operator.overloadpacket.__name__, [tensor for tensor in tensors if not tensor.is_meta]
    if name == "index":  # Only a mask makes its shape depend on values.
        return bool(on_host) or any(tensor.dtype == torch.bool for tensor in tensors[1:])
    copies = name in ("_to_copy", "copy_")
    return bool(waits & set(operator.tags)) or any(copies or tensor.ndim for tensor in on_host)


def inspected(call):
    """How many launches a call takes, and what in it a graph could not capture."""
    with HostData() as host:
        seen = launches(call)
    return len(seen), host.seen + [str(launch[0]) for launch in seen if stops_a_capture(*launch)]


def test_obstacles_are_found():
    x = torch.ones(3, device=META)
    assert inspected(lambda: x + torch.tensor(2.0).to(META)) == (2, ["aten._to_copy.default"])
    for call in (lambda: x[[0, 2]], lambda: x.new_tensor([1.0]), lambda: torch.ones(()).item()):
        assert inspected(call)[1]
    assert inspected(lambda: x[x.long()] * 2) == (3, [])


@pytest.mark.parametrize("name", gpu_path.LAYERS)
def test_under_a_thousand_launches_that_a_graph_can_capture(name):
    count, obstacles = inspected(gpu_path.forward(gpu_path.LAYERS[name](), META))
    assert not obstacles
    assert 100 < count < 1000 + PER_STEP.get(name, 0)


def test_nothing_on_the_host_changes_from_call_to_call():
    """A graph replays the numbers that the host passed when it was captured."""
    call = gpu_path.forward(gpu_path.LAYERS["blockage A"](), META)
    first, second = (
        tree_map(lambda leaf: str(leaf.shape) if getattr(leaf, "is_meta", False) else leaf, launches(call))
        for _ in range(2)
    )
    assert first == second


@pytest.mark.parametrize("name", plain.ARRAYS)
def test_both_ends_at_once_give_the_plain_form(name, monkeypatch):
    layer = plain.network(bs=name, ut=name if name != "cross" else "pair", bs_downtilt_deg=10, ut_downtilt_deg=40)
    layer.grid = type(layer.grid)(4, 30e3, 2)
    drop = layer.double().sampler(1, generator=seeded())
    expected = plain.layer_response(layer, drop)
    monkeypatch.setattr(torch.Tensor, "is_cpu", property(lambda _: False), raising=False)
    assert all(isinstance(view, steering._OneEnd) for view in steering.views(drop))
    assert relative_error(layer.response(drop), expected) < 1e-8


@needs_cuda
@pytest.mark.parametrize("name", LAYERS)
def test_a_cuda_graph_replays_a_call_with_fresh_drops(name):
    layer, graph, side = LAYERS[name]().cuda(), torch.cuda.CUDAGraph(), torch.cuda.Stream()
    x = signal(LAYERS[name]()).cuda()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side), torch.no_grad():  # A capture needs this warm-up.
        layer(x, snr_db=20.0)
    torch.cuda.current_stream().wait_stream(side)
    with torch.cuda.graph(graph), torch.no_grad():
        y = layer(x, snr_db=20.0)
    results = []
    for seed in (1, 2):
        torch.manual_seed(seed)
        graph.replay()
        results.append(y.clone())
        torch.manual_seed(seed)
        assert relative_error(y, layer(x, snr_db=20.0)) < 1e-4
    assert not torch.equal(*results)

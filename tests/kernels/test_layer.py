"""Whichever kernels a layer picks, it gives what `functional` gives on the same drop, forward and backward."""

import copy
import functools
import math
import pickle

import numpy as np
import pytest
import torch
from torch.utils import checkpoint

import torchchan as tc
from torchchan._core.record import take
from torchchan._kernels import compiled_draw, doppler, products, spectrum, steering, stored_channel, tones
from torchchan._kernels.native import library
from torchchan.functional.coefficients import location_phasors
from torchchan.functional.response import apply_response

from ..helpers import relative_error, scattered, seeded
from ..reference import literal
from ..test_literal import ARRAYS as LITERAL_ARRAYS
from . import plain
from .plain import ARRAYS, EPSILON, network

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


@pytest.fixture(autouse=True, params=[None, *list(library.LIBRARIES)[:1]], ids=lambda name: name or "pytorch")
def with_every_shortcut(request, monkeypatch):
    monkeypatch.setattr(library, "instructions", request.param)
    monkeypatch.setattr(doppler, "_FEW_RAYS", 0)
    monkeypatch.setattr(tones, "_MANY_TONES", 0)


def signal(h, seed=1):
    return torch.randn(len(h), *h.shape[3:], dtype=h.dtype, generator=seeded(seed), requires_grad=True)


@pytest.mark.parametrize(("bs_name", "ut_name"), [("cross", "single"), ("panels", "pair"), ("free", "model 1")])
def test_the_plain_form_equals_a_literal_transcription(bs_name, ut_name):
    (bs_array, bs), (ut_array, ut) = LITERAL_ARRAYS[bs_name](), LITERAL_ARRAYS[ut_name]()
    model, grid = tc.UMa(3.5e9), tc.OFDMGrid(6, 30e3, 3)
    layer = tc.ChannelLayer(tc.ChannelSampler(model), grid, bs_array, ut_array, "downlink", "fading").double()
    drop = layer.sampler(scattered(1, 1, 1, los=True), generator=seeded())
    cluster_ds = model.table["los"]["cluster_ds_ns"] * 1e-9
    taps = literal.impulse_response(drop, (0, 0, 0), bs, ut, grid.times.numpy() + 0.01, cluster_ds)
    expected = literal.frequency_response(taps, grid.frequencies.numpy())
    assert relative_error(plain.layer_response(layer, drop, 0.01)[0, 0, :, 0], expected) < 1e-7


def test_location_phasors():
    zenith, azimuth = torch.rand(2, 5, dtype=torch.float64, generator=seeded()) * 3
    positions = torch.randn(4, 3, dtype=torch.float64, generator=seeded(1))
    expected = np.exp(2j * np.pi * positions.numpy() @ literal.unit(zenith.numpy(), azimuth.numpy())).T
    assert relative_error(location_phasors(zenith, azimuth, positions), expected) < 1e-12


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("tilts", [{}, {"bs_downtilt_deg": 10, "ut_downtilt_deg": 40}])
def test_every_array_upright_and_tilted(name, tilts):
    layer = network(bs=name, ut=name if name != "cross" else "pair", **tilts).double()
    layer.grid = tc.OFDMGrid(12, 30e3, 2).double()
    drop = layer.sampler(1, generator=seeded())
    assert all(isinstance(view, steering.UprightView) == (not tilts) for view in steering.views(drop))
    assert relative_error(layer.response(drop), plain.layer_response(layer, drop)) < 1e-8


@pytest.mark.parametrize("symbols", [5, 14, 140])
def test_nodes_are_exact_to_float32_up_to_their_reach(symbols):
    for count in range(2, min(symbols, 13)):
        nodes, basis, reach = doppler.interpolation(symbols, count)
        turn = np.linspace(-reach, reach, 101)
        at_nodes, exact = (np.exp(1j * np.outer(steps, turn)) for steps in (nodes, np.arange(symbols)))
        assert EPSILON / 4 < abs(basis @ at_nodes - exact).max() < 3 * EPSILON
        gram = basis.T @ basis
        assert abs(gram - np.diag(gram.diagonal())).max() < 1e-5 * symbols


@pytest.mark.parametrize("speed", [0.0, 10.0, 60.0, 130.0])
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize(("bs", "width"), [("pair", 12), ("pair", 133), ("cross", 48)])
def test_response_signal_and_gradient(speed, direction, bs, width):
    layer = network(speed, bs, "pair", direction, width=width)
    drop = layer.sampler(1, generator=seeded())
    times, basis = doppler.few_times(drop, doppler.UniformTimes(0.0, layer.grid.symbol_duration, 14))
    assert (basis is None) == (times.nodes is None) == (speed > 100)
    h, expected = layer.response(drop), plain.layer_response(layer, drop)
    assert relative_error(h, expected) < 100 * EPSILON
    assert layer.response(drop, out=h).data_ptr() == h.data_ptr()
    x = signal(h)
    y, expected = layer(x, drop=drop), apply_response(h, x)
    assert relative_error(y, expected) < 20 * EPSILON
    assert relative_error(*(torch.autograd.grad(part, x, y.detach())[0] for part in (y, expected))) < 20 * EPSILON


def test_gradients_of_the_drop_and_the_arrays():
    tilt = torch.nn.Parameter(torch.tensor(8.0))
    layer = network(speed=0.0, width=48)
    layer.bs_array = tc.PanelArray(8, 2, "cross", "sector", ports=(1, 2), downtilt_deg=tilt)
    drop = layer.double().sampler(1, generator=seeded())
    topology, rays = drop.topology, drop.rays
    leaves = [layer.bs_array.downtilt_deg, topology.ut_velocity, topology.ut_orientation, rays.angles, rays.delay]
    leaves = [leaf.requires_grad_() for leaf in (*leaves, rays.magnitude, rays.phase)]
    h = layer.response(drop)
    probe = torch.randn(h.shape, dtype=h.dtype, generator=seeded(1))
    ours, theirs = (torch.autograd.grad(part, leaves, probe) for part in (h, plain.layer_response(layer, drop)))
    for gradient, expected in zip(ours, theirs, strict=True):
        assert relative_error(gradient, expected) < 1e-7


@pytest.mark.filterwarnings("error:There is a performance drop")
def test_vmap_batches_every_operator():
    layer = network(ut="pair", ut_downtilt_deg=30)
    drop, times = layer.sampler(2, generator=seeded()), torch.tensor([0.0, 1e-3, 5e-3])
    batched = torch.vmap(lambda time: layer.response(drop, time))(times)
    assert relative_error(batched, torch.stack([layer.response(drop, time) for time in times])) < 20 * EPSILON


@pytest.mark.parametrize("bs", ["pair", "cross"])
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_batched_and_forward_derivatives(bs, direction):
    layer = network(bs=bs, direction=direction)
    drop = layer.sampler(1, generator=seeded())
    h = layer.response(drop)
    x, weights = signal(h), torch.tensor([1.0, -2.0, 0.5])

    def energy(weights, send=lambda x: layer(x, drop=drop)):
        return send(x.detach() * weights[0] + weights[1] + weights[2] * 1j).abs().square().sum((0, 2, 3, 4))

    expected = torch.autograd.functional.jacobian(lambda w: energy(w, lambda x: apply_response(h, x)), weights)
    for jacobian in (
        torch.autograd.functional.jacobian(energy, weights, vectorize=True),
        torch.func.jacrev(energy)(weights),
        torch.func.jacfwd(energy)(weights),
    ):
        assert relative_error(jacobian, expected) < 1e-4
    y = layer(x, drop=drop)
    probes = torch.randn(2, *y.shape, dtype=y.dtype, generator=seeded(2))
    batched, expected = (torch.autograd.grad(z, x, probes, is_grads_batched=True)[0] for z in (y, apply_response(h, x)))
    assert relative_error(batched, expected) < 20 * EPSILON
    with torch.autograd.forward_ad.dual_level():
        dual = layer(torch.autograd.forward_ad.make_dual(x.detach(), 2 * x.detach()), drop=drop)
        assert relative_error(torch.autograd.forward_ad.unpack_dual(dual).tangent, 2 * y) < 20 * EPSILON
    assert relative_error(torch.vmap(lambda weight: layer(x, drop=drop) * weight)(weights)[1], -2 * y) < 20 * EPSILON


@pytest.mark.parametrize("bs", ["pair", "cross"])
@pytest.mark.parametrize("saved", ["bmm", "mul"])
def test_selective_checkpointing_gives_the_plain_gradient(bs, saved):
    layer = network(bs=bs, power="absolute")
    x = signal(layer.response(layer.sampler(2)))
    operator = getattr(torch.ops.aten, saved)
    kept = [operator.default if saved == "bmm" else operator.Tensor]
    contexts = functools.partial(checkpoint.create_selective_checkpoint_contexts, kept)

    def loss(x):
        return layer(x, snr_db=10.0, generator=seeded()).abs().square().sum() * 1e10

    checkpointed = checkpoint.checkpoint(loss, x, use_reentrant=False, context_fn=contexts)
    assert relative_error(*(torch.autograd.grad(part, x)[0] for part in (checkpointed, loss(x)))) < 20 * EPSILON


def test_a_lower_matmul_precision_leaves_a_cpu_exact(monkeypatch):
    """Only some CPUs round real products, so here every real product does."""
    bmm, before = torch.bmm, torch.get_float32_matmul_precision()

    def rounding(left, right, **out):
        return bmm(left if left.is_complex() else left.bfloat16().float(), right, **out)

    weights, values = torch.randn(14, 5, generator=seeded()), torch.randn(3, 5, 8, generator=seeded()) * (1 + 1j)
    expected = weights.to(values.dtype) @ values
    monkeypatch.setattr(torch, "bmm", rounding)
    assert relative_error(products.mix_rows(weights, values), expected) > 1e-4
    torch.set_float32_matmul_precision("medium")
    try:
        assert relative_error(products.mix_rows(weights, values), expected) < 20 * EPSILON
    finally:
        torch.set_float32_matmul_precision(before)


WRITES = {
    "in place": lambda tensor, value: tensor[..., 1:].fill_(value),
    "data": lambda tensor, value: tensor.data[..., 1:].fill_(value),
    "numpy": lambda tensor, value: tensor.numpy()[..., 1:].fill(value),
}


@pytest.mark.parametrize(
    ("name", "value"), [("ut_velocity", 90.0), ("ut_orientation", 1.0), ("bs_orientation", 1.0), ("carrier", 30e9)]
)
@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
def test_an_edit_of_a_drop_is_applied(name, value, write, mode):
    layer = network(bs="pair")
    with mode():
        drop = copy.deepcopy(layer.sampler(2, generator=seeded()))
        before = layer.response(drop)
        WRITES[write](drop.carrier_frequency if name == "carrier" else getattr(drop.topology, name), value)
        expected = plain.layer_response(layer, drop)
        assert relative_error(before, expected) > 0.01
        for same in (drop, pickle.loads(pickle.dumps(drop))):
            assert relative_error(layer.response(same), expected) < 100 * EPSILON


def test_zenith_angles_beyond_the_poles_and_uneven_subcarriers():
    layer = network(width=48)
    drop = layer.sampler(1, generator=seeded())
    drop.rays.angles[..., 2:] += 2.0
    layer.grid.frequencies[5] += 10e3
    assert relative_error(layer.response(drop), plain.layer_response(layer, drop)) < 100 * EPSILON


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_a_layout_that_tilts_what_its_base_class_drew(mode):
    class Tilted(tc.SingleSector):
        def forward(self, *args, **kwargs):
            topology = super().forward(*args, **kwargs)
            topology.ut_orientation[..., 1] = 1
            return topology

    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9), Tilted()), tc.OFDMGrid(12))
    with mode():
        drop = layer.sampler(2, generator=seeded())
        assert (drop.topology.ut_orientation[..., 1] == 1).all()
        assert relative_error(layer.response(drop), plain.layer_response(layer, drop)) < 100 * EPSILON


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("learned", [False, True])
def test_a_ray_along_the_poles_keeps_its_sign(dtype, learned):
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(1, 30e3, 1), tc.PanelArray(), power="fading")
    drop = layer.to(dtype).sampler(1, generator=seeded())
    drop.rays.angles[:] = torch.tensor([0, 0, 0, math.pi], dtype=dtype)
    drop.rays.phase.zero_()
    drop.rays.magnitude.zero_()[0, 0, 0, 0, 0] = torch.eye(2)
    drop.rays.angles.requires_grad_(learned)
    assert layer.response(drop).item() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["spacing", "panel_spacing", "rows", "cols", "panels", "ports", "polarization", "num_locations"]
)
def test_a_panels_geometry_is_fixed(name):
    array = tc.PanelArray(2, 2)
    with pytest.raises(AttributeError, match="new"):
        setattr(array, name, 3)


@pytest.mark.parametrize("option", [tc.NearField, tc.SpatialNonStationarity, tc.BeamSquint])
def test_an_array_with_its_own_forward_has_no_elements_for_an_option(option):
    layer = network(bs="own forward", options=[] if option is tc.BeamSquint else [option()])
    if option is tc.BeamSquint:
        layer = tc.ChannelLayer(layer.sampler, layer.grid, layer.bs_array, options=[option()])
    with pytest.raises(ValueError, match=f"{option.__name__} works element by element"):
        layer.response(layer.sampler(1))


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("terms", [1, 2**14])
def test_nodes_are_interpolated_in_pieces_alike(monkeypatch, direction, terms):
    layer = network(ut="pair", direction=direction, width=48, power="absolute")
    drop = layer.sampler(1, generator=seeded())
    monkeypatch.setattr(spectrum, "_CACHED_TERMS", terms)
    expected, out = plain.layer_response(layer, drop), layer.response(layer.sampler(1, generator=seeded(1)))
    assert layer.response(drop, out=out).data_ptr() == out.data_ptr()
    for response in (layer.response(drop), out):
        errors = (response - expected).abs().amax((2, 4, 5, 6)) / expected.abs().amax((2, 4, 5, 6))
        assert errors.max() < 200 * EPSILON


@pytest.mark.parametrize("sizes", [(5, 2, 1), (2, 2, 5)])
def test_a_large_drop_goes_through_in_pieces(sizes, monkeypatch):
    layer, starts = network(bs="pair", ut="elliptical").double(), torch.arange(float(sizes[0]))
    drop = layer.sampler(scattered(*sizes), generator=seeded())
    monkeypatch.setattr("torchchan._kernels.gains._MANY_RAYS", 2000)
    monkeypatch.setattr("torchchan._kernels.gains._CACHED_RAYS", 1500)
    assert relative_error(layer.response(drop, starts), plain.layer_response(layer, drop, starts)) < 1e-8


def test_a_stored_response_is_never_changed():
    values = torch.randn(2, 1, 1, 16, 4, 14, 600, dtype=torch.complex64, generator=seeded())
    original, scale = values.clone(), torch.tensor([2.0, 3.0]).view(2, 1, 1)
    assert torch.equal(stored_channel(values).scaled(scale).response(), values * scale[..., None, None, None, None])
    stored_channel(values).response().zero_()
    assert torch.equal(values, original)


@pytest.mark.parametrize("backend", ["aot_eager", "aot_eager_decomp_partition"])
def test_compiled_draws_are_those_of_eager_mode_and_are_never_merged(backend):
    def call(x):
        first, second = (compiled_draw("normal", x.shape, x.detach()) for _ in range(2))
        return x * first, x * second

    x = torch.ones(40, requires_grad=True)
    torch.manual_seed(0)
    results = torch.compile(call, fullgraph=True, backend=backend)(x)
    torch.manual_seed(0)
    for result in results:
        assert torch.equal(result, expected := torch.randn(40))
        assert torch.equal(torch.autograd.grad(result.sum(), x, retain_graph=True)[0], expected)
    assert compiled_draw("normal", x.shape, x.detach()) is None


@pytest.mark.parametrize("shape", [(3, 2, 4), (1, 7, 1), (3, 5, 1)])
def test_whole_rows_are_taken_as_their_entries_are(shape):
    values, index = torch.randn(3, 5, 4, 2, 9, generator=seeded()), torch.randint(5, shape, generator=seeded())
    for source in (values, values[:1], values[:, :, :1], values.mT):
        entries = [take(part, index, 1) for part in source.flatten(3).unbind(3)]
        assert torch.equal(take(source, index, 1).flatten(3), torch.stack(entries, 3))

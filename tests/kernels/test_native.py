"""Each native kernel equals `functional` on random sizes, strides and precisions, with every instruction set."""

import multiprocessing
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.autograd import forward_ad

import torchchan as tc
from torchchan import functional
from torchchan._kernels import native
from torchchan._kernels.gains import path_gains as in_pytorch
from torchchan._kernels.native import build, library
from torchchan._kernels.native.operators import Transmit

from ..helpers import ROOT, relative_error, scattered, seeded
from . import plain

OPERATORS = torch.ops.torchchan
TOLERANCE = {torch.float32: 5e-6, torch.float64: 1e-13}
THREADS = Path("/proc/self/task")
needs_a_build = pytest.mark.skipif(not library.LIBRARIES, reason=library.status())
pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


@pytest.fixture(params=library.LIBRARIES)
def instructions(request):
    with library.using(request.param):
        yield


@pytest.fixture(params=TOLERANCE, ids=["float32", "float64"])
def dtype(request):
    return request.param


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


def restrided(tensor, choose):
    """The same values, with the axes in a random order in memory and gaps between the entries."""
    order = choose.sample(range(tensor.ndim), tensor.ndim)
    spaced = torch.stack([tensor.permute(order)] * choose.choice((1, 2)), -1)[..., 0]
    return spaced.permute([order.index(axis) for axis in range(tensor.ndim)])


def random_paths(seed, dtype, width=None, ports=5):
    """Gains, delays, frequencies and perhaps a scale. Some paths, and some whole links, have no power."""
    choose, generator = random.Random(seed), seeded(seed)
    shape = [choose.randint(1, most) for most in (3, 3, 3, 9, ports, ports, 5)]
    gains = torch.randn(shape, dtype=dtype.to_complex(), generator=generator)
    gains = gains * (torch.rand(*shape[:4], 1, 1, 1, generator=generator) < 0.7)
    gains[0, 0, 0, 0] += 1
    delay = torch.rand(shape[:4], dtype=dtype, generator=generator) * 1e-6
    width = width or choose.choice((1, 2, 3, 7, 16, 31, 32, 33, 34, 64, 65, 97, 132))
    frequencies = (torch.arange(width, dtype=dtype) - width // 2) * 30e3
    frequencies[choose.randrange(width)] += choose.choice((0, 0, 7e3))
    scale = torch.rand(shape[:3], dtype=dtype, generator=generator) + 0.5 if seed % 3 else None
    return [None if part is None else restrided(part, choose) for part in (gains, delay, frequencies, scale)]


def many_paths():
    """Enough work that the kernels share it among threads, and cut links into parts for that."""
    paths = random_paths(3, torch.float32, 333, 24)
    assert paths[0].numel() > 20_000
    return paths


def plain_response(gains, delay, frequencies, scale):
    h = functional.frequency_response(gains.to(torch.complex128), delay.double(), frequencies.double())
    return h if scale is None else h * scale[..., None, None, None, None]


def random_signal(paths, uplink, shared, seed=0):
    gains, _, frequencies, _ = paths
    batch, bs, ut, _, bs_ports, ut_ports, times = gains.shape
    rx, tx, ports = (bs, ut, ut_ports) if uplink else (ut, bs, bs_ports)
    shape = (batch, 1 if shared else rx, tx, ports, times, len(frequencies))
    return restrided(torch.randn(shape, dtype=gains.dtype, generator=seeded(seed)), random.Random(seed))


def test_the_sum_over_paths_and_its_power(instructions, dtype):
    for seed in range(40):
        paths = random_paths(seed, dtype)
        expected = plain_response(*paths)
        assert relative_error(OPERATORS.response(*paths), expected) < TOLERANCE[dtype]
        power = expected.abs().square().mean((3, 4, 5, 6))
        torch.testing.assert_close(OPERATORS.mean_power(*paths).double(), power, rtol=10 * TOLERANCE[dtype], atol=0)
        unit = expected / torch.where(power > 0, power, 1).sqrt()[..., None, None, None, None]
        assert relative_error(OPERATORS.response(*paths, True), unit) < 5 * TOLERANCE[dtype]


def test_the_power_in_a_deep_fade(instructions):
    gains = torch.tensor([1, -0.9999], dtype=torch.complex64).view(1, 1, 1, 2, 1, 1, 1)
    paths = (gains, torch.tensor([0, 1e-11]).view(1, 1, 1, 2), (torch.arange(48.0) - 24) * 30e3, None)
    assert relative_error(OPERATORS.mean_power(*paths), plain_response(*paths).abs().square().mean()) < 2e-3


@pytest.mark.parametrize("uplink", [True, False])
def test_a_signal_and_its_gradient(instructions, dtype, uplink):
    for seed in range(24):
        paths = random_paths(seed, dtype)
        x = random_signal(paths, uplink, seed % 2, seed).requires_grad_()
        h = plain_response(*paths)
        expected = ((h if uplink else h.permute(0, 2, 1, 4, 3, 5, 6)) * x[:, :, :, None]).sum((2, 4))
        y = (Transmit.apply if seed % 4 < 2 else OPERATORS.transmit)(*paths, x, uplink, False, True)[:, :, 0]
        assert relative_error(y, expected) < TOLERANCE[dtype]
        probe = torch.randn(y.shape, dtype=y.dtype, generator=seeded(1))
        gradients = [torch.autograd.grad(part, x, probe.to(part.dtype))[0] for part in (y, expected)]
        assert relative_error(*gradients) < TOLERANCE[dtype]


def random_array(choose):
    polarization, element = choose.choice(("v", "h", "vh", "cross")), choose.choice(("isotropic", "sector", "handheld"))
    model = {"polarization_model": choose.choice((1, 2))}
    if choose.random() < 0.3:
        count = choose.randint(1, 5)
        weights = torch.randn(2, count, dtype=torch.complex128) if choose.random() < 0.5 else None
        return tc.AntennaArray(torch.randn(count, 3), polarization, element, weights=weights, **model)
    grouped = {"ports": (1, 1), "downtilt_deg": 12.0} if choose.random() < 0.3 else {}
    return tc.PanelArray(
        choose.randint(1 + bool(grouped), 3), choose.randint(1, 2), polarization, element, **grouped, **model
    )


def random_rays(seed, dtype):
    """A drop whose rays have any count, angles and strides, with arrays and times."""
    choose = random.Random(seed)
    torch.manual_seed(seed)
    sizes = [choose.randint(1, 3) for _ in range(3)]
    moving = {"bs_velocity": torch.randn(*sizes[:2], 3) * 20} if seed % 2 else {}
    drop = tc.ChannelSampler(tc.UMi(28e9)).to(dtype)(scattered(*sizes, seed, dtype, **moving))
    shape = (*sizes, choose.randint(1, 7), choose.choice((1, 3, 20)))
    used = torch.rand(*shape[:4], 1, 1, 1) < 0.7
    used[0, 0, 0, 0] = True
    fields = {
        "delay": torch.zeros(shape[:4], dtype=dtype),
        "angles": torch.randn(*shape, 4, dtype=dtype) * 3,
        "magnitude": torch.randn(*shape, 2, 2, dtype=dtype) * used,
        "phase": torch.randn(*shape, 2, 2, dtype=dtype) * 5,
    } | ({"scatterer_speed": torch.randn(shape, dtype=dtype)} if seed % 3 == 0 else {})
    rays = drop.rays._build(drop.rays._fields() | {name: restrided(value, choose) for name, value in fields.items()})
    count, span = choose.choice((1, 1, 2, 14, 16, 35)), choose.choice((0, 1e-3, 10))
    times = torch.rand(*sizes[: seed % 2], count, dtype=torch.float64) * span
    if choose.random() < 0.5:
        times = times[..., :1] + torch.arange(count, dtype=torch.float64) * 1e-4
    return drop._with(rays=rays), random_array(choose).to(dtype), random_array(choose).to(dtype), times


def test_path_gains(instructions, dtype):
    for seed in range(30):
        drop, bs_array, ut_array, times = random_rays(seed, dtype)
        gains, expected = (
            native.path_gains(drop, bs_array, ut_array, times),
            plain.gains(drop, bs_array, ut_array, times),
        )
        # Ten seconds are 300,000 radians of Doppler phase, which float64 holds to 1e-10.
        assert relative_error(gains.transpose(4, 5), expected) < (1e-5 if dtype == torch.float32 else 1e-9), seed


SAMPLERS = {
    "UMa": lambda: tc.ChannelSampler(tc.UMa(3.5e9), tc.HexagonalGrid(3, num_sites=1)),
    "36.873": lambda: tc.ChannelSampler(tc.UMi(2e9, "36.873"), tc.SingleSector(5, indoor_share=0.3)),
    "InH": lambda: tc.ChannelSampler(tc.InH(2e9, "36.873"), tc.IndoorOffice(2)),
    "InF": lambda: tc.ChannelSampler(tc.InF(28e9), tc.SingleSector(2, los=True), options=[tc.LargeBandwidth(7)]),
    "consistent": lambda: tc.ChannelSampler(
        tc.RMa(2e9), tc.SingleSector(4), options=[tc.SpatialConsistency(soft_los=True), tc.MultiFrequency([4e9])]
    ),
    "screens": lambda: tc.ChannelSampler(
        tc.UMi(28e9),
        tc.SingleSector(7, indoor_share=0.0, los=True),
        options=[tc.BlockageB([[20, 5, 1], [40, -20, 4], [5, 0, 9]], [[9, 5], [30, 8], [4, 30]])],
    ),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_seed_gives_the_drop_of_pure_pytorch(instructions, dtype, name):
    sampler = SAMPLERS[name]().to(dtype)
    for batch in (1, 13):
        drop = sampler(batch, generator=seeded(batch))
        with library.using(None):
            expected = sampler(batch, generator=seeded(batch))
        assert not torch.equal(drop.rays.magnitude, expected.rays.magnitude)
        assert torch.equal(drop.rays.cluster, expected.rays.cluster)
        for field, values in drop.lsp._fields().items():
            assert relative_error(values, getattr(expected.lsp, field)) < 4 * TOLERANCE[dtype], field
        for ours, theirs in ((drop.clusters, expected.clusters), (drop.rays, expected.rays)):
            for field in ours._fields().keys() & {"delay", "power", "magnitude", "angles", "phase"}:
                values = getattr(ours, field), getattr(theirs, field)
                values = [(1j * value).exp() for value in values] if field in ("angles", "phase") else values
                # The LOS ray's phase is thousands of cycles long, and counted in float64.
                assert relative_error(*values) < 4 * TOLERANCE[dtype] + (field == "phase") * 1e-10, field


@pytest.mark.parametrize("model", ["A", "D"])
@pytest.mark.parametrize("count", [1, 21])
def test_a_tapped_delay_line(instructions, dtype, model, count):
    sampler = tc.TDL(model, 3.5e9, speed=30.0, num_sinusoids=count, num_ut=2, correlation="medium").to(dtype)
    arguments = sampler(3, generator=seeded()), tc.PanelArray(1, 3), tc.PanelArray(1, 2)
    for times in (torch.zeros(1), torch.arange(19) * 1e-4):
        assert relative_error(native.path_gains(*arguments, times), in_pytorch(*arguments, times)) < TOLERANCE[dtype]


def test_nan_is_not_lost(instructions):
    for name in ("angles", "magnitude", "phase"):
        drop, bs_array, ut_array, times = random_rays(1, torch.float32)
        getattr(drop.rays, name)[0, 0, 0, 0, 0] = torch.nan
        gains = native.path_gains(drop, bs_array, ut_array, times)
        assert gains[0, 0, 0, 0].isnan().all() and not gains.flatten(0, 3)[1:].isnan().any()
        assert OPERATORS.mean_power(gains, drop.rays.delay, torch.zeros(3), None)[0, 0, 0].isnan()


@needs_a_build
@pytest.mark.parametrize("forked", [False, True])
def test_the_number_of_threads_changes_no_bit(threads, monkeypatch, forked):
    monkeypatch.setattr(library, "_was_forked", forked)
    paths = many_paths()
    x = random_signal(paths, True, True)
    layer = plain.network(bs="cross", ut="pair")
    rays = (layer.sampler(16, generator=seeded()), layer.bs_array, layer.ut_array, torch.rand(3))
    results = []
    for count in (1, 3):
        threads(count)
        sums = (
            OPERATORS.response(*paths),
            OPERATORS.response(*paths, True),
            OPERATORS.mean_power(*paths),
            OPERATORS.transmit(*paths, x, True, False, True),
        )
        drawn = tc.ChannelSampler(tc.UMi(28e9), options=[tc.BlockageB([[20, 5, 1]])])(256, generator=seeded()).rays
        results.append((*sums, native.path_gains(*rays), drawn.angles, drawn.magnitude))
    assert all(map(torch.equal, *results))


def _sum_in_a_worker(connection):
    """Sends the result, and how many threads a call has left running, with one thread allowed and with three."""
    paths, started = [torch.from_numpy(part) for part in connection.recv()], []
    for count in (1, 3):
        torch.set_num_threads(count)
        before = len(list(THREADS.glob("*")))
        result = OPERATORS.response(*paths, None)
        started.append(len(list(THREADS.glob("*"))) - before)
    connection.send((result.numpy(), started))


@needs_a_build
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_workers_run_threads_after_their_parent_has(method, threads):
    threads(2)
    paths = [part.contiguous() for part in many_paths()[:3]]
    expected, context = OPERATORS.response(*paths, None), multiprocessing.get_context(method)
    ours, theirs = context.Pipe()
    worker = context.Process(target=_sum_in_a_worker, args=(theirs,), daemon=True)
    worker.start()
    theirs.close()
    try:
        ours.send([part.numpy() for part in paths])
        assert ours.poll(120)
        result, started = ours.recv()
        assert torch.equal(torch.from_numpy(result), expected)
        if method == "spawn" and THREADS.exists():  # A forked worker ends its threads with each call.
            assert started == [0, 2]
    finally:
        worker.kill()
        worker.join()


@needs_a_build
def test_opcheck(monkeypatch):
    paths, calls = random_paths(1, torch.float32), {}
    x, rays = random_signal(paths, False, True).requires_grad_(), random_rays(3, torch.float32)
    with monkeypatch.context() as patch, library.using(next(iter(library.LIBRARIES))):
        for name in ("path_gains", "large_scale", "clusters", "rays", "screens"):
            patch.setattr(getattr(OPERATORS, name), "default", lambda *given, name=name: calls.update({name: given}))
        native.path_gains(*rays)
        SAMPLERS["screens"]()(1)
    assert len(calls) == 5
    for name, arguments in (
        calls
        | {
            "mean_power": paths,
            "response": paths,
            "response_out": (*paths, True, OPERATORS.response(*paths)),
            "transmit": (*paths, x, False, False, True),
        }
    ).items():
        assert set(torch.library.opcheck(getattr(OPERATORS, name).default, tuple(arguments)).values()) == {"SUCCESS"}


@needs_a_build
def test_the_operators_refuse_what_they_cannot_read():
    gains, delay, frequencies, scale = random_paths(1, torch.float32)
    for wrong in (
        (gains, delay.double(), frequencies, scale),
        (gains, delay.repeat(2, 1, 1, 2), frequencies, scale),
        (gains.real, delay, frequencies, scale),
        (gains, delay, frequencies[:0], scale),
    ):
        with pytest.raises((ValueError, RuntimeError)):
            OPERATORS.response(*wrong)
    y = OPERATORS.transmit(
        gains.requires_grad_(),
        delay,
        frequencies,
        scale,
        random_signal((gains, 0, frequencies, 0), True, True),
        True,
        False,
        True,
    )
    with pytest.raises(NotImplementedError, match="for x alone"):
        y.abs().sum().backward()


@pytest.mark.skipif(os.name != "posix" or not shutil.which("g++"), reason="needs a compiler")
def test_an_install_with_a_compiler_has_the_kernels():
    if not os.environ.get("CI") and not library.LIBRARIES:
        pytest.skip("This checkout was not installed since its kernels changed.")
    assert "portable" in library.LIBRARIES, library.status()


@needs_a_build
def test_a_tangent_on_any_input_keeps_the_kernels_away():
    first, second = torch.ones(2), torch.ones(2)
    with library.using(next(iter(library.LIBRARIES))), forward_ad.dual_level():
        assert native.serves(first, second) and not native.serves(first, forward_ad.make_dual(second, second))


@needs_a_build
def test_a_stale_or_missing_build_is_not_used(monkeypatch):
    monkeypatch.setattr(build, "checksum", lambda: 0)
    found, reason = library._load()
    assert not found and "other sources" in reason
    monkeypatch.setattr(build, "library_name", lambda name: "absent")
    found, reason = library._load()
    assert not found and "not built" in reason


def test_the_switch():
    program = (
        "from torchchan._kernels import native; import torch; print(native.serves(torch.ones(1)), native.status())"
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {library.SWITCH: "0"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert result.stdout.startswith("False A CPU runs pure PyTorch"), result.stderr

"""Ray traces against the sum over their paths, and against their tools' own responses."""

import math
import re
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.io import savemat

import torchchan as tc
from tests.helpers import ROOT, relative_error
from tests.io import files
from tests.io.files import FILES, directions, needs_files
from torchchan import io

GRID = tc.OFDMGrid(48, 30e3, 14)


def response(sampler, bs=None, ut=None, grid=GRID, direction="downlink"):
    return tc.ChannelLayer(sampler, grid, bs or tc.PanelArray(), ut, direction, "absolute").response(sampler.drop())


class Floats(np.ndarray):
    """An array that, like Dr.Jit's, shows the type of its storage."""

    array = property(lambda self: Storage([]))


class Storage(list):
    pass


def sionna(a, tau, doppler, angles, tx, rx, fields=((1, 0),), velocity=(10, 3, 0), turn=(0, 0, 0)):
    """Stand-ins for Sionna RT's `Paths` and `Scene`, with the attributes that it documents."""

    def array(ports):
        patterns = [lambda theta, phi, pair=pair: [np.full(len(theta), part + 0j) for part in pair] for pair in fields]
        size = ports // len(fields)
        pattern = SimpleNamespace(patterns=patterns)
        return SimpleNamespace(
            num_ant=ports, array_size=size, normalized_positions=np.zeros((3, size)), antenna_pattern=pattern
        )

    def devices(places, velocity, turn):
        return {i: SimpleNamespace(position=at, velocity=velocity, orientation=turn) for i, at in enumerate(places)}

    paths = SimpleNamespace(
        cir=lambda normalize_delays, out_type: (a, tau),
        **dict(zip(("phi_t", "phi_r", "theta_t", "theta_r"), np.moveaxis(angles, -1, 0), strict=True)),
        **{"tau": tau.view(Floats), "doppler": doppler, "valid": tau >= 0, "synthetic_array": tau.ndim == 3},
        **{"tx_array": array(a.shape[3]), "rx_array": array(a.shape[1]), "num_tx": len(tx), "num_rx": len(rx)},
        **{"sources": tx.T, "targets": rx.T, "interactions": np.ones((1, *tau.shape)) * np.arange(tau.shape[-1])},
    )
    ends = {"transmitters": devices(tx, (0, 0, 0), turn), "receivers": devices(rx, velocity, (0, 0, 0))}
    return paths, SimpleNamespace(frequency=np.array([3.5e9]), **ends)


def made_up(rx_ports, tx_ports, synthetic=True):
    """Three receivers, of which the last has no path, and two transmitters. Returns the arrays and their response."""
    generator = np.random.default_rng(0)
    shape = (3, rx_ports, 2, tx_ports, 4)
    a = (generator.normal(size=(*shape, 2)) @ [1e-5, 1e-5j]).astype(np.complex64)
    tau, doppler, *angles = generator.random((6, *((3, 2, 4) if synthetic else shape)), np.float32)
    a[2], tau[2], a[..., 3], tau[..., 3] = 0, -1e6, 0, -1e6
    tau, doppler = tau * np.float32(1e-6), doppler * 200
    each = [part[:, None, :, None] if synthetic else part for part in (tau, doppler)]
    tones = np.exp(-2j * math.pi * each[0][..., None] * GRID.frequencies.double().numpy())
    spin = np.exp(2j * math.pi * each[1][..., None] * GRID.times.double().numpy())
    h = ((a[..., None] * spin)[..., None] * tones[..., None, :]).sum(4)
    return (a[..., None], tau, doppler, np.stack(angles, -1) * 3, generator.random((2, 3)), generator.random((3, 3))), h


def test_sionna_s_antennas_are_taken_out_even_if_turned():
    arrays, h = made_up(2, 2)
    sampler = io.from_sionna_rt(*sionna(*arrays, fields=np.eye(2), turn=(0.4, 0.3, -0.5)))
    pair = tc.PanelArray(polarization="vh")
    assert sampler.angles is not None and sampler.has_paths.tolist() == [True, True, False]
    assert sampler.drop().los[..., 0].tolist() == [[True, True], [True, True], [False, False]]
    assert relative_error(response(sampler, pair, pair)[:, 0], h) < 1e-5


def test_sionna_s_receivers_may_be_the_bss():
    arrays, h = made_up(1, 1)
    sampler = io.from_sionna_rt(*sionna(*arrays), bs="rx")
    assert sampler.angles is not None
    assert relative_error(response(sampler, direction="uplink")[:, :, :, 0].movedim(0, 2), h) < 1e-5


@pytest.mark.parametrize(
    ("ports", "synthetic", "options", "reason"),
    [
        ((2, 3), True, {}, "several elements"),
        ((2, 3), False, {}, "several elements"),
        ((1, 1), True, {"fields": [(1.2, 0)]}, "not isotropic"),
        ((1, 1), True, {"turn": (0, 0.2, 0)}, "tilted"),
    ],
)
def test_sionna_s_other_antennas_stay_in_the_gains(ports, synthetic, options, reason):
    arrays, h = made_up(*ports, synthetic)
    traced = sionna(*arrays, **options)
    found = response(io.from_sionna_rt(*traced), tc.PanelArray(ports[1]), tc.PanelArray(ports[0]))
    assert relative_error(found[:, 0], h) < 1e-5
    with pytest.raises(ValueError, match=reason):
        io.from_sionna_rt(*traced, keep_antennas=False)


def test_a_scene_that_has_changed_is_refused():
    paths, scene = sionna(*made_up(1, 1)[0])
    scene.receivers[0].position = (5, 5, 5)
    with pytest.raises(ValueError, match="receivers are not those of the paths"):
        io.from_sionna_rt(paths, scene)


@needs_files
@pytest.mark.parametrize(
    ("name", "fields", "bs", "ut"),
    [("v", [(1, 0)], (1, 1), (1, 1)), ("vh", np.eye(2), (1, 1, "vh"), (1, 1, "vh")), ("arr", [(1, 0)], (1, 4), (1, 2))],
)
def test_sionna_s_own_response(name, fields, bs, ut):
    data = np.load(FILES / "sionna_rt_canyon.npz")
    arrays = [data[f"{name}_{part}"] for part in ("a", "tau", "doppler", "angles")]
    sampler = io.from_sionna_rt(*sionna(*arrays, data["tx"][None], data["rx"], fields))
    assert relative_error(response(sampler, tc.PanelArray(*bs), tc.PanelArray(*ut))[:, 0], data[f"{name}_cfr"]) < 1e-5
    if sampler.angles is not None:  # All of the Doppler shift is explained by the users' velocity.
        assert sampler.doppler.abs().max() < 0.1


@needs_files
def test_deepmimo_s_own_response():
    data, sampler = np.load(FILES / "deepmimo_canyon.npz"), io.read_deepmimo(FILES / "deepmimo_v4_canyon")
    line = tc.AntennaArray([[0, element / 2, 0] for element in range(4)])
    h = response(sampler, line, grid=tc.OFDMGrid(96, 30e3, 1))[:, 0, :, 0, :, 0, 48:] / math.sqrt(48)
    assert relative_error(h, data["channel"]) < 1e-5
    assert sampler.drop().los.flatten().tolist() == (data["los"] == 1).tolist()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"save": lambda name, key, values: savemat(f"{name}.mat", {key: values})},
        {"save": lambda name, key, values: np.save(f"{name}.npy", values)},
    ],
)
def test_deepmimo_is_the_sum_over_its_paths(tmp_path, options):
    sites, velocity = files.deepmimo(tmp_path, paths=(3, 2), **options), np.array([1.0, -2.0, 0.5])
    sampler = io.read_deepmimo(tmp_path, ut_velocity=velocity)
    found, drop = response(sampler, tc.AntennaArray([[0, 0.7, 0.2]])), sampler.drop()
    for bs, site in enumerate(sites):
        m = {key: np.nan_to_num(values.astype(float)) for key, values in site.items()}
        leaving, arriving = (directions(*np.radians([m[f"{end}_el"], m[f"{end}_az"]]))[0] for end in ("aod", "aoa"))
        turns = (m["phase"] / 360 + leaving @ [0, 0.7, 0.2])[..., None, None]
        turns = turns + (arriving @ velocity * 140e9 / 3e8)[..., None, None] * GRID.times.numpy()[:, None]
        turns = turns - m["delay"][..., None, None] * GRID.frequencies.numpy()
        h = (np.nan_to_num(10 ** (site["power"] / 20))[..., None, None] * np.exp(2j * math.pi * turns)).sum(1)
        assert relative_error(found[:, 0, 0, bs, 0], h) < 1e-5
        assert drop.los[:, bs, 0].tolist() == (site["inter"] == 0).any(1).tolist()
    assert drop.los_vector[:, 0, 0, 0].tolist() == pytest.approx([100, 100.1, 100.2, 100.3], abs=1e-4)


def test_a_part_of_deepmimo(tmp_path):
    site = files.deepmimo(tmp_path, paths=(3, 3))[1]
    sampler = io.read_deepmimo(tmp_path, bs=1, users=[3, 0], max_paths=2, normalize_delays=True)
    delays = site["delay"][[3, 0], :2]
    assert np.array_equal(sampler.delays[:, 0, 0], delays - delays.min(1, keepdims=True))
    assert sampler.drop().topology.ut_position[:, 0].tolist() == site["rx_pos"][[3, 0]].tolist()


def test_deepmimo_loads_in_little_more_than_its_size(tmp_path):
    files.deepmimo(tmp_path, users=100_000, paths=(20,))
    tracemalloc.start()  # It sees NumPy's memory, in which the paths are read and checked.
    sampler = io.read_deepmimo(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * sum(part.nbytes for part in (sampler.gains, sampler.delays, sampler.angles))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("phase_t000_tx000_r001.npz", None, "the phase of these paths is missing"),
        ("params.json", None, "no params.json"),
        ("params.json", b'{\n"rt_params": ', "params.json, line 2: this is not valid JSON"),
        ("params.json", b"[]", "needs txrx_sets"),
        ("delay_t000_tx000_r001.npz", b"PK\x03\x04", "delay_t000.*damaged or cut short"),
        ("delay_t000_tx000_r001.npz", np.zeros((4, 2)), r"delay_t000.*\[4, 2\], where \[4, 3\]"),
        ("delay_t000_tx000_r001.npz", np.full((4, 3), np.nan), "path 0 of user 0 has a power, but no finite delay"),
        ("delay_t000_tx000_r001.npz", np.full((4, 3), None), "not unpickled"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_deepmimo_folder(tmp_path, name, content, message):
    (folder := tmp_path / "site").mkdir()
    files.deepmimo(folder)
    (folder / name).unlink()
    if isinstance(content, bytes):
        (folder / name).write_bytes(content)
    elif content is not None:
        np.savez(folder / name, delay=content)
    with pytest.raises(io.FileFormatError, match=message):
        io.read_deepmimo(folder)


def test_users_without_paths_harm_no_other(tmp_path):
    files.deepmimo(tmp_path)
    sampler = io.read_deepmimo(tmp_path)
    for power in ("unit", "fading", "absolute"):
        array = tc.AntennaArray(torch.nn.Parameter(torch.eye(3)), element="sector")
        x = torch.ones(4, 1, 14, 48, dtype=torch.complex64, requires_grad=True)
        y = tc.ChannelLayer(sampler, GRID, array, power=power)(x, drop=sampler.drop(), snr_db=10.0)
        gradients = torch.autograd.grad(y.abs().square().sum(), (x, *array.parameters()))
        assert y.isfinite().all() and all(part.isfinite().all() and part.any() for part in gradients)


def test_the_manuals_code_for_ray_tracers_runs(tmp_path, monkeypatch):
    """These blocks need another tool's data, so the page marks them `py`, and they get stand-ins here."""
    page = (ROOT / "docs/files.md").read_text(encoding="utf-8")
    from_deepmimo, from_sionna = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "scenarios/asu_campus_3p5").mkdir(parents=True)
    files.deepmimo(folder)
    exec(from_deepmimo, names := {"tc": tc})
    assert names["h"].shape[:5] == (64, 1, 1, 1, 32) and names["h"].flatten(1).any(1).all()

    traced, scene = sionna(*made_up(2, 2)[0], fields=np.eye(2))
    rt = SimpleNamespace(PlanarArray=lambda **settings: traced.tx_array, PathSolver=lambda: lambda scene: traced)
    exec(from_sionna, names := {"tc": tc, "rt": rt, "scene": scene})
    assert names["paths"].has_paths.tolist() == [True, True, False]

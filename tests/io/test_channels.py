"""Stored channels, from their files through the layer, and CsiNet's layout."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import torch
from scipy.io import loadmat, savemat

import torchchan as tc
from tests.helpers import relative_error, seeded
from tests.io.files import FILES, needs_files
from torchchan import io

RADIO = {"carrier_frequency": 3.5e9, "subcarrier_spacing": 30e3}
AXES = "subcarrier bs_port sample symbol ut_port"
H = (np.random.default_rng(0).normal(size=(9, 4, 5, 3, 2, 2)) @ [1e-5, 1e-5j]).astype(np.complex64)
EXPECTED = H.transpose(2, 1, 4, 3, 0)  # [sample, bs port, ut port, symbol, subcarrier]


def write_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["data/H"] = values


def write_mat73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = np.ascontiguousarray(values.T).view([("real", "f4"), ("imag", "f4")])
        file["H"].attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_with(save):
    def write(path, values):
        with path.open("wb") as file:
            save(file, values)

    return write


WRITERS = {
    "npy": write_with(np.save),
    "npz": write_with(lambda file, values: np.savez_compressed(file, H=values, fc=3.5e9)),
    "mat": write_with(lambda file, values: savemat(file, {"H": values, "note": "text"}, do_compression=True)),
    "struct": write_with(lambda file, values: savemat(file, {"run": {"H": values, "fc": 3.5e9}})),
    "big-endian": write_with(lambda file, values: np.save(file, np.asfortranarray(values.astype(">c16")))),
    "hdf5": write_hdf5,
    "mat73": write_mat73,
}


def stored(values=EXPECTED, **options):
    return io.StoredChannels(values[:, None, None], **RADIO | options)


def links(layer, drop, *args):
    return layer.response(drop, *args)[:, 0, :, 0]


@pytest.mark.parametrize("kind", WRITERS)
def test_the_layer_returns_what_was_stored(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "channels.dat", H)
    sampler = io.read_channels(path, AXES, **RADIO)
    assert relative_error(links(sampler.layer(), sampler.drop()), EXPECTED) < 1e-5
    part = io.read_channels(path, AXES.split(), **RADIO, samples=slice(1, None, 2))
    assert np.array_equal(part.responses[:, 0, 0], EXPECTED[1::2])
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.raises(io.FileFormatError, match=r"channels\.dat.*damaged or cut short"):
        io.read_channels(path, AXES, **RADIO)


def test_real_and_imaginary_parts_and_axes_of_length_one(tmp_path):
    savemat(path := tmp_path / "h.mat", {"both": np.stack((H.real, H.imag), 1), "re": H.real[None], "im": H.imag[None]})
    for key, axes in (("both", AXES.replace(" ", " re_im ", 1) + " bs"), (("re", "im"), f"_, {AXES}")):
        assert np.array_equal(io.read_channels(path, axes, key=key, **RADIO).responses[:, 0, 0], EXPECTED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": None}, r"pass key.*'H' \[9, 4, 5, 3, 2\] complex64, 'real'"),
        ({"key": "G"}, "names no array of numbers. It holds"),
        ({"key": "objects"}, "not unpickled"),
        ({"axes": None}, "pass axes.*It holds"),
        ({"axes": "sample subcarrier"}, r"has shape \[9, 4, 5, 3, 2\], and axes names 2"),
        ({"axes": AXES.replace("symbol", "time")}, "'time' is not known"),
        ({"axes": AXES.replace("symbol", "sample")}, "'sample' twice"),
        ({"axes": AXES.replace("symbol", "_")}, "'_' has the length 3"),
        ({"axes": AXES.replace("ut_port", "re_im")}, "complex already"),
        ({"key": "real"}, "is real"),
        ({"key": "holes"}, "NaN"),
        ({"subcarrier_spacing": 30}, "Did you mean 30e3"),
    ],
)
def test_a_file_that_is_not_as_described(tmp_path, options, message):
    np.savez(path := tmp_path / "h.npz", H=H, real=H.real, holes=H * np.nan, objects=np.array([{}]))
    with pytest.raises(ValueError, match=message):
        io.read_channels(path, **{"axes": AXES, "key": "H"} | RADIO | options)


def test_hdf5_reads_no_other_file_and_nothing_past_the_limit(tmp_path):
    write_hdf5(other := tmp_path / "other.h5", H)
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "data/H")
        file.create_dataset("outside", (4, 4), "c8", external=[(other, 0, 128)])
        file.create_dataset("huge", (2**30, 2**10), "c8", chunks=(1, 2**10))
    for key, message in (("linked", "names no array"), ("outside", "in another file"), ("huge", "8,192.0 GiB, past")):
        with pytest.raises(io.FileFormatError, match=message):
            io.read_channels(path, "sample subcarrier", key=key, **RADIO)
    assert io.read_channels(path, "sample subcarrier", key="huge", **RADIO, samples=slice(3)).num_channels == 3


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_s_own_formats(tmp_path):
    savemat(tmp_path / "in.mat", {"H": H})
    script = (
        "load in; H = double(H); s.H = H; save -hdf5 plain H; save -hdf5 struct s; save -v7 v7 H; save -binary bin H"
    )
    subprocess.run(["octave-cli", "-fqH", "--eval", script], cwd=tmp_path, capture_output=True, check=True)
    for name, key in (("plain", None), ("struct", "s/H"), ("v7", "H")):
        stored = io.read_channels(tmp_path / name, AXES, key=key, **RADIO)
        assert np.array_equal(stored.responses[:, 0, 0], EXPECTED), name
    with pytest.raises(io.FileFormatError, match="-v7"):
        io.read_channels(tmp_path / "bin")


@needs_files
def test_a_ragged_cell_array_is_listed():
    with pytest.raises(io.FileFormatError, match=r"'H_total' \[1, 3\] cell, 'H_total/0' \[\d+, "):
        io.read_channels(FILES / "channel.mat")


def test_the_layer_applies_the_stored_response():
    sampler = stored()
    drop, x = sampler.drop(), torch.randn(5, 4, 3, 9, dtype=torch.complex64, generator=seeded())
    for _ in range(2):  # The first call leaves the drop as it was.
        y = sampler.layer("downlink")(x, drop=drop)
        assert relative_error(y, np.einsum("nijtf,nitf->njtf", EXPECTED, x)) < 1e-5
    power = links(sampler.layer(power="unit"), drop).abs().square().mean((1, 2, 3, 4))
    assert torch.allclose(power, torch.ones(5))
    gains, delays = sampler.layer().paths(drop)
    tones = torch.exp(-2j * torch.pi * delays[:, 0, 0, :, None] * sampler.grid.frequencies)
    assert relative_error(torch.einsum("nijpt,npf->nijtf", gains[:, 0, :, 0], tones), EXPECTED) < 1e-5


def test_parts_of_the_grid_and_times():
    sampler, arrays = stored(symbol_duration=1e-3), (tc.PanelArray(2, 2), tc.PanelArray(polarization="cross"))
    drop = sampler.drop()
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(3, 60e3, 1), *arrays, power="absolute")
    assert relative_error(links(layer, drop, 2e-3), EXPECTED[..., 2:, 2:7:2]) < 1e-5
    each = links(layer, drop, torch.tensor([0, 1e-3, 2e-3, 3e-3, 0.5e-3]))
    assert relative_error(each[:3, ..., 0, :], EXPECTED[[0, 1, 2], :, :, [0, 1, 2], 2:7:2]) < 1e-5
    assert each[3:].isnan().all()
    static = stored(EXPECTED[..., :1, :])
    slot = tc.ChannelLayer(static, tc.OFDMGrid(9), *arrays, power="absolute")
    assert relative_error(links(slot, static.drop(), 0.3), EXPECTED[..., :1, :].repeat(14, -2)) < 1e-5
    for grid, start in (((10, 30e3, 1), 0), ((3, 45e3, 1), 0), ((9, 30e3, 2), 0), ((9, 30e3, 1), 3e-3)):
        with pytest.raises(ValueError, match="not among them"):
            tc.ChannelLayer(sampler, tc.OFDMGrid(*grid), *arrays).response(drop, start)
    with pytest.raises(ValueError, match="4 BS ports and 2 user ports"):
        tc.ChannelLayer(sampler, sampler.grid).response(drop)
    with pytest.raises(ValueError, match="own grid"):
        tc.TimeChannelLayer(static, static.grid, *arrays)(torch.ones(5, 2, 1, 9), drop=static.drop())


def test_stored_channels_mix_with_drawn_ones():
    sampler = stored(EXPECTED[:1])
    for other in (tc.CDL("A", 3.5e9), tc.TDL("A", 3.5e9), stored(2 * EXPECTED[:1])):
        layer = tc.ChannelLayer(
            tc.Mixture([sampler, other]), sampler.grid, tc.PanelArray(4), tc.PanelArray(2), power="absolute"
        )
        drop = layer.sampler(8, generator=seeded())
        errors = [relative_error(h, EXPECTED[0]) for h in links(layer, drop)]
        assert [error < 1e-5 for error in errors] == (drop.source.flatten() == 0).tolist()


def test_streams_label_the_delay_spread():
    frequencies = tc.OFDMGrid(200, 30e3, 1).frequencies
    h = torch.exp(-2j * torch.pi * torch.tensor([[130e-9], [330e-9]]) * frequencies)  # A path for each port
    sampler = stored(torch.stack((h, 0 * h))[:, :, None, None])
    assert sampler.drop().lsp.ds.flatten().tolist() == pytest.approx([100e-9, 0], abs=1e-10)
    layer = sampler.subset(sampler.has_paths).layer("downlink")
    batch = tc.datasets.ChannelDataset(layer, 3, transform=tc.datasets.RawCSI()).batch(0)
    assert relative_error(batch["csi"], h.expand(3, 1, 2, 200)) < 1e-5


@pytest.mark.parametrize("num_subcarriers", [None, 100])
def test_csinet_s_layout_both_ways(tmp_path, num_subcarriers):
    csi = torch.randn(6, 32, 32, dtype=torch.complex64, generator=seeded()) / 20
    io.write_csinet(path := tmp_path / "set.mat", csi, scale=1)
    rows = loadmat(path)["HT"]
    images = rows.reshape(6, 2, 32, 32)  # As CsiNet's own code reads it
    assert relative_error(images[:, 0] - 0.5 + 1j * (images[:, 1] - 0.5), csi) < 1e-5
    assert relative_error(io.from_csinet(rows), csi) < 1e-5
    sampler = io.read_csinet(path, carrier_frequency=5.3e9, bandwidth=20e6, num_subcarriers=num_subcarriers)
    batch = tc.datasets.AngleDelayCSI(32)({"h": links(sampler.layer("downlink"), sampler.drop())})
    assert relative_error(io.to_csinet(batch["csi"], scale=1), rows) < 1e-5
    assert sampler.grid.bandwidth == pytest.approx(20e6)


def test_csinet_s_range(tmp_path):
    csi = torch.randn(3, 32, 32, dtype=torch.complex64, generator=seeded()) * torch.tensor([1e-6, 40, 0])[:, None, None]
    assert (io.to_csinet(csi) - 0.5).abs().amax(1).tolist() == [0.5, 0.5, 0]
    with pytest.raises(ValueError, match="smaller scale"):
        io.write_csinet(tmp_path / "set.mat", csi, scale=1)
    np.save(tmp_path / "centred.npy", io.to_csinet(csi) - 0.5)
    with pytest.raises(io.FileFormatError, match=r"around 0\.5"):
        io.read_csinet(tmp_path / "centred.npy", carrier_frequency=5.3e9, bandwidth=20e6)

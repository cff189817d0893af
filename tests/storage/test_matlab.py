"""MAT files, and what both kinds of file say about the layer."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import torch

import torchchan as tc
from tests.streams.common import tiny_layer
from torchchan import cli, config
from torchchan.datasets import HDF5Dataset, save_hdf5

RECIPE = ["datasets/uma-channels.yaml", "--batch_size=3", "--layer.grid.num_subcarriers=12", f"--seed={2**64 - 1}"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def expected():
    """What channels.mat must hold."""
    assert cli.main(["generate", *RECIPE, "--samples=5", "--out=channels.MAT", "--quiet"]) == 0
    os.rename("channels.MAT", "channels.mat")
    data = config.load(*RECIPE)
    return {name: torch.cat([data.batch(0)[name], data.batch(1)[name]])[:5].numpy() for name in data.batch(0)}


def test_scipy_loads_the_samples_and_the_setup(expected):
    content = scipy.io.loadmat("channels.mat")
    assert np.array_equal(content["h"], expected["h"]) and content["h"].dtype == np.complex64
    assert np.array_equal(content["los"], expected["los"][:, None])
    setup = scipy.io.loadmat("channels.mat", simplify_cells=True)["setup"]
    assert (setup["carrier_frequency"], setup["direction"], setup["seed"]) == (3.5e9, "uplink", 2**64 - 1)
    assert setup["grid"]["frequencies"].tolist() == [30e3 * number for number in range(-6, 6)]
    assert setup["bs_array"]["positions"].tolist() == [[0, -0.25, 0], [0, 0.25, 0]]
    assert (setup["format_version"], setup["units"]["speed"]) == (1, "m/s")


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_loads_them(expected):
    script = (
        "load channels.mat; one = h(5, 3, 1, 14, 2);"
        "printf('%.17g ', size(h), iscomplex(h), islogical(los), real(one), imag(one), setup.carrier_frequency,"
        " setup.grid.frequencies(1), setup.bs_array.num_ports / 8, strcmp(setup.bs_array.polarization, 'cross'))"
    )
    printed = subprocess.run(
        ["octave-cli", "-fqH", "--eval", script], capture_output=True, text=True, check=True
    ).stdout
    one = complex(expected["h"][4, 2, 0, 13, 1])
    assert list(map(float, printed.split())) == [5, 4, 1, 14, 12, 1, 1, one.real, one.imag, 3.5e9, -180e3, 0.5, 1]


def test_what_matlab_cannot_hold_is_refused_before_it_is_made():
    with pytest.raises(ValueError, match=r"at most 67,108,832 samples, or write a \.h5"):
        save_hdf5(tc.ChannelDataset(tiny_layer(), 2), "big.mat", num_samples=2**26, keys=["h"])
    renamed = tc.ChannelDataset(tiny_layer(), 2, 1, transform=lambda batch, generator: {"my h": batch["h"]})
    with pytest.raises(ValueError, match="variable named 'my h'"):
        save_hdf5(renamed, "named.mat")
    assert not os.listdir()


def test_an_hdf5_file_from_python_describes_its_carrier_and_arrays():
    panel = tc.PanelArray(4, 2, "cross", "sector", ports=(1, 2), downtilt_deg=12)
    save_hdf5(tc.ChannelDataset(tiny_layer(bs_array=panel, direction="downlink"), 2, 1), "data.h5")
    setup = HDF5Dataset("data.h5").setup
    assert (setup["carrier_frequency"], setup["direction"], setup["ut_array"]["num_ports"]) == (3.5e9, "downlink", 1)
    array = setup["bs_array"]
    assert (array["rows"], array["polarization"], array["port_shape"].tolist()) == (4, "cross", [1, 1, 1, 2, 2])
    positions, weights = (torch.from_numpy(array[name]) for name in ("positions", "weights"))
    rebuilt = tc.AntennaArray(positions, array["polarization"], "sector", weights=weights)
    angles = torch.tensor([1.7, 1.2]), torch.tensor([0.3, -0.5])
    torch.testing.assert_close(rebuilt(*angles), panel(*angles))


def test_a_mixture_has_one_carrier_for_each_source():
    mixture = tc.Mixture([tc.CDL("A", 2e9), tc.ChannelSampler(tc.UMi(28e9))])
    save_hdf5(tc.ChannelDataset(tc.ChannelLayer(mixture, tc.OFDMGrid(4, num_symbols=1)), 2, 1), "data.h5")
    assert HDF5Dataset("data.h5").setup["carrier_frequency"].tolist() == [2e9, 28e9]

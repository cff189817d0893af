"""`torchchan generate`, and the files that it writes."""

import errno
import os
import pickle
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import yaml
from torch.utils.data import DataLoader, default_collate

import torchchan as tc
from tests.helpers import ROOT
from tests.streams.common import tiny_layer
from torchchan import cli, config
from torchchan.datasets import HDF5Dataset, save_hdf5

RECIPE = str(ROOT / "datasets/uma-receiver.yaml")
SMALL = ["--batch_size=3", "--num_batches", "2", "--layer.grid.num_subcarriers=12"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "data.h5"


def generate(out, *arguments, recipe=RECIPE):
    return cli.main(["generate", recipe, "--out", str(out), *SMALL, *arguments])


def stacked(data, count):
    batches = [data.batch(index) for index in range(count)]
    return {name: torch.cat([batch[name] for batch in batches]) for name in batches[0]}


def test_the_file_holds_the_stream_and_its_own_recipe_makes_it_again(out, capsys):
    assert generate(out, f"--seed={2**64 - 1}") == 0
    assert "6/6" in capsys.readouterr().err
    stored = HDF5Dataset(out)
    assert (len(stored), stored.seed, stored.torchchan_version) == (6, 2**64 - 1, tc.__version__)
    live = config.load(stored.recipe)
    torch.testing.assert_close(stored[:], stacked(live, 2), rtol=0, atol=0)
    torch.testing.assert_close(default_collate(list(stored)), stored[:])
    torch.testing.assert_close(stored[-1], stored[torch.tensor(5)])
    torch.testing.assert_close(stored.frequencies.float(), live.layer.grid.frequencies)
    torch.testing.assert_close(stored.times.float(), live.layer.grid.times)
    assert os.listdir(out.parent) == [out.name]


def test_plain_h5py_finds_the_documented_layout(out):
    generate(out, "--samples", "7", "--keys", "h, los,speed")
    with h5py.File(out) as file:
        assert set(file) == {"h", "los", "speed", "grid", "setup"}
        assert (file.attrs["format"], file.attrs["format_version"]) == ("torchchan-dataset", 1)
        expected = stacked(config.load(yaml.safe_load(file.attrs["recipe"])), 3)
        assert np.array_equal(file["h"][:], expected["h"][:7])
        assert file["h"].attrs["axes"] == "sample, rx_port, tx_port, symbol, subcarrier"
        kind = file["h"].id.get_type()
        assert [kind.get_member_name(i) for i in range(kind.get_nmembers())] == [b"r", b"i"]
        assert (file["los"].dtype, file["speed"].attrs["unit"]) == (np.uint8, "m/s")


def test_a_file_of_format_1_still_opens():
    stored = HDF5Dataset(Path(__file__).parent / "format_1.h5")
    assert (len(stored), stored.format_version, stored.seed) == (3, 1, 7)
    sample = stored[2]
    assert (sample["h"].shape, sample["h"].dtype, sample["los"].dtype) == ((4, 1, 2, 3), torch.complex64, torch.bool)
    torch.testing.assert_close(stored[:]["h"].abs().square().mean((1, 2, 3, 4)), torch.ones(3))
    assert stored.frequencies.tolist() == [-30e3, 0, 30e3]
    assert config.load(stored.recipe).batch(0)["h"].shape == (2, 4, 1, 2, 3)


def test_every_kind_of_entry_comes_back(out):
    def extras(batch, generator):
        kinds = {"half": torch.half, "long": torch.long, "wide": torch.complex128}
        many = {f"entry {i}": batch["speed"] + i for i in range(200)}
        more = {"empty": torch.zeros(2, 0), "conjugate": batch["h"].conj()}
        return batch | many | more | {name: batch["speed"].to(kind) for name, kind in kinds.items()}

    data = tc.ChannelDataset(tiny_layer(3).double(), 2, 2, transform=extras)
    save_hdf5(data, out)
    torch.testing.assert_close(HDF5Dataset(out)[:], stacked(data, 2), rtol=0, atol=0)
    assert HDF5Dataset(out, keys=["h"])[0].keys() == {"h"}


def test_workers_and_copies_read_a_file_that_is_already_open(out):
    generate(out)
    stored = HDF5Dataset(out)
    expected = stored[:]
    for data in (stored, pickle.loads(pickle.dumps(stored))):
        torch.testing.assert_close(list(DataLoader(data, 3, num_workers=2))[1]["y"], expected["y"][3:])
    stored.close()
    generate(out, "--overwrite", "--samples=2")
    with pytest.raises(OSError, match="has changed"):
        stored[0]


def test_few_batches_are_alive_at_once(out):
    storages, alive = [], []

    def watch(batch, generator):
        alive.append(sum(storage() is not None for storage in storages))
        storages.append(weakref.ref(batch["h"].untyped_storage()))
        return batch

    save_hdf5(tc.ChannelDataset(tiny_layer(), 2, 12, transform=watch), out)
    assert len(alive) == 12
    assert 1 <= max(alive) <= 2


def test_nothing_is_overwritten_unasked(out, capsys):
    out.write_text("results")
    assert generate(out) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert generate(out, "--overwrite", "--keys=nothing") == 2
    assert out.read_text() == "results"
    assert generate(out, "--overwrite") == 0
    assert len(HDF5Dataset(out)) == 6


@pytest.mark.parametrize("links", [True, False])
def test_nor_is_a_file_that_appears_meanwhile(out, links, monkeypatch):
    def rival(batch, generator):
        out.write_text("results")
        return batch

    def no_links(*_):
        raise OSError(errno.EPERM, "no links here")

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(FileExistsError) as caught:
        save_hdf5(tc.ChannelDataset(tiny_layer(), 2, 2, transform=rival), out)
    (kept,) = set(out.parent.iterdir()) - {out}
    assert (out.read_text(), len(HDF5Dataset(kept)), str(kept) in str(caught.value)) == ("results", 4, True)


@pytest.mark.parametrize("failing", [["replace"], ["replace", "rename"]])
def test_a_finished_file_that_cannot_take_its_name_is_kept_and_named(out, failing, monkeypatch, capsys):
    def locked(*_):
        raise PermissionError(errno.EACCES, "The file is open in another program")

    out.write_text("results")
    for name in failing:
        monkeypatch.setattr(Path, name, locked)
    assert generate(out, "--overwrite", "--quiet") == 2
    (kept,) = set(out.parent.iterdir()) - {out}
    assert (out.read_text(), len(HDF5Dataset(kept))) == ("results", 6)
    assert f"complete and is kept as {kept}" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM"])
def test_a_kill_leaves_nothing_that_looks_complete(out, how):
    out.write_text("results")
    command = [sys.executable, "-m", "torchchan", "generate", RECIPE, "--out", out, "--overwrite", "--quiet"]
    process = subprocess.Popen([*command, *SMALL, "--samples=10000"])
    try:
        while process.poll() is None and not any(path.stat().st_size for path in out.parent.glob("*.partial")):
            time.sleep(0.02)
        process.send_signal(getattr(signal, how))
        assert process.wait(60) != 0
    finally:
        process.kill()
    assert out.read_text() == "results"
    partials = list(out.parent.glob("*.partial"))
    assert len(partials) == (how == "SIGKILL")
    for partial in partials:
        assert not h5py.is_hdf5(partial)
        with pytest.warns(UserWarning, match="delete it"):
            assert generate(out, "--overwrite") == 0


def test_a_disk_that_fills_up_leaves_nothing(out, capsys):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
    try:
        status = generate(out, "--samples=1000", "--keys=h", "--batch_size=100")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, os.listdir(out.parent)) == (2, [])
    assert "nothing of it was kept" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--num_batches=1e12"], "GB free"),
        (["--num_batches=null"], "--samples"),
        (["--samples=0"], "num_samples"),
        (["--keys=csi"], "which are h, los"),
        (["--overwrit"], "key=value"),
        (["--batchsize=2"], "Did you mean 'batch_size'"),
        (["--device=gpu"], "--device gpu"),
        (["--device=meta"], "--device meta"),
        (["--out", "."], "is a folder"),
    ],
)
def test_a_bad_request_is_one_line_and_writes_nothing(out, arguments, message, capsys):
    assert generate(out, *arguments) == 2
    error = capsys.readouterr().err
    assert (message in error, error.count("\n"), os.listdir(out.parent)) == (True, 1, []), error


def test_a_layer_is_no_recipe(out, capsys):
    assert cli.main(["generate", str(ROOT / "layers/cdl-c.yaml"), "--out", str(out)]) == 2
    assert "torchchan.ChannelDataset" in capsys.readouterr().err


@pytest.mark.parametrize(
    "entry",
    [
        lambda generator: {"note": "text"},
        lambda generator: {"scalar": torch.tensor(1.0)},
        lambda generator: {"a/b": torch.ones(2)},
        lambda generator: {"ragged": torch.ones(2, int(torch.randint(1, 1000, (), generator=generator)))},
    ],
)
def test_an_entry_that_cannot_be_stored_is_named(out, entry):
    data = tc.ChannelDataset(tiny_layer(), 2, 3, transform=lambda batch, generator: batch | entry(generator))
    with pytest.raises(ValueError, match=next(iter(entry(None)))):
        save_hdf5(data, out)
    assert not os.listdir(out.parent)


def test_other_files_are_refused(out):
    with pytest.raises(FileNotFoundError):
        HDF5Dataset(out)
    generate(out)
    with h5py.File(out, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        HDF5Dataset(out)
    out.write_bytes(out.read_bytes()[:-100])
    with pytest.raises(ValueError, match="incomplete"):
        HDF5Dataset(out)
    h5py.File(out, "w").close()
    with pytest.raises(ValueError, match="not a torchchan dataset"):
        HDF5Dataset(out)

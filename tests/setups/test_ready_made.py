"""The ready-made layers, datasets and configs work without a clone."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from tests.helpers import ROOT
from torchchan import cli, config

NAMES = sorted(f"{path.parent.name}/{path.name}" for path in ROOT.glob("[lcd]*s/*.yaml"))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_every_name_is_listed_and_works_from_any_folder(capsys):
    assert cli.main(["configs"]) == 0
    assert sorted(line.split()[0] for line in capsys.readouterr().out.splitlines() if line[0] != " ") == NAMES
    assert all(config.read(name) == config.read(ROOT / name) for name in NAMES)
    recipe = config.read("datasets/csi.yaml", "layer=./layers/cdl-c.yaml")
    assert recipe["init_args"]["layer"] == config.read(ROOT / "layers/cdl-c.yaml")


def test_a_local_file_wins_even_where_a_ready_made_one_names_it(capsys):
    def subcarriers(source):
        layer = config.read(source)["data"]["init_args"]["layer"]
        return layer["init_args"]["grid"]["init_args"]["num_subcarriers"]

    assert cli.main(["configs", "layers/receiver"]) == 0
    edit("layers/receiver.yaml", "num_subcarriers: 48", "num_subcarriers: 24")
    assert config.load("layers/receiver.yaml").grid.num_subcarriers == 24
    assert subcarriers("configs/receiver-cpu.yaml") == 24
    assert subcarriers(ROOT / "configs/receiver-cpu.yaml") == 48
    assert cli.main(["configs", "receiver-cpu"]) == 0
    assert subcarriers("configs/receiver-cpu.yaml") == 24
    assert cli.main(["configs"]) == 0
    assert capsys.readouterr().out.count("A local file takes its place") == 2


def test_a_copy_works_wherever_it_is_put_and_replaces_nothing(capsys):
    assert cli.main(["configs", "configs/csi-cpu.yaml", "--out=runs/first/mine.yaml"]) == 0
    assert config.read("runs/first/mine.yaml") == config.read(ROOT / "configs/csi-cpu.yaml")
    assert cli.main(["configs", "tdl-a", "--out=runs/first/mine.yaml"]) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"), [("csi", "layers/csi.yaml or datasets/csi.yaml"), ("layers/cdl-x.yaml", "layers/cdl-c.yaml")]
)
def test_an_unclear_name_is_refused(name, message, capsys):
    assert (cli.main(["configs", name]), os.listdir()) == (2, [])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["layers/none.yaml", "mine/layers/cdl-c.yaml", "/layers/cdl-c.yaml", "cdl-c.yaml"])
def test_nothing_stands_in_for_another_missing_file(name):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        config.read(name)


def test_a_wheel_built_from_the_source_archive_carries_them(tmp_path):
    def build(kind, folder):
        code = f"from setuptools import build_meta; build_meta.build_{kind}({str(tmp_path)!r})"
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=no_compiler, check=True, capture_output=True)

    no_compiler = os.environ | {"CC": "false", "CXX": "false"}  # That is quick, and must install too.
    pytest.importorskip("setuptools", "70.1")  # From then on it builds wheels by itself.
    shutil.copytree(ROOT, "clone", ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*build", "runs"))
    build("sdist", "clone")
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall("source", **{"filter": "data"} if hasattr(tarfile, "data_filter") else {})
    build("wheel", next(Path("source").iterdir()))
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    assert {path.name.partition("-")[0] for path in Path("site").iterdir()} == {"torchchan"}
    code = (
        "import torchchan.cli, torchchan.config.ready as ready; print(*ready.ready_made().values(), sep='\\n'); "
        "exit(torchchan.cli.main(['generate', 'datasets/uma-channels.yaml', '--out=a.h5', '--samples=1', '--quiet']))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True, text=True)
    packed = [Path(line) for line in done.stdout.splitlines()]
    assert all(path.is_relative_to(tmp_path / "site") for path in packed)
    assert sorted(path.read_bytes() for path in packed) == sorted((ROOT / name).read_bytes() for name in NAMES)

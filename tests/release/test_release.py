"""Programs written against 47c2473 keep working, and what it stored opens whole. `record.py` made the files."""

import csv
import json
import shutil
from pathlib import Path

import matplotlib
import pytest
import torch

from torchchan import config
from torchchan.datasets import HDF5Dataset
from torchchan.models import CSIAutoencoder, NeuralReceiver, load_model
from torchchan.sweep import Sweep

from ..helpers import ROOT, relative_error
from . import program, record, surface

RELEASE = Path(__file__).with_name("47c2473")
pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


@pytest.fixture(scope="module")
def expected():
    return torch.load(RELEASE / "expected.pt", weights_only=True)


@pytest.fixture(scope="module")
def current():
    pytest.importorskip("sionna")
    return surface.surface(ROOT / "docs/api.md")


def breaks(old, new):
    """Why a call that fits the parameters `old` may fail, or mean something else, with `new`."""

    def bare(parameter):
        return parameter.removeprefix("*, ").removeprefix("/")

    placed = [item for item in old if not item.startswith("*")]
    for before, after in zip(placed, [*new, *[""] * len(placed)], strict=False):
        # What was positional-only may get another name, and what was required may get a default.
        same_name = before.startswith("/") or before.partition("=")[0] == after.partition("=")[0]
        if not (after and same_name and before.partition("=")[2] in ("", after.partition("=")[2])) or after[0] == "*":
            yield f"{before} became {after}"
    kept = {form for item in new for form in (bare(item), bare(item).partition("=")[0])}
    yield from (f"{item} is gone or changed" for item in old if item.startswith("*") and bare(item) not in kept)
    names = {bare(item).partition("=")[0] for item in old}
    for item in new[len(placed) :]:
        if "=" not in item and bare(item) not in names and not bare(item).startswith("*"):
            yield f"{item} is new and required"


@pytest.mark.parametrize(
    ("new", "fine"),
    [
        (["a", "b=1", "*, c=2"], True),
        (["a=0", "b=1", "d=3", "c=2", "*, e=None"], True),
        (["b=1", "a", "*, c=2"], False),
        (["a", "b=2", "*, c=2"], False),
        (["a", "*, b=1", "*, c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*, c=2", "*, d"], False),
    ],
)
def test_the_comparison_of_signatures_tells_a_break_from_an_addition(new, fine):
    assert (not list(breaks(["a", "b=1", "*, c=2"], new))) == fine


def test_every_released_call_still_fits(current):
    released = json.loads((RELEASE / "surface.json").read_text(encoding="utf-8"))
    assert not released.keys() - current.keys()
    changed = {name: why for name, old in released.items() if old and (why := list(breaks(old, current[name])))}
    # One corrected wrong result: with this default, an uplink layer's CSI had the BS and the user swapped.
    corrected = ["*, direction='downlink' is gone or changed"]
    names = [f"{name}CSI.__init__" for name in ("Raw", "AngleDelay", "Eigenvector")]
    assert changed == {f"{home}.{name}": corrected for home in ("torchchan", "torchchan.datasets") for name in names}


def test_the_public_surface_changes_only_on_purpose(current):
    snapshot = json.loads(surface.SNAPSHOT.read_text(encoding="utf-8"))
    assert current == snapshot, "If the change is meant, run python -m tests.release.surface."


def test_a_released_program_gives_the_same_results(expected):
    def size(value):
        return value.to(torch.complex128).norm()

    now, then = program.results(), expected["program"]
    assert {name: value.shape for name, value in now.items()} == {name: value.shape for name, value in then.items()}
    assert not [name for name in now if not size(now[name] + 0j - (then[name] + 0j)) <= 1e-3 * size(then[name])]


@pytest.mark.parametrize("page", sorted((RELEASE / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_released_manuals_code_runs(page, tmp_path, monkeypatch):
    code = page.read_text(encoding="utf-8")
    if "sionna" in code:
        pytest.importorskip("sionna")
    for folder in ("layers", "datasets", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {"__name__": "page"}
    exec(compile(code, page.name, "exec"), namespace)
    assert len(namespace) > 2


def test_released_configs_build_and_keep_their_names():
    for name, recipe in map(json.loads, (RELEASE / "configs.jsonl").read_text(encoding="utf-8").splitlines()):
        assert type(config.build(recipe)).__name__ == recipe["class_path"].rpartition(".")[2]
        assert (ROOT / name).exists()


def test_a_released_dataset_opens_whole(expected):
    stored = HDF5Dataset(RELEASE / "dataset.h5")
    torch.testing.assert_close(stored[:], expected["dataset"], rtol=0, atol=0)
    assert (len(stored), stored.format_version, stored.seed, len(stored.frequencies)) == (4, 1, 3, 12)
    assert relative_error(config.load(stored.recipe).batch(0)["h"], stored[:2]["h"]) < 1e-3


@pytest.mark.parametrize(
    ("name", "kind", "data"),
    [("receiver", NeuralReceiver, program.data_module), ("autoencoder", CSIAutoencoder, program.csi_module)],
)
def test_a_released_checkpoint_predicts_the_same_and_trains_on(expected, name, kind, data):
    path, (given, output) = RELEASE / f"{name}.ckpt", expected[name]
    for model in (load_model(path), kind.load_from_checkpoint(path).eval()):
        assert relative_error(model(given), output) < 1e-4
    (trainer := record.trainer(4)).fit(model.train(), data(), ckpt_path=path)
    assert {int(state["step"]) for state in trainer.optimizers[0].state.values()} == {4}


def test_a_released_stream_state_resumes(expected):
    data = program.data_module()
    data.load_state_dict(json.loads((RELEASE / "stream.json").read_text(encoding="utf-8")))
    torch.testing.assert_close([batch["snr_db"] for batch in data.train_dataloader()], expected["stream"])


def test_a_released_sweep_folder_is_resumed_with_all_its_points(tmp_path):
    def rows(folder):
        return list(csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines()))

    folder = shutil.copytree(RELEASE / "sweep", tmp_path / "sweep")
    written = {path: path.stat().st_mtime_ns for path in (folder / "points").iterdir()}
    Sweep(out=folder, **program.SWEEP).run()
    assert {path: path.stat().st_mtime_ns for path in (folder / "points").iterdir()} == written
    assert rows(folder) == rows(RELEASE / "sweep")

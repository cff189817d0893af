"""A layer inside a DDP model, and `generate`, on two real processes."""

import pytest
import scipy.io
import torch

from tests.helpers import SIGMAS
from tests.models.common import torchrun
from torchchan import cli
from torchchan.datasets import HDF5Dataset

from . import ranks


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    torchrun("-m", ranks.__name__, folder)
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return [torch.load(folder / f"{rank}.pt", weights_only=True) for rank in range(2)]


@pytest.mark.parametrize("name", ["UMa", "consistent", "CDL", "TDL", "noise"])
def test_no_sample_comes_twice_although_the_ranks_are_seeded_alike(seen, name):
    samples = torch.cat([step[name].flatten(1) for rank in seen for step in rank["first"]])
    assert len(samples) == 32
    assert torch.pdist(torch.view_as_real(samples).flatten(1)).min() > 0.1


def test_the_ranks_noise_is_uncorrelated_and_of_the_right_power(seen):
    first, second = (rank["first"][0]["noise"].flatten() for rank in seen)
    tolerance = SIGMAS / len(first) ** 0.5
    assert (first * second.conj()).mean().abs() < tolerance
    assert abs(second.abs().square().mean() - 1) < tolerance


def test_a_seed_repeats_each_ranks_draws_and_gradients_are_shared(seen):
    for rank in seen:
        torch.testing.assert_close(rank["first"], rank["again"], rtol=0, atol=0)
    assert torch.equal(seen[0]["gradient"], seen[1]["gradient"])


def test_each_rank_keeps_its_own_tables_and_none_is_sent(seen):
    for number, rank in enumerate(seen):
        with torch.no_grad():
            torch.testing.assert_close(rank["seeded"], ranks.Model(number)(ranks.seeded()))
        assert rank["broadcast"] == ["x"]


def test_generate_shares_its_batches_and_writes_the_file_of_one_process(folder, tmp_path):
    assert cli.main([*ranks.GENERATE, f"--out={tmp_path / 'alone.h5'}"]) == 0
    shared, alone = HDF5Dataset(folder / "shared.h5")[:], HDF5Dataset(tmp_path / "alone.h5")[:]
    assert shared.pop("maker").tolist() == [sample // 3 % 2 for sample in range(14)]
    assert not alone.pop("maker").any()
    torch.testing.assert_close(shared, alone)
    assert torch.equal(torch.from_numpy(scipy.io.loadmat(folder / "shared.mat")["h"]), shared["h"])


def test_a_refusal_on_one_rank_stops_all_of_them(folder, seen):
    assert [rank["status"] for rank in seen] == [[0, 0, 2]] * 2
    assert "--overwrite" in (folder / "0.txt").read_text()
    assert "rank 0" in (folder / "1.txt").read_text()
    assert not list(folder.glob("*.partial"))

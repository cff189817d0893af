"""Two real processes, with gloo on the loopback interface."""

import json
import os
import socket
import subprocess
import sys

import pytest

import torchchan as tc
from tests.helpers import ROOT
from tests.streams.common import mark, tiny_layer


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ddp")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2", "OMP_NUM_THREADS": "1"}
    shared["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    command = [sys.executable, "-m", "tests.streams.ranks", str(folder)]
    processes = [subprocess.Popen(command, cwd=ROOT, env=os.environ | shared | {"LOCAL_RANK": rank}) for rank in "01"]
    try:
        assert [process.wait(400) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    return [json.loads((folder / f"{rank}.json").read_text()) for rank in "01"]


def share(data, rank, epoch, steps):
    return [list(mark(data.batch(2 * step + rank, epoch))) for step in range(steps)]


def test_ranks_take_equal_steps_and_no_batch_comes_twice(ranks):
    data = tc.datasets.ChannelDataModule(tiny_layer(), 2, 5, 4)
    for rank, seen in enumerate(ranks):
        assert seen["trained"] == [item for epoch in range(3) for item in share(data.train_dataset, rank, epoch, 3)]
        assert seen["validated"] == share(data.val_dataset, rank, 0, 2) * 3
    assert len({tuple(item) for seen in ranks for item in seen["trained"]}) == 18


def test_each_rank_resumes_its_own_share(ranks):
    for seen in ranks:
        assert seen["resumed"] == seen["trained"][4:]
    assert len({weight for seen in ranks for weight in seen["weights"]}) == 1


@pytest.mark.parametrize("context", [None, "fork", "spawn"])
def test_a_plain_loader_is_sharded_whatever_its_workers(ranks, context):
    for rank, seen in enumerate(ranks):
        assert seen[f"plain {context}"] == [3, share(tc.ChannelDataset(tiny_layer(), 2), rank, 1, 3)]

import os
import runpy
import socket
import subprocess
import sys
from unittest import mock

import torch

import torchchan as tc
from tests.helpers import ROOT, seeded

RECEIVER_LAYER, CSI_LAYER = ROOT / "layers" / "receiver.yaml", ROOT / "layers" / "csi.yaml"
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT), "GLOO_SOCKET_IFNAME": LOOPBACK}


def gaussian(*shape, seed=0, dtype=torch.complex128):
    return torch.randn(shape, dtype=dtype, generator=seeded(seed))


def received(size=4, *overrides, seed=0, **link):
    layer = tc.config.load(RECEIVER_LAYER, *overrides)
    return tc.ChannelDataset(layer, size, seed=seed, transform=tc.ReceivedGrids(**link)).batch(0)


def precoders(size, seed=0):
    return tc.ChannelDataset(tc.config.load(CSI_LAYER), size, seed=seed, transform=tc.EigenvectorCSI()).batch(0)["csi"]


def torchrun(*arguments):
    """Run on two processes that meet on the loopback interface."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    command = [sys.executable, *launcher, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


def example(name, *arguments):
    """Run an example as a script, in this process, and give its variables."""
    path = str(ROOT / "examples" / name)
    with mock.patch.object(sys, "argv", [path, *map(str, arguments)]):
        return runpy.run_path(path, run_name="__main__")

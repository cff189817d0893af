"""What each rank of test_ranks.py runs under torchrun. It saves what it drew."""

import contextlib
import sys
from pathlib import Path

import torch
from torch import distributed, nn

import torchchan as tc
from torchchan import cli

GENERATE = ["generate", "datasets/uma-receiver.yaml", "--quiet", "--batch_size=3", "--samples=14"]
GENERATE += ["--layer.grid.num_subcarriers=12", "--transform=tests.setups.ranks.with_maker"]


def with_maker(batch, generator):
    rank = distributed.get_rank() if distributed.is_initialized() else 0
    return tc.ReceivedGrids()(batch, generator) | {"maker": torch.full((len(batch["h"]),), rank)}


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


class Model(nn.Module):
    """The layers "carrier" and "shard" differ between the ranks, the latter even in the size of its tables."""

    def __init__(self, rank):
        super().__init__()
        gains = torch.randn(4 + rank, 3, 1, 1, dtype=torch.complex64, generator=seeded(rank))
        samplers = {
            "UMa": tc.ChannelSampler(tc.UMa(3.5e9)),
            "consistent": tc.ChannelSampler(tc.UMi(3.5e9), options=[tc.SpatialConsistency()]),
            "CDL": tc.CDL("C", 3.5e9),
            "TDL": tc.TDL("A", 3.5e9),
            "carrier": tc.CDL("A", (2e9, 28e9)[rank], speed=30.0),
            "shard": tc.PathSampler(gains, torch.rand(4 + rank, 3, generator=seeded(rank)) * 1e-6, 3.5e9),
        }
        grid = tc.OFDMGrid(64, num_symbols=2)
        self.layers = nn.ModuleDict({name: tc.ChannelLayer(sampler, grid) for name, sampler in samplers.items()})
        self.x = nn.Parameter(torch.ones(8, 1, 2, 64))

    def forward(self, generator=None):
        drawn = {name: layer(self.x, generator=generator) for name, layer in self.layers.items()}
        return drawn | {"noise": self.layers["TDL"](0 * self.x, noise_power=1.0, generator=generator)}


def train(model):
    torch.manual_seed(0)  # As `seed_everything` does on every rank
    steps = []
    for _ in range(2):
        steps.append(model())
        sum(y.abs().mean() for y in steps[-1].values()).backward()
    return [{name: y.detach() for name, y in step.items()} for step in steps]


def main(folder):
    distributed.init_process_group("gloo")
    rank = distributed.get_rank()
    model = nn.parallel.DistributedDataParallel(Model(rank))
    seen = {"first": train(model), "again": train(model), "gradient": model.module.x.grad}
    with torch.no_grad():
        seen["seeded"] = model(seeded())
    seen["broadcast"] = [*model.module.state_dict(), *dict(model.module.named_buffers())]
    seen["status"] = [cli.main([*GENERATE, f"--out={folder / name}"]) for name in ("shared.h5", "shared.mat")]
    with open(folder / f"{rank}.txt", "w") as errors, contextlib.redirect_stderr(errors):
        seen["status"].append(cli.main([*GENERATE, f"--out={folder / 'shared.h5'}"]))
    torch.save(seen, folder / f"{rank}.pt")
    distributed.destroy_process_group()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""Under torchrun: each rank sees an unequal share of the data, and saves what its metrics compute."""

import json
import os
import sys
from pathlib import Path

import torch

from torchchan import metrics

NAMES = ("BitErrorRate", "BlockErrorRate", "BitwiseMutualInformation", "NMSE", "SGCS")


def computed(*shares):
    generator = torch.Generator().manual_seed(0)
    target = torch.randint(2, (30, 8), generator=generator).float()
    target[:, 0] = 1
    preds = 2 * target - 1 + torch.randn(30, 8, generator=generator) * torch.linspace(0, 2, 30)[:, None]
    results = {}
    for name in NAMES:
        metric = getattr(metrics, name)()
        for share in shares:
            metric.update(preds[share], target[share])
        results[name] = float(metric.compute())
    return results


if __name__ == "__main__":
    torch.distributed.init_process_group("gloo")
    rank = torch.distributed.get_rank()
    results = computed(slice(0, 3), slice(3, 23)) if rank else computed(slice(23, 30))
    Path(sys.argv[1], f"{rank}.json").write_text(json.dumps(results))
    os._exit(0)  # In torch 2.5, ending a gloo group can deadlock with the thread that ran its last collective.

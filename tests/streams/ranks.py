"""What each rank of test_ddp.py runs. It writes down the batches that it was given."""

import json
import sys
from pathlib import Path

import torch.distributed as dist
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader

import torchchan as tc
from tests.streams.common import Recorder, marks, tiny_layer, trainer


def main(folder):
    # Both are built before there is a process group.
    plain = tc.ChannelDataset(tiny_layer(), 2, 5)
    data = tc.datasets.ChannelDataModule(tiny_layer(), 2, 5, 4, num_workers=2, persistent_workers=True)
    options = {"devices": 2, "strategy": "ddp", "max_epochs": 3}
    whole, rest = Recorder(), Recorder()
    saver = ModelCheckpoint(folder, "{step}", save_top_k=-1, every_n_train_steps=4)
    trainer(callbacks=[saver], **options).fit(whole, data)
    trainer(**options).fit(rest, tc.datasets.ChannelDataModule(tiny_layer(), 2, 5, 4), ckpt_path=folder / "step=4.ckpt")
    seen = {"trained": whole.trained, "validated": whole.validated, "resumed": rest.trained}
    seen["weights"] = [whole.weight.item(), rest.weight.item()]
    plain.set_epoch(1)
    for workers, context in ((0, None), (2, "fork"), (1, "spawn")):
        loader = DataLoader(plain, None, num_workers=workers, multiprocessing_context=context)
        seen[f"plain {context}"] = [len(loader), marks(loader)]
    (folder / f"{dist.get_rank()}.json").write_text(json.dumps(seen))
    dist.destroy_process_group()


if __name__ == "__main__":
    main(Path(sys.argv[1]))

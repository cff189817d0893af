"""What `torchchan bench` and `torchchan demo` share: training a task's reference model, and the task's plot."""

import logging
import time
import warnings
from pathlib import Path

import lightning
import torch
from matplotlib.figure import Figure

from ..tasks import Result, Task
from .quiet import quiet_lightning


def trained(
    task: Task,
    steps: int,
    seed: int,
    *,
    quick: bool = False,
    accelerator: str = "auto",
    devices: int = 1,
    checkpoint: Path | None = None,
) -> lightning.LightningModule | None:
    """The task's reference model after `steps` batches over all devices. It is None on all ranks but the first."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with quiet_lightning():
        warnings.filterwarnings("ignore", "You passed in a `val_dataloader`")
        try:
            trainer = lightning.Trainer(
                accelerator=accelerator,
                devices=devices,
                max_epochs=1,
                gradient_clip_val=task.training.gradient_clip,
                limit_val_batches=0,
                logger=False,
                enable_checkpointing=False,
                enable_model_summary=False,
                callbacks=[lightning.pytorch.callbacks.TQDMProgressBar(refresh_rate=10)],
            )
        except lightning.pytorch.utilities.exceptions.MisconfigurationException as error:
            raise ValueError(f"--accelerator {accelerator} --devices {devices}: {error}") from None
        start, busy = time.perf_counter(), time.process_time()
        torch.manual_seed(seed)
        model = task.reference_model(quick)
        trainer.fit(model, datamodule=task.data_module(num_batches=steps, val_batches=0, seed=seed))
        if checkpoint is not None:
            trainer.save_checkpoint(checkpoint, weights_only=True)
    if not trainer.is_global_zero:
        return None
    minutes, core_minutes = (time.perf_counter() - start) / 60, (time.process_time() - busy) / 60
    saved = "" if checkpoint is None else f" Saved {checkpoint}"
    print(f"Trained for {minutes:.1f} minutes ({core_minutes:.1f} minutes of CPU time).{saved}")
    return model


def save_plot(task: Task, result: Result, path: Path) -> None:
    """Write the task's picture of a result."""
    figure = Figure(figsize=(7, 4.2), dpi=100, layout="constrained")
    task.plot(result, figure.subplots())
    figure.suptitle(task.name)
    figure.savefig(path)

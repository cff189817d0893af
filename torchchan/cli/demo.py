"""`torchchan demo`: train a small neural receiver and compare it with least squares."""

import argparse
import itertools
import logging
from collections.abc import Sequence
from pathlib import Path

from .._core import checks


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan demo", description="Train a small neural receiver on fresh UMa drops and compare it with LS."
    )
    parser.add_argument("--steps", type=int, default=2000, help="training steps (default: %(default)s)")
    parser.add_argument("--samples", type=int, default=512, help="held-out slots (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of the weights and the channels (default: %(default)s)")
    parser.add_argument("--out", type=Path, help="the plot (default: demo.png, or demo-2.png and so on if that exists)")
    return parser


def _plot_path(out: Path | None) -> Path:
    """A place that can be written, found before the training rather than after it."""
    from matplotlib.backend_bases import FigureCanvasBase

    if out is None:
        names = itertools.chain(["demo.png"], (f"demo-{number}.png" for number in itertools.count(2)))
        out = next(Path(name) for name in names if not Path(name).exists())
    out = out.expanduser()
    if out.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--out {out} must name an image, such as demo.png or demo.pdf.")
    out.parent.mkdir(parents=True, exist_ok=True)
    existed = out.exists()
    out.open("ab").close()
    if not existed:
        out.unlink()
    return out


def main(argv: Sequence[str]) -> None:
    """Train, print the comparison and save its plot."""
    options = _parser().parse_args(argv)
    steps, samples = checks.count("--steps", options.steps), checks.count("--samples", options.samples)
    seed, out = checks.count("--seed", options.seed, 0, 2**32 - 1), _plot_path(options.out)
    import lightning  # After --help, since it takes seconds to import
    import torch

    import torchchan as tc

    from ..datasets.datamodule import ChannelDataModule
    from ..models import NeuralReceiver, compare_receivers
    from .quiet import quiet_lightning

    layer = tc.ChannelLayer(
        tc.ChannelSampler(tc.UMa(3.5e9), layout=tc.SingleSector(speed=(0.0, 20.0))),
        grid=tc.OFDMGrid(num_subcarriers=48, subcarrier_spacing=30e3, num_symbols=14),
        bs_array=tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector"),
    )
    data = ChannelDataModule(layer, 8, steps, val_batches=0, transform=tc.ReceivedGrids(4, (2.0, 20.0)), seed=seed)
    torch.manual_seed(seed)
    model = NeuralReceiver(bits_per_symbol=4)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    print(f"Training a 16-QAM receiver on {8 * steps:,} fresh UMa drops (3.5 GHz, 0-20 m/s, 4 ports), on {device}.")
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with quiet_lightning():
        trainer = lightning.Trainer(
            accelerator=device,
            devices=1,
            max_epochs=1,
            gradient_clip_val=0.5,
            limit_val_batches=0,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            callbacks=[lightning.pytorch.callbacks.TQDMProgressBar(refresh_rate=10)],
        )
        trainer.fit(model, datamodule=data)
    print("Measuring it beside the classical receivers.\n")
    result = compare_receivers(model.to(device), layer, num_samples=samples, seed=seed)
    result.plot(out)
    print(f"{result}\n\nSaved {out}")

"""`torchchan demo`: a short run of the task `receiver`, which ends with a table and a plot."""

import argparse
import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._core import checks

if TYPE_CHECKING:
    from ..tasks import Result

_USUAL = "LMMSE + LMMSE"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan demo",
        description="Train a small neural receiver on fresh UMa drops and compare it with the classical receivers.",
    )
    parser.add_argument("--steps", type=int, default=1000, help="training steps (default: %(default)s)")
    parser.add_argument("--samples", type=int, default=1024, help="test slots (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of the weights and the training (default: %(default)s)")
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


def _verdict(result: "Result") -> str:
    """The model against the usual receiver, and against the strongest one that also has to estimate the channel."""
    needed = {row["method"]: row["value"] for row in result.rows if row["metric"] == "snr_db_at_ber_0.01"}
    rivals = [name for name in needed if name != "model" and not name.startswith("perfect CSI")]
    if "model" not in needed or _USUAL not in needed:
        return "The curves do not cross a bit error rate of 0.01. Raise --samples or --steps."
    strongest = min(rivals, key=needed.__getitem__)
    gains = (needed[name] - needed["model"] for name in (_USUAL, strongest))
    usual, best = (f"{abs(gain):.2f} dB {'less' if gain >= 0 else 'more'}" for gain in gains)
    return (
        f"For a bit error rate of 0.01, the model needs {usual} SNR than the usual receiver ({_USUAL}),\n"
        f"and {best} than the strongest baseline ({strongest})."
    )


def main(argv: Sequence[str]) -> None:
    """Train, print the comparison and save its plot."""
    options = _parser().parse_args(argv)
    steps, samples = checks.count("--steps", options.steps), checks.count("--samples", options.samples)
    seed, out = checks.count("--seed", options.seed, 0, 2**32 - 1), _plot_path(options.out)
    import torch  # After --help, since these take seconds to import

    from ..tasks import load
    from .reference import save_plot, trained

    task, device = load("receiver"), "cuda" if torch.cuda.is_available() else "cpu"
    slots = task.training.batch_size * steps
    print(f"Training a receiver for two users on {slots:,} fresh UMa drops (16-QAM, 4 ports, 0-20 m/s), on {device}.")
    model = trained(task, steps, seed, accelerator=device)
    result = task.evaluate(model, max(samples, 2), progress=True)
    save_plot(task, result, out)
    headline = dataclasses.replace(result, rows=[row for row in result.rows if row["metric"].startswith("snr_db")])
    print(f"\nEach baseline is named 'channel estimator + detector'.\n{headline}\n\n{_verdict(result)}\nSaved {out}")

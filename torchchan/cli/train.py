"""`torchchan train`: LightningCLI on a config that may name other files."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import yaml

from .. import config

_STAGES = ("fit", "validate", "test")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torchchan train",
        usage="%(prog)s [fit|validate|test] CONFIG [--print_config] [--trust] [--KEY=VALUE ...]",
        description="Train or test a model from a config, with LightningCLI. The stage is fit by default.",
        epilog="Any --KEY=VALUE overrides the config, such as --trainer.devices=4, --model.width=32, "
        "--data.layer.grid.num_subcarriers=132 or --ckpt_path=FILE.",
        allow_abbrev=False,
    )
    parser.add_argument("config", metavar="CONFIG", help="a YAML file, such as configs/receiver-cpu.yaml")
    parser.add_argument("--print_config", action="store_true", help="show every setting and stop")
    parser.add_argument("--trust", action="store_true", help="let --ckpt_path import modules and run code")
    return parser


def _settings(path: str, overrides: Sequence[str]) -> dict[str, Any]:
    """The config as LightningCLI takes it. A dataset recipe may stand for the data module."""
    from lightning.pytorch import LightningDataModule, LightningModule

    settings = config.read(path)
    data = settings.get("data")
    if isinstance(data, dict) and data.get("class_path") == "torchchan.ChannelDataset":
        data["class_path"] = "torchchan.datasets.ChannelDataModule"
    settings = config.read(settings, *overrides)
    for key, kind in (("model", LightningModule), ("data", LightningDataModule)):
        if not isinstance(settings.get(key), dict):
            raise ValueError(f"{path} has no {key}. A training config has model, data and trainer.")
        if str(settings[key].get("class_path")).startswith("torchchan."):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                config.build(settings[key], expected=kind)  # A bad value is one line here, and pages from jsonargparse.
    trainer = settings.get("trainer") or {}
    for key in ("accelerator", "devices", "strategy", "precision", "gradient_clip_algorithm"):
        if isinstance(trainer, dict) and isinstance(trainer.get(key), str):
            trainer[key] = trainer[key].lower()
    return settings


def _check_checkpoint(settings: dict[str, Any], trust: bool) -> None:
    """LightningCLI builds the model that a checkpoint's settings name, so look at them before it does."""
    from ..config.trust import imported
    from ..models.checkpoint import leaves, read_checkpoint, read_plain, refuse_code

    path = settings.get("ckpt_path")
    if trust or path in (None, "best", "last", "hpc"):
        return
    ours = str(settings["model"].get("class_path")).startswith("torchchan.")
    own = [imported(value) if key == "class_path" else value for key, value in leaves(settings)]
    refuse_code((read_checkpoint if ours else read_plain)(path, "--trust"), "--trust", own)


def main(argv: Sequence[str]) -> None:
    """Run one stage of the training that a config describes."""
    words = [word.removeprefix("--config=") for word in argv if word not in ("--config", "-c")]
    stage = words.pop(0).lower() if words and words[0].lower() in _STAGES else "fit"
    options, overrides = _parser().parse_known_args(words)
    from jsonargparse import ArgumentError  # After --help, since Lightning takes seconds to import
    from lightning.pytorch.cli import LightningCLI
    from lightning.pytorch.utilities.exceptions import MisconfigurationException

    from .quiet import quiet_lightning

    settings = _settings(options.config, overrides)
    _check_checkpoint(settings, options.trust)
    arguments = [stage, "--config", yaml.safe_dump(settings), *["--print_config"] * options.print_config]
    with quiet_lightning():
        try:
            LightningCLI(args=arguments, parser_kwargs={"exit_on_error": False, "prog": "torchchan train"})
        except (ArgumentError, MisconfigurationException) as error:
            raise ValueError(f"{options.config}: {error}") from None

"""Objects from YAML, in the `class_path` and `init_args` form of jsonargparse and LightningCLI."""

import os
from collections.abc import Mapping
from typing import Any

from .building import build
from .classes import tidy
from .files import Inliner
from .overrides import Override, override, pairs

__all__ = ["build", "load", "read"]

Source = str | os.PathLike[str] | Mapping[str, Any]


def read(source: Source, /, *overrides: Override, **values: Any) -> dict[str, Any]:
    """A config as plain, self-contained data, which `yaml.safe_dump`, `build` and LightningCLI all take.

    A value that ends in .yaml or .yml is replaced by that file, found relative to the file that names it. Where no
    such file exists, the name of a ready-made one, such as "layers/cdl-c.yaml", gives that.

    Args:
        source: a YAML file, or a mapping such as an earlier result.
        overrides: "grid.num_symbols=28", a command line's words, or mappings such as `{"grid.num_symbols": 28}`.
        values: further overrides, of top-level keys.

    Example:
        >>> tc.config.read("datasets/uma-channels.yaml", batch_size=8)["init_args"]["batch_size"]
        8
    """
    if isinstance(source, Mapping):
        origin, config = "", Inliner().value(dict(source))
    elif isinstance(source, (str, os.PathLike)):
        origin, config = f"{os.fspath(source)}: ", Inliner().file(os.fspath(source))
    else:
        raise TypeError(f"source must be the path of a YAML file or a mapping, not {type(source).__name__}.")
    try:
        if not isinstance(config, dict):
            raise ValueError(f"A config has one `name: value` a line, but this is {str(config)[:60]!r}.")
        config = tidy(config)
        for key, value in pairs((*overrides, values)):
            override(config, key, value)
            config = tidy(config)
    except ValueError as error:
        raise ValueError(f"{origin}{error}") from None
    return config


def load(source: Source, /, *overrides: Override, **values: Any) -> Any:
    """The layer, dataset or data module that a config describes.

    A config may import any module, so trust it as you would a script. A dataset's recipe imports nothing.

    Args:
        source: a YAML file, the name of a ready-made one such as "layers/cdl-c.yaml", or a mapping.
        overrides: "grid.num_symbols=28", a command line's words, or mappings such as `{"grid.num_symbols": 28}`.
        values: further overrides, of top-level keys.

    Example:
        >>> tc.config.load("layers/uma-uplink.yaml", "grid.num_symbols=28").grid.num_symbols
        28
    """
    return build(read(source, *overrides, **values))

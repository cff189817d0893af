"""A file that appears whole or not at all."""

import contextlib
import glob
import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def _taken(path: Path) -> FileExistsError:
    return FileExistsError(f"{path} exists. Choose another name, or pass --overwrite (overwrite=True in Python).")


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a place at which the file could not or must not appear."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Pass a file name, such as {path / 'channels.h5'}.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a regular file. Pass a file name.")
    if path.exists() and not overwrite:
        raise _taken(path)


def check_room(path: Path, size: int) -> None:
    """Refuse a file of `size` bytes that its disk cannot hold."""
    folder = next(parent for parent in path.parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if size > free:
        raise OSError(
            f"The file would take {size / 1e9:,.3f} GB, and {folder} has {free / 1e9:,.3f} GB free. "
            "Write fewer samples or keys, or choose another disk."
        )


@contextlib.contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """Gives an empty file beside `path`, which takes that name once the block has ended without an error.

    If it cannot take the name, the finished file is kept under another, which the error gives.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    stem = path.name[:100]
    for other in path.parent.glob(f"{glob.escape(stem)}.*.partial"):
        warnings.warn(f"{other} is from a run that is still going or was killed. If killed, delete it.", stacklevel=4)
    partial = path.with_name(f"{stem}.{secrets.token_hex(4)}.partial")
    partial.touch(exist_ok=False)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException as error:
        partial.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise OSError(f"Writing {path} failed, and nothing of it was kept: {error.strerror or error}.") from error
        raise
    try:
        _rename(partial, path, overwrite)
    except OSError as error:  # On Windows, for one, while another program has the old file open
        kept = path.with_name(f"{path.stem[:100]}.{secrets.token_hex(4)}{path.suffix}")
        try:
            partial.rename(kept)
        except OSError:
            kept = partial
        reason = str(error.strerror or error).rstrip(".")
        raise type(error)(
            f"The file is complete and is kept as {kept}. It could not become {path}: {reason}."
        ) from error


def _rename(partial: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(partial, path)  # A link never replaces a file, but not every file system has links.
        except OSError:
            if path.exists():
                raise _taken(path) from None
        else:
            with contextlib.suppress(OSError):
                partial.unlink()
            return
    partial.replace(path)

"""What setup.py and the loader agree on. This file imports nothing of the package, which setup.py cannot import."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
FLAGS = {
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw", "-mfma"],
    "avx2": ["-mavx2", "-mfma"],
    "portable": [],
}
"""The compiler's flags for each instruction set, the widest first."""


def library_name(instructions: str) -> str:
    """The second dot keeps Python from taking it for a module."""
    return f"kernels.{instructions}.so"


def sources() -> list[Path]:
    """The C++ files."""
    return sorted(path for path in FOLDER.iterdir() if path.suffix in (".h", ".cpp"))


def checksum() -> int:
    """Of the C++ files."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sources()))

"""Other tools' files: antenna patterns, ray traces, stored channels and tracks."""

from ._text import FileFormatError
from .channels import read_channels
from .csinet import from_csinet, read_csinet, to_csinet, write_csinet
from .deepmimo import read_deepmimo
from .patterns import read_array, read_pattern
from .sionna_rt import from_sionna_rt
from .stored import StoredChannels
from .sumo import read_sumo, sumo_ids

__all__ = [
    "FileFormatError",
    "StoredChannels",
    "from_csinet",
    "from_sionna_rt",
    "read_array",
    "read_channels",
    "read_csinet",
    "read_deepmimo",
    "read_pattern",
    "read_sumo",
    "sumo_ids",
    "to_csinet",
    "write_csinet",
]

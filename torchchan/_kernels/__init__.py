"""What exists only for speed. Each kernel is tested equal to `torchchan.functional` on the same draws.

Only samplers and layers call this package, and only through the names below. A shortcut may look at the values of its
arguments on a CPU in eager mode, and takes the general path everywhere else. It remembers nothing of an earlier call.
"""

from .channel import filter_paths, grid_channel, path_gains, stored_channel, sum_paths
from .doppler import Times, UniformTimes
from .draws import compiled_draw
from .fields import SharedShifts
from .spectrum import Channel

__all__ = [
    "Channel",
    "SharedShifts",
    "Times",
    "UniformTimes",
    "compiled_draw",
    "filter_paths",
    "grid_channel",
    "path_gains",
    "stored_channel",
    "sum_paths",
]

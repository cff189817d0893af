"""Optional C++ kernels for a CPU: the work per cluster and per ray, and the sum over paths.

They are plain shared libraries that know nothing of PyTorch or Python, one for each instruction set. Without them,
with `TORCHCHAN_NATIVE=0`, and for whatever they do not cover, the same results come from pure PyTorch.
"""

from .dispatch import Paths, path_gains, serves
from .library import status
from .sampling import run

__all__ = ["Paths", "path_gains", "run", "serves", "status"]

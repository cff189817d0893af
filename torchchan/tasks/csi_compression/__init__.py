"""The task `csi-compression`."""

from .model import CSIQuantiser
from .task import CSICompressionTask

__all__ = ["CSICompressionTask", "CSIQuantiser"]

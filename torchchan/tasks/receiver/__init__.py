"""The task "receiver": from a received slot to the bits of two users."""

from .model import UnrolledReceiver
from .task import ReceiverTask

__all__ = ["ReceiverTask", "UnrolledReceiver"]

"""The task "receiver": from a received slot to the bits of two users."""

from .task import ReceiverTask

__all__ = ["ReceiverTask"]

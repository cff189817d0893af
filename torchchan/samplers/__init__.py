"""Samplers draw drops."""

from .attachment import Attachment
from .base import Sampler
from .system import ChannelSampler

__all__ = ["Attachment", "ChannelSampler", "Sampler"]

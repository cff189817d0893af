"""What goes around a channel in a link-level study: constellations and pilots."""

from .pilots import PilotPattern
from .qam import QAM

__all__ = ["QAM", "PilotPattern"]

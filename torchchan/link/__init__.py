"""What goes around a channel in a link-level study: constellations, pilots, detectors and beams."""

from .beams import BeamCodebook
from .detection import MIMODetector
from .pilots import PilotPattern
from .qam import QAM

__all__ = ["QAM", "BeamCodebook", "MIMODetector", "PilotPattern"]

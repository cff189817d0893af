"""The dense urban network of the two CSI tasks, after TR 38.843."""

from ...antennas.panel import PanelArray
from ...layers.channel import ChannelLayer
from ...layers.grid import OFDMGrid
from ...layouts.base import Layout
from ...samplers.attachment import Attachment
from ...samplers.system import ChannelSampler
from ...scenarios.urban import UMa

PORTS = (2, 8)
"""The BS's rows and columns of ports, in each of two polarisations."""
NUM_PRBS = 52
PRB_WIDTH = 180e3
"""In Hz: 12 subcarriers of 15 kHz. The channel is sampled once per PRB, as by a CSI-RS."""
NUM_SUBBANDS = 13
SITE_DISTANCE = 200.0
"""In m."""


def dense_urban(layout: Layout, grid: OFDMGrid) -> ChannelLayer:
    """The downlink at 2 GHz from the sector with the best path gain, with its 32 ports, to a user with 4."""
    bs_array = PanelArray(8, 8, "cross", "sector", spacing=(0.8, 0.5), ports=PORTS, downtilt_deg=12.0)
    sampler = ChannelSampler(UMa(2e9, spec="38.901-v16"), layout, attachment=Attachment(bs_array))
    return ChannelLayer(sampler, grid, bs_array, PanelArray(1, 2, "vh"), direction="downlink")

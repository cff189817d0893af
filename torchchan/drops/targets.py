"""The labels that a sensing drop has for its targets."""

from dataclasses import dataclass

from torch import Tensor

from .._core.record import Record


@dataclass(frozen=True, eq=False, repr=False)
class TargetLabels(Record):
    """What a radar should find: each target at time 0, as each link sees it. A layer applies none of these.

    The transmitters are on the bs axis and the receivers on the ut axis. The geometry is that of the direct echo from
    the target's centre, whether or not that echo is blocked.

    Attributes:
        range: `[B, bs, ut, target]` in m, half the way from the transmitter over the target to the receiver. The echo
            has the delay `2 * range / c`. For a monostatic radar it is the distance.
        velocity: `[B, bs, ut, target]` in m/s, the rate at which `range` grows. The Doppler shift is
            `-2 * velocity / wavelength`.
        angles: (aod, aoa, zod, zoa) `[B, bs, ut, target, 4]` in radians, the directions in global coordinates in which
            the transmitter and the receiver see the target. Azimuths are within -pi to pi.
        position: `[B, bs, ut, target, 3]` in m, the same for all links.
        los: `[B, bs, ut, target]`, whether there is a direct echo, from any of the target's scattering points.
        gain_db: `[B, bs, ut, target]`, the power of all the target's paths between isotropic antennas.
    """

    range: Tensor
    velocity: Tensor
    angles: Tensor
    position: Tensor
    los: Tensor
    gain_db: Tensor

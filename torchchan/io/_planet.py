"""Planet (MSI) antenna files: a horizontal and a vertical cut, in dB below the peak gain."""

import math
import re

import numpy as np

from ._text import Lines, number, shown, starts_with_number

CUT_HEADING = r'["\s]*(horizontal|vertical)["\s;,:=]*(\d[\d.,]*?)?["\s;,]*'
_DIPOLE_DBI = 2.15
_RIPPLE_DB = 0.25
"""Measured losses that differ by no more than this count as equal."""
_FINEST_DEG = 0.1


def read_planet(lines: Lines, clockwise: bool) -> np.ndarray:
    """The field amplitude `[zenith, azimuth]` from 0 to 180 and from -180 to 180 degrees."""
    gain_dbi = None
    cuts: dict[str, np.ndarray] = {}
    while lines:
        text = lines.take("")
        if heading := re.fullmatch(CUT_HEADING, text, re.I):
            name = heading[1].lower()
            if name in cuts:
                raise lines.fault(f"this is a second {name} cut. Save each pattern in a file of its own.")
            cuts[name] = _read_cut(lines, name, heading[2])
        elif re.match(r'"?gain(?![a-z_])', text, re.I):
            earlier, gain_dbi = gain_dbi, _read_gain(lines, text)
            if earlier is not None and abs(earlier - gain_dbi) > _RIPPLE_DB:
                raise lines.fault(f"this GAIN is {gain_dbi:g} dBi, and an earlier one {earlier:g} dBi. Keep one.")
    for name in ("horizontal", "vertical"):
        if name not in cuts:
            raise lines.fault(f"the file ends without a {name.upper()} cut. It seems to be cut short.")
    if gain_dbi is None:
        raise lines.fault("the file ends without a GAIN. Add a line such as 'GAIN 17.5 dBi'.")
    if clockwise:
        cuts["horizontal"][:, 0] *= -1
    return 10 ** ((gain_dbi - _loss_on_sphere(cuts["horizontal"], cuts["vertical"])) / 20)


def _read_gain(lines: Lines, text: str) -> float:
    """The peak gain in dBi. The format's own unit is dBd."""
    rest = text.lower().split("gain", 1)[1]
    units = re.findall(r"db[a-z]*", rest)
    value = number(re.sub(r"db[a-z]*", "", rest).strip(' \t;,:="()[]'))
    if not abs(value) <= 100:
        raise lines.fault(f"expected one gain within 100 dB, such as 'GAIN 17.5 dBi', but found {shown(text)}.")
    if units not in ([], ["dbd"], ["dbi"], ["dbic"]):
        raise lines.fault(f"the unit in {shown(text)} is ambiguous. Write dBi or dBd.")
    return value + _DIPOLE_DBI if units in ([], ["dbd"]) else value


def _read_cut(lines: Lines, name: str, announced: str | None) -> np.ndarray:
    """Rows of (angle in degrees, loss in dB)."""
    count = None if announced is None else lines.whole(number(announced), "the number of rows")
    rows = []
    while starts_with_number(lines.peek()):
        rows.append(lines.row(2, "an angle and a loss"))
        if abs(rows[-1][0]) > 360 or abs(rows[-1][1]) > 1000:
            raise lines.fault("expected an angle within 360 degrees and a loss within 1000 dB.")
    cut = np.array(rows).reshape(-1, 2)
    angles = np.unique(cut[:, 0] % 360)
    if not len(cut) or (count is not None and count not in (len(cut), len(angles))):
        cause = f"the {name} cut has {len(cut)} rows, and its heading announces {count or 'some'}."
        raise lines.fault(cause + (f" Next comes {shown(lines.peek())}." if lines else " It seems to be cut short."))
    order = cut[:, 0].argsort(kind="stable")
    if len(repeats := order[1:][np.diff(cut[order, 0]) == 0]):
        raise lines.fault(f"the angle {cut[repeats[0], 0]:g} comes twice.", len(cut) - 1 - int(repeats[0]))
    gaps = np.diff(angles, append=angles[0] + 360)
    if gaps.max() > (max(30, 2 * np.median(gaps)) if count else 1.5 * np.median(gaps)):
        raise lines.fault(f"the {name} cut leaves out {gaps.max():g} degrees. It must go round the whole circle.")
    if cut[:, 1].max() <= _RIPPLE_DB < -cut[:, 1].min():  # Some makers write the losses as negative gains.
        cut[:, 1] *= -1
    if cut[:, 1].min() < -2 * _RIPPLE_DB:
        cause = "values of both signs are ambiguous. Write losses in dB below GAIN, from 0 up."
        raise lines.fault(cause, len(cut) - 1 - int(cut[:, 1].argmin()))
    return cut


def _loss_on_sphere(horizontal: np.ndarray, vertical: np.ndarray) -> np.ndarray:
    """The loss in dB in every direction: the sum of the cuts, less what they share where they cross."""
    spacings = [np.median(np.diff(np.unique(cut[:, 0]))) for cut in (horizontal, vertical) if len(cut) > 1]
    half_turn = 2 * math.ceil(90 / max(min([1.0, *spacings]), _FINEST_DEG) - 1e-6)
    down = np.linspace(-90, 90, half_turn + 1)[:, None]
    azimuth = np.linspace(-180, 180, 2 * half_turn + 1)

    def loss(cut: np.ndarray, angle: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(angle, cut[:, 0], cut[:, 1], period=360))

    # A vertical cut that reaches 0 dB goes through the beam, also one off the axis. Any other lies at azimuth 0.
    crossing, least = 0.0, horizontal[:, 1].min()
    if vertical[:, 1].min() <= _RIPPLE_DB:
        if loss(horizontal, 0) > least + _RIPPLE_DB:
            crossing = horizontal[horizontal[:, 1].argmin(), 0]
        else:
            horizontal = horizontal.copy()
            horizontal[horizontal[:, 0] % 360 == 0, 1] = least
    # The front half of the vertical cut serves all that lies in front. Behind, its back half gradually takes over.
    back = np.minimum(np.cos(np.radians(azimuth - crossing)), 0) ** 2
    ahead = loss(vertical, down) - loss(horizontal, crossing)
    behind = loss(vertical, 180 - down) - loss(horizontal, crossing + 180)
    both = np.concatenate((horizontal[:, 1], vertical[:, 1]))
    return (loss(horizontal, azimuth) + (1 - back) * ahead + back * behind).clip(min(0, both.min()), both.max())

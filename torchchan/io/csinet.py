"""CsiNet's layout: real and imaginary parts in the angle-delay domain, offset by 0.5, one row for each sample."""

from pathlib import Path

import numpy as np
import torch
from scipy.io import savemat
from torch import Tensor

from .._core import checks
from ..datasets.atomic import check_target, whole_file
from ..samplers.paths import as_numbers, pieces
from ._arrays import ArrayFile, check_fits
from ._text import FilePath, fault
from .stored import StoredChannels

_OFFSET = 0.5
_MAX_MAT_BYTES = 2**31 - 2**10
"""The largest variable that MATLAB reads from a file of version 5."""


def from_csinet(rows: Tensor, shape: tuple[int, int] = (32, 32)) -> Tensor:
    """From CsiNet's layout to complex CSI without the offset. Compute an NMSE on this, never on the rows.

    Args:
        rows: real `[B, 2 * angle * delay]` or `[B, 2, angle, delay]`.
        shape: (angle, delay), for flat rows.

    Returns:
        Complex `[B, angle, delay]`.

    Example:
        >>> csi = torch.randn(4, 32, 32, dtype=torch.complex64)
        >>> rows = tc.io.to_csinet(csi, scale=0.1)
        >>> rows.shape, torch.allclose(tc.io.from_csinet(rows), 0.1 * csi, atol=1e-6)
        (torch.Size([4, 2048]), True)
    """
    rows = as_numbers("rows", rows)
    angles, delays = (checks.count("shape", size) for size in shape)
    if rows.ndim == 2 and rows.shape[1] == 2 * angles * delays:
        rows = rows.unflatten(1, (2, angles, delays))
    if rows.ndim != 4 or rows.shape[1] != 2 or rows.is_complex():
        raise ValueError(
            f"rows has shape {list(rows.shape)} and {rows.dtype}. Pass real [B, {2 * angles * delays}] or "
            "[B, 2, angle, delay], or another shape."
        )
    return torch.complex(rows[:, 0] - _OFFSET, rows[:, 1] - _OFFSET)


def to_csinet(csi: Tensor, scale: float | None = None) -> Tensor:
    """From complex angle-delay CSI to CsiNet's layout.

    Args:
        csi: `[B, angle, delay]`, or `[B, 1, angle, delay]` as `tc.datasets.AngleDelayCSI` gives it.
        scale: a factor for all samples. By default each is scaled so that its largest real or imaginary part has the
            size 0.5, which fills CsiNet's range of 0 to 1.

    Returns:
        Real `[B, 2 * angle * delay]`. Unflatten it to `[B, 2, angle, delay]` for a convolutional network.
    """
    csi = as_numbers("csi", csi)
    if not csi.is_complex() or not (csi.ndim == 3 or (csi.ndim == 4 and csi.shape[1] == 1)):
        raise ValueError(
            f"csi has shape {list(csi.shape)} and {csi.dtype}. Pass complex [B, angle, delay]. "
            "For several user ports, pass csi.flatten(0, 1)."
        )
    rows = torch.stack((csi.real, csi.imag), 1).flatten(1)
    if scale is not None:
        return rows * checks.number("scale", scale, "", 0) + _OFFSET
    largest = rows.abs().amax(1, keepdim=True)
    return rows / (2 * largest.masked_fill(largest == 0, 1)) + _OFFSET


def read_csinet(
    path: FilePath,
    *,
    carrier_frequency: float,
    bandwidth: float,
    num_subcarriers: int | None = None,
    key: str | None = None,
    shape: tuple[int, int] = (32, 32),
) -> StoredChannels:
    """Read one of CsiNet's data sets as a sampler. `tc.datasets.AngleDelayCSI` gives its values back, less the offset.

    Args:
        path: a file of any format that `read_channels` takes.
        carrier_frequency: in Hz.
        bandwidth: in Hz. One delay bin lasts `1 / bandwidth`.
        num_subcarriers: over which the bandwidth is divided. By default as many as there are delay bins.
        key: the array's name. By default `"HT"`, or the only one.
        shape: (angle, delay), for flat rows.

    Returns:
        A sampler with one BS port for each angle, one user port and one symbol.

    Raises:
        FileFormatError: if the file is damaged, or its values are not in CsiNet's layout.

    Example:
        >>> tc.io.write_csinet("train.mat", torch.randn(10, 32, 32, dtype=torch.complex64))
        >>> stored = tc.io.read_csinet("train.mat", carrier_frequency=5.3e9, bandwidth=20e6)
        >>> stored.num_channels, stored.grid.num_subcarriers
        (10, 32)
    """
    file = ArrayFile(path, ["HT" if key is None else key])
    name = file.find("HT" if key is None and "HT" in file.entries else key)
    rows = file.read(name)
    try:
        angles, delays = from_csinet(rows[:1], shape).shape[1:]  # type: ignore[arg-type]
    except (ValueError, IndexError) as error:
        raise fault(file.path, f"{name!r} {list(rows.shape)} is not in CsiNet's layout: {error}") from None
    if not rows.size or not abs(rows.mean(dtype=float) - _OFFSET) < 0.1:
        raise fault(
            file.path, f"the values of {name!r} do not lie around {_OFFSET}, as CsiNet's do. Try read_channels."
        )
    count = delays if num_subcarriers is None else checks.count("num_subcarriers", num_subcarriers, delays, 2**20)
    spacing = checks.number("bandwidth", bandwidth, "Hz", 1e3 * count, 1e10 * count, scale="e6") / count
    check_fits(file.path, f"{name!r} on {count} subcarriers", len(rows) * angles * count * 8)
    responses = torch.from_numpy(np.empty((len(rows), angles, count), np.complex64))
    for part in pieces(responses):
        taps = torch.fft.ifft(from_csinet(rows[part], shape), dim=1, norm="ortho")  # type: ignore[arg-type]
        responses[part] = torch.fft.fftshift(torch.fft.fft(taps, count, norm="ortho"), -1)
    return StoredChannels(
        responses[:, None, None, :, None, None],
        carrier_frequency=carrier_frequency,
        subcarrier_spacing=spacing,
        copy=False,
    )


def write_csinet(path: FilePath, csi: Tensor, scale: float | None = None, *, overwrite: bool = False) -> None:
    """Write angle-delay CSI as a MAT file with the variable `HT`, which CsiNet's code reads.

    Args:
        path: the file. It appears whole or not at all.
        csi: as for `to_csinet`.
        scale: as for `to_csinet`. Values that would leave the range of 0 to 1 are refused.
        overwrite: replace a file that exists.
    """
    path = Path(path).expanduser()
    check_target(path, overwrite)
    rows = to_csinet(csi, scale).numpy(force=True)
    if rows.nbytes > _MAX_MAT_BYTES:
        raise ValueError(f"csi takes {rows.nbytes / 2**30:.1f} GiB, past the MAT format's 2 GiB. Write several files.")
    if not (largest := abs(rows - _OFFSET).max()) <= _OFFSET + 1e-6:
        raise ValueError(
            f"With scale={scale}, csi has parts of size {largest:g}, and CsiNet's range ends at {_OFFSET}. "
            "Pass finite values and a smaller scale, or none."
        )
    with whole_file(path, overwrite) as file:
        savemat(file, {"HT": rows})

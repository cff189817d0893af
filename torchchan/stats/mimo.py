"""Statistics of the frequency response."""

import torch
from torch import Tensor

from .._core import checks


def prb_singular_values(h: Tensor, prb_size: int = 12) -> Tensor:
    """3GPP's PRB singular values (Table 7.8-2): the eigenvalues of the mean covariance in each PRB, largest first.

    They are powers, so 10 log10 gives decibels. The covariance is that of the end with fewer ports.

    Args:
        h: a response `[B, rx, rx_port, tx, tx_port, symbol, subcarrier]`, or the same without `rx` and `tx`.
        prb_size: subcarriers per PRB.

    Returns:
        `[B, rx, tx, symbol, prb, rank]` or `[B, symbol, prb, rank]`, where rank is the smaller number of ports.

    Example:
        >>> h = torch.ones(1, 2, 4, 1, 12, dtype=torch.complex64)  # 2 x 4 ports, all alike: rank 1
        >>> tc.stats.prb_singular_values(h).round()
        tensor([[[[8., 0.]]]])
    """
    checks.instance("h", h, Tensor, "layer.response(drop)")
    if h.ndim not in (5, 7):
        raise ValueError(
            f"h has shape {list(h.shape)}. Pass [B, rx, rx_port, tx, tx_port, symbol, subcarrier], or leave out both "
            "rx and tx."
        )
    if h.shape[-1] % checks.count("prb_size", prb_size):
        raise ValueError(f"h has {h.shape[-1]} subcarriers, which is not a multiple of prb_size={prb_size}.")
    rx, tx = (2, 4) if h.ndim == 7 else (1, 2)
    ends = (rx, tx) if h.shape[rx] <= h.shape[tx] else (tx, rx)
    rows = h.unflatten(-1, (-1, prb_size)).movedim(ends, (-3, -2)).flatten(-2)
    rows = rows.to(torch.complex128)  # A LOS link's eigenvalues lie further apart than float32 resolves.
    values = torch.linalg.eigvalsh(rows @ rows.mH).flip(-1).clamp(min=0) / prb_size
    return values.to(torch.promote_types(h.real.dtype, torch.float32))

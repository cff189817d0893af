"""Dominant singular vectors from matrix products alone: `torch.linalg.eigh` waits for the GPU."""

import torch
from torch import Tensor

from .._core.geometry import squared


def unit(vectors: Tensor) -> Tensor:
    """Scale the last axis to length 1. A zero vector stays zero."""
    power = squared(vectors).sum(-1, keepdim=True)
    return vectors * torch.where(power > 0, power, 1).rsqrt()


def without_phase(vectors: Tensor, reference: Tensor) -> Tensor:
    """Turn each vector so that `reference` [..., 1], turned with it, is real and positive."""
    return vectors * torch.where(reference == 0, 1, reference).sgn().conj()


def dominant(rows: Tensor, squarings: int = 10) -> Tensor:
    """The unit vector v [..., n] that maximises |rows @ v|, for rows [..., m, n].

    The smaller Gram matrix is raised to the power 2 ** squarings, so the second eigenvector is left in the result
    with the amplitude (second eigenvalue / first) ** (2 ** squarings).
    """
    rows = unit(rows.flatten(-2)).view_as(rows)
    wide = rows.shape[-2] < rows.shape[-1]
    gram = rows @ rows.mH if wide else rows.mH @ rows
    for step in range(squarings):
        gram = gram @ gram
        if step % 2 or step == squarings - 1:
            trace = gram.diagonal(dim1=-2, dim2=-1).real.sum(-1)[..., None, None, None]
            gram = torch.view_as_complex(torch.view_as_real(gram) / torch.where(trace > 0, trace, 1))
    strongest = gram.diagonal(dim1=-2, dim2=-1).real.argmax(-1)
    row = gram.take_along_dim(strongest[..., None, None], -2)
    return unit((row @ rows if wide else row)[..., 0, :].conj())

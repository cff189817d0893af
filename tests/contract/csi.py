"""Contract cases for NR's codebooks."""

from torchchan import nr

from .link import noise


def precoders(rank):
    return lambda batch, device: (noise(batch, rank, 9, 16, device=device),)


MODULES = {
    "type_i": (lambda: nr.TypeI((1, 8), 9, rank=2), precoders(2)),
    "etype_ii": (lambda: nr.ETypeII((1, 8), 9, combination=4), precoders(1)),
    "etype_ii_rank_3": (lambda: nr.ETypeII((1, 8), 9, combination=4, rank=3), precoders(3)),
}

import itertools
import math

import numpy as np
import pytest
import torch

import torchchan as tc
from tests.helpers import seeded
from torchchan.metrics import sgcs
from torchchan.nr import ETypeII, TypeI

from . import literal

GRIDS = [(2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1)]


def noise(*shape, seed=0):
    return torch.randn(shape, dtype=torch.complex128, generator=seeded(seed))


def as_ours(matrices, n1, n2):
    """From the TS's W [subband, port, layer] to unit vectors [layer, subband, port] on n2 rows and n1 columns."""
    order = [p * n1 * n2 + col * n2 + row for row in range(n2) for col in range(n1) for p in range(2)]
    matrices = np.array(matrices)
    return torch.tensor(matrices[:, order].transpose(2, 0, 1) * math.sqrt(matrices.shape[2]))


def report(codebook, bits):
    return {name: value.tolist() for name, value in codebook.unpack(bits).items()}


@pytest.mark.parametrize(("n1", "n2"), [(1, 1), *GRIDS])
def test_type_i_decodes_as_the_ts_and_finds_its_own_codewords(n1, n2):
    for rank, mode in itertools.product(range(1, min(4, 2 * n1 * n2) + 1), (1, 2)):
        codebook, sizes = TypeI((n2, n1), 16, rank, mode).double(), literal.type_i_ranges(n1, n2, rank, mode)
        widths = [math.ceil(math.log2(size)) for size in sizes]
        assert codebook.payload_bits == sum(widths[:3]) + 16 * widths[3]
        for i13 in range(sizes[2]):
            i11, i12 = (sizes[0] - 1 - 3 * i13) % sizes[0], (sizes[1] - 1 - i13) % sizes[1]
            i2 = [subband % sizes[3] for subband in range(16)]
            expected = as_ours([literal.type_i(n1, n2, rank, mode, i11, i12, i13, index) for index in i2], n1, n2)
            bits = codebook.pack({"i11": i11, "i12": i12, "i13": i13, "i2": i2})
            torch.testing.assert_close(codebook.decode(bits), expected)
            assert sgcs(codebook(expected * noise(rank, 16, 1)), expected).min() > 1 - 1e-9
            assert codebook.count_bits(bits) == codebook.payload_bits


@pytest.mark.parametrize(("rank", "mode"), [(1, 1), (1, 2), (2, 2), (3, 1)])
def test_type_i_search_is_exhaustive(rank, mode):
    sizes, targets = literal.type_i_ranges(2, 2, rank, mode), noise(6, rank, 3, 8)
    table = [literal.type_i(2, 2, rank, mode, *index) for index in itertools.product(*map(range, sizes))]
    overlap = torch.einsum("lcp,blsp->blsc", as_ours(table, 2, 2).conj(), targets / targets.norm(dim=3, keepdim=True))
    best = overlap.abs().square().mean(1).unflatten(2, (-1, sizes[3])).amax(3).mean(1).amax(1)
    torch.testing.assert_close(sgcs(TypeI((2, 2), 3, rank, mode).double()(targets), targets).mean((1, 2)), best)


ETYPE_II = (
    [(8, 2, 13, 1, c, rank) for c in range(1, 9) for rank in range(1, 5 if c < 7 else 3)]
    + [(4, 2, n3, 2, c, rank) for n3, c, rank in [(19, 6, 2), (20, 1, 1), (21, 4, 3), (26, 5, 4), (37, 6, 2)]]
    + [(*grid, 3 + k, 1, 2 + k % 5, 1 + k % 4) for k, grid in enumerate(GRIDS)]
    + [(2, 1, 1, 1, 1, 1), (4, 4, 19, 1, 6, 1), (8, 1, 26, 1, 3, 2)]
)


@pytest.mark.parametrize(("n1", "n2", "n3", "r", "combination", "rank"), ETYPE_II)
def test_etype_ii_reports_are_legal_and_decode_as_the_ts(n1, n2, n3, r, combination, rank):
    codebook = ETypeII((n2, n1), n3, combination, rank, subbands_per_cqi=r).double()
    targets = noise(4, rank, n3, 2 * n1 * n2)
    targets[1] = targets[1] * 0.3 + 1  # One strong coefficient, so that others are left out.
    targets[2, ..., 1::2] *= 0.2
    targets[3] = 0
    bits = codebook.encode(targets)
    assert bits.shape == (4, codebook.payload_bits) and bits.unique().tolist() == [0, 1]
    assert torch.equal(codebook.pack(codebook.unpack(bits)), bits)
    for one, decoded, count in zip(bits, codebook(targets), codebook.count_bits(bits), strict=True):
        matrices, expected_count = literal.etype_ii(n1, n2, n3, r, combination, rank, **report(codebook, one))
        torch.testing.assert_close(decoded, as_ours(matrices, n1, n2))
        assert count == expected_count <= codebook.payload_bits
    assert codebook.count_bits(bits).max() == codebook.payload_bits
    damaged = torch.randint(2, (64, codebook.payload_bits), generator=seeded())
    assert codebook.decode(damaged).isfinite().all()


def test_payloads_are_the_published_ones():
    assert [ETypeII(combination=c).payload_bits for c in range(1, 7)] == [62, 91, 111, 168, 225, 279]


@pytest.mark.parametrize(("n3", "r", "delay"), [(13, 1, 2), (13, 1, -5), (26, 2, 7), (26, 2, -7)])
def test_etype_ii_finds_two_paths_on_its_grid(n3, r, delay):
    first, second = (np.kron(pol, literal.v(8, 2, *beam)) for pol, beam in (([1, 0], (5, 3)), ([0, 1], (17, 7))))
    paths = [(first + 0.5j * np.exp(2j * np.pi * t * delay / n3) * second)[:, None] for t in range(n3)]
    targets = as_ours(paths, 8, 2) * noise(1, n3, 1)
    assert sgcs(ETypeII((2, 8), n3, subbands_per_cqi=r).double()(targets), targets).min() > 1 - 1e-9


def test_more_search_and_more_bits_score_higher():
    layer = tc.config.load("layers/csi.yaml")
    csi = tc.ChannelDataset(layer, 48, transform=tc.EigenvectorCSI(13, rank=2)).batch(0)["csi"]
    plain = ETypeII(combination=3, rank=2, candidates=1, refinements=0)
    gain = (sgcs(ETypeII(combination=3, rank=2)(csi), csi) - sgcs(plain(csi), csi)).mean((1, 2))
    assert gain.min() > -1e-5 and gain.mean() > 0.005
    codebooks = [TypeI(rank=2)] + [ETypeII(combination=c, rank=2) for c in range(1, 7)]
    scores = [float(sgcs(codebook(csi), csi).mean()) for codebook in codebooks]
    assert scores == sorted(scores)


@pytest.mark.parametrize("kind", [TypeI, ETypeII])
def test_tall_grids_leading_axes_and_samples_without_a_channel(kind):
    wide, tall, targets = kind((2, 4), 5).double(), kind((4, 2), 5).double(), noise(2, 3, 1, 5, 16)

    def turned(vectors):
        return vectors.unflatten(-1, (2, 4, 2)).transpose(-3, -2).flatten(-3)

    bits = wide.encode(targets)
    assert torch.equal(tall.encode(turned(targets)), bits) and bits.shape == (2, 3, wide.payload_bits)
    torch.testing.assert_close(tall.decode(bits), turned(wide.decode(bits)))
    targets[0, 0], targets[0, 1] = 0, math.nan
    assert wide(targets).isfinite().all()
    torch.testing.assert_close(wide(targets)[1], wide.decode(bits)[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TypeI((3, 3)), r"one of \(1, 1\), \(1, 2\)"),
        (lambda: TypeI((1, 1), rank=3), "rank=3"),
        (lambda: ETypeII((1, 1)), "not a grid"),
        (lambda: ETypeII((1, 2), combination=3), "4 ports. Pass 1 to 2"),
        (lambda: ETypeII((2, 4), combination=7), "fewer than 32 ports"),
        (lambda: ETypeII(combination=8, rank=3), "rank=3"),
        (lambda: ETypeII(combination=7, subbands_per_cqi=2), "subbands_per_cqi=2"),
        (lambda: ETypeII(num_subbands=4, rank=3), "2 coefficients"),
        (lambda: ETypeII(num_subbands=21, combination=6), "only with subbands_per_cqi=2"),
        (lambda: ETypeII()(noise(2, 2, 13, 32)), r"\[\.\.\., 1, 13, 32\]"),
        (lambda: ETypeII().decode(torch.zeros(61)), r"\[\.\.\., 62\]"),
        (lambda: TypeI().pack({"i11": 32, "i12": 0, "i13": 0, "i2": [0] * 13}), "0 to 31"),
        (lambda: TypeI().pack({"i11": 0, "i12": 0, "i13": 0, "i2": [0]}), r"Pass \[13\]"),
    ],
)
def test_what_nr_does_not_define_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()

"""Small things that many tests share."""

import math
from pathlib import Path

import torch

import torchchan as tc

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
SIGMAS = 4.5
"""How many standard errors a seeded statistic may be off."""


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def relative_error(value, expected):
    value, expected = torch.as_tensor(value), torch.as_tensor(expected)
    return float(((value - expected).norm() / expected.norm()).detach())


def assert_mean(samples, expected):
    """The mean of independent samples is `expected`, within their standard error."""
    samples = samples.double().flatten()
    tolerance = SIGMAS * float(samples.std()) / math.sqrt(len(samples)) + 1e-6
    assert abs(float(samples.mean()) - expected) <= tolerance, (float(samples.mean()), expected, tolerance)


def assert_moments(samples, mean, std):
    assert_mean(samples, mean)
    assert_mean((samples.double() - mean) ** 2, std**2)


def one_link(batch=1, distance=100.0, bs_height=25.0, ut_height=1.5, dtype=torch.float32, **fields):
    """`batch` copies of a BS at the origin and a user on the x axis."""
    bs = torch.tensor([0.0, 0.0, bs_height], dtype=dtype).expand(batch, 1, 3)
    ut = torch.tensor([distance, 0.0, ut_height], dtype=dtype).expand(batch, 1, 3)
    return tc.Topology(bs, ut, **fields)


def scattered(batch=1, bs=2, ut=3, seed=0, dtype=torch.float64, **fields):
    """BSs and moving users at random places and orientations."""
    generator = seeded(seed)

    def spread(count, *scale):
        return (torch.rand(batch, count, 3, generator=generator, dtype=dtype) - 0.5) * torch.tensor(scale, dtype=dtype)

    drawn = {
        "bs_position": spread(bs, 20, 20, 2) + torch.tensor([0, 0, 25]),
        "ut_position": spread(ut, 60, 100, 8) + torch.tensor([70, 0, 5.6]),
        "bs_orientation": spread(bs, 2, 1, 1),
        "ut_orientation": spread(ut, 6, 3, 3),
        "ut_velocity": spread(ut, 100, 100, 10),
    }
    return tc.Topology(**drawn | fields)

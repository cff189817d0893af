"""A drop together with the random values from which it was made, so that a test can redo it by hand."""

from unittest import mock

import torch

import torchchan as tc
from torchchan.options.randomness import RandomSource
from torchchan.options.spatial import SpatialRandomSource
from torchchan.options.variables import LARGE_SCALE
from torchchan.samplers.fused import fused_large_scale

from ..helpers import seeded


def recorded(scenario, topology, options=()):
    """A float64 drop, and each variable's values as NumPy arrays: the first under its name, and all in "name*"."""
    draws = {}

    def spy(kind, method, suffix=""):
        original = getattr(kind, method)

        def record(source, variable, *args, **kwargs):
            values = original(source, variable, *args, **kwargs)
            draws.setdefault(variable.name + suffix, values.numpy())
            draws.setdefault(f"{variable.name}{suffix}*", []).append(values.numpy())
            return values

        return mock.patch.object(kind, method, record)

    def with_field(random, index, distance, *moments):
        """The native step 4 does not show its field, so that is made from the same waves."""
        if (lsp := fused_large_scale(random, index, distance, *moments)) is not None:
            random.field(LARGE_SCALE, index, distance)
            draws["lsp*"].pop()  # That drew the same waves a second time.
        return lsp

    with (
        spy(RandomSource, "draw"),
        spy(RandomSource, "field", " field"),
        spy(SpatialRandomSource, "field", " field"),
        mock.patch("torchchan.samplers.large_scale.fused_large_scale", with_field),
    ):
        return tc.ChannelSampler(scenario, options=list(options)).double()(topology, generator=seeded()), draws


def links_in(state, batch=4, bs_height=25.0, ut_height=1.5, reach=150.0, **fields):
    """Users in all directions whose state is "los", "nlos", "o2i_los" or "o2i_nlos"; None draws it."""
    bearing = torch.arange(batch, dtype=torch.float64) * 2.4 + 0.3
    distance = torch.linspace(reach / 4, reach, batch, dtype=torch.float64)
    ut = torch.stack((distance * bearing.cos(), distance * bearing.sin(), 0 * distance + ut_height), -1)[:, None]
    known = {} if state is None else {"los": "nlos" not in state, "indoor": "o2i" in state}
    return tc.Topology(torch.tensor([[[0.0, 0.0, bs_height]]], dtype=torch.float64), ut, **known | fields)


def geometry(topology, indoor=False):
    """The `LinkGeometry` of a topology with one BS, but for the indoor distance and the environment height."""
    vector = topology.ut_position[:, None] - topology.bs_position[:, :, None]
    d2d, heights = vector[..., :2].norm(dim=-1), (topology.bs_position[..., 2:], topology.ut_position[:, None, :, 2])
    return tc.LinkGeometry(d2d, vector.norm(dim=-1), d2d, *heights, torch.full_like(d2d, indoor).bool(), 0 * d2d)

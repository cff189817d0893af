"""What the base of all modules promises: tables follow casts, keep edits, and are out of DDP's sight."""

import math

import pytest
import torch
from torch import nn

import torchchan as tc
from torchchan._core import random
from torchchan._core.module import FixedList

from .helpers import SIGMAS, assert_mean, assert_moments, seeded
from .test_contract import LAYERS, run, signal

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")


def steered(downtilt_deg=0.1):
    return tc.PanelArray(rows=4, ports=(1, 1), downtilt_deg=downtilt_deg)


def response(array):
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(3.5e9)), tc.OFDMGrid(4, 30e3, 1), array, power="fading")
    return layer.response(layer.sampler(2, generator=seeded()))


@pytest.mark.parametrize(
    "edit",
    [
        lambda array: array.downtilt_deg.fill_(20),
        lambda array: array.downtilt_deg.numpy().fill(20),
        lambda array: setattr(array, "downtilt_deg", torch.full_like(array.downtilt_deg, 20)),
        lambda array: setattr(array, "downtilt_deg", nn.Parameter(torch.full_like(array.downtilt_deg, 20))),
        lambda array: array.downtilt_deg.fill_(20).requires_grad_(),
    ],
)
def test_an_edit_survives_casts(edit):
    edit(array := steered())
    torch.testing.assert_close(response(array.double().half().double()), response(steered(20.0).double()))


def test_what_was_not_edited_gets_its_precision_back():
    assert steered().double().downtilt_deg.unique().item() == 0.1


def test_a_fixed_list_refuses_every_edit():
    items, other = FixedList([nn.ReLU()]), nn.Tanh()
    edits = {"append": [other], "extend": [[other]], "insert": [0, other], "pop": [0], "__setitem__": [0, other]}
    for name, arguments in (edits | {"__delitem__": [0], "__iadd__": [[other]]}).items():
        with pytest.raises(AttributeError, match="Make a new"):
            getattr(items, name)(*arguments)
    assert [type(item) for item in items[:]] == [nn.ReLU]


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_has_no_buffers_and_can_be_built_on_the_meta_device(name):
    layer = LAYERS[name]()
    assert not list(layer.buffers())
    try:
        with torch.device("meta"):
            empty = LAYERS[name]()
        empty.to_empty(device="cpu").load_state_dict(layer.state_dict())
    except (ValueError, NotImplementedError) as error:  # The case passes a tensor, which has no values there.
        assert "meta" in str(error) and name not in ("default", "time_domain")
        empty = LAYERS[name]().to("meta").to_empty(device="cpu")
        empty.load_state_dict(layer.state_dict())
    assert torch.equal(run(empty, signal(layer)), run(layer, signal(layer)))


def test_ranks_with_one_seed_draw_independent_values_of_the_right_kind(monkeypatch):
    def drawn(rank):
        for name, value in {"is_initialized": True, "get_world_size": 2, "get_rank": rank}.items():
            monkeypatch.setattr(torch.distributed, name, lambda value=value: value)
        torch.manual_seed(0)
        like = torch.zeros(())
        values = [kind((count,), like, None) for kind in (random.uniform, random.normal, random.angle)]
        return torch.stack([*values, random.keys((count,), like, None, 10)]), torch.get_rng_state()

    count = 20_000
    (first, state), (second, same_state) = drawn(0), drawn(1)
    assert torch.equal(state, same_state) and torch.equal(drawn(1)[0], second)
    moments = [(0.5, 12**-0.5), (0, 1), (0, math.pi / 3**0.5), (4.5, (99 / 12) ** 0.5)]
    for values, (mean, std) in zip(second, moments, strict=True):
        assert_moments(values, mean, std)
    assert_mean(second[1] ** 4, 3)
    assert (torch.corrcoef(torch.cat((first, second))) - torch.eye(8)).abs().max() < SIGMAS / count**0.5

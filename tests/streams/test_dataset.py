"""ChannelDataset, alone and in a plain DataLoader."""

import copy
import itertools
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils.data import DataLoader

import torchchan as tc
from tests.helpers import ROOT, assert_mean
from tests.streams.common import mark, marks, tiny_layer, with_noise
from torchchan.datasets import seeding

CPU = torch.device("cpu")


def test_a_batch_depends_on_seed_epoch_and_index_alone():
    data = tc.ChannelDataset(tiny_layer(), 2, 3, seed=5, transform=with_noise)
    before = torch.get_rng_state()
    first = data.batch(2, epoch=1)
    assert torch.equal(torch.get_rng_state(), before)
    torch.rand(7)
    other = tc.ChannelDataset(tiny_layer(), 2, None, seed=5, transform=with_noise)
    other.set_epoch(1)
    torch.testing.assert_close(next(itertools.islice(other, 2, None)), first, rtol=0, atol=0)
    keys = list(itertools.product(range(3), repeat=3))
    layer = tiny_layer()
    assert len({mark(tc.ChannelDataset(layer, 2, seed=s).batch(i, e)) for s, i, e in keys}) == len(keys)


def test_generators_do_not_collide_where_32_bit_seeds_would():
    seen = {}
    for index in itertools.count():
        if (earlier := seen.setdefault(seeding.derived_seed(0, 0, index) % 2**32, index)) != index:
            break
    first, second = (torch.rand(4, generator=seeding.keyed_generator(CPU, 0, 0, i)) for i in (earlier, index))
    assert not (first == second).any()
    layer = tiny_layer()
    assert mark(tc.ChannelDataset(layer, 2, seed=1).batch(0)) != mark(
        tc.ChannelDataset(layer, 2, seed=2**32 + 1).batch(0)
    )


def test_the_generator_is_numpys_mersenne_twister_on_the_hashed_key():
    """Guards the layout of torch's generator state, on which every published seed rests."""
    twister = np.random.MT19937()
    key = np.frombuffer(seeding._digest(4 * 624, 1, 2, 3), "<u4")
    twister.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
    drawn = torch.rand(1000, generator=seeding.keyed_generator(CPU, 1, 2, 3))
    assert np.array_equal(drawn.numpy() * 2**24, twister.random_raw(1000) % 2**24)
    firsts = torch.cat([torch.rand(1, generator=seeding.keyed_generator(CPU, 0, 0, i)) for i in range(4000)]) - 0.5
    assert_mean(firsts, 0)
    assert_mean(firsts[1:] * firsts[:-1], 0)


@pytest.mark.parametrize(("num_ut", "direction"), [(1, "uplink"), (3, "uplink"), (3, "downlink")])
def test_h_and_the_labels_are_those_of_one_drop(num_ut, direction):
    layer = tiny_layer(num_ut, direction=direction, bs_array=tc.PanelArray(1, 2))
    batch = tc.ChannelDataset(layer, 5, seed=9).batch(4, epoch=2)
    drop = layer.sampler(5, generator=seeding.keyed_generator(CPU, 9, 2, 4))
    h = layer.response(drop)
    assert batch["h"].shape == ((5, 2, 1, 1, 4) if num_ut == 1 else h.shape)
    assert torch.equal(batch["h"].flatten(), h.flatten())
    speed = drop.topology.ut_velocity.norm(dim=-1)
    for name, value in {
        "los": drop.los,
        "indoor": drop.topology.indoor,
        "delay_spread": drop.lsp.ds,
        "speed": speed,
    }.items():
        assert batch[name].shape == ((5,) if num_ut == 1 else (5, h.shape[1], h.shape[3]))
        assert torch.equal(batch[name].flatten(), value.flatten())


def test_a_mixture_varies_the_scenario_per_sample():
    mixture = tc.Mixture([tc.TDL("A", 3.5e9, 30e-9), tc.CDL("D", 3.5e9, 300e-9)], [3, 1])
    batch = tc.ChannelDataset(tc.ChannelLayer(mixture, tc.OFDMGrid(1, num_symbols=1)), 1000).batch(0)
    assert_mean(batch["source"], 0.25)
    assert torch.equal(batch["los"], batch["source"] == 1)
    assert torch.equal(batch["delay_spread"] > 100e-9, batch["source"] == 1)


@pytest.mark.parametrize(
    ("workers", "context", "persistent"),
    [(0, None, False), (1, "fork", False), (2, "fork", False), (2, "fork", True), (2, "spawn", True)],
)
def test_any_workers_give_the_same_stream_and_follow_the_epoch(workers, context, persistent):
    data = tc.ChannelDataset(tiny_layer(), 2, 5, transform=with_noise)
    loader = DataLoader(data, None, num_workers=workers, persistent_workers=persistent, multiprocessing_context=context)
    assert len(loader) == 5
    for epoch in (0, 3, 1):
        if epoch:
            data.set_epoch(epoch)
        torch.testing.assert_close(list(loader), [data.batch(index, epoch) for index in range(5)])


def test_an_endless_stream_is_the_same_through_workers():
    data = tc.ChannelDataset(tiny_layer(), 2)
    assert marks(itertools.islice(DataLoader(data, None, num_workers=2), 5)) == marks(map(data.batch, range(5)))
    assert data
    with pytest.raises(TypeError, match="num_batches"):
        len(data)


@pytest.mark.parametrize("workers", [0, 1])
def test_an_unasked_replay_warns(workers):
    data = tc.ChannelDataset(tiny_layer(), 1, 1)
    caught = []
    options = {"num_workers": workers, "multiprocessing_context": "fork" if workers else None}
    loader = DataLoader(data, None, collate_fn=lambda batch: {"warned": bool(caught)}, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: "set_epoch" in str(message) and caught.append(message)
        passes = [next(iter(loader))["warned"] for _ in range(2)]
        caught.clear()
        data.set_epoch(0)
        passes += [next(iter(loader))["warned"] for _ in range(2)]
    assert passes == [False, True, False, False]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda data: pickle.loads(pickle.dumps(data))])
def test_a_copy_keeps_the_epoch_and_then_has_its_own(clone):
    data = tc.ChannelDataset(tiny_layer(), 2, 2, transform=with_noise)
    data.set_epoch(4)
    twin, expected = clone(data), marks(data)
    data.set_epoch(5)
    assert marks(DataLoader(twin, None, num_workers=1)) == expected != marks(data)


def test_a_layer_on_another_device_is_refused_in_forked_workers():
    data = tc.ChannelDataset(tiny_layer().to("meta"), 2, 2)
    with pytest.raises(ValueError, match="num_workers=0"):
        next(iter(DataLoader(data, None, num_workers=1, multiprocessing_context="fork")))


def test_batches_are_made_on_the_layers_device_without_a_host_round_trip():
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9)), tc.OFDMGrid(12))
    data = tc.ChannelDataset(layer, 2, transform=tc.ReceivedGrids()).to("meta")
    data.batch(0)
    with FakeTensorMode(allow_non_fake_inputs=True):
        batch = data.batch(1)
    assert {value.device.type for value in batch.values()} == {"meta"}
    assert {"h", "y", "bits", "snr_db", "los", "delay_spread", "speed"} <= batch.keys()


def test_a_module_transform_follows_the_layer():
    data = tc.ChannelDataset(tc.ChannelLayer(tc.ChannelSampler(tc.UMi(3.5e9))), 2, transform=tc.ReceivedGrids())
    single = data.batch(0)
    data.layer.double()
    double = data.batch(0)
    assert data.transform.dtype == torch.float64
    torch.testing.assert_close(double["y"], single["y"].cdouble(), atol=2e-3, rtol=0)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_streams_repeat():
    data = tc.ChannelDataset(tiny_layer(), 2, transform=with_noise).to("cuda")
    assert data.batch(0)["h"].is_cuda
    assert mark(data.batch(0)) == mark(data.batch(0)) != mark(data.batch(1))


@pytest.mark.parametrize(
    "bad",
    [
        {"layer": None},
        {"batch_size": 0},
        {"num_batches": 1.5},
        {"seed": -1},
        {"transform": 3},
        {"transform": tc.RawCSI},
    ],
    ids=str,
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        tc.ChannelDataset(**{"layer": tiny_layer(), "batch_size": 1} | bad)


def test_a_transform_must_return_a_dict():
    with pytest.raises(TypeError, match="transform returned NoneType"):
        tc.ChannelDataset(tiny_layer(), 1, transform=lambda batch, generator: None).batch(0)


def test_a_recipe_loads_without_the_heavy_libraries():
    code = (
        "import sys, torchchan.config, tests.helpers as h; "
        "torchchan.config.load(h.ROOT / 'datasets/uma-receiver.yaml'); "
        "print(*{'lightning', 'h5py', 'matplotlib', 'torchmetrics'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).strip() == ""


def test_a_chain_of_transforms_finds_the_layer_and_the_drop():
    def second(batch, generator):
        return {"again": batch.layer.response(batch.drop), "place": batch.drop.topology.ut_position} | batch

    data = tc.ChannelDataset(
        tiny_layer(3), 2, transform=lambda batch, generator: second(batch.copy() | {}, generator), positions=True
    )
    batch = data.batch(0)
    assert type(batch) is dict
    assert torch.equal(batch["again"], batch["h"]) and torch.equal(batch["place"], batch["position"])
    single = tc.datasets.ChannelDataModule(tiny_layer(), 2, positions=True).val_dataset.batch(0)
    assert single["bs_position"].tolist() == [[0, 0, 10]] * 2 and single["position"].shape == (2, 3)

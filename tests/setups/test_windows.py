"""On Windows, NumPy 1.26 makes whole numbers int32 unless it is given a type, and PyTorch refuses such indices."""

import sys

import numpy as np
import pytest
import torch

from tests.test_contract import LAYERS, run, signal


def narrowed(function):
    def is_int64(item):
        typed = isinstance(item, (np.ndarray, np.dtype, type)) and item is not int
        return typed and np.dtype(item.dtype if isinstance(item, np.ndarray) else item) == np.int64

    def call(*args, **kwargs):
        result = function(*args, **kwargs)
        ours = sys._getframe(1).f_globals["__name__"].startswith("torchchan")
        if ours and result.dtype == np.int64 and not any(map(is_int64, (*args, *kwargs.values()))):
            return short if ((short := result.astype(np.int32)) == result).all() else result
        return result

    return call


@pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_gives_the_same_where_whole_numbers_are_int32(name, monkeypatch):
    x = signal(layer := LAYERS[name](), 1)
    expected = run(layer, x)
    for function in ("array", "asarray", "arange", "full", "zeros", "ones", "repeat", "tile", "cumsum"):
        monkeypatch.setattr(np, function, narrowed(getattr(np, function)))
    assert eval("np.arange(3).dtype", {"__name__": "torchchan", "np": np}) == np.int32
    torch.testing.assert_close(run(LAYERS[name](), x), expected)

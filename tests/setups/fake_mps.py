"""Apple's MPS, emulated on the CPU: tensors report that device, refuse float64, and do not mix with the CPU's.

The mark is on a tensor's storage, so views and parameters keep it. It shows where values go, and nothing of Metal.
"""

import contextlib
from unittest import mock

import torch
from lightning.pytorch.accelerators import MPSAccelerator
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

MPS, CPU = torch.device("mps", 0), torch.device("cpu")
_MAY_MIX = ("copy_", "__set__", "__getitem__", "__setitem__", "_has_compatible_shallow_copy_type", "backward", "grad")


def _marked(value):
    return isinstance(value, Tensor) and getattr(value.untyped_storage(), "on_mps", False)


def _mark(value):
    if isinstance(value, Tensor):
        if value.dtype in (torch.float64, torch.complex128):
            raise TypeError("Cannot convert a MPS Tensor to float64 dtype as the MPS framework doesn't support it.")
        value.untyped_storage().on_mps = True


def _names_mps(value):
    return isinstance(value, (str, torch.device)) and str(value).startswith("mps")


class _Mode(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        if name == "__get__" and _marked(args[0]):
            facts = {"device": MPS, "is_mps": True, "is_cpu": False}
            if func.__self__.__name__ in facts:
                return facts[func.__self__.__name__]
        if name in ("device", "_parse_to", "untyped_storage"):
            return func(*args, **kwargs)
        if name in ("to", "cpu"):
            return self._moved(func, args, kwargs)
        tensors = [item for item in tree_leaves((args, kwargs)) if isinstance(item, Tensor)]
        there = any(map(_marked, tensors))
        if there and name == "numpy" and not kwargs.get("force"):
            raise TypeError("can't convert mps:0 device type tensor to numpy.")
        if there and name not in _MAY_MIX and any(item.ndim and not _marked(item) for item in tensors):
            raise RuntimeError(f"{name} expected all tensors to be on the same device, but found mps:0 and cpu!")
        if kwargs.get("device") is not None:
            there, kwargs = _names_mps(kwargs["device"]), tree_map(_on_cpu, kwargs)
        result = func(*args, **kwargs)
        if there and name != "copy_":
            tree_map(_mark, result)
        return result

    def _moved(self, func, args, kwargs):
        tensor, *rest = args
        places = [item for item in (*rest, *kwargs.values()) if isinstance(item, (str, torch.device, Tensor))]
        there = any(_names_mps(item) or _marked(item) for item in places) if places else _marked(tensor)
        there = there and func.__name__ != "cpu"
        result = func(*tree_map(_on_cpu, args), **tree_map(_on_cpu, kwargs))
        if result is tensor and there != _marked(tensor):
            result = tensor.clone()
        if there:
            _mark(result)
        return result


def _on_cpu(value):
    return CPU if _names_mps(value) else value


@contextlib.contextmanager
def apple_silicon():
    """Within the block, Lightning finds an MPS device."""
    with (
        mock.patch.object(MPSAccelerator, "is_available", return_value=True),
        mock.patch("lightning.fabric.accelerators.mps.MPSAccelerator.is_available", return_value=True),
        mock.patch.object(torch.mps, "synchronize"),
        _Mode(),
    ):
        yield

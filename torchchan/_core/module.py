"""The base of every module: tables that follow `.to()` without losing precision, and edits that hold or are refused."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NoReturn

import numpy as np
import torch
from torch import Tensor, nn

from .checks import has_values


class Module(nn.Module):
    """A module that computes in float32 or float64.

    Half precision cannot hold a phase, so `.half()` and `.bfloat16()` leave it at float32. Tables are plain attributes
    and not buffers, so that neither a `state_dict` nor `DistributedDataParallel` sees them. Each cast rebuilds them
    from their originals, into which it first takes any edit.
    """

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Attributes from which others were derived, so that they cannot be assigned again. Subclasses add to them."""
    _fit_for_mps: ClassVar[bool] = False
    """Apple's GPUs have no float64. A module stays on the CPU when it is moved there, unless it never needs any."""
    _anchor: Tensor

    def __init__(self) -> None:
        super().__init__()
        self._originals: dict[str, np.ndarray] = {}
        self._exact: set[str] = set()
        self._anchor = torch.zeros((), dtype=torch.float32)
        if self._anchor.device.type == "mps" and not self._fit_for_mps:
            self._anchor = self._anchor.cpu()

    @property
    def device(self) -> torch.device:
        """Where the module computes."""
        return self._anchor.device

    @property
    def dtype(self) -> torch.dtype:
        """The real dtype in which the module computes."""
        return self._anchor.dtype

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        if any(name in vars(base).get("_fixed", ()) for base in kind.__mro__) and hasattr(self, name):
            raise AttributeError(
                f"{kind.__name__}.{name} cannot be changed, since other values were derived from it. "
                f"Make a new {kind.__name__} instead."
            )
        if name in vars(self).get("_originals", ()) and not isinstance(value, (Tensor, type(None))):
            raise TypeError(
                f"{kind.__name__}.{name} is a tensor, and cannot be set to a {type(value).__name__}. "
                f"Assign a tensor of the same shape, or write into it with .fill_() or .copy_()."
            )
        super().__setattr__(name, value)

    def _constant(self, name: str, value: Any, *, exact: bool = False, copy: bool = True) -> None:
        """Hold a table. An `exact` one stays float64. Without `copy`, a NumPy array's own memory may be used."""
        self._originals[name] = np.array(value) if copy else np.require(value, requirements=["C", "W"])
        if exact:
            self._exact.add(name)
        vars(self)[name] = self._build(name)

    def _setting(self, name: str, value: Tensor, *, exact: bool = False, copy: bool = True) -> None:
        """Hold a user's tensor: a parameter is learned and saved, and any other keeps its place in the graph."""
        if isinstance(value, nn.Parameter):
            self.register_parameter(name, value)
        elif value.requires_grad or not has_values(value):
            self._constant(name, (), exact=exact)
            vars(self)[name] = value
        else:
            self._constant(name, value.numpy(force=True), exact=exact, copy=copy)

    def _align(self) -> None:
        """Bring the parts together: on the device that any has been moved to, and in float64 if any is."""
        places = [(part.device, part.dtype) for part in self.modules() if isinstance(part, Module)]
        if len(set(places)) > 1:
            device = next((device for device, _ in places if device.type != "cpu"), self.device)
            self.to(device, max((dtype for _, dtype in places), key=lambda dtype: dtype.itemsize))

    def _cast(self, name: str, table: Tensor) -> Tensor:
        """A table on this module's device and in its precision. Whole numbers are int64 on every platform."""
        real = torch.float64 if name in self._exact else self.dtype
        whole = torch.int64 if table.dtype == torch.int32 else table.dtype
        return table.to(
            self.device, complex_of(real) if table.is_complex() else real if table.is_floating_point() else whole
        )

    def _build(self, name: str) -> Tensor:
        return self._cast(name, torch.from_numpy(self._originals[name]))

    def _keep_edits(self, name: str, table: Tensor) -> None:
        """Take into a table's original the entries that are no longer what it rounds to."""
        original, values = self._originals[name], table.numpy(force=True)
        if values.shape != original.shape or values.dtype.kind != original.dtype.kind:
            self._originals[name] = values.copy()
        elif (edited := values != original.astype(values.dtype, copy=False)).any():
            self._originals[name] = np.where(edited, values, original)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> "Module":
        # PyTorch has no public hook for `.to()` and its kin. Its own RNNs override this method too.
        stays = not self._fit_for_mps and fn(self._anchor.long()).device.type == "mps"
        probe = self._anchor if stays else fn(self._anchor)
        device = torch.device("cpu") if stays else probe.device
        dtype = torch.float64 if probe.dtype in (torch.float64, torch.complex128) else torch.float32

        def keep_precision(tensor: Tensor) -> Tensor:
            if tensor.is_complex():  # `.to(torch.float64)` would drop the imaginary part
                return torch.view_as_complex(keep_precision(torch.view_as_real(tensor)))
            if stays:
                return tensor.to(device, dtype if tensor.is_floating_point() else None)
            result = fn(tensor)
            if result.is_complex() or (result.is_floating_point() and result.itemsize < 4):
                return tensor.to(result.device, dtype)
            return result

        super()._apply(keep_precision, recurse)
        if (device, dtype) != (self.device, self.dtype):
            self._anchor = torch.zeros((), dtype=dtype, device=device)
            for name in self._originals:
                if (table := vars(self).get(name)) is None:  # It has become a parameter.
                    continue
                if table.requires_grad:
                    vars(self)[name] = self._cast(name, table)
                    continue
                if has_values(table):
                    self._keep_edits(name, table)
                elif table.shape != self._originals[name].shape and device.type != "meta":
                    raise ValueError(
                        f"{type(self).__name__}.{name} was given as a tensor on the meta device, so it has no values. "
                        "Pass it as a list, or as a tensor made with device='cpu'."
                    )
                known = table.shape == self._originals[name].shape
                vars(self)[name] = self._build(name) if known else self._cast(name, table)
        return self


class FixedList(nn.ModuleList):
    """A list of modules from which its owner has derived something, so that it cannot be edited."""

    def __init__(self, modules: Iterable[nn.Module] = ()) -> None:
        super().__init__()
        for number, module in enumerate(modules):
            self.add_module(str(number), module)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise AttributeError(
            "This list cannot be changed, since other values were derived from it. "
            "Make a new sampler or layer, and pass it the list that you want."
        )

    __setitem__ = __delitem__ = __iadd__ = append = extend = insert = pop = _refuse


def complex_of(dtype: torch.dtype) -> torch.dtype:
    """The complex dtype that holds values of `dtype`, at least complex64."""
    return torch.complex128 if dtype in (torch.float64, torch.complex128) else torch.complex64

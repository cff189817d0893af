"""How an array or an element tells that a user has changed what calling it gives."""

from collections.abc import Callable
from typing import Any

from torch import nn
from torch.utils.hooks import RemovableHandle


class Customisable(nn.Module):
    """A module whose formula the layers may evaluate in parts, unless `forward` was replaced or hooked."""

    _was_hooked = False

    def register_forward_hook(self, *args: Any, **kwargs: Any) -> RemovableHandle:
        self._was_hooked = True
        return super().register_forward_hook(*args, **kwargs)

    def register_forward_pre_hook(self, *args: Any, **kwargs: Any) -> RemovableHandle:
        self._was_hooked = True
        return super().register_forward_pre_hook(*args, **kwargs)

    def _calls_other_than(self, forward: Callable[..., Any]) -> bool:
        """Whether a call may run something else than this `forward`."""
        return self._was_hooked or type(self).forward is not forward or "forward" in self.__dict__

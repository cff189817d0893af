"""Channel estimation that uses the detected data as further pilots."""

from collections.abc import Iterable, Mapping

import numpy as np
import torch
from torch import Tensor

from ...link import MIMODetector
from ...link.pilots import Pilots
from ...models.classical import LMMSEReceiver
from ...models.estimation import Observation, WienerFilter

ROUNDS = 3


def correction(seen: Observation, h: Tensor, error: Tensor, detector: MIMODetector, pilots: Pilots) -> Tensor:
    """What y says of the error of h [B, port, stream, symbol, subcarrier] on each element, given the soft symbols.

    Adding it to h gives a view of the channel on the whole grid, with noise about as strong as that of y.
    """
    with torch.no_grad():
        soft = detector.qam(detector.from_matched(*seen.matched(h, error)).sigmoid())[..., 0].movedim(0, 1)
    x = torch.where(pilots.reserved(seen.shape), pilots.values(seen.shape), soft)[:, None]
    return (seen.y[:, :, None] - (h * x).sum(2, keepdim=True)) * x.conj()


class DataAidedReceiver(LMMSEReceiver):
    """LMMSE estimation from the pilots, and then rounds of detection and LMMSE estimation from the whole grid."""

    def fit(self, channels: Iterable[Tensor]) -> "DataAidedReceiver":
        super().fit(channels)
        everywhere = np.ones((1, *self._shape[2:]))
        self._smoother = WienerFilter(self._covariances, everywhere, 0).to(self.device, self.dtype)
        return self

    def _estimate(self, seen: Observation, batch: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        h, error = super()._estimate(seen, batch)
        for _ in range(ROUNDS):
            noisy = h + correction(seen, h, error, self.detector, self.pilots)
            estimates, errors = zip(*(self._smoother(own, seen.noise) for own in noisy.unbind(2)), strict=True)
            h, error = torch.stack(estimates, 2), torch.cat(errors, 1)
        return h, error

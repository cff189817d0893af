"""The reference model of `csi-compression`: a residual vector quantiser whose codewords a network shapes."""

import math

import torch
from torch import Tensor, nn

from ..._core import checks
from ..._core.geometry import phasor, squared
from ...datasets.stream import Batch
from ...link.bits import BitLayout
from ...metrics import sgcs
from ...models.checkpoint import ReferenceModel
from .channel import NUM_SUBBANDS, PORTS
from .frame import BeamFrame, mirror_images

_FIRST_BITS = 8
_STAGE_BITS = 9
"""Roughly; the payload is shared out evenly."""
_PHASE_BITS = 3
_PHASE_STEP = 2 * math.pi / 2**_PHASE_BITS
_GAIN = 8
"""Codewords are stored this much smaller, so that they learn fast at the network's learning rate."""


def _codebook(bits: int, size: int) -> nn.Parameter:
    return nn.Parameter(torch.randn(2**bits, size, 2) / (_GAIN * math.sqrt(2)))


def _complex(pairs: Tensor) -> Tensor:
    return torch.view_as_complex(pairs.to(torch.promote_types(pairs.dtype, torch.float32)))


class _Decoder(nn.Module):
    """From codes [sample, code] to precoders. The codes name a view, a first estimate, and then the corrections."""

    def __init__(self, frame: BeamFrame, stage_bits: list[int], width: int) -> None:
        super().__init__()
        self.frame, size = frame, len(frame.decay)
        self.first = _codebook(_FIRST_BITS, size)
        self.stages = nn.ParameterList(_codebook(bits - _PHASE_BITS, size) for bits in stage_bits)
        self.hidden = nn.Linear(size, width)
        self.view_bias = nn.Parameter(torch.zeros(2**frame.beams.side_bits, width))
        self.stage_bias = nn.Parameter(torch.zeros(len(stage_bits), width))
        self.output = nn.Parameter(torch.zeros(width, 2 * size))
        self.output_bias = nn.Parameter(torch.zeros(len(stage_bits), 2 * size))

    def forward(self, codes: Tensor) -> Tensor:
        return self.frame.precoders(codes[:, 0], self.estimates(codes)[-1])

    def estimates(self, codes: Tensor) -> list[Tensor]:
        """The spectrum after each code but the view."""
        found = [self.first_estimates()[codes[:, 1]]]
        for stage in range(len(self.stages)):
            found.append(self.corrected(*self.shaping(found[-1], codes[:, 0], stage), stage, codes[:, 2 + stage]))
        return found

    def first_estimates(self) -> Tensor:
        """[codeword, bin * delay]. They start out scattered around the view's own beam."""
        decay = self.frame.decay
        return _complex(self.first) * (_GAIN * decay) + 2.3 * (decay == decay[0])

    def shaping(self, estimate: Tensor, view: Tensor, stage: int) -> tuple[Tensor, Tensor]:
        """The estimate with its noise shrunk, and the amplitude that the next correction should have in each bin."""
        features = torch.log1p(100 * squared(estimate)).to(self.output.dtype)
        hidden = nn.functional.silu(self.hidden(features) + self.view_bias[view] + self.stage_bias[stage])
        spread, shrink = (hidden @ self.output + 2 * self.output_bias[stage]).to(self.frame.dtype).chunk(2, -1)
        return estimate * (1 + shrink / 4), spread.clamp(max=4).exp() * (0.6 * _GAIN * self.frame.decay)

    def corrected(self, estimate: Tensor, spread: Tensor, stage: int, code: Tensor) -> Tensor:
        """Add the codeword that `code` names, at the phase that its last bits name."""
        turn = phasor((code % 2**_PHASE_BITS).to(spread.dtype) * _PHASE_STEP)
        return estimate + spread * (_complex(self.stages[stage][code >> _PHASE_BITS]) * turn[..., None])


class _Encoder(nn.Module):
    """Searches for the codes that the decoder turns into the best precoders, keeping `survivors` after each stage."""

    def __init__(self, decoder: _Decoder) -> None:
        super().__init__()
        self.decoder = decoder

    @torch.no_grad()
    def forward(self, csi: Tensor, survivors: int) -> tuple[Tensor, Tensor]:
        """The codes [sample, code], and csi's values in the view that they name."""
        decoder, frame = self.decoder, self.decoder.frame
        view, values = frame.best_views(csi, survivors)
        sample, first = torch.arange(len(view), device=view.device)[:, None], decoder.first_estimates()
        # Distances are taken at each subband's best phase.
        overlap = torch.einsum("nvbs,cbs->snvc", values.conj(), frame.values(first))
        best = (2 * squared(overlap).sqrt().sum(0) - squared(first).sum(1)).flatten(1).topk(survivors, 1).indices
        parent, code = best // len(first), best % len(first)
        values, codes, estimate = values[sample, parent], torch.stack((view[sample, parent], code), 2), first[code]
        for stage, pairs in enumerate(decoder.stages):
            codewords = _complex(pairs)
            shrunk, spread = decoder.shaping(estimate, codes[..., 0], stage)
            error = frame.nearest_spectrum(values, estimate) - shrunk
            overlap = (error * spread) @ codewords.mH
            real, imag = overlap.real.abs(), overlap.imag.abs()
            at_best_phase = torch.maximum(real.maximum(imag), (real + imag) / math.sqrt(2))
            distance = squared(error).sum(2, keepdim=True) - 2 * at_best_phase + spread.square() @ squared(codewords).T
            best = distance.flatten(1).topk(survivors, 1, largest=False).indices
            parent, word = best // len(codewords), best % len(codewords)
            phase = (overlap[sample, parent, word].angle() / _PHASE_STEP).round().long() % 2**_PHASE_BITS
            code = (word << _PHASE_BITS) + phase
            estimate = decoder.corrected(shrunk[sample, parent], spread[sample, parent], stage, code)
            values, codes = values[sample, parent], torch.cat((codes[sample, parent], code[..., None]), 2)
        winner = sgcs(frame.values(estimate).mT, values.mT).mean(2).argmax(1)
        return codes[sample[:, 0], winner], values[sample[:, 0], winner]


class CSIQuantiser(ReferenceModel):
    """Compresses one layer's eigenvectors to `payload_bits` bits with a learned residual vector quantiser.

    Nine bits name a DFT beam and a polarisation, and eight more a first estimate as seen from there. Each later stage
    of about nine bits adds one of its codewords at one of eight phases. Between stages, a small network reads the
    estimate so far and scales the next codewords to the beams and delays where it expects the error. The encoder runs
    the decoder, in a beam search over the stages. It is made for the task's 32 cross-polarised ports and 13 subbands.

    Args:
        payload_bits: per layer, everything included.
        width: of the network's hidden layer.
        survivors: how many reports the search keeps after each stage. It may be changed later. Training keeps one.
        learning_rate: at its peak.

    Example:
        >>> from torchchan.tasks.csi_compression import CSIQuantiser
        >>> model, batch = CSIQuantiser(62), tc.tasks.load("csi-compression").dataset(2).batch(0)
        >>> bits = model.encode(batch["csi"])
        >>> bits.shape, model.decode(bits).shape
        (torch.Size([2, 1, 62]), torch.Size([2, 1, 13, 32]))
    """

    def __init__(self, payload_bits: int = 62, width: int = 96, survivors: int = 16, learning_rate: float = 1e-2):
        super().__init__(learning_rate)
        self.save_hyperparameters()
        frame = BeamFrame(PORTS, NUM_SUBBANDS)
        opening = [frame.beams.side_bits, _FIRST_BITS]
        rest = checks.count("payload_bits", payload_bits, sum(opening) + 7, 1024) - sum(opening)
        num_stages = max(round(rest / _STAGE_BITS), math.ceil(rest / (_STAGE_BITS + 1)))
        stage_bits = [(rest + stage) // num_stages for stage in reversed(range(num_stages))]
        self._layout = BitLayout(opening + stage_bits)
        self.survivors = checks.count("survivors", survivors, 1, 256)
        self.decoder = _Decoder(frame, stage_bits, checks.count("width", width, 1, 2**13))
        self.encoder = _Encoder(self.decoder)

    @property
    def payload_bits(self) -> int:
        """The length of a report."""
        return self._layout.num_bits

    @property
    def ports(self) -> tuple[int, int]:
        """The BS's (rows, columns) of ports in each polarisation."""
        return PORTS

    def forward(self, batch: Batch) -> Tensor:
        """The precoders that the BS rebuilds from the report on `batch["csi"]`."""
        return self.decode(self.encode(batch["csi"]))

    def encode(self, csi: Tensor) -> Tensor:
        """The user's half: from csi `[..., subband, port]` to bits `[..., payload_bits]`."""
        codes, _ = self.encoder(csi, checks.count("survivors", self.survivors, 1, 256))
        return self._layout.bits(codes).reshape(*csi.shape[:-2], self.payload_bits)

    def decode(self, bits: Tensor) -> Tensor:
        """The BS's half: from bits `[..., payload_bits]` to unit precoders `[..., subband, port]`."""
        precoders = self.decoder(self._layout.codes(bits))
        return precoders.reshape(*bits.shape[:-1], *precoders.shape[1:])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Raise the SGCS of the codes found, and draw each stage's estimate to the target, as the search assumes."""
        frame = self.decoder.frame
        codes, values = self.encoder(mirror_images(batch["csi"].flatten(0, -3), PORTS), 1)
        estimates = self.decoder.estimates(codes)
        errors = [torch.view_as_real(found - frame.nearest_spectrum(values, found.detach())) for found in estimates]
        distance = torch.stack([error.square().sum() for error in errors]).mean() / (len(values) * NUM_SUBBANDS)
        score = sgcs(frame.values(estimates[-1]).mT, values.mT).mean()
        self.log("train_sgcs", score.detach(), prog_bar=True)
        return 1 - score + 0.4 * distance

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        score = sgcs(self(batch), batch["csi"]).mean()
        self.log("val_sgcs", score, prog_bar=True, sync_dist=True, batch_size=len(batch["csi"]))

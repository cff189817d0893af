"""A CSI autoencoder with a payload of real bits."""

import torch
from torch import Tensor, nn

from .._core import checks
from ..link.bits import BitLayout
from ..metrics import SGCS, has_signal, sgcs
from .beams import Beams
from .checkpoint import ReferenceModel


class _MLP(nn.Module):
    """Residual gated layers beside a linear path."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(inputs, width), nn.Linear(width, outputs)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GLU(), nn.Linear(width, width))
            for _ in range(depth)
        )

    def forward(self, values: Tensor) -> Tensor:
        state = self.first(values.to(self.first.weight.dtype))
        for block in self.blocks:
            state = state + block(state)
        return self.last(state).to(values.dtype)


class CSIAutoencoder(ReferenceModel):
    """Compresses one layer's per-subband eigenvectors, from `EigenvectorCSI`, to `payload_bits` bits.

    The payload names the strongest DFT beam and polarisation (9 bits at 32 ports). The rest holds an MLP's code for
    the precoders as seen from that beam, quantised uniformly with a straight-through gradient.

    Args:
        payload_bits: per layer, everything included.
        ports: the BS's (rows, columns) of ports in each of two polarisations.
        num_subbands: as in the stream.
        latent_bits: bits per value of the code. The last value takes what is left.
        width, depth: of the encoder and of the decoder.
        learning_rate: at its peak.

    Example:
        >>> model = tc.models.CSIAutoencoder(payload_bits=60, ports=(2, 8), num_subbands=13)
        >>> bits = model.encode(torch.randn(4, 1, 13, 32, dtype=torch.complex64))
        >>> bits.shape, model.decode(bits).shape
        (torch.Size([4, 1, 60]), torch.Size([4, 1, 13, 32]))
    """

    def __init__(
        self,
        payload_bits: int = 60,
        ports: tuple[int, int] = (2, 8),
        num_subbands: int = 13,
        latent_bits: int = 2,
        width: int = 192,
        depth: int = 2,
        learning_rate: float = 4e-3,
    ) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters()
        self.beams = Beams(ports, num_subbands)
        payload_bits = checks.count("payload_bits", payload_bits, self.beams.side_bits + 1, 2**14)
        whole, rest = divmod(payload_bits - self.beams.side_bits, checks.count("latent_bits", latent_bits, 1, 8))
        widths = [self.beams.side_bits] + [latent_bits] * whole + [rest] * bool(rest)
        self._layout = BitLayout(widths)
        size = checks.count("width", width, 1, 2**13), checks.count("depth", depth, 0, 64)
        self.encoder = _MLP(self.beams.num_features, len(widths) - 1, *size)
        self.decoder = _MLP(len(widths) - 1, self.beams.num_features, *size)
        self.sgcs = SGCS()

    @property
    def payload_bits(self) -> int:
        """The length of one layer's report."""
        return self._layout.num_bits

    @property
    def ports(self) -> tuple[int, int]:
        """The BS's (rows, columns) of ports in each polarisation."""
        return self.beams.ports

    @property
    def _tops(self) -> Tensor:
        return self._layout.tops[1:]

    def forward(self, csi: Tensor) -> Tensor:
        """`decode(encode(csi))`, with gradients: unit precoders in the shape of csi `[..., subband, port]`."""
        return self._decoded(*self._encoded(csi)).reshape(csi.shape)

    def encode(self, csi: Tensor) -> Tensor:
        """The user's half: from csi `[..., subband, port]` to bits `[..., payload_bits]`."""
        levels, side = self._encoded(csi)
        codes = torch.cat([side[:, None], levels.round().long()], 1)
        return self._layout.bits(codes).reshape(*csi.shape[:-2], -1)

    def decode(self, bits: Tensor) -> Tensor:
        """The BS's half: from bits `[..., payload_bits]` to unit precoders `[..., subband, port]`."""
        codes = self._layout.codes(bits)
        csi = self._decoded(codes[:, 1:].to(self.beams.dtype), codes[:, 0])
        return csi.reshape(*bits.shape[:-1], *csi.shape[1:])

    def _encoded(self, csi: Tensor) -> tuple[Tensor, Tensor]:
        features, side = self.beams.centre(csi)
        soft = self.encoder(features * 4).sigmoid() * (self._tops + 1) - 0.5
        return soft.detach().round().clamp(min=0).minimum(self._tops) + (soft - soft.detach()), side

    def _decoded(self, levels: Tensor, side: Tensor) -> Tensor:
        return self.beams.restore(self.decoder((2 * levels - self._tops) * 2 / (self._tops + 1)), side)

    def training_step(self, batch: dict[str, Tensor], batch_idx: int) -> Tensor:
        target = batch.get("clean_csi", batch["csi"])
        score = sgcs(self(batch["csi"]), target).sum() / has_signal(target, -1).sum().clamp(min=1)
        self.log("train_sgcs", score.detach(), prog_bar=True)
        return 1 - score

    def validation_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self._score(batch, "val")

    def test_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self._score(batch, "test")

    def _score(self, batch: dict[str, Tensor], split: str) -> None:
        self.sgcs.update(self(batch["csi"]), batch.get("clean_csi", batch["csi"]))
        self.log(f"{split}_sgcs", self.sgcs, prog_bar=True, batch_size=len(batch["csi"]))

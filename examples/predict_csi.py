"""Predict a moving user's channel from its past, against sample-and-hold.

    python examples/predict_csi.py [--steps 600]

The predictor is a linear filter over the last snapshots whose complex taps a small network sets for each user, from
the autocorrelation of what it has seen.
"""

import argparse

import torch
from torch import nn

import torchchan as tc

PAST, AHEAD, INTERVAL = 8, 2, 2.5e-3


class Predictor(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.taps = nn.Sequential(
            nn.Linear(2 * PAST * PAST, 256), nn.GELU(), nn.Linear(256, 256), nn.GELU(), nn.Linear(256, 2 * PAST)
        )

    def forward(self, past: torch.Tensor) -> torch.Tensor:
        """From snapshots [B, PAST, entry] to the one that comes AHEAD after the last, [B, entry]."""
        correlation = past @ past.mH / past.abs().square().sum(-1).mean(-1)[:, None, None]
        taps = torch.view_as_complex(self.taps(torch.view_as_real(correlation).flatten(1)).view(-1, PAST, 2))
        return (taps[..., None] * past).sum(1)


def observe(batch: dict, generator: torch.Generator) -> dict:
    """The past as estimated at an SNR of 20 dB, and the true future."""
    h = batch["h"].flatten(2)
    h = h / h[:, :PAST].abs().square().mean((1, 2), keepdim=True).sqrt()
    noise = torch.randn(h[:, :PAST].shape, dtype=h.dtype, device=h.device, generator=generator)
    return {"past": h[:, :PAST] + 0.1 * noise, "future": h[:, -1]}


def nmse(prediction: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    return ((prediction - truth).abs().square().sum(-1) / truth.abs().square().sum(-1)).mean()


def main(steps: int) -> tuple[float, float]:
    torch.manual_seed(0)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    users = tc.SingleSector(speed=(1.0, 8.0), indoor_share=0.0)
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), users, options=[tc.Mobility(PAST + AHEAD, INTERVAL)])
    array = tc.PanelArray(1, 2, "cross", "sector")
    layer = tc.ChannelLayer(sampler, tc.OFDMGrid(12, 720e3, 1), array, direction="downlink", power="fading").to(device)

    model = Predictor().to(device)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps)
    for batch in tc.SequenceDataset(layer, 32, steps, seed=0, transform=observe):
        optimizer.zero_grad()
        nmse(model(batch["past"]), batch["future"]).backward()
        optimizer.step()
        schedule.step()

    test = tc.SequenceDataset(layer, 512, seed=1, transform=observe).batch(0)
    with torch.no_grad():
        learned, held = (
            10 * nmse(guess, test["future"]).log10().item() for guess in (model(test["past"]), test["past"][:, -1])
        )
    print(f"NMSE {AHEAD * INTERVAL * 1e3:g} ms ahead: predictor {learned:.1f} dB, sample-and-hold {held:.1f} dB")
    return learned, held


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=600)
    main(parser.parse_args().steps)

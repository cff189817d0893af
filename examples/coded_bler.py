"""Coded BLER of the neural receiver and its baselines with Sionna's 5G LDPC code: one codeword per slot.

It needs `pip install sionna-no-rt` and a checkpoint from `torchchan train configs/receiver-cpu.yaml`.
"""

import argparse
from pathlib import Path

import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import torchchan as tc
from torchchan.metrics import BlockErrorRate
from torchchan.models import LMMSEReceiver, LSReceiver, PerfectCSIReceiver, load_model

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoint")
parser.add_argument("--rate", type=float, default=0.5, help="of the code")
parser.add_argument("--snr-db", type=float, nargs="+", default=[0, 1, 2, 3, 4, 5])
parser.add_argument("--batches", type=int, default=16, help="of 16 slots, per SNR")
options = parser.parse_args()
device = "cuda:0" if torch.cuda.is_available() else "cpu"

model = load_model(options.checkpoint)
layer = tc.config.load(Path(__file__).parents[1] / "layers" / "receiver.yaml").to(device)
link = {key: model.hparams.get(key) for key in ("bits_per_symbol", "pilot_symbols", "pilot_spacing", "dmrs")}
lmmse = LMMSEReceiver(**link).fit(batch["h"] for batch in tc.ChannelDataset(layer, 64, num_batches=16, seed=1))
receivers = {"neural": model, "LS": LSReceiver(**link), "LMMSE": lmmse, "perfect CSI": PerfectCSIReceiver(**link)}
receivers = torch.nn.ModuleDict(receivers).to(device)

shape = (1, layer.grid.num_symbols, layer.grid.num_subcarriers)
length = model.pilots.num_data(shape) * model.qam.bits_per_symbol
encoder = LDPC5GEncoder(int(options.rate * length), length, model.qam.bits_per_symbol, device=device)
decoder = LDPC5GDecoder(encoder, hard_out=True, num_iter=20, device=device)  # Its LLRs are ours: log P(1) / P(0).

print(f"BLER of a ({length}, {encoder.k}) LDPC code on {16 * options.batches} slots")
print(f"{'SNR':>7}" + "".join(f"{name:>13}" for name in receivers))
for snr_db in options.snr_db:
    generator = torch.Generator(device).manual_seed(2)
    rates = {name: BlockErrorRate().to(device) for name in receivers}
    noise_power = torch.full((16,), 10 ** (-snr_db / 10), device=device)  # The layer's channels have unit power.
    for _ in range(options.batches):
        with torch.no_grad():
            message = torch.randint(2, (16, 1, encoder.k), generator=generator, device=device).float()
            x = model.pilots(model.qam(encoder(message)), shape)
            drop = layer.sampler(16, generator=generator)
            y = layer(x, drop=drop, noise_power=noise_power, generator=generator)
            batch = {"y": y, "noise_power": noise_power, "h": layer.response(drop)[:, 0, :, 0]}
            for name, receiver in receivers.items():
                rates[name].update(decoder(receiver(batch)), message)
    print(f"{snr_db:>4g} dB" + "".join(f"{rate.compute():>13.3f}" for rate in rates.values()))

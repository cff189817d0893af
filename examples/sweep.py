"""Sweep receivers over SNR, speed, scenario and carrier.

It runs on a GPU if there is one, and a second run goes on where the first was stopped. To split it over processes:
torchrun --nproc-per-node 2 examples/sweep.py
"""

import argparse
from pathlib import Path

from torchchan.sweep import Sweep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--model", help="a checkpoint of the neural receiver; without it, only the classical ones")
parser.add_argument("--samples", type=int, default=512, help="slots per point")
parser.add_argument("--out", default="runs/sweep-example")
options = parser.parse_args()

sweep = Sweep(
    Path(__file__).parents[1] / "layers" / "receiver.yaml",
    options.out,
    snr_db=[0, 5, 10, 15],
    speed=[1, 30],
    scenario=["UMa", "UMi"],
    carrier_frequency=[2e9, 7e9],
    model=options.model,
    num_samples=options.samples,
)
rows = sweep.run()
print(f"{len(rows)} rows in {sweep.out / 'results.csv'}, and a plot beside it")

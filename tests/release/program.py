"""A program written against 47c2473. Never edit it to make a test pass: it stands for the programs of users."""

import torch

import torchchan as tc
from torchchan import config
from torchchan.datasets import ChannelDataModule
from torchchan.models import LSReceiver, PerfectCSIReceiver

RECIPE = {
    "class_path": "torchchan.ChannelDataset",
    "init_args": {
        "layer": {
            "class_path": "torchchan.ChannelLayer",
            "init_args": {
                "sampler": {
                    "class_path": "torchchan.ChannelSampler",
                    "init_args": {"scenario": {"class_path": "torchchan.UMa", "init_args": {"carrier_frequency": 2e9}}},
                },
                "grid": {"class_path": "torchchan.OFDMGrid", "init_args": {"num_subcarriers": 12}},
                "bs_array": {"class_path": "torchchan.PanelArray", "init_args": {"cols": 2}},
            },
        },
        "batch_size": 2,
        "num_batches": 2,
        "seed": 3,
        "transform": {"class_path": "torchchan.ReceivedGrids", "init_args": {"snr_db": [5, 15]}},
    },
}
LAYER = RECIPE["init_args"]["layer"]
SWEEP = {"layer": LAYER, "snr_db": [0, 10], "speed": [1, 20], "num_samples": 4, "batch_size": 4, "device": "cpu"}


def data_module():
    return ChannelDataModule(config.build(LAYER), 2, 4, 0, 0, seed=7, transform=tc.ReceivedGrids())


def csi_module():
    array = tc.PanelArray(2, 2, polarization="cross")
    layer = tc.ChannelLayer(tc.ChannelSampler(tc.UMa(2e9)), tc.OFDMGrid(48, 15e3, 1), array, direction="downlink")
    return ChannelDataModule(layer, 2, 4, 0, 0, transform=tc.EigenvectorCSI(num_subbands=4))


def _samplers():
    sector = tc.SingleSector(speed=(1.0, 10.0))
    for name, scenario in {
        "UMa": tc.UMa(3.5e9),
        "UMi 36.873": tc.UMi(2e9, spec="36.873"),
        "RMa V16": tc.RMa(0.7e9, spec="38.901-v16"),
        "InH 38.900": tc.InH(30e9, spec="38.900"),
        "SMa": tc.SMa(7e9),
    }.items():
        yield name, tc.ChannelSampler(scenario, sector)
    yield "network", tc.ChannelSampler(tc.UMi(3.5e9), tc.HexagonalGrid(2, num_sites=7), attachment=tc.Attachment())
    for option in (
        tc.SpatialConsistency(seed=1),
        tc.SpatialConsistency(soft_los=True),
        tc.BlockageA(),
        tc.MultiFrequency([28e9]),
        tc.MovingScatterers(5.0),
        tc.OxygenAbsorption(),
        tc.GroundReflection(),
        tc.AbsoluteDelay(),
        tc.NearField(),
        tc.SpatialNonStationarity(),
    ):
        soft = " soft" if getattr(option, "soft_los", False) else ""
        yield type(option).__name__ + soft, tc.ChannelSampler(tc.UMi(60e9), sector, options=[option])
    yield "CDL", tc.CDL("D", carrier_frequency=3.5e9, delay_spread=30e-9, speed=5.0)
    yield "TDL", tc.TDL("A", carrier_frequency=3.5e9, delay_spread=30e-9, speed=5.0)


def results():
    """Seeded results of the released classes, by name."""
    found, grid = {}, tc.OFDMGrid(4, 30e3, 2)
    array = tc.PanelArray(rows=1, cols=2, polarization="cross", element="sector")
    for name, sampler in _samplers():
        layer = tc.ChannelLayer(sampler, grid=grid, bs_array=array, power="fading").double()
        drop = sampler(3, generator=torch.Generator().manual_seed(1))
        found[f"{name}: response"], found[f"{name}: gain"] = layer.response(drop, 1e-3), drop.gain_db
        found[f"{name}: delay spread"] = tc.stats.spreads(drop).ds
    batch = config.build(RECIPE).batch(1)
    found |= {f"stream: {key}": batch[key] for key in ("h", "y", "bits", "snr_db")}
    found |= {kind.__name__: kind()(batch) for kind in (LSReceiver, PerfectCSIReceiver)}
    return {name: value.detach().clone(memory_format=torch.contiguous_format) for name, value in found.items()}

"""The workloads in Sionna."""

from collections.abc import Callable

import torch
from sionna.phy import channel, config
from sionna.phy.channel import tr38901
from sionna.sys import gen_hexgrid_topology

from .measure import Call
from .workloads import DELAY_SPREAD, SAMPLE_RATE, SAMPLES, SCREEN_SIZE, SCREENS, SPACING, SPEED, SYMBOL_RATE, Workload


def _options(name: str) -> dict:
    screens = {
        "blockage_screen_centers": torch.tensor(SCREENS),
        "blockage_screen_widths": torch.full((len(SCREENS),), SCREEN_SIZE[0]),
        "blockage_screen_heights": torch.full((len(SCREENS),), SCREEN_SIZE[1]),
    }
    return {
        "consistency": {"enable_spatial_consistency": True},
        "blockage A": {
            "enable_spatial_consistency": True,
            "enable_blockage": True,
            "blockage_self_blocking": "portrait",
        },
        "blockage B": {"enable_blockage": True, "blockage_model": "B", **screens},
    }.get(name, {})


def _model(load: Workload):
    ut, bs = (
        tr38901.PanelArray(rows, cols, *(("dual", "cross") if pols == 2 else ("single", "V")), pattern, load.carrier)
        for (rows, cols, pols), pattern in ((load.ut, "omni"), (load.bs, "38.901"))
    )
    speeds = {"min_speed": SPEED[0], "max_speed": SPEED[1]}
    if load.model == "TDL":
        return tr38901.TDL(
            "A", DELAY_SPREAD, load.carrier, num_rx_ant=load.ports[0], num_tx_ant=load.ports[1], **speeds
        )
    if load.model == "CDL":
        return tr38901.CDL("C", DELAY_SPREAD, load.carrier, ut, bs, load.direction, **speeds)
    walls = () if load.model == "RMa" else ("low",)
    return getattr(tr38901, load.model)(load.carrier, *walls, ut, bs, load.direction, **_options(load.option))


def generate(load: Workload, device: torch.device, wrap: Callable[[Call], Call] = lambda call: call) -> Call:
    """`set_topology` on a fresh topology, then the model and `cir_to_ofdm_channel`, which go through `wrap`."""
    config.device = "cpu" if device.type == "cpu" else f"cuda:{device.index or 0}"
    model, frequencies = _model(load), channel.subcarrier_frequencies(load.subcarriers, SPACING)
    if load.option == "time":
        # Its filter is cut to the profile's length, as torchchan's is. The default is longer and slower.
        timed = channel.TimeChannel(model, SAMPLE_RATE, SAMPLES, maximum_delay_spread=0.9e-6, normalize_channel=True)
        x = torch.randn(load.batch, 1, 1, SAMPLES, dtype=torch.complex64, device=device)
        return lambda: timed(x)
    respond = wrap(
        lambda: channel.cir_to_ofdm_channel(frequencies, *model(load.batch, load.symbols, SYMBOL_RATE), normalize=True)
    )
    if load.model in ("CDL", "TDL"):
        return respond

    def call() -> object:
        speeds = {"min_ut_velocity": SPEED[0], "max_ut_velocity": SPEED[1]}
        if load.sites:
            topology = gen_hexgrid_topology(load.batch, 2, load.users // 57, load.model.lower(), **speeds)
        else:
            topology = channel.gen_single_sector_topology(load.batch, load.users, load.model.lower(), **speeds)
        model.set_topology(*topology)
        return respond()

    return call


def layer(load: Workload, device: torch.device) -> Callable[[torch.Tensor], torch.Tensor]:
    """Generate a fresh channel and apply it."""
    respond, apply = generate(load, device), channel.ApplyOFDMChannel()
    return lambda x: apply(x, respond())

"""The points of a sweep, and the measurement of one."""

import hashlib
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from tqdm import tqdm

from .. import config
from .._core import checks
from ..datasets.ranks import device_of, ranks
from ..datasets.receiver import ReceivedGrids
from ..layers.channel import ChannelLayer
from ..metrics import bit_errors, bitwise_mutual_information
from ..models.checkpoint import load_model
from ..models.compare import classical_receivers, count_streams, held_out, link_of, snr_points
from ..models.receiver import NeuralReceiver
from .folder import Folder, Row
from .intervals import mean_interval, rate_interval

_MOST_CHANNELS = 10_000
_SYSTEM_KEYS = {
    "scenario": "sampler.scenario",
    "carrier_frequency": "sampler.scenario.carrier_frequency",
    "speed": "sampler.layout.speed",
}
_LINK_KEYS = {name: f"sampler.{name}" for name in _SYSTEM_KEYS}


class Sweep:
    """Measures LS, LMMSE, perfect CSI and a model at every combination of the given values.

    All points use the same seed, so curves differ by their settings rather than by luck. LMMSE gets the covariances
    of each point's own channel.

    Args:
        layer: a YAML file or a mapping that describes a `ChannelLayer` with one receiver. An axis that is left out
            keeps its value there.
        out: the folder for results.csv, results.png and the finished points.
        snr_db: in dB.
        speed: in m/s.
        scenario: class names, such as "UMa".
        carrier_frequency: in Hz.
        vary: further axes, by their key in the layer, such as {"sampler.delay_spread": [30e-9, 300e-9]}.
        model: a checkpoint of a `NeuralReceiver`, or any module from a batch of `ReceivedGrids` to LLRs.
        bits_per_symbol: as for `ReceivedGrids`. It and the next three are by default the model's, or else those there.
        pilot_symbols: the symbols that hold pilots.
        pilot_spacing: in subcarriers.
        dmrs: the arguments of `nr.DMRS`, for NR's reference signals in place of those pilots.
        num_samples: slots per point.
        batch_size: slots per call.
        seed: of the channels, bits and noise.
        device: by default a GPU if there is one.
    """

    def __init__(
        self,
        layer: str | os.PathLike[str] | Mapping[str, Any],
        out: str | os.PathLike[str],
        *,
        snr_db: Sequence[float] = (0, 4, 8, 12, 16, 20),
        speed: Sequence[float] | None = None,
        scenario: Sequence[str] | None = None,
        carrier_frequency: Sequence[float] | None = None,
        vary: Mapping[str, Sequence[Any]] | None = None,
        model: str | os.PathLike[str] | nn.Module | None = None,
        bits_per_symbol: int | None = None,
        pilot_symbols: Sequence[int] | None = None,
        pilot_spacing: int | None = None,
        dmrs: dict[str, Any] | None = None,
        num_samples: int = 1024,
        batch_size: int = 16,
        seed: int = 0,
        device: str = "auto",
    ) -> None:
        if not isinstance(out, (str, os.PathLike)):
            raise TypeError(f"out={out!r} must name a folder, such as runs/sweep.")
        self.layer, self.out, self.device = config.read(layer), Path(out).expanduser(), device_of(device)
        self.snr_db = snr_points([snr_db] if isinstance(snr_db, (int, float)) else snr_db)
        self.num_samples = checks.count("num_samples", num_samples, 2)
        self.batch_size = checks.count("batch_size", batch_size)
        self.seed = checks.count("seed", seed, 0, 2**64 - 1)
        self.model = load_model(model) if isinstance(model, (str, os.PathLike)) else model
        if isinstance(model, (str, os.PathLike)):
            checks.instance("model", self.model, NeuralReceiver, "a checkpoint of configs/receiver-cpu.yaml")
        elif model is not None:
            checks.instance("model", model, nn.Module, "a NeuralReceiver, or the path of its checkpoint")
        given: dict[str, Any] = {
            "bits_per_symbol": bits_per_symbol,
            "pilot_symbols": pilot_symbols,
            "pilot_spacing": pilot_spacing,
            "dmrs": dmrs,
        }
        own = link_of(self.model) if isinstance(self.model, NeuralReceiver) else {}
        stream = ReceivedGrids(**own | {key: value for key, value in given.items() if value is not None})
        self._link = link_of(stream)
        if own and own != self._link:
            raise ValueError(f"The sweep has {self._link} and the model {own}. Leave them out to use the model's.")

        named = {"scenario": scenario, "carrier_frequency": carrier_frequency, "speed": speed}
        named |= checks.instance("vary", {} if vary is None else vary, dict, '{"sampler.delay_spread": [30e-9]}')
        self._axes = {name: _values(name, values) for name, values in named.items() if values is not None}
        checks.count("The number of channels", math.prod(map(len, self._axes.values())), 1, _MOST_CHANNELS)
        self._channels = [dict(zip(self._axes, each, strict=True)) for each in itertools.product(*self._axes.values())]
        for channel in self._channels:  # A bad value stops the sweep now, not hours in.
            built = self._layer(channel)
            count_streams(built, self._link)
            if "scenario" in channel:
                channel["scenario"] = type(built.sampler.scenario).__name__

    def run(self, progress: bool = True) -> list[dict[str, Any]]:
        """Measure the points that `out` lacks, and write the results. Every rank returns the rows of results.csv."""
        folder, settings = Folder(self.out), self._settings()
        points = [channel | {"snr_db": snr_db} for channel in self._channels for snr_db in self.snr_db]
        folder.check(settings)
        with ranks() as team:
            rank, size, gather = team.rank, team.size, team.gather
            gather(None)
            if rank == 0:
                folder.start(settings)
            found = gather([folder.load(point) for point in points])
            done = {index: rows for each in found for index, rows in enumerate(each) if rows}
            missing = [index for index in range(len(points)) if index not in done]
            # Neighbouring points share a channel and its LMMSE filter, so each rank takes a stretch.
            mine = missing[rank * len(missing) // size : (rank + 1) * len(missing) // size]
            measured, channel = {}, None
            for index in tqdm(mine, f"rank {rank}", unit="point", position=rank, disable=not progress or not mine):
                if channel != index // len(self.snr_db):
                    channel = index // len(self.snr_db)
                    layer = self._layer(self._channels[channel]).to(self.device)
                    receivers = {} if self.model is None else {"neural": self.model.to(layer.device).eval()}
                    receivers |= classical_receivers(layer, self._link, self.seed)
                measured[index] = self._measure(points[index], layer, receivers)
                folder.save(points[index], measured[index])
            for part in gather(measured):
                done |= part
            rows = [row for index in range(len(points)) for row in done[index]]
            if rank == 0:
                folder.finish(rows, list(self._axes))
            gather(None)
        return rows

    def _layer(self, channel: Row) -> ChannelLayer:
        """The layer with one value from each axis."""
        sampler = self.layer.get("init_args", {}).get("sampler", {}).get("init_args", {})
        keys, changes = _SYSTEM_KEYS if "scenario" in sampler else _LINK_KEYS, {}
        if "scenario" in sampler and not sampler.get("layout"):
            changes["sampler.layout"] = {"class_path": "SingleSector"}
        changes |= {keys.get(name, name): value for name, value in channel.items()}
        return config.build(config.read(self.layer, changes), expected=ChannelLayer)

    @torch.no_grad()
    def _measure(self, point: Row, layer: ChannelLayer, receivers: Mapping[str, nn.Module]) -> list[Row]:
        stream = ReceivedGrids(snr_db=point["snr_db"], **self._link)
        slots: dict[str, list[Tensor]] = {name: [] for name in receivers}
        for batch in held_out(layer, "sweep", self.seed, self.num_samples, self.batch_size, stream):
            bits = batch["bits"]
            for name, receiver in receivers.items():
                llr = receiver(batch)
                each = torch.stack([bit_errors(llr, bits), bitwise_mutual_information(llr, bits)])
                slots[name].append(each.flatten(2).mean(2, dtype=torch.float64))
        rows = []
        for name, parts in slots.items():
            rates, information = torch.cat(parts, 1).cpu().numpy()
            values = (*rate_interval(rates, bits[0].numel()), *mean_interval(information))
            columns = dict(zip(("ber", "ber_low", "ber_high", "bmi", "bmi_low", "bmi_high"), values, strict=True))
            rows.append(point | {"receiver": name, "slots": len(rates), "bits": len(rates) * bits[0].numel()} | columns)
        return rows

    def _settings(self) -> dict[str, Any]:
        """What a finished point depends on, besides its own values."""
        weights = hashlib.sha256()
        for value in () if self.model is None else self.model.state_dict().values():
            if isinstance(value, Tensor):
                weights.update(value.cpu().contiguous().view(-1).view(torch.uint8).numpy().tobytes())
        model = None if self.model is None else f"{type(self.model).__name__} {weights.hexdigest()[:16]}"
        sizes = {"num_samples": self.num_samples, "batch_size": self.batch_size, "seed": self.seed}
        return {"layer": self.layer, "model": model, **self._link, **sizes}


def _values(name: str, values: Any) -> list[Any]:
    """An axis as a list without repeats, in which 3 and 3.0 are one point."""
    items = list(values) if isinstance(values, (list, tuple, range)) else [values]
    if not items:
        raise ValueError(f"{name} is empty. Pass a list of values, or leave it out.")
    items = [int(item) if isinstance(item, float) and item.is_integer() else item for item in items]
    return [item for index, item in enumerate(items) if item not in items[:index]]

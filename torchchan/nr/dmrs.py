"""The demodulation reference signal of the uplink shared channel, TS 38.211 clause 6.4.1.1."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from .._core import checks
from ..link.pilots import PilotPattern, Pilots

_SLOT = 14
_MOST_PRBS = 275

# Tables 6.4.1.1.3-3 and -4, by mapping type and length. From each duration on, the positions after the first for
# dmrs-AdditionalPosition 1, 2 and 3.
_LATER_POSITIONS: dict[tuple[str, int], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", 1): {
        4: ((), (), ()),
        8: ((7,), (7,), (7,)),
        10: ((9,), (6, 9), (6, 9)),
        12: ((9,), (6, 9), (5, 8, 11)),
        13: ((11,), (7, 11), (5, 8, 11)),
    },
    ("B", 1): {
        1: ((), (), ()),
        5: ((4,), (4,), (4,)),
        8: ((6,), (3, 6), (3, 6)),
        10: ((8,), (4, 8), (3, 6, 9)),
        12: ((10,), (5, 10), (3, 6, 9)),
    },
    ("A", 2): {4: ((),), 10: ((8,),), 13: ((10,),)},
    ("B", 2): {5: ((),), 8: ((5,),), 10: ((7,),), 12: ((9,),)},
}


class DMRS(Pilots):
    """NR's PUSCH DM-RS of configuration type 1 or 2, without transform precoding or frequency hopping.

    It has the methods of `link.PilotPattern`, and `ReceivedGrids` and the receivers take it as `dmrs`. A `shape` is
    `(streams, symbols, subcarriers)` and stands for the allocation: at most 14 symbols, and whole PRBs of 12
    subcarriers. Data has power 1, and the pilots are raised above it as TS 38.214 Table 6.2.2-1 says.

    Args:
        config_type: 1 has two CDM groups on alternate subcarriers. 2 has three, on pairs of neighbouring subcarriers.
        additional_position: how many more times the DM-RS may appear in the slot, 0 to 3.
        length: 1 or 2 symbols each time. 2 adds a cover code in time, which doubles the number of ports.
        ports: the DM-RS port of each stream, counted over all users. By default, the lowest that are allowed.
            Ports 0 and 1 share subcarriers and differ by their cover code; ports 0 and 2 share none.
        num_cdm_groups_without_data: the other groups' subcarriers carry data in the DM-RS symbols.
        mapping_type: "A" counts symbols from the start of the slot. "B" puts the DM-RS first in the allocation.
        type_a_position: the first DM-RS symbol of mapping type A, 2 or 3.
        n_id: the scrambling identity, 0 to 65535.
        n_scid: 0 or 1.
        slot_number: within the frame.
        first_symbol: where in its slot a grid of mapping type B starts.
        first_prb: the common resource block at which the grid starts.

    Example:
        >>> dmrs = tc.nr.DMRS(config_type=1, additional_position=1, ports=(0, 2))
        >>> dmrs.positions(14)
        (2, 11)
        >>> dmrs.mask((2, 14, 12))[:, 2].int().tolist()
        [[1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1]]
    """

    _fixed = (
        "config_type",
        "additional_position",
        "length",
        "ports",
        "num_cdm_groups_without_data",
        "mapping_type",
        "type_a_position",
        "n_id",
        "n_scid",
        "slot_number",
        "first_symbol",
        "first_prb",
    )
    _sequence: Tensor  # [symbol, subcarrier]
    _in_frequency: Tensor  # [stream, subcarrier of a PRB]
    _in_time: Tensor  # [duration, stream, symbol]
    _without_data: Tensor  # [subcarrier of a PRB]

    def __init__(
        self,
        config_type: int = 1,
        additional_position: int = 0,
        length: int = 1,
        ports: Sequence[int] | None = None,
        *,
        num_cdm_groups_without_data: int = 2,
        mapping_type: str = "A",
        type_a_position: int = 2,
        n_id: int = 1,
        n_scid: int = 0,
        slot_number: int = 0,
        first_symbol: int = 0,
        first_prb: int = 0,
    ) -> None:
        super().__init__()
        self.config_type = checks.count("config_type", config_type, 1, 2)
        self.length = checks.count("length", length, 1, 2)
        name, most = ("additional_position", 3) if length == 1 else ("With length=2, additional_position", 1)
        self.additional_position = checks.count(name, additional_position, 0, most)
        self.num_cdm_groups_without_data = checks.count(
            f"With config_type={config_type}, num_cdm_groups_without_data", num_cdm_groups_without_data, 1, self._groups
        )
        self.mapping_type = checks.choice("mapping_type", mapping_type, ("A", "B"))
        self.type_a_position = checks.count("type_a_position", type_a_position, 2, 3)
        self.n_id, self.n_scid = checks.count("n_id", n_id, 0, 65535), checks.count("n_scid", n_scid, 0, 1)
        self.slot_number = checks.count("slot_number", slot_number, 0, 639)
        self.first_symbol = checks.count("first_symbol", first_symbol, 0, _SLOT - 1)
        self.first_prb = checks.count("first_prb", first_prb, 0, 2473)
        if self.mapping_type == "A" and first_symbol:
            raise ValueError(f'first_symbol={first_symbol} needs mapping_type="B". Type A starts with the slot.')
        if self.mapping_type == "A" and (additional_position, type_a_position) == (3, 3):
            raise ValueError("additional_position=3 needs type_a_position=2.")
        self.ports = self._checked_ports(ports)

        # Tables 6.4.1.1.3-1 and -2: from port to port the code in frequency changes, then the group, then that in time.
        port, k = np.array(self.ports)[:, None], np.arange(12)
        group, k_prime = (k % 2, k // 2 % 2) if config_type == 1 else (k // 2 % 3, k % 2)
        w_f = (-1.0) ** (port % 2 * k_prime)
        beta = math.sqrt(num_cdm_groups_without_data)
        w_t = np.zeros((_SLOT + 1, len(port), _SLOT))
        for duration in self._durations:
            for index, symbol in enumerate(self.positions(duration)):
                w_t[duration, :, symbol] = (-1.0) ** (port[:, 0] // (2 * self._groups) * (index % length))
        self._constant("_in_frequency", beta * w_f * (group == port // 2 % self._groups))
        self._constant("_in_time", w_t)
        self._constant("_without_data", group < num_cdm_groups_without_data)
        self._constant("_sequence", self._scrambling())

    def positions(self, num_symbols: int = 14) -> tuple[int, ...]:
        """The symbols that carry the DM-RS on a grid of `num_symbols`, counted from 0."""
        durations = self._durations
        if not durations.start <= num_symbols < durations.stop:
            raise ValueError(
                f"This DM-RS needs a grid of {durations.start} to {durations.stop - 1} symbols, not {num_symbols}. "
                "Change the grid, or mapping_type, length or first_symbol."
            )
        table = _LATER_POSITIONS[self.mapping_type, self.length]
        row = ((), *[later for start, later in table.items() if start <= num_symbols][-1])
        return tuple(bar + prime for bar in (self._l_0, *row[self.additional_position]) for prime in range(self.length))

    def values(self, shape: Sequence[int]) -> Tensor:
        streams, symbols, subcarriers = self._check(shape)
        w_t, w_f = self._in_time[symbols, :streams, :symbols], self._in_frequency[:streams].repeat(1, subcarriers // 12)
        return w_f[:, None] * w_t[..., None] * self._sequence[:symbols, :subcarriers]

    def reserved(self, shape: Sequence[int]) -> Tensor:
        _, symbols, subcarriers = self._check(shape)
        return (self._in_time[symbols, 0, :symbols, None] != 0) & self._without_data.repeat(subcarriers // 12)

    def num_data(self, shape: Sequence[int]) -> int:
        _, symbols, subcarriers = self._check(shape)
        taken = subcarriers // self._groups * self.num_cdm_groups_without_data
        return symbols * subcarriers - len(self.positions(symbols)) * taken

    def settings(self) -> dict[str, Any]:
        """The arguments that make this DM-RS again, as plain values."""
        return {name: getattr(self, name) for name in DMRS._fixed} | {"ports": list(self.ports)}

    @property
    def _groups(self) -> int:
        return self.config_type + 1

    @property
    def _l_0(self) -> int:
        return self.type_a_position if self.mapping_type == "A" else 0

    @property
    def _durations(self) -> range:
        shortest = max(next(iter(_LATER_POSITIONS[self.mapping_type, self.length])), self._l_0 + self.length)
        return range(shortest, _SLOT - self.first_symbol + 1)

    def _checked_ports(self, ports: Sequence[int] | None) -> tuple[int, ...]:
        every = range(2 * self._groups * self.length)  # Table 6.4.1.1.3-5
        allowed = [port for port in every if port // 2 % self._groups < self.num_cdm_groups_without_data]
        if ports is None:
            return tuple(allowed)
        if isinstance(ports, str) or not isinstance(ports, Sequence) or not ports:
            raise ValueError(f"ports={ports!r} must be a list with a port for each stream, such as [0, 2].")
        chosen = tuple(checks.count("A DM-RS port", port, 0) for port in ports)
        if len(set(chosen) & set(allowed)) < len(chosen):
            raise ValueError(
                f"ports={list(chosen)} must be different ports from {allowed}. For more, raise "
                "num_cdm_groups_without_data, length or config_type."
            )
        return chosen

    def _scrambling(self) -> np.ndarray:
        """r(2n + k') of clause 6.4.1.1.1.1 at every symbol and subcarrier."""
        symbol = self.first_symbol + np.arange(_SLOT, dtype=np.int64)
        c_init = 2**17 * (_SLOT * self.slot_number + symbol + 1) * (2 * self.n_id + 1) + 2 * self.n_id + self.n_scid
        k = 12 * self.first_prb + np.arange(12 * _MOST_PRBS)
        m = k // 2 if self.config_type == 1 else k // 6 * 2 + k % 2
        signs = 1.0 - 2 * _gold(c_init % 2**31, 2 * int(m[-1]) + 2)
        return (signs[:, 2 * m] + 1j * signs[:, 2 * m + 1]) / math.sqrt(2)

    def _blocks(self, shape: Sequence[int], stream: int) -> tuple[Tensor, Tensor]:
        _, symbols, subcarriers = self._check(shape)
        in_time, in_frequency = self._in_time[symbols, stream], self._in_frequency[stream].repeat(subcarriers // 12)
        rows, columns = ((code == 0).long().argsort(stable=True) for code in (in_time, in_frequency))
        rows, columns = rows[: len(self.positions(symbols))], columns[: subcarriers // self._groups]
        return rows.view(-1, self.length), columns.view(-1, 2)

    def _check(self, shape: Sequence[int]) -> tuple[int, int, int]:
        streams, symbols, subcarriers = self._sizes(shape)
        self.positions(symbols)
        if subcarriers % 12 or not 0 < subcarriers <= 12 * _MOST_PRBS:
            raise ValueError(
                f"The DM-RS needs 1 to {_MOST_PRBS} whole PRBs, and the grid has {subcarriers} subcarriers. "
                "Make num_subcarriers a multiple of 12."
            )
        if not 0 < streams <= len(self.ports):
            raise ValueError(
                f"{streams} streams need a DM-RS port each, and ports is {list(self.ports)}. List more, with "
                "length=2 or config_type=2 if need be."
            )
        return streams, symbols, subcarriers

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.settings().items())


def _gold(c_init: np.ndarray, count: int) -> np.ndarray:
    """The sequence c(n) of clause 5.2.1, `[initial value, count]`."""
    skipped, stride = 1600, 28  # A bit depends on none of the 27 before it.
    x1, x2 = np.zeros((2, len(c_init), skipped + count + 31 + stride), np.int8)
    x1[:, 0], x2[:, :31] = 1, c_init[:, None] >> np.arange(31) & 1
    for start in range(0, skipped + count, stride):
        n = np.arange(start, start + stride)
        x1[:, n + 31] = x1[:, n + 3] ^ x1[:, n]
        x2[:, n + 31] = x2[:, n + 3] ^ x2[:, n + 2] ^ x2[:, n + 1] ^ x2[:, n]
    return (x1 ^ x2)[:, skipped : skipped + count]


def chosen_pilots(symbols: Sequence[int], spacing: int, dmrs: DMRS | Mapping[str, Any] | None) -> PilotPattern | DMRS:
    """The pilots that the arguments `pilot_symbols`, `pilot_spacing` and `dmrs` stand for, as a module of its own."""
    combs = PilotPattern(symbols, spacing)
    if dmrs is None:
        return combs
    if (combs.symbols, combs.spacing) != ((2, 11), 2):
        raise ValueError("dmrs places the pilots itself. Leave out pilot_symbols and pilot_spacing.")
    if not isinstance(dmrs, Mapping):
        dmrs = checks.instance("dmrs", dmrs, DMRS, "nr.DMRS(additional_position=1)").settings()
    return DMRS(**dmrs)

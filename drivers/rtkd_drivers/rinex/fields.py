"""The satellite lines of one epoch, read into an array. This is the hot path."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtkd.model._jit import kernel
from rtkd.model.epoch import HALF_CYCLE_OPEN, OBSERVATION, SLIP
from rtkd.model.signal import (
    CARRIER_HZ,
    GLONASS,
    SYSTEM_LETTERS,
    UNKNOWN_CHANNEL,
    signal_id,
)

FIELD_WIDTH = 16  # the number, the loss-of-lock digit and the strength digit
_NUMBER_WIDTH = 14
_KINDS = "CLDS"
_CODE, _PHASE, _DOPPLER, _STRENGTH = range(4)
_HIGHEST_CN0_DBHZ = 70.0  # above this, the strength is in the receiver's own units
_SPACE, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO = b" \n-+.0"
_UNUSED_SYSTEM, _NO_SYSTEM = -1, -2
_SYSTEM_OF_BYTE = np.full(256, _NO_SYSTEM, np.int8)
_SYSTEM_OF_BYTE[list(b"SI")] = _UNUSED_SYSTEM
_SYSTEM_OF_BYTE[list(SYSTEM_LETTERS.encode())] = range(len(SYSTEM_LETTERS))


@dataclass(frozen=True, slots=True)
class Layout:
    """Where each system's lines hold each signal."""

    signals: NDArray[np.int64]  # (system, n): the signal, or 0 after the system's last
    columns: NDArray[np.int64]  # (system, n, kind): where its field starts, or -1
    divisors: NDArray[np.float64]  # (system, n, kind)

    @classmethod
    def of(cls, types: dict[str, list[str]], scales: dict[tuple[str, str], int]) -> Self:
        """Build from RINEX 3 types such as `L1C`, by system letter. Unknown types are skipped."""
        shape = len(SYSTEM_LETTERS), max(map(len, types.values()), default=0) + 1
        layout = cls(np.zeros(shape, np.int64), np.full((*shape, 4), -1), np.ones((*shape, 4)))
        for system, letter in enumerate(SYSTEM_LETTERS):
            names = types.get(letter, [])
            known = [name for name in names if _is_known(system, name)]
            signals = sorted({name[1:] for name in known})
            layout.signals[system, : len(signals)] = [signal_id(name) for name in signals]
            for name in known:
                where = system, signals.index(name[1:]), _KINDS.index(name[0])
                layout.columns[where] = 3 + FIELD_WIDTH * names.index(name)
                layout.divisors[where] = scales.get((letter, name), scales.get((letter, ""), 1))
        return layout


def _is_known(system: int, name: str) -> bool:
    return (
        len(name) == 3
        and name[0] in _KINDS
        and "0" < name[1] <= "9"
        and "A" <= name[2] <= "Z"
        and not math.isnan(CARRIER_HZ[system, int(name[1])])
    )


def read_satellites(
    lines: list[bytes], layout: Layout, glonass_channels: dict[int, int]
) -> tuple[NDArray[np.void], int]:
    """Read RINEX 3 satellite lines. Return the observations and the count of damaged lines."""
    text = np.frombuffer(b"\n".join(lines), np.uint8)
    rows = np.empty(len(lines) * layout.signals.shape[1], OBSERVATION)
    channels = np.full(64, UNKNOWN_CHANNEL, np.int8)
    for satellite, channel in glonass_channels.items():
        channels[satellite & 63] = channel
    count, damaged = _read_lines(
        text, layout.signals, layout.columns, layout.divisors, channels, rows
    )
    return rows[:count].copy(), damaged


@kernel
def _read_number(text: NDArray[np.uint8], start: int, line_end: int) -> float:
    """One F14.3 field: NaN if it is blank or zero, infinite if it is malformed or cut short."""
    end, point_at = min(start + _NUMBER_WIDTH, line_end), start + _NUMBER_WIDTH - 4
    while start < end and text[start] == _SPACE:
        start += 1
    if start >= end:
        return math.nan
    divisor = -1.0 if text[start] == _MINUS else 1.0
    if text[start] == _MINUS or text[start] == _PLUS:
        start += 1
    digits, point = 0, -1
    for index in range(start, end):
        digit = int(text[index]) - _ZERO
        if 0 <= digit <= 9:
            digits = digits * 10 + digit
        elif text[index] == _POINT and point < 0:
            point = index
        else:
            return math.inf
    if point != point_at or point != end - 4:
        return math.inf
    return digits / (divisor * 1000.0) if digits else math.nan


@kernel
def _read_lines(
    text: NDArray[np.uint8],
    signals: NDArray[np.int64],
    columns: NDArray[np.int64],
    divisors: NDArray[np.float64],
    channels: NDArray[np.int8],
    rows: NDArray[np.void],
) -> tuple[int, int]:
    """Fill `rows` with each signal that has a code or a phase. A damaged line gives none."""
    values = np.empty(4)
    count = damaged = 0
    end = -1
    while end + 1 < text.size:
        start = end = end + 1
        while end < text.size and text[end] != _NEWLINE:
            end += 1
        system = _SYSTEM_OF_BYTE[text[start]] if end - start >= 3 else _NO_SYSTEM
        if system < 0:
            damaged += system == _NO_SYSTEM
            continue
        tens = 0 if text[start + 1] == _SPACE else int(text[start + 1]) - _ZERO
        units = int(text[start + 2]) - _ZERO
        number = 10 * tens + units
        intact = 0 <= tens <= 9 and 0 <= units <= 9
        first, slot = count, 0
        while intact and 0 < number < 64 and signals[system, slot]:
            for kind in range(4):
                column = columns[system, slot, kind]
                value = _read_number(text, start + column, end) if column >= 0 else math.nan
                values[kind] = value / divisors[system, slot, kind]
                intact = intact and not math.isinf(value)
            lock_at = start + columns[system, slot, _PHASE] + _NUMBER_WIDTH
            lock = 0
            if columns[system, slot, _PHASE] >= 0 and lock_at < end and text[lock_at] != _SPACE:
                lock = int(text[lock_at]) - _ZERO
            if not (math.isnan(values[_CODE]) and math.isnan(values[_PHASE])):
                row = rows[count]
                row["code_m"] = values[_CODE]
                row["phase_cycles"] = values[_PHASE]
                row["doppler_hz"] = values[_DOPPLER]
                plausible = 0 < values[_STRENGTH] <= _HIGHEST_CN0_DBHZ
                row["cn0_dbhz"] = values[_STRENGTH] if plausible else math.nan
                row["code_sigma_m"] = row["phase_sigma_cycles"] = row["lock_s"] = math.nan
                row["satellite"] = system * 64 + number
                row["signal"] = signals[system, slot]
                row["channel"] = channels[number] if system == GLONASS else 0
                row["flags"] = (SLIP if lock & 1 else 0) | (HALF_CYCLE_OPEN if lock & 2 else 0)
                count += 1
            slot += 1
        if not intact:
            count = first
            damaged += 1
    return count, damaged

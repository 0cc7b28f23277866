"""RANGE, RANGECMP and RANGECMP2, and the epochs that all range logs lead to."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rtkd.model.epoch import HALF_CYCLE_OPEN, OBSERVATION, SLIP, Epoch
from rtkd.model.signal import BEIDOU, GLONASS, QZSS, UNKNOWN_CHANNEL, signal_id
from rtkd.model.time import SECOND_NS
from rtkd_drivers.novatel import signals

_CMP_CODE_SIGMAS_M = (
    0.05, 0.075, 0.113, 0.169, 0.253, 0.38, 0.57, 0.854, 1.281, 2.375, 4.75, 9.5, 19, 38, 76, 152,
)  # fmt: skip
PACKED_CODE_SIGMAS_M = (
    0.02, 0.03, 0.045, 0.066, 0.099, 0.148, 0.22, 0.329, 0.491, 0.732, 1.092, 1.629, 2.43, 3.625,
    5.409, 10.0,
)  # fmt: skip
PACKED_PHASE_SIGMAS_CYCLES = tuple(0.00391 * 1.335**n for n in range(16))
_ROLLOVER_CYCLES = 2**23
_CMP_LOCK_TOP, _CMP2_LOCK_TOP = 2**21 - 1, 2**17 - 1
_SATELLITE_BYTES, _SIGNAL_BYTES = 10, 12
_LOCK_SLACK_S = 0.05
_EPOCHS_REMEMBERED = 64


class Reading(NamedTuple):
    """One signal in RINEX's signs. A code or phase that is not locked is NaN."""

    satellite: int
    signal: int
    channel: int
    code_m: float
    phase_cycles: float
    doppler_hz: float
    cn0_dbhz: float
    code_sigma_m: float
    phase_sigma_cycles: float
    lock_s: float
    lock_at_most_s: float  # compressed logs round the lock time down, or stop counting
    parity_known: int
    half_cycle_added: int


def signed(bits: int, width: int) -> int:
    """The low `width` bits as two's complement."""
    sign = 1 << width - 1
    return ((bits & 2 * sign - 1) ^ sign) - sign


def _identity(status: int, prn: int) -> tuple[int, int] | None:
    system = signals.STATUS_SYSTEMS.get(status >> 16 & 7, -1)
    satellite = signals.satellite_of_prn(system, prn)
    signal = signals.STATUS_SIGNALS.get((system, status >> 21 & 31))
    return None if satellite is None or signal is None else (satellite, signal)


def _if_locked(value: float, lock_bit: int) -> float:
    return value if lock_bit and math.isfinite(value) else math.nan


def read_range(items: list[Any]) -> Iterator[Reading]:
    """RANGE."""
    for prn, frequency, code, code_sigma, adr, adr_sigma, doppler, cn0, lock_s, status in items:
        if identity := _identity(status, prn):
            yield Reading(
                *identity, frequency - signals.CHANNEL_OFFSET,
                _if_locked(code, status >> 12 & 1),
                _if_locked(-adr, status >> 10 & 1),
                _if_locked(doppler, status >> 10 & 1),
                cn0, code_sigma, adr_sigma, lock_s, lock_s, status >> 11 & 1, status >> 28 & 1,
            )  # fmt: skip


def read_cmp(items: list[Any]) -> Iterator[Reading]:
    """RANGECMP, whose phase rolls over and is restored from the code."""
    for (item,) in items:
        bits = int.from_bytes(item, "little")
        if not (identity := _identity(bits, bits >> 136 & 255)):
            continue
        satellite, signal = identity
        channel = (bits >> 170 & 63) - signals.CHANNEL_OFFSET
        code_m = (bits >> 60 & 2**36 - 1) / 128
        adr = signed(bits >> 96, 32) / 256
        range_cycles = code_m * signals.cycles_per_metre(satellite >> 6, signal, channel)
        phase_cycles = _ROLLOVER_CYCLES * round((range_cycles + adr) / _ROLLOVER_CYCLES) - adr
        lock = bits >> 144 & _CMP_LOCK_TOP
        yield Reading(
            satellite, signal, channel,
            _if_locked(code_m, bits >> 12 & 1),
            _if_locked(phase_cycles, bits >> 10 & 1),
            _if_locked(signed(bits >> 32, 28) / 256, bits >> 10 & 1),
            20 + (bits >> 165 & 31),
            _CMP_CODE_SIGMAS_M[bits >> 128 & 15], (1 + (bits >> 132 & 15)) / 512,
            lock / 32, lock / 32 if lock < _CMP_LOCK_TOP else math.inf,
            bits >> 11 & 1, bits >> 28 & 1,
        )  # fmt: skip


def read_cmp2(data: bytes) -> Iterator[Reading]:
    """RANGECMP2: for each satellite, a block of base values and a block of offsets per signal."""
    end = 0
    while end < len(data):
        head = int.from_bytes(data[end : end + _SATELLITE_BYTES], "little")
        start = end + _SATELLITE_BYTES
        end = start + (head >> 76) * _SIGNAL_BYTES
        if end > len(data):
            raise ValueError("too short")
        system = signals.PACKED_SYSTEMS.get(head >> 20 & 31, -1)
        number = (head >> 8 & 255) - (signals.QZSS_OFFSET if system == QZSS else 0)
        if (satellite := signals.satellite(system, number)) is None:
            continue
        channel = (head >> 16 & 15) - signals.CHANNEL_OFFSET
        base_m, base_hz = head >> 26 & 2**29 - 1, signed(head >> 55, 21)
        first_band = signal_id("2I" if system == BEIDOU else "1C")
        first_per_m = signals.cycles_per_metre(system, first_band, channel)
        for at in range(start, end, _SIGNAL_BYTES):
            bits = int.from_bytes(data[at : at + _SIGNAL_BYTES], "little")
            if (signal := signals.CMP2_SIGNALS.get((system, bits & 31))) is None:
                continue
            per_m = signals.cycles_per_metre(system, signal, channel)
            doppler_hz = (base_hz + signed(bits >> 79, 17) / 256) * per_m / first_per_m
            lock = bits >> 8 & _CMP2_LOCK_TOP
            yield Reading(
                satellite, signal, channel,
                _if_locked(base_m + (bits >> 45 & 2**14 - 1) / 128, bits >> 7 & 1),
                _if_locked((base_m + (bits >> 59 & 2**20 - 1) / 2048) * per_m, bits >> 5 & 1),
                _if_locked(doppler_hz, bits >> 5 & 1),
                20 + (bits >> 32 & 31),
                PACKED_CODE_SIGMAS_M[bits >> 37 & 15], PACKED_PHASE_SIGMAS_CYCLES[bits >> 41 & 15],
                lock / 1000, lock / 1000 if lock < _CMP2_LOCK_TOP else math.inf,
                bits >> 6 & 1, bits >> 30 & 1,
            )  # fmt: skip


class Epochs:
    """Makes one epoch per instant, however many logs hold it, and marks its slips."""

    def __init__(self, glonass_channels: dict[int, int]) -> None:
        self._glonass_channels = glonass_channels
        self._recent_ns: deque[int] = deque(maxlen=_EPOCHS_REMEMBERED)
        self._last_phase: dict[tuple[int, int], tuple[int, Reading]] = {}

    def seen(self, time_ns: int) -> bool:
        """Whether another log has given this epoch already."""
        return time_ns in self._recent_ns

    def make(self, time_ns: int, readings: Iterable[Reading]) -> Epoch:
        """Keep the first reading of each signal that has a code or a phase."""
        rows = {}
        for reading in readings:
            satellite, signal, channel, code_m, phase_cycles = reading[:5]
            if (satellite, signal) in rows or (math.isnan(code_m) and math.isnan(phase_cycles)):
                continue
            if satellite >> 6 != GLONASS:
                channel = 0
            elif -7 <= channel <= 6:
                self._glonass_channels[satellite] = channel
            else:
                channel = UNKNOWN_CHANNEL
            flags = 0 if math.isnan(phase_cycles) else self._flags(time_ns, reading)
            rows[satellite, signal] = *reading[3:10], satellite, signal, channel, flags
        self._recent_ns.append(time_ns)
        return Epoch(time_ns, np.array(list(rows.values()), OBSERVATION))

    def _flags(self, time_ns: int, reading: Reading) -> int:
        then_ns, before = self._last_phase.get(reading[:2], (time_ns, reading))
        self._last_phase[reading[:2]] = time_ns, reading
        unbroken_s = before.lock_s + (time_ns - then_ns) / SECOND_NS
        slipped = (
            reading.lock_at_most_s < unbroken_s - _LOCK_SLACK_S
            or reading.half_cycle_added != before.half_cycle_added
        )
        return (SLIP if slipped else 0) | (0 if reading.parity_known else HALF_CYCLE_OPEN)

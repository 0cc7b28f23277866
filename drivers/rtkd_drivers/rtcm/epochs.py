"""Joins the observation messages of one instant into an epoch."""

import contextlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtkd.model.driver import Context, Record, Tally
from rtkd.model.epoch import OBSERVATION, Epoch
from rtkd.model.signal import GLONASS, SYSTEM_NAMES, UNKNOWN_CHANNEL
from rtkd.model.time import (
    BEIDOU_LAG_NS,
    DAY_NS,
    GLONASS_UTC_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    nearest,
)
from rtkd_drivers.navigation.glonass import ahead_of_gps_ns
from rtkd_drivers.navigation.lock import new_history
from rtkd_drivers.rtcm import legacy, msm
from rtkd_drivers.rtcm.frame import BODY

_LEGACY_GLONASS = range(1009, 1013)
KINDS = frozenset(
    [*range(1001, 1005), *_LEGACY_GLONASS]
    + [tens * 10 + level for tens in range(107, 114) for level in range(1, 8)]
)
_MS_NS = 1_000_000
_SIGNAL_LIMIT = 1024  # in one epoch
_MSM_PREFERRED_NS = 3 * SECOND_NS  # or three epochs, if that is longer


def usable(kind: int) -> bool:
    """Whether an observation message holds whole ranges of a system that rtkd uses."""
    return kind in legacy.LAYOUTS or (kind // 10 in msm.SYSTEMS and kind % 10 >= 4)


def names_day(kind: int) -> bool:
    """Whether a message holds observations with a time of week, not only a time of day."""
    return kind in KINDS and kind not in _LEGACY_GLONASS


def implied_leap_seconds(messages: Sequence[tuple[int, bytes]]) -> int | None:
    """GPS time minus UTC, as neighbouring GPS and GLONASS messages most often have it."""
    votes: Counter[int] = Counter()
    gps_ms = None
    for kind, frame in messages:
        head = int.from_bytes(frame[BODY : BODY + 7])
        if kind < 1009 or kind // 10 == 107:
            gps_ms = head >> 2 & 0x3FFFFFFF
        elif gps_ms is not None and (kind in _LEGACY_GLONASS or kind // 10 == 108):
            moscow_ms = head >> (5 if kind in _LEGACY_GLONASS else 2) & 0x7FFFFFF
            votes[((gps_ms - moscow_ms) * _MS_NS + GLONASS_UTC_OFFSET_NS) % DAY_NS] += 1
    return votes.most_common(1)[0][0] // SECOND_NS if votes else None


class EpochAssembler:
    """An epoch ends when a message says so, when another time or station appears, or on `close`.

    Whatever has come by then is delivered, however many of its messages were lost.
    """

    def __init__(self, context: Context, tally: Tally) -> None:
        self.time_ns: int | None = None  # of the latest message
        self._context = context
        self._tally = tally
        self._history = new_history()
        self._channels = np.full(64, UNKNOWN_CHANNEL)
        self._legacy = legacy.LegacyReader(self._history, self._channels)
        self._station: int | None = None
        self._parts: list[NDArray[np.void]] = []
        self._count = 0
        self._interval_ns = 0
        self._last_msm: dict[int, tuple[int, int]] = {}  # station and time, by system
        # Streams merged from two encoders declare an end twice. The first is then not believed.
        self._ended_by: int | None = None
        self._false_ends: set[int] = set()
        self._beidou_in_gps_time = 0  # how often in a row
        self._known_channels: dict[int, int] = {}

    def day_is_open(self, kind: int, frame: bytes, reference_ns: int) -> bool:
        """Whether this is a time of day alone, with only a rough date to place it by."""
        if self.time_ns is not None or kind not in _LEGACY_GLONASS:
            return False
        return abs(self._head(kind, frame, reference_ns)[1] - reference_ns) > 60 * SECOND_NS

    def anchor(self, kind: int, frame: bytes, reference_ns: int) -> None:
        """Take the day from a later message, before adding earlier ones that lack it."""
        if self.time_ns is None:
            with contextlib.suppress(ValueError):  # counted when the message is added
                self.time_ns = self._head(kind, frame, reference_ns)[1]

    def add(self, kind: int, frame: bytes, reference_ns: int) -> list[Record]:
        """Take one message. Raises ValueError if it contradicts itself."""
        station, time_ns, more = self._head(kind, frame, reference_ns)
        if kind // 10 == 112:
            time_ns = self._beidou_time(time_ns)
        doubtful = kind // 10 == 112 and self._beidou_in_gps_time == 1
        rows = None if doubtful else self._read(kind, frame, time_ns, station)
        records: list[Record] = []
        if time_ns != self.time_ns or station != self._station:
            records = self.close()
            if self.time_ns is not None and 0 < time_ns - self.time_ns <= 60 * SECOND_NS:
                self._interval_ns = time_ns - self.time_ns
            self.time_ns, self._station, self._ended_by = time_ns, station, None
        if rows is not None and len(rows) and self._count < _SIGNAL_LIMIT:
            if self._ended_by is not None and self._ended_by != kind:
                self._false_ends.add(self._ended_by)
                self._false_ends.discard(kind)
            self._ended_by = None
            self._parts.append(rows)
            self._count += len(rows)
        if not more and kind not in self._false_ends and self._parts:
            records += self.close()
            self._ended_by = kind
        return records

    def close(self) -> list[Record]:
        """The epoch so far, if it holds anything."""
        parts, self._parts, self._count = self._parts, [], 0
        if not parts or self.time_ns is None:
            return []
        # Joined as bytes: numpy copies structured rows field by field, many times slower.
        joined = bytearray().join([part.view(np.uint8).data for part in parts])
        return [Epoch(self.time_ns, np.frombuffer(joined, OBSERVATION), self._station)]

    def _head(self, kind: int, frame: bytes, reference_ns: int) -> tuple[int, int, bool]:
        """The station, the GPS time, and whether more messages of that time follow."""
        if len(frame) < 14:
            raise ValueError("message too short")
        head = int.from_bytes(frame[BODY : BODY + 7])
        station = head >> 32 & 0xFFF
        if kind in _LEGACY_GLONASS:
            day, ms, more = 7, head >> 5 & 0x7FFFFFF, head & 16
        elif kind // 10 == 108:
            day, ms, more = head >> 29 & 7, head >> 2 & 0x7FFFFFF, head & 2
        else:
            part_ns = (head >> 2 & 0x3FFFFFFF) * _MS_NS
            if part_ns > WEEK_NS:
                raise ValueError("impossible time")
            part_ns += BEIDOU_LAG_NS if kind // 10 == 112 else 0
            return station, nearest(part_ns, WEEK_NS, reference_ns), bool(head & 2)
        if ms > 86_401_000:
            raise ValueError("impossible time")
        # Another input can have moved the reference by days, or have set the week right.
        own_ns = reference_ns if self.time_ns is None else self.time_ns
        own_ns = nearest(own_ns, WEEK_NS, reference_ns)
        part_ns = ms * _MS_NS - ahead_of_gps_ns(own_ns, self._context.leap_seconds)
        time_ns = nearest(part_ns, DAY_NS, own_ns)
        if day < 7 and (self.time_ns is None or abs(time_ns - own_ns) > 3600 * SECOND_NS):
            time_ns = nearest(part_ns + day * DAY_NS, WEEK_NS, reference_ns)
        return station, time_ns, bool(more)

    def _beidou_time(self, time_ns: int) -> int:
        """Early firmware put GPS time in BeiDou's messages. Once, that could be a 14 s outage."""
        if self._parts and time_ns - BEIDOU_LAG_NS == self.time_ns:
            self._beidou_in_gps_time += 1
        elif time_ns == self.time_ns or self._beidou_in_gps_time < 2:
            self._beidou_in_gps_time = 0
        return time_ns - BEIDOU_LAG_NS if self._beidou_in_gps_time else time_ns

    def _read(self, kind: int, frame: bytes, time_ns: int, station: int) -> NDArray[np.void] | None:
        if not usable(kind):
            self._tally.undecoded[f"RTCM {kind}"] += 1
            return None
        if kind not in legacy.LAYOUTS:
            return self._read_msm(kind, frame, msm.SYSTEMS[kind // 10], time_ns, station)
        msm_station, msm_ns = self._last_msm.get(legacy.LAYOUTS[kind][0], (None, 0))
        if station == msm_station and abs(time_ns - msm_ns) <= max(
            _MSM_PREFERRED_NS, 3 * self._interval_ns
        ):
            self._tally.undecoded[f"RTCM {kind} beside MSM"] += 1
            return None
        return self._legacy.read(frame, kind, time_ns / 1e9, station)

    def _read_msm(
        self, kind: int, frame: bytes, system: int, time_ns: int, station: int
    ) -> NDArray[np.void]:
        if system == GLONASS and self._context.glonass_channels != self._known_channels:
            self._known_channels = dict(self._context.glonass_channels)
            for satellite, channel in self._known_channels.items():
                self._channels[satellite & 63] = channel
        rows = np.zeros(msm.CELL_LIMIT, OBSERVATION)
        count, unknown = msm.read(
            frame,
            system,
            kind % 10,
            time_ns / 1e9,
            float(station),
            self._channels,
            self._history,
            rows,
        )
        if count == msm.MALFORMED:
            raise ValueError("masks and length disagree")
        if unknown:
            self._tally.undecoded[f"RTCM {kind} unknown {SYSTEM_NAMES[system]} signal"] += 1
        self._last_msm[system] = station, time_ns
        return rows[:count]

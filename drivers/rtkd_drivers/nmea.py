"""NMEA 0183. Sentences hold no measurements: they are counted, and can tell the date."""

import re
from collections.abc import Iterable

from rtkd.model._jit import kernel
from rtkd.model.driver import DAMAGED, INCOMPLETE, NOT_A_FRAME, Context, FrameDriver, Record, Tally
from rtkd.model.time import from_calendar, from_utc

_LENGTH_LIMIT = 2048  # the standard says 82, but a PUBX,03 lists every satellite in one sentence
_KIND_LIMIT = 128
_DATED = re.compile(rb"\$..RMC,(\d\d)(\d\d)(\d\d)[\d.]*,A,(?:[^,]*,){6}(\d\d)(\d\d)(\d\d),")


@kernel
def _measure(buffer: bytes, start: int) -> int:
    """`$`, an address of capitals and digits, printable text, `*`, two hex digits, a line end."""
    checksum = stated = 0
    star = address_end = 0
    for at in range(start + 1, min(len(buffer), start + _LENGTH_LIMIT)):
        byte = buffer[at]
        if star and at > star + 2:
            if byte == 13 and at == star + 3:
                continue
            if stated != checksum:
                return DAMAGED
            return at - start + (byte == 10)
        if star:
            if 48 <= byte <= 57:
                stated = stated * 16 + byte - 48
            elif 97 <= (byte | 32) <= 102:
                stated = stated * 16 + (byte | 32) - 87
            else:
                return DAMAGED
        elif not address_end:
            if byte == 44 and at > start + 4:
                address_end = at
            elif at > start + 12 or not (65 <= byte <= 90 or 48 <= byte <= 57):
                return NOT_A_FRAME
            checksum ^= byte
        elif byte == 42:
            star = at
        elif byte < 32 or byte > 126 or byte == 36:
            return DAMAGED
        else:
            checksum ^= byte
    return INCOMPLETE if len(buffer) < start + _LENGTH_LIMIT else NOT_A_FRAME


class NmeaDriver(FrameDriver):
    name = "NMEA"
    syncs = (b"$",)
    measure = staticmethod(_measure)

    def __init__(self, context: Context, tally: Tally) -> None:
        super().__init__(context, tally)
        self._kinds: dict[bytes, str] = {}

    @classmethod
    def warm_up(cls) -> None:
        _measure(b"$", 0)

    def decode(self, frame: bytes) -> Iterable[Record]:
        kind = self._kinds.get(frame[:6]) or self._name_kind(frame[:6])
        self.tally.messages[kind] += 1
        self.tally.undecoded[kind] += 1
        if self.context.reference_ns is None:
            self._learn_date(frame)
        return ()

    def _name_kind(self, lead: bytes) -> str:
        if len(self._kinds) >= _KIND_LIMIT:
            return "NMEA other"
        address = lead[1:].decode().rstrip(",")
        kind = self._kinds[lead] = f"NMEA {address if address[0] == 'P' else address[2:]}"
        return kind

    def _learn_date(self, frame: bytes) -> None:
        """Many receivers send their measurements as RTCM, which has no week, beside an RMC."""
        if match := _DATED.match(frame):
            hour, minute, second, day, month, year = map(int, match.groups())
            try:
                utc_ns = from_calendar(2000 + year, month, day, hour, minute, second)
            except ValueError:
                return
            self.context.reference_ns = from_utc(utc_ns)

"""RXM-SFRBX: gathers the pieces of navigation messages into ephemerides.

Satellites repeat themselves every 30 s, so each piece is first compared with the one held,
and is checked and decoded only if it is new.
"""

import struct
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rtkd.model.driver import Context, Record, Tally
from rtkd.model.ephemeris import Ephemeris
from rtkd.model.signal import BEIDOU, GALILEO, satellite_id
from rtkd.model.time import SECOND_NS
from rtkd_drivers.navigation import beidou, galileo, glonass, lnav
from rtkd_drivers.navigation.bits import crc24q
from rtkd_drivers.ublox.frame import OVERHEAD, PAYLOAD
from rtkd_drivers.ublox.rawx import GNSS_NAMES, SYSTEMS, RawxReader

_GNSS, _NUMBER, _SIGNAL, _FREQUENCY, _COUNT = range(PAYLOAD, PAYLOAD + 5)
_WORDS = PAYLOAD + 8
_FOUR, _EIGHT, _TEN = (struct.Struct(f"<{count}I") for count in (4, 8, 10))
_EIGHT_IN_ORDER = struct.Struct(">8I")
# Issue numbers come round again, so the pieces from before a long silence are dropped.
_SILENCE_NS = 600 * SECOND_NS
_UNDATED_LIMIT = 1024
_INAV_MASKS = [layout.mask(galileo.INAV_BITS) for layout in galileo.INAV_WORDS]
_FNAV_MASKS = [layout.mask(galileo.FNAV_BITS) for layout in galileo.FNAV_PAGES]
_GLONASS_TIMELESS = ~(0xFFF << 64 | 0xFF)  # string 1 without the time of sending
_OTHER_MESSAGES = {
    (0, 3): "CNAV", (0, 4): "CNAV", (0, 6): "CNAV", (5, 4): "CNAV", (5, 5): "CNAV",
    (5, 8): "CNAV", (5, 1): "L1S", (2, 8): "C/NAV", (3, 6): "B-CNAV1", (3, 8): "B-CNAV2",
    (1, 0): "L1",
}  # fmt: skip

_Builder = Callable[[int], Ephemeris | None]  # given the reference time


@dataclass(slots=True)
class _Pieces:
    """What has been heard of one message of one satellite."""

    parts: dict[int, int] = field(default_factory=dict)
    stamps: dict[int, int] = field(default_factory=dict)  # the frame that each part came in
    raw: dict[int, bytes] = field(default_factory=dict)  # as received, to know a repeat quickly
    heard_ns: int | None = None
    used: list[int] = field(default_factory=list)  # the parts that were last put together
    last: Ephemeris | None = None

    def new_set(self, count: int) -> list[int] | None:
        """Parts 1 to `count`, if all are here and they have not been used yet."""
        if len(self.parts) < count:
            return None
        parts = [self.parts[number] for number in range(1, count + 1)]
        if parts == self.used:
            return None
        self.used = parts
        return parts


class SfrbxReader:
    def __init__(self, context: Context, tally: Tally, clock: RawxReader) -> None:
        self.undated: deque[tuple[_Pieces, _Builder]] = deque(maxlen=_UNDATED_LIMIT)
        self._context = context
        self._tally = tally
        self._clock = clock
        self._pieces: defaultdict[tuple[str, int], _Pieces] = defaultdict(_Pieces)
        self._ionosphere: list[Record] = []
        # By gnssId and sigId: the reader, and the word counts that it takes.
        self._readers: dict[tuple[int, int], tuple[Callable[[bytes], Sequence[Record]], range]] = {
            **dict.fromkeys([(0, 0), (5, 0), (5, 12)], (self._lnav, range(10, 11))),
            **dict.fromkeys([(2, 0), (2, 1), (2, 5)], (self._inav, range(8, 10))),
            (2, 3): (self._fnav, range(8, 10)),
            **dict.fromkeys([(3, n) for n in (0, 1, 2, 3, 4, 10)], (self._beidou, range(10, 11))),
            **dict.fromkeys([(6, 0), (6, 2)], (self._glonass, range(4, 5))),
        }

    def read(self, frame: bytes) -> Sequence[Record]:
        """Raises ValueError or IndexError if the frame contradicts itself."""
        count = frame[_COUNT]
        if len(frame) != OVERHEAD + 8 + 4 * count:
            raise ValueError("length and count disagree")
        known = self._readers.get((frame[_GNSS], frame[_SIGNAL]))
        if known is None or count not in known[1]:
            other = _OTHER_MESSAGES.get((frame[_GNSS], frame[_SIGNAL]))
            return self._skip(frame, other or f"signal {min(frame[_SIGNAL], 99)}, unknown form")
        if not 0 < frame[_NUMBER] < 64:
            return self._skip(frame, "of an unknown satellite")
        return known[0](frame)

    def release(self) -> list[Record]:
        """The ephemerides that waited for the date, if it is known by now."""
        reference_ns = self._now_ns()
        if reference_ns is None:
            return []
        waiting = list(self.undated)
        self.undated.clear()
        return [
            record
            for pieces, build in waiting
            for record in self._accept(pieces, build(reference_ns))
        ]

    def _now_ns(self) -> int | None:
        return self._clock.time_ns or self._context.reference_ns

    def _skip(self, frame: bytes, what: str) -> Sequence[Record]:
        system = GNSS_NAMES[frame[_GNSS]] if frame[_GNSS] < len(GNSS_NAMES) else "other"
        self._tally.undecoded[f"UBX RXM-SFRBX {system} {what}"] += 1
        return ()

    def _heard(self, message: str, number: int) -> _Pieces:
        pieces = self._pieces[message, number]
        now_ns = self._now_ns()
        if now_ns and pieces.heard_ns and abs(now_ns - pieces.heard_ns) > _SILENCE_NS:
            pieces.parts.clear()
        pieces.heard_ns = now_ns
        return pieces

    def _accept(self, pieces: _Pieces, ephemeris: Ephemeris | None) -> Sequence[Record]:
        if ephemeris is None or ephemeris == pieces.last:
            return ()
        pieces.last = ephemeris
        return (ephemeris,)

    def _when_dated(self, pieces: _Pieces, build: _Builder) -> Sequence[Record]:
        reference_ns = self._now_ns()
        if reference_ns is None:
            self.undated.append((pieces, build))
            return ()
        return self._accept(pieces, build(reference_ns))

    def _lnav(self, frame: bytes) -> Sequence[Record]:
        if frame[_WORDS + 3] & 63 != lnav.PREAMBLE >> 2:  # early firmware gives CNAV no sigId
            return self._skip(frame, "CNAV")
        number = frame[_WORDS + 5] & 7
        if number == 4 and frame[_GNSS] == 0:
            return self._lnav_page(frame)
        if not 1 <= number <= 3:
            return ()
        satellite = satellite_id(SYSTEMS[frame[_GNSS]], frame[_NUMBER])
        pieces = self._heard("LNAV", satellite)
        words = frame[_WORDS + 8 : -2]
        if pieces.raw.get(number) == words and number in pieces.parts:
            return ()
        subframe = _lnav_subframe(frame)
        if subframe is None:
            return self._skip(frame, "failing its parity")
        pieces.raw[number] = words
        pieces.parts[number] = subframe
        parts = pieces.new_set(3)
        if parts is None:
            return ()
        subframes = [part.to_bytes(30) for part in parts]
        return self._when_dated(pieces, lambda at: lnav.ephemeris(satellite, subframes, at))

    def _lnav_page(self, frame: bytes) -> Sequence[Record]:
        if _TEN.unpack_from(frame, _WORDS)[2] >> 22 & 63 != lnav.IONOSPHERE_PAGE:
            return ()
        subframe = _lnav_subframe(frame)
        if subframe is None:
            return self._skip(frame, "failing its parity")
        records: list[Record] = [*lnav.ionosphere_and_leap(subframe.to_bytes(30))]
        if records == self._ionosphere:
            return ()
        self._ionosphere = records
        return records

    def _inav(self, frame: bytes) -> Sequence[Record]:
        number = frame[_WORDS + 3]  # below 64 only on an even page that is no alert
        if not 1 <= number <= 5:
            return ()
        page = int.from_bytes(_EIGHT_IN_ORDER.pack(*_EIGHT.unpack_from(frame, _WORDS)))
        even, odd = page >> 142, page >> 22 & (1 << 106) - 1  # 114 bits; 82 and the CRC
        word = (even << 16 | odd >> 88 & 0xFFFF) & _INAV_MASKS[number - 1]
        pieces = self._heard("I/NAV", frame[_NUMBER])
        if pieces.parts.get(number) == word:
            return ()
        if crc24q((even << 106 | odd).to_bytes(28), 0, 28):
            return self._skip(frame, "failing its CRC")
        pieces.parts[number] = word
        words = pieces.new_set(5)
        if words is None:
            return ()
        satellite = satellite_id(GALILEO, frame[_NUMBER])
        return self._accept(pieces, galileo.inav_ephemeris(satellite, words, self._now_ns()))

    def _fnav(self, frame: bytes) -> Sequence[Record]:
        number = frame[_WORDS + 3] >> 2
        if not 1 <= number <= 4:
            return ()
        checked = int.from_bytes(_EIGHT_IN_ORDER.pack(*_EIGHT.unpack_from(frame, _WORDS))) >> 18
        page = checked >> 24 & _FNAV_MASKS[number - 1]
        pieces = self._heard("F/NAV", frame[_NUMBER])
        if pieces.parts.get(number) == page:
            return ()
        if crc24q(checked.to_bytes(30), 0, 30):
            return self._skip(frame, "failing its CRC")
        pieces.parts[number] = page
        pages = pieces.new_set(4)
        if pages is None:
            return ()
        satellite = satellite_id(GALILEO, frame[_NUMBER])
        return self._accept(pieces, galileo.fnav_ephemeris(satellite, pages, self._now_ns()))

    def _beidou(self, frame: bytes) -> Sequence[Record]:
        first, *others = _TEN.unpack_from(frame, _WORDS)
        if first >> 19 & 0x7FF != beidou.PREAMBLE:
            return self._skip(frame, "without its preamble")
        number = first >> 12 & 7
        d2 = beidou.geostationary(frame[_NUMBER])
        if not 1 <= number <= (1 if d2 else 3):
            return ()
        bits = first >> 4 & 0xFF
        for word in others:
            bits = bits << 22 | word >> 8 & 0x3FFFFF
        second = bits >> beidou.D1_BODY_BITS
        body = bits & (1 << beidou.D1_BODY_BITS) - 1
        if d2:
            number, body = divmod(body, 1 << beidou.D2_BODY_BITS)
            if not 1 <= number <= 10:
                return ()
            unused = beidou.D2_BODY_BITS - beidou.D2_PAGE_BITS[number - 1]
            body = body >> unused << unused
        pieces = self._heard("D1/D2", frame[_NUMBER])
        if pieces.parts.get(number) != body and not _passes_bch(others[:4] if d2 else others):
            return self._skip(frame, "failing its parity")
        pieces.parts[number] = body
        pieces.stamps[number] = second - number * (3 if d2 else 6)
        # Only the frame's time ties the parts together; but toc vouches for D1's first.
        if len({pieces.stamps.get(n) for n in (range(1, 11) if d2 else (2, 3))}) > 1:
            return ()
        bodies = pieces.new_set(10 if d2 else 3)
        if bodies is None:
            return ()
        join = beidou.d2_ephemeris if d2 else beidou.d1_ephemeris
        satellite = satellite_id(BEIDOU, frame[_NUMBER])
        return self._accept(pieces, join(satellite, bodies, self._now_ns()))

    def _glonass(self, frame: bytes) -> Sequence[Record]:
        number = frame[_WORDS + 3] >> 3
        if not 1 <= number <= 4:
            return ()
        high, middle, low, frame_number = _FOUR.unpack_from(frame, _WORDS)
        pieces = self._heard("strings", frame[_NUMBER])
        if number == 1 or pieces.stamps.get(0) != frame_number:
            pieces.parts.clear()
            pieces.stamps[0] = frame_number
        pieces.parts[number] = high << 53 | middle << 21 | low >> 11
        if number < 4 or len(pieces.parts) < 4:
            return ()
        strings = [pieces.parts[n] for n in (1, 2, 3, 4)]
        content = [strings[0] & _GLONASS_TIMELESS, *strings[1:]]
        if content == pieces.used:
            return ()
        if not all(map(glonass.intact, strings)):
            return self._skip(frame, "failing its parity")
        fields = glonass.join(strings)
        if fields["slot"] not in (0, frame[_NUMBER]):
            return self._skip(frame, "of another slot")
        pieces.used = content
        fields["slot"] = frame[_NUMBER]
        channel, exact = frame[_FREQUENCY] - 7, self._clock.time_ns is not None
        return self._when_dated(
            pieces,
            lambda at: glonass.build(fields, channel, at, self._context.leap_seconds, exact=exact),
        )


def _lnav_subframe(frame: bytes) -> int | None:
    """The 240 data bits, or None on a parity error.

    The receiver sets the polarity right by inverting whole words, parity included. It sometimes
    makes up the second word, so the check starts at the third, where the chain starts afresh.
    """
    subframe = previous = 0
    for index, word in enumerate(_TEN.unpack_from(frame, _WORDS)):
        data = word >> 6 & 0xFFFFFF
        subframe = subframe << 24 | data
        if index >= 2:
            previous = lnav.parity(data, previous)
            if word & 63 not in (previous, previous ^ 63):
                return None
    return subframe


def _passes_bch(words: Sequence[int]) -> bool:
    return all(
        beidou.bch_parity(word >> 19 & 0x7FF) << 4 | beidou.bch_parity(word >> 8 & 0x7FF)
        == word & 0xFF
        for word in words
    )

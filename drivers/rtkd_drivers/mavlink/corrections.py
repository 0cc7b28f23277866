"""GPS_RTCM_DATA: an RTCM 3 byte stream, cut into sets of up to four fragments."""

from rtkd.model.driver import DAMAGED, INCOMPLETE, Context, Record, Tally
from rtkd_drivers.rtcm import RtcmDriver

_FRAGMENT_BYTES = 180
_FRAGMENTS = 4


class Corrections:
    """Puts fragments in order and decodes the RTCM in them as soon as it is whole."""

    def __init__(self, context: Context, tally: Tally) -> None:
        self.rtcm = RtcmDriver(context, tally)
        self._tally = tally
        self._sequence: int | None = None
        self._early: dict[int, bytes] = {}  # fragments that wait for an earlier one
        self._next = 0
        self._first = b""
        self._stream = b""  # less than one RTCM frame between calls

    def add(self, payload: bytes) -> list[Record]:
        """Take one message's payload and return the records that it completes."""
        flags = payload[0]
        data = payload[2 : 2 + min(payload[1], _FRAGMENT_BYTES)]
        if not flags & 1:
            return self._start_set(None) + self._decode(data)
        number, sequence = flags >> 1 & 3, flags >> 3
        records = []
        # Some senders never advance the sequence, and two radios deliver each fragment twice.
        if sequence != self._sequence or (number == 0 and self._next and data != self._first):
            records = self._start_set(sequence)
        if number == 0:
            self._first = data
        if number >= self._next:
            self._early[number] = data
        while self._next in self._early:
            data = self._early.pop(self._next)
            self._next = self._next + 1 if len(data) == _FRAGMENT_BYTES else _FRAGMENTS
            records += self._decode(data)
        return records

    def _start_set(self, sequence: int | None) -> list[Record]:
        records: list[Record] = []
        if self._early:  # a fragment was lost: give up the frame in hand, and use those after it
            self._tally.damaged["RTCM"] += 1
            self._stream = b""
            records = self._decode(b"".join(self._early[n] for n in sorted(self._early)))
        self._sequence, self._early, self._next = sequence, {}, 0
        return records

    def _decode(self, data: bytes) -> list[Record]:
        stream = self._stream + data
        records: list[Record] = []
        at = 0
        while (at := stream.find(b"\xd3", at)) >= 0:
            length = self.rtcm.measure(stream, at)
            if length == INCOMPLETE:
                break
            if length > 0:
                records += self.rtcm.decode(stream[at : at + length])
            elif length == DAMAGED:
                self._tally.damaged["RTCM"] += 1
            at += max(length, 1)
        self._stream = stream[at:] if at >= 0 else b""
        return records

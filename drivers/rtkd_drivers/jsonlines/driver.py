"""Finds JSON objects in a stream and checks them against the schema."""

import re
from collections.abc import Iterable

import msgspec

from rtkd.model.driver import DAMAGED, INCOMPLETE, NOT_A_FRAME, FrameDriver, Record
from rtkd_drivers.jsonlines.records import Clock, Imu, Ins

_RECORD_LIMIT_BYTES = 4096
_REASON_LIMIT = 16
# A record ends at its closing brace, and may hold objects one deep in fields of its own.
# Control bytes end the match, so that a chance brace never holds up a binary protocol.
_TEXT = rb"[^{}\x00-\x08\x0a-\x1f]*+"
_OBJECT = re.compile(rb"\{%b(?:\{%b\}%b)*+(?:(\})|\{%b)?" % (_TEXT, _TEXT, _TEXT, _TEXT))
_DECODER = msgspec.json.Decoder(Imu | Clock | Ins)
_QUOTED_VALUE = re.compile(r"(?<=value )\S.*(?= - at )")


class JsonLinesDriver(FrameDriver):
    """A record that breaks the schema is counted under the reason, which names the field."""

    name = "JSON"
    syncs = (b'{"', b'{ "')

    def measure(self, buffer: bytes, start: int) -> int:
        match = _OBJECT.match(buffer, start, start + _RECORD_LIMIT_BYTES)
        if match is None:
            return NOT_A_FRAME
        if match[1]:
            return match.end() - start
        if match.end() == len(buffer) < start + _RECORD_LIMIT_BYTES:
            return INCOMPLETE
        return DAMAGED if b'"type"' in match[0] else NOT_A_FRAME

    def decode(self, frame: bytes) -> Iterable[Record]:
        try:
            parsed = _DECODER.decode(frame)
            record = parsed.record()
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            self._refuse(error)
            return ()
        self.tally.messages[f"JSON {parsed.__struct_config__.tag}"] += 1
        return (record,)

    def _refuse(self, error: Exception) -> None:
        # Values and offsets are left out, so that one fault is one entry in the tally.
        reason = _QUOTED_VALUE.sub("", str(error)).partition(" (byte ")[0].replace("  ", " ")
        kind = f"JSON refused: {reason}"
        known = [key for key in self.tally.undecoded if key.startswith("JSON")]
        if kind not in known and len(known) >= _REASON_LIMIT:
            kind = "JSON refused: other reasons"
        self.tally.messages["JSON other"] += 1
        self.tally.undecoded[kind] += 1

"""NovAtel logs for tests: read and written by NovAtel's own library, or made by hand."""

import re
import struct

from novatel_edie import oem


def crc(data):
    """From the polynomial, as a check on the driver's use of zlib."""
    value = 0
    for byte in data:
        value = _TABLE[(value ^ byte) & 255] ^ value >> 8
    return value


def _shifted(value):
    for _ in range(8):
        value = value >> 1 ^ (0xEDB88320 if value & 1 else 0)
    return value


_TABLE = [_shifted(byte) for byte in range(256)]


def line(text):
    """An ASCII log, from all that comes before its checksum."""
    return f"{text}*{crc(text[1:].encode()):08x}\r\n".encode()


def frame(number, body, week=2200, milliseconds=1000, kind=0, time_status=180):
    """A binary log with the long header."""
    fields = 28, number, kind, 32, len(body), 0, 0, time_status, week, milliseconds, 0, 0, 0
    data = b"\xaa\x44\x12" + struct.pack("<BHBBHHBBHIIHH", *fields) + body
    return data + struct.pack("<I", crc(data))


def edie_messages(raw, expand=True):
    """The logs that the library knows, with compressed ranges as RANGE unless told not to."""
    parser = oem.Parser()
    parser.decompress_range_cmp = expand
    raw = _from_first_antenna(raw)
    found = []
    while raw:
        size = min(parser.available_space, 4096)
        parser.write(raw[:size])
        raw = raw[size:]
        found += [message for message in parser if isinstance(message, oem.Message)]
    return found


def _from_first_antenna(raw):
    """Older receivers set a bit in the type byte that keeps the library from expanding a log."""
    result = bytearray(raw)
    for match in re.finditer(rb"\xaa\x44\x12\x1c\x8c\x00\x02", raw):
        start = match.start()
        end = start + 28 + int.from_bytes(raw[start + 8 : start + 10], "little")
        if crc(raw[start : end + 4]) == 0:
            result[start + 6] = 0
            result[end : end + 4] = struct.pack("<I", crc(result[start:end]))
    return bytes(result)

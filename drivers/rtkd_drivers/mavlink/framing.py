"""MAVLink frames. A tlog's eight bytes of time before each frame are skipped like any noise."""

import binascii
from typing import NamedTuple

from rtkd.model.driver import DAMAGED, INCOMPLETE, NOT_A_FRAME
from rtkd_drivers.mavlink.catalogue import CRC_EXTRA, VERSION_1_LENGTH

VERSION_1, VERSION_2 = 0xFE, 0xFD
_HEADER_BYTES = {VERSION_1: 6, VERSION_2: 10}
_SIGNED = 1  # the only incompatibility flag that is defined
_SIGNATURE_BYTES = 13
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Message(NamedTuple):
    """An intact frame's content."""

    sender: tuple[int, int]  # system and component
    identifier: int
    payload: bytes  # padded, since version 2 drops trailing zeros


def _checksum(data: bytes) -> bytes:
    """CRC-16/MCRF4XX, low byte first: the standard library's CCITT CRC with the bits mirrored."""
    return binascii.crc_hqx(data.translate(_MIRROR), 0xFFFF).to_bytes(2).translate(_MIRROR)


def measure(buffer: bytes, start: int) -> int:
    """As `FrameDriver.measure`. A signature is passed over, not verified."""
    payload_at = start + _HEADER_BYTES[buffer[start]]
    if len(buffer) < payload_at:
        return INCOMPLETE
    length = buffer[start + 1]
    checksum_at = payload_at + length
    end = checksum_at + 2
    if buffer[start] == VERSION_1:
        identifier = buffer[start + 5]
        if VERSION_1_LENGTH.get(identifier) != length:
            return NOT_A_FRAME
    else:
        identifier = int.from_bytes(buffer[start + 7 : payload_at], "little")
        flags = buffer[start + 2]
        if flags > _SIGNED or identifier not in CRC_EXTRA or not length:
            return NOT_A_FRAME
        end += flags * _SIGNATURE_BYTES
    if len(buffer) < end:
        return INCOMPLETE
    expected = _checksum(buffer[start + 1 : checksum_at] + CRC_EXTRA[identifier].to_bytes())
    return end - start if buffer[checksum_at : checksum_at + 2] == expected else DAMAGED


def unpack(frame: bytes) -> Message:
    """Open a frame that `measure` has passed."""
    payload_at = _HEADER_BYTES[frame[0]]
    payload = frame[payload_at : payload_at + frame[1]].ljust(255, b"\0")
    if frame[0] == VERSION_1:
        return Message((frame[3], frame[4]), frame[5], payload)
    return Message((frame[5], frame[6]), int.from_bytes(frame[7:10], "little"), payload)

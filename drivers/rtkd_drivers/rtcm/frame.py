"""The RTCM 3 frame: D3, six zero bits, ten of length, the message, CRC-24Q."""

from rtkd.model.driver import DAMAGED, INCOMPLETE
from rtkd_drivers.navigation.bits import crc24q

SYNCS = tuple(bytes([0xD3, high_length]) for high_length in range(4))
BODY = 3  # where the message starts in a frame


def measure(buffer: bytes, start: int) -> int:
    """As `FrameDriver.measure`."""
    if len(buffer) < start + BODY:
        return INCOMPLETE
    length = (buffer[start + 1] << 8 | buffer[start + 2]) + 6
    if len(buffer) < start + length:
        return INCOMPLETE
    return DAMAGED if crc24q(buffer, start, start + length) else length


def frame(value: int, bits: int) -> bytes:
    """Wrap a message given as an integer of `bits` bits."""
    length = (bits + 7) // 8
    start = (0xD30000 | length).to_bytes(3) + (value << -bits % 8).to_bytes(length)
    return start + crc24q(start, 0, len(start)).to_bytes(3)

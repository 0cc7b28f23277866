"""Recognises RTCM 2, only so that it can be refused by name.

It is sent as GPS-style words of 30 bits, six to a byte with the first bit lowest.
"""

from rtkd.model.driver import INCOMPLETE, NOT_A_FRAME
from rtkd_drivers.navigation.lnav import parity

_WORD_BYTES = 5
_BITS = {0x40 | value: int(f"{value:06b}"[::-1], 2) for value in range(64)}
# The preamble 01100110 fills one byte and two bits of the next, upright or inverted.
SYNCS = tuple(
    bytes([first, 0x40 | rest << 2 | low])
    for first, low in ((0x66, 1), (0x59, 2))
    for rest in range(16)
)


def measure(buffer: bytes, start: int) -> int:
    """As `FrameDriver.measure`. Text can look like the start, so nothing counts as damage."""
    inverted = int(buffer[start] == 0x59)
    lengths = [_measure(buffer, start, inverted | other << 1) for other in (0, 1)]
    return max(lengths)


def _measure(buffer: bytes, start: int, previous: int) -> int:
    at, count = start, 2
    while at < start + count * _WORD_BYTES:
        word = 0
        for byte in buffer[at : at + _WORD_BYTES]:
            if byte not in _BITS:
                return NOT_A_FRAME
            word = word << 6 | _BITS[byte]
        at += _WORD_BYTES
        if at > len(buffer):
            return INCOMPLETE
        data = word >> 6 ^ 0xFFFFFF * (previous & 1)
        previous = parity(data, previous)
        if previous != word & 63:
            return NOT_A_FRAME
        if at == start + 2 * _WORD_BYTES:
            count += data >> 3 & 31
    return at - start if count > 2 else NOT_A_FRAME

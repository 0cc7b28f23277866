"""The UBX frame: B5 62, class, id, length, payload, two checksum bytes."""

import struct

from rtkd.model._jit import kernel
from rtkd.model.driver import DAMAGED, INCOMPLETE, NOT_A_FRAME

SYNC = b"\xb5\x62"
PAYLOAD = 6  # where it starts in a frame
OVERHEAD = 8
_PAYLOAD_LIMIT = 16 + 255 * 32  # the longest RXM-RAWX

RXM_RAWX, RXM_SFRBX, RXM_RAW, RXM_SFRB = b"\x02\x15", b"\x02\x13", b"\x02\x10", b"\x02\x11"
NAV_PVT, NAV_PVAT, NAV_TIMEGPS = b"\x01\x07", b"\x01\x17", b"\x01\x20"
ESF_MEAS, ESF_RAW = b"\x10\x02", b"\x10\x03"

# pyubx2 knows them all, but takes a fifth of a second to import.
_CLASSES = {
    0x01: ("NAV", "01 POSECEF 02 POSLLH 03 STATUS 04 DOP 05 ATT 06 SOL 07 PVT 09 ODO 11 VELECEF"
           " 12 VELNED 13 HPPOSECEF 14 HPPOSLLH 17 PVAT 20 TIMEGPS 21 TIMEUTC 22 CLOCK 23 TIMEGLO"
           " 24 TIMEBDS 25 TIMEGAL 26 TIMELS 30 SVINFO 32 SBAS 34 ORB 35 SAT 36 COV 3b SVIN"
           " 3c RELPOSNED 43 SIG 61 EOE"),
    0x02: ("RXM", "10 RAW 11 SFRB 13 SFRBX 14 MEASX 15 RAWX 32 RTCM 34 COR"),
    0x04: ("INF", "00 ERROR 01 WARNING 02 NOTICE"),
    0x05: ("ACK", "00 NAK 01 ACK"),
    0x06: ("CFG", "00 PRT 01 MSG 08 RATE 8a VALSET 8b VALGET"),
    0x0A: ("MON", "04 VER 09 HW 31 SPAN 36 COMMS 38 RF"),
    0x0D: ("TIM", "01 TP 03 TM2"),
    0x10: ("ESF", "02 MEAS 03 RAW 10 STATUS 14 ALG 15 INS"),
    0x13: ("MGA", ""),
    0x27: ("SEC", "03 UNIQID 09 SIG"),
    0x28: ("HNR", "00 PVT 01 ATT 02 INS"),
}  # fmt: skip


def name(identity: bytes) -> str:
    """The name of a class and id, such as `RXM-RAWX`; numbers where it is not a common one."""
    group, text = _CLASSES.get(identity[0], (f"{identity[0]:02X}", ""))
    words = text.split()
    names = dict(zip(words[::2], words[1::2], strict=True))
    return f"{group}-{names.get(identity[1:].hex(), identity[1:].hex().upper())}"


@kernel
def _checksum(buffer: bytes, start: int, end: int) -> int:
    first = second = 0
    for at in range(start, end):
        first += buffer[at]
        second += first
    return first & 255 | (second & 255) << 8


@kernel
def measure(buffer: bytes, start: int) -> int:
    """As `FrameDriver.measure`."""
    if len(buffer) < start + PAYLOAD:
        return INCOMPLETE
    length = buffer[start + 4] + 256 * buffer[start + 5]
    if length > _PAYLOAD_LIMIT:
        return NOT_A_FRAME
    end = start + PAYLOAD + length
    if len(buffer) < end + 2:
        return INCOMPLETE
    if _checksum(buffer, start + 2, end) != buffer[end] + 256 * buffer[end + 1]:
        return DAMAGED
    return length + OVERHEAD


def frame(identity: bytes, payload: bytes) -> bytes:
    """Wrap a payload, given its class and id."""
    body = identity + struct.pack("<H", len(payload)) + payload
    return SYNC + body + struct.pack("<H", _checksum(body, 0, len(body)))

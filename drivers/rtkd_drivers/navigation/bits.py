"""Big-endian bit fields, and the checksum that RTCM and Galileo share."""

from collections.abc import Mapping

import numpy as np

from rtkd.model._jit import kernel

Fields = dict[str, int]


class Layout:
    """Named integers in a bit string, first sent first.

    Written as `name:u8 other:s16 _:3`: unsigned, `s` two's complement, `m` sign and magnitude,
    and `_` for bits that are skipped.
    """

    def __init__(self, text: str) -> None:
        self.bits = 0
        self._fields: list[tuple[str, str, int, int]] = []  # name, kind, width, end
        for item in text.split():
            name, form = item.split(":")
            width = int(form.lstrip("usm"))
            self.bits += width
            if name != "_":
                self._fields.append((name, form[0], width, self.bits))

    def unpack(self, value: int, bits: int | None = None) -> Fields:
        """Read the fields from the start of a string of `bits` bits; by default, just enough."""
        total = self.bits if bits is None else bits
        fields = {}
        for name, kind, width, end in self._fields:
            field = value >> (total - end) & ((1 << width) - 1)
            if kind != "u" and field >> (width - 1):
                field = field - (1 << width) if kind == "s" else (1 << (width - 1)) - field
            fields[name] = field
        return fields

    def mask(self, bits: int) -> int:
        """Ones where a string of `bits` bits has named fields."""
        return sum(((1 << width) - 1) << (bits - end) for _, _, width, end in self._fields)

    def read(self, data: bytes) -> Fields:
        """As `unpack`. Raises ValueError if `data` is too short."""
        if len(data) * 8 < self.bits:
            raise ValueError("message too short")
        return self.unpack(int.from_bytes(data), len(data) * 8)

    def pack(self, fields: Mapping[str, int]) -> int:
        """The inverse of `unpack`; what is not given is 0. Raises ValueError on overflow."""
        value = 0
        for name, kind, width, end in self._fields:
            field = fields.get(name, 0)
            half = 1 << (width - 1)
            lowest = 0 if kind == "u" else -half + (kind == "m")
            if not lowest <= field < (2 * half if kind == "u" else half):
                raise ValueError(f"{name} does not fit in {width} bits")
            if field < 0:
                field = field + 2 * half if kind == "s" else half - field
            value |= field << (self.bits - end)
        return value


def _crc24q_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC24Q = np.array([_crc24q_of_byte(byte) for byte in range(256)], dtype=np.int64)


@kernel
def crc24q(data: bytes, start: int, end: int) -> int:
    """CRC-24Q of `data[start:end]`. It is 0 over a message that ends with its own CRC."""
    crc = 0
    for at in range(start, end):
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC24Q[crc >> 16 ^ data[at]]
    return crc

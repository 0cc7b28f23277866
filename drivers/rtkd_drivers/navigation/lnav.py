"""GPS and QZSS LNAV (IS-GPS-200). A subframe is 30 bytes: ten 24-bit words without parity."""

from collections.abc import Sequence

from rtkd.model.ephemeris import KeplerEphemeris, Klobuchar, LeapSeconds
from rtkd.model.time import SECOND_NS, WEEK_NS
from rtkd_drivers.navigation import kepler
from rtkd_drivers.navigation.bits import Layout

PREAMBLE = 0x8B
_HEAD = "preamble:u8 _:16 tow_count:u17 _:2 subframe:u3 _:2"
_SUBFRAMES = (
    Layout(
        f"{_HEAD} week:u10 _:2 accuracy:u4 health:u6 _:90 delay1:s8 issue:u8"
        " toc:u16 af2:s8 af1:s16 af0:s22 _:2"
    ),
    Layout(
        f"{_HEAD} issue:u8 crs:s16 delta_n:s16 m0:s32 cuc:s16 e:u32 cus:s16 sqrt_a:u32 toe:u16 _:8"
    ),
    Layout(
        f"{_HEAD} cic:s16 omega0:s32 cis:s16 i0:s32 crc:s16 omega:s32 omega_dot:s24"
        " issue:u8 i_dot:s14 _:2"
    ),
)
IONOSPHERE_PAGE = 56
_IONOSPHERE_UTC = Layout(
    f"{_HEAD} data_id:u2 page:u6 a0:s8 a1:s8 a2:s8 a3:s8 b0:s8 b1:s8 b2:s8 b3:s8 _:72"
    " leap:s8 _:16 next_leap:s8 _:16"
)
_KLOBUCHAR_SCALES = {
    "a0": 2.0**-30, "a1": 2.0**-27, "a2": 2.0**-24, "a3": 2.0**-24,
    "b0": 2.0**11, "b1": 2.0**14, "b2": 2.0**16, "b3": 2.0**16,
}  # fmt: skip

# For each parity bit: which of the last word's final two bits it takes in, and which data bits.
_PARITY = (
    (1, 0xEC7CD2), (0, 0x763E69), (1, 0xBB1F34), (0, 0x5D8F9A), (0, 0xAEC7CD), (1, 0x2DEA27),
)  # fmt: skip


def ephemeris(
    satellite: int, subframes: Sequence[bytes], reference_ns: int
) -> KeplerEphemeris | None:
    """Join subframes 1 to 3; None unless they are one plausible set.

    `reference_ns` is about when they were sent, and settles the 10-bit week.
    """
    parts = [layout.read(data) for layout, data in zip(_SUBFRAMES, subframes, strict=True)]
    if [part["subframe"] for part in parts] != [1, 2, 3]:
        return None
    if len({part["issue"] for part in parts}) != 1:
        return None
    return kepler.build(satellite, parts[0] | parts[1] | parts[2], reference_ns)


def ionosphere_and_leap(subframe: bytes) -> list[Klobuchar | LeapSeconds]:
    """What page 18 of subframe 4 says. Around a leap second it leaves the count to others."""
    fields = _IONOSPHERE_UTC.read(subframe)
    a0, a1, a2, a3, b0, b1, b2, b3 = (fields[n] * scale for n, scale in _KLOBUCHAR_SCALES.items())
    if not b0:  # a period of zero: the page is empty
        return []
    records: list[Klobuchar | LeapSeconds] = [Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))]
    if 0 < fields["leap"] == fields["next_leap"]:
        records.append(LeapSeconds(fields["leap"]))
    return records


def parity(data: int, previous: int) -> int:
    """The six parity bits of 24 data bits, given the parity of the word before."""
    bits = 0
    for carried, mask in _PARITY:
        bits = bits << 1 | ((data & mask).bit_count() ^ previous >> carried) & 1
    return bits


def subframes(source: KeplerEphemeris, time_ns: int) -> list[bytes]:
    """Subframes 1 to 3 of the frame that is on the air at `time_ns`."""
    fields = kepler.quantise(source) | {"week": time_ns // WEEK_NS % 1024}
    return [
        layout.pack(fields | _head(number, time_ns)).to_bytes(30)
        for number, layout in enumerate(_SUBFRAMES, 1)
    ]


def ionosphere_subframe(model: Klobuchar, leap_seconds: int, time_ns: int) -> bytes:
    """Page 18 of subframe 4."""
    values = zip(_KLOBUCHAR_SCALES.items(), model.alpha + model.beta, strict=True)
    fields = {name: round(value / scale) for (name, scale), value in values}
    fields |= {"data_id": 1, "page": IONOSPHERE_PAGE}
    fields |= {"leap": leap_seconds, "next_leap": leap_seconds}
    return _IONOSPHERE_UTC.pack(fields | _head(4, time_ns)).to_bytes(30)


def _head(number: int, time_ns: int) -> dict[str, int]:
    frame = time_ns % WEEK_NS // (30 * SECOND_NS)
    return {"preamble": PREAMBLE, "tow_count": frame * 5 + number, "subframe": number}

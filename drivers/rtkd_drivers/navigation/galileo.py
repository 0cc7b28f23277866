"""Galileo I/NAV words of 128 bits and F/NAV pages of 214 (OS SIS ICD), each held as an integer."""

from collections.abc import Sequence

from rtkd.model.ephemeris import KeplerEphemeris
from rtkd_drivers.navigation import kepler
from rtkd_drivers.navigation.bits import Fields, Layout

INAV_BITS = 128
FNAV_BITS = 214
_CLOCK = "toc:u14 af0:s31 af1:s21 af2:s6"
INAV_WORDS = (
    Layout("type:u6 issue:u10 toe:u14 m0:s32 e:u32 sqrt_a:u32"),
    Layout("type:u6 issue:u10 omega0:s32 i0:s32 omega:s32 i_dot:s14"),
    Layout(
        "type:u6 issue:u10 omega_dot:s24 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 accuracy:u8"
    ),
    Layout(f"type:u6 issue:u10 number:u6 cic:s16 cis:s16 {_CLOCK}"),
    Layout("type:u6 _:41 delay1:s10 delay2:s10 health:u6 week:u12"),
)
FNAV_PAGES = (
    Layout(
        f"type:u6 number:u6 issue:u10 {_CLOCK} accuracy:u8 _:41 delay1:s10 health:u2 week:u12"
        " _:20 unguaranteed:u1"
    ),
    Layout("type:u6 issue:u10 m0:s32 omega_dot:s24 e:u32 sqrt_a:u32 omega0:s32 i_dot:s14"),
    Layout(
        "type:u6 issue:u10 i0:s32 omega:s32 delta_n:s16 cuc:s16 cus:s16 crc:s16 crs:s16 toe:u14"
    ),
    Layout("type:u6 issue:u10 cic:s16 cis:s16"),
)


def inav_ephemeris(
    satellite: int, words: Sequence[int], reference_ns: int | None
) -> KeplerEphemeris | None:
    """Join word types 1 to 5; None unless they are one plausible set."""
    fields = _join(satellite, INAV_WORDS, words, INAV_BITS)
    return kepler.build(satellite, fields, reference_ns) if fields else None


def fnav_ephemeris(
    satellite: int, pages: Sequence[int], reference_ns: int | None
) -> KeplerEphemeris | None:
    """Join page types 1 to 4; None unless they are one plausible set."""
    fields = _join(satellite, FNAV_PAGES, pages, FNAV_BITS)
    if not fields:
        return None
    fields["health"] |= fields["unguaranteed"]
    return kepler.build(satellite, fields, reference_ns, fnav=True)


def _join(satellite: int, layouts: Sequence[Layout], parts: Sequence[int], bits: int) -> Fields:
    fields: Fields = {}
    for layout, part in zip(layouts, parts, strict=True):
        new = layout.unpack(part, bits)
        if "issue" in new and new["issue"] != fields.get("issue", new["issue"]):
            return {}
        fields |= new
    # A receiver that has locked on to the wrong code hears another satellite's orbit.
    return fields if fields["number"] == satellite & 63 else {}

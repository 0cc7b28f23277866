"""BeiDou D1 and D2 (B1I ICD). A subframe is an integer of 224 bits, without parity."""

from collections.abc import Sequence

from rtkd.model.ephemeris import KeplerEphemeris
from rtkd_drivers.navigation import kepler
from rtkd_drivers.navigation.bits import Layout

PREAMBLE = 0x712
D1_BODY_BITS = 186  # what follows preamble, subframe number and second of week
D2_BODY_BITS = 182  # and the page number

_START = "health:u1 _:5 accuracy:u4 week:u13 toc:u17 delay1:s10 delay2:s10"
# The bodies of subframes 1 to 3, end to end.
D1 = Layout(
    f"{_START} _:64 af2:s11 af0:s24 af1:s22 issue:u5"
    " delta_n:s16 cuc:s18 m0:s32 e:u32 cus:s18 crc:s18 crs:s18 sqrt_a:u32 toe:u17"
    " i0:s32 cic:s18 omega_dot:s24 cis:s18 i_dot:s14 omega0:s32 omega:s32 _:1"
)
# The used bits of pages 1 to 10 of subframe 1, end to end: fields run on from page to page.
D2_PAGE_BITS = (60, 64, 66, 64, 64, 64, 64, 66, 64, 19)
D2 = Layout(
    f"{_START} _:64 _:38 af0:s24 af1:s22 af2:s11 issue:u5 delta_n:s16 cuc:s18 m0:s32 cus:s18"
    " e:u32 sqrt_a:u32 cic:s18 cis:s18 toe:u17 i0:s32 crc:s18 crs:s18 omega_dot:s24"
    " omega0:s32 omega:s32 i_dot:s14"
)


def geostationary(number: int) -> bool:
    """Whether the satellite of this number sends D2 in place of D1."""
    return number <= 5 or number >= 59


def bch_parity(data: int) -> int:
    """The four parity bits of eleven data bits: BCH(15,11), generator x^4 + x + 1."""
    rest = data << 4
    for bit in range(14, 3, -1):
        if rest >> bit:
            rest ^= 0b10011 << (bit - 4)
    return rest


def d1_ephemeris(
    satellite: int, bodies: Sequence[int], reference_ns: int | None
) -> KeplerEphemeris | None:
    """Join subframes 1 to 3. They carry no issue number: the caller must know them for one set."""
    joined = 0
    for body in bodies:
        joined = joined << D1_BODY_BITS | body
    return _build(satellite, D1, joined, reference_ns)


def d2_ephemeris(
    satellite: int, bodies: Sequence[int], reference_ns: int | None
) -> KeplerEphemeris | None:
    """As `d1_ephemeris`, for pages 1 to 10 of subframe 1."""
    joined = 0
    for body, used in zip(bodies, D2_PAGE_BITS, strict=True):
        joined = joined << used | body >> (D2_BODY_BITS - used)
    return _build(satellite, D2, joined, reference_ns)


def _build(
    satellite: int, layout: Layout, joined: int, reference_ns: int | None
) -> KeplerEphemeris | None:
    fields = layout.unpack(joined)
    # The two times are sent in the first part and a late one, and differ across an update.
    return kepler.build(satellite, fields, reference_ns) if fields["toe"] == fields["toc"] else None

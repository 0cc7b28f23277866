"""The ephemeris messages: 1019, 1020, 1042, 1044, 1045 and 1046."""

from rtkd.model.ephemeris import Ephemeris
from rtkd.model.signal import BEIDOU, GALILEO, GLONASS, GPS, QZSS, satellite_id
from rtkd.model.time import from_calendar
from rtkd_drivers.navigation import glonass, kepler
from rtkd_drivers.navigation.bits import Layout

FNAV = 1045
SYSTEMS = {1019: GPS, 1020: GLONASS, 1042: BEIDOU, 1044: QZSS, FNAV: GALILEO, 1046: GALILEO}


def _orbit(harmonic: int, toe: int) -> str:
    return (
        f"crs:s{harmonic} delta_n:s16 m0:s32 cuc:s{harmonic} e:u32 cus:s{harmonic} sqrt_a:u32"
        f" toe:u{toe} cic:s{harmonic} omega0:s32 cis:s{harmonic} i0:s32 crc:s{harmonic}"
        " omega:s32 omega_dot:s24"
    )


_GPS_CLOCK = "toc:u16 af2:s8 af1:s16 af0:s22"
_GALILEO = (
    "type:u12 number:u6 week:u12 issue:u10 accuracy:u8 i_dot:s14 toc:u14 af2:s6 af1:s21 af0:s31"
    f" {_orbit(16, 14)} delay1:s10"
)
LAYOUTS = {
    1019: Layout(
        f"type:u12 number:u6 week:u10 accuracy:u4 _:2 i_dot:s14 issue:u8 {_GPS_CLOCK} _:2"
        f" clock_issue:u8 {_orbit(16, 16)} delay1:s8 health:u6 _:2"
    ),
    # Its second health flag, ln, is skipped: Trimble's NetR9 sets it on healthy satellites.
    1020: Layout(
        "type:u12 slot:u6 frequency:u5 _:4 hour:u5 minute:u6 half_minute:u1 health:u1 _:1 tb:u7"
        " vx:m24 x:m27 ax:m5 vy:m24 y:m27 ay:m5 vz:m24 z:m27 az:m5 _:1 gamma:m11 _:3"
        " tau:m22 _:15 day:u11 model:u2 extended:u1 almanac_day:u11 _:32 cycle:u5 _:30"
    ),
    1042: Layout(
        "type:u12 number:u6 week:u13 accuracy:u4 i_dot:s14 issue:u5 toc:u17 af2:s11 af1:s22"
        f" af0:s24 _:5 {_orbit(18, 17)} delay1:s10 delay2:s10 health:u1"
    ),
    1044: Layout(
        f"type:u12 number:u4 {_GPS_CLOCK} issue:u8 {_orbit(16, 16)} i_dot:s14 _:2 week:u10"
        " accuracy:u4 health:u6 delay1:s8 _:2 clock_issue:u8 _:1"
    ),
    FNAV: Layout(f"{_GALILEO} health:u3 _:7"),
    1046: Layout(f"{_GALILEO} delay2:s10 health:u6 _:2"),
}
_CONTENT = {kind: layout.mask(layout.bits) for kind, layout in LAYOUTS.items()}
_CONTENT[1020] &= ~(0xFFF << (LAYOUTS[1020].bits - 39))  # the time of sending
# A GPS week of ten bits, with nothing else to go by, is taken to lie in 2017 to 2036.
_ERA_MIDDLE_NS = from_calendar(2026, 10, 25)


def identify(kind: int, body: bytes) -> tuple[int, int]:
    """The satellite's number, and a value that changes only when the ephemeris does."""
    if len(body) * 8 < LAYOUTS[kind].bits:
        raise ValueError("message too short")
    number = body[1] & 15 if kind == 1044 else (body[1] & 15) << 2 | body[2] >> 6
    return number, int.from_bytes(body) >> (len(body) * 8 - LAYOUTS[kind].bits) & _CONTENT[kind]


def read(
    kind: int, body: bytes, reference_ns: int, leap_seconds: int | None, *, exact: bool
) -> Ephemeris | None:
    """None if it is implausible. `exact`: the reference is the time of reception."""
    fields = LAYOUTS[kind].read(body)
    if kind == 1020:
        return glonass.build(
            fields, fields["frequency"] - 7, reference_ns, leap_seconds, exact=exact
        )
    if fields.get("clock_issue", fields["issue"]) != fields["issue"]:
        return None
    satellite = satellite_id(SYSTEMS[kind], fields["number"])
    return kepler.build(satellite, fields, reference_ns, fnav=kind == FNAV)


def date_ns(kind: int, body: bytes, *, guess_era: bool = False) -> int | None:
    """The date, to within hours, if the message alone tells it."""
    fields = LAYOUTS[kind].read(body)
    ephemeris: Ephemeris | None
    if kind == 1020:
        if not (fields["extended"] and fields["cycle"] and fields["day"]):
            return None
        start_ns = glonass.FIRST_CYCLE_NS + (fields["cycle"] - 1) * glonass.CYCLE_NS
        ephemeris = read(kind, body, start_ns + glonass.sent_ns(fields), None, exact=False)
    elif SYSTEMS[kind] in (GPS, QZSS):
        ephemeris = read(kind, body, _ERA_MIDDLE_NS, None, exact=False) if guess_era else None
    else:
        ephemeris = kepler.build(satellite_id(SYSTEMS[kind], fields["number"]), fields, None)
    # One that is flagged unhealthy may have been stored for weeks.
    return ephemeris.toe_ns if ephemeris and ephemeris.healthy else None

"""GLONASS strings of 85 bits (ICD edition 5.1), and the scales that RTCM 1020 shares with them."""

import math
from collections.abc import Sequence

from rtkd.model.ephemeris import GlonassEphemeris
from rtkd.model.signal import GLONASS, satellite_id
from rtkd.model.time import (
    DAY_NS,
    GLONASS_UTC_OFFSET_NS,
    SECOND_NS,
    from_calendar,
    leap_seconds,
    nearest,
)
from rtkd_drivers.navigation.bits import Fields, Layout

STRING_BITS = 85
STRINGS = (
    Layout("_:1 string:u4 _:4 hour:u5 minute:u6 half_minute:u1 vx:m24 ax:m5 x:m27"),
    Layout("_:1 string:u4 health:u1 _:3 tb:u7 _:5 vy:m24 ay:m5 y:m27"),
    Layout("_:1 string:u4 _:1 gamma:m11 _:3 faulty:u1 vz:m24 az:m5 z:m27"),
    Layout("_:1 string:u4 tau:m22 _:32 day:u11 slot:u5"),
)
CYCLE_NS = 1461 * DAY_NS  # days are counted within four years, which holds until 2100
FIRST_CYCLE_NS = from_calendar(1996, 1, 1)
_STEP_NS = 900 * SECOND_NS
_POSITION_M, _VELOCITY_MPS, _ACCELERATION_MPS2 = 1e3 * 2.0**-11, 1e3 * 2.0**-20, 1e3 * 2.0**-30
_TAU_S, _GAMMA = 2.0**-30, 2.0**-40
_EARTH_RATE_RADPS = 7.292115e-5
_GM_M3PS2 = 3.9860044e14
_ORBIT_RADIUS_M = 25_508e3

# A Hamming code: data bits 9 to 85 take, in order, the positions that are no power of two.
_POSITIONS = [position for position in range(3, 85) if position & (position - 1)]
_CHECKS = [
    sum((position >> check & 1) << bit for bit, position in enumerate(_POSITIONS, 8)) | 1 << check
    for check in range(7)
]


def intact(string: int) -> bool:
    """Whether a string passes its Hamming check."""
    return not any((string & mask).bit_count() & 1 for mask in (*_CHECKS, string))


def ahead_of_gps_ns(time_ns: int, leap: int | None = None) -> int:
    """Moscow time minus GPS time. Without `leap`, the built-in table gives the leap seconds."""
    return GLONASS_UTC_OFFSET_NS - (leap_seconds(time_ns) if leap is None else leap) * SECOND_NS


def join(strings: Sequence[int]) -> Fields:
    """The fields of strings 1 to 4."""
    fields: Fields = {}
    for layout, string in zip(STRINGS, strings, strict=True):
        fields |= layout.unpack(string, STRING_BITS)
    return fields


def sent_ns(fields: Fields) -> int:
    """When the frame began, in Moscow time since the start of the four-year cycle."""
    seconds = fields["hour"] * 3600 + fields["minute"] * 60 + fields["half_minute"] * 30
    return (fields["day"] - 1) * DAY_NS + seconds * SECOND_NS


def build(
    fields: Fields, channel: int, reference_ns: int, leap: int | None, *, exact: bool
) -> GlonassEphemeris | None:
    """Scale broadcast integers; None if they cannot be a GLONASS satellite.

    `reference_ns` is the time of reception if `exact`, else within three days of it.
    """
    if not (0 < fields["slot"] <= 32 and -7 <= channel <= 6 and fields["tb"] <= 96):
        return None
    ahead_ns = ahead_of_gps_ns(reference_ns, leap)
    now_ns = reference_ns + ahead_ns
    toe_ns = nearest(fields["tb"] * _STEP_NS, DAY_NS, now_ns)
    if fields["day"] and not (exact and abs(toe_ns - now_ns) <= 2 * _STEP_NS):
        stated_ns = nearest(FIRST_CYCLE_NS + sent_ns(fields), CYCLE_NS, now_ns)
        if abs(stated_ns - now_ns) < 4 * DAY_NS:
            toe_ns = nearest(toe_ns, DAY_NS, stated_ns)
    x, y, z = (fields[name] * _POSITION_M for name in ("x", "y", "z"))
    vx, vy, vz = (fields[name] * _VELOCITY_MPS for name in ("vx", "vy", "vz"))
    ax, ay, az = (fields[name] * _ACCELERATION_MPS2 for name in ("ax", "ay", "az"))
    ephemeris = GlonassEphemeris(
        satellite=satellite_id(GLONASS, fields["slot"]),
        toe_ns=toe_ns - ahead_ns,
        channel=channel,
        healthy=not (fields["health"] or fields.get("faulty")),
        position_m=(x, y, z),
        velocity_mps=(vx, vy, vz),
        acceleration_mps2=(ax, ay, az),
        tau_s=fields["tau"] * _TAU_S,
        gamma=fields["gamma"] * _GAMMA,
    )
    return ephemeris if plausible(ephemeris) else None


def plausible(ephemeris: GlonassEphemeris) -> bool:
    """Whether the state lies on a near-circular orbit of the right energy.

    Each axis comes in a string of its own, so this also exposes strings of different updates.
    """
    x, y, z = ephemeris.position_m
    vx, vy, vz = ephemeris.velocity_mps
    radius_m = math.hypot(x, y, z)
    if abs(radius_m - _ORBIT_RADIUS_M) > 300e3 or abs(x * vx + y * vy + z * vz) > 50 * radius_m:
        return False
    speed_mps = math.hypot(vx - _EARTH_RATE_RADPS * y, vy + _EARTH_RATE_RADPS * x, vz)
    return abs(speed_mps - math.sqrt(_GM_M3PS2 * (2 / radius_m - 1 / _ORBIT_RADIUS_M))) < 10


def quantise(ephemeris: GlonassEphemeris) -> Fields:
    """The inverse of `build`, as if sent at its own epoch. `cycle` counts four years from 1996."""
    moscow_ns = ephemeris.toe_ns + ahead_of_gps_ns(ephemeris.toe_ns)
    steps = round((moscow_ns - FIRST_CYCLE_NS) / _STEP_NS)
    days, tb = divmod(steps, 96)
    fields = {
        "slot": ephemeris.satellite & 63,
        "tb": tb,
        "hour": tb // 4,
        "minute": tb % 4 * 15,
        "day": days % 1461 + 1,
        "cycle": days // 1461 + 1,
        "health": int(not ephemeris.healthy),
        "tau": round(ephemeris.tau_s / _TAU_S),
        "gamma": round(ephemeris.gamma / _GAMMA),
    }
    for index, axis in enumerate("xyz"):
        fields[axis] = round(ephemeris.position_m[index] / _POSITION_M)
        fields[f"v{axis}"] = round(ephemeris.velocity_mps[index] / _VELOCITY_MPS)
        fields[f"a{axis}"] = round(ephemeris.acceleration_mps2[index] / _ACCELERATION_MPS2)
    return fields

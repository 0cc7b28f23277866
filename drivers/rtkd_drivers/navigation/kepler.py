"""Between a Kepler ephemeris and the integers that its satellite broadcasts.

Navigation messages and RTCM order these integers differently, but scale them alike.
Scales are those of IS-GPS-200, the Galileo OS SIS ICD and the BeiDou B1I ICD.
"""

import math
from bisect import bisect_left

from rtkd.model.ephemeris import KeplerEphemeris
from rtkd.model.signal import BEIDOU, GALILEO, GPS, QZSS
from rtkd.model.time import (
    BEIDOU_LAG_NS,
    BEIDOU_WEEK_OFFSET,
    GALILEO_WEEK_OFFSET,
    SECOND_NS,
    WEEK_NS,
    nearest,
)
from rtkd_drivers.navigation.bits import Fields

_ANGLES = ("m0", "i0", "omega0", "omega")
_ORBIT = (
    {"sqrt_a": 2.0**-19, "e": 2.0**-33}
    | dict.fromkeys(_ANGLES, math.pi * 2.0**-31)
    | dict.fromkeys(("delta_n", "omega_dot", "i_dot"), math.pi * 2.0**-43)
)


def _scales(angle: int, radius: int, af0: int, af1: int, af2: int) -> dict[str, float]:
    return (
        _ORBIT
        | dict.fromkeys(("cuc", "cus", "cic", "cis"), 2.0**angle)
        | dict.fromkeys(("crc", "crs"), 2.0**radius)
        | {"af0": 2.0**af0, "af1": 2.0**af1, "af2": 2.0**af2}
    )


_SCALES = {
    GPS: _scales(-29, -5, -31, -43, -55),
    QZSS: _scales(-29, -5, -31, -43, -55),
    GALILEO: _scales(-29, -5, -34, -46, -59),
    BEIDOU: _scales(-31, -6, -33, -50, -66),
}
_TIME_UNIT_S = {GPS: 16, QZSS: 16, GALILEO: 60, BEIDOU: 8}
_DELAY_UNIT_S = {GPS: 2.0**-31, QZSS: 2.0**-31, GALILEO: 2.0**-32, BEIDOU: 1e-10}
# The GPS time at which each system's week count starts, and the weeks after which it repeats.
_ORIGIN_NS = {
    GPS: 0,
    QZSS: 0,
    GALILEO: GALILEO_WEEK_OFFSET * WEEK_NS,
    BEIDOU: BEIDOU_WEEK_OFFSET * WEEK_NS + BEIDOU_LAG_NS,
}
_WEEK_PERIOD = {GPS: 1024, QZSS: 1024, GALILEO: 4096, BEIDOU: 8192}
_WEEK_EDGE_NS = 4 * 3600 * SECOND_NS

_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))
_SISA_M = (
    *(0.01 * n for n in range(50)),
    *(0.5 + 0.02 * n for n in range(25)),
    *(1.0 + 0.04 * n for n in range(25)),
    *(2.0 + 0.16 * n for n in range(26)),
)
_NO_SISA = 255
_QZSS_FATAL_HEALTH = 0b101100  # L1, L2C and L5. One of L1C/A and L1C/B is always flagged.

# Root of the semi-major axis (least, most), greatest eccentricity, inclination (least, most).
_MEDIUM_INCLINATION = math.radians(45), math.radians(68)
_GEOSYNCHRONOUS = 6450.0, 6540.0, 0.12, -0.2, math.radians(68)
_ORBIT_CLASSES = {
    GPS: [(5100.0, 5220.0, 0.05, *_MEDIUM_INCLINATION)],
    GALILEO: [(5250.0, 5500.0, 0.2, *_MEDIUM_INCLINATION)],  # two fly eccentric orbits
    QZSS: [_GEOSYNCHRONOUS],
    BEIDOU: [(5230.0, 5340.0, 0.05, *_MEDIUM_INCLINATION), _GEOSYNCHRONOUS],
}


def build(
    satellite: int, fields: Fields, reference_ns: int | None, *, fnav: bool = False
) -> KeplerEphemeris | None:
    """Scale broadcast integers; None if they cannot be a satellite of that system.

    `fields` has the names of `KeplerEphemeris`, and `week`, `toe`, `toc`, `accuracy`, `health`,
    `delay1` and `delay2`. GPS and QZSS need `reference_ns` within nine years.
    """
    system = satellite >> 6
    toe_ns, toc_ns = (fields[name] * _TIME_UNIT_S[system] * SECOND_NS for name in ("toe", "toc"))
    if max(toe_ns, toc_ns) >= WEEK_NS:
        return None
    toe_ns = _date(system, fields["week"], toe_ns, reference_ns)
    accuracy_m, rated = accuracy(system, fields["accuracy"])
    delay_unit_s = _DELAY_UNIT_S[system]
    ephemeris = KeplerEphemeris(
        satellite=satellite,
        toe_ns=toe_ns,
        toc_ns=nearest(_ORIGIN_NS[system] + toc_ns, WEEK_NS, toe_ns),
        issue=fields["issue"],
        healthy=rated and is_healthy(system, fields["health"]),
        accuracy_m=accuracy_m,
        group_delays_s=(fields["delay1"] * delay_unit_s, fields.get("delay2", 0) * delay_unit_s),
        fnav=fnav,
        **{name: fields[name] * scale for name, scale in _SCALES[system].items()},
    )
    return ephemeris if plausible(ephemeris) else None


def is_healthy(system: int, health_bits: int) -> bool:
    """Whether the broadcast health leaves the satellite fit to use."""
    return not (health_bits & _QZSS_FATAL_HEALTH if system == QZSS else health_bits)


def accuracy(system: int, index: int) -> tuple[float, bool]:
    """A URA or SISA index in metres, and whether it is a prediction at all."""
    accuracies_m = _SISA_M if system == GALILEO else _URA_M
    return (accuracies_m[index], True) if index < len(accuracies_m) else (_URA_M[-1], False)


def _date(system: int, week: int, toe_ns: int, reference_ns: int | None) -> int:
    time_ns = _ORIGIN_NS[system] + week * WEEK_NS + toe_ns
    if reference_ns is None:
        return time_ns
    if system in (GPS, QZSS):
        time_ns = nearest(time_ns, _WEEK_PERIOD[system] * WEEK_NS, reference_ns)
    # The week is that of transmission, and the orbit's epoch can lie across the week's end.
    closest_ns = nearest(time_ns, WEEK_NS, reference_ns)
    if toe_ns < _WEEK_EDGE_NS and closest_ns == time_ns + WEEK_NS:
        return closest_ns
    if toe_ns > WEEK_NS - _WEEK_EDGE_NS and closest_ns == time_ns - WEEK_NS:
        return closest_ns
    return time_ns


def plausible(ephemeris: KeplerEphemeris) -> bool:
    """Whether the orbit is of a kind that the satellite's system flies."""
    return (
        ephemeris.satellite & 63 > 0
        and abs(ephemeris.toc_ns - ephemeris.toe_ns) <= 2 * 3600 * SECOND_NS
        and abs(ephemeris.omega_dot) < 1e-7
        and any(
            low <= ephemeris.sqrt_a <= high and ephemeris.e <= e and flat <= ephemeris.i0 <= steep
            for low, high, e, flat, steep in _ORBIT_CLASSES[ephemeris.satellite >> 6]
        )
    )


def quantise(ephemeris: KeplerEphemeris) -> Fields:
    """The inverse of `build`."""
    system = ephemeris.satellite >> 6
    fields = {n: round(getattr(ephemeris, n) / scale) for n, scale in _SCALES[system].items()}
    for name in _ANGLES:
        fields[name] = (fields[name] + 2**31) % 2**32 - 2**31
    week, toe_ns = divmod(ephemeris.toe_ns - _ORIGIN_NS[system], WEEK_NS)
    toc_ns = (ephemeris.toc_ns - _ORIGIN_NS[system]) % WEEK_NS
    unit_ns = _TIME_UNIT_S[system] * SECOND_NS
    accuracies_m = _SISA_M if system == GALILEO else _URA_M
    index = bisect_left(accuracies_m, ephemeris.accuracy_m - 1e-3)
    if index == len(accuracies_m):
        index = _NO_SISA if system == GALILEO else index - 1
    unhealthy = {GPS: 63, QZSS: 63, GALILEO: 2, BEIDOU: 1}[system]
    return fields | {
        "week": week % _WEEK_PERIOD[system],
        "toe": round(toe_ns / unit_ns),
        "toc": round(toc_ns / unit_ns),
        "issue": ephemeris.issue,
        "accuracy": index,
        "health": 0 if ephemeris.healthy else unhealthy,
        "delay1": round(ephemeris.group_delays_s[0] / _DELAY_UNIT_S[system]),
        "delay2": round(ephemeris.group_delays_s[1] / _DELAY_UNIT_S[system]),
    }

"""Writes records as the UBX messages that a receiver would send."""

import math
import struct

import numpy as np

from rtkd.model.ephemeris import KeplerEphemeris, Klobuchar
from rtkd.model.epoch import HALF_CYCLE_OPEN, SLIP, Epoch
from rtkd.model.signal import GLONASS, GPS, QZSS, UNKNOWN_CHANNEL, signal_id
from rtkd.model.time import leap_seconds, to_week
from rtkd_drivers.navigation import lnav
from rtkd_drivers.ublox import frame as ubx
from rtkd_drivers.ublox import rawx as layout

_GNSS_IDS = {system: gnss for gnss, system in layout.SYSTEMS.items()}
_SIGNAL_IDS = {
    (gnss, signal_id(name)): number
    for gnss, names in layout.SIGNALS.items()
    for number, name in reversed(names.items())
}
_D2_SIGNAL_IDS = {0: 1, 2: 3, 4: 10}


def rawx(epoch: Epoch) -> bytes:
    """RXM-RAWX. Signals that u-blox has no number for are left out."""
    rows = []
    for observation in epoch.observations.tolist():
        code, phase, doppler, cn0, code_sigma, phase_sigma, lock_s = observation[:7]
        satellite, signal, channel, flags = observation[7:]
        gnss = _GNSS_IDS[satellite >> 6]
        number = _SIGNAL_IDS.get((gnss, signal))
        if number is None:
            continue
        offset = layout.half_cycle_offset(satellite, signal)
        status = layout.CODE_VALID * math.isfinite(code)
        if math.isfinite(phase):
            status |= layout.PHASE_VALID
            status |= 0 if flags & HALF_CYCLE_OPEN else layout.HALF_CYCLE_RESOLVED
        frequency = 255 if channel == UNKNOWN_CHANNEL else channel + 7
        rows.append(
            (
                _or(code, 0.0),
                _or(phase - offset, 0.0),
                doppler,
                gnss,
                satellite & 63,
                _D2_SIGNAL_IDS[number] if offset else number,
                frequency if satellite >> 6 == GLONASS else 0,
                0 if flags & SLIP else min(round(_or(lock_s, 99.0) * 1000), layout.LOCK_TOP_MS),
                min(max(round(_or(cn0, 0.0)), 0), 255),
                min(round(math.log2(max(_or(code_sigma, 0.32) / 0.01, 1))), 15),
                min(max(round(_or(phase_sigma, 0.0) / 0.004), 1), 14),
                5,
                status,
                0,
            )
        )
    week, tow_s = to_week(epoch.time_ns)
    head = layout.HEAD.pack(tow_s, week, leap_seconds(epoch.time_ns), len(rows), 1, 1)
    return ubx.frame(ubx.RXM_RAWX, head + np.array(rows, layout.MEASUREMENT).tobytes())


def sfrbx(ephemeris: KeplerEphemeris, time_ns: int) -> bytes:
    """Three RXM-SFRBX: subframes 1 to 3 of a GPS or QZSS satellite, as sent at `time_ns`."""
    if ephemeris.satellite >> 6 not in (GPS, QZSS):
        raise ValueError("only GPS and QZSS ephemerides can be written as RXM-SFRBX")
    return b"".join(_lnav(ephemeris.satellite, part) for part in lnav.subframes(ephemeris, time_ns))


def ionosphere(satellite: int, model: Klobuchar, time_ns: int) -> bytes:
    """The RXM-SFRBX in which a GPS satellite sends the ionosphere model and leap seconds."""
    return _lnav(satellite, lnav.ionosphere_subframe(model, leap_seconds(time_ns), time_ns))


def _lnav(satellite: int, subframe: bytes) -> bytes:
    words = []
    previous = 0
    for index in range(10):
        data = int.from_bytes(subframe[3 * index : 3 * index + 3])
        if index in (1, 9):  # their last two bits are chosen so that the parity ends in 00
            data = next(d for d in range(data, data + 4) if not lnav.parity(d, previous) & 3)
        parity = lnav.parity(data, previous)
        words.append(data << 6 | parity ^ 63 * (previous & 1))
        previous = parity
    head = bytes([_GNSS_IDS[satellite >> 6], satellite & 63, 0, 0, 10, 0, 2, 0])
    return ubx.frame(ubx.RXM_SFRBX, head + struct.pack("<10I", *words))


def _or(value: float, default: float) -> float:
    return value if math.isfinite(value) else default

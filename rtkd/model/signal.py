"""Satellites and signals as small integers, so that an epoch fits in one array.

A satellite is `system * 64 + number`, with the RINEX number (QZSS: PRN - 192; GLONASS: slot).
A signal is `band * 32 + letter`, with the RINEX 3 band digit and attribute letter (A = 1).
"""

import math

import numpy as np

SPEED_OF_LIGHT_MPS = 299_792_458.0

SYSTEM_LETTERS = "GREJC"
GPS, GLONASS, GALILEO, QZSS, BEIDOU = range(5)
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "QZSS", "BeiDou")
SATELLITE_LIMIT = 64 * len(SYSTEM_LETTERS)
UNKNOWN_CHANNEL = -128

_MHZ = (
    {1: 1575.42, 2: 1227.6, 5: 1176.45},
    {1: 1602.0, 2: 1246.0, 3: 1202.025},
    {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
    {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
)
# Both by [system, band]. A carrier is CARRIER_HZ + channel * CHANNEL_STEP_HZ; NaN if none.
CARRIER_HZ = np.array([[row.get(band, math.nan) * 1e6 for band in range(10)] for row in _MHZ])
CHANNEL_STEP_HZ = np.zeros_like(CARRIER_HZ)
CHANNEL_STEP_HZ[GLONASS, 1:3] = 562_500.0, 437_500.0


def satellite_id(system: int, number: int) -> int:
    """Pack a system and its satellite number, 1 to 63."""
    return system * 64 + number


def satellite_name(satellite: int) -> str:
    """The RINEX name, such as `G07`."""
    return f"{SYSTEM_LETTERS[satellite >> 6]}{satellite & 63:02d}"


def signal_id(name: str) -> int:
    """Pack a RINEX 3 signal name such as `1C`."""
    return int(name[0]) * 32 + ord(name[1]) - 64


def signal_name(signal: int) -> str:
    """The RINEX 3 name, such as `1C`."""
    return f"{signal >> 5}{chr(64 + (signal & 31))}"


def carrier_hz(satellite: int, signal: int, channel: int = UNKNOWN_CHANNEL) -> float:
    """The carrier frequency; NaN for an unknown band or GLONASS channel."""
    where = satellite >> 6, signal >> 5
    step_hz = CHANNEL_STEP_HZ[where]
    if step_hz and channel == UNKNOWN_CHANNEL:
        return math.nan
    return float(CARRIER_HZ[where] + channel * step_hz)

"""Broadcast navigation data. All times are GPS time; angles are radians."""

from dataclasses import dataclass

from rtkd.model.epoch import Vector


@dataclass(frozen=True, slots=True, kw_only=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, Galileo, QZSS or BeiDou satellite, in the symbols of IS-GPS-200."""

    satellite: int
    toe_ns: int
    toc_ns: int
    issue: int  # IODE, IODnav or AODE
    healthy: bool
    accuracy_m: float
    sqrt_a: float
    e: float
    i0: float
    omega0: float
    omega: float
    m0: float
    delta_n: float
    omega_dot: float
    i_dot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    af0: float
    af1: float
    af2: float
    # GPS, QZSS: TGD and 0. Galileo: BGD E1-E5a and E1-E5b. BeiDou: TGD1 and TGD2.
    group_delays_s: tuple[float, float]
    fnav: bool = False  # Galileo: the clock is for E1 with E5a (F/NAV), not with E5b (I/NAV)


@dataclass(frozen=True, slots=True, kw_only=True)
class GlonassEphemeris:
    """State vector in PZ-90 and clock. The clock's offset is `-tau_s + gamma * (t - toe)`."""

    satellite: int
    toe_ns: int
    channel: int
    healthy: bool
    position_m: Vector
    velocity_mps: Vector
    acceleration_mps2: Vector
    tau_s: float
    gamma: float


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS ionosphere coefficients, in the units of IS-GPS-200 (seconds, semicircles)."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """GPS time minus UTC, as a receiver or file states it."""

    seconds: int


Ephemeris = KeplerEphemeris | GlonassEphemeris

"""Conversions that the IMU drivers share."""

from rtkd.model.time import UNIX_OFFSET_NS, from_utc

STANDARD_GRAVITY_MPS2 = 9.80665


def from_unix(unix_ns: int) -> int:
    """GPS time of a Unix time, which is UTC."""
    return from_utc(unix_ns - UNIX_OFFSET_NS)

"""MAVLink 1 and 2, live or as a tlog: an autopilot's IMU and clock, and RTCM sent through it."""

from rtkd_drivers.mavlink.driver import MavlinkDriver

__all__ = ["MavlinkDriver"]

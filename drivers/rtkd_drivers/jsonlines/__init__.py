"""JSON records for any IMU or INS, one a line. They may share a port with other protocols."""

from rtkd_drivers.jsonlines.driver import JsonLinesDriver

__all__ = ["JsonLinesDriver"]

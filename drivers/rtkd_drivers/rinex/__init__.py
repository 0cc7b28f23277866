"""RINEX 2, 3 and 4 observation and navigation files."""

from rtkd_drivers.rinex.driver import RinexDriver

__all__ = ["RinexDriver"]
